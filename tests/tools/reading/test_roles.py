"""One synthetic queue, exported as many systems would, is read as the same customers."""

import heapq

import numpy as np
import pandas as pd
import pytest

import qlib
from qlib import QlibError

N = 300
HALF_A_DIGIT = 0.3  # seconds, in a wait that is written to 0.01 min
OPENS = pd.Timestamp("2026-03-16 08:00")


def simulate(patience):
    """Whole seconds at three servers. Those who give up have no start and no service."""
    rng = np.random.default_rng(1)
    arrival = rng.exponential(110, N).cumsum().round()
    need, limit = rng.gamma(3, 90, N).round() + 5, rng.exponential(patience, N).round() + 3
    free, start = [0.0] * 3, np.full(N, np.nan)
    for i in range(N):
        if free[0] - arrival[i] <= limit[i]:
            start[i] = max(arrival[i], free[0])
            heapq.heapreplace(free, start[i] + need[i])
    lost = np.isnan(start)
    wait, service = np.where(lost, limit, start - arrival), np.where(lost, np.nan, need)
    end = arrival + wait + np.nan_to_num(service)
    columns = {"arrival": arrival, "start": start, "end": end, "wait": wait, "service": service}
    return pd.DataFrame(columns | {"lost": lost})


ALL, SOME = simulate(1e9), simulate(200)  # who is served
ROW = np.arange(1, N + 1)
NOISE = np.random.default_rng(2).integers(18, 90, N)


def stamp(seconds, form="%Y-%m-%d %H:%M:%S", never=""):
    return (OPENS + pd.to_timedelta(pd.Series(seconds), unit="s")).dt.strftime(form).fillna(never)


def clock(seconds, never=""):
    return stamp(seconds, "%H:%M:%S", never)


def length(seconds, form="%H:%M:%S"):
    return stamp(seconds.fillna(0) - 8 * 3600, form)


def unix(seconds):
    return (seconds + OPENS.timestamp()).astype("Int64")


def either(lost, served):
    return np.where(SOME.lost, lost, served)


def csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, **options)


