"""Find the customers who abandoned (gave up), from an outcome column and from their times."""

import re

import numpy as np

from qlib.model.errors import QlibError
from qlib_tools.reading import headings
from qlib_tools.reading.messages import counted, listed, option, quoted
from qlib_tools.reading.questions import Question
from qlib_tools.reading.sample import Sample
from qlib_tools.reading.table import Column, Mask, Roles, best_headed

_MEANINGS = {
    "served": r"served|answered|agent|completed?|handled|picked up|connected|seen",
    "lost": r".*abandon.*|hang|hung up|hang ?up|missed|lost|gave up|reneged?|balked|lwbs|"
    r"left without.*|no answer|(un|not )(answered|served)",
    "no customer": r"phantom|ghost|test|spam|duplicate|no ?show|did not attend",
}
_YES, _NO = "y|yes|true|1", "n|no|false|0"
_NO_AGENT = r"|none|null|nan|n ?a|no (agent|server|one)|nobody|unassigned"
_MOST_OUTCOMES = 12  # a column with more values is free text
_AS_IS = option("as_is", True)


def _meaning(label: str, heading: str = "") -> str:
    """Return the key of `_MEANINGS` that a cell under this heading stands for, or ""."""
    text = " ".join(headings.words(label))
    if headings.match(heading, "agent") == headings.EXACT:
        return "lost" if re.fullmatch(_NO_AGENT, text) else ""
    if re.fullmatch(f"{_YES}|{_NO}", text):  # under a heading such as "Answered (Y/N)"
        asked = _meaning(re.sub(r"(?i)^(is|was|call)[ _]|\(.*", "", heading))
        opposite = {"served": "lost", "lost": "served"}.get(asked, "")
        return asked if opposite and re.fullmatch(_YES, text) else opposite
    return next((key for key, pattern in _MEANINGS.items() if re.fullmatch(pattern, text)), "")


def find_column(sample: Sample, roles: Roles) -> Column | None:
    """Return the outcome column: by a value of `served`, a word for lost, or its heading."""
    if "outcome" in sample.named:
        return sample.named["outcome"]
    used = {*roles.values(), *sample.instants}
    free = [column for column in sample.table.columns.values() if column not in used]
    agents = [column for column in free if column.names("agent")]
    short = [c for c in free if c not in agents and len(c.labels) <= _MOST_OUTCOMES]
    found = (
        [c for c in short if any(c.labels_equal(value).any() for value in sample.options.served)]
        or [c for c in short if "lost" in _meanings(c)]
        or [c for c in agents if set(_meanings(c)) == {"lost", ""}]
        or [c for c in short if c.names("outcome")]
    )
    if sample.options.served and not found:
        raise QlibError(f"{option('served')} needs a column; name it with {option('outcome')}")
    return next(iter(best_headed("outcome", found) or found), None)


def _meanings(column: Column) -> np.ndarray:
    return np.array([_meaning(label, column.name) for label in column.labels])


def who_gave_up(roles: Roles, no_service: Mask, by_times: Mask, unexplained: Mask) -> Mask:
    """Return the rows of the customers who gave up.

    `no_service` marks the rows whose service is blank, 0 or never began. `by_times` marks those of
    them whose times show that they gave up, and `unexplained` those that should be asked about.
    """
    table = next(iter(roles.values())).table
    column, options, gave_up, sign = roles.get("outcome"), table.options, by_times, "no service"
    if column and column is roles.get("service") and not options.served:
        gave_up = no_service
    elif column:
        gave_up = _by_outcome(column, no_service, by_times, "start" in roles)
        labels = [column.labels[code] for code in np.unique(column.codes[gave_up & table.good])]
        sign = f"{listed(labels, 6)} in {column}"
    unexplained = unexplained & table.good & ~gave_up
    told = options.outcome is not None or options.served
    if not told and unexplained.sum() > max(2, 0.03 * table.good.sum()):  # fewer are bad rows
        raise Question(
            f"{roles['service']} is blank or 0 in {unexplained.sum():,} of {table.good.sum():,} "
            f"rows, from {table.line(unexplained.argmax())}. If they gave up, name it with "
            f"{option('outcome')}; if not, leave out the blanks with "
            f"{option('skip_bad_rows', True)} or keep the zeros with {_AS_IS}",
            outcome=roles["service"].reference,
        )
    if count := int((gave_up & table.good).sum()):
        table.note(f"Took {counted(count, 'customer')} with {sign} to have given up.")
    return gave_up


def _by_outcome(column: Column, no_service: Mask, by_times: Mask, has_starts: bool) -> Mask:
    """Return the rows that gave up by their outcome or, unless that says served, by their times."""
    table, options, codes = column.table, column.options, column.codes
    # These arrays have an entry for each distinct outcome.
    labels, meanings = np.array(column.labels, dtype=object), _meanings(column)
    counts = np.bincount(codes, table.good)
    show_service = np.bincount(codes, table.good & no_service) < counts / 2
    lost, named = meanings == "lost", options.outcome is not None

    def rows_with(outcomes: Mask) -> str:
        return f"rows with {listed(list(labels[outcomes & (counts > 0)]), 6)} in {column}"

    if options.served:
        for value in options.served:
            if not column.labels_equal(value).any():
                raise QlibError(
                    f"no row has {quoted(value)} in {column}; "
                    f"give {option('served')} one of {listed(column.labels)}"
                )
        served = np.any([column.labels_equal(value) for value in options.served], axis=0)
        others = show_service & ~served
        if others.any() and not ((show_service & served).any() or options.as_is):
            raise Question(
                f"the {rows_with(served)} show no service; others do",
                outcome=column.reference,
                served=list(labels[others]),
            )
        if (others & ~lost).any() and not options.sampled:
            table.note(
                f"The {rows_with(others & ~lost)} show a service, but count as having given up. "
                f"Add them to {option('served')}, or drop them with {option('where')}."
            )
        return ~served[codes]
    if (unreal := (meanings == "no customer") & (counts > 0)).any() and not options.as_is:
        raise Question(
            f"the {counts[unreal].sum():,.0f} {rows_with(unreal)} do not look like customers; "
            f"leave them out with {option('where')}, or keep them with {_AS_IS}",
            where=[*options.where, *(f"{column.reference}!={label}" for label in labels[unreal])],
        )
    if not (named or options.sampled) and (doubtful := lost & show_service).any():
        # A customer who hangs up after a start was served. Without starts, the user must tell.
        if not ((has_starts and not column.names("agent")) or options.as_is):
            raise Question(
                f"the {rows_with(doubtful)} seem to have given up, yet show a time of service. If "
                f"they did, name it with {option('outcome')}; if not, give each outcome that "
                f"means served to {option('served')}, or add {_AS_IS}",
                outcome=column.reference,
            )
        lost &= ~doubtful
    by_times = by_times | (no_service & (named | ~show_service[codes]))
    gave_up = lost[codes] | (by_times & (meanings != "served")[codes])
    if named and len(labels) > 1 and not (any(meanings) or gave_up.any()):
        raise QlibError(
            f"nothing shows which of {listed(column.labels)} in {column} means served; "
            f"give it to {option('served')}"
        )
    return gave_up
