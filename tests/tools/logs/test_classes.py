import numpy as np
import pytest

import qlib
from qlib import QlibError


@pytest.fixture(scope="module")
def triage():
    """A synthetic log in which class 2 was served first."""
    rng = np.random.default_rng(0)
    arrivals, services = rng.exponential(70, 2000).cumsum().round(), rng.integers(1, 120, 2000)
    level = rng.integers(3, size=2000)
    waits = qlib.replay(arrivals, services, 1, "priority", priorities=2 - level).waits
    return {"arrival_s": arrivals, "service_s": services, "wait_s": waits, "level": level}


@pytest.mark.parametrize("urgent", ["high", "2,1,0", [2, 1, 0], 2])
def test_the_right_order_gives_each_class_its_recorded_wait(triage, urgent):
    analysis = qlib.analyze(triage, 1, priority="level", urgent=urgent)
    rows = analysis.by_class
    assert rows["class"].tolist() == ["2", "1", "0"]
    assert rows["mean_wait"].tolist() == pytest.approx(rows["recorded_wait"].tolist())
    assert rows["mean_wait"][0] == pytest.approx(triage["wait_s"][triage["level"] == 2].mean())
    assert not analysis.cautions
    assert analysis.to_dict()["by_class"][0]["class"] == "2"
    assert "For each class" in str(analysis)


def test_a_wrong_order_is_pointed_out(triage):
    cautions = " ".join(qlib.analyze(triage, 1, priority="level").cautions)
    assert "contradict the order assumed" in cautions
    assert "--urgent" in cautions


@pytest.mark.parametrize("labels", [["urgent", "routine"], ["High", "Low"], ["P2", "P10"], [9, 10]])
def test_the_usual_order(labels):
    log = {"arrival": [0, 1, 2], "service": [4, 1, 1], "kind": [labels[1], labels[1], labels[0]]}
    rows = qlib.analyze(log, 1, priority="kind").by_class
    assert rows["class"].tolist() == list(map(str, labels))
    assert rows["mean_wait"].tolist() == [2, 2]


def test_a_roster_serves_by_class(triage):
    options = {"priority": "level", "urgent": "high", "roster": "24h", "target_wait": "1h"}
    analysis = qlib.analyze({name: rows[:500] for name, rows in triage.items()}, **options)
    assert analysis.roster.plans["mean_wait"][0] == pytest.approx(
        triage["wait_s"][:500].mean(), 0.02
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priority": "level", "urgent": "3,2"}, "--urgent.*the classes are '0', '1', '2'"),
        ({"urgent": "high"}, "add --priority"),
        ({"discipline": "priority"}, "add --priority"),
        ({"priority": "wait_s"}, "--priority.*at most 100"),
    ],
)
def test_errors_name_the_argument(triage, options, message):
    with pytest.raises(QlibError, match=message):
        qlib.analyze(triage, 1, **options)
