"""Each small synthetic log in logs/ stands for a kind of fault, and has one right reading."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qlib
from qlib import QlibError

LOGS = Path(__file__).parent / "logs"


def mean_wait(log):
    return qlib.replay(log.arrivals, log.services, servers=1).mean_wait


@pytest.mark.parametrize(
    ("name", "options", "wait"),
    [
        ("gaps.csv", {}, 52.5),
        ("gaps_abbreviated.csv", {"gaps": 2}, 52.5),
        ("hhmm.csv", {}, 100),
        ("yymmdd.csv", {}, 60),
        ("unix_and_minutes.csv", {"service_unit": "min"}, 260),
        ("headings.csv", {}, 36),
        ("headings_jobs.csv", {}, 36),
        ("padded_headings.csv", {}, 20),
        ("headerless_text.csv", {}, 8),
        ("headerless_text.csv", {"arrival": 4, "service": 5}, 8),
        ("spaces_no_header.txt", {"arrival": 1, "service": 2}, 0.6),
        ("padded.swf", {"arrival": 2, "service": 4}, 236),
        ("plain.csv", {}, 0.6),
        ("plain.csv.gz", {}, 0.6),
        ("plain.parquet", {}, 0.6),
        ("plain.jsonl", {}, 0.6),
        ("sacct_days.txt", {}, 95_040),
        ("recorded_wait_ignored.csv", {}, 0),
    ],
)
def test_replayed_wait(name, options, wait):
    assert mean_wait(qlib.read_log(LOGS / name, **options)) == pytest.approx(wait)


@pytest.mark.parametrize(
    ("name", "options", "cause", "customers", "wait"),
    [
        ("gaps_abbreviated.csv", {"arrival": 2}, "--gaps", 8, 52.5),
        ("gaps_abbreviated.csv", {}, "--gaps", 8, 52.5),
        ("unix_and_minutes.csv", {}, "--service-unit min", 6, 260),
        ("unix_and_minutes.csv", {"arrival": 1, "service": 2}, "--service-unit min", 6, 260),
        ("sacct_steps.txt", {}, "steps of a job and repeat its times", 3, 0),
        ("headings.csv", {"arrival": "call_answered"}, "is the start, not the arrival", 5, 36),
    ],
)
def test_a_stop_ends_with_the_call_that_works(follow, name, options, cause, customers, wait):
    log = follow(cause, qlib.read_log, LOGS / name, **options)
    assert (log.customers, mean_wait(log)) == (customers, pytest.approx(wait))


def test_bare_numbers_without_a_header_are_not_guessed(fill_in):
    blanks = {"arrival": 1, "service": 2}
    log = fill_in("nothing shows", blanks, qlib.read_log, LOGS / "spaces_no_header.txt")
    assert (log.customers, mean_wait(log)) == (5, pytest.approx(0.6))


def test_gaps_beside_a_sample_of_services(follow):
    sample = LOGS / "gaps_only_service.csv"
    log = follow("--gaps", qlib.read_log, LOGS / "gaps_only.csv", service_file=sample)
    assert log.services.tolist() == [3] * 5
    assert qlib.replay(log.arrivals, [3] * 8, servers=1).mean_wait == pytest.approx(0.375)


@pytest.mark.parametrize(
    ("name", "customers", "abandoned", "service", "wait_of_served", "known_wait"),
    [
        ("hangups_zero.csv", 8, 5, 200, 0, 38.125),
        ("hangups_blank.csv", 6, 3, 200, 30, 30),
        ("zero_clock.csv", 6, 2, 145, 35, 35),
        ("start_one_second_early.csv", 6, 0, 120, 20, 20),
        ("recorded_wait_ignored.csv", 5, 0, 180, 240, 240),
        ("shifts.csv", 9, 0, 600, 160, 160),
    ],
)
def test_what_the_log_records(name, customers, abandoned, service, wait_of_served, known_wait):
    log = qlib.read_log(LOGS / name)
    assert (log.customers, log.abandoned.sum(), log.mean_service) == (customers, abandoned, service)
    assert np.isnan(log.services).tolist() == log.abandoned.tolist()
    assert log.recorded_waits[~log.abandoned].mean() == wait_of_served
    assert np.nanmean(log.recorded_waits) == known_wait


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("start_one_second_early.csv", "in 4 rows, for rounding"),
        ("shifts.csv", "'servers' looks like a number of servers that changes, from 1 to 3"),
        ("hhmm.csv", "clock times without colons"),
        ("minutes_as_clock.xlsx", "minutes:seconds"),
    ],
)
def test_judgements_are_noted(name, note):
    assert note in " ".join(qlib.read_log(LOGS / name).notes)


@pytest.mark.parametrize(("name", "service"), [("hhmm.csv", 900), ("minutes_as_clock.xlsx", 205)])
def test_services(name, service):
    assert set(qlib.read_log(LOGS / name).services) == {service}


def test_two_sessions_keep_their_dates():
    log = qlib.read_log(LOGS / "two_sessions.csv")
    assert (str(log.first_arrival), log.arrivals[5]) == ("2026-02-02 12:00:00", 14 * 86400)


def test_a_row_of_error_cells_is_a_bad_row(follow):
    log = follow("row 4, column 'arrival'", qlib.read_log, LOGS / "error_cells.xlsx")
    assert (log.arrivals.tolist(), log.skipped) == ([0, 10, 30, 40], 1)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_a_stray_cell_is_refused_before_it_exhausts_memory():
    code = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (4 << 30, 4 << 30)); "
        "import qlib; qlib.read_log(sys.argv[1])"
    )
    command = [sys.executable, "-c", code, LOGS / "stray_cell.xlsx"]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert "stray cells as far as column XFD and row 1,048,576" in ended.stderr


def test_the_hour_that_comes_twice():
    header, *rows = (LOGS / "autumn_clock_change.csv").read_text().splitlines()
    oldest_first, newest_first = (
        qlib.read_log(io.StringIO("\n".join([header, *lines])), timezone="Europe/Zurich")
        for lines in (rows, rows[::-1])
    )
    assert oldest_first.customers == 1000
    assert not any("Sorted" in note for note in oldest_first.notes)
    assert oldest_first.arrivals.tolist() == newest_first.arrivals.tolist()


def test_events_are_not_customers():
    with pytest.raises(QlibError, match="a row is an event, not a customer.*there are no arrivals"):
        qlib.read_log(LOGS / "lifecycle.csv")


def test_a_report_on_intervals():
    log = qlib.read_log(LOGS / "interval_report.csv")
    assert (log.customers, log.interval, log.mean_service) == (600, 1800, 180)
    assert log.counts.tolist() == [100] * 6
