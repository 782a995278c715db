"""`analyze`, which checks its arguments, and `Analysis`, which runs each step on a log.

The end of the file has the tables of results: by period, day, class and number of servers.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlib.model import checks
from qlib.model.disciplines import BASIC_DISCIPLINES, DISCIPLINES
from qlib.model.distribution import Distribution
from qlib.model.errors import QlibError
from qlib.model.schedule import Schedule
from qlib_tools.logs import arguments
from qlib_tools.logs.agreement import check_replay
from qlib_tools.logs.cautions import find_cautions, find_notes
from qlib_tools.logs.description import assume_exponential, fit_services, row_work
from qlib_tools.logs.grouping import ratio
from qlib_tools.logs.log_roster import make_roster
from qlib_tools.logs.recommendation import recommend
from qlib_tools.logs.rendering import as_data, as_text
from qlib_tools.logs.replayer import MEASURES, Replayer
from qlib_tools.logs.server_schedule import LogSchedule, Staff, find_schedule
from qlib_tools.logs.stationarity import check_stationarity
from qlib_tools.reading import Log, read_log
from qlib_tools.reading.messages import option
from qlib_tools.reading.questions import offering_call
from qlib_tools.reading.timetables import read_servers

Time = float | str | timedelta | None


class Analysis:
    """The results of analysing a log. Times are in seconds if `log.unit` is "s".

    `analyze` makes one. Printing it gives the text of `qlib analyze`.

    Attributes
    ----------
    log : Log
    description : Description
        The log's averages.
    period : str
        The length of a row of `hourly`, in words.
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
        The fewest servers that meet the target, and how reliable that number is.
    cautions, notes : tuple of str
        The doubts that could change the answer. `notes` has every choice made, and then those.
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

    def __init__(
        self,
        replayer: Replayer,
        given: Staff | None,
        compare: Iterable[int] | None,
        request: arguments.RosterRequest | None,
    ) -> None:
        """Run each step, with the servers `given` or else with those recommended."""
        self.log = log = replayer.log
        self.patience, self.within = replayer.patience, replayer.target.within
        self.recommendation = advice = recommend(replayer) if replayer.target.bounds else None
        needed = advice.servers if advice else None
        staff, facts = given or needed, replayer.facts
        self.replay = replayer(staff).replay if staff else None
        self.agreement = check_replay(replayer, given)

        if self.replay:
            facts = replace(facts, load=float(f"{self.replay.load:.12g}"))
        self.description, self.verdict = facts, check_stationarity(replayer, facts)
        if self._only_mean_services:
            self.fits = assume_exponential(log.mean_service)
        else:
            self.fits = fit_services(log.known_services)

        self.period = replayer.groups["period"].name
        self.hourly = _by_period(replayer, staff)
        self.days = _by_group(replayer, staff, "day", replayer.groups["day"].name)
        self.by_class = _by_class(replayer, self.agreement.servers or staff)
        if compare is None or not (compare or isinstance(staff, int)):  # the table needs a row
            loads = replayer.interval_loads if replayer.is_report else self.hourly["offered_load"]
            number = given if isinstance(given, int) else None
            compare = _counts_to_compare(number, needed, facts.offered_load, loads.max())
            compare |= {self.agreement.servers} if self.agreement.servers else set()
        self.comparison = _comparison(replayer, compare, staff)

        answer = advice.replay if advice else self.replay
        self.cautions = tuple(find_cautions(replayer, given, answer, self.agreement))
        self.notes = *log.notes, *getattr(given, "notes", ()), *find_notes(replayer), *self.cautions
        self.roster = make_roster(replayer, request) if request else None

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
        """Return everything as plain data for strict JSON. What does not apply is None.

        Examples
        --------
        >>> import qlib
        >>> data = qlib.analyze({"arrival": [0, 1, 9], "service": [4, 1, 1]}, 1).to_dict()
        >>> data["abandoned"], data["replay"]["mean_wait"], data["recommendation"]
        (0, 1.0, None)
        """
        results = dict(vars(self))
        log, facts = results.pop("log"), results.pop("description")
        about_log = {name: getattr(log, name) for name in ("unit", "paired", "skipped")}
        data = as_data(vars(facts) | about_log | {"columns": dict(log.columns)} | results)
        if self.patience:
            data["patience"]["median"] = as_data(self.patience.median)
        if self.recommendation and self.recommendation.reliability:
            del data["recommendation"]["reliability"]["days"]  # up to a thousand copies
        return data

    def __repr__(self) -> str:
        return as_text(self)

    @property
    def _only_mean_services(self) -> bool:
        """Whether the service times are a report's means, which say nothing of their shape."""
        return self.log.counts is not None and self.log.paired

    @property
    def _checked_staff(self) -> str:
        """The servers of the replay that was compared with the record, or else of `replay`."""
        return self.agreement.staff or (self.replay.staff if self.replay else "")

    @property
    def _checked_hourly(self) -> pd.DataFrame:
        """`hourly` for the `_checked_staff`, with the columns `overloaded` and `differs`."""
        names = {"replayed_wait": "mean_wait", "replayed_abandon": "prob_abandon"}
        checked = self.agreement.hourly.filter([*names, "differs"]).rename(columns=names)
        table = self.hourly.assign(**checked)
        if self.agreement.servers:
            table["load"] = table["offered_load"] / self.agreement.servers
        return table.assign(overloaded=table["load"] >= 1)

    @property
    def _by_servers(self) -> pd.DataFrame:
        """The rows of `comparison` that have the discipline asked for."""
        disciplines = self.comparison["discipline"]
        return self.comparison[disciplines == disciplines[0]]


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
    """Return a log's description, its replay checked against its waits, and the servers needed.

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
        How many times to draw what the log does not record. By default, fewer for a longer log.
    seed : int
        The seed of those draws.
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
    given = locals() | reading  # to repeat the call in an error message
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
    if resamples is not None:
        resamples = checks.whole("resamples", resamples, least=2)
    if compare is not None:
        if not isinstance(compare, Iterable):
            raise checks.refuse("compare", "numbers of servers, such as range(2, 7)", compare)
        compare = sorted({checks.whole("each of compare", count) for count in compare})
    del given["log"], given["reading"]
    with offering_call("qlib.analyze", log, given | {"seed": seed or None, "compare": compare}):
        if not isinstance(log, Log):
            log = read_log(log, **reading)
        elif reading:
            raise QlibError(f"the log is already read; give {', '.join(reading)} to read_log")
        arguments.require_usable(log)
        target = arguments.read_target(log, target_wait, service_level, within, max_abandon)
        request = arguments.read_roster(log, target, roster, shifts, shrinkage)
        if servers is not None and log.agents is not None:
            raise QlibError(f"give {option('servers')} or {option('agent')}, not both")
        staff, classes = number or find_schedule(log, schedule), arguments.read_classes(log, urgent)
        discipline = discipline or ("fifo" if classes is None else "priority")
        if DISCIPLINES[discipline].by_class and classes is None:
            raise QlibError(f"{discipline!r} needs classes; add {option('priority')}")
        replayer = Replayer(log, target, discipline, classes, resamples, seed)
        if not any_load:
            arguments.require_plausible_load(replayer, number)
        arguments.require_answerable(replayer)
    return Analysis(replayer, staff, compare, request)


def _by_group(
    replayer: Replayer, staff: Staff | None, by: str, heading: str, **more: Any
) -> pd.DataFrame:
    """Return each group's label, arrivals, `more` columns, and replayed and recorded means."""
    log, groups = replayer.log, replayer.groups[by]
    sums = replayer(staff).sums[by] if staff else {}
    arrivals = groups.customers.round().astype(int)
    table = pd.DataFrame(
        {heading: groups.labels, "arrivals": arrivals, **more, "mean_wait": math.nan}
    )
    for name in MEASURES:
        if name in sums:
            table[name] = ratio(sums[name].mean(axis=0), groups.customers)
    if log.recorded_waits is not None:
        table["recorded_wait"] = groups.means(log.recorded_waits, log.counts)
    if replayer.facts.abandoned:
        table["recorded_abandon"] = groups.means(log.abandoned)
    return table


