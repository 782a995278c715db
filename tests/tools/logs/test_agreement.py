from dataclasses import replace

import numpy as np
import pytest

import qlib


@pytest.fixture(scope="module")
def day():
    rng = np.random.default_rng(1)
    return rng.exponential(30, 1000).cumsum(), rng.exponential(75, 1000)


def trusted(analysis):
    return "trust the replay" in str(analysis).lower()


@pytest.mark.parametrize("servers", [3, None])
def test_a_true_record_is_trusted_and_shows_its_servers(day, make_log, servers):
    analysis = qlib.analyze(make_log(*day, qlib.replay(*day, 3).waits), servers)
    assert (analysis.agreement.agrees, analysis.agreement.servers) == (True, 3)
    assert trusted(analysis) and "20%" in analysis.agreement.text


def test_a_record_of_waits_that_the_replay_lacks(small_logs):
    analysis = qlib.analyze(small_logs / "recorded_wait_ignored.csv", 1)
    found = analysis.agreement
    assert (found.agrees, found.recorded_wait, found.replayed_wait) == (False, 240, 0)
    assert found.text in analysis.cautions and "--wrap-up" in found.text
    assert not trusted(analysis)


def test_an_overall_match_does_not_hide_the_hours(day, make_log):
    waits = qlib.replay(*day, 3).waits
    analysis = qlib.analyze(make_log(*day, np.full(1000, waits.mean())), 3)
    found = analysis.agreement
    assert found.recorded_wait == pytest.approx(found.replayed_wait)
    assert found.agrees is False and found.hourly["differs"].any()
    assert not trusted(analysis)


def test_nor_do_the_hours_hide_the_days(day, make_log):
    arrivals, services = np.concatenate([day[0] + 86400 * n for n in range(4)]), np.tile(day[1], 4)
    waits = qlib.replay(arrivals, services, 3).waits * np.repeat([0.5, 1.5, 0.5, 1.5], 1000)
    found = qlib.analyze(make_log(arrivals, services, waits), 3).agreement
    assert not found.hourly["differs"].any()
    assert found.agrees is False and "on 4 of 4 days" in found.text


def test_only_customers_with_a_known_wait_are_compared(day, make_log):
    waits = qlib.replay(*day, 3).waits
    analysis = qlib.analyze(make_log(*day, np.where(waits > 60, np.nan, waits)), 3)
    assert analysis.recorded_mean_wait == pytest.approx(waits[waits <= 60].mean())
    assert analysis.agreement.agrees


def test_overtaking_points_to_priorities(day, make_log):
    log = make_log(*day, qlib.replay(*day, 3, "sjf").waits)
    assert "priorities" in qlib.analyze(log, 3).agreement.text
    assert qlib.analyze(log, 3, discipline="sjf").agreement.agrees


def test_luck_in_drawn_services_is_no_disagreement(day, make_log):
    log = replace(make_log(*day, qlib.replay(*day, 3).waits), paired=False)
    analysis = qlib.analyze(log, 3, resamples=200)
    assert analysis.agreement.agrees is None and not trusted(analysis)
