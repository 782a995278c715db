import json
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qlib
from qlib import QlibError, Queue
from qlib_tools.logs.description import fit_services

COUNTER = {"arrival": [0, 8, 14, 15, 16], "service": [4, 1, 4, 3, 2]}


@pytest.fixture(scope="module")
def sample(sample_path):
    return qlib.analyze(sample_path, 2, target_wait="1min")


def first_come_waits(arrivals, services, servers):
    free, waits = [0.0] * servers, []
    for arrival, service in zip(arrivals, services, strict=True):
        start = max(arrival, min(free))
        free[free.index(min(free))] = start + service
        waits.append(start - arrival)
    return np.array(waits)


def test_the_sample_is_what_its_script_makes(sample_path):
    script = runpy.run_path(sample_path.with_name("make_sample_log.py"))
    assert sample_path.read_text() == script["sample_log"]()
    assert "Synthetic" in sample_path.read_text().splitlines()[0]


def test_a_counter_worked_by_hand():
    analysis = qlib.analyze(pd.DataFrame(COUNTER), 1, within=3)
    replay, load = analysis.replay, 2.8 / 4
    assert (analysis.customers, analysis.mean_service, replay.load) == (5, 2.8, load)
    assert (replay.mean_wait, replay.low, replay.high) == (1.6, 1.6, 1.6)  # waits 0 0 0 3 5
    assert (replay.prob_wait, replay.service_level, replay.wait_p95) == (0.4, 0.8, 5)
    assert replay.erlang_c == pytest.approx(2.8 * load / (1 - load))
    assert replay.allen_cunneen == pytest.approx(replay.erlang_c * (9.5 / 16 + 1.36 / 2.8**2) / 2)
    assert analysis.comparison.set_index("discipline").loc["sjf", "mean_wait"] == 1.4
    assert analysis.verdict.applies is None
    assert "hour" not in analysis.period


def test_replays_agree_with_the_plain_recursion(sample):
    log = sample.log
    for row in sample.comparison.query("discipline == 'fifo'").itertuples():
        waits = first_come_waits(log.arrivals, log.services, row.servers)
        assert row.mean_wait == pytest.approx(waits.mean())


def test_hourly_load_shows_the_rush_that_the_average_hides(sample, sample_path):
    rows = pd.read_csv(sample_path, comment="#", parse_dates=["arrival"])
    hours = rows.groupby(rows["arrival"].dt.strftime("%H:00"))["service (s)"]
    hourly = sample.hourly.set_index("period")
    assert hourly["arrivals"].to_dict() == hours.size().to_dict()
    assert hourly["load"][1:-1].tolist() == pytest.approx(hours.sum()[1:-1] / 7200)
    assert sample.description.load < 1 < hourly["load"]["12:00"]
    assert sample.verdict.applies is False


def test_hours_follow_the_local_clock():
    stamps = pd.date_range("2026-03-29", periods=25, freq="10min", tz="Europe/Zurich")
    analysis = qlib.analyze({"arrival": stamps, "service_s": [60] * 25}, 1, resamples=2)
    assert analysis.hourly["period"].tolist() == ["00:00", "01:00", "03:00", "04:00", "05:00"]


def test_a_long_log_is_folded_by_hour_of_the_day():
    stamps = pd.date_range("2026-01-05 06:00", periods=24 * 6 * 5 + 1, freq="10min")
    hourly = qlib.analyze({"arrival": stamps, "service_s": [300] * len(stamps)}, 1).hourly
    assert hourly["load"].drop(6).tolist() == pytest.approx([0.5] * 23)


@pytest.mark.parametrize(
    "target",
    [
        {"target_wait": 60},
        {"target_wait": 0},
        {"target_wait": 1e6},
        {"service_level": 0.8, "within": 20},
        {"target_wait": 1, "service_level": 0.5, "within": 20},
    ],
)
def test_the_recommendation_is_the_fewest_servers(sample, target):
    def enough(servers):
        waits = first_come_waits(sample.log.arrivals, sample.log.services, servers)
        in_time = (waits <= 20).mean() >= target.get("service_level", 0)
        return in_time and waits.mean() <= target.get("target_wait", np.inf)

    advice = qlib.analyze(sample.log, 2, resamples=2, **target).recommendation
    assert advice.servers == next(filter(enough, range(1, 50)))


def test_resampling_finds_the_mean_over_all_possible_draws():
    arrivals, values = [0, 1, 2, 4, 5, 6], [0.5, 3.0]
    draws = np.array(np.meshgrid(*[values] * 6)).reshape(6, -1).T
    means = np.array([first_come_waits(arrivals, draw, 1).mean() for draw in draws])
    options = {"service_file": values, "target_wait": means.mean()}
    analysis = qlib.analyze({"arrival": arrivals}, 1, **options)
    replay = analysis.replay
    error = means.std() / replay.runs**0.5
    assert abs(replay.mean_wait - means.mean()) < 4 * error
    assert replay.high - replay.mean_wait == pytest.approx(1.96 * error, rel=4 / replay.runs**0.5)
    assert analysis.recommendation.certain == (not replay.low <= means.mean() < replay.high)
    assert qlib.analyze({"arrival": arrivals}, 1, **options).to_dict() == analysis.to_dict()
    assert qlib.analyze({"arrival": arrivals}, 1, seed=1, **options).replay != replay


def test_an_overloaded_log_replays_without_formulas():
    analysis = qlib.analyze({"arrival": [0, 1], "service": [1, 1]}, 1)
    data = json.loads(json.dumps(analysis.to_dict(), allow_nan=False))
    assert [data["replay"][k] for k in ("mean_wait", "erlang_c", "allen_cunneen")] == [
        0,
        None,
        None,
    ]
    assert "not below 1" in analysis.verdict.text


