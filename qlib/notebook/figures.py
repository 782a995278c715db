"""Show a matplotlib figure in a notebook, in a form that the paper can use too."""

from __future__ import annotations

import io
import os
from typing import Any

import matplotlib.pyplot as plt
from PIL import Image

from qlib.notebook.outputs import emit
from qlib.plots.finish import finish


def figure(
    alt: str, name: str | None = None, *, height: float | None = None, legend: str | None = None
) -> None:
    """Show the current figure, in place of `plt.show()`.

    Column names such as "mean_wait" become readable labels, and logarithmic axes get plain numbers.

    Parameters
    ----------
    alt : what the figure shows, for screen readers.
    name : lets the paper place it, as (figure:name).
    height : in inches, at the width of the page. Give it for seaborn's grids of panels.
    legend : "above" or "right" puts one legend for all panels there.

    Examples
    --------
    >>> _ = plt.plot([0.5, 0.9], [1, 9])
    >>> figure("The wait rises steeply with the load.")  # doctest: +ELLIPSIS
    {'image/png': ...}
    """
    finish(plt.gcf(), height, legend)
    data, metadata = picture(alt)
    emit(data, "figure", name, **metadata)


def picture(alt: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Close the current figure, and return the data and metadata of an output that shows it."""
    current = plt.gcf()
    raw, small = io.BytesIO(), io.BytesIO()
    current.savefig(raw, format="png", dpi=150)
    # A palette makes the file a third of the size, which keeps committed notebooks light.
    image = Image.open(raw).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(small, "png")
    data: dict[str, Any] = {"image/png": small.getvalue(), "text/plain": alt}
    if os.environ.get("QLIB_VECTOR_FIGURES"):  # set by the report build, for print
        vector = io.StringIO()
        current.savefig(vector, format="svg", dpi=300, metadata={"Date": None})
        data["image/svg+xml"] = vector.getvalue()
    plt.close(current)
    return data, {"image/png": {"width": image.width * 2 // 3, "alt": alt}}
