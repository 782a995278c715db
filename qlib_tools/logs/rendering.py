"""Findings as text, through the Jinja files in templates/, and as plain data for JSON.

The templates hold wording and layout only. Every figure and every test is computed in Python.

- sentences.jinja has a macro for the `text` of each finding, and for each caution and note.
- analysis.jinja arranges an analysis in four parts: answer, confidence, cautions and details.
  It lays them out through three macros (paragraph, bullets and table) of a layout template.
- roster.jinja has what a roster adds to those parts.
- plain_text.jinja is the layout for a terminal.
"""

import json
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import jinja2
import pandas as pd

from qlib.model.distribution import Distribution
from qlib.text import and_list, cells, number, table
from qlib_tools.logs.opening_hours import DAY, HOUR
from qlib_tools.reading import Log
from qlib_tools.reading.messages import (
    as_hh_mm,
    counted,
    listed,
    option,
    printable,
    quoted,
    timed,
)

PARTS = "answer", "confidence", "cautions", "details"


@dataclass(frozen=True, eq=False)
class Finding:
    """A result that prints as its `text`."""

    text: str = field(default="", kw_only=True)

    def __str__(self) -> str:
        return self.text


def sentence(log: Log, name: str, *values: Any, **named: Any) -> str:
    """Return what the macro `name` of sentences.jinja says about a log, on one line."""
    macros = _TEMPLATES.get_template("sentences.jinja").make_module({"log": log})
    return one_line(getattr(macros, name)(*values, **named))


def as_text(analysis: Any, parts: Sequence[str] = PARTS) -> str:
    """Return these parts of an `Analysis`, laid out for a terminal."""
    values = {"analysis": analysis, "log": analysis.log, "layout_name": "plain_text.jinja"}
    macros = _TEMPLATES.get_template("analysis.jinja").make_module(values)
    text = "".join(getattr(macros, part)() for part in parts)
    return re.sub(r"\s*\n\n", "\n\n", text).strip()


def as_data(value: Any) -> Any:
    """Return results as the dicts, lists and scalars of strict JSON, with None for NaN and inf."""
    return json.loads(json.dumps(value, default=_encoded), parse_constant=lambda _: None)


def _encoded(value: Any) -> Any:
    """Return a table as a list of rows, or a dataclass as a dict."""
    if isinstance(value, pd.DataFrame):
        return value.to_dict("records")
    name = {"name": type(value).__name__} if isinstance(value, Distribution) else {}
    return name | {f.name: getattr(value, f.name) for f in fields(value) if f.name[0] != "_"}


def one_line(text: str) -> str:
    """Return a template's text with its line breaks as spaces, and none before punctuation."""
    return re.sub(r"\s*\n\s*", " ", re.sub(r"\s*\n\s*(?=[.,:;])", "", text)).strip()


def wrapped(text: str, indent: str = "") -> str:
    """Return a paragraph in lines of 100 characters, of which the first starts with `indent`."""
    text = re.sub(r"(?<=\d) s\b", "\0s", one_line(text))  # so that no line starts with a unit
    lines = textwrap.fill(
        text,
        100,
        initial_indent=indent,
        subsequent_indent=" " * len(indent),
        break_on_hyphens=False,
    )
    return lines.replace("\0", " ")


def percent(share: float) -> str:
    """Return a whole percentage, which is 0% or 100% only if the share is exactly that."""
    if 0 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def long_time(time: float, unit: str | None) -> str:
    """Return a time in seconds, hours or days, as suits its size."""
    if not unit or time < 2 * HOUR:
        return timed(time, unit)
    return f"{number(time / HOUR)} hours" if time < 3 * DAY else f"{number(time / DAY)} days"


def headed_cells(rows: pd.DataFrame, columns: list[tuple[str, str, str]]) -> dict[str, list[str]]:
    """Return a table's cells under their headings, for each (name, heading, style) that it has.

    A style is "text", "flag", "number", or a format such as "{:.1%}".
    """
    writers: dict[str, Any] = {"number": number, "flag": lambda flag: "yes" if flag else ""}
    return {
        heading: list(map(printable, rows[name]))
        if style == "text"
        else cells(rows[name], writers.get(style, style), "-")
        for name, heading, style in columns
        if name in rows
    }


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("qlib_tools.logs"), undefined=jinja2.StrictUndefined
)
_FILTERS: list[Any] = [
    and_list,
    as_data,
    as_hh_mm,
    counted,
    headed_cells,
    long_time,
    number,
    one_line,
    option,
]
_FILTERS += [listed, percent, quoted, table, timed, wrapped, math.isnan]
_TEMPLATES.filters |= {function.__name__: function for function in _FILTERS}
_TEMPLATES.filters["fmt"] = format
