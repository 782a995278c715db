"""A log's arrivals served again, with an interval wherever chance enters."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qlib import theory
from qlib.model.checks import Floats
from qlib.model.disciplines import DISCIPLINES, RANDOM, SAME_MEANS_AS_FIFO
from qlib.model.distribution import Distribution
from qlib.model.families import Deterministic, Exponential, Gamma
from qlib.model.queue import Queue
from qlib.model.schedule import Schedule
from qlib.simulation import replay
from qlib.stats import interval
from qlib_tools.logs.description import Description
from qlib_tools.logs.duty import Duty, Staff, mean_servers, staff_name
from qlib_tools.logs.patience import Patience, redraw_patiences
from qlib_tools.logs.periods import Groups
from qlib_tools.reading import Log

_MOST_RUNS = 4000  # for each row of the comparison
# Customers in those runs. Drawing all the services leaves more to chance than anything else does.
_MANY_CUSTOMERS, _FEW_CUSTOMERS = 3_000_000, 300_000
_BATCH = 100_000  # customers in one call of the engine


@dataclass(frozen=True)
class Replay:
    """The waits under one staffing, beside what the formulas say of the log's averages.

    NaN means not applicable. A customer who gives up counts with the time spent in line.

    Attributes
    ----------
    servers, discipline, load
        The staffing. `servers` is None if their number changes.
    staff : str
        The servers in words.
    mean_wait, low, high : float
        The mean wait, and its 95% interval over the runs.
    prob_wait, wait_p95 : float
        The share who wait at all, and the wait that 95% do not exceed.
    service_level, service_level_low, service_level_high : float
        The share of all customers who are served within the time asked, and its interval.
    prob_abandon, prob_abandon_low, prob_abandon_high : float
        The share who give up, and its interval.
    erlang_c, allen_cunneen : float
        The formulas' mean wait, if nobody gave up.
    runs : int
        How many runs were averaged: 1, with no interval, if little or nothing is left to chance,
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
    prob_abandon: float = 0.0
    prob_abandon_low: float = 0.0
    prob_abandon_high: float = 0.0
    staff: str = ""

    def _repr_html_(self) -> str:
        frame = pd.DataFrame({"replay": asdict(self)}).dropna()
        return frame.to_html(float_format="{:.5g}".format, border=0)


class Customers(NamedTuple):
    """Customers for several runs: each array has a row for each run, or one for all."""

    arrivals: Floats
    services: Floats
    patiences: Floats | None
    ranks: NDArray[np.intp] | None = None  # of their classes, with 0 the most urgent


def serve(
    customers: Customers,
    servers: Staff | Schedule,
    discipline: str,
    within: float | None,
    seed: list[int],
) -> dict[str, NDArray]:
    """Replay each run from empty. Gives each customer's part in each measure that applies."""
    arrivals, services, patiences, ranks = customers
    runs, count = services.shape
    origins = np.zeros((1, 1))
    if runs > 1:  # they share a call of the engine, so far apart that each finds the system empty
        last = max(arrivals.max(), servers.starts[-1] if isinstance(servers, Duty) else 0)
        apart = 10.0 ** math.ceil(math.log10(last + count * services.max()) + 0.01)
        origins = apart * np.arange(runs, dtype=float).reshape(-1, 1)
        arrivals = origins + arrivals
    if isinstance(servers, Duty):
        servers = Schedule(
            (origins + servers.starts).ravel().tolist(), servers.servers.tolist() * runs
        )
    run = replay(
        arrivals.ravel(),
        services.ravel(),
        servers,
        discipline,
        patiences=None if patiences is None else patiences.ravel(),
        seed=np.random.SeedSequence(seed),
        priorities=None if ranks is None else np.tile(ranks, runs),
    )
    parts: dict[str, NDArray] = {"mean_wait": run.waits}
    if patiences is not None:
        parts["prob_abandon"] = run.abandoned
    if within is not None:
        parts["service_level"] = (run.waits <= within) & ~run.abandoned
    return {measure: values.reshape(runs, count) for measure, values in parts.items()}


class Played(NamedTuple):
    """A replay, and each measure's sum over the customers of each period, day and class.

    The sums have a row for each run. "known_wait" is over those whose wait the log records.
    """

    replay: Replay
    by_period: dict[str, Floats]
    by_day: dict[str, Floats]
    by_class: dict[str, Floats]


