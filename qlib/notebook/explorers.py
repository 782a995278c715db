"""A figure with sliders, made from a tidy table.

The output has two forms. JupyterLab and the site run explorer.js on the table. Wherever scripts
do not run, as on GitHub, a still picture shows.

The script is our own because no library fits. Widgets need a kernel, which the site lacks. Each of
Plotly's sliders ignores the others, so two cannot pick a row together. Vega-Lite can, but the site
would need its scripts from vl-convert-python, a large binary package.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from importlib.resources import files
from numbers import Real
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from qlib.model import checks
from qlib.model.errors import QlibError
from qlib.model.interval import Interval
from qlib.notebook.cases import Names, listed
from qlib.notebook.figures import picture
from qlib.notebook.outputs import emit, rounded, with_true_minus
from qlib.plots import style
from qlib.plots.labels import TIME_COLUMNS, as_typed, in_legend, plain_name

_MOST_ROWS = 3000  # each takes some 30 bytes of the notebook
_DASHES: tuple[list[int], ...] = ([], [6, 3], [2, 2], [8, 3, 2, 3], [12, 3], [2, 5])


class Slider(TypedDict):
    label: str
    values: list[str]
    start: int


class Series(TypedDict):
    name: str
    colour: str
    dash: list[int]


class Axis(TypedDict):
    label: str
    ends: list[float]
    log: bool
    ticks: list[float]
    marks: list[str]  # what is written at each tick


class Row(NamedTuple):
    at: list[int]  # the position of each slider
    series: int
    x: float
    heights: list[float | None]  # one for each panel
    texts: list[str]  # one for each measure


class Explorer(TypedDict):
    """The data that explorer.js draws, rounded so that they are the same on any processor."""

    alt: str
    sliders: list[Slider]  # the last is that of x
    series: list[Series]
    measures: list[str]
    x: Axis
    panels: list[Axis]
    others: bool  # are the other positions of the first slider drawn in grey?
    steps: bool
    target: float | None
    rows: list[Row]


def explore(
    table: pd.DataFrame,
    alt: str,
    *,
    x: str,
    y: Names,
    sliders: Names = (),
    hue: str | None = None,
    readout: Names = (),
    start: Mapping[str, Any] | None = None,
    formats: Mapping[str, str] | None = None,
    log: str = "",
    steps: bool = False,
    target: float | None = None,
) -> None:
    """Draw `y` against `x`, with sliders to move and the numbers written out below.

    Parameters
    ----------
    table : a row for each combination of `x`, `sliders` and `hue`. Nothing is computed later.
    alt : what the figure shows, for screen readers.
    x : a column of numbers. It has a slider too, which picks the point that is read out.
    y : a column of numbers or intervals, or several for a panel each.
    sliders : columns of numbers or text, each with a slider.
    hue : a column with a line for each value. Without it, the lines for the other positions of
        the first slider show in grey.
    readout : more columns to write out, but not to draw.
    start : where any slider begins, such as {"load": 0.9}. The default is the middle.
    formats : a format for any column, such as {"error": "+.1%"}. The default is four figures.
    log : "x", "y" or "xy", for logarithmic axes.
    steps : hold each value until the next `x`, as a roster does.
    target : the height of a dotted line in the first panel.

    Examples
    --------
    >>> waits = pd.DataFrame({"load": [0.5, 0.8, 0.9], "mean_wait": [1, 4, 9]})
    >>> explore(waits, "The wait rises.", x="load", y="mean_wait")  # doctest: +ELLIPSIS
    {'image/png': ...}
    """
    controls, drawn = [*listed(sliders), x], listed(y)
    measures, start, formats = [*drawn, *listed(readout)], start or {}, formats or {}
    keys = controls if hue is None else [*controls, hue]
    checks.one_of("log", log, ("", "x", "y", "xy"))
    table = _checked(table, keys, [*measures, *formats], [x, *drawn])
    for column in start:
        checks.one_of("a key of start", column, controls)

    names = [""] if hue is None else _labels(table[hue], formats.get(hue))
    if len(names) > len(style.COLORS):
        raise QlibError(f"{hue!r} has too many values for a line each; put it in sliders instead")

    positions = {key: _levels(table[key]) for key in keys}
    rows = sorted(
        Row(
            at=[positions[key].index(record[key]) for key in controls],
            series=0 if hue is None else positions[hue].index(record[hue]),
            x=record[x],
            heights=[_height(record[column]) for column in drawn],
            texts=[_text(record[column], formats.get(column)) for column in measures],
        )
        for record in table.to_dict("records")
    )
    across = list(positions[x])
    if steps and len(across) > 1:  # the last step is as long as the one before
        across.append(_without_noise(2 * across[-1] - across[-2]))
    heights = [[row.heights[n] for row in rows] for n in range(len(drawn))]
    heights[0].append(target := _height(target))
    explorer = Explorer(
        alt=alt,
        sliders=[_slider(table[key], start.get(key), formats.get(key)) for key in controls],
        series=[
            Series(name=name, colour=colour, dash=dash)
            for name, colour, dash in zip(names, style.COLORS, _DASHES, strict=False)
        ],
        measures=[_heading(column) for column in measures],
        x=_axis(x, across, formats.get(x), "x" in log, fill=True),
        panels=[
            _axis(column, values, formats.get(column), "y" in log)
            for column, values in zip(drawn, heights, strict=True)
        ],
        others=hue is None and len(controls) > 1,
        steps=steps,
        target=target,
        rows=rows,
    )
    _draw_still(explorer)
    data, metadata = picture(alt)
    emit(data | {"application/javascript": _script(explorer)}, "figure", None, **metadata)


def _script(explorer: Explorer) -> str:
    """Return explorer.js with the data in it. nbval compares scripts, though not pictures."""
    values = json.dumps(explorer, separators=(",", ":")).replace("<", r"\u003c")
    code = files("qlib.notebook").joinpath("explorer.js").read_text(encoding="utf-8")
    return f"{{\nconst explorer = {values};\n{code}}}\n"


def _checked(table: Any, keys: list[str], others: list[str], numbers: list[str]) -> pd.DataFrame:
    """Return the table with its keys rounded, or raise QlibError if it cannot be drawn."""
    table = pd.DataFrame(table)
    table = table.reset_index(drop=not any(table.index.names))
    for column in *keys, *others:
        checks.one_of("a column", column, list(table.columns))
    if not 0 < len(table) <= _MOST_ROWS:
        raise QlibError(f"an explorer takes 1 to {_MOST_ROWS:,} rows, not {len(table):,}")
    for column in numbers:
        if not all(isinstance(value, Real | Interval) for value in table[column].dropna()):
            raise QlibError(f"{column!r} must hold numbers to be drawn; text can have a slider")
    for key in keys:  # a load that was worked out from a queue may be off in its last digit
        if table[key].isna().any() or table[key].isin([math.inf, -math.inf]).any():
            raise QlibError(f"{key!r} has missing or infinite values; drop those rows")
        table[key] = [_without_noise(value) for value in table[key]]
    if table.duplicated(keys).any():
        raise QlibError(
            f"several rows have the same {', '.join(keys)}; "
            "add the column that tells them apart to sliders, or make it the hue"
        )
    return table


def _without_noise(value: Any) -> Any:
    """Return a float to 7 figures, so that a tie such as 1.0625 rounds alike on any processor."""
    return round(float(f"{value:.7g}"), 8) + 0.0 if isinstance(value, float) else value


def _height(value: Any) -> float | None:
    value = value.mean if isinstance(value, Interval) else value
    if pd.isna(value) or math.isinf(value):
        return None
    return float(f"{_without_noise(float(value)):.4g}")


def _text(value: Any, spec: str | None) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, str | bool):
        return " ".join(str(value).split())
    value = _without_noise(value)
    text = format(value, spec) if spec else rounded(value, 4)
    return with_true_minus(text if text.strip("+-0.%") else text.lstrip("+-")).replace("inf", "∞")


def _levels(column: pd.Series) -> list[Any]:
    """Return a column's distinct values: numbers by size, and others in order of appearance."""
    levels = column.drop_duplicates().tolist()
    return sorted(levels) if pd.api.types.is_numeric_dtype(column) else levels


