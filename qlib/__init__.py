"""Describe a queue, solve it exactly, simulate it, and estimate its measures with an interval.

Read `model/queue.py` first. `theory` solves a queue and `simulation` runs it; `estimation` turns
runs into confidence intervals, and `planning` finds how many servers are needed. `plots` and
`notebook` serve the chapters. Functions load on first use, from the modules in __init__.pyi.
"""

from qlib.lazy import __dir__ as __dir__
from qlib.lazy import __getattr__ as __getattr__
from qlib.model.classes import Classes
from qlib.model.day import Day
from qlib.model.distribution import Distribution
from qlib.model.errors import NoExactSolution, PrecisionWarning, QlibError, UnstableQueue
from qlib.model.families import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    HyperExponential,
    LogNormal,
    Uniform,
    Weibull,
)
from qlib.model.interval import Estimate, Interval
from qlib.model.queue import Queue
from qlib.model.run import Run
from qlib.model.schedule import Schedule
from qlib.model.solution import Solution

__all__ = [
    "Classes",
    "Day",
    "Deterministic",
    "Distribution",
    "Empirical",
    "Erlang",
    "Estimate",
    "Exponential",
    "Gamma",
    "HyperExponential",
    "Interval",
    "LogNormal",
    "NoExactSolution",
    "PrecisionWarning",
    "QlibError",
    "Queue",
    "Run",
    "Schedule",
    "Solution",
    "Uniform",
    "UnstableQueue",
    "Weibull",
    "allen_cunneen",
    "analyze",
    "compare",
    "estimate",
    "event_table",
    "exact",
    "read_log",
    "replay",
    "replicate",
    "simulate",
    "staff",
    "summarize",
    "sweep",
]
