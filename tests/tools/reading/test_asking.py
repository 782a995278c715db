"""Files that invite a wrong guess are read right, or stop without a command that misreads them."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qlib
from qlib import QlibError

LOGS = Path(__file__).parent / "logs"


def edited(name, *replacements):
    text = (LOGS / name).read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return text


def stop_without_a_command(cause, read, text):
    with pytest.raises(QlibError, match=cause) as stop:
        read(text)
    assert "run:" not in str(stop.value) or "COLUMN" in str(stop.value).splitlines()[-1]


@pytest.mark.parametrize("heading", ["calls_received", "arrivals", "Offered", "Tickets created"])
def test_daily_totals_are_too_coarse(read, heading):
    text = edited("daily_totals.csv", ("calls_received", heading))
    stop_without_a_command("report of 18,442 customers.*too coarse to replay", read, text)


def test_monthly_totals_are_too_coarse(read):
    text = "month,calls,aht_s\n" + "".join(f"2026-{m:02}-01,{m * m}00,300\n" for m in range(1, 7))
    stop_without_a_command("report of 9,100 customers.*too coarse", read, text)


@pytest.mark.parametrize("header", ["", "a,b\n", "arrivals,served\n", "arrivals,departures\n"])
def test_counts_for_each_tick_give_no_service(read, header):
    stop_without_a_command(None, read, header + edited("counts_per_tick.csv"))


def test_a_command_does_not_confirm_an_unheaded_service(read):
    text = "".join(f"08:{i:02}:00,{i * 7 % 5 + 1}\n" for i in range(40))
    with pytest.raises(QlibError, match="service=COLUMN"):
        read(text)


def test_a_duration_that_is_the_sum_of_two_columns_is_no_service():
    frame = pd.read_csv(LOGS / "foreign_wait_service.csv")
    frame.columns = ["number", "arrival", "departure", "antre", "layan"]
    with pytest.raises(QlibError, match="add up to the stay"):
        qlib.read_log(frame.assign(duration=frame.antre + frame.layan))


@pytest.mark.parametrize("instants", ["jam_tiba,jam_pulang", "arrival,departure"])
def test_two_columns_that_add_up_to_the_stay(read, fill_in, instants):
    text = edited("foreign_wait_service.csv", ("jam_tiba,jam_pulang", instants))
    blanks = {"wait": "lama_antre_menit", "service": "lama_layan_menit"}
    log = fill_in("add up to the stay", blanks, read, text)
    assert (log.mean_service, log.recorded_waits.mean()) == (160, 92)


@pytest.mark.parametrize("known", [("lama_antre_menit", "wait"), ("lama_layan_menit", "service")])
def test_one_heading_tells_the_wait_from_the_service(read, known):
    log = read(edited("foreign_wait_service.csv", known))
    assert (log.mean_service, log.recorded_waits.mean()) == pytest.approx((160, 92))


@pytest.mark.parametrize("date", ["", "2026-03-02 ", "02.03.2026 "])
def test_clock_times_with_points(read, date):
    log = read(edited("dotted_clock.csv", (",08.", f",{date}08.")))
    assert (log.recorded_waits.mean(), log.mean_service) == pytest.approx((73.08, 63.67), abs=0.005)


@pytest.mark.parametrize(
    "cells", [("08.01.43", "08.03.45"), ("08.01.00", "08.03.00"), ("08.59", "09.01")]
)
def test_a_few_clock_times_with_points(read, cells):
    log = read("arrival,service_s\n{},5\n{},5\n".format(*cells))
    assert 120 <= log.arrivals[1] <= 122 and log.first_arrival.hour == 8


def test_dates_with_points_stay_dates(read):
    log = read("dzien;arrival;service_s\n02.03.26;08.01.43;5\n03.03.26;08.13.43;5\n")
    assert log.arrivals.tolist() == [0, 86400 + 720]


@pytest.mark.parametrize("unit", ["in Minutes", "(min)", "Measured in minutes"])
def test_a_header_of_two_lines(read, follow, unit):
    log = follow("--skip-bad-rows", read, edited("two_line_header.csv", ("in Minutes", unit)))
    wait = qlib.replay(log.arrivals, log.services, servers=1).mean_wait
    assert (wait, log.mean_service, log.skipped) == (372, 222, 1)


def test_one_job_of_a_cluster():
    log = qlib.read_log(LOGS / "slurm_one_job.csv", where="JobID!=*.*")
    assert (log.services.tolist(), log.recorded_waits.tolist()) == ([418], [0])


@pytest.mark.parametrize("words", [("enter", "exit"), ("IN", "OUT"), ("arrives", "leaves")])
def test_events_without_a_customer_column(read, words):
    text = edited("enter_exit_events.csv", *zip(("enter", "exit"), words, strict=True))
    stop_without_a_command("a row is an event, not a customer", read, text)


@pytest.mark.parametrize("gaps", [[5, 2], [0, 5, 2], [10, 20, 40, 60, 30, 50]])
def test_a_few_unsorted_arrivals_may_be_gaps(gaps):
    columns = pd.DataFrame({"arrival": gaps, "service": 3}).to_csv(index=False)
    with pytest.raises(QlibError, match="(?s)may hold the gaps.*gaps=COLUMN"):
        qlib.read_log(io.StringIO(columns))
    log = qlib.read_log(io.StringIO(columns), gaps="arrival")
    assert log.arrivals.tolist() == (np.cumsum(gaps) - gaps[0]).tolist()
    assert "gaps" in qlib.read_log(io.StringIO(columns), arrival="arrival").assumptions[0]


def test_a_file_without_services_says_what_it_can_show(read):
    stop_without_a_command("no column holds times of service.*how many", read, "time\n8:00\n8:05\n")


@pytest.mark.parametrize(
    ("text", "assumed"),
    [
        ("arrival,service\n08:03,180\n08:00,120\n", ["ASSUMED to be in s"]),
        ("arrival,departure\n08:03,08:09\n08:00,08:02\n", ["whole stay"]),
        ("czas,service_s\n08:03,180\n08:00,120\n", ["'czas' for the arrival"]),
        ("arrival,service_s\n08:03,180\n08:00,120\n", []),
    ],
)
def test_assumptions_are_the_notes_that_the_file_does_not_prove(read, text, assumed):
    log = read(text)
    assert set(log.notes) - set(log.assumptions) == {"Sorted the rows by arrival."}
    assert all(part in note for part, note in zip(assumed, log.assumptions, strict=True))
    assert set(log.assumptions) <= set(log.notes)