def _by_period(replayer: Replayer, staff: Staff | None) -> pd.DataFrame:
    """Return the table of periods, with each one's load and the servers that its arrivals found."""
    periods = replayer.groups["period"]
    work = periods.sums(row_work(replayer.log))
    offered = work / replayer.period_times
    servers: Any = (
        periods.means(staff.at_arrivals) if isinstance(staff, LogSchedule) else staff or math.nan
    )
    return _by_group(
        replayer,
        staff,
        "period",
        "period",
        mean_service=ratio(work, periods.customers),
        offered_load=offered,
        load=ratio(offered, servers),
        servers=servers,
    ).assign(closed=replayer.closed_periods)


def _by_class(replayer: Replayer, staff: Staff | None) -> pd.DataFrame | None:
    """Return the table of classes, if there are any, with the mean waits of those served too."""
    if not (classes := replayer.groups.get("class")):
        return None
    log, table = replayer.log, _by_group(replayer, staff, "class", "class")
    if staff and replayer.patience:
        waits = replayer(staff).sums["class"]["served_wait"].mean(axis=0)
        table["served_wait"] = ratio(waits, classes.customers * (1 - table["prob_abandon"]))
    if log.recorded_waits is not None:
        table["recorded_served_wait"] = classes.means(log.recorded_waits, ~log.abandoned)
    return table.rename(columns={"arrivals": "customers"})


def _comparison(replayer: Replayer, counts: Iterable[int], staff: Staff | None) -> pd.DataFrame:
    """Return a replay for each number of servers, and for a constant `staff` in other orders."""
    others = []
    if isinstance(staff, int):
        counts = {*counts, staff}
        orders = [] if replayer.is_report else BASIC_DISCIPLINES
        others = [replayer(staff, order) for order in orders if order != replayer.discipline]
    results = [*map(replayer, sorted(counts)), *others]
    table = pd.DataFrame(vars(result.replay) for result in results).drop(columns="staff")
    return table.filter(regex="^(?!service_level)") if replayer.target.within is None else table


def _counts_to_compare(
    given: int | None, needed: int | None, offered_load: float, peak_load: float
) -> set[int]:
    """Return numbers of servers near those given and needed, or else from just stable to ample."""
    least = int(offered_load) + 1
    if not (given or needed):
        ample = max(least + 3, peak_load + 2 * math.sqrt(peak_load))
        return {round(count) for count in np.linspace(least, ample, 6)}
    counts = set(range(given - 1, given + 4)) if given else set()
    if needed:
        counts.update([needed - 1, needed] if given else range(needed - 2, needed + 3))
    elif given and least > given:
        counts.add(least)
    return counts - {0, -1}
