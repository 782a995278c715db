"""However times are written, the same seconds are read, or an option is asked for."""

import numpy as np
import pytest

from qlib import QlibError


def arrivals(*cells, header="arrival"):
    return f"{header};service_s\n" + "".join(f"{cell};1\n" for cell in cells)


def clock(seconds):
    return arrivals(*(f"{s // 3600 % 24}:{s // 60 % 60:02}:{s % 60:02}" for s in seconds))


@pytest.mark.parametrize(
    "cells",
    [
        ("2026-03-31 23:59:00", "2026-04-01T00:01:00"),
        ("2026-03-31T23:59:00.25Z", "2026-04-01T00:01:00,25Z"),
        ("2026-03-29T01:59:00+01:00", "2026-03-29T03:01:00+02:00"),
        ("2026-11-01 01:59 -0400", "2026-11-01 01:01 -0500"),
        ("2026-10-25 02:59 CEST", "2026-10-25 02:01 CET"),
        ("31/03/2026 23:59", "01/04/2026 00:01"),
        ("3/31/26 11:59:00 PM", "4/1/26 12:01:00 a.m."),
        ("03.04.2026, 11:59", "03.04.2026, 12:01"),
        ("2026/3/31 23:59", "2026/4/1 0:01"),
        ("31 Mar 2026 23:59", "April 1, 2026 at 12:01 AM"),
        ("31-Mar-26 23:59", "01-Apr-26 00:01"),
        ("Tue Mar 31 23:59:00 2026", "Wed Apr  1 00:01:00 2026"),
        ("31/Mar/2026:23:59:00 +0000", "01/Apr/2026:00:01:00 +0000"),
        ("20260331235900", "20260401000100"),
        ("31/12/99 23:59", "01/01/00 00:01"),
        ("0959", "1001"),
        ("1775001540", "1775001660"),
        ("1775001540000", "1775001660000"),
        ("11:59 am", "12:01 pm"),
        ("23:59", "00:01"),
        ("23:59:00", "24:01:00"),
    ],
)
def test_two_minutes_apart(read, cells):
    log = read(arrivals(*cells))
    assert (log.arrivals.tolist(), log.unit) == ([0, 120], "s")


@pytest.mark.parametrize(
    "days", [("2026-03-02", "2026-03-03"), ("20260331", "20260401"), (46083, 46084), (1, 2)]
)
def test_a_date_in_its_own_column(read, days):
    text = arrivals(f"{days[1]};08:00", f"{days[0]};09:00", header="Date;Time")
    assert read(text).arrivals.tolist() == [0, 23 * 3600]


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("1999-02-28;08:00", {}),
        ("990228;08:00", {}),
        ("28021999;08:00", {}),
        ("28/02/99;08:00", {}),
        ("-;36219.3333333333", {"unit": "d"}),
    ],
)
def test_the_date_of_the_first_arrival(read, cell, options):
    log = read(arrivals(cell, header="date;time"), **options)
    assert str(log.first_arrival) == "1999-02-28 08:00:00"


def test_a_date_that_stays_past_midnight(read):
    text = arrivals(*(f"2026-03-02;{t}" for t in ("23:50", "23:55", "00:05")), header="date;time")
    with pytest.raises(QlibError, match="while the date stays.*--day-starts"):
        read(text)
    assert read(text, day_starts="18:00").arrivals.tolist() == [0, 300, 900]
    assert read(text, day_starts="00:00").arrivals.tolist() == [0, 85500, 85800]


def test_numbers_that_start_again_each_day(read):
    cells = ["2026-03-02;0", "2026-03-02;30", "2026-03-03;10"]
    assert read(arrivals(*cells, header="date;arrival_min")).arrivals.tolist() == [0, 1800, 87000]
    with pytest.raises(QlibError, match="starts again on each day.*--unit"):
        read(arrivals(*cells, header="date;arrival"))


