import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from qlib import plots


@pytest.fixture
def ax():
    plt.switch_backend("agg")
    yield plots.subplots()
    plt.close("all")


def test_intervals_draw_their_own_ends_and_differ_in_more_than_colour(ax):
    frame = pd.DataFrame({"c": [1, 2], "x": 0.5, "mean": 2, "low": 1.5, "high": 4, "exact": 2.1})
    plots.intervals(ax, frame, "x", by="c", label="c = {}", exact="exact")
    first, second = ax.containers
    assert first.lines[2][0].get_segments()[0][:, 1].tolist() == [1.5, 4]
    assert first.lines[0].get_marker() != second.lines[0].get_marker()
    assert {t.get_text() for t in ax.get_legend().texts} == {"c = 1", "c = 2", "exact"}


@pytest.mark.parametrize("log", [False, True])
def test_histograms_account_for_every_sample(ax, log):
    plots.histograms(ax, {"a": [1, 2, 3, 50], "b": [4, 5]}, log=log)
    for patch in ax.patches:
        heights, edges, _ = patch.get_data()
        assert heights @ (np.ones_like(heights) if log else np.diff(edges)) == pytest.approx(1)


def test_boxes_mark_the_exact_mean_on_the_right_box(ax):
    plots.boxes(ax, {"a": range(20), "b": range(30)}, exact={"b": 14})
    assert ax.lines[-1].get_xydata().tolist() == [[2, 14]]
