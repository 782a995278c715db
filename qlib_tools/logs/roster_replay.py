"""Replays of any roster on the customers of one kind of day, with results for each period."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib.model.schedule import Schedule
from qlib_tools.logs.day_kinds import Calendar, DayKind
from qlib_tools.logs.grouping import Groups, ratio
from qlib_tools.logs.opening_hours import DAY, Flags, Indices, period_index
from qlib_tools.logs.replayer import Customers, Measures, Replayer
from qlib_tools.reading.table import MAX_ROWS

# Customers in one replay: many if every service time is drawn, and otherwise few.
_MANY_CUSTOMERS, _FEW_CUSTOMERS, _MOST_RUNS = 150_000, 60_000, 400

# The number of runs. Then for each customer: its place among the rows repeated for every run, its
# time after that of its row, its service time, and its patience.
Draws = tuple[int, Indices, Floats | float, Floats, Floats | None]


class RosterReplayer:
    """The days of one kind laid end to end, once for each run, without arrivals in closed periods.

    A roster has a number of servers for each open period. Those of the last period before a closure
    stay until the line is gone. `counts` (of customers) and `ordinary` (free of a rare surge) have
    a row for each day and a column for each open period.
    """

    def __init__(self, replayer: Replayer, calendar: Calendar, kind: DayKind) -> None:
        period, opens = period_index(calendar.time, calendar.width), np.flatnonzero(kind.is_open)
        rows = np.flatnonzero(np.isin(calendar.day, kind.days) & kind.is_open[period])
        draw = _draw_from_report if replayer.is_report else _draw_from_log
        self.runs, places, later, services, patiences = draw(replayer, rows)
        run, rows = places // rows.size, rows[places % rows.size]
        days, day = kind.days.size, np.searchsorted(kind.days, calendar.day[rows])
        arrivals: Any = DAY * (run * days + day) + calendar.time[rows] + later
        order = np.argsort(arrivals, kind="stable")
        self._customers = Customers(
            arrivals[None, order],
            services[None, order],
            None if patiences is None else patiences[None, order],
            None if replayer.priorities is None else replayer.priorities[rows[order]],
        )
        cell = day * opens.size + np.searchsorted(opens, period[rows])
        self._cells = Groups("period", [""] * (days * opens.size), cell[order])
        self._starts = DAY * np.arange(self.runs * days)[:, None] + calendar.width * opens
        self._sums: dict[tuple[int, ...], Measures] = {}
        self.replayer = replayer
        self.counts = self._cells.customers.reshape(days, -1) / self.runs
        self.ordinary = ~kind.surges[:, opens]

    def sums(self, servers: Iterable[int]) -> Measures:
        """Return each measure's sum by day and open period, averaged over the runs (cached)."""
        roster = tuple(map(int, servers))
        if roster not in self._sums:
            schedule = Schedule(self._starts.ravel().tolist(), roster * len(self._starts))
            self._sums[roster] = {
                name: self._cells.sums(values).reshape(self.counts.shape) / self.runs
                for name, values in self.replayer.serve(self._customers, schedule, 4).items()
            }
        return self._sums[roster]

    def means(self, servers: Iterable[int], chosen: Flags | bool = True, axis: Any = 0) -> Measures:
        """Return each period's measures over the days `chosen` for it; NaN if nobody came.

        With `axis` None, the measures are over all periods together.
        """
        counts = self.counts.sum(axis, where=chosen)
        return {
            name: ratio(sums.sum(axis, where=chosen), counts)
            for name, sums in self.sums(servers).items()
        }

    def met(self, servers: Iterable[int], chosen: Flags | bool = True) -> Flags:
        """Return which periods meet the target over the days `chosen`. An empty period does."""
        means = self.means(servers, chosen)
        return self.replayer.meets_target(means) | np.isnan(means["mean_wait"])


def _runs(budget: int, customers: float) -> int:
    return int(np.clip(budget // customers, 1, _MOST_RUNS))


def _draw_from_log(replayer: Replayer, rows: Indices) -> Draws:
    """Return these rows' own customers, with whatever the log does not record drawn."""
    log, runs = replayer.log, 1
    if not log.paired or log.abandoned.any():
        budget = _FEW_CUSTOMERS if log.paired else _MANY_CUSTOMERS
        runs = replayer.resamples or _runs(budget, max(rows.size, log.customers / 10))
    _, services, patiences, _ = zip(*replayer.draw(runs), strict=True)

    def joined(batches: tuple[Floats, ...]) -> Floats:
        return np.concatenate([batch[:, rows] for batch in batches]).ravel()

    places = np.arange(runs * rows.size)
    return runs, places, 0, joined(services), joined(patiences) if replayer.patience else None


def _draw_from_report(replayer: Replayer, rows: Indices) -> Draws:
    """Return Poisson arrivals at each interval's rate, with exponential or sampled service."""
    log, rng = replayer.log, np.random.default_rng([replayer.seed, 5])
    assert log.counts is not None and log.interval
    if (total := log.counts[rows].sum()) > MAX_ROWS:
        raise QlibError(
            f"a roster replays each customer, and {total:,.0f} are over the limit of "
            f"{MAX_ROWS:,}; give it a report of fewer days"
        )
    runs = _runs(_MANY_CUSTOMERS, total)
    rows = np.tile(rows, runs)
    places = np.repeat(np.arange(rows.size), rng.poisson(log.counts[rows]))
    if log.paired:
        services = rng.exponential(log.services[rows[places]])
    else:
        services = rng.choice(log.services, places.size)
    return runs, places, rng.uniform(0, log.interval, places.size), services, None
