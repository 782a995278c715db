"""Kaplan-Meier estimate of how long customers will wait before they give up.

A customer who gave up shows their patience. One who was served shows only that it was longer than
their wait, which is a right-censored observation.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, stats

from qlib.model import checks
from qlib.model.checks import Floats
from qlib_tools.logs.opening_hours import Flags
from qlib_tools.reading import Log

_UNLIMITED = 1e300  # a replay takes only finite times


@dataclass(frozen=True, eq=False)
class Patience:
    """The Kaplan-Meier estimate of how long a customer who finds a line will stay in it.

    Attributes
    ----------
    median : float
        The wait by which half would have given up.
    prob_balk : float
        The share who leave at once rather than wait at all.
    longest : float
        The longest wait in the log, beyond which patience is extrapolated.
    tail_mean : float
        The mean of the exponential patience that is assumed beyond `longest`.
    untimed : int
        How many gave up after a time that the log does not record.
    """

    prob_balk: float
    longest: float
    tail_mean: float
    untimed: int
    _times: Floats = field(repr=False)  # at which someone gave up
    _hazards: Floats = field(repr=False)  # -log(survival) before the first of them, and after each
    _waited: Floats = field(repr=False)  # by each customer of the log; 0 if nothing is known

    @property
    def median(self) -> float:
        """The wait by which half would have given up; infinite if they never would."""
        time = float(self._time_at(np.array([math.log(2) - 1e-12]))[0])
        return time if time < _UNLIMITED else math.inf

    def survival(self, t: ArrayLike) -> Any:
        """Return the share who would still be in line after some time.

        Parameters
        ----------
        t : float or array
            Times in the log's unit.

        Examples
        --------
        >>> import qlib
        >>> log = {"arrival": [0, 1, 2, 9], "wait": [0, 2, 3, 0], "service": [5, 0, 2, 1]}
        >>> log["outcome"] = ["served", "hung up", "served", "served"]
        >>> patience = qlib.analyze(log, 1).patience
        >>> patience.survival([1, 3]).tolist()
        [1.0, 0.5]
        """
        times = checks.times("t", np.ravel(t)).reshape(np.shape(t))
        return np.exp(-self._hazard_at(times))

    def to_frame(self) -> pd.DataFrame:
        """Return the curve as a table, with a row for each `time` at which someone gave up.

        Examples
        --------
        >>> import qlib
        >>> log = {"arrival": [0, 1, 2, 9], "wait": [0, 2, 3, 0], "service": [5, 0, 2, 1]}
        >>> log["outcome"] = ["served", "hung up", "served", "served"]
        >>> patience = qlib.analyze(log, 1).patience
        >>> patience.to_frame()
           time  still_waiting
        0   2.0            0.5
        """
        return pd.DataFrame({"time": self._times, "still_waiting": np.exp(-self._hazards[1:])})

    def _hazard_at(self, times: Floats) -> Floats:
        """Return the cumulative hazard, -log(survival), at each time."""
        seen = self._hazards[np.searchsorted(self._times, times, side="right")]
        return seen + np.maximum(times - self.longest, 0) / self.tail_mean

    def _time_at(self, hazards: Floats) -> Floats:
        """Return the time at which each cumulative hazard is reached.

        At standard exponential draws, these times are draws of patience.
        """
        step = np.searchsorted(self._hazards[1:], hazards)
        times = np.append(self._times, _UNLIMITED)[step]
        if math.isfinite(self.tail_mean):
            beyond = step == self._times.size
            further = (hazards[beyond] - self._hazards[-1]) * self.tail_mean
            # Short decimals, like a log's own times, let a replay keep its ties and its speed.
            scale = 10.0 ** (2 - math.floor(math.log10(self.tail_mean)))
            times[beyond] = self.longest + np.ceil(further * scale) / scale
        return times

    def _redraw(self, gave_up: Flags, rng: np.random.Generator, runs: int) -> Floats:
        """Return the patience of the log's own customers, in a row for each run.

        One who gave up keeps the patience recorded. One who was served draws a patience that is
        longer than their recorded wait.
        """
        censored = ~gave_up & (self._waited > 0)
        survived = np.zeros(gave_up.size)
        survived[censored] = self._hazard_at(self._waited[censored])
        drawn = self._time_at(survived + rng.standard_exponential((runs, gave_up.size)))
        return np.where(gave_up, self._waited, drawn)


def estimate_patience(log: Log) -> Patience | None:
    """Return the estimate for a log with hang-ups, or None if the served have no recorded waits."""
    gave_up = log.abandoned
    if log.recorded_waits is None:
        return None
    waited = log.recorded_waits.copy()
    if np.isnan(waited[~gave_up]).all():  # hang-ups alone would understate patience
        return None
    untimed = gave_up & np.isnan(waited)
    if untimed.any():
        waited[untimed] = _impute_times(log, waited, untimed)
    waited = np.nan_to_num(waited)
    # A customer who was served at once met no line, and so is not at risk of balking.
    at_risk = gave_up | (waited > 0)
    sample = stats.CensoredData.right_censored(waited[at_risk], ~gave_up[at_risk])
    times = np.unique(waited[gave_up])
    with np.errstate(divide="ignore", invalid="ignore"):
        survival = stats.ecdf(sample).sf.evaluate(times)
        # If the longest wait is a lone hang-up, do not let it take the curve to 0.
        if np.count_nonzero(waited >= times[-1]) == 1:
            survival[-1] = survival[-2] if times.size > 1 else 1
        hazards = np.append(0, -np.log(survival))
    return Patience(
        prob_balk=float(1 - survival[0]) if times[0] == 0 else 0.0,
        longest=float(waited.max()),
        tail_mean=_tail_mean(waited, waited[gave_up]),
        untimed=int(untimed.sum()),
        _times=times,
        _hazards=hazards,
        _waited=waited,
    )


def _tail_mean(waited: Floats, hang_ups: Floats) -> float:
    """Return the mean of an exponential tail, fitted to the later half of the hang-ups.

    The earlier half is left out because the rate of giving up is often higher at first.
    """
    hang_ups = np.sort(hang_ups[hang_ups > 0])
    if not hang_ups.size:
        return math.inf
    earlier = hang_ups[hang_ups < hang_ups[hang_ups.size // 2]]
    since = earlier[-1] if earlier.size else 0.0
    return float(np.maximum(waited - since, 0).sum() / (hang_ups.size - earlier.size))


def _impute_times(log: Log, waited: Floats, untimed: Flags) -> Floats:
    """Return times in line for those who gave up at an unknown moment.

    Each left before their turn came: the first end of a service once everyone ahead had started.
    Exponential patience is fitted to those bounds by maximum likelihood, and the times are spread
    over its quantiles.
    """
    served = ~log.abandoned & ~np.isnan(waited)
    starts = np.where(served, log.arrivals + waited, -np.inf)
    ends = np.sort((starts + (log.services if log.paired else log.mean_service))[served])
    arrivals = log.arrivals[untimed]
    # The end that let the last of those ahead start is not their turn, however it was rounded.
    last_ahead = np.maximum.accumulate(starts)[untimed] + 1e-3 * log.mean_service
    at_front = np.maximum(last_ahead, arrivals)
    turns = ends[np.minimum(np.searchsorted(ends, at_front, side="right"), ends.size - 1)]
    bounds = np.maximum(turns - arrivals, 0)
    exposure, positive = np.nansum(waited), bounds[bounds > 0]
    if not (exposure and positive.size):
        return np.zeros(bounds.size)
    timed = np.count_nonzero(waited[log.abandoned] > 0)

    def slope(rate: float) -> float:  # of the log-likelihood
        left = positive * np.exp(-rate * positive) / -np.expm1(-rate * positive)
        return float(left.sum() + timed / rate - exposure)

    most = 2 * (positive.size + timed) / exposure
    rate = optimize.brentq(slope, 1e-12 * most, most, xtol=1e-9 * most)
    shares = (0.5 + np.arange(bounds.size) * (math.sqrt(5) - 1) / 2) % 1  # evenly spread
    return -np.log1p(shares * np.expm1(-rate * bounds)) / rate
