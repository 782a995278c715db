"""Laws that hold on every sample path. Times are small whole numbers, so ties abound."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qlib

quick = settings(max_examples=200, deadline=None, derandomize=True, database=None)
WHOLE = st.integers(0, 6)


@st.composite
def cases(draw, times=WHOLE, disciplines=("fifo", "sjf", "lifo", "random")):
    rows = draw(st.lists(st.tuples(times, times, times), min_size=1, max_size=40))
    gaps, services, patiences = np.array(rows, dtype=float).T
    servers = draw(st.sampled_from([1, 1, 2, 3, 8, 9, 10]))
    return {
        "arrivals": gaps.cumsum(),
        "services": services * draw(st.sampled_from([1, servers])),
        "servers": servers,
        "discipline": draw(st.sampled_from(disciplines)),
        "capacity": draw(st.none() | st.integers(servers, servers + 3)),
        "patiences": patiences if draw(st.booleans()) else None,
    }


@st.composite
def shift_cases(draw, unit=1, **options):
    """Cases whose servers change, often at the very instant of another event."""
    case = draw(cases(**options))
    shifts = draw(
        st.lists(st.tuples(st.integers(1, 9), st.integers(0, 4)), min_size=1, max_size=12)
    )
    lengths, servers = np.array(shifts).T
    if case["patiences"] is None:
        servers[-1] = max(servers[-1], 1)
    case["servers"] = qlib.Schedule((lengths.cumsum() - 1) / unit, servers)
    case["capacity"] = case["capacity"] and max(1, *servers) + case["capacity"] % 4
    case["arrivals"] = np.sort(case["arrivals"] % draw(st.sampled_from([7, 1000])))
    return case


def on_duty(servers, time):
    if isinstance(servers, int):
        return servers
    return [0, *servers.servers][np.searchsorted(servers.starts, time, side="right")]


def by_the_clock(arrivals, services, servers, discipline, capacity, patiences):
    """The rules, applied at every whole instant, with none of the engines' machinery."""
    order = {"fifo": lambda i: i, "lifo": lambda i: -i, "sjf": lambda i: (services[i], i)}
    waits, line, ends = np.full(len(arrivals), np.nan), [], []

    def start(now, count):
        ends[:] = [end for end in ends if end > now]
        while line and len(ends) < count:
            line.remove(i := min(line, key=order[discipline]))
            waits[i] = now - arrivals[i]
            if services[i]:
                ends.append(now + services[i])

    def settle(now):
        start(now, on_duty(servers, now))
        for i in [i for i in line if patiences is not None and now >= arrivals[i] + patiences[i]]:
            line.remove(i)
            waits[i] = patiences[i]

    now = -1
    while line or now < arrivals[-1]:
        now += 1
        start(now, on_duty(servers, now - 1))  # departures come before a change of servers
        settle(now)
        for i in np.flatnonzero(arrivals == now):
            if len(line) + len(ends) != capacity:
                line.append(i)
                settle(now)
    return waits


def occupancy(run):
    """The lengths of the stretches between events, and how many wait and are served in each."""
    kept = ~run.blocked
    come, start, leave = (run.arrivals[kept] + d for d in (0, run.waits[kept], run.sojourns[kept]))
    instants = np.unique(np.concatenate([come, start, leave]))
    t = instants[:-1, None]
    return (
        np.diff(instants),
        ((come <= t) & (t < start)).sum(1),
        ((start <= t) & (t < leave)).sum(1),
    )


@quick
@given(cases(disciplines=("fifo", "sjf", "lifo")))
def test_replay_follows_the_stated_rules(case):
    np.testing.assert_array_equal(qlib.replay(**case).waits, by_the_clock(**case))