def test_day_or_month_is_never_guessed(read):
    text = arrivals("03/04/2026 08:00", "04/04/2026 08:00")
    with pytest.raises(QlibError, match="line 2.*'03/04/2026 08:00'.*--date-order dmy"):
        read(text)
    assert read(text, date_order="dmy").arrivals[1] == 86400
    assert read(text, date_order="mdy").arrivals[1] == 31 * 86400
    with pytest.raises(QlibError, match="--date-order"):
        read(arrivals("26/03/02 08:00", "26/03/03 08:00", "26/03/14 08:00"))


def test_a_time_zone_accounts_for_the_change_of_clocks(read):
    spring = arrivals("2026-03-29 01:59", "2026-03-29 03:01")
    assert read(spring, timezone="Europe/Zurich").arrivals[1] == 120
    autumn = arrivals(*(f"2026-10-25 {time}" for time in ("01:59", "02:59", "02:01", "03:00")))
    assert read(autumn, timezone="Europe/Zurich").arrivals.tolist() == [0, 3600, 3720, 7260]
    with pytest.raises(QlibError, match="line 3.*when the clocks change"):
        read(spring.replace("03:01", "02:30"), timezone="Europe/Zurich")


@pytest.mark.parametrize(
    "cells",
    [
        ("08:00", "08:61", "08:02"),
        ("08:00", "88:01", "08:02"),
        ("08:00 am", "13:01 am", "08:02 am"),
        ("2026-02-27 08:00", "2026-02-30 08:00", "2026-02-28 08:00"),
        ("2026-02-27 08:00", "2026-02-27", "2026-02-28 08:00"),
        ("2026-02-27 08:00Z", "2026-02-27 09:00", "2026-02-28 08:00Z"),
        ("27/02/2026 08:00", "02/27/2026 09:00", "28/02/2026 08:00"),
    ],
)
def test_the_odd_one_out_is_a_bad_row(read, cells):
    with pytest.raises(QlibError, match="line 3, column 'arrival'"):
        read(arrivals(*cells))


def moments(first_hour, last_hour, count=300):
    rng = np.random.default_rng(first_hour)
    return np.sort(rng.integers(3600 * first_hour, 3600 * last_hour, count))


ORDERS = {
    "sorted": lambda times, rng: times,
    "reversed": lambda times, rng: times[::-1],
    "by departure": lambda times, rng: times[np.argsort(times + rng.uniform(0, 900, times.size))],
    "one late entry": lambda times, rng: np.append(np.delete(times, 20), times[20]),
    "shuffled": lambda times, rng: rng.permutation(times),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("hours", [(8, 17), (6, 23), (20, 28), (23, 25)])
def test_a_day_or_a_night_in_any_order(read, hours, order):
    times = moments(*hours)
    log = read(clock(ORDERS[order](times, np.random.default_rng(1))))
    assert log.arrivals.tolist() == (times - times[0]).tolist()
    assert any("midnight" in note for note in log.notes) == (hours[1] > 24)


@pytest.mark.parametrize("order", ["sorted", "reversed", "by departure"])
def test_days_round_the_clock(read, order):
    times = moments(6, 80)
    log = read(clock(ORDERS[order](times, np.random.default_rng(1))))
    assert log.arrivals.tolist() == (times - times[0]).tolist()


@pytest.mark.parametrize("count", [4, 300])
def test_two_days_cannot_be_told_from_two_tills(read, count):
    first, second = moments(8, 17, count), moments(9, 17, count)
    text = clock([*first, *second])
    with pytest.raises(QlibError, match="--day-starts.*--in-order"):
        read(text)
    assert read(text, in_order=True).arrivals[-1] == 86400 + second[-1] - first[0]
    assert read(text, day_starts="00:00").arrivals[-1] == np.ptp([*first, *second])


def test_a_shuffled_whole_day_needs_its_start(read):
    times = moments(6, 30)
    text = clock(np.random.default_rng(1).permutation(times))
    with pytest.raises(QlibError, match="--day-starts"):
        read(text)
    assert read(text, day_starts="6:00").arrivals.tolist() == (times - times[0]).tolist()


@pytest.mark.parametrize(
    ("heading", "cell", "options"),
    [
        ("service (min)", "1,1", {}),
        ("ServiceMillis", "66000", {}),
        ("Service time in minutes", "1.1", {}),
        ("service", "1.1", {"unit": "minutes"}),
        ("service_s", "1.1", {"service_unit": "min"}),
        ("service", "0:01:06", {}),
        ("service [mm:ss]", "01:06", {}),
        ("service", "1:06", {"unit": "min"}),
        ("service", "1,1 min", {}),
        ("service", "1m 6s", {}),
        ("service", "PT1M6S", {}),
        ("service", "0 days 00:01:06", {}),
    ],
)
def test_durations(read, heading, cell, options):
    assert read(f"arrival;{heading}\n08:00;{cell}\n", **options).services.tolist() == [66]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("arrival,service\n08:00,1:06\n", {}, "minutes:seconds or hours:minutes.*--unit"),
        ("arrival,service\n08:00,00:05:30\n08:01,00:05\n", {}, "line 3.*minutes:seconds or"),
        (arrivals("11:00", "12:10", "12:55", "1:05", "2:00"), {}, "after noon; add am and pm"),
        (
            "arrival,service\n08:00,2\n08:03,3\n",
            {},
            "service times are bare numbers.*--service-unit min",
        ),
        ("arrival,service_s\n46083.25,60\n46083.251,60\n", {}, "for dates; give --unit d"),
        ("arrival,service_s\n0,60\n0.1,60\n", {}, "arrival times are bare.*--unit"),
        ("arrival,service_min\n08:00,2\n", {"unit": "s"}, "contradicts.*--service-unit"),
        ("arrival,departure\n08:00,5\n", {}, "holds clock times but.*bare numbers"),
        ("arrival,departure\n08:10,08:05\n1:00,1:01\n", {}, "'08:05' is before the arrival"),
        ("arrival,start,end\n5,6,7\n1,4,3\n", {}, "line 3.*'3' is before the start"),
        ("arrival,end\n2026-03-02 08:00Z,2026-03-02 09:05\n", {}, "UTC offsets.*--timezone"),
    ],
)
def test_doubts_are_refused(read, text, options, message):
    with pytest.raises(QlibError, match=message):
        read(text, **options)