def _labels(column: pd.Series, spec: str | None) -> list[str]:
    return [_text(level, spec) for level in _levels(column)]


def _heading(column: Any) -> str:
    """Return a column's readable name without its TeX symbol, which a script cannot typeset."""
    name = plain_name(column)
    return str(name if name == column else name.partition(" $")[0])


def _slider(column: pd.Series, start: Any, spec: str | None) -> Slider:
    """Return the slider for a column, set to the value nearest `start` or else to the middle."""
    levels = _levels(column)
    if start is None:
        position = (len(levels) - 1) // 2
    elif isinstance(start, Real) and pd.api.types.is_numeric_dtype(column):
        position = int(np.abs(np.subtract(levels, float(start))).round(8).argmin())
    else:
        names = [str(level) for level in levels]
        position = names.index(checks.one_of(f"the start of {column.name}", str(start), names))
    return Slider(label=_heading(column.name), values=_labels(column, spec), start=position)


def _axis(
    column: str, values: Sequence[float | None], spec: str | None, log: bool, fill: bool = False
) -> Axis:
    """Return an axis that spans every value, so that it does not change as the sliders move."""
    known = [value for value in values if value is not None]
    if not known or (log and min(known) <= 0):
        wanted = "positive numbers, for a logarithmic axis" if known else "a number to draw"
        raise QlibError(f"{column!r} must hold {wanted}")
    low, high = min(known), max(known)
    if log:
        powers = range(math.floor(math.log10(low)) - 1, math.floor(math.log10(high)) + 2)
        ticks = [float(f"{digit}e{power}") for power in powers for digit in (1, 2, 5)]
    else:
        low, high = (low, high) if fill else (min(low, 0), max(high, 0))
        found = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, max(high, low + 1e-6))
        ticks = [_without_noise(float(tick)) for tick in found]
    if not fill or low == high:
        low = max((tick for tick in ticks if tick <= low), default=low)
        high = min((tick for tick in ticks if tick >= high and tick > low), default=high)
    ticks = [tick for tick in ticks if low <= tick <= high]
    if log and len(ticks) > 9:
        ticks = [tick for tick in ticks if f"{tick:e}".startswith("1")]
    is_share = spec is not None and spec.endswith("%")
    labels = [f"{_text(100 * tick, None)}%" if is_share else _text(tick, None) for tick in ticks]
    unit = f" ({style.time_unit()})" if column in TIME_COLUMNS and style.time_unit() else ""
    return Axis(label=_heading(column) + unit, ends=[low, high], log=log, ticks=ticks, marks=labels)


