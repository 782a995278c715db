"""The servers that each period of each kind of day needs, beside other ways to staff it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from qlib.model.checks import Floats
from qlib.planning.roster_search import fewest_by_period
from qlib.planning.search import fewest_servers
from qlib.planning.shifts import Cover, cheapest_shifts
from qlib.planning.steady import steady_servers
from qlib.planning.targets import Target
from qlib_tools.logs.closing import DAY, HOUR
from qlib_tools.logs.goals import RosterRequest
from qlib_tools.logs.margins import HeldOut, Needs, rounded_up
from qlib_tools.logs.replays import Replayer
from qlib_tools.logs.trials import Trial, make_trial
from qlib_tools.logs.weekdays import Calendar, Indices, Kind, cut_into_days, find_kinds
from qlib_tools.logs.wording import listed
from qlib_tools.reading import Log
from qlib_tools.reading.messages import clock_face, counted
from qlib_tools.reading.timetables import WEEKDAYS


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
        A day of the roster.
    held_out : HeldOut or None
        How such a roster fares on days left out. None with one day.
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
        """Every kind's periods in one table, which `analyze(servers=...)` takes, also as CSV.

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


def make_roster(
    log: Log,
    play: Replayer | None,
    request: RosterRequest,
    target: Target,
    discipline: str,
    seed: int,
) -> LogRoster:
    calendar = cut_into_days(log, request.period)
    kinds = find_kinds(calendar)
    rosters = tuple(
        _for_kind(calendar, k, make_trial(calendar, k, play, target, discipline, seed), request)
        for k in kinds
    )
    return LogRoster(
        **vars(rosters[0]),
        kinds=rosters,
        period=request.period,
        target=target,
        shrinkage=request.shrinkage,
        cautions=tuple(_cautions(calendar, kinds)),
    )


def _for_kind(calendar: Calendar, kind: Kind, trial: Trial, request: RosterRequest) -> DayRoster:
    width, opens = calendar.width, np.flatnonzero(kind.is_open)
    log = calendar.log
    work = np.nan_to_num(log.services, nan=log.mean_service) if log.paired else log.mean_service
    counts = np.ones(log.arrivals.size) if log.counts is None else log.counts
    arrivals, loads = (
        calendar.totals(each)[kind.days].mean(axis=0)[opens]
        for each in (counts, counts * work / width)
    )
    plans, held_out = _plans(trial, arrivals / width, loads)
    periods = pd.DataFrame(
        {
            "servers": plans["roster"],
            "margin": plans["roster"] - plans["no margin"],
            "erlang_c": plans.get("erlang_c", math.nan),
            "arrivals": arrivals,
            "offered_load": loads,
        },
        index=opens,
    ).reindex(range(opens[0], opens[-1] + 1), fill_value=0)
    periods = periods.join(pd.DataFrame(trial.means(plans["roster"]), index=opens))
    starts = calendar.dawn + width * periods.index.to_numpy()
    periods.insert(0, "start", [clock_face(start) for start in starts])
    periods.insert(1, "end", [clock_face(start + width) for start in starts])

    shifts = None
    if request.shifts:
        cover = _cover(periods["servers"].tolist(), request)
        periods["scheduled"] = cover.scheduled[: len(periods)]
        periods["on_duty"] = cover.servers[: len(periods)]
        plans["shifts"] = periods["on_duty"][opens].to_numpy()
        shifts = pd.DataFrame(
            {
                "start": clock_face(starts[0] + shift.start),
                "end": clock_face(starts[0] + shift.start + shift.length),
                "hours": shift.length / HOUR,
                "people": shift.people,
            }
            for shift in cover.shifts
        )
    summary = pd.DataFrame(
        {"plan": name, "server_hours": servers.sum() * width / HOUR, "peak": servers.max()}
        | trial.overall(servers)
        | {"periods_met": trial.met(servers).sum()}
        for name, servers in plans.items()
    )
    return DayRoster(
        name=kind.name,
        weekdays=tuple(WEEKDAYS[day] for day in kind.weekdays),
        days=tuple(map(calendar.label, kind.days)),
        periods=periods.reset_index(drop=True),
        plans=summary,
        server_hours=float(summary["server_hours"][0]),
        held_out=held_out,
        shifts=shifts,
    )


