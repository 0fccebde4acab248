"""Comparing methods: run them on problems, keep the table, and draw performance profiles."""

from cgcore._support.signatures import hide_annotations
from cgcore.bench._cutest import cutest
from cgcore.bench._profiles import plot_profiles, ratios
from cgcore.bench._read import read
from cgcore.bench._run import run
from cgcore.bench._table import Row

__all__ = ["Row", "cutest", "plot_profiles", "ratios", "read", "run"]

hide_annotations(plot_profiles, ratios, read, run)