UNAIDED = {
    "call centre with a 12-hour clock": (ALL, {
        "call_id": ROW, "date": "2026-03-16", "daily_caller": ROW,
        "call_started": stamp(ALL.arrival, "%I:%M:%S %p"),
        "call_answered": stamp(ALL.start, "%I:%M:%S %p"),
        "call_ended": stamp(ALL.end, "%I:%M:%S %p"),
        "wait_length": ALL.wait, "service_length": ALL.service, "meets_standard": ALL.wait < 60,
    }),
    "switchboard, whose duration includes the ringing": (SOME, {
        "src": 2_125_550_000 + NOISE * 97, "start": stamp(SOME.arrival),
        "answer": stamp(SOME.start), "end": stamp(SOME.end), "duration": SOME.end - SOME.arrival,
        "billsec": SOME.service.fillna(0), "disposition": either("NO ANSWER", "ANSWERED"),
    }),
    "switchboard in Unix time": (SOME, {
        "joined_epoch": unix(SOME.arrival), "answered_epoch": unix(SOME.start).fillna(0),
        "terminated_epoch": unix(SOME.end),
    }),
    "voice menu before the line": (SOME, {
        "date": "260316", "ivr_entry": clock(SOME.arrival - NOISE), "ivr_exit": clock(SOME.arrival),
        "ivr_time": NOISE, "q_time": SOME.wait, "result": either("HANG", "AGENT"),
        "ser_start": clock(SOME.start, "0:00:00"),
        "ser_exit": clock(SOME.end.mask(SOME.lost), "0:00:00"), "ser_time": SOME.service.fillna(0),
    }),
    "contact centre with a flag": (SOME, {
        "Queue": "Sales", "Timestamp": stamp(SOME.arrival, "%m/%d/%Y %H:%M:%S"),
        "Abandoned": either(1, 0), "Queue Time": length(SOME.wait),
        "Talk Time": length(SOME.service), "Satisfaction": NOISE % 5,
    }),
    "duration that includes the wait": (SOME, {
        "time": stamp(SOME.arrival), "wait": SOME.wait, "duration (s)": SOME.end - SOME.arrival,
        "status": either("abandoned", "completed"),
    }),
    "no headings in a known language": (SOME, {
        "loppu": stamp(SOME.end), "tulo": stamp(SOME.arrival), "tila": either("luopui", "ok"),
        "alku": stamp(SOME.start), "ika": NOISE,
    }),
    "clinic with appointments": (ALL, {
        "DOB": stamp(-NOISE * 3e7, "%Y-%m-%d"), "Visit Date": "16/03/2026",
        "Appointment Time": clock(ALL.arrival // 900 * 900 + 900), "Check-in": clock(ALL.arrival),
        "Roomed": clock(ALL.start), "Check-out": clock(ALL.end), "Age": NOISE,
    }),
    "clinic with a misleading middle": (ALL, {
        "Date": "3/16/2026", "Lab Cost": NOISE, "Entry Time": clock(ALL.arrival),
        "Post-Consultation Time": clock(ALL.start), "Completion Time": clock(ALL.end),
    }),
    "emergency room": (SOME, {
        "ed_arrival_dttm": stamp(SOME.arrival), "ed_depart_dttm": stamp(SOME.end),
        "provider_seen_dttm": stamp(SOME.start, never="NULL"),
        "dispo": either("LWBS", np.where(NOISE > 70, "Admit", "Home")),
    }),
    "cluster": (SOME, {
        "JobID": ROW, "Submit": stamp(SOME.arrival), "Eligible": stamp(SOME.arrival),
        "Start": stamp(SOME.start, never="None"), "End": stamp(SOME.end),
        "Elapsed": length(SOME.service), "Timelimit": "1-00:00:00", "NCPUS": NOISE % 4 + 1,
        "State": either("CANCELLED", np.where(NOISE > 80, "FAILED", "COMPLETED")),
    }),
    "textbook table": (ALL, {
        "Customer": ROW, "Time since last": ALL.arrival.diff(), "Arrival time": ALL.arrival,
        "Service time": ALL.service, "Time service begins": ALL.start, "Time in queue": ALL.wait,
        "Time service ends": ALL.end, "Time in system": ALL.end - ALL.arrival,
    }),
    "bare minutes beside timestamps": (ALL, {
        "arrival_time": stamp(ALL.arrival), "start_time": stamp(ALL.start),
        "finish_time": stamp(ALL.end), "wait_time": (ALL.wait / 60).round(2), "queue_length": NOISE,
    }),
    "bare seconds beside minutes": (ALL, {
        "arrival": ALL.arrival, "start": ALL.start, "end": ALL.end,
        "service (min)": ALL.service / 60,
    }),
    "a heading with the wrong unit": (ALL, {
        "arrival": clock(ALL.arrival), "start": clock(ALL.start), "end": clock(ALL.end),
        "service (min)": ALL.service,
    }),
    "minutes and seconds": (ALL, {
        "in": clock(ALL.arrival), "called": clock(ALL.start), "out": clock(ALL.end),
        "service": length(ALL.service, "%M:%S"),
    }),
    "gaps between starts": (ALL, {
        "arrival": ALL.arrival, "start": ALL.start, "since": ALL.start.diff(), "end": ALL.end,
    }),
    "a wait and a departure": (ALL, {
        "arrived": clock(ALL.arrival), "waited": ALL.wait, "left": clock(ALL.end),
    }),
    "a service and a departure": (ALL, {
        "arrived": clock(ALL.arrival), "service": ALL.service / 60, "left": clock(ALL.end),
    }),
    "hang-ups that start as they end": (SOME, {
        "arrival": stamp(SOME.arrival), "start": stamp(SOME.start.fillna(SOME.end)),
        "end": stamp(SOME.end),
    }),
    "clock times without colons": (ALL, {
        "ARRTIME": stamp(ALL.arrival, "%H%M%S").astype(int),
        "SEEN": stamp(ALL.start, "%H%M%S").astype(int), "OUT": stamp(ALL.end, "%H%M%S").astype(int),
    }),
    "hang-ups without an agent or a service": (SOME, {
        "arrival": stamp(SOME.arrival), "left": stamp(SOME.end), "talk_s": SOME.service.fillna(0),
        "agent": either("", "A" + pd.Series(NOISE).astype(str)),
    }),
    "years without their century": (ALL, {
        "created": stamp(ALL.arrival, "00%y-%m-%d %H:%M:%S"), "wait_s": ALL.wait,
        "ended": stamp(ALL.end, "00%y-%m-%d %H:%M:%S"), "startTime": 8 + ALL.start // 3600,
    }),
    "web service in milliseconds": (ALL, {
        "enqueued_at": unix(ALL.arrival) * 1000, "queue_ms": ALL.wait * 1000,
        "processing_ms": ALL.service * 1000, "bytes": NOISE * 1000,
    }),
}  # fmt: skip

ASKED = {
    "starts alone": ("nothing shows", ALL, {"start": stamp(ALL.arrival), "talk_s": ALL.service}),
    "unknown headings": ("which column is the service", ALL, {
        "nr": ROW, "czas": stamp(ALL.arrival), "okienko": NOISE % 3, "obsluga": ALL.service,
    }),
    "gaps called arrivals": ("--gaps", ALL, {
        "Arrival time": ALL.arrival.diff().fillna(9), "Service time": ALL.service,
    }),
    "gaps on a stopwatch": ("--gaps", ALL, {
        "Arrival": length(ALL.arrival.diff()), "Service": length(ALL.service),
    }),
    "bare minutes": ("--service-unit min", ALL, {
        "arrival": stamp(ALL.arrival), "service": ALL.service / 60,
    }),
    "spreadsheet days and bare minutes": ("spreadsheet", ALL, {
        "arrival": 46097 + ALL.arrival / 86400, "service": ALL.service / 60,
    }),
    "swapped headings": ("mostly before", ALL, {
        "arrival": stamp(ALL.arrival), "end": stamp(ALL.start), "start": stamp(ALL.end),
    }),
    "two stages": ("could each be|falls between", ALL, {
        "arrival": stamp(ALL.arrival), "form_start": stamp(ALL.arrival + ALL.wait // 3),
        "form_end": stamp(ALL.arrival + ALL.wait // 2), "doctor_start": stamp(ALL.start),
        "doctor_end": stamp(ALL.end),
    }),
    "a code called service": ("from start to departure averages", ALL, {
        "arrival": stamp(ALL.arrival), "service": NOISE % 2 + 1 + 20, "start": stamp(ALL.start),
        "end": stamp(ALL.end),
    }),
    "an answer and a wait": ("counted back", ALL, {
        "answered_at": stamp(ALL.start), "wait_s": ALL.wait, "talk_s": ALL.service,
    }),
    "an end and a wait": ("counted back", ALL, {
        "ended": stamp(ALL.end), "wait": ALL.wait, "talk": ALL.service,
    }),
    "hang-ups as zeros": ("--outcome", SOME, {
        "arrival": stamp(SOME.arrival), "service_s": SOME.service.fillna(0),
    }),
    "hang-ups as blanks": ("--outcome", SOME, {
        "arrival": stamp(SOME.arrival), "service_s": SOME.service,
    }),
    "hang-ups without an agent": ("seem to have given up", SOME, {
        "arrival": stamp(SOME.arrival), "duration_s": SOME.service.fillna(SOME.wait),
        "agent": either("", "A" + pd.Series(NOISE).astype(str)),
    }),
    "a booking first": ("nothing shows", ALL, {
        "a": stamp(ALL.arrival - NOISE * 9999), "b": stamp(ALL.arrival),
        "c": stamp(ALL.arrival + ALL.service),
    }),
    "a timestamp after the start": ("nothing shows", ALL, {
        "start": stamp(ALL.arrival), "timestamp": stamp(ALL.arrival + ALL.service),
    }),
    "bare times of a cluster": ("nothing shows", ALL, {
        "memory": NOISE * 512, "made": ALL.arrival + 1e6, "placed": ALL.start + 1e6,
        "removed": ALL.end + 1e6,
    }),
    "hang-ups with a duration": ("--outcome", SOME, {
        "arrival": stamp(SOME.arrival), "duration_s": SOME.service.fillna(SOME.wait),
        "status": either("Abandoned", "Resolved"),
    }),
}  # fmt: skip


def assert_same(log, truth):
    assert log.arrivals == pytest.approx(truth.arrival - truth.arrival[0], abs=0.002)
    assert log.abandoned.tolist() == truth.lost.tolist()
    assert log.services == pytest.approx(truth.service, nan_ok=True)


@pytest.mark.parametrize("name", UNAIDED)
def test_read_unaided(read, name):
    truth, columns = UNAIDED[name]
    log = read(csv(columns))
    assert_same(log, truth)
    assert log.recorded_waits == pytest.approx(truth.wait, abs=HALF_A_DIGIT)


@pytest.mark.parametrize("name", UNAIDED)
def test_order_of_rows_and_columns_does_not_matter(name):
    truth, columns = UNAIDED[name]
    log = qlib.read_log(pd.DataFrame(columns).sample(frac=1, random_state=1).iloc[:, ::-1])
    assert log.abandoned.sum() == truth.lost.sum()
    assert log.mean_service == pytest.approx(truth.service.mean())
    assert log.recorded_waits.mean() == pytest.approx(truth.wait.mean(), abs=HALF_A_DIGIT)


# No heading or identity supports these columns, so the command has a blank for each.
BLANKS = {
    "starts alone": {"arrival": "start"},
    "unknown headings": {"service": "obsluga"},
    "gaps called arrivals": {"gaps": "Arrival time"},
    "gaps on a stopwatch": {"gaps": "Arrival"},
    "two stages": {"start": "doctor_start", "departure": "doctor_end"},
}
UNHEADED = {
    "a booking first": {"arrival": "b", "departure": "c"},
    "a timestamp after the start": {"arrival": "start", "departure": "timestamp"},
    "bare times of a cluster": {"arrival": "made", "start": "placed", "departure": "removed"},
}


@pytest.mark.parametrize("name", ASKED)
def test_read_after_one_question(read, follow, fill_in, name):
    cause, truth, columns = ASKED[name]
    if name in BLANKS:
        log = fill_in(cause, BLANKS[name], read, csv(columns))
    elif name in UNHEADED:
        with pytest.raises(QlibError, match=f"(?s){cause}.*arrival=COLUMN.*=COLUMN"):
            read(csv(columns))
        log = read(csv(columns), **UNHEADED[name])
    else:
        log = follow(cause, read, csv(columns))
    assert_same(log, truth)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("call centre with a 12-hour clock", {"service": "wait_length"}),
        ("call centre with a 12-hour clock", {"wait": "service_length"}),
        ("call centre with a 12-hour clock", {"arrival": "call_ended"}),
        ("call centre with a 12-hour clock", {"departure": "call_answered"}),
        (
            "call centre with a 12-hour clock",
            {"arrival": "call_started", "departure": "call_ended"},
        ),
        ("call centre with a 12-hour clock", {"start": "call_ended", "departure": "call_answered"}),
        ("call centre with a 12-hour clock", {"service_unit": "min"}),
        ("switchboard, whose duration includes the ringing", {"service": "duration"}),
        ("switchboard, whose duration includes the ringing", {"served": "NO ANSWER"}),
        ("voice menu before the line", {"arrival": "ivr_entry"}),
        ("voice menu before the line", {"service": "ivr_time"}),
        ("textbook table", {"arrival": "Time since last"}),
        ("textbook table", {"service": "Time in system"}),
        ("clinic with appointments", {"service": "Age"}),
    ],
)
def test_the_data_expose_a_wrong_choice(read, follow, name, options):
    truth, columns = UNAIDED[name]
    assert_same(follow(None, read, csv(columns), **options), truth)


def test_the_user_may_insist(read):
    text = csv(UNAIDED["voice menu before the line"][1])
    log = read(text, arrival="ivr_entry", as_is=True)
    assert (log.written_arrivals % 86400).tolist() == sorted(SOME.arrival - NOISE + 8 * 3600)


def test_the_end_of_charging_is_no_start_of_service(read, fill_in):
    columns = {
        "connectionTime": stamp(ALL.arrival),
        "disconnectTime": stamp(ALL.arrival + ALL.service),
        "doneChargingTime": stamp(ALL.arrival + ALL.service // 2),
    }
    assert_same(fill_in(None, {"arrival": "connectionTime"}, read, csv(columns)), ALL)


@pytest.mark.parametrize(("unit", "seconds"), [("s", 1), ("min", 60)])
def test_bare_waits_beside_written_durations_need_a_unit(read, follow, unit, seconds):
    columns = {"time": stamp(ALL.arrival), "wait": ALL.wait / seconds, "talk": length(ALL.service)}
    log = follow(f"'wait' holds bare numbers.*--unit {unit} ", read, csv(columns))
    assert log.recorded_waits == pytest.approx(ALL.wait)


def test_the_standard_workload_format(read):
    fields = [ROW, ALL.arrival, ALL.wait, ALL.service, NOISE, *[-1] * 13]
    log = read("; Version: 2.2\n" + csv(dict(enumerate(fields)), sep=" ", header=False))
    assert_same(log, ALL)
    assert (log.recorded_waits.tolist(), log.unit) == (ALL.wait.tolist(), "s")


def test_a_wait_of_hours_beside_a_wait_of_seconds(read):
    columns = {"arrival": stamp(ALL.arrival), "start": stamp(ALL.start + 7200), "wait_s": ALL.wait}
    columns["end"] = stamp(ALL.end + 7200)
    with pytest.raises(QlibError, match="'wait_s' averages .* from arrival to start averages 7,"):
        read(csv(columns))


TWICE = {"case": np.repeat(ROW, 2), "step": np.tile(["desk", "nurse"], N), "service_s": 60}


@pytest.mark.parametrize(
    ("cause", "columns"),
    [
        ("takes up the whole stay", {"in": clock(ALL.arrival), "out": clock(ALL.end),
                                     "wait": (ALL.end - ALL.arrival) / 60 * (1 + ROW % 3 // 2)}),
        ("no column holds times of service", {"time": clock(ALL.arrival), "Agent ID": NOISE,
                                              "queue_length": NOISE, "minute": NOISE % 60}),
        ("different time zones", {"arrival": stamp(ALL.arrival), "start": stamp(ALL.start + 3600),
                                  "end": stamp(ALL.end + 3600)}),
        ("out of all proportion", {"arrival": stamp(ALL.arrival),
                                   "end": stamp(ALL.end + (ROW == 9) * 365 * 86400)}),
        ("too coarse", {"arrival": stamp(ALL.arrival * 30, "%Y-%m-%d"), "service_s": ALL.service}),
        ("3,600 s apart", {"arrival_hour": ALL.arrival // 3600, "service_s": ALL.service}),
        ("covers a whole day", {"date": stamp(ROW * 86400), "calls": NOISE, "aht_s": 200}),
        ("a stage of a visit", TWICE | {"time": stamp(np.c_[ALL.arrival, ALL.end].ravel())}),
    ],
)  # fmt: skip
def test_an_implausible_reading_stops(read, cause, columns):
    with pytest.raises(QlibError, match=cause):
        read(csv(columns))


def test_times_of_day_headed_service_make_a_load_that_stops_the_analysis(read):
    log = read(csv({"arrival": clock(ALL.arrival), "service": clock(ALL.end)}))
    with pytest.raises(QlibError, match="implausible"):
        qlib.analyze(log)


def test_a_question_shows_each_column_with_a_value_and_no_guess(read):
    with pytest.raises(QlibError) as stop:
        read("nr,czas,obsluga\n1,08:00:00,200\n2,08:03:10,150\n3,08:04:00,90\n")
    assert [line.split() for line in str(stop.value).splitlines()[2:5]] == [
        ["1", "nr", "'1'", "-"],
        ["2", "czas", "'08:00:00'", "arrival"],
        ["3", "obsluga", "'200'", "-"],
    ]


def test_several_doubts_make_one_question(read, follow):
    when = stamp(ALL.arrival, "03/04/2026 %H:%M:%S")
    text = csv({"kiedy": when, "ile": ALL.service / 60}) + "Total,1400\n"
    cause = "(?s)--date-order.*--skip-bad-rows.*--service-unit"
    assert_same(follow(cause, read, text, service="ile"), ALL)


def test_rows_that_are_no_customers(read, follow):
    columns = UNAIDED["voice menu before the line"][1]
    frame = pd.DataFrame(columns)
    frame = pd.concat([frame, frame[~SOME.lost][:9].assign(result="PHANTOM")])
    assert_same(follow("'PHANTOM'.*do not look like customers", read, csv(frame)), SOME)


def test_where_picks_one_queue_and_ignores_the_faults_of_others(read):
    text = "queue,site,arrival,service\na,1,0,3\nb,1,1,?\nc,2.0,2,5\nA,2,4,7\n"
    assert read(text, where="queue=a").services.tolist() == [3, 7]
    assert read(text, where=["queue!=b", "site=2"]).services.tolist() == [5, 7]
    assert read(text, where={"queue": ["a", "c"]}).services.tolist() == [3, 5, 7]
    with pytest.raises(QlibError, match="no row has 'd'.*holds 'a', 'b', 'c'"):
        read(text, where="queue=d")
    with pytest.raises(QlibError, match="COLUMN=VALUE"):
        read(text, where="queue")


def test_gaps_add_up_before_rows_are_left_out(read):
    text = "queue,gap,service\na,,1\nb,5,1\na,2,1\n"
    assert read(text, where="queue=a").arrivals.tolist() == [0, 7]


def test_served_names_the_outcomes_that_were_served(read):
    text = "arrival,how,service\n0,A,3\n1,B,2\n2,C,4\n"
    assert read(text, outcome="how", served=["A", "c"]).abandoned.tolist() == [False, True, False]
    with pytest.raises(QlibError, match="no row has 'D'.*one of 'A', 'B', 'C'"):
        read(text, outcome="how", served="D")


def test_wrap_up_is_added_to_the_served_alone(read):
    log = read(csv(UNAIDED["cluster"][1]), wrap_up="0.5min")
    assert log.wrap_up == 30
    assert log.services == pytest.approx(SOME.service + 30, nan_ok=True)


HALF_HOURS = np.arange(20) * 1800
CALLS, HANDLING = NOISE[:20], 200 + NOISE[20:40]
REPORTS = {
    "offered and answered": {
        "Interval": stamp(HALF_HOURS), "Calls Answered": CALLS - 3, "Calls Offered": CALLS,
        "Abandoned": 3, "AHT": HANDLING, "Service Level": 0.8,
    },
    "ranges and totals": {
        "Period": stamp(HALF_HOURS, "%H:%M") + " - " + stamp(HALF_HOURS + 1800, "%H:%M"),
        "Calls": CALLS, "Total handle time (s)": CALLS * HANDLING,
    },
    "start and end": {
        "Interval start": stamp(HALF_HOURS), "Interval end": stamp(HALF_HOURS + 1800),
        "Volume": CALLS, "Avg handle time": length(pd.Series(HANDLING)),
    },
}  # fmt: skip


def assert_report(log):
    assert (log.interval, log.arrivals.tolist()) == (1800, HALF_HOURS.tolist())
    assert (log.counts.tolist(), log.services.tolist()) == (CALLS.tolist(), HANDLING.tolist())


@pytest.mark.parametrize("name", REPORTS)
def test_reports(read, name):
    assert_report(read(csv(REPORTS[name])))


def test_a_row_for_each_half_hour_is_no_customer(read, fill_in):
    text = csv({"time": stamp(HALF_HOURS), "anrufe": CALLS, "service_s": HANDLING})
    assert_report(fill_in("interval, not a customer", {"count": "anrufe"}, read, text))
    assert read(text, as_is=True).customers == 20


def test_queues_that_share_an_interval_are_added_up(read):
    log = read("time,skill,calls,aht_s\n09:00,a,10,100\n09:00,b,30,200\n09:30,a,0,\n10:00,a,5,60\n")
    assert log.counts.tolist() == [40, 0, 5]
    assert log.services == pytest.approx([175, np.nan, 60], nan_ok=True)
