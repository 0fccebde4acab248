"""One solve: its checked arguments, its objective, and its ranks."""
