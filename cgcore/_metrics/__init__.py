"""The metrics that `auto` has Python apply: the learned filter, and the caller's `hess`."""
