"""Checks of the arguments of `analyze`: the log, the target, the roster and the class order."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from qlib.model import checks
from qlib.model.errors import QlibError
from qlib.planning.targets import Target
from qlib_tools.logs.opening_hours import DAY
from qlib_tools.logs.rendering import sentence
from qlib_tools.logs.replayer import Replayer
from qlib_tools.reading import Log
from qlib_tools.reading.messages import counted, listed, option, quoted
from qlib_tools.reading.quantities import read_time
from qlib_tools.reading.questions import Question

_SHORTEST_PERIOD = 300  # seconds
_HIGHEST_LOAD, _LOWEST_LOAD = 20, 0.01
_MOST_CLASSES = 100
_BY_URGENCY = ["emergency", "critical", "urgent", "vip", "high", "yes", "true", "medium", "normal"]
_BY_URGENCY += ["standard", "regular", "routine", "low", "no", "false"]


class RosterRequest(NamedTuple):
    """The length of a roster's periods and of its shifts, and the share of a shift that is lost."""

    period: float
    shifts: list[float]
    shrinkage: float


def require_usable(log: Log) -> None:
    """Raise QlibError unless the log gives an arrival rate and a mean service time above 0."""
    if log.counts is None and log.arrivals[-1] == 0:
        raise QlibError(
            f"{log.source}: a log needs arrivals at two different times, got "
            f"{counted(log.customers, 'customer')} at one; check {option('arrival')}"
        )
    if not log.customers:
        raise QlibError(f"{log.source}: every count is 0; check {option('count')}")
    if not log.known_services.size:
        raise QlibError(f"{log.source}: nobody was served; check {option('served')}")
    if not log.mean_service:
        raise QlibError(f"{log.source}: every service time is 0; check {option('service')}")


def require_plausible_load(replayer: Replayer, servers: int | None) -> None:
    """Raise a Question if the load is so high or low that a column or unit is probably wrong."""
    log, facts = replayer.log, replayer.facts
    if facts.offered_load < _LOWEST_LOAD:
        servers = 1
    load = facts.offered_load / (servers or 1)
    # Without servers, a high offered load may just be a large place, if the log is long enough.
    too_high = load > _HIGHEST_LOAD and (servers or facts.open_time < 10 * facts.mean_service)
    if too_high or facts.offered_load < _LOWEST_LOAD:
        raise Question(sentence(log, "implausible", facts, load, servers, too_high), any_load=True)


def require_answerable(replayer: Replayer) -> None:
    """Raise QlibError unless this log can answer the target under the discipline."""
    log, target = replayer.log, replayer.target
    if replayer.is_report:
        reason = "a report with a row for each interval is answered by Erlang C, where"
        if replayer.discipline != "fifo":
            raise QlibError(f"{reason} service is in order of arrival; drop {option('discipline')}")
        if target.max_abandon is not None:
            raise QlibError(f"{reason} nobody gives up; drop {option('max_abandon')}")
        if target.wait == 0 or target.service_level == 1:
            raise QlibError(f"{reason} some always wait; ask for a wait above 0 or under 100%")
    elif target.max_abandon is not None and not replayer.patience:
        lack = "it lacks the waits of the served" if log.abandoned.any() else "nobody in it gave up"
        raise QlibError(
            f"{log.source} cannot show how patient customers are, since {lack}; name the columns "
            f"with --outcome, --served and --wait, or drop {option('max_abandon')}"
        )


def read_target(log: Log, wait: Any, service_level: Any, within: Any, max_abandon: Any) -> Target:
    """Return the target, with its times in the unit of the log."""
    if service_level is not None and within is None:
        raise QlibError(f"a service level needs its time limit; add {option('within')}")
    level, lost = _share(service_level), _share(max_abandon)
    if level is not None and not 0 < level <= 1:
        raise checks.refuse(option("service_level"), "a share such as 0.8 or 80%", service_level)
    if lost is not None and not 0 <= lost < 1:
        raise checks.refuse(option("max_abandon"), "a share such as 0.05 or 5%", max_abandon)
    wait, within = read_time("target_wait", wait, log.unit), read_time("within", within, log.unit)
    return Target(wait, level, within, max_abandon=lost)


