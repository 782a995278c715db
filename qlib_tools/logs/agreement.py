"""Whether a replay gives the waits that the log records."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib.planning.search import fewest_servers
from qlib_tools.logs.duty import Duty, Staff
from qlib_tools.logs.periods import Groups, ratio
from qlib_tools.logs.replays import Replayer
from qlib_tools.logs.wording import listed, percent
from qlib_tools.reading import Log
from qlib_tools.reading.messages import option, timed

_MARGIN = 0.2  # of the recorded value
_LEAST_WAIT, _LEAST_SHARE = 0.02, 0.01  # margins at least: of a mean service, of the customers
_FEWEST, _SMALLEST = 10, 0.01  # a group with fewer waits, and a smaller share, is not judged
_LUCK = 3  # standard deviations between runs that the draws alone can account for


@dataclass(frozen=True, eq=False)
class Agreement:
    """The replay held against the log's own waits, over the customers whose wait is recorded.

    Attributes
    ----------
    agrees : bool or None
        True if the two are within the margin overall, in each period and on each day. None if the
        log records no waits, or if the luck of the replay's draws could explain the difference.
    text : str
    servers : int or None
        Those of the replay: the number given or, if none was, the one that fits the record best.
        None if their number changes.
    staff : str
        The same in words; empty if nothing was checked.
    recorded_wait, replayed_wait, margin : float
        The two mean waits, and how far apart they may be.
    hourly : DataFrame
        For each `period`: the `customers` compared, `recorded_wait`, `replayed_wait`, and whether
        it `differs`. With hang-ups, `recorded_abandon` and `replayed_abandon` too.
    """

    agrees: bool | None
    text: str
    servers: int | None = None
    recorded_wait: float = math.nan
    replayed_wait: float = math.nan
    margin: float = math.nan
    hourly: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    staff: str = ""

    def __str__(self) -> str:
        return self.text


def _apart(recorded: Floats, runs: Floats, least: float) -> tuple[NDArray, NDArray]:
    """Where the runs' mean is outside the margin, and where it is so beyond their luck."""
    excess = np.abs(runs.mean(axis=0) - recorded) - np.maximum(_MARGIN * recorded, least)
    return excess > 0, excess > _LUCK * runs.std(axis=0)


def _compare(log: Log, waits: Floats, groups: Groups, sums: dict[str, Floats]) -> pd.DataFrame:
    """A row for each group, and a last one for the whole log."""

    def with_total(values: NDArray) -> Floats:
        return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)

    def judged(counts: Floats) -> NDArray[np.bool_]:
        return counts >= min(_FEWEST, _SMALLEST * counts[-1])

    known = with_total(groups.sums(~np.isnan(waits)))
    recorded = ratio(with_total(groups.sums(np.nan_to_num(waits))), known)
    replayed = ratio(with_total(sums["known_wait"]), known)
    differs, surely = _apart(recorded, replayed, _LEAST_WAIT * log.mean_service) & judged(known)
    table = pd.DataFrame({"period": [*groups.labels, "all"], "customers": known.astype(int)})
    table["recorded_wait"], table["replayed_wait"] = recorded, replayed.mean(axis=0)
    if "prob_abandon" in sums:
        counts = with_total(groups.counts())
        recorded = ratio(with_total(groups.sums(log.abandoned)), counts)
        replayed = ratio(with_total(sums["prob_abandon"]), counts)
        table["recorded_abandon"], table["replayed_abandon"] = recorded, replayed.mean(axis=0)
        lost, surely_lost = _apart(recorded, replayed, _LEAST_SHARE) & judged(counts)
        differs, surely = differs | lost, surely | surely_lost
    return table.assign(differs=differs, surely=surely)


def _closest_servers(play: Replayer, waits: Floats, discipline: str) -> int:
    """The number of servers whose replay comes nearest to the recorded mean wait."""
    recorded = float(np.nansum(waits))

    def replayed(servers: int) -> float:
        return float(play(servers, discipline).by_period["known_wait"].sum(axis=1).mean())

    guess = math.ceil(play.facts.offered_load)
    above = fewest_servers(lambda n: replayed(n) <= recorded, guess, most=play.log.customers)
    return min({above, max(above - 1, 1)}, key=lambda n: abs(replayed(n) - recorded))


