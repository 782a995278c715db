"""The colours, markers and size of every figure, chosen for any kind of colour vision."""

from __future__ import annotations

import warnings
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from cycler import cycler

# Okabe and Ito's palette, without the yellow that vanishes on white.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P")  # so that colour is never the only cue
INK = "#222222"  # for exact values and reference lines
PAGE_WIDTH = 7.0  # inches

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#555555",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "grid.color": "#E8E8E8",
    "grid.linewidth": 0.6,
    "figure.figsize": (PAGE_WIDTH, 3.2),
    "figure.facecolor": "white",
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.wspace": 0.05,
    "font.size": 9.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
    "image.cmap": "cividis",
    "svg.hashsalt": "qlib",
}
_units = {"time": ""}


def use_style(time_unit: str | None = None) -> None:
    """Make the course's style the default, for matplotlib and for seaborn.

    Parameters
    ----------
    time_unit : added by `qlib.notebook.figure` to the labels of waits and other times.

    Examples
    --------
    >>> use_style()
    >>> mpl.rcParams["axes.spines.top"]
    False
    """
    mpl.rcParams.update(_STYLE)
    if time_unit is not None:
        _units["time"] = time_unit
    # Seaborn 0.13 draws boxes with an argument that matplotlib 3.11 deprecates, and lays out its
    # grids in its own way. A reader can do nothing about either.
    for message in "vert: bool was deprecated", "The figure layout has changed to tight":
        warnings.filterwarnings("ignore", message, module="seaborn")


def time_unit() -> str:
    """Return the unit that was given to `use_style`, or ""."""
    return _units["time"]


def subplots(
    rows: int = 1, columns: int = 1, *, height: float | None = None, **options: Any
) -> Any:
    """Start a figure as wide as the page, in the course's style, and return its axes.

    Parameters
    ----------
    rows, columns : of panels.
    height : in inches.
    **options : passed to `matplotlib.pyplot.subplots`.

    Examples
    --------
    >>> left, right = subplots(1, 2, sharey=True)
    """
    use_style()
    size = (PAGE_WIDTH, height or (3.2 if rows == 1 else 2.4 * rows))
    return plt.subplots(rows, columns, figsize=size, **options)[1]
