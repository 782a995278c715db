"""Logs that could be misread get the right reading, a note or a question."""

import numpy as np
import pytest

import qlib
from qlib import QlibError

NAMED = {"arrival": "arrival", "service": "service"}


def test_named_columns_get_an_answer_at_any_load(read):
    log = read("arrival,service\n2026-03-02T08:00:00,30\n2026-03-02T09:00:00,45\n", **NAMED)
    assert (log.services.tolist(), log.unit) == ([30, 45], "s")
    assert "ASSUMED to be in s, which makes the load unusually low" in log.notes[0]


def test_named_seconds_of_the_day_are_not_refused_as_spreadsheet_dates(read):
    log = read("arrival,service\n30000.5,1\n30000.75,1\n30001,1\n", **NAMED)
    assert log.arrivals.tolist() == [0, 0.25, 0.5]
    assert "--unit d" in log.notes[0]


@pytest.mark.parametrize("name", ["s", "d", "m", "h"])
def test_a_heading_of_one_letter_is_a_name_and_no_unit(read, name):
    log = read(f"t,{name}\n0,3\n1,2\n", arrival="t", service=name)
    assert (log.arrivals.tolist(), log.services.tolist(), log.unit) == ([0, 1], [3, 2], None)


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_day_of_the_week_is_not_added_to_times_that_count_on(read, shuffled):
    rows = np.random.default_rng(1).permutation(60) if shuffled else range(60)
    text = "".join(f"{i // 4 % 7 + 1},{i * 21600},5\n" for i in rows)
    assert read("day,arrival_s,service_s\n" + text).arrivals.tolist() == [
        i * 21600 for i in range(60)
    ]


def test_a_wait_that_cannot_be_read_is_unknown_and_costs_no_customer(read):
    log = read("arrival,wait,service\n0,0,3\n1,soon,2\n4,1,2\n")
    assert log.recorded_waits == pytest.approx([0, np.nan, 1], nan_ok=True)
    assert "The wait is unknown in 1 row; first, line 3, column 'wait': 'soon'." in log.notes


def test_a_tag_beside_times_in_order_is_no_date(read):
    log = read("tag,arrival_s,service_s\n" + "".join(f"{i % 2},{i},5\n" for i in range(6)))
    assert log.arrivals.tolist() == list(range(6))


@pytest.mark.parametrize("placeholder", ["9999-12-31 23:59:59", "0001-01-01 00:00:00"])
def test_a_placeholder_date_is_a_bad_row(read, placeholder):
    with pytest.raises(QlibError, match="line 3.*placeholder"):
        read(f"arrival,service_s\n2026-03-02 08:00:00,5\n{placeholder},5\n")


def test_a_mistyped_year_is_pointed_out(read):
    rows = "".join(f"{2062 if i == 7 else 2026}-03-02 08:{i:02}:00,50\n" for i in range(30))
    notes = qlib.analyze(read("arrival,service_s\n" + rows), 1).notes
    assert any("cuts off the last 1 arrival" in note for note in notes)


@pytest.mark.parametrize(
    "cells",
    [
        ("8h05", "8h07"),
        ("2.3.2026 8.05.00", "2.3.2026 8.07.00"),
        ("2.3.2026 8.05", "2.3.2026 8.07"),
        ("30-03-2026 8.05", "30-03-2026 8.07"),
    ],
)
def test_clock_times_without_colons(read, cells):
    assert read("arrival;service_s\n{};1\n{};1\n".format(*cells)).arrivals.tolist() == [0, 120]


def test_the_zone_applies_to_clock_times_beside_a_date(read):
    text = (
        "date,arrival,start,departure\n2026-03-29,01:50,01:55,03:05\n2026-03-29,01:58,03:05,03:20\n"
    )
    log = read(text, timezone="Europe/Zurich")
    assert (log.services.tolist(), log.recorded_waits.tolist()) == ([600, 900], [300, 420])
    assert not any("--timezone" in note for note in log.notes)
    assert any("2026-03-29" in note and "--timezone" in note for note in read(text).notes)


def test_a_stay_that_ends_before_it_began_may_be_the_clocks_going_back(read):
    with pytest.raises(QlibError, match="before the arrival.*--timezone"):
        read("arrival,departure\n2026-10-25 02:40:00,2026-10-25 02:05:00\n")
