"""How long customers will wait, estimated from those who gave up and those who did not."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, stats

from qlib.model import checks
from qlib.model.checks import Floats
from qlib_tools.reading import Log

_FOR_EVER = 1e300  # a replay takes only finite times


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
        The longest wait in the log. It says nothing of patience beyond this.
    tail_mean : float
        The mean further patience assumed beyond `longest`: that seen among the later hang-ups.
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
        time = float(self._time_at(np.array([math.log(2) - 1e-12]))[0])
        return time if time < _FOR_EVER else math.inf

    def survival(self, t: ArrayLike) -> Any:
        """The share who would still be in line after some time.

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
        """The curve as a table, with a row for each `time` at which someone gave up.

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
        seen = self._hazards[np.searchsorted(self._times, times, side="right")]
        return seen + np.maximum(times - self.longest, 0) / self.tail_mean

    def _time_at(self, hazards: Floats) -> Floats:
        step = np.searchsorted(self._hazards[1:], hazards)
        times = np.append(self._times, _FOR_EVER)[step]
        if math.isfinite(self.tail_mean):
            beyond = step == self._times.size
            further = (hazards[beyond] - self._hazards[-1]) * self.tail_mean
            # Short decimals, like a log's own times, let a replay keep its ties and its speed.
            scale = 10.0 ** (2 - math.floor(math.log10(self.tail_mean)))
            times[beyond] = self.longest + np.ceil(further * scale) / scale
        return times


def draw_patiences(patience: Patience, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """The patience of new customers."""
    return patience._time_at(rng.standard_exponential(shape))


def redraw_patiences(patience: Patience, log: Log, rng: np.random.Generator, runs: int) -> Floats:
    """The patience of the log's own customers, in a row for each run.

    One who gave up has shown it. One who was served has shown only that it outlasts their wait.
    """
    waited = patience._waited
    survived = np.zeros(waited.size)
    survived[waited > 0] = patience._hazard_at(waited[waited > 0])
    survived[log.abandoned] = 0
    drawn = patience._time_at(survived + rng.standard_exponential((runs, waited.size)))
    return np.where(log.abandoned, waited, drawn)


def estimate_patience(log: Log) -> Patience | None:
    """None if nobody gave up, or if the log has no waits to judge patience by."""
    gave_up = log.abandoned
    if not gave_up.any() or log.recorded_waits is None:
        return None
    waited = log.recorded_waits.copy()
    if np.isnan(waited[~gave_up]).all():  # the hang-ups alone would make everyone look hasty
        return None
    untimed = gave_up & np.isnan(waited)
    if untimed.any():
        waited[untimed] = _likely_times(log, waited, untimed)
    waited = np.nan_to_num(waited)
    # Whoever was served at once never faced a line, and so says nothing about leaving one at once.
    tested = gave_up | (waited > 0)
    sample = stats.CensoredData.right_censored(waited[tested], ~gave_up[tested])
    times = np.unique(waited[gave_up])
    with np.errstate(divide="ignore", invalid="ignore"):
        survival = stats.ecdf(sample).sf.evaluate(times)
        # If the longest wait is a lone hang-up, the curve falls to 0 on one customer's word.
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
    """Time in line for each hang-up, over the later half of them: early ones are often hastier."""
    hang_ups = np.sort(hang_ups[hang_ups > 0])
    if not hang_ups.size:
        return math.inf
    earlier = hang_ups[hang_ups < hang_ups[hang_ups.size // 2]]
    since = earlier[-1] if earlier.size else 0.0
    return float(np.maximum(waited - since, 0).sum() / (hang_ups.size - earlier.size))


def _likely_times(log: Log, waited: Floats, untimed: np.ndarray) -> Floats:
    """Times in line for those who gave up at an unknown moment.

    Each left before their turn came: the first end of a service once everyone ahead had started.
    Exponential patience is fitted to those bounds, and the times are spread as it says.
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
    shares = (0.5 + np.arange(bounds.size) * (math.sqrt(5) - 1) / 2) % 1  # even, without chance
    return -np.log1p(shares * np.expm1(-rate * bounds)) / rate
