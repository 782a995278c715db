"""The fewest servers that meet a target, and how reliable that number is on other days.

Other days are the log's own if it has five or more. Otherwise they are bootstrap copies of it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from qlib.model.checks import Floats
from qlib.planning.search import fewest_servers
from qlib.planning.targets import Target
from qlib_tools.logs.grouping import ENOUGH_DAYS, full_days
from qlib_tools.logs.opening_hours import Indices
from qlib_tools.logs.rendering import Finding, sentence
from qlib_tools.logs.replayer import MEASURES, Customers, Measures, Replay, Replayer

_SAFE_SHARE = 0.9  # of days on which `safe_servers` meet the target


@dataclass(frozen=True, eq=False)
class Reliability(Finding):
    """How the recommended servers perform from day to day.

    Attributes
    ----------
    method : str
        What counts as a day: the log's own "days", bootstrap copies of it ("resampling"), or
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


@dataclass(frozen=True)
class Recommendation(Finding):
    """The fewest servers that would have met the target for the log's own customers.

    Attributes
    ----------
    servers : int
    certain : bool
        False if the sampling error of the replays leaves one server more or fewer possible. It is
        about this log alone: `reliability` is about other days.
    text : str
        The answer, followed by the text of `reliability`.
    target : Target
    replay : Replay
        With these servers.
    reliability : Reliability or None
        How the same servers would perform on other days. None for an interval report.
    """

    servers: int
    certain: bool
    target: Target
    replay: Replay
    reliability: Reliability | None


def recommend(replayer: Replayer) -> Recommendation:
    """Return the fewest servers that meet the target: for a report, in every interval.

    The search assumes that another server never does harm. That is always so for FIFO without
    hang-ups, and nearly always otherwise.
    """
    log, target, meets = replayer.log, replayer.target, replayer.meets_target
    if replayer.is_report:
        loads = replayer.interval_loads
        servers = fewest_servers(
            lambda n: bool(meets(replayer.each_interval(n)).all()), math.ceil(loads.max())
        )
        best = replayer(servers).replay
        text = sentence(log, "erlang_c_advice", target, best, loads.min() < 0.8 * loads.max())
        return Recommendation(servers, True, target, best, None, text=text)

    servers = replayer.fewest_servers(lambda n: meets(vars(replayer(n).replay)))
    best, fewer = replayer(servers).replay, None
    certain = target.verdict(replayer(servers).intervals) is True
    if servers > 1:
        fewer, intervals, _ = replayer(servers - 1)
        certain &= target.verdict(intervals) is False
    reliability = _reliability(replayer, servers)
    text = sentence(log, "advice", target, best, fewer, certain, replayer.patience, reliability)
    return Recommendation(servers, certain, target, best, reliability, text=text)


def _reliability(replayer: Replayer, servers: int) -> Reliability:
    """Return how these servers perform on other days, and on other logs as long as this one."""
    rng, meets = np.random.default_rng([replayer.seed, 2]), replayer.meets_target
    days = replayer.groups["day"]
    full = full_days(days.customers)
    if full.sum() >= ENOUGH_DAYS:
        method = "days" if days.name == "day" else "stretches"
        labels = np.array(days.labels)[full].tolist()
        each_day = _on_days(replayer, np.flatnonzero(full)[:, None], slice(None))
        # Other logs are made by drawing as many days with replacement, each log from one run.
        logs = _copies(full.size)
        picks = rng.integers(full.size, size=(logs, full.size))
        each_log = _on_days(
            replayer, picks, np.arange(logs)[:, None] % replayer(servers).replay.runs
        )
    else:
        method, logs = "resampling", _copies(replayer.log.customers)
        labels = [f"copy {n + 1}" for n in range(logs)]
        copies = bootstrap(replayer, logs, rng)
        each_day = each_log = cache(
            lambda n: {m: v.mean(axis=1)[None] for m, v in replayer.serve(copies, n, 3).items()}
        )

    enough = meets(each_log(servers))
    fewer = enough & (servers > 1 and meets(each_log(servers - 1)))

    def is_safe(count: int) -> bool:
        return bool(meets(each_day(count)).mean() >= _SAFE_SHARE)

    safe = fewest_servers(is_safe, servers, servers)
    runs = each_day(servers)
    means = {name: values.mean(axis=0) for name, values in runs.items()}
    low, high = np.quantile(runs["mean_wait"], [0.05, 0.95]).tolist()
    found = Reliability(
        method=method,
        days=pd.DataFrame({"day": labels, **means, "met": meets(means)}),
        prob_met=float(meets(runs).mean()),
        mean_wait=float(runs["mean_wait"].mean()),
        low=low,
        high=high,
        safe_servers=safe,
        prob_fewer=float(fewer.mean()),
        prob_same=float((enough & ~fewer).mean()),
        prob_more=float((~enough).mean()),
    )
    return replace(found, text=sentence(replayer.log, "reliability", found, servers, full.sum()))


def _copies(size: int) -> int:
    """Return how many bootstrap samples of this size to draw: 10 to 1,000."""
    return min(max(1_000_000 // size, 10), 1000)


def _on_days(replayer: Replayer, days: Indices, runs: Indices | slice) -> Callable[[int], Measures]:
    """Return a function from servers to the means over each row of `days`, in the `runs` given."""
    customers = replayer.groups["day"].customers[days].sum(axis=1)
    return lambda servers: {
        name: sums[runs, days].sum(axis=-1) / customers
        for name, sums in replayer(servers).sums["day"].items()
        if name in MEASURES
    }


def bootstrap(replayer: Replayer, copies: int, rng: np.random.Generator) -> Customers:
    """Return copies of the log by a local bootstrap: each gap and service comes from those nearby.

    That keeps a rush, a slow hour and the shape of the gaps, Poisson or not. Closures stay as they
    are. The copies share the chance features of their log, so they vary less than real days do.
    """
    log, patience = replayer.log, replayer.patience
    gaps = np.tile(np.diff(log.arrivals), (copies, 1))
    if (is_open := replayer.open_time.uninterrupted).any():
        gaps[:, is_open] = _draw_nearby(gaps[0, is_open], copies, rng)
    arrivals = np.pad(gaps.cumsum(axis=1), ((0, 0), (1, 0)))
    services = rng.choice(log.known_services, arrivals.shape)
    if log.paired:
        services[:, ~log.abandoned] = _draw_nearby(log.known_services, copies, rng)
    patiences = patience._time_at(rng.standard_exponential(arrivals.shape)) if patience else None
    return Customers(arrivals, services, patiences, replayer.priorities)


def _draw_nearby(values: Floats, copies: int, rng: np.random.Generator) -> Floats:
    """Return copies of a series, with each value drawn from a window around its place.

    Leave-one-out cross-validation chooses the window, which is the whole series if that is
    stationary. The score is the exponential likelihood, which favours the true mean under any
    distribution.
    """
    places, totals = np.arange(values.size), np.append(0, values.cumsum())

    def windows(reach: int) -> tuple[Indices, Indices]:
        return np.maximum(places - reach, 0), np.minimum(places + reach + 1, values.size)

    def loss(reach: int) -> float:
        first, end = windows(reach)
        means = (totals[end] - totals[first] - values) / (end - first - 1)
        means = np.maximum(means, 1e-3 * values.mean())
        return (values / means + np.log(means)).sum()

    reach = values.size
    if values.size > 16 and values.any():
        reach = min(np.geomspace(values.size, 8, 16).round().astype(int), key=loss)
    return values[rng.integers(*windows(reach), (copies, values.size))]
