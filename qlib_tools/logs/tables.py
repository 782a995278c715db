"""The tables of an analysis: by period, by day and by number of servers."""

import math
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np
import pandas as pd

from qlib.model.checks import Floats
from qlib_tools.logs.duty import Duty, Staff
from qlib_tools.logs.periods import Groups, Periods, ratio
from qlib_tools.logs.replays import Played, Replay
from qlib_tools.reading import Log


def by_period(
    log: Log, periods: Periods, staff: Staff | None, played: Played | None
) -> pd.DataFrame:
    """Each period's load, replayed measures and recorded ones. Hang-ups bring a mean service."""
    counts = periods.counts()
    work = counts * log.mean_service
    if log.paired:
        work = periods.sums(np.where(log.abandoned, log.mean_service, log.services))
    servers = on_duty(periods, staff)
    return pd.DataFrame(
        {
            "period": periods.labels,
            "arrivals": counts,
            "mean_service": ratio(work, counts),
            "offered_load": work / periods.time,
            "load": ratio(work / periods.time, servers),
            "servers": servers,
            **_measures(log, periods, played.by_period if played else {}),
            "closed": periods.closed,
        }
    )


def on_duty(groups: Groups, staff: Staff | None) -> Floats:
    """The mean number of servers that each group's arrivals found."""
    if isinstance(staff, Duty):
        return groups.means(staff.at_arrivals)
    return np.full(len(groups.labels), staff or math.nan)


def by_class(log: Log, classes: Groups, played: Played | None) -> pd.DataFrame:
    counts, sums = classes.counts(), played.by_class if played else {}
    columns = _measures(log, classes, sums)
    if "prob_abandon" in sums:
        served = counts - sums["prob_abandon"].mean(axis=0)
        columns["served_wait"] = ratio(sums["served_wait"].mean(axis=0), served)
    if log.recorded_waits is not None:
        waits = np.where(log.abandoned, np.nan, log.recorded_waits)
        columns["recorded_served_wait"] = classes.means(waits)
    return pd.DataFrame({"class": classes.labels, "customers": counts, **columns})


def by_day(log: Log, days: Groups, played: Played | None) -> pd.DataFrame:
    measures = _measures(log, days, played.by_day if played else {})
    return pd.DataFrame({days.name: days.labels, "arrivals": days.counts(), **measures})


def _measures(log: Log, groups: Groups, sums: dict[str, Floats]) -> dict[str, Floats]:
    counts = groups.counts()
    columns = {"mean_wait": np.full(counts.size, math.nan)}
    for name in ("mean_wait", "service_level", "prob_abandon"):
        if name in sums:
            columns[name] = ratio(sums[name].mean(axis=0), counts)
    if log.recorded_waits is not None:
        columns["recorded_wait"] = groups.means(log.recorded_waits)
    if log.abandoned.any():
        columns["recorded_abandon"] = groups.means(log.abandoned)
    return columns


def by_servers(replays: Iterable[Replay], within: float | None) -> pd.DataFrame:
    table = pd.DataFrame(map(asdict, replays)).drop(columns="staff")
    return table.drop(columns=table.filter(like="service_level").columns if within is None else [])


def counts_to_compare(
    servers: int | None, needed: int | None, offered_load: float, peak_load: float
) -> set[int]:
    """Numbers near the one asked for and the one needed, or else from scarce to ample."""
    least = int(offered_load) + 1
    if servers is None and needed is None:
        ample = max(least + 3, peak_load + 2 * math.sqrt(peak_load))
        return set(np.linspace(least, ample, 6).round().astype(int).tolist())
    counts = {servers + step for step in range(-1, 4)} if servers else set()
    if needed:
        counts |= {needed - 1, needed} if servers else set(range(max(needed - 2, 0), needed + 3))
    elif servers and least > servers:
        counts.add(least)
    return counts - {0}
