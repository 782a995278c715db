import numpy as np
import pandas as pd
import pytest

import qlib
from qlib import stats
from qlib.planning.targets import Target
from qlib_tools.logs import grouping, recommendation
from qlib_tools.logs.replayer import Replayer


def mean_wait(day, servers):
    return qlib.replay(day["arrival_s"], day["service_s"], servers).mean_wait


def test_resampled_days_are_like_real_ones(rush_day):
    """Over 200 days, copies have the waits of other days, and their spread: within a third."""
    rng = np.random.default_rng(1)
    real = np.array([mean_wait(rush_day(rng), 5) for _ in range(1000)])
    means, highs = [], []
    for _ in range(200):
        replayer = Replayer(qlib.read_log(rush_day(rng)), Target())
        copies = recommendation.bootstrap(replayer, 100, rng)
        waits = replayer.serve(copies, 5)["mean_wait"].mean(axis=1)
        means.append(waits.mean())
        highs.append(np.quantile(waits, 0.95))
    for found, truth in (means, real.mean()), (highs, np.quantile(real, 0.95)):
        bounds = stats.interval(found, 0.999)
        assert truth * 2 / 3 < bounds.low and bounds.high < truth * 4 / 3


def test_the_sample_is_shown_to_be_a_lucky_day(sample_path):
    advice = qlib.analyze(sample_path, target_wait=30).recommendation
    found = advice.reliability
    assert (advice.servers, found.method) == (5, "resampling")
    assert found.low < advice.replay.mean_wait < found.mean_wait < 11.5 < found.high
    assert found.prob_fewer + found.prob_same + found.prob_more == pytest.approx(1)
    assert found.prob_more == pytest.approx(1 - found.days["met"].mean())
    assert found.text in advice.text


def test_appointments_are_not_resampled_as_walk_ins():
    log = {"arrival_s": 600 * np.arange(40), "service_s": [590] * 40}
    found = qlib.analyze(log, target_wait=0).recommendation.reliability
    assert (found.high, found.prob_same, found.safe_servers) == (0, 1, 1)


def test_many_days_speak_for_themselves(rush_day):
    rng = np.random.default_rng(1)
    days = [rush_day(rng, n) for n in range(30)]
    analysis = qlib.analyze(pd.concat(map(pd.DataFrame, days)), target_wait=15)
    advice, found = analysis.recommendation, analysis.recommendation.reliability
    waits = {c: np.array([mean_wait(day, c) for day in days]) for c in range(4, 9)}
    assert found.method == "days"
    assert found.days["mean_wait"].tolist() == pytest.approx(waits[advice.servers])
    assert analysis.days["mean_wait"].tolist() == pytest.approx(waits[advice.servers])
    assert found.prob_met == (waits[advice.servers] <= 15).mean()
    assert found.safe_servers == min(c for c in waits if (waits[c] <= 15).mean() >= 0.9)


def test_a_target_at_the_days_own_mean_is_a_toss_up(rush_day):
    rng = np.random.default_rng(1)
    log = qlib.read_log(pd.concat(pd.DataFrame(rush_day(rng, n)) for n in range(30)))
    wait = qlib.analyze(log, 5).replay.mean_wait
    close, clear = (qlib.analyze(log, target_wait=k * wait).recommendation for k in (1, 2.5))
    assert close.servers == clear.servers == 5
    assert close.reliability.prob_more == pytest.approx(0.5, abs=0.1)  # 3 errors, and some skew
    assert clear.reliability.prob_same > 0.99


def test_a_night_shift_is_one_day():
    nights = pd.date_range("2026-01-05 21:00", periods=6, freq="D")
    stamps = [night + pd.Timedelta(minutes=5 * n) for night in nights for n in range(72)]
    days = qlib.analyze({"arrival": stamps, "service_s": [100] * len(stamps)}, 1).days
    assert days["day"].tolist() == list(nights.strftime("%Y-%m-%d"))
    assert set(days["arrivals"]) == {72}


def test_a_log_too_long_to_resample_is_cut_into_stretches(monkeypatch, sample_path):
    monkeypatch.setattr(grouping, "_MOST_BOOTSTRAPPED", 500)
    monkeypatch.delattr(recommendation, "bootstrap")
    found = qlib.analyze(sample_path, target_wait=30).recommendation.reliability
    assert (found.method, len(found.days)) == ("stretches", 10)
