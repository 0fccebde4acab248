"""Solves whose vectors lie on a device, or whose caller has arrays other than NumPy's."""
