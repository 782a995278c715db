"""How sure a recommendation is: how its servers fare from day to day."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib.planning.search import fewest_servers
from qlib.planning.targets import Target
from qlib_tools.logs.closing import OpenTime
from qlib_tools.logs.replays import Replayer, serve
from qlib_tools.logs.resampling import resample
from qlib_tools.logs.wording import percent
from qlib_tools.reading.messages import counted, timed

ENOUGH_DAYS = 5  # fewer say too little of how days differ, so the log is resampled
MOST_RESAMPLED = 200_000  # customers; a longer log is cut into stretches, which stand for days
_SAFE_SHARE = 0.9  # of days on which `safe_servers` meet the target
_MOST_COPIES, _FEWEST_COPIES, _COPIED_CUSTOMERS = 1000, 10, 1_000_000

Measures = dict[str, Floats]  # each measure's value on each day


@dataclass(frozen=True, eq=False)
class Reliability:
    """How the recommended servers fare on days other than the log as a whole.

    Attributes
    ----------
    method : str
        What stands for a day: the log's own "days", copies of it made by "resampling", or
        "stretches" of a very long log.
    days : DataFrame
        A row for each: `day`, its `mean_wait`, `service_level` and `prob_abandon` where they
        apply, and whether the target is `met`.
    prob_met : float
        The share of them on which the target is met.
    mean_wait, low, high : float
        The mean of their mean waits, and the range that holds 90% of them.
    safe_servers : int
        The fewest servers, no fewer than recommended, that meet the target on 90% of them.
    prob_fewer, prob_same, prob_more : float
        The chance that another log of the same length would recommend fewer, as many or more.
    text : str
    """

    method: str
    days: pd.DataFrame = field(repr=False)
    prob_met: float
    mean_wait: float
    low: float
    high: float
    safe_servers: int
    prob_fewer: float
    prob_same: float
    prob_more: float
    text: str

    def __str__(self) -> str:
        return self.text


def full_days(counts: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Leave out days with only a few strays, such as the minutes after a log's last midnight."""
    return counts >= 0.1 * np.average(counts, weights=counts)


def judge_reliability(
    play: Replayer, open_time: OpenTime, target: Target, servers: int, discipline: str
) -> Reliability:
    rng = np.random.default_rng([play.seed, 2])
    full = full_days(play.days.counts())
    if full.sum() >= ENOUGH_DAYS:
        method = "days" if play.days.name == "day" else "stretches"
        labels = np.array(play.days.labels)[full].tolist()
        each_day, each_log = _from_days(play, discipline, full, rng)
    else:
        method = "resampling"
        copies = int(np.clip(_COPIED_CUSTOMERS // play.log.customers, _FEWEST_COPIES, _MOST_COPIES))
        labels = [f"copy {n + 1}" for n in range(copies)]
        each_day = each_log = _from_copies(play, open_time, discipline, copies, rng)

    def met(values: Measures) -> NDArray[np.bool_]:
        return np.all([target.allows(name, values[name]) for name in target.bounds], axis=0)  # type: ignore[arg-type]

    def share_met(count: int) -> float:
        return float(met(each_day(count)).mean())

    enough = met(each_log(servers))
    fewer = enough & met(each_log(servers - 1)) if servers > 1 else np.zeros_like(enough)
    safe = fewest_servers(lambda n: share_met(n) >= _SAFE_SHARE, servers, least=servers)
    values = each_day(servers)
    low, high = np.quantile(values["mean_wait"], [0.05, 0.95]).tolist()
    # Where the log leaves something to chance, a day has a row for each run. Show their mean.
    shown = {name: rows.mean(axis=0) for name, rows in values.items()}
    days = pd.DataFrame({"day": labels, **shown, "met": met(shown)})
    mean_wait, same = float(values["mean_wait"].mean()), float((enough & ~fewer).mean())

    unit, staff = play.log.unit, counted(servers, "server")
    spread = (
        f"averages {timed(mean_wait, unit)} (90% from {timed(low, unit)} to {timed(high, unit)})"
    )
    if not values["mean_wait"].any():
        spread = "is 0"
    if play.patience is not None:
        spread += f", with {values['prob_abandon'].mean():.1%} giving up"
    if method == "resampling":
        several = full.sum() > 1 or not unit
        kind = "logs" if several else "days"
        text = (
            f"Of {len(days):,} resampled {kind} like this one, {percent(1 - same)} would recommend "
            f"another number. With {staff}, {percent(share_met(servers))} meet the target, and "
            f"their mean wait {spread}."
        )
    else:
        kind = method
        text = (
            f"With {staff} the target is met on {days['met'].sum():,} of the log's {len(days):,} "
            f"{kind}. Their mean wait {spread}. Another {len(days):,} such {kind} would "
            f"recommend the same number with a chance of {percent(same)}."
        )
    if safe > servers:
        text += f" To meet it on 9 {kind} in 10, use {safe:,}."
    if method == "resampling":
        text += " That is luck alone: real days also differ in how busy they are."
    return Reliability(
        method=method,
        days=days,
        prob_met=share_met(servers),
        mean_wait=mean_wait,
        low=low,
        high=high,
        safe_servers=safe,
        prob_fewer=float(fewer.mean()),
        prob_same=same,
        prob_more=float((~enough).mean()),
        text=text,
    )


def _from_days(
    play: Replayer, discipline: str, full: NDArray[np.bool_], rng: np.random.Generator
) -> tuple[Callable[[int], Measures], Callable[[int], Measures]]:
    """The measures of each day, and of logs made by drawing as many days with replacement."""
    counts = play.days.counts()
    logs = int(np.clip(_COPIED_CUSTOMERS // counts.size, _FEWEST_COPIES, _MOST_COPIES))
    picks = rng.integers(counts.size, size=(logs, counts.size))

    def sums(servers: int) -> Measures:
        by_day = play(servers, discipline).by_day
        return {name: rows for name, rows in by_day.items() if name != "known_wait"}

    def each_day(servers: int) -> Measures:
        return {name: (rows / counts)[:, full] for name, rows in sums(servers).items()}

    def each_log(servers: int) -> Measures:
        runs = np.arange(logs)[:, None] % play(servers, discipline).replay.runs
        customers = counts[picks].sum(axis=1)
        return {
            name: rows[runs, picks].sum(axis=1) / customers for name, rows in sums(servers).items()
        }

    return each_day, each_log


def _from_copies(
    play: Replayer, open_time: OpenTime, discipline: str, copies: int, rng: np.random.Generator
) -> Callable[[int], Measures]:
    """The measures of each resampled copy of the log."""
    customers = resample(play.log, open_time, play.patience, copies, rng)
    customers = customers._replace(ranks=play.ranks)

    @cache
    def each_copy(servers: int) -> Measures:
        parts = serve(customers, servers, discipline, play.within, [play.seed, 3])
        return {name: values.mean(axis=1)[None] for name, values in parts.items()}

    return each_copy
