"""Quantiles of the wait, and estimates for one class."""

import pickle

import numpy as np
import pytest

import qlib
from qlib import Classes, Deterministic, Empirical, Exponential, PrecisionWarning, Queue
from qlib.estimation.long_runs import BinnedRun
from qlib.estimation.quantiles import spread_edges
from qlib.model.disciplines import DISCIPLINES

TRIAGE = Classes({"urgent": (0.2, Exponential(1)), "routine": (0.8, Exponential(2))})
LEVEL = 0.9999


def quantile(queue, p, precision=0.05, **more):
    options = {"measure": "wait_quantile", "p": p, "level": LEVEL, "seed": 1} | more
    return qlib.estimate(queue, precision, **options)


@pytest.mark.parametrize(
    "queue, p, precision",
    [
        (Queue.at_load(0.5), 0.99, 0.05),
        (Queue.at_load(0.3), 0.9, 0.005),  # finer than the first histogram
        (Queue.at_load(0.9), 0.2, 0.1),
        (Queue.at_load(0.5, Exponential(1e-9)), 0.9, 0.05),
        (Queue.at_load(0.7, Deterministic(1), servers=2), 0.95, 0.05),
        (Queue.at_load(1.2, capacity=6, patience=Exponential(3)), 0.9, 0.02),
    ],
)
def test_the_interval_holds_the_exact_quantile(queue, p, precision):
    found = quantile(queue, p, precision)
    assert qlib.exact(queue).wait_quantile(p) in found
    assert found.converged and found.half_width <= precision * found.mean


def test_a_quantile_within_the_atom_at_zero_is_zero():
    found = quantile(Queue.at_load(0.3), 0.6)
    assert (found.mean, found.low, found.high, found.converged) == (0, 0, 0, True)


@pytest.mark.parametrize(
    "queue, p, atom",
    [
        (Queue.at_load(1.5, patience=Deterministic(1.7)), 0.9, 1.7),
        # A walk of steps 0.1 up and down, for which P(wait > 0.1 k) = 3 ** -(k + 1).
        (Queue(Deterministic(0.2), Empirical([0.1, 0.1, 0.1, 0.3])), 0.98, 0.3),
    ],
)
def test_a_quantile_on_an_atom_is_held_tightly(queue, p, atom):
    found = quantile(queue, p, 0.001)
    assert atom in found and found.converged and found.half_width <= 0.001 * atom


def test_the_very_share_of_a_jump_never_passes_for_precise():
    with pytest.warns(PrecisionWarning, match="jump"):
        found = quantile(Queue.at_load(0.5), 0.5, max_customers=10**6)
    assert not found.converged and found.low == 0 < found.high
    assert quantile(Queue.at_load(0.5), 0.5, abs_precision=0.05).converged


def test_a_run_too_short_for_the_tail_sets_no_upper_end():
    with pytest.warns(PrecisionWarning, match="too few"):
        assert quantile(Queue.at_load(0.5), 0.99999, max_customers=10_000).high == np.inf


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_quantiles_match_the_waits_of_a_long_run(discipline):
    queue = Queue.at_load(0.6, TRIAGE, 2, discipline)
    found, run = quantile(queue, 0.95), qlib.simulate(queue, 2 * 10**6, seed=2, arrays=True)
    assert np.quantile(run.waits, 0.95) in found
    _, low, high = found.by_class.loc["routine"]
    assert low <= np.quantile(run.waits[run.classes == "routine"], 0.95) <= high < 1.2 * low


def test_memory_does_not_grow_with_the_run():
    edges = spread_edges(1, 1, 10)[None]
    run = BinnedRun(Queue.at_load(0.5), np.random.SeedSequence(1), np.inf, edges)
    sizes = [len(pickle.dumps(run.extend(length))) for length in (3 * 10**6, 10**7)]
    assert sizes[1] < 1.01 * sizes[0]


@pytest.mark.parametrize("discipline", ["priority", "preemptive", "srpt", "ps", "fifo"])
@pytest.mark.parametrize("measure", ["mean_wait", "mean_in_system"])
def test_one_class_to_a_precision(discipline, measure):
    queue = Queue.at_load(0.6, TRIAGE, 1, discipline)
    exact = qlib.exact(queue).by_class[measure]
    found = qlib.estimate(queue, 0.03, measure=measure, of_class="urgent", level=LEVEL, seed=1)
    assert exact["urgent"] in found and found.half_width <= 0.03 * found.mean
    assert found.by_class.loc["urgent"].tolist() == [found.mean, found.low, found.high]
    assert exact.between(found.by_class["low"], found.by_class["high"]).all()


@pytest.mark.parametrize("discipline", ["srpt", "ps", "priority"])
def test_a_service_level_of_no_wait_is_the_share_who_never_wait(discipline):
    queue = Queue.at_load(0.6, TRIAGE, 1, discipline)
    found = qlib.estimate(queue, 0.02, measure="service_level", within=0, level=LEVEL, seed=1)
    at_once = 1 - qlib.exact(queue).by_class["prob_wait"]
    assert at_once.between(found.by_class["low"], found.by_class["high"]).all()


def test_a_sweep_has_columns_for_each_class():
    queue = Queue.at_load(0.6, TRIAGE, 1, "preemptive")
    runs = qlib.sweep([queue, Queue.at_load(0.6)], 10, 20_000, seed=1)
    (row,) = qlib.summarize(runs, "mean_wait[urgent]", level=LEVEL).itertuples()
    assert row.low < qlib.exact(queue).by_class["mean_wait"]["urgent"] < row.high < 2 * row.low


@pytest.mark.parametrize(
    "model, options, message",
    [
        (Queue.at_load(0.5), {"measure": "wait_quantile"}, "give p"),
        (Queue.at_load(0.5), {"measure": "wait_quantile", "p": 99}, "p must be a fraction"),
        (Queue.at_load(0.5), {"p": 0.5}, "p is for"),
        (Queue.at_load(0.5), {"of_class": "a"}, "without Classes"),
        (Queue.at_load(0.5, TRIAGE), {"of_class": "a"}, "'urgent', 'routine'"),
        (qlib.Day(1, [1], TRIAGE, 1), {"measure": "wait_quantile", "p": 0.5}, "wait_quantile"),
    ],
)
def test_bad_questions_are_named(model, options, message):
    with pytest.raises(qlib.QlibError, match=message):
        qlib.estimate(model, **options)
