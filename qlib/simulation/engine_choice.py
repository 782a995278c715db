"""Choice of the fastest engine for a queue's rules, and a helper that serves given customers."""

import numpy as np

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.disciplines import FIFO
from qlib.simulation.customers import Block
from qlib.simulation.engine import TALLY_SIZE, Engine, tally_size
from qlib.simulation.rules import Rules

ENGINES = ("numba", "simpy")
_BLOCK = 32_768


def start_engine(engine: str, rules: Rules, warmup: int = 0, keep: int = 0) -> Engine:
    """Return a new engine for these rules. `engine` is "numba" or "simpy".

    Each is imported only when chosen, because Numba and SimPy are slow to load.
    """
    if checks.one_of("engine", engine, ENGINES) == "simpy":
        from qlib.simulation.simpy_model import SimpyEngine

        return SimpyEngine(rules, warmup, keep)
    if rules.discipline.preemptive:
        from qlib.simulation.event_engines import PreemptiveEngine

        return PreemptiveEngine(rules, warmup, keep)
    lossless = rules.capacity is None and not rules.impatient
    if rules.discipline == FIFO and lossless and tally_size(rules) == TALLY_SIZE:
        from qlib.simulation.fifo_engine import FifoEngine

        return FifoEngine(rules, warmup, keep)
    from qlib.simulation.event_engines import NonPreemptiveEngine

    return NonPreemptiveEngine(rules, warmup, keep)


def serve_all(engine: str, rules: Rules, customers: Block) -> tuple[Engine, Floats, float]:
    """Serve the customers. Return the engine (with every wait), the tally, and `drain`'s time."""
    count, tally = customers.gaps.size, np.zeros(tally_size(rules))
    simulator = start_engine(engine, rules, keep=count)
    for first in range(0, count, _BLOCK):
        simulator.feed(customers.cut(first, first + _BLOCK), tally)
    return simulator, tally, simulator.drain(tally) if count else 0.0