@quick
@given(cases() | cases(times=st.floats(0, 5)) | cases(times=WHOLE.map(lambda k: k / 10)))
def test_engines_agree(case):
    fast, slow = (qlib.replay(**case, engine=engine) for engine in ("numba", "simpy"))
    np.testing.assert_array_equal(fast.waits, slow.waits)
    np.testing.assert_array_equal(fast.abandoned, slow.abandoned)
    np.testing.assert_allclose(fast.to_frame(), slow.to_frame(), rtol=1e-12)


@quick
@given(shift_cases(disciplines=("fifo", "sjf", "lifo")), st.sampled_from([1, 10, 60]))
def test_a_schedule_follows_the_stated_rules_in_any_unit(case, unit):
    schedule, times = case["servers"], ("arrivals", "services", "patiences")
    scaled = {k: v / unit if k in times and v is not None else v for k, v in case.items()}
    scaled["servers"] = qlib.Schedule(np.divide(schedule.starts, unit), schedule.servers)
    np.testing.assert_allclose(qlib.replay(**scaled).waits * unit, by_the_clock(**case), rtol=1e-12)


@quick
@given(
    shift_cases()
    | shift_cases(times=st.floats(0, 5))
    | shift_cases(unit=10, times=WHOLE.map(lambda k: k / 10))
)
def test_engines_agree_under_a_schedule(case):
    test_engines_agree.hypothesis.inner_test(case)


@quick
@given(cases() | cases(times=st.floats(0, 5)))
def test_a_constant_schedule_changes_nothing(case):
    schedule = qlib.Schedule([0, 3, 7.5], [case["servers"]] * 3)
    plain, scheduled = qlib.replay(**case), qlib.replay(**case | {"servers": schedule})
    np.testing.assert_array_equal(plain.waits, scheduled.waits)
    assert plain.to_frame().equals(scheduled.to_frame())


@quick
@given(shift_cases())
def test_the_averages_under_a_schedule_are_those_of_the_path(case):
    run = qlib.replay(**case)
    begins, ends = run.arrivals + run.waits, run.arrivals + run.sojourns
    t = np.arange(run.arrivals[0], np.nanmax([*ends, run.arrivals[-1]]))[:, None]
    serving = ((begins <= t) & (t < ends)).sum(1)
    servers = np.array([on_duty(case["servers"], now) for now in t.flat])
    assert run.duration == t.size
    assert run.mean_in_system * t.size == pytest.approx(((run.arrivals <= t) & (t < ends)).sum())
    assert run.utilization * servers.sum() == pytest.approx(np.minimum(serving, servers).sum())


@quick
@given(cases(), st.sampled_from([10, 60, 1000]))
def test_a_change_of_unit_breaks_no_tie(case, unit):
    times = ("arrivals", "services", "patiences")
    scaled = {k: v / unit if k in times and v is not None else v for k, v in case.items()}
    expected = qlib.replay(**case).waits / unit
    np.testing.assert_allclose(qlib.replay(**scaled).waits, expected, rtol=1e-12)


@quick
@given(cases())
def test_littles_law_holds_on_the_path(case):
    run = qlib.replay(**case)
    lengths, waiting, serving = occupancy(run)
    admitted = np.count_nonzero(~run.blocked)
    assert lengths @ waiting == pytest.approx(run.mean_queue_length * run.duration)
    assert lengths @ waiting == pytest.approx(run.mean_wait * admitted)
    assert lengths @ (waiting + serving) == pytest.approx(run.mean_in_system * run.duration)
    assert lengths @ (waiting + serving) == pytest.approx(run.mean_sojourn * admitted)
    assert lengths @ serving == pytest.approx(run.utilization * case["servers"] * run.duration)
    assert run.duration == lengths.sum()


@quick
@given(cases())
def test_no_server_idles_while_someone_waits(case):
    _, waiting, serving = occupancy(qlib.replay(**case))
    assert (serving[waiting > 0] == case["servers"]).all()
    assert (serving <= case["servers"]).all()
    assert (waiting + serving <= (case["capacity"] or np.inf)).all()
