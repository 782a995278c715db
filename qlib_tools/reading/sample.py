"""`Sample`: what each column could hold, as judged from the first rows of a table."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import pairwise, permutations
from typing import Any

import numpy as np

from qlib import text
from qlib.model.checks import Floats
from qlib_tools.reading import headings
from qlib_tools.reading.headings import DURATIONS, EXACT, INSTANTS
from qlib_tools.reading.messages import printable, quoted
from qlib_tools.reading.quantities import read_amounts
from qlib_tools.reading.questions import Question
from qlib_tools.reading.table import Column, Roles, Table, best_headed, matching
from qlib_tools.reading.times import (
    CLOCK_SLACK,
    DAY,
    FEW,
    NEARLY_ALL,
    Times,
    between,
    finite,
    matching_scale,
    median,
    most,
)
from qlib_tools.reading.timestamps import read_days, read_instants

EXTRAS = ("servers", "agent", "priority")  # columns that are read only if an option names them
_LONGEST_DURATION = 3 * 3600  # without a heading, 4:10:00 is a time of day and 0:04:10 a duration
MOST_COMPARED = 20  # columns are compared in pairs, so only this many of a wide table are


class Sample:
    """The first rows of a table, with each column parsed in the ways that fit it.

    `instants` are points in time, earliest first; `amounts` are numbers and durations; and `days`
    are dates. Bare numbers can be in two of these. `gaps` are among the instants, as their sums.
    """

    def __init__(self, table: Table) -> None:
        self.table, self.options = table, table.options
        self.named = {role: table.locate(name, role) for role, name in self.options.named.items()}
        self.extras = {role: self.named.pop(role) for role in EXTRAS if role in self.named}
        self.columns = [c for c in table.columns.values() if c not in self.extras.values()]
        selected = table.selected()
        self.selected = selected if selected.any() else table.good
        self.rows = selected if selected.sum() >= FEW else table.good  # enough to compare times on
        self.span, self.ends_of = cache(self._span), cache(self._ends_of)
        self.instants: dict[Column, Times] = {}
        self.amounts: dict[Column, Times] = {}
        self.days: dict[Column, Times] = {}
        self.gaps: list[Column] = []
        for column in self.columns:
            self._classify(column)
        for role, column in self.named.items():
            self._admit(role, column)
        self._filter_instants()
        self.timestamps = [c for c, times in self.instants.items() if times.is_timestamp]

    def values(self, column: Column) -> list[str]:
        """Return a column's cells in the selected rows."""
        return [column.labels[code] for code in column.codes[self.selected]]

    def _read(self, read: Callable[..., Times], column: Column, *arguments: Any) -> Times | None:
        """Return a column as `read` parses it, if most of its cells can be parsed so."""
        if not (filled := matching(column.cells, r"\d")).any():
            return None
        try:
            times = read(column, *arguments)
        except Question as question:  # the whole file may answer it; until then any answer will do
            vars(self.options).update(question.answer)
            return self._read(read, column, *arguments)
        known = np.isfinite(times.values)
        if not known.any() or not most((known | times.blank)[filled]):
            return None
        return replace(times, values=np.where(self.rows, times.values, np.nan))

    def _classify(self, column: Column) -> None:
        instant, amount = self._read(read_instants, column), self._read(read_amounts, column)
        if instant and instant.kind == "date":
            (self.instants if (instant.values % DAY > 0).any() else self.days)[column] = instant
        elif amount and column.names("date", "departure_date"):
            self.days[column] = self._read(read_days, column) or amount
        elif amount and column.names("gaps") and column not in self.named.values():
            self._admit("gaps", column)
        elif instant and _holds_instants(instant):
            self.instants[column] = instant
            if amount and not instant.is_timestamp:
                self.amounts[column] = amount
        elif amount and (column.names(*DURATIONS) or not _numbers_rows(amount)):
            self.amounts[column] = amount

    def _admit(self, role: str, column: Column) -> None:
        """List a column for a role whatever it holds. Bad cells are reported later, by line."""
        unread = Times(column, "number", np.full(self.rows.size, np.nan))
        if role in INSTANTS and column not in self.instants:
            self.instants[column] = self._read(read_instants, column) or unread
        elif role in (*DURATIONS, "count", "gaps"):
            self.amounts[column] = amount = self._read(read_amounts, column) or unread
            if role == "gaps":
                self.gaps.append(column)
                self.instants[column] = replace(amount, values=np.nancumsum(amount.values))

    def _filter_instants(self) -> None:
        """Keep the instants that could be events in a customer's visit, and sort them."""
        found = self.instants
        clock = next((times for times in found.values() if times.kind == "clock"), None)
        for column, times in found.items():
            if clock and times.bare and column not in self.gaps:
                found[column] = self._read(read_instants, column, clock) or times
        actual = [c for c in found if not headings.is_planned(c.heading)]
        dated = [c for c in actual if found[c].on_calendar]
        unix = [c for c in actual if found[c].unix_unit]
        # Beside real timestamps, large or rising numbers are ticket numbers unless headed as times.
        kept = {*(dated or unix or actual or list(found))[:MOST_COMPARED], *self.gaps}
        kept.update(c for c in unix if c.suggests(*INSTANTS))
        kept.update(c for c in actual if c.names("arrival") or c.names(*INSTANTS, level=EXACT))
        kept.update(self.named[role] for role in INSTANTS if role in self.named)
        earlier = {c: sum(self.precedes(other, c) for other in kept) for c in kept}
        self.instants = {c: found[c] for c in sorted(kept, key=lambda c: (earlier[c], c.index))}
        if dated or unix or any(c.suggests("arrival") for c in kept):
            return
        # The arrivals may be unsorted numbers, unreadable cells or dates without a time of day.
        free = [c for c in self.columns if c not in (*self.named.values(), *self.days)]
        possible = best_headed("arrival", (c for c in free if any(self.values(c))))
        if not (possible or kept):
            possible = [c for c in self.days if self.days[c].kind == "date"]
            possible += free if len(self.columns) == 1 else []
        for column in possible[:1]:
            self._admit("arrival", column)

    def _span(self, first: Column, second: Column) -> Floats:
        """Return the time between two instants; NaN where one never happened or they are unlike."""
        earlier, later = self.instants[first], self.instants[second]
        if (span := between(earlier, later)) is None:
            return np.full(self.rows.size, np.nan)
        if later.kind == "clock" and any(c.names("departure_date") for c in self.days):
            span = span % DAY
        never_ended = (later.values <= 0) & (span != 0)
        never_began = (earlier.values == 0) & earlier.on_calendar
        return np.where(never_ended | never_began, np.nan, span)

    def share_in_order(self, first: Column, second: Column) -> float:
        """Return the share of rows in which one instant is not after another, or NaN."""
        span = finite(self.span(first, second))
        slack = CLOCK_SLACK * self.instants[first].on_calendar
        return (span >= -slack).mean() if span.size else np.nan

    def precedes(self, first: Column, second: Column) -> bool:
        """Return whether one instant is not after another in nearly all rows."""
        return self.share_in_order(first, second) >= NEARLY_ALL

    def _ends_of(self, duration: Any) -> list[tuple[Column, Column]]:
        """Return the pairs of instants whose difference a column holds, the best filled first."""

        def filled(pair: tuple[Column, Column]) -> tuple[int, int]:
            return finite(self.span(*pair)).size, int((self.instants[pair[0]].values > 0).sum())

        if duration is None:
            return []
        pairs = permutations((c for c in self.instants if c not in (*self.gaps, duration)), 2)
        found = (p for p in pairs if matching_scale(self.span(*p), self.amounts[duration].values))
        return sorted(found, key=filled, reverse=True)

    def service_ends(self, duration: Any) -> list[tuple[Column, Column]]:
        """Return `ends_of` a duration, without the pairs that have a start between them."""
        return [p for p in self.ends_of(duration) if not best_headed("start", self.between(*p))]

    def between(self, first: Column, second: Column) -> list[Column]:
        """Return the timestamps that fall strictly between two instants."""

        def apart(*pair: Column) -> bool:
            return self.precedes(*pair) and bool(np.nanmean(self.span(*pair)) > CLOCK_SLACK)

        return [
            column for column in self.timestamps if apart(first, column) and apart(column, second)
        ]

    def gaps_of(self, instants: Column) -> Column | None:
        """Return the column whose values add up to these instants, if there is one."""
        steps = np.diff(self.instants[instants].values, prepend=np.nan)
        even = np.unique(steps[steps > 0]).size < 2  # any constant column would match these
        if not (instants in self.gaps or even or instants.suggests("start", "departure")):
            for column, amount in self.amounts.items():
                other = column is not instants and not column.suggests(*DURATIONS)
                if other and matching_scale(steps, amount.values):
                    return column
        return None

    def three_in_order(self) -> list[Column]:
        """Return the log's only three timestamps, if they fit arrival <= start <= departure."""
        three = self.timestamps
        if len(three) != 3 or not all(self.precedes(*pair) for pair in pairwise(three)):
            return []
        fitting = ("arrival", "start"), ("start",), ("departure",)  # "call started" is an arrival
        for column, roles in zip(three, fitting, strict=True):
            if column.suggests(*INSTANTS) and not column.suggests(*roles):
                return []
        # An unheaded first time that is over ten services before the second may be a booking.
        wait, service = (median(self.span(*pair)) for pair in pairwise(three))
        headed = three[0].suggests("arrival") or three[1].suggests("start")
        return three if headed or wait <= 10 * service else []

    def counts(self) -> list[Column]:
        """Return the columns that could count customers: by heading, and then the largest first."""
        found = []
        for column, amount in self.amounts.items():
            values = finite(amount.values)
            whole = column.names("count") or not (values % 1).any()  # a forecast has fractions
            other = column.names(*DURATIONS, "servers") or headings.unit_of(column.heading)
            if whole and not other and (values > 1).any() and values.min() >= 0:
                found.append(column)
        found.sort(key=lambda column: -np.nansum(self.amounts[column].values))
        return best_headed("count", found) or found

    def show(self, roles: Roles) -> str:
        """Return a table of the columns, with an example value and the role found for each."""
        role_of = {column: role for role, column in roles.items()}
        shown = [c for c in self.columns if c.index < 40 or c in role_of or c in self.instants]
        examples = (max(self.values(c), key=lambda v: bool(v.strip("0:."))) for c in shown)
        columns = {
            "": [str(column.index + 1) for column in shown],
            "column": [printable(column.name)[:40] for column in shown],
            "for example": [quoted(example, 30) for example in examples],
            "read as": [role_of.get(column, "-") for column in shown],
        }
        return text.table(columns, left=4, indent="  ")


def _holds_instants(times: Times) -> bool:
    """Return whether a column holds points in time: by its heading, or else by its values."""
    if times.column.names(*INSTANTS, *DURATIONS):
        return times.column.names(*INSTANTS)
    values = times.values[times.values > 0]
    if times.kind == "clock":
        return times.column.suggests(*INSTANTS) or median(values) >= _LONGEST_DURATION
    if times.unix_unit:
        return bool(np.ptp(values) < values.min() / 4)  # telephone numbers spread further
    if np.unique(values).size <= max(3, values.size / 2) or _numbers_rows(times):
        return False
    # Instants rise or fall down the table (Spearman's correlation), and durations do not.
    return abs(np.corrcoef(values.argsort().argsort(), range(values.size))[0, 1]) > 0.9


def _numbers_rows(times: Times) -> bool:
    """Return whether bare numbers go up or down by one from row to row."""
    steps = np.diff(finite(times.values))
    return times.bare and steps.size > 1 and max(np.mean(steps == s) for s in (1, -1)) >= NEARLY_ALL
