"""Decide which column is which.

Each role goes to the column that the user named, or else to which an identity points, or else whose
heading is clear. A tie or a guess is put to the user, and so is a choice that the data contradict.
"""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from qlib.model.errors import QlibError
from qlib_tools.reading import headings, outcomes, plausibility, reports
from qlib_tools.reading.guesses import (
    Reading,
    begins_with_booking,
    guess_the_rest,
    has_service,
    show,
)
from qlib_tools.reading.headings import DURATIONS, INSTANTS
from qlib_tools.reading.layout import is_data
from qlib_tools.reading.messages import option
from qlib_tools.reading.options import ROLES, Options
from qlib_tools.reading.questions import Question
from qlib_tools.reading.sample import Roles, Sample
from qlib_tools.reading.table import Source
from qlib_tools.reading.timeline import first_instant
from qlib_tools.reading.timestamps import DAY

_LONGEST_LOG = 3 * 366 * DAY  # unexplained dates that spread further may be dates of birth


def choose_roles(sample: Sample) -> Roles:
    """The column for each role that has one, or a question with the best guess."""
    named = {role: i for role, i in sample.named.items() if role != "outcome"}
    for first, second in combinations(named, 2):
        if named[first] == named[second]:
            raise QlibError(f"the {first} and the {second} are the same column; name two")
    if "gaps" in named:  # the sample holds their running total
        named["arrival"] = named.pop("gaps")
    named |= reports.find_columns(sample)
    reading = _settle(sample, named)
    if "count" not in named:
        stamps = sum(times.is_stamp for times in sample.instants.values())
        plausibility.refuse_events(sample, stamps > 1 or has_service(sample, reading.roles))
        if named and not sample.options.as_is:
            reading = _better_than_named(sample, reading, named) or reading
    guess_the_rest(sample, reading, named)
    roles = _with_other_roles(sample, reading.roles)
    if reading.doubts:
        answer = _as_options(sample, roles)
        raise Question(f"{reading.doubts[0]}\n{show(sample, roles)}", **answer)
    return roles


def _settle(sample: Sample, named: Roles) -> Reading:
    """The roles that the user, the identities and the headings settle."""
    reading = Reading(dict(named))
    roles = reading.roles
    # A departure that is named on its own asks for the whole stay as the service.
    whole_stay = "departure" in named and named.keys().isdisjoint(["start", *DURATIONS])
    wanted = ["arrival"] if whole_stay else ["wait", "service", *INSTANTS]
    if "count" in named:
        wanted = ["wait", "service", "arrival"]
    if sample.options.sampled:
        wanted = [role for role in wanted if role not in ("service", "departure")]
    for role in wanted:
        if role in roles:
            continue
        by_heading = _instants_by_heading if role in INSTANTS else _durations_by_heading
        if shown := reading.free(_by_identity(sample, role, roles)):
            roles[role] = shown[0]
        elif headed := by_heading(sample, role, reading):
            roles[role] = headed[-1] if role in ("start", "departure") else headed[0]
            if len(headed) > 1:
                rivals = " and ".join(map(sample.table.name, headed[:2]))
                reading.doubts.append(f"{rivals} could each be the {role}")
    _drop_misfits(sample, roles, named)
    return reading


def _by_identity(sample: Sample, role: str, roles: Roles) -> list[int]:
    """The columns that the data put in the role of an instant, the likeliest first."""
    if role in DURATIONS:
        return []
    waiting = sample.ends_of(roles.get("wait"))
    serving = _service_ends(sample, roles.get("service"))
    three = _three_in_order(sample)
    if role == "arrival":
        summed = [i for i in sample.instants if sample.gaps_of(i) is not None]
        return [came for came, _ in waiting] + summed[:1] + three[:1]
    if role == "start":
        starts = [began for began, _ in serving] + [began for _, began in waiting]
        return sample.closest("start", starts) + starts + three[1:2]
    return [ended for _, ended in serving] + three[2:]


def _service_ends(sample: Sample, index: int | None) -> list[tuple[int, int]]:
    """A duration with a start inside it is the whole stay, and does not count."""
    pairs = sample.ends_of(index)
    return [pair for pair in pairs if not sample.closest("start", sample.stamps_between(*pair))]


def _three_in_order(sample: Sample) -> list[int]:
    """A log's only three timestamps, if they are in order and nothing speaks against them."""
    stamps = [index for index, times in sample.instants.items() if times.is_stamp]
    if len(stamps) != len(INSTANTS) or not all(sample.precedes(*p) for p in pairwise(stamps)):
        return []
    for role, index in zip(INSTANTS, stamps, strict=True):
        fitting = ("arrival", "start") if role == "arrival" else (role,)  # as in "call started"
        if sample.suggests(index, *INSTANTS) and not sample.suggests(index, *fitting):
            return []
    return [] if begins_with_booking(sample, stamps) else stamps


def _instants_by_heading(sample: Sample, role: str, reading: Reading) -> list[int]:
    """The free columns with a clear heading. A mere mention will do for real timestamps."""
    free = reading.free(list(sample.instants))
    clear = [i for i in free if sample.names(i, role) or sample.instants[i].is_stamp]
    if role != "arrival":
        return sample.closest(role, clear)
    for start in sample.closest("start", clear):  # a mere "timestamp" after it is no arrival
        late = [i for i in clear if sample.out_of_order(i, start)]
        clear = [i for i in clear if i not in late or sample.names(i, role, plainly=True)]
    return sample.closest(role, clear) or sample.gaps


