"""The base class of the engines, the tally of sums that they fill, and the measures it gives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qlib.model.checks import Floats
from qlib.model.classes import Ranks
from qlib.model.measures import MEASURES
from qlib.model.periods import quotient
from qlib.model.run import ABANDONED, BLOCKED, SERVED, Trace
from qlib.simulation.customers import Block
from qlib.simulation.rules import Rules

# A tally is an array of sums over customers. Its entries are the total wait, the total service and
# the time elapsed, all in scaled time (see integer_time.py); then the numbers who arrived, were
# admitted, had to wait, were blocked, abandoned, and were served after more than `Rules.within`.
WAIT, WORK, ELAPSED, ARRIVED, ADMITTED, WAITED, N_BLOCKED, N_ABANDONED, LATE = range(9)
TALLY_SIZE = 9
# If the rules ask, the counts of a histogram of waits follow, and then all this for each class.


def tally_size(rules: Rules) -> int:
    """Return the length of a tally under these rules, with its histograms and classes."""
    return (1 + rules.classes) * (TALLY_SIZE + (0 if rules.edges is None else rules.edges.shape[1]))


class Engine(ABC):
    """A queue being simulated: call `feed` with each block of customers, and then `drain`.

    The first `warmup` customers are numbered below 0, and are left out of all results. The next
    `keep` customers each get an entry in `waits` and `outcomes`.
    """

    def __init__(self, rules: Rules, warmup: int, keep: int) -> None:
        self.rules, self.warmup = rules, warmup
        self.waits = np.zeros(keep)
        self.outcomes = np.zeros(keep, dtype=np.int8)
        self._start()

    @abstractmethod
    def _start(self) -> None:
        """Set up an empty system."""

    @abstractmethod
    def feed(self, block: Block, tally: Floats) -> None:
        """Simulate until the block's last arrival. Tally the customers whose waits are known."""

    @abstractmethod
    def drain(self, tally: Floats) -> float:
        """Serve everyone who is left. Return the time from the last arrival to the last departure.

        Under a schedule that time is not valid, and must be found from the waits. A customer whom
        the schedule never serves has an infinite wait.
        """

    def untallied_wait(self) -> float:
        """Return the total time waited so far by the customers who are still in line."""
        return 0.0


def split_by_class(tallies: Floats, classes: int) -> Floats:
    """Return the tallies with their last axis split: a row for all, then one for each class."""
    groups = tallies.reshape(*tallies.shape[:-1], 1 + classes, -1).copy()
    # The engines tally arrivals only in total. A class's are counted when their outcome is known.
    groups[..., 1:, ELAPSED] = groups[..., :1, ELAPSED]
    groups[..., 1:, ARRIVED] = groups[..., 1:, ADMITTED] + groups[..., 1:, N_BLOCKED]
    return groups


class Ratio(NamedTuple):
    """Two sums, or two arrays of sums, whose quotient is a measure."""

    numerator: Any
    denominator: Any


def ratios(tally: Any, servers: int, scale: float) -> dict[str, Ratio]:
    """Return each measure's numerator and denominator, in the user's unit of time."""
    wait, work, elapsed = (tally[entry] / scale for entry in (WAIT, WORK, ELAPSED))
    return {
        "mean_wait": Ratio(wait, tally[ADMITTED]),
        "mean_sojourn": Ratio(wait + work, tally[ADMITTED]),
        "mean_queue_length": Ratio(wait, elapsed),
        "mean_in_system": Ratio(wait + work, elapsed),
        "prob_wait": Ratio(tally[WAITED], tally[ADMITTED]),
        "utilization": Ratio(work / servers, elapsed),
        "prob_block": Ratio(tally[N_BLOCKED], tally[ARRIVED]),
        "prob_abandon": Ratio(tally[N_ABANDONED], tally[ARRIVED]),
    }


def service_level_ratio(tally: Any) -> Ratio:
    """Return the service level as a ratio, over the customers whose outcome is known."""
    in_time = tally[ADMITTED] - tally[N_ABANDONED] - tally[LATE]
    return Ratio(in_time, tally[ADMITTED] + tally[N_BLOCKED])


def run_fields(tally: Floats, servers: int, scale: float) -> dict[str, Any]:
    """Return the public fields of a `Run`. A mean over no time or no customers is 0."""
    sums = tally.tolist()
    fields = {
        name: numerator / denominator if denominator else 0.0
        for name, (numerator, denominator) in ratios(sums, servers, scale).items()
    }
    # After a warm-up the duration ends at the last arrival, and the work can exceed it.
    fields["utilization"] = min(fields["utilization"], 1.0)
    return fields | {"customers": int(sums[ARRIVED]), "duration": float(sums[ELAPSED] / scale)}


def class_tallies(trace: Trace, ranks: Ranks, count: int, within: float = math.inf) -> Floats:
    """Return a tally for each of `count` classes, from per-customer arrays. ELAPSED stays 0."""
    served, blocked = trace.outcomes == SERVED, trace.outcomes == BLOCKED
    waits = np.where(blocked, 0.0, trace.waits)
    tallies = np.zeros((count, TALLY_SIZE))
    for entry, values in (
        (WAIT, waits),
        (WORK, trace.services * served),
        (ARRIVED, None),
        (ADMITTED, ~blocked),
        (WAITED, waits > 0),
        (N_BLOCKED, blocked),
        (N_ABANDONED, trace.outcomes == ABANDONED),
        (LATE, served & (waits > within)),
    ):
        tallies[:, entry] = np.bincount(ranks, values, count)
    return tallies


def class_rows(
    names: Sequence[Hashable],
    tallies: Floats,
    scale: float,
    utilization: float,
    measures: Collection[str] = MEASURES,
) -> dict:
    """Return {class: {measure: value}}, with NaN for a mean over no customers.

    The whole run's `utilization` is divided among the classes in proportion to their work.
    """
    sums, work = ratios(tallies.T, 1, scale), tallies[:, WORK]
    sums["utilization"] = Ratio(utilization * work, work.sum() or 1.0)
    columns = {"customers": tallies[:, ARRIVED].astype(int).tolist()}
    columns |= {name: quotient(*sums[name]).tolist() for name in measures}
    return {name: {k: v[rank] for k, v in columns.items()} for rank, name in enumerate(names)}


def class_rows_from_trace(
    trace: Trace,
    names: Sequence[Hashable],
    ranks: Ranks,
    duration: float,
    utilization: float,
    measures: Collection[str] = MEASURES,
) -> dict:
    """Return `class_rows` for a run whose per-customer arrays are at hand."""
    tallies = class_tallies(trace, ranks, len(names))
    tallies[:, ELAPSED] = duration
    return class_rows(names, tallies, 1.0, utilization, measures)
