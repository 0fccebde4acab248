"""Saving a solve to a file, and loading it from a file of any version."""
