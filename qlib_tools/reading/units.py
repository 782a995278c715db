"""The unit of bare numbers: from an identity if one holds, or else assumed and held to the load."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qlib.model.checks import Floats
from qlib_tools.reading import headings, identities
from qlib_tools.reading.columns import Columns
from qlib_tools.reading.headings import SECONDS
from qlib_tools.reading.log import Log
from qlib_tools.reading.messages import option, quoted
from qlib_tools.reading.options import Options
from qlib_tools.reading.questions import Question
from qlib_tools.reading.times import Times, between, median, unix_unit
from qlib_tools.reading.timestamps import SPREADSHEET_1970

# An assumed unit must keep between so many servers busy. The floor is lower for named columns.
_FEWEST_BUSY, _FEWEST_IF_NAMED, _MOST_BUSY = 0.2, 0.05, 100
_USUAL_BUSY, _USUAL_SERVICE = 2, 300  # only to rank the units for a guess
_CLOSED = 50  # a gap of so many typical ones is a closing, which chance would never give
_SPREADSHEET_2100 = 73051


class Assumption(NamedTuple):
    role: str  # "arrival" or "service"
    unit: str


def give_instants_a_unit(
    columns: Columns,
    roles: Mapping[str, int],
    instants: dict[str, Times],
    durations: Mapping[str, Times],
) -> Assumption | None:
    """Turn bare instants into seconds, if they are Unix times or the services have a unit."""
    arrivals, service = instants["arrival"], durations.get("service")
    if not arrivals.bare:
        return None
    stated = next((t for t in (service, *instants.values()) if t and not t.bare), None)
    if unit := unix_unit(arrivals):
        if unit != "s" and not stated:  # results are then in that unit, like those of any bare log
            return Assumption("service", unit) if service else None
        columns.table.notes.append(
            f"Took the arrivals for Unix time in {unit}; hours are those of UTC."
        )
        for role, times in instants.items():
            instants[role] = replace(times.with_unit(unit), kind="date", unit=None)
        return None
    _ask_about_spreadsheet_dates(columns, roles, arrivals, service)
    if not stated:
        return None
    proven = _unit_by_identity(instants, durations)
    unit = proven or stated.unit or "s"
    instants.update({role: times.with_unit(unit) for role, times in instants.items()})
    return None if proven else Assumption("arrival", unit)


def _unit_by_identity(instants: Mapping[str, Times], durations: Mapping[str, Times]) -> str | None:
    arrivals = instants["arrival"]
    start, departure = instants.get("start"), instants.get("departure")
    spans = {
        "service": between(start or arrivals, departure) if departure else None,
        "wait": between(arrivals, start) if start else None,
        "gaps": np.diff(arrivals.values, prepend=np.nan),
    }
    for role, times in durations.items():
        span = None if times.bare else spans[role]
        if span is not None and (scale := identities.matching_scale(span, times.values)):
            return identities.unit_of_length(1 / scale)
    return None


def _ask_about_spreadsheet_dates(
    columns: Columns, roles: Mapping[str, int], arrivals: Times, service: Times | None
) -> None:
    values = arrivals.values[columns.table.good][: identities.ROWS]
    modern = ((values > SPREADSHEET_1970) & (values < _SPREADSHEET_2100)).all()
    several_a_day = values.size > 1 and (values % 1).any() and np.ptp(values) < values.size
    if "arrival" in roles and modern and several_a_day:
        doubt = (
            f"{columns.table.name(roles['arrival'])} looks like a spreadsheet's numbers for dates; "
            f"give {option('unit', 'd')} if it is, and {option('service_unit')} if that differs"
        )
        if _columns_named(columns.options) or columns.options.as_is:
            columns.table.notes.append(f"The {doubt}.")
            return
        answer = {"unit": "d"}
        if service and service.bare and (typical := median(service.values)) > 0:
            busy = typical / (_open_gap(np.sort(values)) * SECONDS["d"])
            answer["service_unit"] = _likeliest(Assumption("service", "s"), busy, typical)
        raise Question(doubt, **answer)


def _columns_named(options: Options) -> bool:
    named = set(options.named)
    return "arrival" in named and (options.sampled or bool(named & {"service", "departure"}))


def _open_gap(arrivals: Floats) -> float:
    """The mean gap between sorted arrivals, without the long pauses of closing."""
    gaps = np.diff(arrivals)
    return float(gaps[gaps <= _CLOSED * median(gaps[gaps > 0])].mean()) or np.inf


def _likeliest(assumed: Assumption, busy: float, service: float) -> str:
    """The unit that makes the load, and the service in seconds, least unusual."""

    def oddness(unit: str) -> float:
        scale = SECONDS[unit] / SECONDS[assumed.unit]
        if assumed.role == "arrival":
            return abs(np.log(busy / scale / _USUAL_BUSY))
        length = abs(np.log(service * scale / _USUAL_SERVICE))
        return abs(np.log(busy * scale / _USUAL_BUSY)) + length / 2

    return min(identities.UNITS, key=oddness)


def check_assumption(assumed: Assumption, log: Log, options: Options) -> str:
    """Stop if an assumed unit gives an unlikely load, or else return a note that it was assumed."""
    role, unit = assumed
    remark, arrivals, service = "", log.arrivals, log.mean_service
    if arrivals.size > 1 and arrivals[-1] > arrivals[0] and service > 0:
        busy = service / _open_gap(arrivals) * log.customers / arrivals.size
        guess = _likeliest(assumed, busy, service)
        fewest = _FEWEST_BUSY
        if _columns_named(options):
            fewest = _FEWEST_IF_NAMED if arrivals.size >= identities.FEW else 0
        bettered = guess != unit and arrivals.size >= identities.ENOUGH
        unlikely = bettered or not fewest <= busy <= _MOST_BUSY
        if unlikely and not options.as_is:
            setting = "unit" if role == "arrival" else "service_unit"
            raise Question(
                f"the {role} times are bare numbers, and nothing gives their unit. In {unit} they "
                f"would keep {busy:.2g} servers busy; give {option(setting, guess)}, or another "
                "of ms, s, min, h and d",
                **{setting: guess},
            )
        if not _FEWEST_BUSY <= busy <= _MOST_BUSY:
            remark = f", which makes the load unusually {'low' if busy < 1 else 'high'}"
    return (
        f"The {role} times have no unit, so they were ASSUMED to be in {unit}{remark}; "
        f"confirm or correct that with {option('unit')}."
    )


def refuse_idle_unit(unit: str | None, over_numbers: list[str]) -> None:
    """Refuse a unit that is ignored because every column of numbers has a heading with another."""
    stated = {heading: headings.unit_of(heading) for heading in over_numbers}
    if unit and stated and all(other not in (None, unit) for other in stated.values()):
        raise Question(
            f"the unit {unit} contradicts the heading {quoted(list(stated)[-1])}; drop "
            f"{option('unit')}, or overrule the heading of services with {option('service_unit')}",
            unit=None,
        )
