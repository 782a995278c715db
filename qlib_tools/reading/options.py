"""What the user said about a log, checked before any file is opened."""

import re
import zoneinfo
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from qlib.model import checks
from qlib.model.errors import QlibError
from qlib_tools.reading import headings
from qlib_tools.reading.messages import option
from qlib_tools.reading.timestamps import DATE_ORDERS

# The options that name a column.
ROLES = ("arrival", "gaps", "start", "departure", "service", "wait", "date", "outcome", "count")
# And those that name one which is never guessed, and takes no part in finding the others.
CARRIED = ("servers", "agent", "priority")


class Condition(NamedTuple):
    column: str
    sign: str  # "=" or "!="
    value: str

    def __str__(self) -> str:
        return "".join(self)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read_log`, each in one form."""

    named: dict[str, str]  # the column for each role that the user gave one
    carried: dict[str, str]
    sampled: bool  # whether the services come from a file of their own
    served: list[str]
    where: list[Condition]
    unit: str | None
    service_unit: str | None
    date_order: str | None
    decimal: str | None
    timezone: str | None
    day_starts: float | None  # seconds from midnight
    in_order: bool
    encoding: str | None
    skip_bad_rows: bool
    as_is: bool


def check_options(given: Mapping[str, Any]) -> Options:
    named = {role: str(given[role]) for role in ROLES if given[role] is not None}
    for first, second in (
        ("arrival", "gaps"),
        ("departure", "service_file"),
        ("day_starts", "in_order"),
        ("servers", "agent"),
        ("agent", "service_file"),
        *(("count", other) for other in ("gaps", "start", "departure", "outcome")),
    ):
        if all(given[name] is not None and given[name] is not False for name in (first, second)):
            raise QlibError(f"give {option(first)} or {option(second)}, not both")
    if given["date_order"] is not None:
        checks.one_of("date_order", given["date_order"], DATE_ORDERS)
    if given["decimal"] is not None:
        checks.one_of("decimal", given["decimal"], (".", ","))
    return Options(
        named=named,
        carried={role: str(given[role]) for role in CARRIED if given[role] is not None},
        sampled=given["service_file"] is not None,
        served=[str(value) for value in _several(given["served"])],
        where=_conditions(given["where"]),
        unit=_unit("unit", given["unit"]),
        service_unit=_unit("service_unit", given["service_unit"]),
        date_order=given["date_order"],
        decimal=given["decimal"],
        timezone=_timezone(given["timezone"]),
        day_starts=_day_starts(given["day_starts"]),
        in_order=given["in_order"],
        encoding=_encoding(given["encoding"]),
        skip_bad_rows=given["skip_bad_rows"],
        as_is=given["as_is"],
    )


def _several(given: Any) -> list[Any]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _conditions(where: Any) -> list[Condition]:
    if isinstance(where, Mapping):
        return [Condition(str(c), "=", str(v)) for c in where for v in _several(where[c])]
    conditions = []
    for text in _several(where):
        if not (found := re.fullmatch(r"(.+?)(!=|==?)(.*)", str(text), re.DOTALL)):
            raise checks.refuse(option("where"), "COLUMN=VALUE or COLUMN!=VALUE", text)
        conditions.append(Condition(found[1], found[2].replace("==", "="), found[3]))
    return conditions


def _unit(name: str, value: Any) -> str | None:
    if value is None:
        return None
    spelled = headings.UNITS.get(headings.folded(value))
    return spelled or checks.one_of(name, value, headings.SECONDS)


def _timezone(name: Any) -> str | None:
    try:
        return None if name is None else zoneinfo.ZoneInfo(name).key
    except (LookupError, OSError, TypeError, ValueError):
        raise checks.refuse("timezone", "a name such as 'Europe/Zurich'", name) from None


def _encoding(name: Any) -> str | None:
    try:
        if name is not None:
            b"time".decode(name, "replace")
    except (LookupError, TypeError, ValueError):
        raise checks.refuse("encoding", "a name such as 'cp1252'", name) from None
    return name


def _day_starts(time: Any) -> float | None:
    if time is None:
        return None
    if not (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(time))):
        raise checks.refuse("day_starts", "a clock time such as '18:00'", time)
    return 3600.0 * int(found[1]) + 60 * int(found[2])
