"""Confidence interval and required run length for one measure, from its mean and standard error."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from numpy.random import SeedSequence
from scipy import special

from qlib.model.interval import Interval

CUSTOMER_SHARES = ("prob_wait", "prob_block", "prob_abandon", "service_level")
SHARES = (*CUSTOMER_SHARES, "utilization")
COARSEST = 0.1  # a run less precise than this is too short for its batch means to be normal

# Across thousands of independent runs of M/M/1 and M/Weibull/1, the skewness of a mean wait is
# about ten times its relative standard error. A run's own batches show less than half of that,
# and least when the run was unlucky, so this serves as a floor.
_SKEWNESS_PER_ERROR = 10


class Request(NamedTuple):
    """The checked arguments of `estimate`.

    The margin allowed is the larger of `relative` times the mean and `absolute`. One that was not
    asked for is 0.
    """

    measure: str
    within: float
    p: float | None
    relative: float
    absolute: float
    level: float
    max_customers: int | None
    seed: SeedSequence


@dataclass(frozen=True)
class SampleMean:
    """An estimated mean, with all that its confidence interval depends on. NaN if of nobody."""

    mean: float
    error: float  # the standard error of the mean
    degrees_of_freedom: int
    rare_events: int | None  # the batches that saw the event, if it is too rare for a t interval
    episode_size: float  # about what one more episode of congestion would add to the mean
    is_share: bool  # whether the measure is at most 1
    complement: bool  # whether these fields describe 1 minus the measure, which is then the smaller
    skewness: float = 0.0  # of the mean, as the batches show it
    correlated: bool = False  # whether neighbouring half batches are significantly correlated
    warmup: int = 0  # the customers left out
    tail_error: float = 0.0  # a standard error known from the model, for the upper end alone

    @property
    def value(self) -> float:
        """Return the estimate of the measure itself, not of its complement."""
        return 1 - self.mean if self.complement else self.mean

    def _margins(self, level: float) -> tuple[float, float]:
        """Return the two parts of the upper margin, which shrink as 1 / sqrt(n) and as 1 / n.

        The lower margin is the first part, or the second if there is no first.
        """
        tail = (1 - level) / 2
        if self.rare_events is not None or not self.error:
            # The upper confidence limit of a Poisson count of episodes, times the size of each.
            seen = self.rare_events or 0
            each = max(self.episode_size, 2 * self.mean / seen if seen else 0)
            return 0.0, float(special.gammainccinv(seen + 1, tail)) * each
        t = -float(special.stdtrit(self.degrees_of_freedom, tail))
        # A run that missed the long queues has both a low mean and a low variance. The first
        # Cornish-Fisher term says how far that raises the upper end.
        skewness = max(self.skewness, _SKEWNESS_PER_ERROR * self.error / self.mean)
        return t * self.error, skewness * (2 * t**2 + 1) / 6 * self.error

    def _tail_margin(self, level: float) -> float:
        """Return the least upper margin: a normal one, since `tail_error` is not estimated."""
        return -float(special.ndtri((1 - level) / 2)) * self.tail_error

    def interval(self, level: float) -> Interval:
        """Return the confidence interval for the measure."""
        first, second = self._margins(level)
        low = max(self.mean - (first or second), 0.0)
        above = max(first + second, self._tail_margin(level))
        high = min(self.mean + above, 1.0 if self.is_share else math.inf)
        if self.complement:
            low, high = 1 - high, 1 - low
        return Interval(self.value, low, high, level)

    def growth_for_margin(self, level: float, allowed: float) -> float:
        """Return the factor g by which the run must grow for its upper margin to be `allowed`.

        It solves first / sqrt(g) + second / g = allowed, and is infinite if `allowed` is 0.
        """
        if not allowed:
            return math.inf
        first, second = self._margins(level)
        by_batches = (first + math.sqrt(first**2 + 4 * second * allowed)) / 2
        return (max(by_batches, self._tail_margin(level)) / allowed) ** 2

    def growth_needed(self, request: Request) -> float:
        """Return how many times longer a run in batches should be: 1 or less if it may stop."""
        relative, absolute = request.relative, request.absolute
        if self.complement:
            relative, absolute = 0.0, max(absolute, relative * self.value)
        if self.rare_events is not None:
            by_events = 2 * samples_needed(relative) / max(self.rare_events, 1)
            return min(self.growth_for_margin(request.level, absolute), by_events)
        return max(
            self.growth_for_margin(request.level, max(relative * self.mean, absolute)),
            self.growth_for_margin(0.95, COARSEST * self.mean),
            2.0 if self.correlated else 0.0,
        )


def samples_needed(relative: float) -> float:
    """Return how many samples of scv 1 give their mean to this precision, or to `COARSEST`."""
    return (2 / min(relative or COARSEST, COARSEST)) ** 2