@pytest.mark.parametrize(
    "law",
    [
        qlib.Exponential(3),
        qlib.Gamma(4, 3),
        qlib.Weibull(0.6, 3e-4),
        qlib.LogNormal(3e6, 2),
        qlib.Uniform(1, 5),
        qlib.Deterministic(0.1),
    ],
    ids=repr,
)
def test_the_true_family_ranks_first(law):
    services = law.sample(np.random.default_rng(1), 30_000)
    best = fit_services(services).iloc[0]
    assert type(best["distribution"]) is type(law)
    assert best["ks_distance"] < stats.kstwo.isf(1e-3, 20_000)


@pytest.mark.parametrize("services", [[0, 0, 2, 3, 7], [0, 0, 5], [1, 1.00001], [1e-9, 1e9], [4]])
def test_every_fit_keeps_the_mean_and_goes_into_a_queue(services):
    for law in fit_services(np.array(services, dtype=float))["distribution"]:
        assert Queue.at_load(0.5, service=law).service.mean == pytest.approx(np.mean(services))


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (COUNTER, {"servers": 0}, "servers must be"),
        (COUNTER, {"target_wait": -1}, "target_wait must be"),
        (COUNTER, {"target_wait": "soon"}, "--target-wait.*'soon'"),
        (COUNTER, {"target_wait": "2min"}, "no unit.*--unit"),
        (COUNTER, {"service_level": 80, "within": 1}, "0.8 or 80%"),
        (COUNTER, {"service_level": "80%"}, "--within"),
        (COUNTER, {"compare": 3}, "compare must be"),
        ({"arrival": [5, 5], "service": [1, 2]}, {}, "two different times"),
        ({"arrival": [1, 5], "service": [0, 0]}, {}, "every service time is 0"),
        (7, {}, "a log must be"),
        (COUNTER, {"max_abandon": 5}, "0.05 or 5%"),
        (COUNTER, {"max_abandon": "5%"}, "nobody in it gave up.*--outcome"),
    ],
)
def test_bad_requests(log, options, message):
    with pytest.raises(QlibError, match=message):
        qlib.analyze(log, **{"servers": 1} | options)


def test_description_and_replay_show_as_tables():
    analysis = qlib.analyze({"arrival": [0, 1, 9], "service": [3, 1, 1]}, 1)
    assert "<td>1.6667</td>" in analysis.description._repr_html_()
    assert "<td>0.66667</td>" in analysis.replay._repr_html_()


def test_a_target_stands_in_for_the_servers(sample):
    analysis = qlib.analyze(sample.log, target_wait="1min")
    for replay in analysis.recommendation.replay, sample.recommendation.replay:
        np.testing.assert_equal(vars(analysis.replay), vars(replay))  # NaN equals NaN here
    assert analysis.description.load == pytest.approx(sample.description.offered_load / 4)


def test_with_neither_the_log_is_described(sample):
    analysis = qlib.analyze(sample.log)
    assert analysis.replay is analysis.recommendation is analysis.to_dict()["load"] is None
    assert analysis.hourly["offered_load"].equals(sample.hourly["offered_load"])
    assert "--servers N" in str(analysis).split("\n\n")[1]


def test_the_text_leads_with_the_answer_and_its_cautions(sample):
    text = str(sample)
    places = [text.index(words) for words in ("use 4 servers", "unchecked", "Columns", "08:00")]
    assert places == sorted(places)
    assert "trust the replay" not in text.lower()


def test_json_keeps_its_keys(sample):
    data = sample.to_dict()
    released = """customers duration mean_gap mean_service offered_load load gap_scv service_scv
        gap_correlation service_correlation unit columns paired skipped recorded_mean_wait notes
        period hourly verdict fits within replay comparison recommendation"""
    assert set(released.split()) < set(data)
    assert {"servers", "certain", "text", "target", "replay"} < set(data["recommendation"])
    assert (data["abandoned"], data["recorded_mean_wait"]) == (0, None)


@pytest.mark.parametrize(("service", "servers"), [(600, 1), (0.01, 1), (0.01, None), (600, None)])
def test_an_implausible_load_stops_with_a_call_that_goes_on(service, servers):
    log = qlib.read_log({"arrival_s": 10.0 * np.arange(30), "service_s": [service] * 30})
    with pytest.raises(QlibError, match="implausible") as error:
        qlib.analyze(log, servers)
    analysis = eval(str(error.value).splitlines()[-1], {"qlib": qlib, "data": log})
    assert analysis.description.offered_load == pytest.approx(service / 10)


def test_a_large_place_is_not_implausible():
    log = {"arrival_s": 10.0 * np.arange(1000), "service_s": [600] * 1000}
    assert qlib.analyze(log, target_wait=0).recommendation.servers == 60


@pytest.mark.parametrize("servers", [61, 75, 200])
def test_the_formulas_are_those_of_theory(servers):
    log = {"arrival_s": np.cumsum([5, 15] * 500), "service_s": [200, 1000] * 500}
    analysis = qlib.analyze(log, servers, compare=[], resamples=2)
    facts, replay = analysis.description, analysis.replay
    poisson = Queue(qlib.Exponential(facts.mean_gap), qlib.Exponential(600), servers)
    gaps = qlib.Gamma(1 / facts.gap_scv, facts.mean_gap)
    general = Queue(gaps, qlib.Gamma(1 / facts.service_scv, 600), servers)
    expected = qlib.exact(poisson).mean_wait, qlib.allen_cunneen(general).mean_wait
    assert (replay.erlang_c, replay.allen_cunneen) == pytest.approx(expected, rel=1e-9, abs=0)
