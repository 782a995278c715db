"""Validation of a replay against the waits that the log records."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib_tools.logs.grouping import ratio
from qlib_tools.logs.rendering import Finding, sentence
from qlib_tools.logs.replayer import Replayer
from qlib_tools.logs.server_schedule import Staff

_TOLERANCE = 0.2  # of the recorded value, but at least
_LEAST_WAIT = 0.02  # this share of a mean service time for waits,
_LEAST_SHARE = 0.01  # and this much for the share who give up
_FEWEST, _SMALLEST = 10, 0.01  # a group with fewer waits, and a smaller share, is not judged
_DEVIATIONS = 3  # standard deviations between runs, within which a difference may be chance


@dataclass(frozen=True, eq=False)
class Agreement(Finding):
    """The replay compared with the log's own waits, over the customers whose wait is recorded.

    Attributes
    ----------
    agrees : bool or None
        True if the two are within the margin overall, in each period and on each day. None if the
        log records no waits, or if the replay's random draws could explain the difference.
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
    servers: int | None = None
    recorded_wait: float = math.nan
    replayed_wait: float = math.nan
    margin: float = math.nan
    hourly: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    staff: str = ""


def check_replay(replayer: Replayer, given: Staff | None) -> Agreement:
    """Compare the record with a replay, with the servers `given` or else those that fit it best."""
    log, recorded = replayer.log, replayer.facts.recorded_mean_wait
    if (waits := log.recorded_waits) is None or math.isnan(recorded) or replayer.is_report:
        text = sentence(log, "unchecked", recorded, given)
        return Agreement(None, recorded_wait=recorded, text=text)
    staff = given or _closest_servers(replayer, np.nansum(waits))
    hours, days = (_compare(replayer, staff, waits, by) for by in ("period", "day"))
    both = pd.concat([hours, days])
    whole, hours, days = hours.iloc[-1], hours[:-1], days[:-1]
    least, replay = _LEAST_WAIT * log.mean_service, replayer(staff).replay
    found = Agreement(
        agrees=False if both["significant"].any() else None if both["differs"].any() else True,
        servers=replay.servers,
        recorded_wait=recorded,
        replayed_wait=float(whole["replayed_wait"]),
        margin=max(_TOLERANCE * recorded, least),
        hourly=hours.drop(columns="significant"),
        staff=replay.staff,
    )
    off = hours[hours["differs"]].fillna(0)
    shortfall = (off["recorded_wait"] - off["replayed_wait"]) * off["customers"]
    starts = (log.arrivals + waits)[~log.abandoned & ~np.isnan(waits)]
    overtaking = np.maximum.accumulate(starts) - starts > least  # served out of turn
    hidden_priorities = replayer.classes is None and overtaking.sum() > 0.01 * starts.size
    text = sentence(
        log,
        "agreement",
        found,
        given,
        whole,
        days,
        period=replayer.groups["period"].name,
        tolerance=_TOLERANCE,
        least=least,
        worst=None if off.empty else off.loc[shortfall.abs().idxmax()],
        record_longer=off.empty or shortfall.max() > 0,
        overtaking=overtaking.mean() if hidden_priorities else None,
    )
    return replace(found, text=text)


def _closest_servers(replayer: Replayer, total_wait: float) -> int:
    """Return the number of servers whose replay comes nearest to the recorded total wait."""

    def excess(servers: int) -> float:
        return replayer(servers).sums["period"]["known_wait"].sum(axis=1).mean() - total_wait

    enough = replayer.fewest_servers(lambda servers: excess(servers) <= 0)
    return min({enough, max(enough - 1, 1)}, key=lambda servers: abs(excess(servers)))


def _compare(replayer: Replayer, staff: Staff, waits: Floats, by: str) -> pd.DataFrame:
    """Return recorded and replayed means for each group, and in a last row for the whole log.

    A row `differs` if either measure is outside the tolerance. The difference is `significant` if
    the variation between runs cannot explain it.
    """

    def with_total(values: NDArray) -> Floats:
        return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)

    log, groups, sums = replayer.log, replayer.groups[by], replayer(staff).sums[by]
    measures: list[Any] = [("wait", waits, "known_wait", _LEAST_WAIT * log.mean_service)]
    if replayer.patience:
        measures.append(("abandon", log.abandoned, "prob_abandon", _LEAST_SHARE))
    table: dict[str, Any] = {"period": [*groups.labels, "all"]}
    differs = significant = False
    for name, values, measure, least in measures:
        counts = with_total(groups.sums(~np.isnan(values)))
        table.setdefault("customers", counts.astype(int))
        recorded = ratio(with_total(groups.sums(np.nan_to_num(values))), counts)
        runs = ratio(with_total(sums[measure]), counts)
        table |= {f"recorded_{name}": recorded, f"replayed_{name}": runs.mean(axis=0)}
        excess = np.abs(runs.mean(axis=0) - recorded) - np.maximum(_TOLERANCE * recorded, least)
        excess[counts < min(_FEWEST, _SMALLEST * counts[-1])] = 0
        differs |= excess > 0
        significant |= excess > _DEVIATIONS * runs.std(axis=0)
    return pd.DataFrame(table).assign(differs=differs, significant=significant)
