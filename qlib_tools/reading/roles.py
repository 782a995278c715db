"""Decide which column is the arrival, the service and so on, from a `Sample` of a table.

`Reading` gives each role to the column that the user named, or else that an identity shows, or else
whose heading is clear. Nothing is guessed: if no column or several columns are left for a role,
`choose_roles` asks, with a blank in the command.
"""

from itertools import combinations, pairwise
from typing import Any

import numpy as np

from qlib.model.errors import QlibError
from qlib_tools.reading import headings
from qlib_tools.reading.headings import DURATIONS, EXACT, INSTANTS
from qlib_tools.reading.messages import option
from qlib_tools.reading.questions import BLANK, Question
from qlib_tools.reading.sample import MOST_COMPARED, Sample
from qlib_tools.reading.table import Column, Roles, Table, best_headed
from qlib_tools.reading.times import (
    DAY,
    finite,
    matching_scale,
    regular_step,
)

# The options that name a column.
ROLES = ("arrival", "gaps", "start", "departure", "service", "wait", "date", "count", "outcome")
SHORTEST_INTERVAL = 300  # seconds; times on a finer grid come from a rounded clock, not a report
_LONGEST_LOG = 3 * 366 * DAY  # unheaded dates that spread further may be dates of birth


class Reading:
    """The column for each role, given those in `named`.

    `doubts` are the reasons to ask the user, and `blanks` the roles that the user must fill in.
    The roles in `by_elimination` went to the only column that could hold them.
    """

    def __init__(self, sample: Sample, named: Roles) -> None:
        self.sample, self.named, self.roles = sample, named, dict(named)
        self.doubts: list[str] = []
        self.blanks: list[str] = []
        self.by_elimination: list[str] = []
        wanted = ["wait", "service", *INSTANTS]
        if "count" in named:
            wanted = wanted[:3]
        elif "departure" in named and named.keys().isdisjoint(["start", *DURATIONS]):
            wanted = ["arrival"]  # the user asks for the whole stay as the service
        if sample.options.sampled:
            wanted = [role for role in wanted if role not in ("service", "departure")]
        for role in wanted:
            if role not in named and (found := self.candidates(role)):
                self.roles[role] = found[0]
                if len(found) > 1:
                    self.ask(f"{found[0]} and {found[1]} could each be the {role}", role)
        self._drop_contradicted()

    def ask(self, doubt: str, *blanks: str) -> None:
        """Record a reason to ask the user, and the roles that it leaves open."""
        self.doubts.append(doubt)
        self.blanks += blanks

    def free(self, columns: Any) -> list[Column]:
        """Return those of some columns that have no role yet."""
        return [column for column in columns if column not in self.roles.values()]

    def has(self, *roles: str) -> bool:
        """Return whether any of the roles has a column."""
        return any(role in self.roles for role in roles)

    def candidates(self, role: str) -> list[Column]:
        """Return the column that an identity shows for a role, or else those best headed for it."""
        sample = self.sample
        if role in DURATIONS:
            found = best_headed(
                role, (c for c in self.free(sample.amounts) if self._is_duration(role, c))
            )
            return list(filter(sample.service_ends, found)) or found
        waiting = sample.ends_of(self.roles.get("wait"))
        serving = sample.service_ends(self.roles.get("service"))
        if role == "arrival":
            with_gaps = list(filter(sample.gaps_of, sample.instants))
            shown = [pair[0] for pair in waiting] + with_gaps[:1]
        elif role == "start":
            shown = [pair[0] for pair in serving] + [pair[1] for pair in waiting]
            shown = best_headed(role, shown) + shown
        else:
            shown = [pair[1] for pair in serving]
        if shown := self.free(shown + sample.three_in_order()[INSTANTS.index(role) :][:1]):
            return shown[:1]
        # A heading that only hints at the role is enough for real timestamps.
        clear = [c for c in self.free(sample.instants) if c.names(role) or c in sample.timestamps]
        if role != "arrival":
            return best_headed(role, clear)[::-1]
        for start in best_headed("start", clear):  # a mere "timestamp" after it is not the arrival
            late = [c for c in clear if sample.share_in_order(c, start) < 0.5]
            clear = [c for c in clear if c not in late or c.names(role, level=EXACT)]
        return best_headed(role, clear) or sample.gaps

    def _is_duration(self, role: str, column: Column) -> bool:
        """Return whether a column is headed as a duration, or surely holds times of some kind."""
        amount, words = self.sample.amounts[column], headings.words(column.heading)
        with_colons = not (amount.bare or amount.unit)
        timed = headings.unit_of(column.heading) or {"time", "duration"} & set(words)
        return bool(with_colons or timed or column.names(role))

    def _drop_contradicted(self) -> None:
        """If the service is given twice, drop what a heading suggested and the data contradict."""
        roles, named = self.roles, self.named
        if "service" not in roles:
            return
        for role in {"start", "departure"} & (roles.keys() - named):
            if (
                "arrival" in roles
                and not self.sample.share_in_order(roles["arrival"], roles[role]) > 0.5
            ):
                del roles[role]
        vague = not roles["service"].names("service", level=EXACT)  # such as "duration"
        replaced = "departure" in named or (vague and {"start", "departure"} <= roles.keys())
        if replaced and "service" not in named and "service" not in self.identities():
            del roles["service"]

    def identities(self) -> set[str]:
        """Return the names of the identities that hold between the chosen columns."""
        sample = self.sample
        arrival, start, departure = instants = [self.roles.get(role) for role in INSTANTS]
        holds = {
            "order": all(a and b and sample.precedes(a, b) for a, b in pairwise(instants)),
            "wait": (arrival, start) in sample.ends_of(self.roles.get("wait")),
            "service": (start, departure) in sample.ends_of(self.roles.get("service")),
            "gaps": arrival and (arrival in sample.gaps or sample.gaps_of(arrival)),
        }
        return {name for name in holds if holds[name]}

    def corrected(self) -> "Reading":
        """Return self, or the reading without the user's choices if more identities hold in it."""
        better = Reading(self.sample, {})
        held = better.identities()
        if better.doubts or not better.has("arrival") or len(held) <= len(self.identities()):
            return self
        role_of = {column: role for role, column in better.roles.items()}
        findings = []
        for role, column in self.named.items():
            if role_of.get(column, role) != role:
                findings.append(f"{column} is the {role_of[column]}, not the {role}")
            elif better.roles.setdefault(role, column) != column and column not in self.sample.gaps:
                findings.append(f"the {role} is {better.roles[role]}, not {column}")
        if not self.has("start") and not held.isdisjoint(DURATIONS):
            findings.append(f"service starts at {better.roles['start']}, after a wait")
        if not findings:
            return self
        better.roles = {r: c for c, r in role_of.items()}
        better.roles.update((r, c) for r, c in self.named.items() if r == "date")
        better.ask(
            f"the other columns show that {findings[0]}; "
            f"to keep your choice, add {option('as_is', True)}"
        )
        return better

    def split_stay(self) -> None:
        """Look for two columns that add up to the stay: they are the wait and the service."""
        sample, roles = self.sample, self.roles
        instants = [column for column in sample.instants if column not in sample.gaps]
        if len(instants) < 2 or self.has("start", "count") or sample.options.sampled:
            return
        ends = roles.get("arrival", instants[0]), roles.get("departure", instants[-1])
        stay, known = sample.span(*ends), {roles[role] for role in DURATIONS if role in roles}
        if "service" not in self.named and ends in sample.ends_of(roles.get("service")):
            known.remove(roles["service"])  # it holds the whole stay
        if "departure" in self.named or (known and self.has("arrival")):
            return
        parts = [c for c in sample.amounts if c not in ends][:MOST_COMPARED]
        parts = [c for c in parts if not matching_scale(stay, sample.amounts[c].values)]
        for pair in combinations(parts, 2):
            total = sample.amounts[pair[0]].values + sample.amounts[pair[1]].values
            if known <= set(pair) and matching_scale(stay, total):
                roles["arrival"], roles["departure"] = ends
                if not known:
                    self.ask(
                        f"{pair[0]} and {pair[1]} add up to the stay, but nothing shows which is "
                        f"the wait and which is the service; if both are service, give only "
                        f"{option('departure')}",
                        *DURATIONS,
                    )
                return

    def require_arrival(self) -> None:
        """Find the arrival where only one column could hold it, or else ask."""
        sample, roles = self.sample, self.roles
        if self.has("arrival"):
            return
        later = "start" if self.has("start") else "departure"
        if later in roles and "wait" in roles and self.has("start", "service"):
            if later in self.named:
                return
            if not roles[later].names("beginning"):
                return self.ask("no column holds the arrivals, but they can be counted back")
        free = self.free(sample.instants)
        earlier = [c for c in free if later not in roles or sample.precedes(c, roles[later])]
        only = len(sample.instants) == 1 and (sample.timestamps or len(sample.columns) == 1)
        hinted = [c for c in best_headed("arrival", earlier) if not c.suggests("count")]
        if earlier and only:
            roles["arrival"] = earlier[0]
            self.by_elimination += [] if hinted else ["arrival"]
        elif len(hinted) == 1:
            roles["arrival"] = hinted[0]
            self.ask(f"only a word in its heading shows that {hinted[0]} is the arrival")
        else:
            doubt = f"nothing shows which column is the arrival; give {option('arrival')} or --gaps"
            if self.has("start") and not self.has("wait"):
                doubt += ". A log of starts of service alone cannot show the waits before them"
            if not earlier and later not in self.named:  # its heading may be misleading
                roles.pop(later, None)
            self.ask(doubt, "arrival")

    def require_service(self) -> None:
        """Find the service in a file with no header and one duration, or else ask."""
        sample = self.sample
        if sample.options.sampled or self.has("service", "departure"):
            return
        others = (*INSTANTS, "wait", "count", "label")
        amounts = [
            column
            for column in self.free(sample.amounts)
            if not (column.suggests(*others) or headings.is_planned(column.heading))
            and (sample.amounts[column].values > 0).any()
            and column not in map(sample.gaps_of, self.roles.values() & sample.instants.keys())
        ]
        instants = self.free(sample.instants)
        if "arrival" in self.blanks:  # one of them is needed for that
            instants = instants[1:]
        remedy = f"{option('service')}, {option('departure')} or {option('service_file')}"
        if not (amounts or instants):
            report = "it is a report of totals, and " if self.has("count") else ""
            raise QlibError(
                f"{report}no column holds times of service; give {remedy}. Without them the file "
                "shows how many customers come and when, but not their waits or the servers "
                f"needed. For those, time a sample of services\n{sample.show(self.roles)}"
            )
        if len(amounts) == 1 and not (instants or self.blanks or sample.table.layout.has_header):
            self.roles["service"] = amounts[0]
            self.by_elimination.append("service")
        else:
            role = "service" if amounts else "departure"
            self.ask(f"nothing shows which column is the service; give {remedy}", role)

    def check_order(self) -> None:
        """Ask if the instants are in the wrong order, or if an unused one falls within service."""
        sample, roles = self.sample, self.roles
        instants = {role: roles[role] for role in INSTANTS if role in roles}
        for first, second in pairwise(instants.values()):
            if sample.share_in_order(first, second) < 0.5 and sample.rows.sum() > 2:
                in_order = [column for column in sample.instants if column in instants.values()]
                roles.update(zip(instants, in_order, strict=True))
                self.ask(f"{second} is mostly before {first}")
        if "departure" in roles.keys() - self.named and "service" not in roles:
            began, ended = roles.get("start") or roles.get("arrival"), roles["departure"]
            for column in sample.between(began, ended)[:1] if began else ():
                self.ask(f"{column} falls between {began} and {ended}")

    def add_gaps_and_dates(self) -> None:
        """Add the roles that depend on which column is the earliest instant."""
        sample, roles = self.sample, self.roles
        if not self.has(*INSTANTS):
            return
        first = next(roles[role] for role in INSTANTS if role in roles)
        kind = sample.instants[first].kind
        if first in sample.gaps:
            roles["gaps"] = roles.pop("arrival")
        elif "arrival" in roles and (gaps := sample.gaps_of(first)):
            roles["gaps"] = gaps
        if first in sample.gaps or kind == "date":
            roles.pop("date", None)
            return
        free = self.free(sample.days)
        ends = [column for column in free if column.names("departure_date")]
        dates = best_headed("date", (column for column in free if column.names("date")))
        for column in free if kind == "clock" else ():
            if column not in ends and np.ptp(finite(sample.days[column].values)) < _LONGEST_LOG:
                dates.append(column)
        if dates:
            self.roles = {"date": dates[0]} | roles
        if ends and "departure" in roles:
            self.roles["departure_date"] = ends[0]


