"""The parts of metrics that are in Python: the caller's `hess`, and the reading of `grid`."""
