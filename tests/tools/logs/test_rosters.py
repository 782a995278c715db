import json

import numpy as np
import pandas as pd
import pytest

import qlib
from qlib import QlibError

TARGET = {"service_level": 0.8, "within": 20}
MONDAY = pd.Timestamp("2026-03-02")


def calls(profiles, seed=0, scatter=0.0, opens=8):
    """A synthetic log with a day for each profile of hourly rates, from a Monday."""
    rng, times = np.random.default_rng(seed), []
    for day, rates in enumerate(profiles):
        counts = rng.poisson(np.array(rates) * rng.lognormal(0, scatter))
        hours = np.repeat(np.arange(len(rates)), counts) + opens + 24 * day
        times.append(np.sort(3600 * hours + rng.integers(3600, size=hours.size)))
    seconds = np.concatenate(times)
    services = np.ceil(rng.exponential(180, seconds.size))
    return pd.DataFrame({"arrival": MONDAY + pd.to_timedelta(seconds, "s"), "service_s": services})


def roster_of(log, **options):
    return qlib.analyze(log, **{"roster": "1h", "compare": [9], **TARGET, **options}).roster


def test_one_day_meets_every_period_and_has_no_server_to_spare(sample_path):
    log = qlib.read_log(sample_path)
    analysis = qlib.analyze(log, roster="1h", **TARGET)
    roster, hours = analysis.roster, (log.written_arrivals // 3600 % 24).astype(int)

    def levels(servers):
        schedule = qlib.Schedule(3600 * np.arange(8, 18), servers)
        waits = qlib.replay(log.written_arrivals % 86400, log.services, schedule).waits
        return pd.Series(waits <= 20).groupby(hours).mean().to_numpy()

    servers = roster.periods["servers"].to_numpy()
    assert roster.periods["start"].tolist() == [f"{hour:02d}:00" for hour in range(8, 18)]
    assert levels(servers) == pytest.approx(roster.periods["service_level"])
    assert levels(servers).min() >= 0.8
    assert all(levels(servers - one).min() < 0.8 for one in np.eye(10, dtype=int))
    plans = roster.plans.set_index("plan")["server_hours"]
    assert roster.server_hours == servers.sum() < plans["constant"] == 50
    assert roster.held_out is None
    assert "is unknown" in " ".join(str(analysis).split())
    assert f"staff {servers.sum()} server-hours" in str(analysis).splitlines()[2]
    data = json.loads(json.dumps(analysis.to_dict(), allow_nan=False))
    assert [row["servers"] for row in data["roster"]["periods"]] == servers.tolist()


def test_unlike_weekdays_get_their_own_roster_and_the_csv_replays_them(tmp_path):
    week = [[60, 120, 0, 0, 90]] * 5 + [[30, 30]] + [[0]]
    log = calls(week * 2, scatter=0.05)
    roster = roster_of(log)
    assert [kind.name for kind in roster.kinds] == ["Monday to Friday", "Saturday"]
    assert roster.periods is roster.kinds[0].periods
    assert (roster.periods["servers"] > 0).tolist() == [True, True, False, False, True]
    roster.to_frame().to_csv(path := tmp_path / "roster.csv", index=False)
    cells = path.read_text().replace("\n", ",").split(",")
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    in_time = sum(
        kind.plans["service_level"][0] * kind.periods["arrivals"].sum() * len(kind.days)
        for kind in roster.kinds
    )
    again = qlib.analyze(log, path, within=20, compare=[9]).replay
    assert again.service_level == pytest.approx(in_time / len(log))


def test_days_that_differ_more_get_a_larger_margin_which_pays_on_days_left_out():
    calm, wild = (roster_of(calls([[200] * 6] * 10, scatter=s)) for s in (0, 0.2))
    assert len(calm.kinds) == 1
    assert calm.periods["margin"].sum() < wild.periods["margin"].sum()
    assert wild.held_out.met > wild.held_out.met_without_margin
    hours = wild.plans.set_index("plan")["server_hours"]
    assert hours["roster"] - hours["no margin"] == wild.periods["margin"].sum()


def test_a_rare_surge_is_named_and_not_staffed_but_a_regular_one_is():
    usual, surge = [60] * 5, [60, 60, 300, 60, 60]
    rare = roster_of(calls([usual] * 9 + [surge]))
    assert rare.periods["servers"][2] < 10
    assert "10:00 on 2026-03-11" in rare.cautions[0]
    assert rare.plans["periods_met"][0] < 5
    assert roster_of(calls([usual, surge] * 7)).periods["servers"][2] > 15


def test_a_night_shift_is_one_day():
    log = calls([[40, 80, 80, 40]] * 3, opens=22)
    roster = roster_of(log)
    assert roster.periods["start"].tolist() == ["22:00", "23:00", "00:00", "01:00"]
    assert len(roster.days) == 3
    again = qlib.analyze(log, roster.periods, within=20, compare=[9]).replay
    assert again.service_level == pytest.approx(roster.plans["service_level"][0])


def test_a_steady_report_needs_what_erlang_c_says():
    starts = [f"{hour}:{minute}" for hour in range(10, 14) for minute in ("00", "30")]
    report = {"time": starts, "calls offered": [100] * 8, "handle time (s)": [180] * 8}
    periods = roster_of(report).periods
    assert periods["erlang_c"].tolist() == [14] * 4
    assert set(periods["servers"]) <= {13, 14}  # steadily, 13 serve 79.6% in time


def test_hang_ups_count_against_the_roster(make_log):
    arrivals = np.repeat(600.0 * np.arange(12), 3)
    gave_up = np.tile([False, False, True], 12)
    log = make_log(arrivals, np.full(36, 100.0), np.tile([0, 0, 30], 12), gave_up)
    assert qlib.analyze(log, roster="1h", max_abandon=0.1).roster.periods["servers"].min() == 3


def test_shifts_cover_the_roster_after_shrinkage():
    roster = roster_of(calls([[40, 40, 120, 120, 40, 40]]), shifts="6h,2h", shrinkage="25%")
    periods, shifts = roster.periods, roster.shifts
    for row in periods.itertuples():
        at_work = shifts["people"][(shifts["start"] <= row.start) & (row.start < shifts["end"])]
        assert row.servers <= row.on_duty == int(0.75 * at_work.sum())
    assert roster.plans.set_index("plan")["periods_met"]["shifts"] == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"roster": "7h"}, "--roster.*divides the day"),
        ({"roster": 1}, "--roster"),
        ({"roster": "-1h"}, "roster"),
        ({"service_level": None}, "--roster.*needs a target"),
        ({"shifts": "90min"}, "--shifts.*whole periods"),
        ({"shifts": "8h", "roster": None}, "add --roster"),
        ({"shifts": "8h", "shrinkage": 30}, "--shrinkage"),
        ({"shrinkage": 0.3}, "add --shifts"),
    ],
)
def test_errors_name_the_argument(sample_path, options, message):
    with pytest.raises(QlibError, match=message):
        roster_of(sample_path, **options)
