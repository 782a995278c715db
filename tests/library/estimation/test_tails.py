"""A tail that makes an interval unsure is warned of, whichever input has it."""

import math
import warnings

import pytest
import scipy.stats

import qlib
from qlib import Exponential, HyperExponential, LogNormal, PrecisionWarning, Queue
from qlib.estimation.batch_means import relaxation_time
from qlib.model.measures import CORE_MEASURES

RARE_GIANTS = HyperExponential((1 - 1e-7, 1e-7), (1, 2e4))  # 0.2% of the mean, 99% of the variance


@pytest.mark.parametrize("measure", CORE_MEASURES)
def test_gaps_of_infinite_variance(measure):
    queue = Queue.at_load(0.3, arrivals=scipy.stats.pareto(1.2))
    with pytest.warns(PrecisionWarning, match="arrivals=.* has infinite variance") as caught:
        found = qlib.estimate(queue, 0.1, measure=measure, seed=1)
    assert caught[0].filename == __file__
    assert found.converged == (measure in ("mean_wait", "mean_sojourn", "prob_wait"))


@pytest.mark.parametrize("measure", CORE_MEASURES)
def test_service_of_infinite_variance_is_refused(measure):
    with pytest.raises(qlib.QlibError, match="infinite variance"):
        qlib.estimate(Queue.at_load(0.5, scipy.stats.pareto(1.8), capacity=5), measure=measure)


def test_service_of_infinite_fourth_moment():
    with pytest.warns(PrecisionWarning, match="fourth moment"):
        qlib.estimate(Queue.at_load(0.5, scipy.stats.pareto(3.5)), 0.2, seed=1)


@pytest.mark.parametrize("discipline", ["lifo", "sjf"])
def test_a_heavy_patience_that_some_wait_out(discipline):
    queue = Queue.at_load(1.5, discipline=discipline, patience=scipy.stats.pareto(1.8))
    with pytest.warns(PrecisionWarning, match="patience=.* has a heavy tail"):
        assert not qlib.estimate(queue, 0.1, seed=1).converged


@pytest.mark.parametrize(
    ("name", "measure", "others"),
    [
        ("arrivals", "utilization", {}),
        ("service", "utilization", {}),
        ("service", "mean_wait", {"capacity": 5}),
        ("patience", "mean_wait", {"discipline": "lifo", "load": 1.5}),
    ],
)
def test_rare_giants_that_the_run_has_not_met(name, measure, others):
    queue = Queue.at_load(**{"load": 0.3, name: RARE_GIANTS, **others})
    with pytest.warns(PrecisionWarning, match=f"too few of the longest times of {name}="):
        qlib.estimate(queue, 0.1, measure=measure, seed=1)


@pytest.mark.parametrize(
    ("queue", "measure"),
    [
        (Queue.at_load(1.5, patience=scipy.stats.pareto(1.5)), "mean_wait"),
        (Queue.at_load(1.5, discipline="lifo", patience=Exponential(5)), "mean_wait"),
        (Queue.at_load(0.5, arrivals=scipy.stats.pareto(3)), "utilization"),
        (Queue.at_load(0.5, LogNormal(1, 9), discipline="sjf"), "prob_wait"),
        (Queue.at_load(5, LogNormal(1, 4), patience=Exponential(3)), "mean_wait"),
        (Queue.at_load(3, LogNormal(1, 4), discipline="sjf", patience=Exponential(3)), "mean_wait"),
    ],
)
def test_tails_that_do_no_harm_are_not_warned_of(queue, measure):
    with warnings.catch_warnings(action="error"):
        assert qlib.estimate(queue, 0.1, measure=measure, seed=1).converged


@pytest.mark.parametrize("name", ["arrivals", "service"])
def test_compare_warns_too(name):
    heavy = Queue.at_load(0.5, **{name: scipy.stats.pareto(1.5)})
    with pytest.warns(PrecisionWarning, match=f"{name}=.* has infinite variance"):
        qlib.compare(Queue.at_load(0.5), heavy, runs=2, customers=100, seed=1)


def test_the_relaxation_time_is_finite_for_any_tail():
    heavy = scipy.stats.lomax(1.9)
    assert math.isfinite(relaxation_time(Queue.at_load(0.5, heavy, arrivals=heavy, patience=heavy)))


def test_a_queue_in_lockstep_needs_no_long_run():
    queue = Queue(qlib.Deterministic(1), qlib.Deterministic(3), servers=3, capacity=9)
    found = qlib.estimate(queue, measure="mean_sojourn", seed=1, max_customers=100_000)
    assert found.converged and found.mean == 3
