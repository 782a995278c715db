"""Pick rows by the value of a column, for `where` and `served`."""

import re
from collections.abc import Sequence

import numpy as np

from qlib.model.errors import QlibError
from qlib_tools.reading.headings import folded
from qlib_tools.reading.messages import listed, option, quoted
from qlib_tools.reading.options import Condition
from qlib_tools.reading.table import Mask, Table


def fitting(labels: Sequence[str], value: str) -> Mask:
    """The labels that equal a value in any letter case. A * in it stands for any text."""
    pattern = ".*".join(map(re.escape, folded(value).split("*")))
    same = re.compile(pattern + (r"([.,]0+)?" if value.isdecimal() else ""))
    return np.array([bool(same.fullmatch(folded(label))) for label in labels])


def selected(table: Table, where: Sequence[Condition]) -> Mask:
    """The rows that meet every condition. Several values for one column are alternatives."""
    rows = np.ones(table.good.size, dtype=bool)
    allowed: dict[int, Mask] = {}
    for column, sign, value in where:
        index = table.layout.locate(column, "where")
        labels, codes = table.labels(index)
        equal = fitting(labels, value)[codes]
        if sign == "=":
            allowed[index] = allowed.get(index, False) | equal
        else:
            rows &= ~equal
    return np.logical_and.reduce([rows, *allowed.values()])


def select(table: Table, where: Sequence[Condition]) -> None:
    """Leave the other rows out of the table, and say so."""
    if not where:
        return
    for column, sign, value in where:
        index = table.layout.locate(column, "where")
        labels = table.labels(index)[0]
        if not fitting(labels, value).any():
            absent = f"has {quoted(value)} in {table.name(index)}, which holds {listed(labels)}"
            if sign == "=":
                raise QlibError(f"no row {absent}; give one of these to {option('where')}")
            table.notes.append(f"No row {absent}.")
    rows, conditions = selected(table, where), listed([str(condition) for condition in where])
    if not rows.any():
        raise QlibError(f"no row meets all of {conditions}; drop one from {option('where')}")
    table.good &= rows
    table.notes.append(f"Kept the {rows.sum():,} of {rows.size:,} rows that meet {conditions}.")
