"""Exact answers, computed without simulation. Read method_choice.py first."""

from qlib.theory.formulas import allen_cunneen
from qlib.theory.method_choice import exact

__all__ = ["allen_cunneen", "exact"]
