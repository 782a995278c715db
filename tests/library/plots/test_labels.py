import warnings

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import seaborn as sns

from qlib import plots
from qlib.plots.finish import finish

CHARTS = {
    "intervals": lambda ax, frame: plots.intervals(ax, frame, "load", by="queue"),
    "lines": lambda ax, frame: plots.lines(ax, frame, "load", "mean", by="queue"),
    "boxes": lambda ax, frame: plots.boxes(ax, {frame.queue[0]: range(9)}),
    "histograms": lambda ax, frame: plots.histograms(ax, {frame.queue[0]: range(9)}),
}


def drawn(figure, tmp_path):
    """Plain text is written whole into an SVG file, and mathematics letter by letter."""
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(tmp_path / "figure.svg")
    return (tmp_path / "figure.svg").read_text(encoding="utf-8")


def runs(label):
    return pd.DataFrame({"queue": label, "load": [0.5, 0.9], "mean": 2.0, "low": 1.0, "high": 3.0})


@pytest.mark.parametrize("chart", CHARTS)
@pytest.mark.parametrize(
    "label", ["$15/h, 20% tip vs $18/h", "$5 or $6", "_baseline", r"$\nonsense$", "5$ or 6$", "{x}"]
)
def test_a_label_from_the_data_is_drawn_as_typed(chart, label, tmp_path):
    ax = CHARTS[chart](plots.subplots(), runs(label))
    assert f">{label}</text>" in drawn(ax.figure, tmp_path)


def test_a_formula_is_still_set_as_one(tmp_path):
    ax = CHARTS["histograms"](plots.subplots(), runs("$k$ = 10"))
    assert "$k$ = 10</text>" not in drawn(ax.figure, tmp_path)


def test_prices_survive_seaborn(tmp_path):
    label = "$15/h, 20% tip vs $18/h"
    ax = sns.lineplot(runs(label), x="load", y="mean", hue="queue", ax=plots.subplots())
    finish(ax.figure, None, None)
    assert f">{label}</text>" in drawn(ax.figure, tmp_path)


def test_a_grid_of_boxes_is_quiet_and_gets_readable_labels():
    frame = pd.DataFrame({"servers": [1, 2] * 4, "queue": list("aabb") * 2, "mean_wait": range(8)})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plots.use_style("minutes")
        grid = sns.catplot(frame, y="mean_wait", hue="queue", col="servers", kind="box")
    finish(grid.figure, 3, None)
    plots.use_style("")
    assert [ax.get_title("left") for ax in grid.axes.flat] == ["1 server", "2 servers"]
    assert grid.axes[0, 0].get_ylabel() == "mean wait $W_q$ (minutes)"
    (legend,) = grid.figure.legends
    assert [text.get_text() for text in legend.texts] == ["a", "b"]
