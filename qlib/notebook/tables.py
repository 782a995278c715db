"""Markdown tables for notebooks, rounded so that they are the same on any processor."""

from __future__ import annotations

import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from qlib.model import checks
from qlib.model.interval import Interval
from qlib.model.measures import Measures
from qlib.notebook.outputs import decimals, emit, escape, rounded, with_true_minus
from qlib.plots.labels import plain_name

_NUMERIC = re.compile(r"([-+−–±<>\d.,% ]|to)*")


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and not (_NUMERIC.fullmatch(value) and re.search(r"\d", value))


def _is_missing(value: Any) -> bool:
    return value is None or value is pd.NA or bool(np.isscalar(value) and pd.isna(value))


def _cell(value: Any, spec: str | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if _is_missing(value):
        return "–"
    if _is_text(value):
        return escape(value)
    if spec is None and isinstance(value, Interval):
        value = rounded(value)
    if isinstance(value, str):  # a number that is already formatted
        spec = ""
    elif spec is None:
        spec = "," if isinstance(value, Integral) else ",.3f" if isinstance(value, Real) else ""
    text = format(value, spec)
    text = re.sub(r"^[-+](?=[0.]+%?$)", "", text)  # the sign of a rounded zero depends on the CPU
    return escape(with_true_minus(text))


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index() if any(frame.index.names) else frame


def _check_formats(frame: pd.DataFrame, formats: Mapping[Any, str]) -> None:
    for column in formats:
        checks.one_of("a key of formats", str(column), [str(c) for c in frame.columns])


def table(
    frame: pd.DataFrame, name: str | None = None, formats: Mapping[str, str] | None = None
) -> None:
    """Show a table just as it is given. `show` chooses headings and rounding for you.

    Parameters
    ----------
    frame : headings are Markdown and cells are plain text. The index shows only if it is named.
    name : lets the paper place it, as (table:name).
    formats : a format for any column, such as {"share": ".0%"}. The default is three decimals.

    Examples
    --------
    >>> table(pd.DataFrame({"wait": [4.263158]}))
    {'text/markdown': '| wait |\\n| --: |\\n| 4.263 |'}
    """
    frame, formats = _with_named_index(frame), formats or {}
    _check_formats(frame, formats)
    rows = [
        [str(column) for column in frame.columns],
        [":--" if all(map(_is_text, values)) else "--:" for _, values in frame.items()],
        *(
            [_cell(value, formats.get(c)) for c, value in zip(frame.columns, row, strict=True)]
            for row in frame.itertuples(index=False)
        ),
    ]
    emit({"text/markdown": "\n".join(f"| {' | '.join(row)} |" for row in rows)}, "table", name)


def _as_frame(values: Any) -> pd.DataFrame:
    if isinstance(values, Measures):
        return values.to_frame().rename(index=_measure_name).rename_axis("measure")
    if isinstance(values, pd.Series):
        return values.to_frame() if any(values.index.names) else values.to_frame().T
    if isinstance(values, Mapping) and not any(map(np.ndim, values.values())):
        return pd.DataFrame([values])
    return pd.DataFrame(values)


def _measure_name(column: str) -> str:
    return re.sub(r" \$.*\$", "", plain_name(column))  # cells cannot hold mathematics


def _is_float(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, Integral | np.bool_)


def _column_format(heading: Any, values: pd.Series) -> str | None:
    """Return a format that shows three figures of the smallest number, with no needless zeros."""
    numbers = np.array([value for value in values if _is_float(value)], dtype=float)
    sizes = np.abs(numbers[np.isfinite(numbers)])
    if not sizes.size:
        return None
    if heading == "load":
        return ".4g"
    smallest = sizes[sizes > 1e-12].min(initial=np.inf)
    most = max(decimals(sizes.max(), 4), min(decimals(smallest, 3), decimals(sizes.max(), 7)))
    needed = (n for n in range(most) if np.allclose(sizes, sizes.round(n), rtol=1e-9, atol=1e-12))
    return f",.{next(needed, most)}f"


def _p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def show(values: Any, name: str | None = None, formats: Mapping[Any, str] | None = None) -> None:
    """Show results as a table, with readable headings and three or four significant figures.

    Parameters
    ----------
    values : a DataFrame or whatever makes one (a list of dicts, a dict of lists), a dict of single
        values, a Series, a `Run`, a `Solution`, an `Interval` or a number. A column called
        "pvalue" is shown as p-values, and intervals read "9.02 ± 0.31".
    name : lets the paper place it, as (table:name).
    formats : a format for any column, such as {"share": ".0%"}.

    Examples
    --------
    >>> show({"servers": 2, "mean_wait": 4.263158})
    {'text/markdown': '| servers | mean wait $W_q$ |\\n| --: | --: |\\n| 2 | 4.263 |'}
    """
    if isinstance(values, Interval | Real):
        emit({"text/markdown": with_true_minus(rounded(values, 4))}, "text", name)
        return
    frame, formats = _with_named_index(_as_frame(values)), formats or {}
    _check_formats(frame, formats)
    columns = []
    for heading, column in frame.items():
        if heading == "pvalue" and heading not in formats:
            columns.append(column.map(_p_value, na_action="ignore"))
            continue
        given, chosen = formats.get(heading), _column_format(heading, column)
        columns.append(
            column.astype(object).map(
                lambda value, given=given, chosen=chosen: _formatted(value, given, chosen)
            )
        )
    table(pd.concat(columns, axis="columns").rename(columns=plain_name), name)


def _formatted(value: Any, given: str | None, chosen: str | None) -> Any:
    if _is_missing(value) or isinstance(value, str | bool | np.bool_):
        return value
    spec = given or (chosen if _is_float(value) else None)
    return format(value, spec) if spec else rounded(value)