def _durations_by_heading(sample: Sample, role: str, reading: Reading) -> list[int]:
    """The free columns with a clear heading. A mere mention will do for what is surely a time."""

    def clear(index: int) -> bool:
        times, heading = sample.amounts[index], sample.layout.heading(index)
        with_colons = not times.bare and times.unit is None
        return with_colons or headings.speaks_of_time(heading) or headings.names(heading, role)

    found = sample.closest(role, filter(clear, reading.free(list(sample.amounts))))
    return [index for index in found if _service_ends(sample, index)] or found


def _drop_misfits(sample: Sample, roles: Roles, named: Roles) -> None:
    """Where the service is given twice, leave out what a heading offered and the data refuse."""
    if "service" not in roles:
        return
    for role in {"start", "departure"} & (roles.keys() - named):
        if "arrival" in roles and not sample.mostly_in_order(roles["arrival"], roles[role]):
            del roles[role]
    service, start, departure = roles["service"], roles.get("start"), roles.get("departure")
    if "service" in named or sample.measures(service, start, departure):
        return
    vague = not sample.names(service, "service", plainly=True)  # such as "duration"
    if "departure" in named or (vague and {"start", "departure"} <= roles.keys()):
        del roles["service"]


def _identities(sample: Sample, roles: Roles) -> set[str]:
    """The identities that hold in a reading."""
    arrival, start, departure = (roles.get(role) for role in INSTANTS)
    instants = [index for index in (arrival, start, departure) if index is not None]
    in_order = all(sample.precedes(*pair) for pair in pairwise(instants))
    holds = {
        "order": in_order and len(instants) == len(INSTANTS),
        "wait": sample.measures(roles.get("wait"), arrival, start),
        "service": sample.measures(roles.get("service"), start, departure),
    }
    if arrival is not None:
        holds["gaps"] = arrival in sample.gaps or sample.gaps_of(arrival) is not None
    return {name for name in holds if holds[name]}


def _better_than_named(sample: Sample, reading: Reading, named: Roles) -> Reading | None:
    """The unaided reading, if more identities hold in it than in the user's."""
    better, name = _settle(sample, {}), sample.table.name
    held = _identities(sample, better.roles)
    settled = "arrival" in better.roles and not better.doubts
    if not settled or len(held) <= len(_identities(sample, reading.roles)):
        return None
    role_of = {index: role for role, index in better.roles.items()}
    findings = []
    for role, index in named.items():
        if role_of.get(index, role) != role:
            findings.append(f"{name(index)} is the {role_of[index]}, not the {role}")
        elif better.roles.get(role, index) != index and index not in sample.gaps:
            findings.append(f"the {role} is {name(better.roles[role])}, not {name(index)}")
    if "start" not in reading.roles and not held.isdisjoint(DURATIONS):
        findings.append(f"service starts at {name(better.roles['start'])}, after a wait")
    if not findings:
        return None
    insist = f"to keep your choice, add {option('as_is', True)}"
    dated = {role: index for role, index in named.items() if role == "date"}
    return Reading(better.roles | dated, [f"the other columns show that {findings[0]}; {insist}"])


def _with_other_roles(sample: Sample, roles: Roles) -> Roles:
    """Add the roles that depend on the instants: gaps, dates and the outcome."""
    roles, first = dict(roles), first_instant(roles)
    if first in sample.gaps:
        roles["gaps"] = roles.pop("arrival")
    elif "arrival" in roles and (gaps := sample.gaps_of(first)) is not None:
        roles["gaps"] = gaps
    if first in sample.gaps or sample.instants[first].kind == "date":
        roles.pop("date", None)
    else:
        roles = _dates(sample, roles, sample.instants[first].kind == "clock") | roles
    if "count" not in roles and (outcome := outcomes.find_column(sample, roles)) is not None:
        roles["outcome"] = outcome
    return roles


def _dates(sample: Sample, roles: Roles, beside_clock: bool) -> Roles:
    """The column of dates by its heading or, beside clock times, any that could be the log's."""
    free = [index for index in sample.days if index not in roles.values()]
    ends = [index for index in free if sample.names(index, "departure_date")]
    dates = sample.closest("date", (i for i in free if sample.names(i, "date")))
    for index in free if beside_clock else ():
        days = sample.days[index].values
        if index not in ends and np.nanmax(days) - np.nanmin(days) < _LONGEST_LOG:
            dates.append(index)
    found = {"date": dates, "departure_date": ends if "departure" in roles else []}
    return {role: indices[0] for role, indices in found.items() if indices}


def choose_sample_column(source: Source, options: Options) -> int:
    """The column of a file that holds only a sample of service times."""
    if "service" in options.named:
        return source.layout.locate(options.named["service"], "service")
    sample = Sample(source, replace(options, named={}, carried={}, where=[]))
    filled = [i for i in sample.table.cells if any(map(is_data, sample.text(i)))]
    amounts = [i for i in filled if i in sample.amounts]
    found = _durations_by_heading(sample, "service", Reading({})) or amounts or filled
    if not found:
        raise QlibError(f"no column holds times of service\n{show(sample, {})}")
    if len(found) > 1:
        raise Question(
            f"nothing shows which column is the service\n{show(sample, {'service': found[-1]})}",
            service=source.layout.reference(found[-1]),
        )
    return found[0]


def _as_options(sample: Sample, roles: Roles) -> dict[str, str | None]:
    """The keywords that ask for a reading. The outcome is found again, and has its own doubts."""
    answer = {r: sample.layout.reference(roles[r]) if r in roles else None for r in ROLES}
    del answer["outcome"]
    if "arrival" in roles:
        answer["gaps"] = None
    if sample.options.sampled:
        del answer["service"]
    return answer
