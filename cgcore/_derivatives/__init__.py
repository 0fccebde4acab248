"""Gradients from values of f."""
