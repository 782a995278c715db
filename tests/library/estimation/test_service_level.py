"""The service level of a queue, against theory."""

import numpy as np
import pytest

import qlib
from qlib import Deterministic, Exponential, Queue
from qlib.simulation.customers import EMPTY, Block
from qlib.simulation.engine import service_level_ratio
from qlib.simulation.engine_choice import serve_all
from qlib.simulation.rules import Rules


def service_level(queue, within, **options):
    return qlib.estimate(queue, measure="service_level", within=within, seed=1, **options)


@pytest.mark.parametrize(
    ("queue", "within"),
    [
        (Queue.at_load(0.8), 0),
        (Queue.at_load(0.8), 10),
        (Queue.at_load(0.8, servers=12), 0.2),
        (Queue.at_load(0.9, servers=3, capacity=6), 0.5),
        (Queue.at_load(1.2, servers=3, patience=Exponential(2)), 0.5),
    ],
)
def test_an_error_of_one_point_is_ruled_out(queue, within):
    found = service_level(queue, within, abs_precision=0.005, level=0.999)
    assert qlib.exact(queue).service_level(within) in found
    assert found.converged and found.half_width <= 0.005


@pytest.mark.parametrize(
    ("queue", "within"),
    [(Queue.at_load(0.5), 40), (Queue.at_load(2, capacity=25), 0)],
    ids=["nearly all", "nearly none"],
)
def test_the_interval_holds_a_level_that_no_run_can_tell_from_0_or_1(queue, within):
    found = service_level(queue, within, abs_precision=0.3 if queue.capacity else 0.01)
    truth = qlib.exact(queue).service_level(within)
    assert found.converged and found.mean in (0, 1) and truth != found.mean and truth in found


def test_nobody_is_late_where_nobody_can_wait():
    found = service_level(Queue(Deterministic(2), Deterministic(1)), 0)
    assert (found.low, found.high, found.customers) == (1, 1, 0)


@pytest.mark.parametrize("engine", ["numba", "simpy"])
@pytest.mark.parametrize("discipline", ["fifo", "sjf"])
def test_a_wait_of_just_the_time_allowed_is_in_time(engine, discipline):
    rules = Rules.of(Queue.at_load(0.5, discipline=discipline))._replace(within=2.0)
    _, tally, _ = serve_all(engine, rules, Block(np.zeros(5), np.ones(5), EMPTY, EMPTY))
    assert service_level_ratio(tally) == (3, 5)
