"""`Rules`: the servers, discipline and limits of a queue, in the form that the engines take."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib.model.classes import class_names
from qlib.model.disciplines import (
    DISCIPLINES,
    FIFO,
    LIFO,
    PREEMPTIVE,
    PRIORITY,
    PS,
    RANDOM,
    SJF,
    SRPT,
    Discipline,
)
from qlib.model.errors import QlibError
from qlib.model.queue import Queue
from qlib.simulation.customers import Block


def _arrival_order(block: Block, first: int) -> Floats:
    """Return the customers' numbers, which count up from `first`."""
    return np.arange(first, first + block.gaps.size, dtype=float)


# For each non-preemptive discipline, the priorities of a block whose first customer has the number
# `first`. The engines serve the lowest first, and equal ones in order of arrival. For random order
# they add the priority of the customer served last to each new exponential key. Exponentials are
# memoryless, so everyone in line then has the same chance of having the lowest.
PRIORITIES: dict[Discipline, Callable[[Block, int], Floats]] = {
    FIFO: _arrival_order,
    LIFO: lambda block, first: -_arrival_order(block, first),
    SJF: lambda block, first: block.services,
    RANDOM: lambda block, first: block.random_keys,
    PRIORITY: lambda block, first: block.classes.astype(float),
}
_PREEMPTING = (PREEMPTIVE, SRPT, PS)  # the preemptive engines handle these by name


class Changes(NamedTuple):
    """A schedule in scaled time, measured from the start of the first customer's gap."""

    times: Floats
    servers: NDArray[np.int64]


class Rules(NamedTuple):
    """Everything that an engine needs besides the customers, including what it should tally."""

    servers: int  # under a schedule, the largest number
    discipline: Discipline
    capacity: int | None
    impatient: bool
    changes: Changes | None = None
    within: float = math.inf  # a customer served after a longer wait is tallied as LATE
    classes: int = 0  # the number of classes that get a tally of their own
    edges: Floats | None = None  # histogram bins for waits: a row for all, then for each class

    @classmethod
    def of(cls, queue: Queue) -> Self:
        """Return a queue's rules, or raise QlibError if no engine can simulate it."""
        discipline = simulated_discipline(
            queue.discipline, capacity=queue.capacity, patience=queue.patience
        )
        impatient, classes = queue.patience is not None, len(class_names(queue.service))
        return cls(queue.servers, discipline, queue.capacity, impatient, classes=classes)


def simulated_discipline(name: str, **features: object) -> Discipline:
    """Return the discipline of this name, or raise QlibError if no engine can simulate it.

    `features` are the parts of the model, such as a capacity, that the preemptive engines do not
    support. Those that are None are absent.
    """
    non_preemptive = [row.name for row in PRIORITIES if not row.preemptive]
    known = non_preemptive + [row.name for row in _PREEMPTING]
    if name not in known:
        raise QlibError(f"no engine simulates discipline={name!r}; use one of {', '.join(known)}")
    given = " or ".join(feature for feature, value in features.items() if value is not None)
    if given and name not in non_preemptive:
        raise QlibError(
            f"discipline={name!r} interrupts or slows a service, and is not supported with a "
            f"{given}; leave that out, or use one of {', '.join(non_preemptive)}"
        )
    return DISCIPLINES[name]