def read_roster(
    log: Log, target: Target, roster: Any, shifts: Any, shrinkage: Any
) -> RosterRequest | None:
    """Return the roster that is asked for, in seconds, or None if none is."""
    if shrinkage is not None and shifts is None:
        raise QlibError(f"shrinkage is a share of each shift; add {option('shifts', '8h')}")
    if roster is None:
        if shifts is not None:
            raise QlibError(f"shifts cover a roster; add {option('roster', '1h')}")
        return None
    if not target.bounds:
        raise QlibError(
            f"{option('roster')} needs a target; add --service-level 80% --within 20s, "
            f"{option('target_wait')} or {option('max_abandon')}"
        )
    if log.unit is None:
        raise QlibError(
            f"{option('roster')} needs times of day, but the log's numbers have no unit; "
            f"give {option('unit')}"
        )
    period = read_time("roster", roster, log.unit) or 0
    if period < _SHORTEST_PERIOD or period % 60 or DAY % period:
        wanted = "a period that divides the day, of 5 or more whole minutes, such as 30min or 1h"
        raise checks.refuse(option("roster"), wanted, roster)
    if log.interval and period % log.interval:
        wanted = f"a multiple of the report's interval, {log.interval / 60:g}min"
        raise checks.refuse(option("roster"), wanted, roster)
    lost = _share(shrinkage) or 0.0
    if not 0 <= lost < 1:
        raise checks.refuse(option("shrinkage"), "a share below 1, such as 0.3 or 30%", shrinkage)
    if shifts is None:
        return RosterRequest(period, [], lost)
    lengths = [read_time("shifts", length, "s") or 0 for length in _items(shifts)]
    if not lengths or any(length % period or not 0 < length <= DAY for length in lengths):
        wanted = f"lengths such as 8h,4h: whole periods of {period / 60:g}min, and at most 24h"
        raise checks.refuse(option("shifts"), wanted, shifts)
    return RosterRequest(period, lengths, lost)


def read_classes(log: Log, urgent: Any) -> pd.Categorical | None:
    """Return each customer's class, with the categories in order from the most urgent.

    `urgent` is "low", "high", or the names of classes in order. Naming one end is enough.
    """
    if log.priorities is None:
        if urgent is not None:
            raise QlibError(f"{option('urgent')} needs classes; add {option('priority')}")
        return None
    if log.counts is not None:
        raise QlibError(f"a report has no customers to put in order; drop {option('priority')}")
    classes = log.priorities.remove_unused_categories()
    labels = sorted(classes.categories, key=_default_order)
    if len(labels) > _MOST_CLASSES:
        raise QlibError(
            f"column {quoted(log.columns['priority'])} has {len(labels):,} different values; give "
            f"{option('priority')} one with at most {_MOST_CLASSES} classes"
        )
    names = [] if urgent is None else [str(name).strip() for name in _items(urgent)]
    known = {label.casefold(): label for label in labels}
    if names in (["low"], ["high"]) and names[0] not in known:
        return classes.reorder_categories(labels if names == ["low"] else labels[::-1])
    first = [name if name in labels else known.get(name.casefold(), name) for name in names]
    if not set(first) <= set(labels) or len(set(first)) < len(first):
        raise QlibError(
            f'{option("urgent")} must be "low", "high", or classes from the most urgent, each '
            f"once; got {listed(names)}, and the classes are {listed(labels)}"
        )
    rest = labels[::-1] if first == labels[-1:] else labels
    return classes.reorder_categories(first + [label for label in rest if label not in first])


def _default_order(label: str) -> tuple[float, list[Any]]:
    """Return a sort key: numbers from the lowest, words by urgency, other text as P1, P2, P10."""
    text = label.casefold()
    if re.fullmatch(r"[-+]?\d+(\.\d+)?", text):
        return -1, [float(text)]
    parts = [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]
    return _BY_URGENCY.index(text) if text in _BY_URGENCY else len(_BY_URGENCY), parts


def _items(value: Any) -> Iterable[Any]:
    """Return the items of a comma-separated text or of a sequence, or a lone value in a list."""
    if isinstance(value, str):
        return value.split(",")
    return value if isinstance(value, Iterable) else [value]


def _share(value: Any) -> float | None:
    """Return a number or a percentage as a float, or NaN if it is neither."""
    if value is None:
        return None
    try:
        return float(value.rstrip("%")) / 100 if str(value).endswith("%") else float(value)
    except (TypeError, ValueError):
        return math.nan
