"""The checks must fail on a simulator that is wrong by what they claim to rule out."""

from contextlib import suppress

import numpy as np
import pytest

import qlib
from qlib import Erlang, QlibError, Queue, Weibull
from qlib.notebook import CheckFailed, check, check_between, check_close, expect_failure

SHOPS = [Queue.at_load(0.5), Queue.at_load(0.7, servers=2)]


@pytest.fixture(scope="module")
def runs():
    return qlib.sweep(SHOPS, 30, 200_000, warmup=1000, seed=1)


def test_a_sound_simulator_passes_and_the_error_is_stated(runs, shown):
    check_close(runs, SHOPS, within=0.03, measure=["mean_wait", "prob_wait"])
    assert shown == ["✓ An error of 3% or more is ruled out in all 4 cases."]


@pytest.mark.parametrize("bias", [0.97, 1.03])
@pytest.mark.parametrize("load", [0.5, 0.7])
def test_a_bias_in_any_one_case_fails(runs, bias, load):
    biased = runs.assign(mean_wait=runs.mean_wait * np.where(runs.load == load, bias, 1))
    with pytest.raises(CheckFailed, match=f"load {load}.*The two differ"):
        check_close(biased, SHOPS, within=0.03)


def test_a_simulator_whose_servers_are_one_per_cent_slow_fails():
    slow = qlib.estimate(Queue.at_load(0.9 * 1.01, qlib.Exponential(1.01)), 0.02, seed=1)
    with pytest.raises(CheckFailed, match="The two differ"):
        check_close(slow, Queue.at_load(0.9), within=0.05)


def test_allen_cunneen_does_not_pass_as_exact():
    bench = Queue(Erlang(3, 1), Weibull(0.6, 0.7))
    found = qlib.estimate(bench, 0.01, seed=1)
    check_close(found, bench, within=0.05)
    with pytest.raises(CheckFailed):
        check_close(found, qlib.allen_cunneen(bench), within=0.05)


def test_noise_never_helps():
    with pytest.raises(CheckFailed, match="too few or too short"):
        check_close(qlib.replicate(SHOPS[0], 5, 200, seed=1), SHOPS[0], within=0.05)


def test_a_claim_that_is_just_false_passes_about_once_in_a_thousand(shown):
    for sample in np.random.default_rng(1).normal(1.05, 0.02, size=(2000, 10)):
        with suppress(CheckFailed):
            check_close(sample, 1, within=0.05)
    assert len(shown) <= 9  # 2 are expected, and 10 or more have a chance of 5e-5


def test_an_uncertain_truth_counts_against_the_claim():
    with pytest.raises(CheckFailed):
        check_close([1.0, 1.001, 0.999] * 5, qlib.Interval(1, 0.9, 1.1, 0.998), within=0.05)


def test_trials_that_all_succeed_still_leave_doubt():
    check_between([True] * 200, 0.95, None, "Nearly always.")
    with pytest.raises(CheckFailed):
        check_between([True] * 20, 0.95, None, "Nearly always.")


def test_each_case_has_its_own_bounds():
    samples = {"small": [1.0, 1.1, 0.9] * 5, "large": [10.0, 11, 9] * 5}
    check_between(samples, {"large": 8, "small": 0.8}, [2, 12], "In range.")
    with pytest.raises(CheckFailed, match="large"):
        check_between(samples, 0.8, 10, "In range.")


def test_one_false_fact_among_many_fails():
    with pytest.raises(CheckFailed, match="All are positive"):
        check(np.array([1, -1]) > 0, "All are positive.")


def test_a_check_that_could_not_fail_is_refused(runs):
    for call in (
        lambda: check((x > 0 for x in [-1]), "A generator is always true."),
        lambda: check([], "Nothing."),
        lambda: check_between([1, 2], None, None, "Anywhere."),
        lambda: check_close([1, 2], 1),
        lambda: check_close([1, np.nan], 1, within=0.5),
        lambda: check_close(runs, SHOPS[:1], within=0.5),
        lambda: check_close(runs, SHOPS[::-1], within=0.5),
    ):
        with pytest.raises(QlibError):
            call()
    with pytest.raises(CheckFailed):
        check_close([1.0, 1.001], np.nan, margin=0.5)


def test_a_table_of_days_is_judged_by_period_and_by_customer():
    day = qlib.Day(60, [4, 12, 6], qlib.Exponential(30), servers=[3, 5, 2])
    days, waiting = qlib.replicate(day, 20_000, seed=1), [0.131082, 0.435403, 0.950833]
    check_close(days, waiting, margin=0.02, measure="prob_wait")
    check_close(
        days, np.average(waiting, weights=day.arrivals), margin=0.02, measure="prob_wait", by=[]
    )
    with pytest.raises(CheckFailed, match="period 0"):
        check_close(days, days.groupby("period").prob_wait.mean(), margin=0.02, measure="prob_wait")


def test_expect_failure_hides_only_a_failed_check(shown):
    with expect_failure():
        check_between([1.0, 1.1, 0.9], 2, None, "It exceeds 2.")
    with pytest.raises(CheckFailed, match="should fail has passed"), expect_failure():
        check(True, "It is so.")
    with pytest.raises(QlibError), expect_failure():
        check_between([1.0, 1.1], None, None, "It has no bounds.")
    assert "✗ As expected" in str(shown[0]) and "It exceeds 2." in str(shown[0])
