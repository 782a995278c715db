"""Set-up that nbval's kernels and the doctests need."""

import sys

import matplotlib
import pytest

from qlib_tools.publish.runner import warm_font_cache

warm_font_cache()
matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures() -> object:
    """Close the figures that a test leaves open."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