@dataclass
class Replayer:
    """Replays one log under any staffing, each time with the same draws, and remembers how."""

    log: Log
    facts: Description
    patience: Patience | None
    periods: Groups
    days: Groups
    classes: Groups | None
    within: float | None
    resamples: int | None
    seed: int
    _done: dict[tuple[Staff, str], Played] = field(default_factory=dict)
    _drawn: dict[int, list[Customers]] = field(default_factory=dict)

    @cached_property
    def ranks(self) -> NDArray[np.intp] | None:
        return None if self.classes is None else self.classes.of_customers()

    def __call__(self, servers: Staff, discipline: str) -> Played:
        if (servers, discipline) not in self._done:
            self._done[servers, discipline] = self._play(servers, discipline)
        return self._done[servers, discipline]

    def rescaled_wait(self, servers: Staff, discipline: str, factor: float) -> float:
        """The mean wait if every service took `factor` times as long."""
        batches = self._serve(servers, discipline, factor)
        return float(np.concatenate([parts["mean_wait"].mean(axis=1) for parts in batches]).mean())

    def _runs(self, discipline: str) -> int:
        if not self.log.paired:
            budget, fewest = _MANY_CUSTOMERS, 4
        elif self.facts.abandoned:
            budget, fewest = _FEW_CUSTOMERS, 1  # most of a long log is as recorded
        elif DISCIPLINES[discipline] == RANDOM:
            budget, fewest = _FEW_CUSTOMERS, 4
        else:
            return 1
        return self.resamples or min(_MOST_RUNS, max(fewest, budget // self.log.customers))

    def draw(self, runs: int) -> Iterator[Customers]:
        """The log's customers in batches of runs, with whatever it does not record drawn."""
        log, rng = self.log, np.random.default_rng(self.seed)
        together, sample = max(1, _BATCH // log.customers), log.known_services
        for first in range(0, runs, together):
            shape = (min(together, runs - first), log.customers)
            services = (
                np.broadcast_to(log.services, shape) if log.paired else rng.choice(sample, shape)
            )
            if log.paired and self.facts.abandoned:
                services = services.copy()
                services[:, log.abandoned] = rng.choice(sample, (shape[0], self.facts.abandoned))
            patiences = None
            if self.patience is not None:
                patiences = redraw_patiences(self.patience, log, rng, shape[0])
            yield Customers(log.arrivals[None], services, patiences, self.ranks)

    def _customers(self, runs: int) -> Iterable[Customers]:
        """Patience is slow to draw, so those draws are kept if they are small enough."""
        if self.patience is None or runs * self.log.customers > _MANY_CUSTOMERS:
            return self.draw(runs)
        if runs not in self._drawn:
            self._drawn[runs] = list(self.draw(runs))
        return self._drawn[runs]

    def _serve(
        self, servers: Staff, discipline: str, factor: float = 1
    ) -> Iterator[dict[str, NDArray]]:
        first = 0
        for batch in self._customers(self._runs(discipline)):
            scaled = batch if factor == 1 else batch._replace(services=factor * batch.services)
            yield serve(scaled, servers, discipline, self.within, [self.seed, first, 1])
            first += len(batch.services)

    def _play(self, servers: Staff, discipline: str) -> Played:
        by_run, by_period, by_day, by_class = [], [], [], []
        for parts in self._serve(servers, discipline):
            waits = parts["mean_wait"]
            by_run.append(
                {measure: values.mean(axis=1) for measure, values in parts.items()}
                | {"prob_wait": (waits > 0).mean(axis=1)}
                | {"wait_p95": np.quantile(waits, 0.95, axis=1, method="inverted_cdf")}
            )
            if self.log.recorded_waits is not None:
                parts["known_wait"] = np.where(np.isnan(self.log.recorded_waits), 0, waits)
            by_period.append({name: self.periods.sums(values) for name, values in parts.items()})
            by_day.append({name: self.days.sums(values) for name, values in parts.items()})
            if self.classes is not None:
                parts["served_wait"] = np.where(parts.get("prob_abandon", False), 0, waits)
                by_class.append({name: self.classes.sums(values) for name, values in parts.items()})
        runs = _joined(by_run)
        level = _bounds(runs["service_level"], 1) if self.within is not None else (math.nan,) * 3
        found = Replay(
            None if isinstance(servers, Duty) else servers,
            discipline,
            self.facts.offered_load / mean_servers(servers),
            *_bounds(runs["mean_wait"]),
            float(runs["prob_wait"].mean()),
            float(runs["wait_p95"].mean()),
            *level,
            *_formulas(self.facts, servers, discipline),
            runs["mean_wait"].size,
            *_bounds(runs.get("prob_abandon", np.zeros(1)), 1),
            staff_name(servers),
        )
        return Played(found, _joined(by_period), _joined(by_day), _joined(by_class))


def _joined(batches: list[dict[str, Floats]]) -> dict[str, Floats]:
    names = batches[0] if batches else ()
    return {name: np.concatenate([batch[name] for batch in batches]) for name in names}


def _bounds(values: Floats, most: float = math.inf) -> tuple[float, float, float]:
    """The mean of the runs' values, and its 95% interval."""
    if np.ptp(values) == 0:
        value = float(values[0])
        return value, value, value
    found = interval(values)
    return found.mean, max(0.0, found.low), min(found.high, float(most))


def _law(mean: float, scv: float) -> Distribution:
    return Gamma(1 / scv, mean) if scv else Deterministic(mean)


def _formulas(facts: Description, servers: Staff, discipline: str) -> tuple[float, float]:
    """Erlang C and Allen-Cunneen. Both hold for any order that ignores the size of a job."""
    if isinstance(servers, Duty):
        return math.nan, math.nan
    poisson = Queue(Exponential(facts.mean_gap), Exponential(facts.mean_service), servers)
    if DISCIPLINES[discipline] not in SAME_MEANS_AS_FIFO or poisson.load > 1 - 1e-12:
        return math.nan, math.nan
    gaps = _law(facts.mean_gap, facts.gap_scv)
    general = Queue(gaps, _law(facts.mean_service, facts.service_scv), servers)
    return theory.exact(poisson).mean_wait, theory.allen_cunneen(general).mean_wait
