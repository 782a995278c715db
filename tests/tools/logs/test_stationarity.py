import numpy as np
import pytest
from scipy import stats

import qlib
from qlib.planning.targets import Target
from qlib_tools.logs.replayer import Replayer
from qlib_tools.logs.stationarity import FALSE_ALARMS, check_stationarity


def verdict(arrivals, services):
    log = qlib.read_log({"arrival_s": arrivals, "service_s": services})
    replayer = Replayer(log, Target())
    return check_stationarity(replayer, replayer.facts)


def by_day(times):
    return times // 28800 * 86400 + 32400 + times % 28800


STEADY = {
    "Poisson": lambda rng: rng.exponential(60, 500).cumsum(),
    "Poisson for a week": lambda rng: rng.exponential(600, 1000).cumsum(),
    "Poisson to the minute": lambda rng: rng.exponential(40, 5000).cumsum() // 60 * 60,
    "Poisson by day": lambda rng: by_day(rng.exponential(200, 1000).cumsum()),
    "regular": lambda rng: rng.gamma(8, 10, 500).cumsum(),
    "bursty": lambda rng: rng.lognormal(4, 1.3, 500).cumsum(),
}


@pytest.mark.parametrize("name", STEADY)
def test_steady_logs_seldom_raise_an_alarm(name):
    rng, logs = np.random.default_rng(1), 100
    days = (STEADY[name](rng) for _ in range(logs))
    alarms = sum(not verdict(day, rng.exponential(30, day.size)).applies for day in days)
    assert alarms <= stats.binom.isf(1e-3, logs, FALSE_ALARMS)


def test_each_broken_assumption_is_found():
    rng = np.random.default_rng(1)
    gaps, services, row = rng.exponential(60, 1000), rng.exponential(30, 1000), np.arange(1000)
    hours = rng.uniform(0, np.where(row % 3, 43200, 86400))
    daytime = np.sort(86400 * rng.integers(300, size=1000) + hours)
    sticky = np.convolve(rng.exponential(15, 1001), [1, 1], "valid")
    cases = {
        "the arrival rate is constant": ((gaps / (1 + (abs(row - 500) < 150))).cumsum(), services),
        "arrivals never pause": (gaps.cumsum() / 10 + 3000 * (row > 500), services),
        "all hours of the day are alike": (daytime, services),
        "gaps are independent": (sticky.cumsum(), services),
        "service does not drift": (gaps.cumsum(), services * (1 + row / 500)),
        "services are independent": (gaps.cumsum(), sticky),
    }
    for assumption, case in cases.items():
        found = verdict(*case)
        assert found.applies is False
        assert not found.checks.set_index("assumption")["holds"][assumption], assumption


def independence(arrivals, rng):
    checks = verdict(arrivals, rng.exponential(30, arrivals.size)).checks
    return checks.set_index("assumption").loc["gaps are independent"]


def test_a_rush_is_not_taken_for_dependence(rush_day):
    rng, logs = np.random.default_rng(1), 100
    p_values = [independence(rush_day(rng)["arrival_s"], rng)["p_value"] for _ in range(logs)]
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


def test_dependence_is_found_within_a_rush():
    rng = np.random.default_rng(1)
    sticky = np.convolve(rng.exponential(30, 1001), [1, 1], "valid")
    rush = 1 + 3 * (abs(np.arange(1000) - 500) < 150)
    assert not independence((sticky / rush).cumsum(), rng)["holds"]
