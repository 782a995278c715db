"""Phase-type distributions, and the joint states of identical servers that work through them.

A phase-type time is the time to pass through some exponential phases. The exponential, Erlang and
hyperexponential distributions are the ones that the solvers use in this form.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qlib.model.checks import Floats
from qlib.model.distribution import Distribution
from qlib.model.families import Erlang, Exponential, HyperExponential


def phase_count(dist: Distribution) -> int:
    """Return the number of phases of a distribution, or 0 if it is not phase-type."""
    if isinstance(dist, HyperExponential):
        return len(dist.means)
    return dist.k if isinstance(dist, Erlang) else int(isinstance(dist, Exponential))


def phase_rates(dist: Distribution, unit: float) -> tuple[Floats, Floats, Floats]:
    """Return each phase's chance to be first, its rate to the next phase, and its rate of ending.

    The rates are per `unit` of time.
    """
    count = phase_count(dist)
    if isinstance(dist, HyperExponential):
        return np.array(dist.probs), np.zeros(count), unit / np.array(dist.means)
    rate, is_first = count * unit / dist.mean, np.eye(1, count)[0]
    return is_first, rate * (1 - is_first[::-1]), rate * is_first[::-1]


def state_count(busy: int, phases: int) -> int:
    """Return the number of ways in which `busy` identical servers can be spread over the phases."""
    if min(busy, phases) > 60:  # beyond any limit, and slow even to count
        return 2**60
    return math.comb(busy + phases - 1, phases - 1)


class BusyStates(NamedTuple):
    """The states of n busy servers. In state s, `counts[s, i]` of them are in phase i.

    State s of n - 1 servers becomes state `added[s, i]` when one more starts in phase i.
    """

    counts: np.ndarray
    added: np.ndarray

    def starts(self, probs: Floats) -> Floats:
        """Return the transition matrix from n - 1 to n servers, for a start in a random phase."""
        matrix = np.zeros((len(self.added), len(self.counts)))
        np.put_along_axis(matrix, self.added, probs, axis=1)
        return matrix

    def finishes(self, rates: Floats) -> Floats:
        """Return the rates from n to n - 1 servers, if a service in phase i ends at `rates[i]`."""
        return self.starts(rates * self.counts[self.added, np.arange(rates.size)]).T

    def advances(self, rates: Floats) -> Floats:
        """Return the rates among the states, if a server goes on from phase i at `rates[i]`."""
        matrix = np.zeros((len(self.counts), len(self.counts)))
        source, target = self.added[:, :-1], self.added[:, 1:]
        matrix[source, target] = rates[:-1] * self.counts[source, np.arange(rates.size - 1)]
        return matrix


def busy_states(servers: int, phases: int) -> Iterator[BusyStates]:
    """Yield the states of 1, 2, ..., `servers` busy servers."""
    counts = np.zeros((1, phases), dtype=int)
    for _ in range(servers):
        one_more = counts[:, None] + np.eye(phases, dtype=int)
        counts, index = np.unique(one_more.reshape(-1, phases), axis=0, return_inverse=True)
        yield BusyStates(counts, index.reshape(-1, phases))
