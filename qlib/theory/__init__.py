"""Exact answers for a `Queue` or a `Day`, from formulas and numerical methods. Nothing simulates.

Read method_choice.py first: it holds `exact`, and decides which solver gets which queue. Then read
formulas.py, for Erlang C and Pollaczek-Khinchine. Each other solver's docstring says which queues
it solves, how, and where its error estimate comes from. The solvers share quadrature.py,
markov.py, phase_type.py, by_class.py and refusals.py.
"""

from qlib.theory.formulas import allen_cunneen
from qlib.theory.method_choice import exact

__all__ = ["allen_cunneen", "exact"]