def test_hours_written_only_where_there_are_any(read):
    assert read("arrival,service\n08:00,59:30\n08:01,1:00:05\n").services.tolist() == [3570, 3605]


def test_units_are_never_assumed_in_silence(read):
    assert read("arrival,service\n0,2\n3,3\n").unit is None
    log = read("arrival,service\n08:00,120\n08:03,180\n")
    assert log.services.tolist() == [120, 180]
    assert "ASSUMED to be in s" in log.notes[0]
    assert read("arrival,service_s\n46083.25,60\n46083.251,60\n", unit="d").arrivals[1] == 86.4


@pytest.mark.parametrize("day", ["", "2026-03-02 "])
def test_a_departure_past_midnight(read, day):
    text = f"arrival,start,departure\n{day}23:50,23:55,00:05\n{day}23:58,00:05,00:06\n"
    log = read(text)
    assert (log.services.tolist(), log.recorded_waits.tolist()) == ([600, 60], [300, 420])
    log = read(text, departure="departure")
    assert log.services.tolist() == [900, 480]
    assert "whole stay is taken as service" in log.notes[0]


def test_zeros_just_before_midnight_still_mean_never(read):
    rows = ["14:00:00,0:00:00,0:00:00", "15:00:00,0:00:00,0:00:00", "23:50:00,23:51:00,0:00:00"]
    rows += ["23:55:00,0:00:00,0:00:00", "23:58:00,0:00:00,0:02:00"]
    log = read("\n".join(["arrival,start,end", *rows]))
    assert log.services == pytest.approx([np.nan, np.nan, 540, np.nan, 120], nan_ok=True)
    assert log.recorded_waits == pytest.approx([np.nan, np.nan, 60, np.nan, 120], nan_ok=True)


def test_subtraction_leaves_decimals_exact(read):
    log = read("arrival_s,departure_s\n1775001540.1,1775001540.3\n1775001540.3,1775001541\n")
    assert (log.arrivals.tolist(), log.services.tolist()) == ([0, 0.2], [0.2, 0.7])
