"""Replays of a log (trace-driven simulation): its arrivals served again under any staffing."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from qlib.model.checks import Floats
from qlib.model.disciplines import DISCIPLINES, RANDOM, SAME_MEANS_AS_FIFO
from qlib.model.schedule import Schedule
from qlib.planning.search import fewest_servers
from qlib.planning.targets import Target
from qlib.simulation import replay
from qlib.stats import interval
from qlib_tools.logs.description import Figures, describe, describe_report, row_work
from qlib_tools.logs.grouping import Groups, find_days, find_intervals, find_periods
from qlib_tools.logs.opening_hours import Flags, Indices, find_open_time
from qlib_tools.logs.patience import estimate_patience
from qlib_tools.logs.server_schedule import LogSchedule, Staff, mean_servers
from qlib_tools.reading import Log
from qlib_tools.reading.messages import counted

MEASURES = "mean_wait", "service_level", "prob_abandon"  # those that a target can bound
_MOST_RUNS = 4000  # of one replay
# Customers in all those runs: many if every service time is drawn, and otherwise few.
_MANY_CUSTOMERS, _FEW_CUSTOMERS = 3_000_000, 300_000
_BATCH = 100_000  # customers in one call of the engine

Measures = dict[str, NDArray]  # an array for each measure, by name


@dataclass(frozen=True)
class Replay(Figures):
    """The waits under one staffing, beside what the formulas give for the log's averages.

    NaN means not applicable. A customer who gives up counts with the time spent in line.

    Attributes
    ----------
    servers, discipline, load
        The staffing. `servers` is None if their number changes.
    staff : str
        The servers in words.
    mean_wait, low, high : float
        The mean wait, and its 95% confidence interval over the runs.
    prob_wait, wait_p95 : float
        The share who wait at all, and the 95th percentile of the waits.
    service_level, service_level_low, service_level_high : float
        The share of all customers who are served within the time asked, and its interval.
    prob_abandon, prob_abandon_low, prob_abandon_high : float
        The share who give up, and its interval.
    erlang_c, allen_cunneen : float
        The formulas' mean wait, if nobody gave up.
    runs : int
        How many runs were averaged: 1, with no interval, if little or nothing is drawn at random,
        and 0 for an interval report, where every figure is Erlang C's.
    """

    servers: int | None
    discipline: str
    load: float
    mean_wait: float
    low: float
    high: float
    prob_wait: float
    wait_p95: float
    service_level: float
    service_level_low: float
    service_level_high: float
    erlang_c: float
    allen_cunneen: float
    runs: int
    prob_abandon: float
    prob_abandon_low: float
    prob_abandon_high: float
    staff: str


class Result(NamedTuple):
    """A replay, with its confidence intervals and its sums by group.

    `sums["day"]["mean_wait"]` has the total wait of each day, in a row for each run, and likewise
    for "period" and "class". Beside the `MEASURES`, "known_wait" adds up the waits of those whose
    wait the log records, and "served_wait" the waits of those who are served.
    """

    replay: Replay
    intervals: dict[str, Any]
    sums: dict[str, Measures]


class Customers(NamedTuple):
    """Customers for several runs. Each array has a row for each run, or one row for all."""

    arrivals: Floats
    services: Floats
    patiences: Floats | None
    priorities: Indices | None  # with 0 the most urgent


@dataclass(eq=False)
class Replayer:
    """A log prepared for replays. Call it with the servers to get a `Result`, which is cached.

    What the log does not record is drawn, and every staffing gets the same draws (common random
    numbers). An interval report has no customers: Erlang C's figures for each interval take the
    place of a replay's, and it has `interval_loads` (offered) in place of `open_time`. The
    categories of `classes` start with the most urgent.
    """

    log: Log
    target: Target
    discipline: str = "fifo"
    classes: pd.Categorical | None = None
    resamples: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        log = self.log
        self.is_report, self.priorities = log.counts is not None, None
        if log.counts is not None and log.interval:
            self.facts = describe_report(log, log.counts, log.interval)
            periods = find_intervals(log, log.interval)
            self.interval_loads = row_work(log) / log.interval
        else:
            self.open_time = find_open_time(log)
            self.facts, periods = describe(log, self.open_time), find_periods(log, self.open_time)
        self.groups = {"day": find_days(log)}
        self.groups["period"], self.period_times, self.closed_periods = periods
        if self.classes is not None:
            self.priorities = self.classes.codes.astype(np.intp)
            self.groups["class"] = Groups("class", list(self.classes.categories), self.priorities)
        self.patience = estimate_patience(log) if self.facts.abandoned else None
        self._results: dict[tuple[Staff, str], Result] = {}
        self._drawn: dict[int, list[Customers]] = {}

    def __call__(self, staff: Staff, discipline: str = "") -> Result:
        key = staff, discipline or self.discipline
        if key not in self._results:
            self._results[key] = self._result(*key)
        return self._results[key]

    def meets_target(self, measures: dict[str, Any]) -> Flags:
        """Return whether all the target's bounds hold, for each entry of the measures' arrays."""
        return np.all([self.target.allows(m, measures[m]) for m in self.target.bounds], axis=0)

    def fewest_servers(self, enough: Callable[[int], Any]) -> int:
        """Return the fewest servers that are `enough`. With one for each customer, nobody waits."""
        return fewest_servers(enough, math.ceil(self.facts.offered_load), most=self.log.customers)

    def each_interval(self, staff: Staff) -> Measures:
        """Return Erlang C's measures for each interval of a report."""
        log, servers = self.log, staff if isinstance(staff, int) else staff.at_arrivals
        services = log.services if log.paired else log.mean_service
        servers = np.maximum(servers, log.counts == 0)  # with no arrivals, none are overloaded
        return _erlang_c(self.interval_loads, services, servers, self.target.within)

    def scaled_wait(self, staff: Staff, factor: float) -> float:
        """Return the mean wait if every service took `factor` times as long."""
        batches = self._batches(staff, self.discipline, factor)
        return np.concatenate([values["mean_wait"].mean(axis=1) for values in batches]).mean()

    def draw(self, runs: int) -> Iterator[Customers]:
        """Yield the log's customers in batches of runs, with whatever it does not record drawn."""
        log, rng = self.log, np.random.default_rng(self.seed)
        together, sample = max(1, _BATCH // log.customers), log.known_services
        for first in range(0, runs, together):
            size = min(together, runs - first)
            shape = size, log.customers
            services = (
                np.broadcast_to(log.services, shape) if log.paired else rng.choice(sample, shape)
            )
            if log.paired and self.facts.abandoned:
                services = services.copy()
                services[:, log.abandoned] = rng.choice(sample, (size, self.facts.abandoned))
            patiences = self.patience._redraw(log.abandoned, rng, size) if self.patience else None
            yield Customers(log.arrivals[None], services, patiences, self.priorities)

    def serve(
        self, customers: Customers, staff: Staff | Schedule, *stream: int, discipline: str = ""
    ) -> Measures:
        """Return each customer's value of each measure that applies, in a row for each run.

        Each run starts empty. `stream` selects the random numbers for service in random order.
        """
        arrivals, services, patiences, priorities = customers
        runs, count = services.shape
        origins: NDArray = np.zeros((1, 1))
        if runs > 1:  # they share a call of the engine, so far apart that each starts empty
            last = max(arrivals.max(), staff.starts[-1] if isinstance(staff, LogSchedule) else 0)
            apart = 10.0 ** math.ceil(math.log10(last + count * services.max()) + 0.01)
            origins = apart * np.arange(runs)[:, None]
            arrivals = origins + arrivals
        if isinstance(staff, LogSchedule):
            staff = Schedule(
                (origins + staff.starts).ravel().tolist(), staff.servers.tolist() * runs
            )
        run = replay(
            arrivals.ravel(),
            services.ravel(),
            staff,
            discipline or self.discipline,
            patiences=None if patiences is None else patiences.ravel(),
            seed=np.random.SeedSequence([self.seed, *stream]),
            priorities=None if priorities is None else np.tile(priorities, runs),
        )
        measures: Measures = {"mean_wait": run.waits}
        if patiences is not None:
            measures["prob_abandon"] = run.abandoned
        if self.target.within is not None:
            measures["service_level"] = (run.waits <= self.target.within) & ~run.abandoned
        return {name: values.reshape(runs, count) for name, values in measures.items()}

    def _runs(self, discipline: str) -> int:
        """Return how many runs to average: more, the more is drawn and the shorter the log is."""
        if not self.log.paired:
            budget, fewest = _MANY_CUSTOMERS, 4
        elif self.facts.abandoned:
            budget, fewest = _FEW_CUSTOMERS, 1  # most of a long log is as recorded
        elif DISCIPLINES[discipline] == RANDOM:
            budget, fewest = _FEW_CUSTOMERS, 4
        else:
            return 1
        return self.resamples or min(_MOST_RUNS, max(fewest, budget // self.log.customers))

    def _batches(self, staff: Staff, discipline: str, factor: float = 1) -> Iterator[Measures]:
        """Yield each row's total of each measure, for one batch of runs at a time."""
        if (counts := self.log.counts) is not None:
            yield {name: counts * means[None] for name, means in self.each_interval(staff).items()}
            return
        runs, first = self._runs(discipline), 0
        batches: Iterable[Customers] = self._drawn.get(runs) or self.draw(runs)
        if self.patience and runs * self.log.customers <= _MANY_CUSTOMERS:
            batches = self._drawn[runs] = list(batches)  # patience is slow to draw
        for batch in batches:
            scaled = batch if factor == 1 else batch._replace(services=factor * batch.services)
            yield self.serve(scaled, staff, first, 1, discipline=discipline)
            first += len(batch.services)

    def _result(self, staff: Staff, discipline: str) -> Result:
        log, customers = self.log, self.groups["day"].customers.sum()
        batches: dict[tuple[str, str], list[Floats]] = defaultdict(list)
        for rows in self._batches(staff, discipline):
            waits = rows["mean_wait"]
            for name, values in ({"prob_wait": waits > 0} | rows).items():
                batches["run", name].append(values.sum(axis=1) / customers)
            batches["run", "wait_p95"].append(np.quantile(waits, 0.95, 1, method="inverted_cdf"))
            if log.recorded_waits is not None:
                rows["known_wait"] = np.where(np.isnan(log.recorded_waits), 0, waits)
            if self.patience and self.classes is not None:
                rows["served_wait"] = np.where(rows["prob_abandon"], 0, waits)
            for by, groups in self.groups.items():
                for name, values in rows.items():
                    batches[by, name].append(groups.sums(values))
        sums: dict[str, Measures] = defaultdict(dict)
        for (by, name), parts in batches.items():
            sums[by][name] = np.concatenate(parts)

        runs = sums.pop("run")  # each run's means
        wait = _estimate(runs["mean_wait"], most=math.inf)
        level = _estimate(runs.get("service_level", np.full(1, math.nan)))
        lost = _estimate(runs.get("prob_abandon", np.zeros(1)))
        facts, servers = self.facts, staff if isinstance(staff, int) else None
        formula = math.nan  # it needs constant servers, and an order that ignores job sizes
        if servers and DISCIPLINES[discipline] in SAME_MEANS_AS_FIFO:
            formula = _number(
                _erlang_c(facts.offered_load, facts.mean_service, servers)["mean_wait"]
            )
        found = Replay(
            servers,
            discipline,
            facts.offered_load / mean_servers(staff),
            *wait,
            float(runs["prob_wait"].mean()),
            float(runs["wait_p95"].mean()),
            *level,
            formula,
            _number(formula * (facts.gap_scv + facts.service_scv) / 2),  # Allen-Cunneen
            runs["mean_wait"].size,
            *lost,
            counted(staff, "server") if isinstance(staff, int) else staff.name,
        )
        if self.is_report:
            found = replace(found, erlang_c=found.mean_wait, wait_p95=math.nan, runs=0)
        intervals = {"mean_wait": wait[1:], "service_level": level[1:], "prob_abandon": lost[1:]}
        return Result(found, intervals, sums)


def _number(value: Any) -> float:
    """Return a Python float. Every NaN is the same object, so that equal replays compare equal."""
    return math.nan if np.isnan(value) else float(value)


def _estimate(values: Floats, most: float = 1.0) -> tuple[float, float, float]:
    """Return the mean of the runs' values and its 95% interval, kept between 0 and `most`."""
    if np.ptp(values) > 0:
        found = interval(values)
        return found.mean, max(0.0, found.low), min(found.high, most)
    return (_number(values[0]),) * 3


def _erlang_c(offered: Any, service: Any, servers: Any, within: float | None = None) -> Measures:
    """Return the steady-state measures of M/M/c queues, for whole arrays of them at once.

    In a queue that is overloaded, everyone waits, nobody is served in time, and the mean is NaN.
    """
    stable = servers - offered > 1e-12 * servers
    offered, servers = offered * stable, np.maximum(servers, 1)
    erlang_b = stats.poisson.pmf(servers, offered) / stats.poisson.cdf(servers, offered)
    waiting = servers * erlang_b / (servers - offered + offered * erlang_b)
    delay = np.where(offered > 0, service / (servers - offered), 1)  # of one who has to wait
    measures = {
        "mean_wait": np.where(stable, waiting * delay, math.nan),
        "prob_wait": np.where(stable, waiting, 1),
    }
    if within is not None:
        measures["service_level"] = stable * (1 - waiting * np.exp(-within / delay))
    return measures
