"""`analyze`: from a log to a description, a replay and a decision."""

import inspect
import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlib.model import checks
from qlib.model.disciplines import DISCIPLINES, PLAIN_ORDERS
from qlib.model.distribution import Distribution
from qlib.model.errors import QlibError
from qlib.model.schedule import Schedule
from qlib.planning.targets import Target
from qlib_tools.logs import summary, tables
from qlib_tools.logs.agreement import check_replay
from qlib_tools.logs.cautions import (
    about_duty,
    cautions,
    remarks,
    require_plausible_load,
    require_usable,
)
from qlib_tools.logs.classes import contradictions, find_classes
from qlib_tools.logs.closing import find_open_time
from qlib_tools.logs.description import describe, ranks
from qlib_tools.logs.duty import Duty, Staff, find_duty, mean_servers
from qlib_tools.logs.export import as_data
from qlib_tools.logs.findings import Findings
from qlib_tools.logs.fits import fit_services
from qlib_tools.logs.goals import read_roster, read_target
from qlib_tools.logs.patience import estimate_patience
from qlib_tools.logs.periods import Groups, equal_stretches, find_days, find_periods
from qlib_tools.logs.reliability import ENOUGH_DAYS, MOST_RESAMPLED, full_days
from qlib_tools.logs.replays import Replayer
from qlib_tools.logs.reports import Report, analyze_report, require_erlang_c
from qlib_tools.logs.rosters import make_roster
from qlib_tools.logs.staffing import recommend
from qlib_tools.logs.steadiness import judge
from qlib_tools.reading import Log, read_log
from qlib_tools.reading.messages import listed, option
from qlib_tools.reading.questions import offering_call
from qlib_tools.reading.timetables import read_servers

Time = float | str | timedelta | None


