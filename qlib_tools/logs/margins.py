"""The servers to add for days that a roster has not seen, and how it fares on days left out.

docs/log-tool/rosters.md gives the method and its reasons.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from qlib.model.checks import Floats
from qlib_tools.logs.trials import Trial
from qlib_tools.logs.weekdays import Indices

LATER_DAYS, CHANCE = 10, 0.9  # that a period meets the target over so many later days
_POWER = 0.75  # luck grows as the root of the need, and a busier day in proportion to it
_STRIDE = 1.4
_SPLITS, _REPLAYED_SPLITS, _REPLAYED_CUSTOMERS = 100, 20, 1_200_000


@dataclass(frozen=True)
class HeldOut:
    """How a roster that is made from half of the days fares on the other half.

    Attributes
    ----------
    fitted_days, judged_days, splits : int
        The two halves, and the number of ways of splitting the days that were averaged.
    met, met_without_margin : float
        The periods that meet the target over the days left out. `met` is NaN with two days, since
        a roster that is made from one has no margin.
    """

    fitted_days: int
    judged_days: int
    splits: int
    met: float
    met_without_margin: float


class Needs:
    """The servers that each period needs on any choice of days, as a real number.

    The days are replayed with the `fewest` servers, and with more and fewer all day. The need of
    any choice of days then lies between two of those replays, and costs no other.
    """

    def __init__(self, trial: Trial, fewest: Indices, rng: np.random.Generator) -> None:
        self.trial, self.rng = trial, rng
        self.days = np.arange(len(trial.counts))
        rosters, step = [fewest], 0
        while (self._used(rosters[-1]) > 1).any():
            step = max(step + 1, int(_STRIDE * step))
            rosters.append(fewest + step)
        step, has_customers = 0, trial.ordinary & (trial.counts > 0)
        while ((self._used(rosters[0]) <= 1) & has_customers & (rosters[0] > 1)).any():
            step = max(step + 1, int(_STRIDE * step))
            rosters.insert(0, np.maximum(fewest - step, 1))
        self.servers = np.array(rosters)
        self.tallies = np.array([self._tally(roster) for roster in rosters])

    def _tally(self, roster: Indices) -> Floats:
        """For each bound: the waits, hang-ups or late answers that there are, and may be."""
        counts, sums, tally = self.trial.counts, self.trial(roster), []
        for name, bound in self.trial.target.bounds.items():
            late = name == "service_level"
            had, allowed = (counts - sums[name], 1 - bound) if late else (sums[name], bound)
            tally.append((had, allowed * counts))
        return np.array(tally) * self.trial.ordinary

    def _used(self, roster: Indices) -> Floats:
        return _share_used(self._tally(roster).transpose(2, 3, 0, 1))

    def __call__(self, days: Indices) -> Floats:
        used = _share_used(self.tallies[..., days, :].sum(axis=-2).transpose(0, 3, 1, 2))
        periods, first = np.arange(used.shape[1]), (used <= 1).argmax(axis=0)
        enough, short = (first, periods), (np.maximum(first - 1, 0), periods)
        spare = (1 - used[enough]) / np.where(first > 0, used[short] - used[enough], 1)
        gap = np.where(first > 0, self.servers[enough] - self.servers[short], 1)
        return self.servers[enough] - spare * gap

    def with_margin(self, days: Indices) -> Floats:
        """The need, and enough to allow for the luck both of these days and of later ones."""
        need = self(days)
        size, shifts = np.maximum(need, 1) ** _POWER, []
        for fitted, judged in _splits(days, _SPLITS, self.rng):
            shift = (self(judged) - self(fitted)) / math.sqrt(1 / fitted.size + 1 / judged.size)
            shifts.append(np.abs(shift) / size)
        # The median ignores a surge, against which no margin is affordable.
        scatter = np.median(shifts) / stats.norm.ppf(0.75)
        error = scatter * math.sqrt(1 / days.size + 1 / LATER_DAYS)
        return need + stats.norm.ppf(CHANCE) * error * size

    def held_out(self) -> HeldOut:
        most = np.clip(_REPLAYED_CUSTOMERS // self.trial.cells.counts().sum(), 2, _REPLAYED_SPLITS)
        splits = _splits(self.days, int(most), self.rng)
        plain, careful = [], []
        for fitted, judged in splits:
            left_out = np.isin(self.days, judged)[:, None]
            plain.append(self.trial.met(rounded_up(self(fitted)), left_out).sum())
            if fitted.size > 1:
                careful.append(self.trial.met(rounded_up(self.with_margin(fitted)), left_out).sum())
        met = float(np.mean(careful)) if careful else math.nan
        return HeldOut(fitted.size, judged.size, len(splits), met, float(np.mean(plain)))


def _share_used(tallies: Floats) -> Floats:
    """Of what the tightest bound allows. Above 1, the target is missed."""
    return (tallies[..., 0] / (tallies[..., 1] + 1e-9)).max(axis=-1)


def rounded_up(need: Floats) -> Indices:
    return np.maximum(np.ceil(need - 1e-6), 1).astype(np.intp)


def _splits(days: Indices, most: int, rng: np.random.Generator) -> list[tuple[Indices, Indices]]:
    """Ways to halve the days: all of them, or earlier against later, the reverse, and others."""
    half = (days.size + 1) // 2
    if math.comb(days.size, half) <= most:
        halves = [np.array(chosen) for chosen in combinations(days, half)]
    else:
        halves = [
            days[:half],
            days[-half:],
            *(rng.permutation(days)[:half] for _ in range(most - 2)),
        ]
    return [(chosen, np.setdiff1d(days, chosen)) for chosen in halves]