def _draw_still(explorer: Explorer) -> None:
    """Draw the explorer with matplotlib, with its sliders at their starting positions."""
    sliders, panels = explorer["sliders"], explorer["panels"]
    at = [slider["start"] for slider in sliders]

    def plot(panel: int, wanted: list[int], series: int, **look: Any) -> None:
        rows = [r for r in explorer["rows"] if r.series == series and r.at[: len(wanted)] == wanted]
        points = [(row.x, row.heights[panel]) for row in rows]
        if explorer["steps"] and len(points) > 1:
            points.append((explorer["x"]["ends"][1], points[-1][1]))
            look["drawstyle"] = "steps-post"
        axes[panel].plot(*np.array(points, dtype=float).reshape(-1, 2).T, clip_on=False, **look)

    axes = style.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for n, ax in enumerate(axes):
        for other in range(len(sliders[0]["values"]) if explorer["others"] else 0):
            plot(n, [other, *at[1:-1]], 0, color="#CCCCCC", linewidth=0.8)
        for place, series in enumerate(explorer["series"]):
            name = in_legend(as_typed(series["name"]))
            plot(n, at[:-1], place, color=series["colour"], dashes=series["dash"], label=name)
            plot(n, at, place, color=series["colour"], marker="o")
        for which, axis in ("x", explorer["x"]), ("y", panels[n]):
            ax.set(**{f"{which}scale": "log" if axis["log"] else "linear"})
            getattr(ax, f"set_{which}ticks")(axis["ticks"], axis["marks"])
            ax.set(**{f"{which}lim": axis["ends"], f"{which}label": as_typed(axis["label"])})
        ax.minorticks_off()
        ax.label_outer()
    if explorer["target"] is not None:
        axes[0].axhline(explorer["target"], color=style.INK, linestyle=":", linewidth=1)
    if len(explorer["series"]) == 2:
        axes[0].legend()
    elif len(explorer["series"]) > 2:  # too many to find room between the lines
        entries = axes[0].get_legend_handles_labels()
        axes[0].figure.legend(*entries, loc="outside upper center", ncols=3)
    chosen = ", ".join(f"{each['label']}: {each['values'][each['start']]}" for each in sliders)
    axes[0].set_title(as_typed(chosen))
    note = "A still picture. For the sliders, run this cell or open the site with scripts on."
    axes[0].figure.supxlabel(note, fontsize=8, color="#555555")
