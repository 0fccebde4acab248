"""Inverse and design problems built with other libraries, whose users stop after 30 to 300 costly calls.

asv imports every module to find the benchmarks, so each job imports its library only when it is built.
"""
