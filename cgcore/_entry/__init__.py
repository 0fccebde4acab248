"""The public ways to start a solve."""
