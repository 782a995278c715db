"""Logs of an Erlang A queue, for which theory knows what any staffing would do."""

from dataclasses import replace

import numpy as np
import pytest

import qlib
from qlib import Exponential, QlibError, Queue, stats
from qlib_tools.logs.patience import estimate_patience

CALLS = Queue(Exponential(20), Exponential(100), servers=4, patience=Exponential(150))
MEASURES = ["mean_wait", "prob_abandon", "service_level"]


@pytest.fixture(scope="module")
def calls(make_log):
    def make(seed, customers=5000, queue=CALLS, timed=True):
        run = qlib.simulate(queue, customers, seed=seed)
        waits = run.waits if timed else np.where(run.abandoned, np.nan, run.waits)
        return make_log(run.arrivals, run.services, waits, run.abandoned)

    return make


@pytest.mark.parametrize("timed", [True, False])
def test_replays_give_what_theory_does_with_other_staff(calls, timed):
    """With two servers, waits go beyond any in the log. Each error is shown to be under 15%."""
    options = {"within": 20, "compare": [2, 6], "resamples": 2}
    tables = [
        qlib.analyze(calls(seed, timed=timed), 4, **options).comparison.query("discipline=='fifo'")
        for seed in range(30)
    ]
    for row, servers in enumerate([2, 4, 6]):
        truth = qlib.exact(replace(CALLS, servers=servers))
        values = truth.mean_wait, truth.prob_abandon, truth.service_level(20)
        for measure, value in zip(MEASURES, values, strict=True):
            if value > 0.05:
                found = stats.interval([table[measure].iloc[row] for table in tables], 0.9999)
                assert value in found, (servers, measure)
                assert found.half_width < 0.15 * value


@pytest.mark.parametrize("target", [{"max_abandon": 0.06}, {"service_level": 0.8, "within": 20}])
def test_the_recommendation_is_that_of_theory(calls, target):
    advice = qlib.analyze(calls(1, 30_000), **target).recommendation
    assert advice.servers == qlib.staff(CALLS, **target).servers == 7
    assert "give up" in advice.text


def test_dropping_the_hang_ups_would_understaff(calls):
    log = calls(1, 30_000)
    served = {"arrival_s": log.arrivals[~log.abandoned], "service_s": log.known_services}
    assert qlib.analyze(served, service_level=0.8, within=20).recommendation.servers < 7


def test_patience_allows_for_those_served_first(calls):
    patience = [estimate_patience(calls(seed)) for seed in range(20)]
    assert 150 * np.log(2) in stats.interval([p.median for p in patience], 0.999)
    assert 150 in stats.interval([p.tail_mean for p in patience], 0.999)


def test_kaplan_meier_by_hand(make_log):
    """Two of the six who met a line balk. Then one of three leaves at 20; the last leaves at 40."""
    waits, gave_up = [0, 0, 0, 0, 10, 20, 30, 40], [0, 0, 1, 1, 0, 1, 0, 1]
    patience = estimate_patience(make_log(np.arange(8), np.ones(8), waits, np.bool_(gave_up)))
    assert patience.prob_balk == pytest.approx(1 / 3)
    assert patience.survival([19, 20, 40]) == pytest.approx([2 / 3, 4 / 9, 4 / 9])
    assert (patience.median, patience.tail_mean) == (20, 30)
    assert patience.survival(70) == pytest.approx(4 / 9 / np.e)


def test_a_fixed_time_limit_is_found(calls):
    patience = estimate_patience(calls(1, queue=replace(CALLS, patience=qlib.Deterministic(60))))
    assert patience.survival([59.9, 60.1]).tolist() == [1, 0]


def test_those_who_never_wait_make_erlang_b(calls):
    loss = Queue(Exponential(20), Exponential(100), 4, capacity=4)
    shares = []
    for seed in range(10):
        run = qlib.simulate(loss, 5000, seed=seed)
        log = replace(calls(0), arrivals=run.arrivals - run.arrivals[0], abandoned=run.blocked)
        services = np.where(run.blocked, np.nan, run.services)
        log = replace(log, services=services, recorded_waits=np.zeros(5000))
        analysis = qlib.analyze(log, 6, resamples=2, compare=[])
        shares.append(analysis.replay.prob_abandon)
    truth = qlib.exact(replace(loss, servers=6, capacity=6)).prob_block
    assert truth in stats.interval(shares, 0.999)
    assert any("no time in line" in caution for caution in analysis.cautions)


def test_the_log_s_own_staff_gives_the_log_again(calls):
    log = calls(1)
    analysis = qlib.analyze(log, 4, resamples=2)
    assert analysis.replay.mean_wait == pytest.approx(analysis.recorded_mean_wait)
    assert analysis.replay.prob_abandon == analysis.to_dict()["abandoned"] / log.customers
    assert analysis.agreement.agrees
    assert "give up" in analysis.verdict.text


def test_a_short_wait_bought_with_hang_ups_is_called_out(calls):
    analysis = qlib.analyze(calls(1), target_wait=100, resamples=2)
    assert any("--max-abandon" in caution for caution in analysis.cautions)


def test_without_waits_those_who_left_are_served(make_log):
    log = make_log([0, 1, 2], [5, 5, 5], abandoned=[False, True, False])
    analysis = qlib.analyze(log, 1)
    assert (analysis.patience, analysis.abandoned, analysis.replay.mean_wait) == (None, 1, 4)
    assert any("patience is unknown" in caution for caution in analysis.cautions)
    with pytest.raises(QlibError, match="--wait"):
        qlib.analyze(log, max_abandon=0.1)


@pytest.mark.parametrize(
    ("name", "customers", "abandoned", "service", "wait"),
    [
        ("hangups_zero.csv", 8, 5, 200, 38.125),
        ("hangups_blank.csv", 6, 3, 200, 30),
        ("zero_clock.csv", 6, 2, 145, 35),
    ],
)
def test_small_logs(small_logs, name, customers, abandoned, service, wait):
    data = qlib.analyze(small_logs / name, 1).to_dict()
    keys = "customers", "abandoned", "mean_service", "recorded_mean_wait"
    assert [data[key] for key in keys] == [customers, abandoned, service, wait]
    assert data["replay"]["prob_abandon"] == pytest.approx(abandoned / customers)