def _report_columns(sample: Sample) -> Roles:
    """Return the time and the count of a report: evenly spaced times with a count beside them."""
    named = sample.named
    insisting = sample.options.as_is and "arrival" in named
    found = {c: t for c, t in sample.instants.items() if c is named.get("arrival", c)}
    whole_days = "arrival" not in named and all(times.bare for times in found.values())
    if whole_days:  # each date must then have one row
        found = {c: t for c, t in sample.days.items() if len(c.labels) == t.values.size}
    if "count" in named:
        counts, fewest = [named["count"]], 2
    elif insisting or named.keys() & {"gaps", "start", "departure", "outcome"}:
        return {}
    else:
        free = [column for column in sample.counts() if column not in named.values()]
        daily = [c for c in free if whole_days and c.suggests("count", "arrival")]
        counts, fewest = [c for c in free if c.names("count")] + daily, 3
    for column, times in found.items():
        distinct = np.unique(finite(times.values))
        usable = times.kind == "date" if whole_days else not times.bare
        if counts and usable and distinct.size >= fewest:
            monthly = np.diff(distinct).min() >= 28 * DAY
            if monthly or regular_step(distinct) >= SHORTEST_INTERVAL:
                sample.instants[column] = times
                return {"arrival": column, "count": counts[0]}
    return {}


