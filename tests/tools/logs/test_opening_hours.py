import numpy as np
import pytest
from scipy import stats

import qlib
from qlib_tools.logs.opening_hours import DAY, HOUR, find_open_time


def poisson(rng, hourly_rates, days):
    hours = np.arange(24 * days)
    starts = np.repeat(hours, rng.poisson(np.resize(hourly_rates, hours.size)))
    return np.sort(HOUR * (starts + rng.random(starts.size)))


def log_of(arrivals, service=30):
    return qlib.read_log({"arrival_s": arrivals, "service_s": np.full(len(arrivals), service)})


def test_two_sessions(small_logs):
    analysis = qlib.analyze(small_logs / "two_sessions.csv", 1)
    assert analysis.description.load == pytest.approx(0.8)
    assert analysis.replay.erlang_c == pytest.approx(48 * 0.8 / 0.2)
    assert analysis.hourly["closed"].sum() == 23
    assert any("closed" in note for note in analysis.notes)


OFFICE = [0] * 9 + [1] * 8 + [0] * 7
PLACES = {  # the rate while open, the pattern of hours, and the days
    "two days": (60, OFFICE, 2),
    "a week": (60, OFFICE, 7),
    "weekends": (30, OFFICE * 5 + [0] * 48, 28),
    "a lunch break": (60, [0] * 9 + [1] * 3 + [0] * 2 + [1] * 4 + [0] * 6, 1),
    "a lunch hour each day": (10, [0] * 9 + [1] * 3 + [0] + [1] * 4 + [0] * 7, 40),
    "strays at night": (100, [0.01 + 0.99 * hour for hour in OFFICE], 14),
    "a night shift": (60, [1] * 4 + [0] * 16 + [1] * 4, 7),
    "four customers a day": (0.5, OFFICE, 400),
}


@pytest.mark.parametrize("name", PLACES)
def test_the_rate_is_that_of_open_time(name):
    rate, pattern, days = PLACES[name]
    arrivals = poisson(np.random.default_rng(1), rate * np.array(pattern), days)
    gaps = find_open_time(log_of(arrivals)).gaps
    assert HOUR / gaps.mean() == pytest.approx(rate, rel=4 / arrivals.size**0.5)


QUIET = {
    "steady and slow": lambda rng: poisson(rng, [0.5], 30),
    "a handful": lambda rng: rng.exponential(2 * HOUR, 8).cumsum(),
    "quiet nights": lambda rng: poisson(rng, [2 + 18 * hour for hour in OFFICE], 10),
    "a quiet afternoon": lambda rng: poisson(rng, [200] * 2 + [3] * 6 + [0] * 16, 1),
    "busy nights of a large place": lambda rng: poisson(rng, [20 + 480 * h for h in OFFICE], 3),
    "appointments": lambda rng: 2 * HOUR * np.arange(100),
    "hourly batches": lambda rng: np.sort(HOUR * rng.integers(20, size=900) + rng.random(900)),
}


@pytest.mark.parametrize("name", QUIET)
def test_a_quiet_spell_is_seldom_taken_for_a_closure(name):
    rng, logs = np.random.default_rng(1), 50
    mistakes = sum(find_open_time(log_of(QUIET[name](rng))).closures > 0 for _ in range(logs))
    assert mistakes <= stats.binom.isf(1e-3, logs, 0.01)


def test_nights_count_when_the_work_goes_on_through_them():
    arrivals = poisson(np.random.default_rng(1), OFFICE, 30)
    assert not find_open_time(log_of(arrivals, service=DAY)).closures


def test_an_hour_that_is_half_open_has_the_load_of_that_half():
    arrivals = (DAY * np.arange(5)[:, None] + np.arange(8.5 * HOUR, 12 * HOUR, 60)).ravel()
    hourly = qlib.analyze(log_of(arrivals), 1).hourly
    assert hourly.index[~hourly["closed"]].tolist() == [8, 9, 10, 11]
    assert hourly["load"][8:12].tolist() == pytest.approx([0.5] * 4, rel=0.01)
