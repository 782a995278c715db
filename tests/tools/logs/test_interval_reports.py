import json
from dataclasses import replace

import numpy as np
import pytest

import qlib
from qlib import Exponential, QlibError, Queue


@pytest.fixture
def report(make_log):
    def make(counts, services):
        log = make_log(1800.0 * np.arange(len(counts)), services)
        return replace(log, counts=np.array(counts, dtype=float), interval=1800.0)

    return make


def test_six_even_half_hours(small_logs):
    analysis = qlib.analyze(small_logs / "interval_report.csv", 1, service_level=0.8, within=20)
    assert (analysis.customers, analysis.recommendation.servers) == (600, 14)
    assert "steady" in analysis.cautions[0] and "Erlang C" in str(analysis)
    data = json.loads(json.dumps(analysis.to_dict(), allow_nan=False))
    assert (data["load"], data["replay"]["mean_wait"]) == (10, None)


def test_each_interval_is_what_theory_gives(report):
    counts, services = [3, 0, 40_000, 900], [100, 1, 200, 60]
    analysis = qlib.analyze(report(counts, services), service_level=0.9, within=5)
    queues = [Queue(Exponential(1800 / counts[i]), Exponential(services[i])) for i in (0, 2, 3)]
    servers = max(qlib.staff(queue, service_level=0.9, within=5).servers for queue in queues)
    assert analysis.recommendation.servers == servers
    truths = [qlib.exact(replace(queue, servers=servers)) for queue in queues]
    rows = analysis.hourly[~analysis.hourly["closed"]]
    assert rows["mean_wait"].tolist() == pytest.approx([t.mean_wait for t in truths])
    assert rows["service_level"].tolist() == pytest.approx([t.service_level(5) for t in truths])
    assert analysis.description.open_time == 3 * 1800


@pytest.mark.parametrize("asked", [{"max_abandon": 0.1}, {"discipline": "sjf"}, {"target_wait": 0}])
def test_what_erlang_c_cannot_answer_is_refused(report, asked):
    with pytest.raises(QlibError, match="Erlang C"):
        qlib.analyze(report([100] * 6, [180] * 6), **asked)
