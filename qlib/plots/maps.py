"""A grid of relative errors, coloured by sign and size, with the number in every cell."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, ListedColormap, to_rgb

from qlib.plots.labels import as_typed
from qlib.plots.style import COLORS, INK

__all__ = ["error_key", "error_map"]

# Fixed bands give a colour the same meaning in every map, whatever the largest error is.
_EDGES = (-1, -0.3, -0.1, -0.03, -0.01, 0.01, 0.03, 0.1, 0.3, 1)
_NEUTRAL = np.array(to_rgb("#F4F4F4"))
_DARK = 0.18  # the luminance below which white text has the better contrast


def _shades(color: str) -> list[Any]:
    """Return five shades from pale to dark, so that size can be read without seeing the hue."""
    full = np.array(to_rgb(color))
    return [_NEUTRAL + share * (full - _NEUTRAL) for share in (0.16, 0.38, 0.66)] + [
        0.88 * full,
        0.55 * full,
    ]


_COLORMAP = ListedColormap([*_shades(COLORS[0])[::-1], _NEUTRAL, *_shades(COLORS[1])])
_NORM = BoundaryNorm(_EDGES, _COLORMAP.N, extend="both")


def _percent(error: float) -> str:
    if np.isnan(error):
        return "–"
    text = f"{100 * error:+z.{1 if abs(error) < 0.0995 else 0}f}"
    return "0" if text == "+0.0" else text.replace("-", "−")


def error_map(ax: Axes, errors: pd.DataFrame, *, starred: pd.DataFrame | None = None) -> Axes:
    """Draw relative errors (0.2 shows as +20): orange above zero, blue below, first row lowest.

    Parameters
    ----------
    ax : the axes.
    errors : its index and columns label the axes.
    starred : cells that are true here get an asterisk.

    Examples
    --------
    >>> from qlib import plots
    >>> ax = error_map(plots.subplots(), pd.DataFrame([[0.2, -0.05]]))
    """
    values = errors.to_numpy(dtype=float)
    ax.pcolormesh(values, cmap=_COLORMAP, norm=_NORM, edgecolors="white", linewidth=1)
    for (row, column), error in np.ndenumerate(values):
        star = starred is not None and starred.at[errors.index[row], errors.columns[column]]
        luminance = np.array(_COLORMAP(_NORM(error))[:3]) ** 2.2 @ (0.2126, 0.7152, 0.0722)
        color = "white" if luminance < _DARK and not np.isnan(error) else INK
        text = _percent(error) + ("*" if star else "")
        ax.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=8.5, color=color)
    for axis, labels in ((ax.xaxis, errors.columns), (ax.yaxis, errors.index)):
        axis.set_ticks(np.arange(len(labels)) + 0.5, [str(x) for x in labels], parse_math=False)
        axis.set_label_text(as_typed(str(labels.name or "")))
    ax.grid(False)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def error_key(axes: Any, label: str) -> Colorbar:
    """Add the colour key, in per cent, under one map or a row of them.

    Parameters
    ----------
    axes : of the maps.
    label : what the colours measure.

    Examples
    --------
    >>> from qlib import plots
    >>> key = error_key(plots.subplots(), "error (%)")
    """
    key = np.ravel(axes)[0].figure.colorbar(
        ScalarMappable(_NORM, _COLORMAP), ax=axes, location="bottom", shrink=0.7, aspect=40
    )
    key.set_ticks(_EDGES, labels=[f"{100 * edge:+.0f}".replace("-", "−") for edge in _EDGES])
    key.set_label(label, parse_math=False)
    key.outline.set_visible(False)
    return key
