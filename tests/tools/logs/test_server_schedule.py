import numpy as np
import pandas as pd
import pytest

import qlib
from qlib import QlibError


@pytest.mark.parametrize(
    "servers",
    [
        "servers",
        "09:00=3,18:00=1",
        "9:00 am=3, 6:00 pm=1, 18:05=0",
        qlib.Schedule([9 * 3600, 18 * 3600], [3, 1]),
        qlib.Schedule([0, 3600], [3, 1]),
        pd.DataFrame({"start": ["09:00", "18:00"], "servers": [3, 1]}),
    ],
)
def test_every_form_of_a_schedule_gives_the_recorded_waits(small_logs, servers):
    analysis = qlib.analyze(small_logs / "shifts.csv", servers)
    assert analysis.replay.mean_wait == 160
    assert analysis.replay.servers is None
    assert analysis.agreement.agrees
    assert analysis.hourly["servers"].dropna().tolist() == [3, 1]
    assert "160 s" in str(analysis)


def test_drawn_runs_each_get_the_schedule():
    log = qlib.read_log({"arrival": [0, 0, 10, 10]}, service_file=[4, 4])
    replay = qlib.analyze(log, "0=2,10=1", resamples=5).replay
    assert (replay.runs, replay.mean_wait) == (5, 1)


def test_whoever_comes_before_the_opening_waits_for_it(small_logs):
    analysis = qlib.analyze(small_logs / "shifts.csv", "09:05=6,19:00=0")
    assert analysis.replay.mean_wait == 3 * 300 / 9
    assert "3 customers came when none" in " ".join(analysis.cautions)


def test_a_report_takes_each_intervals_servers():
    report = {"time": ["09:00", "09:30", "10:00"], "calls offered": [5, 10, 0]}
    report |= {"handle time (s)": [180] * 3, "agents": [1, 2, 0]}
    hourly = qlib.analyze(report, "agents").hourly
    assert hourly["mean_wait"][:2].tolist() == pytest.approx([180, 60])  # M/M/1 and M/M/2 at 0.5


def test_agents_show_who_was_on_duty():
    rng = np.random.default_rng(0)
    arrivals = np.sort(rng.uniform(0, 14400, 300)).round(1)
    services = np.ceil(rng.exponential(90, 300))
    free, leaves, waits, agents = (
        np.array([0, 0, 7200.0]),
        np.array([np.inf, 10800, np.inf]),
        [],
        [],
    )
    for arrival, service in zip(arrivals, services, strict=True):
        starts = np.maximum(free, arrival)
        agent = np.where(starts < leaves, starts, np.inf).argmin()
        free[agent] = starts[agent] + service
        waits.append(round(starts[agent] - arrival, 1))
        agents.append("ABC"[agent])
    log = {"arrival_s": arrivals, "wait_s": waits, "service_s": services, "who": agents}
    analysis = qlib.analyze(log, agent="who")
    assert analysis.replay.mean_wait == pytest.approx(np.mean(waits))
    assert analysis.agreement.agrees
    assert not qlib.analyze(log).agreement.agrees


@pytest.mark.parametrize(
    ("servers", "message"),
    [
        ("09:00=-1", "servers.*whole number"),
        ("09:00=1.5", "servers.*whole number"),
        ("2.5", "servers.*whole number"),
        ("12:00=1,09:00=2", "servers.*increasing order"),
        ("09:00=1,12:00", "servers.*such as"),
        ("9:75=1", "servers.*clock time"),
        ("0=3,10h=0", "servers.*strands 3"),
        ("absent.csv", "servers.*cannot be read"),
        ("staff", "no column is named 'staff'; give --servers"),
    ],
)
def test_errors_name_the_argument(small_logs, servers, message):
    with pytest.raises(QlibError, match=message):
        qlib.analyze(small_logs / "shifts.csv", servers)


@pytest.mark.parametrize(
    ("above", "delimiter", "encoding"),
    [
        ("", "\t", "utf-16"),
        ("sep=;\r\n", ";", "utf-8-sig"),
        ("Café servers\r\n\r\n", ",", "cp1252"),
    ],
)
def test_a_roster_is_read_as_a_spreadsheet_saves_it(tmp_path, above, delimiter, encoding):
    rows = "start,servers\r\n09:00,1\r\n09:03,2\r\n".replace(",", delimiter)
    (path := tmp_path / "roster.csv").write_bytes((above + rows).encode(encoding))
    log = {"arrival": ["09:00", "09:01"], "service (min)": [5, 5]}
    assert qlib.analyze(log, path).replay.mean_wait == pytest.approx(60)
