import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb

from qlib.plots import subplots
from qlib.plots.finish import finish
from qlib.plots.maps import error_key, error_map


@pytest.fixture
def ax():
    axes = subplots()
    yield axes
    plt.close(axes.figure)


def fills(ax):
    ax.figure.canvas.draw()
    return ax.collections[0].get_facecolors()[:, :3]


def luminance(colors):
    colors = np.asarray(colors)
    linear = np.where(colors < 0.04045, colors / 12.92, ((colors + 0.055) / 1.055) ** 2.4)
    return linear @ (0.2126, 0.7152, 0.0722)


def test_each_cell_shows_its_signed_percentage(ax):
    error_map(ax, pd.DataFrame([[0.224, -0.031, -1e-16], [16.79, 0.0999, np.nan]]))
    assert [t.get_text() for t in ax.texts] == ["+22", "−3.1", "0", "+1679", "+10", "–"]
    assert ax.texts[3].get_position() == (0.5, 1.5)


def test_stars_follow_labels_and_not_positions(ax):
    errors = pd.DataFrame([[0.5, 0.2]], columns=["a", "b"])
    error_map(ax, errors, starred=pd.DataFrame([[True, False]], columns=["b", "a"]))
    assert [t.get_text() for t in ax.texts] == ["+50", "+20*"]


def test_hue_gives_the_sign_and_darkness_the_size(ax):
    sizes = np.array([0, 0.02, 0.05, 0.2, 0.5, 5])
    colors = fills(error_map(ax, pd.DataFrame([sizes, -sizes]))).reshape(2, -1, 3)
    red_over_blue = colors[..., 0] - colors[..., 2]
    assert (red_over_blue[:, 0] == 0).all()
    assert (red_over_blue[0, 1:] > 0).all() and (red_over_blue[1, 1:] < 0).all()
    assert (np.diff(luminance(colors)) < 0).all()


def test_numbers_are_legible_on_every_colour(ax):
    sizes = np.array([0, 0.02, 0.05, 0.2, 0.5, 5])
    behind = luminance(fills(error_map(ax, pd.DataFrame([sizes, -sizes])))) + 0.05
    ink = luminance([to_rgb(t.get_color()) for t in ax.texts]) + 0.05
    assert np.maximum(ink / behind, behind / ink).min() > 4.5


def test_labels_stay_text(ax):
    broken = r"$\frac$"
    errors = pd.DataFrame([[0.1]], pd.Index([broken], name=broken), pd.Index([0.9], name="load"))
    key = error_key(error_map(ax, errors), broken)
    ax.figure.savefig(io.BytesIO(), format="png")
    assert (ax.get_ylabel(), key.ax.get_xlabel()) == (r"\$\frac\$", broken)


def test_the_symbol_that_finishing_adds_is_set_as_mathematics(ax):
    error_map(ax, pd.DataFrame([[0.1]], columns=pd.Index([0.9], name="load")))
    finish(ax.figure, None, None)
    assert ax.get_xlabel() == r"load $\rho$" and ax.xaxis.label.get_parse_math()
