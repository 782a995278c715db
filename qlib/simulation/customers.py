"""Seeds, random number streams, and the random customers that the engines serve.

Interarrival times, services, patiences and classes each have a stream of their own. So one seed
gives the same customers whatever the engine, servers or discipline (common random numbers).
"""

from typing import NamedTuple

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.classes import Classes, Ranks, as_classes
from qlib.model.day import Day
from qlib.model.disciplines import RANDOM
from qlib.model.distribution import Distribution
from qlib.model.queue import Queue
from qlib.simulation.integer_time import ROUNDING, common_denominator
from qlib.simulation.run_control import stop_if_cancelled

Seed = int | SeedSequence | None
EMPTY, NO_CLASSES = np.empty(0), np.empty(0, dtype=np.intp)
# The numbers of the streams. COUNTS gives a day's number of arrivals in each period.
GAPS, SERVICES, PATIENCES, RANDOM_ORDER, COUNTS, CLASSES = range(6)

# Blocks double from the first size to the last: short runs draw little, and long runs stay in
# the CPU's cache. The sizes are fixed, so a longer run begins with a shorter one's customers.
_FIRST_BLOCK, _LAST_BLOCK = 256, 65_536
_HUGE = 1e9  # a patience this many times the longest gap or the mean service means "never"


class Block(NamedTuple):
    """Consecutive customers. The last three arrays are empty if the queue does not use them."""

    gaps: Floats  # the time since the previous arrival
    services: Floats
    patiences: Floats = EMPTY
    random_keys: Floats = EMPTY  # exponential, for service in random order: see rules.py
    classes: Ranks = NO_CLASSES

    def cut(self, start: int, stop: int) -> "Block":
        """Return the customers from `start` up to, but not including, `stop`."""
        gaps, services, patiences, keys, classes = self  # faster than a loop, for short runs
        part = slice(start, stop)
        return Block(gaps[part], services[part], patiences[part], keys[part], classes[part])


NO_CUSTOMERS = Block(EMPTY, EMPTY)


def as_seed(seed: Seed) -> SeedSequence:
    """Return the seed as a SeedSequence. None takes fresh entropy from the operating system."""
    if isinstance(seed, SeedSequence):
        return seed
    return SeedSequence(None if seed is None else checks.whole("seed", seed, least=0))


def child_seed(seed: SeedSequence, *path: int) -> SeedSequence:
    """Return an independent seed. Unlike `spawn`, the same path always gives the same one."""
    return SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *path))


class Streams(dict[int, Generator]):
    """The streams of one seed, each created when first used, and the times drawn from them.

    With a `scale`, times are multiplied by it, and discrete times are rounded to integers.
    """

    def __init__(self, seed: SeedSequence, scale: float | None = None) -> None:
        self._seed, self._scale = seed, scale

    def __missing__(self, number: int) -> Generator:
        self[number] = Generator(SFC64(child_seed(self._seed, number)))
        return self[number]

    def times(self, law: Distribution, rng: Generator, size: int) -> Floats:
        """Return random times from a distribution."""
        from qlib.simulation.samplers import draw  # loads Numba, so not before it is needed

        times = draw(law, rng, size)
        if self._scale is None:
            return times
        return times * self._scale if law._atoms is None else np.rint(times * self._scale)

    def customers(self, model: Queue | Day, gaps: Floats) -> Block:
        """Return customers with these gaps, and with everything else drawn from the model."""
        service, size = model.service, gaps.size
        patiences, random_keys, classes = EMPTY, EMPTY, NO_CLASSES
        if isinstance(service, Classes):
            from qlib.simulation.samplers import uniforms

            choices = uniforms(self[CLASSES], size)
            classes, services = service._draw_by_class(choices, self[SERVICES], self.times)
        else:
            services = self.times(service, self[SERVICES], size)
        if model.patience:
            patiences = self.times(model.patience, self[PATIENCES], size)
        if model.discipline == RANDOM.name:
            random_keys = self[RANDOM_ORDER].standard_exponential(size)
        return Block(gaps, services, patiences, random_keys, classes)


class Customers:
    """The endless sequence of a queue's customers. Their times are multiplied by `scale`."""

    def __init__(self, queue: Queue, seed: SeedSequence) -> None:
        scale = _integer_scale(queue)
        self._queue, self._streams = queue, Streams(seed, scale)
        self.scale = scale or 1.0
        self._block, self._taken = NO_CUSTOMERS, 0

    def take(self, most: int = _LAST_BLOCK) -> Block:
        """Return the next customers: at least one, and no more than `most`."""
        if self._taken == self._block.gaps.size:
            stop_if_cancelled()
            size = min(max(2 * self._taken, _FIRST_BLOCK), _LAST_BLOCK)
            gaps = self._streams.times(self._queue.arrivals, self._streams[GAPS], size)
            self._block, self._taken = self._streams.customers(self._queue, gaps), 0
        start, self._taken = self._taken, min(self._taken + most, self._block.gaps.size)
        return self._block.cut(start, self._taken)


def _integer_scale(queue: Queue) -> float | None:
    """Return a factor that makes all the queue's discrete times integers, if there is one.

    Events can be simultaneous only if the arrivals are discrete, so other queues need none.
    """
    if queue.arrivals._atoms is None:
        return None
    laws = (queue.arrivals, *as_classes(queue.service).services, queue.patience)
    atoms = np.concatenate([law._atoms for law in laws if law and law._atoms is not None])
    atoms = atoms[atoms <= _HUGE * max(queue.arrivals._atoms.max(), queue.service.mean)]
    for unit in (1.0, float(atoms.max())):
        if factor := common_denominator(atoms / unit, ROUNDING * atoms / unit):
            return factor / unit
    return None