def check_replay(play: Replayer, servers: Staff | None, discipline: str) -> Agreement:
    log, waits, unit = play.log, play.log.recorded_waits, play.log.unit
    if waits is None or np.isnan(waits).all():
        text = "The replay is unchecked: the log records no waits to hold it against."
        return Agreement(None, text)
    staff = "" if servers else ", the number that fits the record best"
    servers = servers or _closest_servers(play, waits, discipline)
    played = play(servers, discipline)
    table = _compare(log, waits, play.periods, played.by_period)
    days = _compare(log, waits, play.days, played.by_day)[:-1]
    hours, whole = table[:-1], table.iloc[-1]
    least = _LEAST_WAIT * log.mean_service

    recorded, replayed = timed(whole["recorded_wait"], unit), timed(whole["replayed_wait"], unit)
    if "recorded_abandon" in table:
        recorded += f" with {whole['recorded_abandon']:.1%} giving up"
        replayed += f" with {whole['replayed_abandon']:.1%}"
    beside = "where waits are known, " if np.isnan(waits).any() else ""
    beside += (
        f"the recorded mean wait is {recorded}, and the replay's is {replayed} "
        f"({played.replay.staff}{staff})"
    )
    margin = f"{_MARGIN:.0%} (or {timed(least, unit)})"
    agrees: bool | None
    if not (table["differs"].any() or days["differs"].any()):
        agrees = True
        text = f"Trust the replay: {beside}. They agree to within {margin}, overall and in each "
        text += play.periods.name if unit else "period"
        text += f", though on only {whole['customers']} waits." if whole["customers"] < 50 else "."
    elif table["surely"].any() or days["surely"].any():
        agrees = False
        text = f"The replay does not match the record, so the model misses something: {beside}. "
        text += f"{_differences(table, days, margin, unit)} {_missing(play, servers, waits, hours)}"
    else:
        agrees = None
        text = f"The record cannot confirm the replay: {beside}. "
        text += f"{_differences(table, days, margin, unit)} The luck of the draws could explain it."
    return Agreement(
        agrees,
        text,
        played.replay.servers,
        float(whole["recorded_wait"]),
        float(whole["replayed_wait"]),
        max(_MARGIN * float(whole["recorded_wait"]), least),
        hours.drop(columns="surely"),
        played.replay.staff,
    )


def _differences(table: pd.DataFrame, days: pd.DataFrame, margin: str, unit: str | None) -> str:
    hours, places = table[:-1], ["overall"] if table["differs"].iloc[-1] else []
    if len(days) > 1 and days["differs"].any():
        places.append(f"on {days['differs'].sum():,} of {len(days):,} days")
    if not hours["differs"].any():
        return f"They differ by over {margin} {listed(places or ['overall'])}."
    places.append(f"in {hours['differs'].sum()} of {(hours['customers'] > 0).sum()} periods")
    off = hours[hours["differs"]].fillna(0)
    weight = (off["recorded_wait"] - off["replayed_wait"]).abs() * off["customers"]
    worst = off.loc[weight.idxmax()]
    return (
        f"They differ by over {margin} {listed(places)}, most from {worst['period']}: "
        f"{timed(worst['recorded_wait'], unit)} recorded, "
        f"{timed(worst['replayed_wait'], unit)} replayed."
    )


def _missing(play: Replayer, staff: Staff, waits: Floats, hours: pd.DataFrame) -> str:
    """What the direction of the differences, and the order of service, point to."""
    longer = (hours["recorded_wait"] - hours["replayed_wait"])[hours["differs"]]
    log, causes = play.log, []
    if not isinstance(staff, Duty):
        causes.append("staff that changes through the day: a schedule for --servers, or --agent")
    if (longer > 0).any() or longer.empty:
        causes.append(f"breaks, or wrap-up time after each service: {option('wrap_up')}")
    else:
        causes.append("more servers, or service times that include waiting")
    starts = (log.arrivals + waits)[~log.abandoned & ~np.isnan(waits)]
    ahead = np.maximum.accumulate(starts) - starts > _LEAST_WAIT * log.mean_service
    if play.classes is None and starts.size and ahead.mean() > 0.01:
        share = percent(float(ahead.mean()))
        causes.append(
            f"priorities, since {share} were served ahead of someone who came earlier: --priority"
        )
    return f"What may be missing: {'; '.join(causes)}."