def _plans(trial: Trial, rates: Floats, loads: Floats) -> tuple[dict[str, Indices], HeldOut | None]:
    """Each way to staff the open periods."""
    erlang_c = _erlang_c(rates, loads, trial.target)
    guess = np.ceil(loads + np.sqrt(loads)) if erlang_c is None else erlang_c
    # With enough servers nobody waits, so both searches end.
    found = fewest_by_period(
        lambda n, k: bool(trial.met(n, trial.ordinary)[k]), guess.tolist(), [1] * loads.size
    )
    assert found is not None
    servers = fewest = np.array(found.servers)
    held_out = None
    if len(trial.counts) > 1:
        needs = Needs(trial, fewest, np.random.default_rng([trial.seed, 6]))
        servers = np.maximum(fewest, rounded_up(needs.with_margin(needs.days)))
        held_out = needs.held_out()
    constant = fewest_servers(
        lambda n: trial.target.met_by(trial.overall([n] * loads.size)), math.ceil(fewest.mean())
    )
    plans = {"roster": servers, "no margin": fewest}
    plans |= {} if erlang_c is None else {"erlang_c": erlang_c}
    return plans | {"constant": np.full(loads.size, constant)}, held_out


def _erlang_c(rates: Floats, loads: Floats, target: Target) -> Indices | None:
    """None if the target is one that Erlang C cannot meet, or knows nothing of."""
    target = replace(target, max_abandon=None)
    if not target.bounds or target.wait == 0 or target.service_level == 1:
        return None
    return np.array(
        [
            steady_servers(rate, load / rate, target) if load else 1
            for rate, load in zip(rates, loads, strict=True)
        ]
    )


def _cover(need: list[int], request: RosterRequest) -> Cover:
    """Shifts keep to the opening hours, unless one is longer than those or work never stops."""
    need = need + [0] * (round(max(request.shifts) / request.period) - len(need))
    all_day = len(need) * request.period == DAY
    return cheapest_shifts(need, request.period, request.shifts, request.shrinkage, wrap=all_day)


def _cautions(calendar: Calendar, kinds: list[Kind]) -> Iterator[str]:
    log, counts = calendar.log, calendar.totals(calendar.log.counts)
    surges = [
        (counts[kind.days[day], k], kind.days[day], k, np.median(counts[kind.days, k]))
        for kind in kinds
        for day, k in np.argwhere(kind.surges & kind.is_open)
    ]
    if surges:
        largest = [
            f"{count:,.0f} came from {clock_face(calendar.dawn + k * calendar.width)} on "
            f"{calendar.label(day)} (usually {usual:,.0f})"
            for count, day, k, usual in sorted(surges, reverse=True)[:3]
        ]
        yield (
            f"The roster does not staff for {counted(len(surges), 'rare surge')}: "
            f"{listed(largest)}. Its results include them, so their periods may miss the target. "
            "If you can foresee a surge, make a roster from its day alone."
        )
    if unused := sorted(set(range(len(counts))).difference(*(kind.days for kind in kinds))):
        yield (
            f"The roster leaves out {counted(len(unused), 'day')} with only a few customers or "
            f"only part of the hours, such as {calendar.label(unused[0])}."
        )
    if strays := sum(counts[kind.days][:, ~kind.is_open].sum() for kind in kinds):
        yield (
            f"The roster leaves out {counted(round(strays), 'customer')} "
            f"({strays / counts.sum():.1%}) who came in periods that it takes as closed."
        )
    if not log.on_clock:
        yield "The log has no clock times, so the roster takes its time 0 for 00:00."
    if not log.dated and len(counts) > 1:
        yield "The log has no dates, so one roster serves all its days."
    if log.counts is not None:
        yield (
            "Only the roster is replayed, on customers drawn to match the report: Poisson "
            f"arrivals, {'exponential' if log.paired else 'sampled'} service, and nobody giving up."
        )
