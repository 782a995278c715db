"""Schedules by hand. Their laws on random paths are in test_properties.py."""

import numpy as np
import pytest

import qlib
from qlib import Day, Exponential, QlibError, Schedule

both = pytest.mark.parametrize("engine", ["numba", "simpy"])
SERVICE = Exponential(1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Schedule([0, 1], [1, -1]), r"servers\[1\]"),
        (lambda: Schedule([0, 1], [1.5, 1]), r"servers\[0\]"),
        (lambda: Schedule([0, 1], [1]), "starts and servers"),
        (lambda: Schedule([0, 2, 2], [1, 1, 1]), r"starts\[2\]"),
        (lambda: Schedule([], []), "starts"),
        (lambda: Day(0, [1], SERVICE), "period"),
        (lambda: Day(1, [1, -1], SERVICE), r"arrivals\[1\]"),
        (lambda: Day(1, [1, 1], 30), "service"),
        (lambda: Day(1, [1, 1], SERVICE, 1.5), "servers"),
        (lambda: Day(1, [1, 1], SERVICE, [1]), "arrivals and servers"),
        (lambda: Day(1, [1, 1], SERVICE, [1, 0]), "strand"),
        (lambda: Day(1, [1, 1], SERVICE, [1, 3], capacity=2), "capacity"),
        (lambda: qlib.event_table([0], [1], Schedule([0], [1])), "Schedule"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(QlibError, match=message):
        build()


@both
@pytest.mark.parametrize("discipline", ["fifo", "sjf"])
def test_only_a_schedule_that_strands_someone_is_an_error(engine, discipline):
    closes = Schedule([0, 5], [1, 0])
    run = qlib.replay([0, 1], [3, 9], closes, discipline, engine=engine)
    assert run.waits.tolist() == [0, 2]
    with pytest.raises(QlibError, match="strands 2 "):
        qlib.replay([0, 1, 2, 7], [3, 9, 10, 1], closes, discipline, engine=engine)


@both
def test_with_no_servers_left_the_longest_patience_runs_out(engine):
    run = qlib.replay(
        [0, 0.3], [1, 1], Schedule([0, 0.5], [1, 0]), patiences=[0, 1e18], engine=engine
    )
    assert run.waits[1] == pytest.approx(1e18) and run.mean_wait == pytest.approx(5e17)


@both
def test_a_departure_at_the_instant_of_a_fall_hands_on_its_server(engine):
    run = qlib.replay([0, 0, 0], [5, 1, 1], Schedule([0, 5, 9], [1, 0, 1]), engine=engine)
    assert run.waits.tolist() == [0, 5, 9]


def test_a_distant_change_costs_no_precision():
    run = qlib.replay([0, 0, 0], [np.pi, np.e, 1], Schedule([0, 1, 1e18], [1, 2, 0]))
    np.testing.assert_allclose(run.waits, [0, 1, np.pi], rtol=1e-14)


@pytest.mark.parametrize("options", [{}, {"discipline": "sjf"}, {"capacity": 30}])
def test_engines_agree_on_a_long_log_in_unix_time(options):
    rng, count = np.random.default_rng(1), 3000
    arrivals, services = 1.7e9 + rng.exponential(1, count).cumsum(), rng.exponential(10, count)
    schedule = Schedule(1.7e9 + 15 * np.arange(200), [*rng.integers(0, 20, 199), 12])
    fast, slow = (
        qlib.replay(arrivals, services, schedule, engine=engine, **options)
        for engine in ("numba", "simpy")
    )
    np.testing.assert_array_equal(fast.waits, slow.waits)
