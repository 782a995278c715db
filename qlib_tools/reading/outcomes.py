"""Who gave up: those whose outcome says so, and those whose times show that service never came."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qlib.model.errors import QlibError
from qlib_tools.reading import headings, selection
from qlib_tools.reading.messages import counted, listed, option, quoted
from qlib_tools.reading.options import Options
from qlib_tools.reading.questions import Question
from qlib_tools.reading.sample import Sample
from qlib_tools.reading.table import Mask, Table

_MEANINGS = {
    "served": r"served|answered|agent|completed?|handled|picked up|connected|seen",
    "lost": r".*abandon.*|hang|hung up|hang ?up|missed|lost|gave up|reneged?|balked|lwbs|"
    r"left without.*|no answer|(un|not )(answered|served)",
    "unreal": r"phantom|ghost|test|spam|duplicate|no ?show|did not attend",
}
_YES, _NO = ("y", "yes", "true", "1"), ("n", "no", "false", "0")
_NOBODY = r"|none|null|nan|n ?a|no (agent|server|one)|nobody|unassigned"
_MOST_OUTCOMES = 12  # a column with more values is free text
_SLIPS, _SHARE_OF_SLIPS = 2, 0.03  # more rows without a service are no slips of the pen


class Signs(NamedTuple):
    """The rows whose times bear on giving up."""

    no_service: Mask  # it is blank or 0, or it never began
    gave_up: Mask  # and they were in line, or the log says that it never began
    unexplained: Mask  # blank or 0 without that, and the user has not said what to do
    has_starts: bool


def _meaning(label: str, heading: str) -> str | None:
    """What an outcome says: "served", "lost", or "unreal" for a row that is no customer."""
    text = " ".join(headings.words(label))
    if headings.names(heading, "agent"):
        return "lost" if re.fullmatch(_NOBODY, text) else None
    if text in _YES + _NO:
        asked = _meaning(re.sub(r"(?i)^(is|was|call)[ _]|\(.*", "", heading), "")
        if asked not in ("served", "lost"):
            return None
        return "served" if (asked == "served") == (text in _YES) else "lost"
    return next((key for key, pattern in _MEANINGS.items() if re.fullmatch(pattern, text)), None)


def find_column(sample: Sample, roles: Mapping[str, int]) -> int | None:
    """A column with a value of `served`, a word for lost, a missing agent, or a fit heading."""
    if "outcome" in sample.named:
        return sample.named["outcome"]
    given, lost, agents, headed = [], [], [], []
    for index in sample.table.cells:
        if index in roles.values() or index in sample.instants:
            continue
        labels, heading = sample.table.labels(index)[0], sample.layout.names[index]
        if sample.names(index, "agent"):
            if {_meaning(label, heading) for label in labels} == {"lost", None}:
                agents.append(index)
        elif len(labels) <= _MOST_OUTCOMES:
            if any(selection.fitting(labels, value).any() for value in sample.options.served):
                given.append(index)
            if any(_meaning(label, heading) == "lost" for label in labels):
                lost.append(index)
            if sample.names(index, "outcome"):
                headed.append(index)
    found = given or lost or agents or headed
    if sample.options.served and not found:
        raise QlibError(f"{option('served')} needs a column; name it with {option('outcome')}")
    return next(iter(sample.closest("outcome", found) or found), None)


def who_gave_up(table: Table, roles: Mapping[str, int], signs: Signs, options: Options) -> Mask:
    index, gave_up, sign = roles.get("outcome"), signs.gave_up, "no service"
    if index is not None and index == roles.get("service") and not options.served:
        gave_up = signs.no_service
    elif index is not None:
        outcomes = _Outcomes(table, index, signs, options)
        gave_up = outcomes.not_served() if options.served else outcomes.lost()
        found = outcomes.listed(np.isin(np.arange(len(outcomes.labels)), outcomes.codes[gave_up]))
        sign = f"{found} in {table.name(index)}"
    if "outcome" not in options.named and not options.served:
        _ask_about_unexplained(table, roles, signs.unexplained & table.good & ~gave_up)
    if count := int((gave_up & table.good).sum()):
        table.notes.append(f"Took {counted(count, 'customer')} with {sign} to have given up.")
    return gave_up


def _ask_about_unexplained(table: Table, roles: Mapping[str, int], rows: Mask) -> None:
    if rows.sum() > max(_SLIPS, _SHARE_OF_SLIPS * table.good.sum()):
        raise Question(
            f"{table.name(roles['service'])} is blank or 0 in {rows.sum():,} of "
            f"{table.good.sum():,} rows, from {table.line(int(rows.argmax()))}. If they gave up, "
            f"name it with {option('outcome')}; if not, leave out the blanks with "
            f"{option('skip_bad_rows', True)} or keep the zeros with {option('as_is', True)}",
            outcome=table.layout.reference(roles["service"]),
        )


class _Outcomes:
    """A column of outcomes. Its masks have an entry for each label, `codes` for each row."""

    def __init__(self, table: Table, index: int, signs: Signs, options: Options) -> None:
        self.table, self.signs, self.options = table, signs, options
        self.name, self.reference = table.name(index), table.layout.reference(index)
        self.heading = table.layout.names[index]
        self.labels, self.codes = table.labels(index)
        self.meanings = np.array([_meaning(label, self.heading) for label in self.labels])
        self.counts = np.bincount(self.codes[table.good], minlength=len(self.labels))
        idle = np.bincount(self.codes[table.good & signs.no_service], minlength=len(self.labels))
        self.show_service = idle < self.counts / 2  # in most of their rows

    def picked(self, which: Mask) -> list[str]:
        return [self.labels[i] for i in np.flatnonzero(which & (self.counts > 0))]

    def listed(self, which: Mask) -> str:
        return listed(self.picked(which), 6)

    def not_served(self) -> Mask:
        """The rows whose outcome the user did not give as served."""
        served = np.zeros(len(self.labels), dtype=bool)
        for value in self.options.served:
            if not (fitting := selection.fitting(self.labels, value)).any():
                raise QlibError(
                    f"no row has {quoted(value)} in {self.name}; "
                    f"give {option('served')} one of {listed(self.labels)}"
                )
            served |= fitting
        others = self.show_service & ~served
        if others.any() and not (self.show_service & served).any() and not self.options.as_is:
            raise Question(
                f"the rows with {self.listed(served)} in {self.name} show no service; others do",
                outcome=self.reference,
                served=self.picked(others),
            )
        if not self.options.sampled and (found := self.listed(others & (self.meanings != "lost"))):
            self.table.notes.append(
                f"The rows with {found} in {self.name} show a service, but count as having "
                f"given up. Add them to {option('served')}, or drop them with {option('where')}."
            )
        return ~served[self.codes]

    def lost(self) -> Mask:
        """The rows that gave up by their outcome or, unless that says served, by their times."""
        self._ask_about_unreal()
        lost, named = self.meanings == "lost", "outcome" in self.options.named
        if not (named or self.options.sampled):
            lost &= ~self._served_all_the_same(lost & self.show_service)
        mostly_idle = named | ~self.show_service[self.codes]
        by_times = self.signs.gave_up | (self.signs.no_service & mostly_idle)
        rows = lost[self.codes] | (by_times & (self.meanings != "served")[self.codes])
        unknown = not self.meanings.any() and len(self.labels) > 1
        if named and unknown and not rows.any():
            raise Question(
                f"nothing shows which of {listed(self.labels)} in {self.name} means served; "
                f"give it to {option('served')}",
                served=[self.labels[self.counts.argmax()]],
            )
        return rows

    def _served_all_the_same(self, doubtful: Mask) -> Mask:
        """Whoever hangs up after a start was served. Without starts, the user must tell."""
        started = self.signs.has_starts and not headings.names(self.heading, "agent")
        if doubtful.any() and not (started or self.options.as_is):
            raise Question(
                f"the rows with {self.listed(doubtful)} in {self.name} seem to have given up, yet "
                f"show a time of service. If they did, name it with {option('outcome')}; if not, "
                f"give each outcome that means served to {option('served')}, or add "
                f"{option('as_is', True)}",
                outcome=self.reference,
            )
        return doubtful

    def _ask_about_unreal(self) -> None:
        if (unreal := self.picked(self.meanings == "unreal")) and not self.options.as_is:
            commonest = np.argsort(-self.counts)[:_MOST_OUTCOMES]
            found = ", ".join(f"{quoted(self.labels[i], 30)} {self.counts[i]:,}" for i in commonest)
            raise Question(
                f"the rows with {listed(unreal)} in {self.name} do not look like customers "
                f"({found}); leave them out with {option('where')}, or keep them with "
                f"{option('as_is', True)}",
                where=[*map(str, self.options.where), *(f"{self.reference}!={u}" for u in unreal)],
            )
