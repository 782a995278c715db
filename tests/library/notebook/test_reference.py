import pytest

import qlib
from qlib.notebook.reference import reference


def test_a_solvable_queue_is_solved_in_silence(capsys):
    queue = qlib.Queue.at_load(0.5, servers=2)
    assert reference(queue).mean_wait == pytest.approx(1 / 3)
    assert not capsys.readouterr().out


def test_a_stand_in_is_announced_once_and_is_close(monkeypatch, capsys):
    def decline(queue):
        raise qlib.NoExactSolution("too large")

    monkeypatch.setattr(qlib, "exact", decline)
    queue = qlib.Queue(qlib.Exponential(4), qlib.Exponential(2))
    found = reference(queue)
    assert reference(queue) is found
    reference.cache_clear()
    assert capsys.readouterr().out.count("No exact method solves M/M/1 at load 0.5") == 1
    assert "simulation" in found.method and 0 < found.error <= 0.005 * found.mean_wait
    measures = found.mean_wait, found.mean_in_system, found.prob_wait
    assert measures == pytest.approx((2, 1, 0.5), rel=0.01)  # four standard errors


def test_a_queue_that_loses_customers_gets_no_stand_in():
    with pytest.raises(qlib.NoExactSolution):
        reference(qlib.Queue.at_load(0.5, qlib.Uniform(0, 2), capacity=3))
