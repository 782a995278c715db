"""The likeliest columns for the roles that no rule settles, each with a doubt for the user."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from qlib import text
from qlib.model.errors import QlibError
from qlib_tools.reading import headings
from qlib_tools.reading.headings import INSTANTS
from qlib_tools.reading.messages import option, printable, quoted
from qlib_tools.reading.sample import Roles, Sample
from qlib_tools.reading.timeline import first_instant
from qlib_tools.reading.times import median
from qlib_tools.reading.timestamps import DAY

_LONGEST_WAIT = 10  # in services; a typical "wait" beyond that is more likely from a booking
_COLUMNS_SHOWN = 40


@dataclass
class Reading:
    """The column for each role, and the reasons why that cannot be taken unasked."""

    roles: Roles
    doubts: list[str] = field(default_factory=list)

    def free(self, indices: list[int]) -> list[int]:
        return [index for index in indices if index not in self.roles.values()]

    @property
    def instants(self) -> Roles:
        return {role: self.roles[role] for role in INSTANTS if role in self.roles}


def guess_the_rest(sample: Sample, reading: Reading, named: Roles) -> None:
    """Give the reading an arrival and a service, in order, and add a doubt for each guess."""
    roles, name = reading.roles, sample.table.name
    if "arrival" not in roles:
        _guess_arrival(sample, reading, named)
    if not has_service(sample, roles):
        _guess_service(sample, reading)
    instants = reading.instants
    for first, second in pairwise(instants.values()):
        # With fewer rows, one bad row would be most of them.
        if sample.out_of_order(first, second) and sample.rows.sum() > 2:
            in_order = [index for index in sample.instants if index in instants.values()]
            roles.update(zip(instants, in_order, strict=True))
            reading.doubts.append(f"{name(second)} is mostly before {name(first)}")
    if "service" not in roles and "departure" in roles and "departure" not in named:
        began, ended = roles.get("start", first_instant(roles)), roles["departure"]
        for index in sample.stamps_between(began, ended):
            reading.doubts.append(f"{name(index)} falls between {name(began)} and {name(ended)}")


def _guess_arrival(sample: Sample, reading: Reading, named: Roles) -> None:
    roles = reading.roles
    free = reading.free(list(sample.instants))
    later = next(iter(reading.instants), None)  # the start, or else the departure
    if later and _can_count_back(sample, roles, later, named):
        if later not in named:
            reading.doubts.append(
                "no column seems to hold the arrivals, but they can be counted back"
            )
        return
    if earlier := [i for i in free if later is None or sample.precedes(i, roles[later])]:
        if begins_with_booking(sample, [*earlier, *reading.instants.values()]):
            earlier = earlier[1:] or earlier
        roles["arrival"] = (sample.closest("arrival", earlier) or earlier)[0]
        alone = len(sample.instants) == 1
        if alone and (sample.instants[earlier[0]].is_stamp or len(sample.table.cells) == 1):
            return
    elif later and later not in named:
        roles["arrival"] = roles.pop(later)
    else:
        raise QlibError(
            f"no column holds times of arrival; name one with {option('arrival')} or "
            f"{option('gaps')}\n{show(sample, roles)}"
        )
    doubt = f"nothing shows that {sample.table.name(roles['arrival'])} is the arrival"
    if sample.suggests(roles["arrival"], "start") and roles.keys().isdisjoint(["start", "wait"]):
        doubt += "; if service began then, a replay cannot show the waits before it"
    reading.doubts.append(doubt)


def _can_count_back(sample: Sample, roles: Roles, later: str, named: Roles) -> bool:
    """Whether the arrival is a start less the wait, or a departure less the wait and service."""
    if "wait" not in roles or (later == "departure" and "service" not in roles):
        return False
    return later in named or not sample.names(roles[later], "beginning")


def has_service(sample: Sample, roles: Roles) -> bool:
    return sample.options.sampled or "service" in roles or "departure" in roles


def _guess_service(sample: Sample, reading: Reading) -> None:
    """Take the last instants for start and departure, or else the likeliest amount."""
    roles, first = reading.roles, first_instant(reading.roles)
    remedy = f"{option('service')}, {option('departure')} or {option('service_file')}"
    doubt = f"nothing shows which column is the service, so check the guess, or give {remedy}"
    later = [i for i in reading.free(list(sample.instants)) if sample.precedes(first, i)]
    amounts = [i for i in reading.free(list(sample.amounts)) if _could_be_service(sample, i, first)]

    def likeness(index: int) -> tuple[bool, bool, int]:
        times = sample.amounts[index]
        return not times.bare, median(times.values) < DAY, np.unique(times.values).size

    if later and "count" not in roles:
        roles["departure"] = later.pop()
        if later:
            roles.setdefault("start", later.pop())
    elif amounts:
        roles["service"] = max(amounts, key=likeness)
        if len(amounts) == 1 and not sample.layout.headed:
            return
    else:
        raise QlibError(f"no column holds times of service; give {remedy}\n{show(sample, roles)}")
    reading.doubts.append(doubt)


def _could_be_service(sample: Sample, index: int, arrival: int) -> bool:
    heading = sample.layout.heading(index)
    if headings.is_aside(heading) or sample.suggests(index, *INSTANTS, "wait", "count", "label"):
        return False
    return bool((sample.amounts[index].values > 0).any()) and index != sample.gaps_of(arrival)


def begins_with_booking(sample: Sample, instants: list[int]) -> bool:
    if len(instants) != len(INSTANTS):
        return False
    if sample.suggests(instants[0], "arrival") or sample.suggests(instants[1], "start"):
        return False
    wait, service = (median(sample.span(*pair)) for pair in pairwise(instants))
    return wait > _LONGEST_WAIT * service


def show(sample: Sample, roles: Mapping[str, int]) -> str:
    """A line for each column: its number, its heading, a value and the guess."""
    role_of = {index: role.replace("_", " ") for role, index in roles.items()}
    shown = sorted({*list(sample.table.cells)[:_COLUMNS_SHOWN], *role_of, *sample.instants})

    def example(index: int) -> str:
        values = [value for value in sample.text(index) if value]
        return next((value for value in values if value.strip("0:.")), "".join(values[:1]))

    columns = {
        "": [str(index + 1) for index in shown],
        "column": [printable(sample.layout.names[index].strip())[:40] for index in shown],
        "for example": [quoted(example(index), 30) for index in shown],
        "guess": [role_of.get(index, "-") for index in shown],
    }
    return text.table(columns, left=len(columns), indent="  ")
