"""Each period's measures over independent days.

A measure is a ratio of two sums over all the days. The mean of the daily ratios is another thing:
it would give a quiet day's few customers the weight of a busy day's many.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib.estimation.evidence import SHARES, Evidence, Precision
from qlib.estimation.parallel import pool, run_all
from qlib.estimation.tails import Doubt, day_doubts
from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.day import Day
from qlib.model.errors import QlibError
from qlib.model.interval import Estimate
from qlib.model.measures import MEASURES, TIME_AVERAGES
from qlib.model.periods import measures_of, period_table, quotient
from qlib.simulation.customers import child_seed
from qlib.simulation.day_runs import DaySample
from qlib.simulation.run_control import progress_bar

PERIOD_LABELS = ("period", "start", "servers")
_JOB = 100_000  # customers and periods in one job
_FEWEST_DAYS = 100
_ENOUGH_EVENTS = 5  # days that must see an event before it gets a t interval
_LIMIT = 2 * 10**8  # customers and periods, unless the caller sets another
_MARGIN = 1.2  # plan for this many times the days that seem to be needed


@dataclass(frozen=True)
class DayEstimate(Estimate):
    """A whole day's measure, and each period's. The `batches` are the days simulated."""

    _periods: pd.DataFrame = field(repr=False, compare=False)

    @property
    def periods(self) -> pd.DataFrame:
        """A row for each period: its `start` and `servers`, then `mean`, `low` and `high`.

        Examples
        --------
        >>> import qlib
        >>> day = qlib.Day(60, [4, 12, 6], qlib.Exponential(30), servers=[3, 5, 2])
        >>> list(qlib.estimate(day, seed=1).periods)
        ['start', 'servers', 'mean', 'low', 'high']
        """
        return self._periods.copy()


class Moments(NamedTuple):
    """All that an interval needs to know of the days' numerators x and denominators y."""

    x: float
    y: float
    xx: float
    xy: float
    yy: float
    days: float  # on which y is above 0
    above_none: float  # days on which x is above 0
    below_all: float  # days on which x is below y

    @staticmethod
    def sums(x: Floats, y: Floats) -> Floats:
        """The fields, along the last axis, from arrays with a row for each day."""
        terms = (x, y, x * x, x * y, y * y, y > 0, x > 0, x < y * (1 - 1e-9))
        return np.stack([term.sum(axis=0, dtype=float) for term in terms], axis=-1)

    def evidence(self, measure: str, service_time: float) -> Evidence | None:
        """The ratio, with its standard error by the delta method; None for a mean over nobody."""
        if not self.days:
            return None
        ratio, freedom = self.x / self.y, max(int(self.days) - 1, 1)
        squares = max(self.xx - 2 * ratio * self.xy + ratio**2 * self.yy, 0.0)
        complement = measure in SHARES and ratio > 0.5
        events = int(self.below_all if complement else self.above_none)
        is_rare = self.days < 2 or events < min(_ENOUGH_EVENTS, 0.75 * self.days)
        # One more bad day might cost everyone a service time, or turn a whole share.
        bad_day = service_time if measure in ("mean_wait", "mean_sojourn") else 1.0
        return Evidence(
            mean=max(1 - ratio, 0.0) if complement else ratio,
            error=math.sqrt(squares * self.days / freedom) / self.y if events else 0.0,
            degrees_of_freedom=freedom,
            skewness=0.0,
            correlation=0.0,
            rare_events=events if is_rare else None,
            episode_size=bad_day / self.days,
            maximum=1.0 if measure in SHARES else math.inf,
            warmup=0,
            complement=complement,
        )


def _mean_and_ends(evidence: Evidence | None, level: float) -> tuple[float, float, float]:
    if evidence is None:
        return math.nan, math.nan, math.nan
    found = evidence.interval(level)
    return found.mean, found.low, found.high


def _cost(day: Day) -> float:
    """What one day costs, in customers. An empty period costs about as much as one."""
    return sum(day.arrivals) + len(day.arrivals)


def _samples(
    day: Day, seed: np.random.SeedSequence, first: int, stop: int
) -> Iterator[Callable[[], DaySample]]:
    """Ways to draw the days of these numbers, a job's worth each, whatever the executor."""
    step = max(1, int(_JOB / _cost(day)))
    for number in range(first, stop, step):
        yield partial(DaySample, day, child_seed(seed, number), min(step, stop - number))


