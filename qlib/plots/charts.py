"""Interval plots, lines, box plots and histograms. Each takes axes and returns them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from qlib import stats
from qlib.plots.labels import INVISIBLE, as_typed, in_legend
from qlib.plots.style import COLORS, INK, MARKERS


def t_interval(samples: ArrayLike) -> tuple[float, float]:
    """Return the ends of the 95% t interval. Give this to seaborn as `errorbar=`.

    Seaborn's own bars are bootstrapped: they change on every run, and are too short for few runs.

    Parameters
    ----------
    samples : independent values, such as run means.

    Examples
    --------
    >>> [round(end, 1) for end in t_interval([8, 9, 10, 9])]
    [7.7, 10.3]
    """
    found = stats.interval(samples)
    return found.low, found.high


# For `sns.lineplot(runs, ..., **POINTS)`: the mean of each group of runs, with its 95% interval.
POINTS: dict[str, Any] = {
    "errorbar": t_interval,
    "err_style": "bars",
    "err_kws": {"capsize": 2.5, "linewidth": 1},
    "linestyle": "",
    "dashes": False,
    "marker": "o",
    "markers": True,
    "markersize": 5.5,
    "markeredgewidth": 0,
}
# For `sns.stripplot(exact, ..., **DIAMONDS)`: exact means on top of box plots.
DIAMONDS: dict[str, Any] = {
    "marker": "D",
    "color": "white",
    "edgecolor": INK,
    "linewidth": 1,
    "size": 4.5,
    "jitter": False,
    "zorder": 5,
}


def _legend(ax: Axes) -> None:
    for text in ax.legend().get_texts():
        text.set_text(text.get_text().removeprefix(INVISIBLE))


def log_axis(ax: Axes, which: str = "y") -> Axes:
    """Make an axis logarithmic, with plain numbers. Call it after drawing.

    Parameters
    ----------
    ax : the axes.
    which : "x" or "y".

    Examples
    --------
    >>> from qlib import plots
    >>> log_axis(plots.subplots()).get_yscale()
    'log'
    """
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 7:
        steps = (1, 2, 3, 5) if decades < 1 else (1, 2, 5) if decades < 2.2 else (1,)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FuncFormatter(_plain))
    axis.set_minor_formatter(NullFormatter())
    return ax


def _plain(value: float, _: object) -> str:
    return f"{value:,.0f}" if value >= 1 else np.format_float_positional(value, 9, trim="-")


def intervals(
    ax: Axes,
    summary: pd.DataFrame,
    x: str,
    *,
    by: str | None = None,
    label: str | None = None,
    exact: str | None = None,
) -> Axes:
    """Plot the `mean` column against `x`, with bars from `low` to `high`.

    Parameters
    ----------
    ax : the axes.
    summary : a table such as `summarize` gives.
    x : the column along the horizontal axis.
    by : a column; each of its values gets a series.
    label : a format string that names a series, such as "c = {}".
    exact : a column through whose values a line is drawn.

    Examples
    --------
    >>> from qlib import plots
    >>> summary = pd.DataFrame({"load": [0.5], "mean": 1.0, "low": 0.9, "high": 1.1})
    >>> ax = intervals(plots.subplots(), summary, "load")
    """
    groups = summary.groupby(by, sort=False) if by else [("simulated", summary)]
    for index, (key, rows) in enumerate(groups):
        color, marker = COLORS[index % len(COLORS)], MARKERS[index % len(MARKERS)]
        bars = [rows["mean"] - rows["low"], rows["high"] - rows["mean"]]
        name = in_legend((label or "{}").format(as_typed(key)))
        ax.errorbar(rows[x], rows["mean"], bars, fmt=marker, color=color, capsize=2.5, label=name)
        if exact:
            ax.plot(rows[x], rows[exact], color=color, linewidth=1, zorder=1)
    if exact:
        ax.plot([], [], color=INK if by else COLORS[0], linewidth=1, label="exact")
    _legend(ax)
    return ax


def lines(ax: Axes, frame: pd.DataFrame, x: str, y: str, *, by: str, label: str = "{}") -> Axes:
    """Draw a marked line for each group of a table.

    Parameters
    ----------
    ax : the axes.
    frame : the table.
    x, y : its columns along the two axes.
    by : a column; each of its values gets a line.
    label : a format string that names a line, such as "c = {}".

    Examples
    --------
    >>> from qlib import plots
    >>> frame = pd.DataFrame({"load": [0.5, 0.9], "wait": [1, 9], "c": 1})
    >>> ax = lines(plots.subplots(), frame, "load", "wait", by="c")
    """
    for index, (key, rows) in enumerate(frame.groupby(by, sort=False)):
        color, marker = COLORS[index % len(COLORS)], MARKERS[index % len(MARKERS)]
        name = in_legend(label.format(as_typed(key)))
        ax.plot(rows[x], rows[y], color=color, marker=marker, label=name)
    _legend(ax)
    return ax


def boxes(
    ax: Axes, samples: Mapping[str, ArrayLike], *, exact: Mapping[str, float] | None = None
) -> Axes:
    """Draw a notched box plot of each sample.

    Parameters
    ----------
    ax : the axes.
    samples : arrays, by label.
    exact : true means, by the same labels. Each is marked with a diamond.

    Examples
    --------
    >>> from qlib import plots
    >>> ax = boxes(plots.subplots(), {"M/M/1": [8, 9, 10, 9]}, exact={"M/M/1": 9})
    """
    parts = ax.boxplot(
        [np.asarray(values) for values in samples.values()],
        tick_labels=[as_typed(name) for name in samples],
        notch=True,
        widths=0.55,
        patch_artist=True,
        medianprops={"color": INK},
        flierprops={"markersize": 3, "markeredgecolor": "#777777"},
    )
    for index, box in enumerate(parts["boxes"]):
        box.set(facecolor=COLORS[index % len(COLORS)] + "66", edgecolor=INK, linewidth=0.8)
    if exact:
        places = [list(samples).index(name) + 1 for name in exact]
        ax.plot(places, list(exact.values()), "D", color=INK, mfc="white", label="exact", zorder=5)
    ax.grid(False, axis="x")
    return ax


def histograms(
    ax: Axes,
    samples: Mapping[str, ArrayLike],
    *,
    bins: int = 40,
    log: bool = False,
    density: Callable[[Any], Any] | None = None,
) -> Axes:
    """Draw histograms on shared bins.

    Parameters
    ----------
    ax : the axes.
    samples : arrays, by label.
    bins : how many.
    log : makes the horizontal axis logarithmic. Heights are then shares, not densities.
    density : an exact density to draw over them.

    Examples
    --------
    >>> from qlib import plots
    >>> ax = histograms(plots.subplots(), {"drawn": [8, 9, 10, 9]}, bins=3)
    """
    pooled = np.concatenate([np.asarray(values, dtype=float) for values in samples.values()])
    shown = pooled[pooled > 0] if log else pooled
    edges = (np.geomspace if log else np.linspace)(shown.min(), shown.max(), bins + 1)
    for index, (name, values) in enumerate(samples.items()):
        counts, _ = np.histogram(np.asarray(values, dtype=float), edges)
        heights = counts / np.size(values) / (1 if log else np.diff(edges))
        color, dashes = COLORS[index % len(COLORS)], ("-", "--", "-.", ":")[index % 4]
        look: dict[str, Any] = {"facecolor": color + "40", "edgecolor": color, "linestyle": dashes}
        label = in_legend(str(as_typed(name)))
        ax.stairs(heights, edges, fill=True, linewidth=1.1, label=label, **look)
    if density:
        grid = np.linspace(edges[:2].mean(), edges[-1], 400)
        scale = grid * np.log(edges[1] / edges[0]) if log else 1
        ax.plot(grid, density(grid) * scale, color=INK, linewidth=1.2, label="exact")
    ax.set(ylabel="share of samples" if log else "density")
    _legend(ax)
    return log_axis(ax, "x") if log else ax
