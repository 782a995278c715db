"""A roster from a log: the servers for each period of each kind of day, and shifts to cover it.

The days of one kind are replayed under each candidate. A period meets the target if all who came
in it do so together, over all those days. The search finds a roster in which no period could lose
a server, and safety_margin.py then adds servers for days that the log does not contain.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from qlib.model.checks import Floats
from qlib.planning.roster_search import fewest_by_period
from qlib.planning.search import fewest_servers
from qlib.planning.shifts import cheapest_shifts
from qlib.planning.steady import steady_servers
from qlib.planning.targets import Target
from qlib_tools.logs.arguments import RosterRequest
from qlib_tools.logs.day_kinds import Calendar, DayKind
from qlib_tools.logs.description import row_work
from qlib_tools.logs.opening_hours import DAY, HOUR, Indices
from qlib_tools.logs.rendering import sentence
from qlib_tools.logs.replayer import Replayer
from qlib_tools.logs.roster_replay import RosterReplayer
from qlib_tools.logs.safety_margin import HeldOut, SafetyMargin
from qlib_tools.reading.messages import as_hh_mm


@dataclass(frozen=True, eq=False)
class DayRoster:
    """The roster for one kind of day.

    Attributes
    ----------
    name : str
        Such as "Monday to Friday".
    weekdays, days : tuple of str
        The weekdays, if the log has dates, and the log's days that the roster is made from.
    periods : DataFrame
        From opening to closing: `start`, `end`, `servers`, the `margin` among them, `erlang_c`'s
        number, the mean `arrivals`, `offered_load`, and the measures of the roster's replay. With
        shifts, also the people `scheduled` and, after shrinkage, `on_duty`.
    plans : DataFrame
        For each `plan` ("roster", "no margin", "erlang_c", "constant", "shifts"): its
        `server_hours` a day, its `peak` of servers, its replay's measures and its `periods_met`.
    server_hours : float
        Those of one day of the roster.
    held_out : HeldOut or None
        How such a roster performs on days left out (cross-validation). None with one day.
    shifts : DataFrame or None
        The `start`, `end`, `hours` and `people` of each.
    """

    name: str
    weekdays: tuple[str, ...]
    days: tuple[str, ...]
    periods: pd.DataFrame = field(repr=False)
    plans: pd.DataFrame = field(repr=False)
    server_hours: float
    held_out: HeldOut | None
    shifts: pd.DataFrame | None = field(repr=False)

    @property
    def _open_periods(self) -> int:
        return (self.periods["servers"] > 0).sum()

    @property
    def _paid_hours(self) -> float:
        return 0 if self.shifts is None else self.shifts["hours"] @ self.shifts["people"]


@dataclass(frozen=True, eq=False)
class LogRoster(DayRoster):
    """The roster for the kind of day with the most customers, and `kinds`, with all of them.

    `period` is in seconds. `cautions` has what a reader must know before using it.
    """

    kinds: tuple[DayRoster, ...] = field(repr=False)
    period: float
    target: Target
    shrinkage: float
    cautions: tuple[str, ...] = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Return every kind's periods in one table, which `analyze(servers=...)` takes.

        No cell holds text from the log, so none can be a spreadsheet's formula.

        Examples
        --------
        >>> import qlib
        >>> log = {"arrival": ["09:00", "09:01", "10:30"], "service (min)": [5, 5, 5]}
        >>> qlib.analyze(log, roster="1h", target_wait=0).roster.to_frame()
          days  start    end  servers
        0  all  09:00  10:00        2
        1  all  10:00  11:00        1
        """
        tables = []
        for kind in self.kinds:
            table = kind.periods.filter(["start", "end", "servers", "scheduled"])
            days = " ".join(day[:3] for day in kind.weekdays) if len(self.kinds) > 1 else "all"
            tables.append(table.assign(days=days)[["days", *table]])
        return pd.concat(tables, ignore_index=True)


def make_roster(replayer: Replayer, request: RosterRequest) -> LogRoster:
    """Return a roster for each kind of day in the log."""
    calendar = Calendar(replayer.log, request.period)
    kinds = calendar.kinds()
    rosters = tuple(_day_roster(replayer, calendar, kind, request) for kind in kinds)
    return LogRoster(
        **vars(rosters[0]),
        kinds=rosters,
        period=request.period,
        target=replayer.target,
        shrinkage=request.shrinkage,
        cautions=tuple(_cautions(calendar, kinds)),
    )


