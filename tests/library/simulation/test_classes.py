"""Classes and preemption: laws of every sample path, then long runs against theory."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qlib
from qlib import Classes, Deterministic, Empirical, Exponential, Queue, Uniform
from qlib.model.disciplines import DISCIPLINES
from qlib.plots.diagrams import timeline

quick = settings(max_examples=200, deadline=None, derandomize=True, database=None)
WHOLE = st.integers(0, 6)
PREEMPTING = ("preemptive", "srpt", "ps")
NEW = ("priority", *PREEMPTING)
MIXED = Classes(
    {"a": (0.3, Deterministic(1)), "b": (0.5, Uniform(0, 3)), "c": (0.2, Empirical([0, 1, 4]))}
)
LATTICE = Classes({"a": (0.5, Empirical([0.1, 0.3])), "b": (0.5, Deterministic(0.3))})


@st.composite
def cases(draw, times=WHOLE, disciplines=NEW, servers=(1, 1, 2, 3, 9)):
    rows = draw(st.lists(st.tuples(times, times, st.integers(-1, 1)), min_size=1, max_size=30))
    gaps, services, priorities = np.array(rows, dtype=float).T
    count = draw(st.sampled_from(servers))
    return {
        "arrivals": gaps.cumsum(),
        "services": services * draw(st.sampled_from([1, count])),
        "servers": count,
        "discipline": draw(st.sampled_from(disciplines)),
        "priorities": priorities,
    }


def in_fractions(arrivals, services, servers, discipline, priorities):
    """The stated rules in exact arithmetic, choosing afresh who is served at every event."""
    due, left, waits, now = list(enumerate(map(Fraction, arrivals))), {}, {}, 0
    while due or left:
        order = sorted(left, key=lambda i: (left[i] if discipline == "srpt" else priorities[i], i))
        served = order if discipline == "ps" else order[:servers]
        rate = min(1, Fraction(servers, len(served) or 1))
        step = min([left[i] / rate for i in served] + [time - now for _, time in due[:1]])
        now += step
        for i in served:
            left[i] -= step * rate
        if done := [i for i in served if not left[i]]:
            for i in done:
                waits[i] = now - Fraction(arrivals[i]) - Fraction(services[i])
                del left[i]
        else:
            i, _ = due.pop(0)
            left[i] = Fraction(services[i])
    return np.array([float(waits[i]) for i in sorted(waits)])


def present(run, instants):
    t = instants[:, None]
    return ((run.arrivals <= t) & (t < run.arrivals + run.sojourns)).sum(axis=1)


def assert_same(fast, slow):
    np.testing.assert_allclose(fast.waits, slow.waits, rtol=1e-9, atol=1e-10)
    np.testing.assert_array_equal(fast.abandoned, slow.abandoned)
    np.testing.assert_allclose(fast.to_frame(), slow.to_frame(), rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(fast.by_class, slow.by_class, rtol=1e-9, atol=1e-10)


@quick
@given(cases(disciplines=PREEMPTING), st.sampled_from([1, 10, 60]))
def test_both_engines_follow_the_stated_rules_in_any_unit(case, unit):
    expected = in_fractions(**case) / unit
    scaled = case | {name: case[name] / unit for name in ("arrivals", "services")}
    for engine in ("numba", "simpy"):  # with no absolute tolerance, so a wait of 0 must be 0
        np.testing.assert_allclose(qlib.replay(**scaled, engine=engine).waits, expected, 1e-11)


@quick
@given(cases() | cases(times=st.floats(0, 5)))
def test_engines_agree(case):
    fast, slow = (qlib.replay(**case, engine=engine) for engine in ("numba", "simpy"))
    np.testing.assert_allclose(fast.waits, slow.waits, atol=1e-9 * (case["discipline"] == "ps"))
    assert fast.duration == pytest.approx(slow.duration)


@quick
@given(cases(), st.booleans(), st.booleans(), st.booleans())
def test_priority_with_losses_and_shifts(case, impatient, limited, in_shifts):
    servers, services = case["servers"], case["services"]
    case |= {
        "discipline": "priority",
        "patiences": services[::-1] if impatient else None,
        "capacity": servers + 3 if limited else None,
        "servers": qlib.Schedule([0, 4, 9], [servers, 0, 2]) if in_shifts else servers,
    }
    assert_same(*(qlib.replay(**case, engine=engine) for engine in ("numba", "simpy")))
    by_size = qlib.replay(**case | {"priorities": services})
    np.testing.assert_array_equal(by_size.waits, qlib.replay(**case | {"discipline": "sjf"}).waits)


@quick
@given(cases())
def test_work_is_conserved(case):
    run = qlib.replay(**case)
    instants = np.union1d(run.arrivals, run.arrivals + run.sojourns)
    busy = np.minimum(present(run, instants[:-1]), case["servers"])
    assert np.diff(instants) @ busy == pytest.approx(case["services"].sum())


@quick
@given(cases(servers=[1]))
def test_srpt_never_has_more_present_than_another_order(case):
    srpt = qlib.replay(**case | {"discipline": "srpt"})
    instants = (
        np.arange(srpt.arrivals[0] + srpt.duration) + 1 - 1e-6
    )  # its count changes at whole times
    for discipline in DISCIPLINES:
        other = qlib.replay(**case | {"discipline": discipline})
        assert (present(srpt, instants) <= present(other, instants)).all()


@quick
@given(cases(disciplines=("priority", "preemptive")))
def test_one_class_is_fifo(case):
    fifo = qlib.replay(case["arrivals"], case["services"], case["servers"])
    one_class = qlib.replay(**case | {"priorities": 0 * case["priorities"]})
    np.testing.assert_array_equal(one_class.waits, fifo.waits)


@pytest.mark.parametrize("discipline", [*NEW, "fifo"])
@pytest.mark.parametrize("servers, load", [(1, 0.9), (3, 1.02)])
@pytest.mark.parametrize(
    "service, arrivals", [(MIXED, Exponential(1)), (LATTICE, Deterministic(1))]
)
def test_engines_agree_over_many_blocks(discipline, servers, load, service, arrivals):
    queue = Queue.at_load(load, service, servers, discipline, arrivals=arrivals)
    runs = (qlib.simulate(queue, 1200, warmup=50, seed=1, engine=e) for e in ("numba", "simpy"))
    assert_same(*runs)


def test_one_seed_gives_the_same_customers_under_every_discipline():
    first, *others = (
        qlib.simulate(Queue.at_load(0.8, MIXED, 2, name), 1000, seed=1) for name in DISCIPLINES
    )
    assert set(first.services[first.classes == "a"]) == {1}
    for run in others:
        for name in ("arrivals", "services", "classes"):
            np.testing.assert_array_equal(getattr(run, name), getattr(first, name))


def test_the_table_by_class_is_that_of_the_customers():
    queue = Queue.at_load(1.2, MIXED, 2, "priority", capacity=6, patience=Exponential(3))
    run = qlib.simulate(queue, 3000, warmup=100, seed=1)
    for name, row in run.by_class.iterrows():
        own = run.classes == name
        assert row["customers"] == own.sum()
        assert row["mean_sojourn"] == pytest.approx(np.nanmean(run.sojourns[own]))
        assert row["prob_block"] == pytest.approx(run.blocked[own].mean())
        assert row["prob_abandon"] == pytest.approx(run.abandoned[own].mean())
    for name in ("mean_queue_length", "mean_in_system", "utilization"):
        assert run.by_class[name].sum() == pytest.approx(getattr(run, name))


def test_a_day_serves_by_priority():
    day = qlib.Day(30, [20, 60, 20], MIXED, [1, 2, 2], discipline="priority")
    run = qlib.simulate(day, seed=1)
    ranks = [MIXED.names.index(name) for name in run.classes]
    again = qlib.replay(run.arrivals, run.services, day.schedule, "priority", priorities=ranks)
    np.testing.assert_allclose(run.waits, again.waits, atol=1e-9)
    assert run.by_class["mean_wait"].tolist() == pytest.approx(list(again.by_class["mean_wait"]))


@pytest.mark.parametrize("discipline", [*NEW, "sjf", "lifo"])
def test_long_runs_agree_with_theory_in_every_class(discipline):
    queue = Queue.at_load(0.7, MIXED, discipline=discipline)
    tables = [qlib.simulate(queue, 100_000, warmup=1000, seed=s).by_class for s in range(20)]
    exact = qlib.exact(queue).by_class
    for name in MIXED.names:
        for measure in ("mean_wait", "prob_wait", "mean_in_system"):
            found = qlib.stats.interval([table.loc[name, measure] for table in tables], 0.9999)
            assert exact.loc[name, measure] in found and found.half_width < 0.04 * found.mean


@pytest.mark.parametrize("discipline", PREEMPTING)
def test_what_preemption_does_not_support_is_refused_by_name(discipline):
    def replay(**more):
        return qlib.replay([0, 1], [3, 1], discipline=discipline, priorities=[1, 0], **more)

    def queue(**more):
        return Queue.at_load(0.5, MIXED, 1, discipline, **more)

    for word, call in [
        ("capacity", lambda: replay(capacity=3)),
        ("patience", lambda: replay(patiences=[1, 1])),
        ("Schedule", lambda: replay(servers=qlib.Schedule([0, 1], [1, 2]))),
        ("capacity", lambda: qlib.simulate(queue(capacity=3), 10)),
        ("patience", lambda: qlib.estimate(queue(patience=Exponential(1)))),
        ("Day", lambda: qlib.simulate(qlib.Day(1, [2], MIXED, 1, discipline=discipline))),
        ("", lambda: qlib.event_table([0, 1], [3, 1], 1, discipline)),
        ("picture", lambda: timeline(None, replay())),
    ]:
        with pytest.raises(qlib.QlibError, match=f"{discipline}.*{word}"):
            call()


def test_priorities_are_checked():
    for priorities, message in (None, "give priorities"), ([0], "length"), (["a", "b"], "numbers"):
        with pytest.raises(qlib.QlibError, match=message):
            qlib.replay([0, 1], [1, 1], discipline="priority", priorities=priorities)
