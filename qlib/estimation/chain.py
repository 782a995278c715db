"""One of the long runs behind an estimate, kept as a fixed number of running sums."""

from __future__ import annotations

import math
from typing import Self

import numpy as np

from qlib.model.checks import Floats
from qlib.model.queue import Queue
from qlib.simulation.customers import Customers
from qlib.simulation.engine import WAIT, tally_size
from qlib.simulation.engine_choice import start_engine
from qlib.simulation.integer_time import ROUNDING
from qlib.simulation.rules import Rules

_MOST_BINS = 64


class Chain:
    """A run that can be extended, here or on another machine. Each bin tallies a stretch of it."""

    def __init__(
        self, queue: Queue, seed: np.random.SeedSequence, within: float, edges: Floats | None
    ) -> None:
        self._customers = Customers(queue, seed)
        ticks = self._customers.scale * (1 + ROUNDING)
        edges = None if edges is None else edges * ticks
        rules = Rules.of(queue)._replace(within=within * ticks, edges=edges)
        self._engine = start_engine("numba", rules)
        self._bins = np.zeros((_MOST_BINS, tally_size(rules)))
        self._bin_size = 1
        self.scale = self._customers.scale
        self.length = 0
        # An overloaded line with a capacity hardly ever empties. Under some disciplines a few stay
        # in it for longer than any run, so waiting is tallied as it goes by, not when it ends.
        crowded = queue.load > 1 and queue.capacity is not None
        self.starves = crowded and rules.discipline.starves
        self._tallied_early = 0.0

    @property
    def bins(self) -> Floats:
        """The tallies so far: up to 64, of equal length but for the last."""
        return self._bins[: math.ceil(self.length / self._bin_size)]

    def extend(self, length: int) -> Self:
        """Run on until `length` customers have arrived."""
        while length > _MOST_BINS * self._bin_size:
            merged = self._bins[0::2] + self._bins[1::2]
            self._bins = np.concatenate([merged, np.zeros_like(merged)])
            self._bin_size *= 2
        while self.length < length:
            index, filled = divmod(self.length, self._bin_size)
            block = self._customers.take(min(self._bin_size - filled, length - self.length))
            self._engine.feed(block, self._bins[index])
            if self.starves:
                untallied = self._engine.untallied_wait()
                self._bins[index, WAIT] += untallied - self._tallied_early
                self._tallied_early = untallied
            self.length += block.gaps.size
        return self
