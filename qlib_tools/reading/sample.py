"""What each column of a log could be, and how the columns relate, judged on the first rows."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib_tools.reading import headings, identities, quantities, selection
from qlib_tools.reading.columns import Columns
from qlib_tools.reading.headings import DURATIONS, INSTANTS
from qlib_tools.reading.options import Options
from qlib_tools.reading.questions import Question
from qlib_tools.reading.table import STORED, Source
from qlib_tools.reading.times import Times, between, median, unix_unit
from qlib_tools.reading.timestamps import DAY

Roles = dict[str, int]  # the index of the column that plays each role

_LONGEST_DURATION = 3 * 3600  # an unexplained 4:10:00 is a time of day, and 0:04:10 a duration
_MOST_INSTANTS = 20  # every pair of them is compared, so a very wide table must be cut short


class Sample:
    """Sorts the columns into `instants`, `amounts` and `days`. Bare numbers may be in two.

    `instants` run from the earliest to the latest. Gaps are among them, as their running total.
    """

    def __init__(self, source: Source, options: Options) -> None:
        self.table, self.layout, self.options = source.preview(), source.layout, options
        self.named = {
            role: self.layout.locate(name, role)
            for role, name in options.named.items()
            if not (role == "service" and options.sampled)
        }
        self.carried = {
            role: self.layout.locate(name, role) for role, name in options.carried.items()
        }
        selected = selection.selected(self.table, options.where)
        self.rows = selected if selected.sum() >= identities.FEW else self.table.good
        self.columns = Columns(self.table, options)
        self.span, self.ends_of = cache(self._span), cache(self._ends_of)
        self.instants: dict[int, Times] = {}
        self.amounts: dict[int, Times] = {}
        self.days: dict[int, Times] = {}
        self.gaps: list[int] = []
        for index in self.table.cells:
            if index not in self.carried.values():
                self._classify(index)
        for role, index in self.named.items():
            self._admit(role, index)
        self._sift_instants()

    def names(self, index: int, *roles: str, plainly: bool = False) -> bool:
        return any(headings.names(self.layout.heading(index), role, plainly) for role in roles)

    def suggests(self, index: int, *roles: str) -> bool:
        return any(headings.suggests(self.layout.heading(index), role) for role in roles)

    def closest(self, role: str, indices: Iterable[int]) -> list[int]:
        """Those of some columns whose headings come closest to a role."""
        return headings.closest({i: self.layout.heading(i) for i in indices}, role)

    def text(self, index: int) -> list[str]:
        cells = self.table.cells[index].filter(self.rows).to_pylist()
        return [cell.removesuffix(STORED) for cell in cells]

    def _read(self, read: Callable[[Columns, int], Times], index: int) -> Times | None:
        """One reading of a column, if most cells allow it. Doubts wait for the whole file."""
        filled = quantities.matching(self.table.cells[index], r"\d")
        if not filled.any():
            return None
        try:
            times = read(self.columns, index)
        except Question as question:
            self.columns = Columns(self.table, replace(self.columns.options, **question.answer))
            return self._read(read, index)
        except QlibError:
            return None
        known = np.isfinite(times.values) | self.columns.blank(index, times)
        if not np.isfinite(times.values).any() or not identities.most(known[filled]):
            return None
        return replace(times, values=np.where(self.rows, times.values, np.nan))

    def _classify(self, index: int) -> None:
        instant, amount = self._read(Columns.instants, index), self._read(Columns.amounts, index)
        if instant and instant.kind == "date":
            timed = (instant.values % DAY > 0).any()
            (self.instants if timed else self.days)[index] = instant
        elif amount and self.names(index, "date", "departure_date"):
            self.days[index] = self._read(Columns.midnights, index) or amount
        elif amount and self.names(index, "gaps") and index not in self.named.values():
            self._admit("gaps", index)
        elif instant and self._holds_instants(index, instant):
            self.instants[index] = instant
            if amount and not instant.is_stamp:
                self.amounts[index] = amount
        elif amount and (self.names(index, *DURATIONS) or not _counts_rows(amount)):
            self.amounts[index] = amount

    def _holds_instants(self, index: int, times: Times) -> bool:
        """By the heading, or else the values: instants are late in the day, or keep rising."""
        if self.names(index, *INSTANTS, *DURATIONS):
            return self.names(index, *INSTANTS)
        values = times.values[times.values > 0]
        if times.kind == "clock":
            return self.suggests(index, *INSTANTS) or median(values) >= _LONGEST_DURATION
        if unix_unit(times):
            return bool(np.ptp(values) < values.min() / 4)  # unlike telephone numbers
        return identities.drifts(values) and not _counts_rows(times)

    def _admit(self, role: str, index: int) -> None:
        """Make a column fit for a role. If it cannot be read, the error comes with its line."""
        unreadable = Times("number", np.full(self.rows.size, np.nan))
        if role in INSTANTS and index not in self.instants:
            self.instants[index] = self._read(Columns.instants, index) or unreadable
        elif role in (*DURATIONS, "count", "gaps"):
            self.amounts[index] = amount = self._read(Columns.amounts, index) or unreadable
            if role == "gaps":
                self.gaps.append(index)
                self.instants[index] = replace(amount, values=np.nancumsum(amount.values))

    def _sift_instants(self) -> None:
        """Keep those that could have happened to a customer, and put them in order."""
        if clock := next((t for t in self.instants.values() if t.kind == "clock"), None):
            for index in [i for i, t in self.instants.items() if t.bare and i not in self.gaps]:
                alike = self._read(lambda columns, i: columns.instants(i, clock), index)
                self.instants[index] = alike or self.instants[index]
        if (first := next(iter(self.instants.values()), None)) and not first.is_stamp:
            self.instants |= {i: t for i, t in self.amounts.items() if self._trails(i, first)}
        actual = [i for i in self.instants if not headings.is_aside(self.layout.heading(i))]
        dated = [i for i in actual if self.instants[i].on_calendar]
        unix = [i for i in actual if unix_unit(self.instants[i])]
        # Beside real timestamps, large or rising numbers are tickets, and "answered" is a flag.
        kept = {*(dated or unix or actual or [*self.instants])[:_MOST_INSTANTS], *self.gaps}
        kept |= {i for i in unix if self.suggests(i, *INSTANTS)}
        kept |= {i for i in actual if self.names(i, "arrival")}
        kept |= {i for i in actual if self.names(i, *INSTANTS, plainly=True)}
        kept |= {self.named[role] for role in INSTANTS if role in self.named}
        earlier = {i: sum(self.precedes(other, i) for other in kept) for i in sorted(kept)}
        self.instants = {i: self.instants[i] for i in sorted(earlier, key=earlier.__getitem__)}
        if not any(self.suggests(i, "arrival") for i in self.instants) and not (dated or unix):
            self._admit_unlikely_arrivals()

    def _trails(self, index: int, instants: Times) -> bool:
        """Whether numbers come shortly after some instants, as a departure does in a long log."""
        times = self.amounts[index]
        if (
            index in self.gaps
            or not (times.bare and instants.bare)
            or self.names(index, *DURATIONS)
        ):
            return False
        lag = times.values - instants.values
        return not (lag < 0).any() and 0 < median(lag) < median(instants.values)

    def _admit_unlikely_arrivals(self) -> None:
        """Whatever is headed as the arrival or, for want of any instant, dates or numbers."""
        others = [i for i in self.table.cells if i not in (*self.named.values(), *self.days)]
        found = self.closest("arrival", (i for i in others if "".join(self.text(i))))
        if not (found or self.instants):
            dates = [i for i, times in self.days.items() if times.kind == "date"]
            numbers = [i for i in others if i in self.amounts and not self.suggests(i, "outcome")]
            numbers = [i for i in numbers if not self.suggests(i, *DURATIONS)]
            found = dates or [i for i in numbers if len(set(self.text(i))) > 1] or numbers
        for index in found[:1]:
            self._admit("arrival", index)
            self.instants = {index: self.instants[index]} | self.instants

    def _span(self, first: int, second: int) -> Floats:
        """The time from one instant to another; NaN if either never came, or they are unalike."""
        earlier, later = self.instants[first], self.instants[second]
        if (span := between(earlier, later)) is None:
            return np.full(self.rows.size, np.nan)
        if later.kind == "clock" and any(self.names(i, "departure_date") for i in self.days):
            span = span % DAY
        never_ended = (later.values <= 0) & (span != 0)
        never_began = (earlier.values == 0) & earlier.on_calendar
        return np.where(never_ended | never_began, np.nan, span)

    def _share_in_order(self, first: int, second: int) -> float:
        """Of the rows that have both instants, or NaN if none has."""
        span = self.span(first, second)
        span = span[np.isfinite(span)]
        rounding = identities.CLOCK_SLACK if self.instants[first].on_calendar else 0
        return float((span >= -rounding).mean()) if span.size else np.nan

    def precedes(self, first: int, second: int) -> bool:
        return self._share_in_order(first, second) >= identities.NEARLY_ALL

    def mostly_in_order(self, first: int, second: int) -> bool:
        return self._share_in_order(first, second) > 1 / 2

    def out_of_order(self, first: int, second: int) -> bool:
        """Unlike the opposite of `mostly_in_order`, this is false if they cannot be compared."""
        return self._share_in_order(first, second) < 1 / 2

    def measures(self, index: int | None, first: int | None, second: int | None) -> bool:
        """Whether a column holds the time from one instant to another."""
        if index is None or first is None or second is None or index in (first, second):
            return False
        return bool(identities.matching_scale(self.span(first, second), self.amounts[index].values))

    def _ends_of(self, index: int | None) -> list[tuple[int, int]]:
        """The pairs of instants between which a column holds the time, the best filled first."""

        def filled(pair: tuple[int, int]) -> tuple[int, int]:
            first = self.instants[pair[0]].values
            return np.isfinite(self.span(*pair)).sum(), (first > 0).sum()

        pairs = permutations((i for i in self.instants if i not in self.gaps), 2)
        found = [pair for pair in pairs if self.measures(index, *pair)]
        return sorted(found, key=filled, reverse=True)

    def stamps_between(self, first: int, second: int) -> list[int]:
        """The timestamps that fall from one instant to another, and are neither of them."""

        def apart(earlier: int, later: int) -> bool:
            if not self.precedes(earlier, later):
                return False
            return bool(np.nanmean(self.span(earlier, later)) > identities.CLOCK_SLACK)

        stamps = (index for index, times in self.instants.items() if times.is_stamp)
        return [index for index in stamps if apart(first, index) and apart(index, second)]

    def gaps_of(self, index: int) -> int | None:
        """The column whose values add up to these instants."""
        steps = np.diff(self.instants[index].values, prepend=np.nan)
        even = np.unique(steps[steps > 0]).size < 2  # any constant would match
        if index in self.gaps or even or self.suggests(index, "start", "departure"):
            return None
        others = (i for i in self.amounts if i != index and not self.suggests(i, *DURATIONS))
        return next(
            (i for i in others if identities.matching_scale(steps, self.amounts[i].values)), None
        )


def _counts_rows(times: Times) -> bool:
    """Whether bare numbers go up or down by one from row to row."""
    steps = np.diff(times.values[np.isfinite(times.values)])
    by_one = max(np.sum(steps == 1), np.sum(steps == -1))
    return bool(times.bare and steps.size > 1 and by_one >= identities.NEARLY_ALL * steps.size)
