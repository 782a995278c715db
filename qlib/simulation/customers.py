"""The stream of random customers that both engines serve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.classes import Classes, Ranks, as_classes
from qlib.model.disciplines import RANDOM
from qlib.model.distribution import Distribution
from qlib.model.queue import Queue
from qlib.simulation.integer_time import ROUNDING, common_denominator
from qlib.simulation.run_control import stop_if_cancelled

Seed = int | np.random.SeedSequence | None
NOTHING, NO_CLASSES = np.empty(0), np.empty(0, dtype=np.intp)
# Each quantity has its own stream of random numbers. A day draws its counts from one more.
GAPS, SERVICES, PATIENCES, LOTTERY, COUNTS, CLASSES = range(6)

# Blocks double from the first size to the last: short runs draw little, and long runs stay in
# the CPU's cache. The schedule is fixed, so a longer run begins with a shorter one's customers.
_FIRST_BLOCK, _LAST_BLOCK = 256, 65_536
_NEVER = 1e9  # gaps or services


class Block(NamedTuple):
    """Consecutive customers. The last three arrays are empty if the queue has no use for them."""

    gaps: Floats
    services: Floats
    patiences: Floats
    tickets: Floats  # exponential lottery tickets, for service in random order
    classes: Ranks = NO_CLASSES

    def cut(self, start: int, stop: int) -> Block:
        gaps, services, patiences, tickets, classes = self
        part = slice(start, stop)
        return Block(gaps[part], services[part], patiences[part], tickets[part], classes[part])


NOBODY = Block(NOTHING, NOTHING, NOTHING, NOTHING)


def as_seed(seed: Seed) -> np.random.SeedSequence:
    """Resolve a seed once; None takes fresh entropy from the operating system."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    return np.random.SeedSequence(None if seed is None else checks.whole("seed", seed, least=0))


def child_seed(seed: np.random.SeedSequence, *path: int) -> np.random.SeedSequence:
    """An independent seed. Unlike `spawn`, the same one every time it is asked for."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *path))


class Streams(dict[int, np.random.Generator]):
    """The independent generators of one seed, each made when it is first used."""

    def __init__(self, seed: np.random.SeedSequence) -> None:
        self._seed = seed

    def __missing__(self, stream: int) -> np.random.Generator:
        self[stream] = np.random.Generator(np.random.SFC64(child_seed(self._seed, stream)))
        return self[stream]


def ticks_per_unit(queue: Queue) -> float | None:
    """A scale on which the queue's discrete times are all whole, where events can tie."""
    if queue.arrivals._atoms is None:
        return None
    laws = (queue.arrivals, *as_classes(queue.service).services, queue.patience)
    atoms = np.concatenate([law._atoms for law in laws if law and law._atoms is not None])
    # A huge patience stands for "never", and must not decide the scale of the other times.
    atoms = atoms[atoms <= _NEVER * max(queue.arrivals._atoms.max(), queue.service.mean)]
    for unit in (1.0, float(atoms.max())):
        if factor := common_denominator(atoms / unit, ROUNDING * atoms / unit):
            return factor / unit
    return None


def draw_times(
    law: Distribution, rng: np.random.Generator, size: int, ticks: float | None = None
) -> Floats:
    """Times from a law; if `ticks` make a unit of time, in those, and whole where discrete."""
    from qlib.simulation.samplers import draw  # loads Numba, so not before it is needed

    times = draw(law, rng, size)
    if ticks is None:
        return times
    return times * ticks if law._atoms is None else np.rint(times * ticks)


def draw_services(
    law: Distribution, stream: Streams, size: int, ticks: float | None = None
) -> tuple[Ranks, Floats]:
    """Each customer's class, if there are any, and service time."""
    if not isinstance(law, Classes):
        return NO_CLASSES, draw_times(law, stream[SERVICES], size, ticks)

    from qlib.simulation.samplers import uniforms

    return law._deal(
        uniforms(stream[CLASSES], size),
        lambda part, count: draw_times(part, stream[SERVICES], count, ticks),
    )


class Customers:
    """An endless stream, with times multiplied by `scale`."""

    def __init__(self, queue: Queue, seed: np.random.SeedSequence) -> None:
        self._queue, self._stream = queue, Streams(seed)
        self._ticks = ticks_per_unit(queue)
        self.scale = self._ticks or 1.0
        self._block = NOBODY
        self._taken = 0

    def take(self, most: int = _LAST_BLOCK) -> Block:
        """The next customers: at least one, and no more than `most`."""
        if self._taken == self._block.gaps.size:
            stop_if_cancelled()
            size = min(max(2 * self._taken, _FIRST_BLOCK), _LAST_BLOCK)
            self._block, self._taken = self._draw(size), 0
        start, self._taken = self._taken, min(self._taken + most, self._block.gaps.size)
        return self._block.cut(start, self._taken)

    def _draw(self, size: int) -> Block:
        queue, stream, ticks = self._queue, self._stream, self._ticks
        gaps = draw_times(queue.arrivals, stream[GAPS], size, ticks)
        classes, services = draw_services(queue.service, stream, size, ticks)
        patiences = tickets = NOTHING
        if queue.patience:
            patiences = draw_times(queue.patience, stream[PATIENCES], size, ticks)
        if queue.discipline == RANDOM.name:
            tickets = stream[LOTTERY].standard_exponential(size)
        return Block(gaps, services, patiences, tickets, classes)
