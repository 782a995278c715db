"""Pick the engine that serves a queue."""

import numpy as np

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.disciplines import FIFO
from qlib.simulation.customers import Block
from qlib.simulation.engine import TALLY_SIZE, Engine, tally_size
from qlib.simulation.rules import Rules

ENGINES = ("numba", "simpy")
_BLOCK = 32_768


def start_engine(engine: str, rules: Rules, skip: int = 0, keep: int = 0) -> Engine:
    """Import the engine only now: each brings a library that the other does not need."""
    if checks.one_of("engine", engine, ENGINES) == "simpy":
        from qlib.simulation.simpy_engine import SimpyEngine

        return SimpyEngine(rules, skip, keep)
    if rules.discipline.preemptive:
        from qlib.simulation.preemptive_engine import PreemptiveEngine

        return PreemptiveEngine(rules, skip, keep)
    lossless = rules.capacity is None and not rules.impatient
    if rules.discipline == FIFO and lossless and tally_size(rules) == TALLY_SIZE:
        from qlib.simulation.fifo_engine import FifoEngine

        return FifoEngine(rules, skip, keep)
    from qlib.simulation.priority_engine import PriorityEngine

    return PriorityEngine(rules, skip, keep)


def serve_all(engine: str, rules: Rules, everyone: Block) -> tuple[Engine, Floats, float]:
    """The engine with everyone's wait and fate, the tally, and what `drain` returns."""
    count, tally = everyone.gaps.size, np.zeros(tally_size(rules))
    simulator = start_engine(engine, rules, keep=count)
    for first in range(0, count, _BLOCK):
        simulator.feed(everyone.cut(first, first + _BLOCK), tally)
    return simulator, tally, simulator.drain(tally) if count else 0.0