def _day_roster(
    replayer: Replayer, calendar: Calendar, kind: DayKind, request: RosterRequest
) -> DayRoster:
    """Return the roster for one kind of day, beside the other ways to staff it."""
    replays, width = RosterReplayer(replayer, calendar, kind), request.period
    opens = np.flatnonzero(kind.is_open)
    arrivals, loads = (
        totals[kind.days].mean(axis=0)[opens]
        for totals in (calendar.arrivals, calendar.totals(row_work(replayer.log) / width))
    )
    plans, held_out = _plans(replays, arrivals / width, loads)
    columns = {
        "servers": plans["roster"],
        "margin": plans["roster"] - plans["no margin"],
        "erlang_c": plans.get("erlang_c", math.nan),
        "arrivals": arrivals,
        "offered_load": loads,
    }
    periods = pd.DataFrame(columns, opens).reindex(range(opens[0], opens[-1] + 1), fill_value=0)
    periods = periods.join(pd.DataFrame(replays.means(plans["roster"]), opens))
    starts = calendar.day_start + width * periods.index
    periods.insert(0, "start", starts.map(as_hh_mm))
    periods.insert(1, "end", (starts + width).map(as_hh_mm))

    shifts = None
    if request.shifts:
        # Shifts keep to the opening hours, unless one is longer than those or work never stops.
        need = [*periods["servers"], *[0] * (round(max(request.shifts) / width) - len(periods))]
        cover = cheapest_shifts(need, *request, wrap=len(need) * width == DAY)
        periods["scheduled"] = cover.scheduled[: len(periods)]
        periods["on_duty"] = cover.servers[: len(periods)]
        plans["shifts"] = periods["on_duty"][opens].to_numpy()
        shifts = pd.DataFrame(
            {
                "start": as_hh_mm(starts[0] + shift.start),
                "end": as_hh_mm(starts[0] + shift.start + shift.length),
                "hours": shift.length / HOUR,
                "people": shift.people,
            }
            for shift in cover.shifts
        )
    summary = pd.DataFrame(
        {"plan": name, "server_hours": servers.sum() * width / HOUR, "peak": servers.max()}
        | replays.means(servers, axis=None)
        | {"periods_met": replays.met(servers).sum()}
        for name, servers in plans.items()
    )
    return DayRoster(
        name=kind.name,
        weekdays=kind.weekdays,
        days=tuple(calendar.labels[day] for day in kind.days),
        periods=periods.reset_index(drop=True),
        plans=summary,
        server_hours=float(summary["server_hours"][0]),
        held_out=held_out,
        shifts=shifts,
    )


def _plans(
    replays: RosterReplayer, rates: Floats, loads: Floats
) -> tuple[dict[str, Indices], HeldOut | None]:
    """Return each way to staff the open periods, and the cross-validation of the roster."""
    target, guess, erlang_c = replays.replayer.target, np.ceil(loads + np.sqrt(loads)), {}
    # Erlang C knows nothing of hang-ups, and cannot meet a target under which nobody may wait.
    steady = replace(target, max_abandon=None)
    if steady.bounds and steady.wait != 0 and steady.service_level != 1:
        guess = erlang_c["erlang_c"] = np.array(
            [
                steady_servers(rate, load / rate, steady) if load else 1
                for rate, load in zip(rates, loads, strict=True)
            ]
        )
    found = fewest_by_period(
        lambda n, k: bool(replays.met(n, replays.ordinary)[k]), list(guess), [1] * loads.size
    )
    assert found  # with enough servers nobody waits, so the search ends
    servers = fewest = np.array(found.servers)
    held_out = None
    if len(replays.counts) > 1:
        margin = SafetyMargin(replays, fewest)
        servers = np.maximum(fewest, margin.roster(margin.days))
        held_out = margin.cross_validate()
    meets = replays.replayer.meets_target
    constant = fewest_servers(
        lambda n: bool(meets(replays.means([n] * loads.size, axis=None))), math.ceil(fewest.mean())
    )
    plans = {"roster": servers, "no margin": fewest, **erlang_c}
    return plans | {"constant": np.full(loads.size, constant)}, held_out


def _cautions(calendar: Calendar, kinds: list[DayKind]) -> Iterator[str]:
    """Yield what the roster leaves out or assumes."""
    log, counts = calendar.log, calendar.arrivals
    surges = [
        (
            counts[day, k],
            day,
            calendar.day_start + k * calendar.width,
            np.median(counts[kind.days, k]),
        )
        for kind in kinds
        for day, flags in zip(kind.days, kind.surges & kind.is_open, strict=True)
        for k in np.flatnonzero(flags)
    ]
    if surges:
        yield sentence(log, "surges", sorted(surges, reverse=True), calendar.labels)
    if unused := set(range(len(counts))).difference(*(kind.days for kind in kinds)):
        yield sentence(log, "days_left_out", len(unused), calendar.labels[min(unused)])
    if left_out := sum(counts[kind.days][:, ~kind.is_open].sum() for kind in kinds):
        yield sentence(log, "customers_left_out", round(left_out), left_out / counts.sum())
    if not log.on_clock:
        yield sentence(log, "no_clock")
    if not log.dated and len(counts) > 1:
        yield sentence(log, "no_dates")
    if log.counts is not None:
        yield sentence(log, "drawn_customers")
