"""How often a roster that `qlib.analyze` makes from ten synthetic days holds on ten later ones.

    python benchmarks/unseen_days.py [LOGS]

Each log gives a roster for 80% within 20 s, which is replayed on five fresh sets of ten days. A
day's volume, each of its hours, and its mean service are scaled by lognormal factors.
"""

import sys

import numpy as np
import pandas as pd

import qlib

RATES = np.array([40, 100, 110, 125, 115, 95, 95, 115, 110, 125, 95, 90, 70, 65, 60, 50, 45])
OPENS, SERVICE, DAYS, LATER_SETS = 7, 170, 10, 5
# The standard deviations of the logarithms of the three factors.
SCENARIOS = {"alike": (0, 0, 0), "differ": (0.12, 0.15, 0.07), "differ much": (0.25, 0.2, 0.12)}


def draw_days(rng: np.random.Generator, volume: float, hour: float, service: float) -> pd.DataFrame:
    """Return a synthetic log, given the standard deviations of the three factors."""
    rates = RATES * rng.lognormal(0, volume, (DAYS, 1)) * rng.lognormal(0, hour, (DAYS, RATES.size))
    day, period = np.divmod(
        np.repeat(np.arange(rates.size), rng.poisson(rates).ravel()), RATES.size
    )
    arrivals = np.sort(86400 * day + 3600 * (OPENS + period) + rng.integers(3600, size=day.size))
    services = np.ceil(rng.exponential(SERVICE * rng.lognormal(0, service, DAYS)[day]))
    return pd.DataFrame({"arrival_s": arrivals, "service_s": services})


def hours_met(days: pd.DataFrame, servers: pd.Series) -> int:
    """Return the hours of the day in which a roster serves 80% within 20 s, over all the days."""
    starts = 86400 * np.arange(DAYS)[:, None] + 3600 * (OPENS + np.arange(RATES.size))
    schedule = qlib.Schedule(starts.ravel().tolist(), servers.tolist() * DAYS)
    waits = qlib.replay(days["arrival_s"], days["service_s"], schedule).waits
    levels = pd.Series(waits <= 20).groupby(days["arrival_s"] // 3600 % 24).mean()
    return int((levels >= 0.8).sum())


def main(logs: int) -> None:
    rng, rows = np.random.default_rng(1), []
    for scenario, scatter in SCENARIOS.items():
        for log in range(logs):
            days = draw_days(rng, *scatter)
            roster = qlib.analyze(days, roster="1h", service_level=0.8, within=20).roster
            assert roster and roster.held_out
            later, periods = [draw_days(rng, *scatter) for _ in range(LATER_SETS)], roster.periods
            plans = {
                "roster": (periods["servers"], roster.held_out.met),
                "no margin": (
                    periods["servers"] - periods["margin"],
                    roster.held_out.met_without_margin,
                ),
                "Erlang C": (periods["erlang_c"], np.nan),
            }
            for plan, (servers, reported) in plans.items():
                met = np.array([hours_met(days, servers) for days in later])
                rows.append(
                    (scenario, plan, log, servers.sum(), reported, met.mean(), (met >= 15).mean())
                )
    names = ["days", "plan", "log", "server-hours", "reported", "met of 17", "15 or more"]
    groups = pd.DataFrame(rows, columns=names).groupby(["days", "plan"], sort=False)
    table = groups[names[3:]].mean().assign(standard_error=groups["met of 17"].sem())
    print(table.round(2).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
