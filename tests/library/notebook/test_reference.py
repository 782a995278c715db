import math

import pytest
import scipy.stats

import qlib
from qlib.notebook.reference import check_settings, reference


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


def test_long_tailed_service_is_solved_where_the_solver_can():
    queue = qlib.Queue.at_load(0.5, qlib.Weibull(0.2, mean=1))
    assert reference(queue).mean_wait == pytest.approx(math.comb(10, 5) / 2)  # Pollaczek-Khinchine


@pytest.mark.parametrize(
    ("shape", "load"),
    [(0.1, 0.25), (0.06, 0.925), (0.02, 0.925)],
    ids=["no convergence", "rounding error", "overflow"],
)
def test_long_tailed_service_is_not_simulated_where_the_solver_fails(shape, load, monkeypatch):
    monkeypatch.setattr(qlib, "estimate", lambda *_, **__: pytest.fail("it was simulated"))
    found = reference(qlib.Queue(qlib.Erlang(3, 2), qlib.Weibull(shape, mean=4 * load), servers=2))
    assert {"mean_wait", "mean_in_system", "prob_wait"} <= set(found.withheld)


@pytest.mark.parametrize("shape", [0.02, 0.1, 0.99])
def test_any_shape_below_1_and_scipy_gaps_are_accepted(shape):
    assert check_settings(scipy.stats.uniform(0, 2), shape).scv == pytest.approx(1 / 3)


@pytest.mark.parametrize("shape", [0.01, 1, math.nan, "0.5"])
def test_other_shapes_are_refused(shape):
    with pytest.raises(qlib.QlibError, match=r"WEIBULL_SHAPE must be at least 0\.02 and below 1"):
        check_settings(qlib.Exponential(1), shape)


def test_very_variable_gaps_are_refused():
    with pytest.raises(qlib.QlibError, match="ARRIVALS must have an scv of at most 10, got 11"):
        check_settings(qlib.LogNormal(1, 11), 0.6)
