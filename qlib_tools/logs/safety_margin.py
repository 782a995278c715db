"""A roster's safety margin for later days, and its cross-validation on days left out.

A roster that only just meets the target on the log misses it in many periods of later days. Days
differ in volume and in service time, the log's average is uncertain, and so is that of the later
days. The margin allows for all three:

1. For any choice of days, a period's *need* is the number of servers, as a real number, at which it
   just meets the target. It is interpolated between replays with more and fewer servers all day.
2. The days are halved in up to 100 ways. The difference between the needs of two halves gives the
   standard deviation s of one day's need. Periods are pooled, with s in proportion to need**0.75:
   Poisson variation grows as the root of the need, and a busier day in proportion to it.
3. With n days, the roster is need + 1.28 s sqrt(1/n + 1/10), rounded up. That aims at a chance of
   90% or more, for each period, of meeting the target over ten later days.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from qlib.model.checks import Floats
from qlib_tools.logs.opening_hours import Indices
from qlib_tools.logs.roster_replay import RosterReplayer

_POWER = 0.75
_GROWTH = 1.4  # of the step between the rosters that are replayed
_SPLITS = 100  # for the margin
_REPLAYED_SPLITS, _REPLAYED_CUSTOMERS = 20, 1_200_000  # at most, in the cross-validation


@dataclass(frozen=True)
class HeldOut:
    """How a roster that is made from half of the days performs on the other half.

    It errs low, since half as many days vary more. The estimate of patience, the rare surges and
    the interpolated replays are those of the whole log.

    Attributes
    ----------
    fitted_days, judged_days, splits : int
        The two halves, and the number of ways of splitting the days that were averaged.
    met, met_without_margin : float
        The periods that meet the target over the days left out. `met` is NaN with two days, since
        a roster that is made from one has no margin.
    """

    # The margin aims to give each period this chance of meeting the target over so many days.
    CHANCE, LATER_DAYS = 0.9, 10

    fitted_days: int
    judged_days: int
    splits: int
    met: float
    met_without_margin: float


class SafetyMargin:
    """The servers that each period needs on any choice of days, with and without a margin.

    The days are replayed with the `fewest` servers, and then with more and fewer all day until
    every day's need lies between two of those replays. No choice of days needs another replay.
    """

    def __init__(self, replays: RosterReplayer, fewest: Indices) -> None:
        self.replays, self.days = replays, np.arange(len(replays.counts))
        self._rng = np.random.default_rng([replays.replayer.seed, 6])
        self._bounds = replays.replayer.target.bounds
        limits = [1 - b if name == "service_level" else b for name, b in self._bounds.items()]
        self._allowed = np.multiply.outer(replays.counts * replays.ordinary, limits)

        def met(roster: Indices) -> np.ndarray:
            return _share_used(self._incurred(roster), self._allowed) <= 1

        rosters, step = [fewest], 0
        while not met(rosters[-1]).all():
            step = max(step + 1, int(_GROWTH * step))
            rosters.append(fewest + step)
        step, has_customers = 0, replays.ordinary & (replays.counts > 0)
        while (met(rosters[0]) & has_customers & (rosters[0] > 1)).any():
            step = max(step + 1, int(_GROWTH * step))
            rosters.insert(0, np.maximum(fewest - step, 1))
        self._rosters = np.array(rosters)
        self._totals = np.array([self._incurred(roster) for roster in rosters])

    def _incurred(self, roster: Indices) -> Floats:
        """Return the total wait, late answers or hang-ups, by day, period and bound."""
        counts, sums = self.replays.counts, self.replays.sums(roster)
        totals = [counts - sums[m] if m == "service_level" else sums[m] for m in self._bounds]
        return np.dstack(totals) * self.replays.ordinary[..., None]

    def need(self, days: Indices) -> Floats:
        """Return the servers, as real numbers, with which each period just meets the target."""
        used = _share_used(self._totals[:, days].sum(axis=1), self._allowed[days].sum(axis=0))
        periods, first = np.arange(used.shape[1]), (used <= 1).argmax(axis=0)
        enough, short = (first, periods), (np.maximum(first - 1, 0), periods)
        spare = (1 - used[enough]) / np.where(first > 0, used[short] - used[enough], 1)
        step = np.where(first > 0, self._rosters[enough] - self._rosters[short], 1)
        return self._rosters[enough] - spare * step

    def roster(self, days: Indices) -> Indices:
        """Return the need of these days plus the margin, in whole servers."""
        need = self.need(days)
        size = np.maximum(need, 1) ** _POWER
        differences = [
            (self.need(one) - self.need(other)) / math.sqrt(1 / one.size + 1 / other.size)
            for one, other in self._splits(days, _SPLITS)
        ]
        # The median keeps a few unusual hours from setting the margin.
        deviation = np.median(np.abs(differences) / size) / stats.norm.ppf(0.75)
        error = deviation * math.sqrt(1 / days.size + 1 / HeldOut.LATER_DAYS)
        return _rounded_up(need + stats.norm.ppf(HeldOut.CHANCE) * error * size)

    def cross_validate(self) -> HeldOut:
        """Return how rosters from half of the days perform on the other half."""
        replays = self.replays
        most = _REPLAYED_CUSTOMERS // round(replays.counts.sum() * replays.runs)
        splits = self._splits(self.days, min(max(most, 2), _REPLAYED_SPLITS))
        plain, with_margin = [], []
        for fitted, judged in splits:
            left_out = np.isin(self.days, judged)[:, None]
            plain.append(replays.met(_rounded_up(self.need(fitted)), left_out).sum())
            if fitted.size > 1:
                with_margin.append(replays.met(self.roster(fitted), left_out).sum())
        met = float(np.mean(with_margin or math.nan))
        return HeldOut(fitted.size, judged.size, len(splits), met, float(np.mean(plain)))

    def _splits(self, days: Indices, most: int) -> list[tuple[Indices, Indices]]:
        """Return all ways to halve the days, or else the first half, the last, and random ones."""
        half = (days.size + 1) // 2
        if math.comb(days.size, half) <= most:
            halves = [np.array(chosen) for chosen in combinations(days, half)]
        else:
            halves = [days[:half], days[-half:]]
            halves += [self._rng.permutation(days)[:half] for _ in range(most - 2)]
        return [(chosen, np.setdiff1d(days, chosen)) for chosen in halves]


def _share_used(incurred: Floats, allowed: Floats) -> Floats:
    """Return the share that is used of what the tightest bound allows. Above 1, it is missed."""
    return (incurred / (allowed + 1e-9)).max(axis=-1)


def _rounded_up(need: Floats) -> Indices:
    return np.maximum(np.ceil(need - 1e-6), 1).astype(int)
