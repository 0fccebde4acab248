"""The parts of the adapters for PyTorch and JAX."""