class Analysis(Findings):
    """Each step from a log to a decision. Times are in seconds if `log.unit` is "s".

    `analyze` makes one. Printing it gives the text of `qlib analyze`.

    Parameters
    ----------
    log : Log
    description : Description
        The log's averages.
    period : str
        What a row of `hourly` stands for.
    hourly, days : DataFrame
        The arrivals, and the replayed and recorded waits, of each period and of each day.
    verdict : Verdict
        Whether steady-state formulas apply.
    fits : DataFrame
        Distributions of service, the best first.
    patience : Patience or None
        How long customers will wait, if any gave up.
    replay : Replay or None
        With the servers asked for, or else with those recommended.
    comparison : DataFrame
        Replays with other numbers of servers and other disciplines.
    agreement : Agreement
        Whether the replay gives the waits that the log records.
    within : float or None
        The time limit of the service levels.
    recommendation : Recommendation or None
        The fewest servers that meet the target, and how sure that is.
    cautions, notes : tuple of str
        The doubts that bear on the answer; and those, after every judgement that was taken.
    by_class : DataFrame or None
        Each class's replayed and recorded waits, the most urgent first.
    roster : LogRoster or None
        The servers for each period, if a roster was asked for.

    Examples
    --------
    >>> import qlib
    >>> analysis = qlib.analyze({"arrival": [0, 1, 9], "service": [4, 1, 1]}, servers=1)
    >>> analysis.customers, analysis.mean_service, analysis.replay.mean_wait
    (3, 2.0, 1.0)
    """

    @property
    def customers(self) -> int:
        """How many came, with those who gave up."""
        return self.description.customers

    @property
    def abandoned(self) -> int:
        """How many gave up."""
        return self.description.abandoned

    @property
    def mean_service(self) -> float:
        """The mean service time of those who were served."""
        return self.description.mean_service

    @property
    def recorded_mean_wait(self) -> float | None:
        """The mean of all the waits that the log records, if it records any."""
        wait = self.description.recorded_mean_wait
        return None if math.isnan(wait) else wait

    @property
    def best_fit(self) -> Distribution:
        """The distribution of service that fits best, ready for a `Queue`."""
        return self.fits["distribution"].iloc[0]

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain data for strict JSON: what does not apply is None.

        Examples
        --------
        >>> import qlib
        >>> data = qlib.analyze({"arrival": [0, 1, 9], "service": [4, 1, 1]}, 1).to_dict()
        >>> data["abandoned"], data["replay"]["mean_wait"], data["recommendation"]
        (0, 1.0, None)
        """
        return as_data(self)

    def __repr__(self) -> str:
        return summary.as_text(self)


def analyze(
    log: Any,
    servers: int | Schedule | str | Path | pd.DataFrame | None = None,
    *,
    discipline: str | None = None,
    urgent: str | Iterable[Any] | None = None,
    target_wait: Time = None,
    service_level: float | str | None = None,
    within: Time = None,
    max_abandon: float | str | None = None,
    roster: Time = None,
    shifts: Time | Iterable[Time] = None,
    shrinkage: float | str | None = None,
    compare: Iterable[int] | None = None,
    resamples: int | None = None,
    seed: int = 0,
    any_load: bool = False,
    **reading: Any,
) -> Analysis:
    """Describe a log, replay it, check the replay against it, and find the servers it needs.

    Parameters
    ----------
    log : Log, path or DataFrame
        What `read_log` returns, or anything that it reads.
    servers : int, Schedule, str, path or DataFrame, optional
        The servers that the place had: a number, a schedule such as "08:00=2,12:00=5", a roster's
        CSV file or `periods`, or the heading of a column. `agent="column"` infers them instead.
        Without either, the replay is with those recommended.
    discipline : str, optional
        Who is served next: "fifo" by default, or "priority" if `priority=` names a column.
    urgent : "low", "high" or sequence, optional
        Which end of that column is most urgent (by default the low one), or its classes in order.
    target_wait : float, str or timedelta, optional
        The longest mean wait to accept: a number in the log's unit, or text such as "2min".
    service_level, within : optional
        Serve this share of all customers, as 0.8 or "80%", within this time.
    max_abandon : float or str, optional
        The largest share that may give up.
    roster : str or timedelta, optional
        Find the servers that meet the target in each period of this length, such as "1h".
    shifts, shrinkage : optional
        Cover the roster with shifts of these lengths, as "8h,4h", of which this share is lost.
    compare : iterable of int, optional
        Other numbers of servers to replay. By default, those nearby.
    resamples : int, optional
        How often to draw what the log does not record. By default, less often for a longer log.
    seed : int
        Fixes those draws.
    any_load : bool
        Go on even if the load is implausibly high or low.
    **reading
        Options for `read_log`.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import qlib
    >>> counter = {"arrival": [0, 8, 14, 15, 16], "service": [4, 1, 4, 3, 2]}
    >>> qlib.analyze(counter, servers=1).replay.mean_wait
    1.6
    >>> qlib.analyze(counter, target_wait=1).recommendation.servers
    2
    """
    given = _without_defaults(locals()) | reading
    servers = read_servers(servers) if isinstance(servers, str | Path) else servers
    number, schedule = None, None
    if isinstance(servers, str):
        reading["servers"] = servers
    elif isinstance(servers, Schedule | pd.DataFrame):
        schedule = servers
    elif servers is not None:
        number = checks.whole("servers", servers)
    if discipline is not None:
        checks.one_of("discipline", discipline, DISCIPLINES)
    seed = checks.whole("seed", seed, least=0)
    resamples = None if resamples is None else checks.whole("resamples", resamples, least=2)
    if compare is not None and not isinstance(compare, Iterable):
        raise checks.refuse("compare", "numbers of servers, such as range(2, 7)", compare)
    counts = None if compare is None else {checks.whole("each of compare", c) for c in compare}
    if counts is not None:
        given["compare"] = sorted(counts)
    with offering_call("qlib.analyze", log, given):
        if not isinstance(log, Log):
            log = read_log(log, **reading)
        elif reading:
            raise QlibError(f"the log is already read; give {', '.join(reading)} to read_log")
        require_usable(log)
        target = read_target(target_wait, service_level, within, max_abandon, log.unit)
        request = read_roster(roster, shifts, shrinkage, target, log)
        if servers is not None and log.agents is not None:
            raise QlibError(f"give {option('servers')} or {option('agent')}, not both")
        staff, classes = number or find_duty(log, schedule), find_classes(log, urgent)
        discipline = discipline or ("priority" if classes else "fifo")
        if DISCIPLINES[discipline].by_class and not classes:
            raise QlibError(f"{listed([discipline])} needs classes; add {option('priority')}")
        if not (counts or number):
            counts = counts if target.bounds and not staff else None  # something must be compared
        if log.counts is None or log.interval is None:
            found, play = _analyze_customers(
                log, staff, classes, discipline, target, counts, resamples, seed, any_load
            )
        else:
            report = Report.of(log, log.counts, log.interval)
            require_erlang_c(discipline, target)
            if not any_load:
                require_plausible_load(log, report.describe(), number)
            found, play = analyze_report(report, staff, target, counts), None
        if request is not None:
            found = replace(found, roster=make_roster(log, play, request, target, discipline, seed))
    return Analysis(**vars(found))


def _without_defaults(arguments: dict[str, Any]) -> dict[str, Any]:
    """The optional arguments of `analyze` that its caller set."""
    return {
        name: arguments[name]
        for name, parameter in inspect.signature(analyze).parameters.items()
        if parameter.default is not parameter.empty
        and repr(arguments[name]) != repr(parameter.default)
    }


def _analyze_customers(
    log: Log,
    staff: Staff | None,
    classes: Groups | None,
    discipline: str,
    target: Target,
    counts: set[int] | None,
    resamples: int | None,
    seed: int,
    any_load: bool,
) -> tuple[Findings, Replayer]:
    duty, servers = (staff, None) if isinstance(staff, Duty) else (None, staff)
    open_time = find_open_time(log)
    scores = ranks(open_time.gaps), ranks(log.known_services if log.paired else np.empty(0))
    facts = describe(log, open_time, *scores)
    if not any_load:
        require_plausible_load(log, facts, servers)
    patience = estimate_patience(log)
    if target.max_abandon is not None and patience is None:
        lack = "nobody in it gave up" if not facts.abandoned else "it lacks the waits of the served"
        raise QlibError(
            f"{log.source} cannot show how patient customers are, since {lack}; name the columns "
            f"with --outcome, --served and --wait, or drop {option('max_abandon')}"
        )
    periods, days = find_periods(log, open_time), find_days(log)
    if log.customers > MOST_RESAMPLED and full_days(days.counts()).sum() < ENOUGH_DAYS:
        days = equal_stretches(log, 10)
    play = Replayer(log, facts, patience, periods, days, classes, target.within, resamples, seed)

    advice = recommend(play, open_time, target, discipline) if target.bounds else None
    needed = advice.servers if advice else None
    agreement = check_replay(play, staff, discipline)
    shown = staff or needed
    constant = None if duty else servers or needed
    played = play(shown, discipline) if shown else None
    hourly = tables.by_period(log, periods, shown, played)
    if counts is None:
        peak_load = hourly["offered_load"].max()
        counts = tables.counts_to_compare(servers, needed, facts.offered_load, peak_load)
        counts |= {agreement.servers} if agreement.servers else set()
    rows = [play(n, discipline) for n in sorted(counts | ({constant} if constant else set()))]
    rows += [play(constant, other) for other in PLAIN_ORDERS if constant and other != discipline]

    replay = played.replay if played else None
    facts = facts._staffed(mean_servers(shown) if shown else None)
    doubts = [] if agreement.agrees else [agreement.text]
    doubts += cautions(play, advice.replay if advice else replay, target)
    doubts += about_duty(log, duty)
    by_class, notes = None, [*log.notes, duty.note] if duty and duty.note else log.notes
    if classes:
        checked = play(agreement.servers, discipline) if agreement.servers else played
        by_class = tables.by_class(log, classes, checked)
        doubts += contradictions(log, classes)
    found = Findings(
        log=log,
        description=facts,
        period=periods.name,
        hourly=hourly,
        days=tables.by_day(log, days, played),
        verdict=judge(log, open_time, facts, *scores),
        fits=fit_services(log.known_services),
        patience=patience,
        replay=replay,
        comparison=tables.by_servers((row.replay for row in rows), target.within),
        agreement=agreement,
        within=target.within,
        recommendation=advice,
        cautions=tuple(doubts),
        notes=(*notes, *remarks(log, facts, open_time), *doubts),
        by_class=by_class,
    )
    return found, play
