"""Set the labels, ticks, legend and size of a figure that seaborn drew from a table."""

from __future__ import annotations

import re
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import LogFormatterSciNotation

from qlib.model import checks
from qlib.plots import style
from qlib.plots.charts import log_axis
from qlib.plots.labels import TIME_COLUMNS, as_typed, plain_name

_SEABORN_LABELS = {"Density": "density", "Count": "count", "Probability": "share"}
_SEABORN_LABELS |= {"Proportion": "share", "load": r"load $\rho$"}
_SELF_EVIDENT = ("queue", "discipline")  # columns whose values need no heading
_PLACES: dict[str, Any] = {"above": "outside upper center", "right": "outside right center"}
_PRICES = re.compile(r"(?<!\\)\$\d[^$]*\$\d")


def finish(figure: Figure, height: float | None, legend: str | None) -> None:
    """Replace column names with readable labels, and set the size and the legend's place."""
    if legend is not None:
        checks.one_of("legend", legend, _PLACES)
    if height is not None:
        figure.set_size_inches(style.PAGE_WIDTH, checks.positive("height", height))
        figure.set_layout_engine("constrained")
        if figure.legends:  # a seaborn grid's, which would now lie over the panels
            legend = legend or "above"
    for ax in figure.axes:
        _finish_axes(ax)
    if legend is not None:
        _gather_legends(figure, legend)
    for each in figure.findobj(Legend):
        title = each.get_title().get_text()
        each.set_title("" if title in _SELF_EVIDENT else plain_name(title))
    for text in figure.findobj(Text):
        if _PRICES.search(text.get_text()):
            text.set_parse_math(False)


def _axis_label(column: str) -> str:
    if column in _SELF_EVIDENT:
        return ""
    unit = f" ({style.time_unit()})" if column in TIME_COLUMNS and style.time_unit() else ""
    return _SEABORN_LABELS.get(column, plain_name(column)) + unit


def _panel_title(title: str) -> str:
    """Return "2 servers, load 0.7" for seaborn's "servers = 2 | load = 0.7"."""
    parts = []
    for part in title.split(" | "):
        column, _, value = part.partition(" = ")
        if column == "servers" and value:
            part = f"{value} server{'' if value == '1' else 's'}"
        elif column == "load" and value:
            part = f"load {value}"
        elif column in _SELF_EVIDENT and value:
            part = as_typed(value)
        parts.append(part)
    return ", ".join(parts) if parts != title.split(" | ") else title


def _finish_axes(ax: Axes) -> None:
    for which, axis in ("x", ax.xaxis), ("y", ax.yaxis):
        axis.label.set_text(_axis_label(axis.label.get_text()))
        if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
            log_axis(ax, which)
    for text in ax.findobj(Text):
        if " = " in text.get_text() and text.get_text() == ax.get_title("left"):
            text.set_text(_panel_title(text.get_text()))


def _gather_legends(figure: Figure, place: str) -> None:
    """Replace the panels' legends with one outside them, which has each entry once."""
    entries: dict[str, Any] = {}
    title = ""
    for old in figure.findobj(Legend):
        for text, handle in zip(old.get_texts(), old.legend_handles, strict=True):
            entries.setdefault(text.get_text(), handle)
        title = title or old.get_title().get_text()
        old.remove()
    for ax in figure.axes:  # what was drawn after its legend was made
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    columns = 1 if place == "right" else min(len(entries), 6) or 1
    figure.legend(entries.values(), entries, title=title, loc=_PLACES[place], ncols=columns)