def first_reading(sample: Sample) -> Reading:
    """Return the roles that the user's options, the identities and the headings settle."""
    named = {role: column for role, column in sample.named.items() if role != "outcome"}
    for first, second in combinations(named, 2):
        if named[first] is named[second]:
            raise QlibError(f"the {first} and the {second} are the same column; name two")
    if "gaps" in named:
        named["arrival"] = named.pop("gaps")
    reading = Reading(sample, named | _report_columns(sample))
    if named and not (sample.options.as_is or reading.has("count")):
        return reading.corrected()
    return reading


def choose_roles(reading: Reading) -> Roles:
    """Return the column for each role, or raise a Question if the reading is incomplete."""
    reading.split_stay()
    reading.require_arrival()
    reading.require_service()
    reading.check_order()
    reading.add_gaps_and_dates()
    if not reading.doubts:
        return reading.roles
    # The outcome is left out: it is found again later, and has its own questions.
    sure = {role: c for role, c in reading.roles.items() if role not in reading.blanks}
    answer: dict[str, Any] = {r: sure[r].reference if r in sure else None for r in ROLES[:-1]}
    answer |= dict.fromkeys(reading.blanks, BLANK)
    if answer["arrival"]:
        answer["gaps"] = None
    if reading.sample.options.sampled:
        del answer["service"]
    raise Question("\n".join([*reading.doubts, reading.sample.show(sure)]), **answer)


def choose_sample_column(table: Table) -> Column:
    """Return the column of service times in a file that holds only a sample of them."""
    if table.options.service is not None:
        return table.locate(str(table.options.service), "service")
    table.options.named, table.options.conditions = {}, []
    sample = Sample(table)
    filled = [c for c in sample.columns if any(map(headings.is_data, c.labels))]
    found = Reading(sample, {}).candidates("service")
    found = found or [c for c in filled if c in sample.amounts] or filled
    if not found:
        raise QlibError(f"no column holds times of service\n{sample.show({})}")
    if len(found) > 1:
        raise Question(
            f"nothing shows which column is the service\n{sample.show({})}", service=BLANK
        )
    return found[0]
