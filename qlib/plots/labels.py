"""Readable names for the library's columns, and escaping of users' text for matplotlib."""

from __future__ import annotations

import re
from typing import Any

from matplotlib.mathtext import MathTextParser

_NAMES = {
    "mean_wait": "mean wait $W_q$",
    "mean_sojourn": "mean sojourn $W$",
    "mean_queue_length": "mean number in line $L_q$",
    "mean_in_system": "mean number present $L$",
    "prob_wait": "share who wait",
    "prob_block": "share blocked",
    "prob_abandon": "share who abandon",
    "utilization": "utilisation",
    "pvalue": "$p$",
}
TIME_COLUMNS = ("mean_wait", "mean_sojourn", "wait", "sojourn", "time")
INVISIBLE = "\N{ZERO WIDTH SPACE}"
_FORMULA = re.compile(r"(?<![\w\\])\$(?![\s\d])[^$]*[^$\s]\$(?!\d)")


def plain_name(column: Any) -> Any:
    """Return the heading for one of the library's columns. Any other name is returned as it is."""
    return _NAMES.get(column, column)


def _is_mathematics(text: str) -> bool:
    """Return whether every dollar sign bounds a formula, as in "$k$ = 10", and none is a price."""
    if "$" not in text or "$" in _FORMULA.sub("", text):
        return False
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def as_typed(label: Any) -> Any:
    """Return a label with its dollar signs escaped, unless it is a formula or a number."""
    if not isinstance(label, str | tuple):
        return label
    text = str(label)
    return text if _is_mathematics(text) else text.replace("$", r"\$")


def in_legend(label: str) -> str:
    """Return a label that a legend will show: matplotlib omits those that start with "_"."""
    return INVISIBLE + label if label.startswith("_") else label
