"""A user's target, and the roster asked for, read in the unit of the log."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from qlib.model import checks
from qlib.model.errors import QlibError
from qlib.planning.targets import Target
from qlib_tools.logs.closing import DAY
from qlib_tools.reading import Log
from qlib_tools.reading.messages import option
from qlib_tools.reading.quantities import read_time

_SHORTEST_PERIOD = 300  # seconds


class RosterRequest(NamedTuple):
    period: float
    shifts: list[float]
    shrinkage: float


def read_target(
    wait: Any, service_level: Any, within: Any, max_abandon: Any, unit: str | None
) -> Target:
    if service_level is not None and within is None:
        raise QlibError(f"a service level needs its time limit; add {option('within')}")
    level, lost = _share(service_level), _share(max_abandon)
    if level is not None and not 0 < level <= 1:
        raise checks.refuse(option("service_level"), "a share such as 0.8 or 80%", service_level)
    if lost is not None and not 0 <= lost < 1:
        raise checks.refuse(option("max_abandon"), "a share such as 0.05 or 5%", max_abandon)
    return Target(
        wait=read_time("target_wait", wait, unit),
        service_level=level,
        within=read_time("within", within, unit),
        max_abandon=lost,
    )


def read_roster(
    roster: Any, shifts: Any, shrinkage: Any, target: Target, log: Log
) -> RosterRequest | None:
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
    return RosterRequest(period, [] if shifts is None else _shifts(shifts, period), lost)


def _shifts(shifts: Any, period: float) -> list[float]:
    given = shifts.split(",") if isinstance(shifts, str) else shifts
    each = given if isinstance(given, Iterable) else [given]
    lengths = [read_time("shifts", length, "s") or 0 for length in each]
    if not lengths or any(length % period or not 0 < length <= DAY for length in lengths):
        wanted = f"lengths such as 8h,4h: whole periods of {period / 60:g}min, and at most 24h"
        raise checks.refuse(option("shifts"), wanted, shifts)
    return lengths


def _share(value: Any) -> float | None:
    """A number or a percentage; NaN if it is neither."""
    if value is None:
        return None
    try:
        return float(value.rstrip("%")) / 100 if str(value).endswith("%") else float(value)
    except (TypeError, ValueError):
        return math.nan