def replicate_day(
    day: Day,
    runs: int,
    within: float | None,
    seed: np.random.SeedSequence,
    engine: str,
    executor: Executor | None,
    progress: bool | None,
) -> pd.DataFrame:
    """A row for each day and period."""
    labels, periods = period_table(day, {}).reset_index(), len(day.schedule.servers)
    jobs = [partial(_rows, draw, within, engine) for draw in _samples(day, seed, 0, runs)]
    with pool(executor) as workers, progress_bar(runs, "days", progress) as bar:
        parts = run_all(jobs, workers, lambda rows: bar.update(len(rows) // periods))
    table = pd.DataFrame({name: np.tile(labels[name], runs) for name in PERIOD_LABELS})
    table["run"] = np.repeat(np.arange(runs), periods)
    return table.join(pd.concat(parts, ignore_index=True))


def _rows(draw: Callable[[], DaySample], within: float | None, engine: str) -> pd.DataFrame:
    sample = draw()
    served = sample.serve(sample.day.schedule.servers, engine)
    ratios = served.totals.ratios(sample.day)
    columns = {name: quotient(*ratios[name]).ravel() for name in measures_of(sample.day)}
    if within is not None:
        columns["service_level"] = quotient(*served.ratio("service_level", within)).ravel()
    return pd.DataFrame({"customers": sample.arrived.ravel(), **columns})


def summarize_days(runs: pd.DataFrame, measure: str, keys: list[str], level: float) -> pd.DataFrame:
    """Weigh each row of a table of days by what its measure was a mean over."""
    checks.one_of("measure", measure, (*MEASURES, "service_level"))
    if missing := {"servers", "customers", "mean_wait", "mean_sojourn"} - set(runs.columns):
        raise QlibError(
            f"a table of days needs {', '.join(sorted(missing))} to weigh its rows; keep the "
            "columns that replicate gave"
        )
    if runs.duplicated(list({*keys, "run", "period"})).any():
        raise QlibError(
            "the table has several rows for one run and period; add a column that tells its days "
            'apart and name it too, as in by=["roster", "period"]'
        )
    if measure in TIME_AVERAGES:
        weights = runs["servers"] if measure == "utilization" else 1
    elif measure in ("mean_wait", "mean_sojourn", "prob_wait"):
        blocked = runs["prob_block"].fillna(0) if "prob_block" in runs else 0
        weights = runs["customers"] * (1 - blocked)
    else:
        weights = runs["customers"]
    weighted = runs.assign(_x=runs[measure] * weights, _y=weights)
    service_time = float((runs["mean_sojourn"] - runs["mean_wait"]).mean())
    rows = []
    for key, group in (
        weighted.groupby(keys, sort=False, dropna=False) if keys else [((), weighted)]
    ):
        x, y = group.groupby("run")[["_x", "_y"]].sum().to_numpy(float).T
        if x.size < 2:
            raise QlibError(f"an interval needs 2 or more runs, got 1 for {key}; raise runs")
        evidence = Moments(*Moments.sums(x, y).tolist()).evidence(measure, service_time)
        variance = evidence.error**2 * x.size if evidence else math.nan
        rows.append((*key, x.size, *_mean_and_ends(evidence, level), variance))
    return pd.DataFrame(rows, columns=[*keys, "runs", "mean", "low", "high", "variance"])


def estimate_day(
    day: Day,
    measure: str,
    within: float,
    precision: Precision,
    max_customers: int | None,
    seed: np.random.SeedSequence,
    executor: Executor | None,
    progress: bool | None,
) -> tuple[DayEstimate, list[Doubt]]:
    """Simulate days until the whole day's measure, and each period's, is precise enough."""
    relative, absolute, level = precision
    limit = _LIMIT / _cost(day) if max_customers is None else max_customers / sum(day.arrivals)
    most_days, days, customers, planned = max(2, int(limit)), 0, 0, _FEWEST_DAYS
    sums = np.zeros((len(day.schedule.servers) + 1, len(Moments._fields)))  # the whole day first
    # A loss that the model rules out is 0 for certain.
    certain = {"prob_block": day.capacity, "prob_abandon": day.patience}.get(measure, True) is None
    with pool(executor) as workers, progress_bar(None, "days", progress) as bar:
        while True:
            bar.total = stop = min(planned, most_days)
            jobs = [
                partial(_sums, draw, measure, within) for draw in _samples(day, seed, days, stop)
            ]
            for count, part in run_all(jobs, workers):
                customers, sums = customers + count, sums + part
            bar.update(stop - days)
            days = stop
            found = [Moments(*row).evidence(measure, day.service.mean) for row in sums.tolist()]
            if certain:
                found = [each and replace(each, episode_size=0.0) for each in found]
            growth = 0.0 if certain else _growth_needed(found, relative, absolute, level)
            needed = max(days * growth, _FEWEST_DAYS)
            if needed <= days or days == most_days:
                break
            planned = math.ceil(min(_MARGIN * needed, 4 * days))

    whole_day, *periods = found
    if whole_day is None:
        raise QlibError(
            f"{measure} has no value in {days:,} days; give the day more arrivals or servers"
        )
    doubts = day_doubts(day, measure)
    if needed > days:
        message = (
            f"stopped after {days:,} days, before {measure} was as precise as asked in every "
            "period; raise max_customers, or ask for an abs_precision"
        )
        doubts.append(Doubt(message, fatal=True))
    means, lows, highs = zip(*(_mean_and_ends(each, level) for each in periods), strict=True)
    result = DayEstimate(
        *_mean_and_ends(whole_day, level),
        level,
        measure,
        customers=customers,
        warmup=0,
        batches=days,
        converged=not any(doubt.fatal for doubt in doubts),
        _interval_at=whole_day.interval,
        _periods=period_table(day, {"mean": means, "low": lows, "high": highs}),
    )
    return result, doubts


def _sums(draw: Callable[[], DaySample], measure: str, within: float) -> tuple[int, Floats]:
    """The customers in a sample, and the moments of its whole days and of each period."""
    sample = draw()
    ratio = sample.serve(sample.day.schedule.servers).ratio(measure, within)
    x, y = (np.column_stack([part.sum(axis=1), part]).astype(float) for part in ratio)
    return int(sample.arrived.sum()), Moments.sums(x, y)


def _growth_needed(
    found: list[Evidence | None], relative: float, absolute: float, level: float
) -> float:
    """How many times more days are needed. No period need be known more finely than the day."""
    if (whole_day := found[0]) is None:
        return math.inf
    growths = []
    for evidence in filter(None, found):
        allowed = max(absolute, relative * evidence.value, relative * whole_day.value)
        growths.append(evidence.growth_for_margin(level, allowed) if allowed else math.inf)
    return max(growths)
