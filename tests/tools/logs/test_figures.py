import io
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import qlib
from qlib import QlibError
from qlib.plots import logs


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def week(make_log):
    rng = np.random.default_rng(1)
    arrivals = np.sort(86400 * rng.integers(7, size=3000) + rng.uniform(32400, 61200, 3000))
    services = rng.exponential(120, 3000)
    run = qlib.replay(arrivals, services, 2, patiences=rng.exponential(200, 3000))
    return make_log(arrivals, services, run.waits, run.abandoned)


def test_recorded_waits_stand_beside_replayed_ones(week):
    analysis = qlib.analyze(week, 3, resamples=2)
    lines = {line.get_label(): line.get_ydata() for line in logs.waits(analysis).lines}
    assert lines["recorded"] == pytest.approx(analysis.hourly["recorded_wait"], nan_ok=True)
    assert lines["replay, 3 servers"] == pytest.approx(analysis.hourly["mean_wait"], nan_ok=True)
    assert np.isnan(lines["recorded"][:9]).all()


@pytest.mark.parametrize(("asked", "rows"), [({}, 5), ({"max_abandon": 0.05}, 6)])
def test_the_overview_has_each_figure_that_applies(week, asked, rows):
    figure = logs.overview(qlib.analyze(week, resamples=2, **asked))
    figure.savefig(io.BytesIO())
    assert len(figure.subfigs) == rows


@pytest.mark.parametrize(("servers", "rows"), [(None, 2), (1, 3)])
def test_an_interval_report_is_drawn(make_log, servers, rows):
    log = replace(make_log([0, 1800], [180, 180]), counts=np.array([90.0, 100]), interval=1800.0)
    figure = logs.overview(qlib.analyze(log, servers))
    figure.savefig(io.BytesIO())
    assert len(figure.subfigs) == rows


@pytest.mark.parametrize("draw", [logs.waits, logs.patience, logs.days])
def test_a_figure_with_nothing_to_show_says_why(sample_path, draw):
    with pytest.raises(QlibError, match="to draw"):
        draw(qlib.analyze(sample_path))
