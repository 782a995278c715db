"""Ratio estimates of each period's measures, from independent simulated days.

A measure is a ratio of two sums over all the days. The mean of the daily ratios would be wrong: it
gives the few customers of a quiet day as much weight as the many of a busy day.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from tqdm import tqdm

from qlib.estimation.confidence import SHARES, Request, SampleMean
from qlib.estimation.heavy_tails import Caveat
from qlib.estimation.parallel import run_all
from qlib.model.checks import Floats
from qlib.model.day import Day
from qlib.model.errors import QlibError
from qlib.model.interval import Estimate
from qlib.model.periods import period_table
from qlib.simulation.customers import child_seed
from qlib.simulation.day_runs import DaySample

_JOB = 100_000  # customers and periods in one job
_FEWEST_DAYS = 100
_ENOUGH_EVENTS = 5  # days that must see an event before it gets a t interval
_LIMIT = 2 * 10**8  # customers and periods, unless the caller sets another


@dataclass(frozen=True)
class DayEstimate(Estimate):
    """A whole day's measure, and each period's. The `batches` are the days simulated."""

    _periods: pd.DataFrame = field(repr=False, compare=False)

    @property
    def periods(self) -> pd.DataFrame:
        """Return a row for each period: its `start` and `servers`, then `mean`, `low` and `high`.

        Examples
        --------
        >>> import qlib
        >>> day = qlib.Day(60, [4, 12, 6], qlib.Exponential(30), servers=[3, 5, 2])
        >>> list(qlib.estimate(day, seed=1).periods)
        ['start', 'servers', 'mean', 'low', 'high']
        """
        return self._periods.copy()


def ratio_sums(x: Floats, y: Floats) -> Floats:
    """Return the sums that `ratio_mean` needs, along a new last axis. They add up over samples.

    `x` and `y` are a measure's numerators and denominators, with a row for each day.
    """
    terms = (x, y, x * x, x * y, y * y, y > 0, x > 0, x < y * (1 - 1e-9))
    return np.stack([term.sum(axis=0, dtype=float) for term in terms], axis=-1)


def ratio_mean(sums: Floats, measure: str, service_time: float) -> SampleMean:
    """Return the ratio estimate, with its standard error by the delta method; NaN if of nobody."""
    x, y, xx, xy, yy, days, days_above_0, days_below_1 = sums.tolist()
    if not days:
        return SampleMean(math.nan, math.nan, 1, None, math.nan, is_share=False, complement=False)
    ratio, freedom = x / y, max(int(days) - 1, 1)
    squares = max(xx - 2 * ratio * xy + ratio**2 * yy, 0.0)
    complement = measure in SHARES and ratio > 0.5
    events = int(days_below_1 if complement else days_above_0)
    # One more bad day might make everyone wait a service time, or change a share by 1.
    bad_day = service_time if measure in ("mean_wait", "mean_sojourn") else 1.0
    return SampleMean(
        mean=max(1 - ratio, 0.0) if complement else ratio,
        error=math.sqrt(squares * days / freedom) / y if events else 0.0,
        degrees_of_freedom=freedom,
        rare_events=events if days < 2 or events < min(_ENOUGH_EVENTS, 0.75 * days) else None,
        episode_size=bad_day / days,
        is_share=measure in SHARES,
        complement=complement,
    )


def day_cost(day: Day) -> float:
    """Return the cost of simulating one day, in customers. A period costs about as much as one."""
    return sum(day.arrivals) + len(day.arrivals)


def day_samples(
    day: Day, seed: np.random.SeedSequence, first: int, stop: int
) -> Iterator[Callable[[], DaySample]]:
    """Yield functions that draw the days from `first` to `stop`, each enough for one job."""
    step = max(1, int(_JOB / day_cost(day)))
    for number in range(first, stop, step):
        yield partial(DaySample, day, child_seed(seed, number), min(step, stop - number))


class Days:
    """Independent replications of a day: an `Experiment` in days."""

    unit, step, least = "days", 1, float(_FEWEST_DAYS)

    def __init__(self, day: Day, request: Request) -> None:
        self.day, self.request, self.size, self.customers = day, request, 0, 0
        self.sums = np.zeros(())  # will have a row for the whole day, then one for each period
        most = request.max_customers
        self.limit = max(2, int(most / sum(day.arrivals) if most else _LIMIT / day_cost(day)))

    def extend(self, size: int, workers: Executor, bar: tqdm) -> float:
        """Simulate up to `size` days, and return the growth needed by the day or by any period."""
        day, request = self.day, self.request
        draws = day_samples(day, request.seed, self.size, size)
        for count, sums in run_all([partial(_tally, draw, request) for draw in draws], workers):
            self.customers, self.sums = self.customers + count, self.sums + sums
        bar.update(size - self.size)
        self.size = size
        self.found = [ratio_mean(row, request.measure, day.service.mean) for row in self.sums]
        causes = {"prob_block": day.capacity, "prob_abandon": day.patience}
        if causes.get(request.measure, True) is None:  # the model rules this loss out
            self.found = [replace(each, episode_size=0.0) for each in self.found]
            return 0.0
        # No period need be known more finely than the whole day.
        finest = max(request.absolute, request.relative * self.found[0].value)
        growths = [
            each.growth_for_margin(request.level, max(finest, request.relative * each.value))
            for each in self.found
            if not math.isnan(each.mean)
        ]
        return max(growths, default=math.inf)

    def caveats(self, needed: float, warned: bool) -> Iterator[Caveat]:
        """Yield a warning if fewer days were simulated than `needed`."""
        if needed > self.size:
            yield Caveat(
                f"stopped after {self.size:,} days, before {self.request.measure} was as precise "
                "as asked in every period; raise max_customers, or ask for an abs_precision"
            )

    def result(self, converged: bool) -> DayEstimate:
        """Return the estimate for the whole day, with an interval for each period."""
        measure = self.request.measure
        whole_day, *periods = (each.interval(self.request.level) for each in self.found)
        if math.isnan(whole_day.mean):
            raise QlibError(
                f"{measure} has no value in {self.size:,} days; give it more arrivals or servers"
            )
        columns = {
            name: [getattr(each, name) for each in periods] for name in ("mean", "low", "high")
        }
        return DayEstimate(
            **vars(whole_day),
            measure=measure,
            customers=self.customers,
            warmup=0,
            batches=self.size,
            converged=converged,
            _interval_at=self.found[0].interval,
            _periods=period_table(self.day, columns),
        )


def _tally(draw: Callable[[], DaySample], request: Request) -> tuple[int, Floats]:
    """Return the customers in a sample, and the `ratio_sums` of its whole days and each period."""
    sample = draw()
    ratio = sample.serve(sample.day.schedule.servers).ratio(request.measure, request.within)
    x, y = (np.column_stack([part.sum(axis=1), part]).astype(float) for part in ratio)
    return int(sample.arrived.sum()), ratio_sums(x, y)
