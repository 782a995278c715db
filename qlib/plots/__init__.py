"""Figures in the course's style.

Read `style.py` first, for the colours and page size, and then `charts.py` for the common charts.
`diagrams.py` draws runs and state diagrams, and `maps.py` draws grids of errors. `logs.py` only
forwards the log tool's figures.
"""

from qlib.plots import diagrams, maps
from qlib.plots.charts import (
    DIAMONDS,
    POINTS,
    boxes,
    histograms,
    intervals,
    lines,
    log_axis,
    t_interval,
)
from qlib.plots.style import COLORS, INK, MARKERS, subplots, use_style

__all__ = [
    "COLORS",
    "DIAMONDS",
    "INK",
    "MARKERS",
    "POINTS",
    "boxes",
    "diagrams",
    "histograms",
    "intervals",
    "lines",
    "log_axis",
    "maps",
    "subplots",
    "t_interval",
    "use_style",
]
