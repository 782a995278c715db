"""Any roster, tried on the customers of one kind of day."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib.model.schedule import Schedule
from qlib.planning.targets import Target
from qlib_tools.logs.closing import DAY, Flags, whole_periods
from qlib_tools.logs.periods import Groups, ratio
from qlib_tools.logs.replays import Customers, Replayer, serve
from qlib_tools.logs.weekdays import Calendar, Indices, Kind
from qlib_tools.reading.table import MAX_ROWS

# Customers in one replay. Drawing all the services leaves more to chance than hang-ups do.
_MANY_CUSTOMERS, _FEW_CUSTOMERS, _MOST_RUNS = 150_000, 60_000, 400

Sums = dict[str, Floats]  # each measure, added up over the customers of each day and open period


@dataclass(eq=False)
class Trial:
    """The days of a kind laid end to end, once for each run, without those who came when closed.

    A roster has a number for each open period. The servers of the last before a closing stay
    until the line is gone. `counts` and `ordinary` (no rare surge) are by day and open
    period.
    """

    customers: Customers
    cells: Groups
    starts: Floats  # of every open period of every day and run
    runs: int
    counts: Floats
    ordinary: Flags
    target: Target
    discipline: str
    seed: int
    _done: dict[tuple[int, ...], Sums] = field(default_factory=dict)

    def __call__(self, servers: Sequence[int] | Indices) -> Sums:
        roster = tuple(map(int, servers))
        if roster not in self._done:
            schedule = Schedule(self.starts.tolist(), roster * (self.starts.size // len(roster)))
            parts = serve(
                self.customers, schedule, self.discipline, self.target.within, [self.seed, 4]
            )
            self._done[roster] = {
                name: self.cells.sums(values[0]).reshape(self.counts.shape) / self.runs
                for name, values in parts.items()
            }
        return self._done[roster]

    def means(self, servers: Sequence[int] | Indices, chosen: Flags | bool = True) -> Sums:
        """Each period's measures over the days `chosen` for it; NaN if nobody came on those."""
        counts = self.counts.sum(axis=0, where=chosen)
        return {
            name: ratio(sums.sum(axis=0, where=chosen), counts)
            for name, sums in self(servers).items()
        }

    def overall(self, servers: Sequence[int] | Indices) -> dict[str, float]:
        return {name: float(sums.sum() / self.counts.sum()) for name, sums in self(servers).items()}

    def met(self, servers: Sequence[int] | Indices, chosen: Flags | bool = True) -> Flags:
        """The periods that meet the target over the days `chosen`. One with no customers does."""
        means = self.means(servers, chosen)
        allowed = [self.target.allows(name, means[name]) for name in self.target.bounds]  # type: ignore[arg-type]
        return np.all(allowed, axis=0) | np.isnan(means["mean_wait"])


def make_trial(
    calendar: Calendar,
    kind: Kind,
    play: Replayer | None,
    target: Target,
    discipline: str,
    seed: int,
) -> Trial:
    """`play` supplies the customers of a log. An interval report has none, so they are drawn."""
    period = whole_periods(calendar.time, calendar.width)
    rows = np.flatnonzero(np.isin(calendar.day, kind.days) & kind.is_open[period])
    if play is None:
        runs, run, rows, (later, services, patiences, _) = _from_report(calendar, rows, seed)
    else:
        runs, run, rows, (later, services, patiences, _) = _from_log(play, rows)
    days, periods = kind.days.size, int(kind.is_open.sum())
    day = np.searchsorted(kind.days, calendar.day[rows])
    arrivals = DAY * (run * days + day) + calendar.time[rows] + later
    order = np.argsort(arrivals, kind="stable")
    cell = day * periods + (kind.is_open.cumsum() - 1)[period[rows]]
    cells = Groups("period", [""] * (days * periods), cell[order])
    ranks = None if play is None or play.ranks is None else play.ranks[rows][order]
    patiences = None if patiences is None else patiences[None, order]
    starts = DAY * np.arange(runs * days)[:, None] + calendar.width * np.flatnonzero(kind.is_open)
    return Trial(
        Customers(arrivals[None, order], services[None, order], patiences, ranks),
        cells,
        starts.ravel(),
        runs,
        cells.counts().reshape(days, periods) / runs,
        ~kind.surges[:, kind.is_open],
        target,
        discipline,
        seed,
    )


def _runs(budget: int, customers: float) -> int:
    return int(np.clip(budget // customers, 1, _MOST_RUNS))


def _from_log(play: Replayer, rows: Indices) -> tuple[int, Indices, Indices, Customers]:
    """The runs; each customer's run and row; and the customers, timed from their row's time."""
    log, runs = play.log, 1
    if not log.paired or play.facts.abandoned:
        budget = _FEW_CUSTOMERS if log.paired else _MANY_CUSTOMERS
        runs = play.resamples or _runs(budget, max(rows.size, log.customers / 10))
    _, services, patiences, _ = zip(*play.draw(runs), strict=True)

    def chosen(batches: tuple[Floats, ...]) -> Floats:
        return np.concatenate([batch[:, rows] for batch in batches]).ravel()

    drawn = Customers(
        np.zeros(1), chosen(services), None if play.patience is None else chosen(patiences)
    )
    return runs, np.repeat(np.arange(runs), rows.size), np.tile(rows, runs), drawn


def _from_report(
    calendar: Calendar, rows: Indices, seed: int
) -> tuple[int, Indices, Indices, Customers]:
    """The same, for Poisson arrivals at each interval's rate, and exponential service."""
    log, rng = calendar.log, np.random.default_rng([seed, 5])
    assert log.counts is not None
    assert log.interval is not None
    if (total := log.counts[rows].sum()) > MAX_ROWS:
        raise QlibError(
            f"a roster replays each customer, and {total:,.0f} are over the limit of "
            f"{MAX_ROWS:,}; give it a report of fewer days"
        )
    runs = _runs(_MANY_CUSTOMERS, total)
    counts = rng.poisson(np.tile(log.counts[rows], runs))
    run, place = np.divmod(np.repeat(np.arange(counts.size), counts), rows.size)
    rows = rows[place]
    services = (
        rng.exponential(log.services[rows]) if log.paired else rng.choice(log.services, rows.size)
    )
    return runs, run, rows, Customers(rng.uniform(0, log.interval, rows.size), services, None)
