"""Days against the forward equations on (busy, waiting), and against formulas."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import qlib
from qlib import Day, Deterministic, Exponential, PrecisionWarning, QlibError

DAY = Day(period=60, arrivals=[4, 12, 6], service=Exponential(30), servers=[3, 5, 2])
IMPATIENT = replace(DAY, patience=Exponential(20))
ROUGH = Day(0.3, [6, 0, 9, 4], Deterministic(0.1), [1, 2, 0, 3], Exponential(0.4), capacity=5)
REFERENCE = [
    (DAY, "prob_wait", [0.131082, 0.435403, 0.950833]),
    (DAY, "mean_queue_length", [0.079213, 0.924155, 4.205882]),
    (DAY, "mean_in_system", [1.163498, 4.566614, 6.707316]),
    (IMPATIENT, "prob_wait", [0.124856, 0.392813, 0.879680]),
]


@pytest.mark.parametrize(("day", "measure", "truth"), REFERENCE)
def test_estimate_rules_out_an_error_of_2_percent_of_the_days_value(day, measure, truth):
    found = qlib.estimate(day, 0.01, measure=measure, level=0.999, seed=1)
    periods = found.periods
    assert found.converged and periods["low"].le(truth).all() and periods["high"].ge(truth).all()
    assert (
        periods["high"] - periods["low"] <= 0.02 * np.maximum(periods["mean"], found.mean)
    ).all()
    weights = day.arrivals if measure == "prob_wait" else None
    assert np.average(truth, weights=weights) in found


def test_summarize_weighs_customers_where_a_plain_mean_misleads():
    runs, truth = qlib.replicate(DAY, 20_000, seed=2), REFERENCE[0][2]
    found = qlib.summarize(runs, "prob_wait", level=0.999)
    assert found["low"].le(truth).all() and found["high"].ge(truth).all()
    assert (found["high"] - found["low"] < 0.02).all()
    assert (runs.groupby("period")["prob_wait"].mean() < found["low"])[:2].all()
    (whole_day,) = qlib.summarize(runs, "prob_wait", by=[], level=0.999).itertuples()
    assert whole_day.low < np.average(truth, weights=DAY.arrivals) < whole_day.high
    with pytest.raises(QlibError, match="several rows"):
        qlib.summarize(pd.concat([runs, runs]))


def test_intervals_from_a_few_days_cover():
    runs, truth = qlib.replicate(DAY, 6000, seed=3), REFERENCE[0][2]
    found = qlib.summarize(
        runs.assign(study=runs["run"] // 30), "prob_wait", by=["study", "period"]
    )
    truths = np.take(truth, found["period"])
    covered = (found["low"] <= truths) & (truths <= found["high"])
    for _, each in covered.groupby(found["period"]):
        assert scipy.stats.binomtest(each.sum(), 200, 0.95, alternative="less").pvalue > 1e-3


@pytest.mark.parametrize("measure", [*qlib.model.measures.MEASURES, "service_level"])
def test_summarize_and_estimate_make_the_same_of_the_same_days(measure):
    within = 0.1 if measure == "service_level" else None
    found = qlib.estimate(ROUGH, abs_precision=10, measure=measure, within=within, seed=1)
    runs = qlib.replicate(ROUGH, found.batches, within=within, seed=1)
    columns = ["mean", "low", "high"] if "prob" in measure else ["mean"]
    np.testing.assert_allclose(qlib.summarize(runs, measure)[columns], found.periods[columns])
    assert qlib.summarize(runs, measure, by=[])["mean"][0] == pytest.approx(found.mean)


def test_an_event_seen_on_half_of_50_days_is_not_treated_as_rare():
    found = qlib.summarize(qlib.replicate(DAY, 50, within=20, seed=1), "service_level")[1:]
    plain_width = 2 * scipy.stats.t.ppf(0.975, 49) * np.sqrt(found["variance"] / 50)
    assert (found["high"] - found["low"] < 2 * plain_width).all()


def test_with_no_servers_at_first_the_wait_is_until_they_come():
    day = Day(10, [3, 0], Deterministic(1), [0, 50])
    wait = qlib.estimate(day, 0.01, level=0.999, seed=1)
    assert 5 in wait and wait.periods["mean"].isna().tolist() == [False, True]
    assert 0.2 in qlib.estimate(day, 0.02, measure="service_level", within=2, level=0.999, seed=1)
    busy = qlib.estimate(day, 0.02, measure="utilization", level=0.999, seed=1)
    assert 3 / 500 in busy and np.isnan(busy.periods["mean"][0])


def test_after_closing_the_patient_wait_out_their_patience():
    day = Day(1, [2], Exponential(1), [0], Exponential(1000))
    assert 1000 in qlib.estimate(day, 0.03, level=0.999, seed=1)


@pytest.mark.parametrize("discipline", ["fifo", "sjf", "lifo", "random"])
@pytest.mark.parametrize("day", [DAY, ROUGH])
def test_engines_agree_on_days(day, discipline):
    day = replace(day, discipline=discipline)
    fast, slow = (qlib.replicate(day, 20, seed=1, engine=e) for e in ("numba", "simpy"))
    pd.testing.assert_frame_equal(fast, slow, check_exact=True)


@pytest.mark.parametrize("seed", range(5))
def test_a_simulated_day_is_the_replay_of_its_customers(seed):
    run = qlib.simulate(DAY, seed=seed)
    replayed = qlib.replay(run.arrivals, run.services, DAY.schedule)
    np.testing.assert_allclose(run.waits, replayed.waits, atol=1e-9)
    customers = pd.DataFrame({"wait": run.waits, "soon": run.waits <= 20})
    means = customers.groupby(run.arrivals // 60).mean().reindex(range(3))
    np.testing.assert_allclose(run.periods["mean_wait"], means["wait"])
    np.testing.assert_allclose(run.service_level_by_period(20), means["soon"])
    assert run.service_level(20) == customers["soon"].mean()

    t = np.arange(0.005, 180, 0.01)[:, None]
    serving = ((run.arrivals + run.waits <= t) & (t < run.arrivals + run.sojourns)).sum(1)
    shares = np.minimum(serving.reshape(3, -1) / np.array(DAY.servers)[:, None], 1)
    # The grid misplaces each start and each end by half a step at most.
    error = run.customers * 0.01 / 60
    np.testing.assert_allclose(run.periods["utilization"], shares.mean(1), atol=error)


@pytest.mark.parametrize("engine", ["numba", "simpy"])
def test_a_day_on_which_nobody_comes(engine):
    run = qlib.simulate(replace(IMPATIENT, arrivals=[1e-9, 0, 0]), seed=1, engine=engine)
    assert (run.customers, run.waits.size, run.mean_in_system) == (0, 0, 0)
    assert np.isnan(run.mean_wait)


def test_an_event_not_yet_seen_is_not_ruled_out():
    found = qlib.estimate(replace(DAY, servers=30), measure="service_level", within=0, seed=1)
    assert found.converged and found.low < found.mean == found.high == 1
    assert found.periods["low"].lt(1).all()
    impossible = qlib.estimate(DAY, measure="prob_block", seed=1)
    assert impossible.converged and impossible.high == 0


def test_the_result_does_not_depend_on_the_workers():
    with ThreadPoolExecutor(1) as one:
        alone = qlib.estimate(DAY, 0.02, seed=1, executor=one)
    assert alone.periods.equals(qlib.estimate(DAY, 0.02, seed=1).periods)


def test_doubts_are_said():
    with pytest.warns(PrecisionWarning, match="stopped after 45 days"):
        assert not qlib.estimate(DAY, max_customers=1000, seed=1).converged
    with pytest.warns(PrecisionWarning, match="infinite variance"):
        heavy = replace(DAY, service=scipy.stats.pareto(1.9))
        assert not qlib.estimate(heavy, 0.5, measure="mean_sojourn", seed=1).converged


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qlib.simulate(DAY, 100), "leave out customers"),
        (lambda: qlib.replicate(DAY, 2, warmup=5), "leave out warmup"),
        (lambda: qlib.simulate(DAY, engine="other"), "engine"),
        (lambda: qlib.simulate(replace(DAY, servers=None)), "no servers"),
        (lambda: qlib.estimate(replace(DAY, servers=None)), "no servers"),
        (lambda: qlib.estimate(DAY, measure="service_level"), "give within"),
        (lambda: qlib.estimate(DAY, within=20), "service_level"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(QlibError, match=message):
        call()
