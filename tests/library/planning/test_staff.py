"""`staff` against trying every number of servers in turn."""

import itertools
from dataclasses import replace

import pytest
from scipy import stats

import qlib
from qlib import (
    Deterministic,
    Erlang,
    Exponential,
    LogNormal,
    PrecisionWarning,
    QlibError,
    Queue,
)
from qlib.planning.search import fewest_servers
from qlib.planning.simulated import rough_share, sequential_test
from qlib.planning.targets import Target

CALLS = Queue(Exponential(18), Exponential(180))
IMPATIENT = replace(CALLS, patience=Exponential(100))


def by_trial(queue, good, start=1):
    for servers in itertools.count(start):
        staffed = replace(queue, servers=servers)
        if (staffed.load < 1 or queue.capacity or queue.patience) and good(qlib.exact(staffed)):
            return servers


@pytest.mark.parametrize("wait", [0.01, 5, 1e6])
@pytest.mark.parametrize(
    "queue",
    [
        CALLS,
        IMPATIENT,
        replace(CALLS, servers=40, discipline="lifo"),
        replace(CALLS, capacity=30),
        replace(CALLS, service=Deterministic(180)),
        replace(CALLS, arrivals=Erlang(3, 60), service=Erlang(2, 180)),
    ],
)
def test_mean_wait(queue, wait):
    plan = qlib.staff(queue, target_wait=wait)
    assert plan.servers == by_trial(queue, lambda found: found.mean_wait <= wait)
    assert plan.queue == plan.solution.queue == replace(queue, servers=plan.servers)
    assert plan.certain and plan.method == plan.solution.method and not plan.estimates


def test_the_strictest_target_decides():
    queue = replace(CALLS, capacity=18, patience=Exponential(400))
    targets = {
        "prob_block": {"max_block": 0.01},
        "prob_abandon": {"max_abandon": 0.05},
        "mean_wait": {"target_wait": 1},
    }
    alone = []
    for name, target in targets.items():
        (bound,) = target.values()
        alone.append(by_trial(queue, lambda s, n=name, b=bound: getattr(s, n) <= b))
        assert qlib.staff(queue, **target).servers == alone[-1]
    assert len(set(alone)) == 3
    assert qlib.staff(queue, max_block=0.01, max_abandon=0.05, target_wait=1).servers == max(alone)


@pytest.mark.parametrize("queue", [CALLS, IMPATIENT, replace(CALLS, arrivals=Exponential(0.02))])
@pytest.mark.parametrize("within", [0, 20])
def test_service_level(queue, within):
    start = int(0.5 * queue.load)
    expected = by_trial(queue, lambda found: found.service_level(within) >= 0.8, start)
    assert qlib.staff(queue, service_level=0.8, within=within).servers == expected


def test_a_target_met_exactly_is_met():
    assert qlib.staff(Queue.at_load(0.9), target_wait=9).servers == 1


def test_lines_with_no_waiting_room():
    plan = qlib.staff(CALLS, max_block=0.01, waiting_room=0)
    fewer = qlib.exact(replace(CALLS, servers=plan.servers - 1, capacity=plan.servers - 1))
    assert plan.solution.prob_block <= 0.01 < fewer.prob_block
    assert (plan.queue.capacity, plan.method) == (plan.servers, "Erlang B")


def test_more_servers_can_mean_more_blocking():
    queue = replace(CALLS, capacity=12, patience=Exponential(20))
    expected = by_trial(queue, lambda found: found.prob_block <= 0.02 and found.mean_wait <= 9)
    assert qlib.exact(replace(queue, servers=12)).prob_block > 0.02
    assert qlib.staff(queue, max_block=0.02, target_wait=9).servers == expected
    with pytest.raises(QlibError, match="capacity=12"):
        qlib.staff(queue, max_block=0.02, target_wait=0.1)


@pytest.mark.parametrize("target", [{"target_wait": 20}, {"service_level": 0.8, "within": 30}])
def test_simulation_finds_what_theory_does(target, monkeypatch):
    queue = replace(CALLS, arrivals=Exponential(50), service=Erlang(2, 180))
    expected = qlib.staff(queue, **target)

    def only_exponential(model):
        if not isinstance(model.service, Exponential):
            raise qlib.NoExactSolution
        return qlib.exact(model)

    monkeypatch.setattr("qlib.planning.staffing.exact", only_exponential)
    plan = qlib.staff(queue, **target)
    assert (plan.servers, plan.method, plan.solution) == (expected.servers, "simulation", None)


def test_lognormal_service_is_simulated_and_says_so():
    plan = qlib.staff(Queue(Exponential(20), LogNormal(180, 1.5)), target_wait=12)
    assert plan.certain and "simulation" in repr(plan)
    assert plan.estimates["mean_wait"].high <= 12
    assert qlib.estimate(replace(plan.queue, servers=plan.servers - 1), seed=1).low > 12


def test_too_close_to_call_is_said():
    queue = Queue(Exponential(1), LogNormal(1.2, 1), 2)
    wait = qlib.estimate(queue, 0.003, seed=1).mean
    with pytest.warns(PrecisionWarning, match="2 were too close to call"):
        plan = qlib.staff(queue, target_wait=wait, max_customers=100_000)
    assert (plan.servers, plan.certain) == (3, False)


@pytest.mark.parametrize(
    ("queue", "options", "message"),
    [
        (CALLS, {}, "needs a target"),
        (CALLS, {"target_wait": 0}, "target_wait must be"),
        (CALLS, {"service_level": 80, "within": 20}, "service_level .* got 80"),
        (CALLS, {"service_level": 0.8}, "within .* got None"),
        (CALLS, {"max_block": 0.1}, "capacity"),
        (CALLS, {"max_abandon": 0.1}, "patience"),
        (CALLS, {"max_block": 0.1, "waiting_room": -1}, "waiting_room must be"),
        (replace(CALLS, capacity=5), {"max_block": 0.01}, "capacity=5"),
        (
            replace(CALLS, service=LogNormal(180, 1)),
            {"target_wait": 1, "max_customers": 1000},
            "max_customers=1,000 is too few",
        ),
        ("M/M/1", {"target_wait": 1}, "queue must be"),
    ],
)
def test_bad_requests(queue, options, message):
    with pytest.raises(QlibError, match=message):
        qlib.staff(queue, **options)


HEAVY = Queue(Exponential(1), stats.lomax(1.9, scale=0.5))


def test_a_service_level_needs_no_finite_variance():
    plan = qlib.staff(HEAVY, service_level=0.8, within=1)
    assert (plan.servers, plan.certain) == (2, True)


def test_nor_do_losses():
    """With no line to speak of, it is Erlang B, which theory knows."""
    queue = replace(HEAVY, patience=Deterministic(1e-9))
    plan = qlib.staff(queue, max_abandon=0.05)
    lines = qlib.staff(HEAVY, max_block=0.05, waiting_room=0)
    assert (plan.servers, plan.method) == (lines.servers, "simulation")
    assert lines.solution.prob_block in plan.estimates["prob_abandon"]


def test_jobs_that_outlast_a_run_are_allowed_for():
    """A third of this load is in jobs longer than the warm-up, so plain runs lose too few."""
    queue = Queue(Exponential(1), stats.lomax(1.1, scale=0.05), 2, capacity=2)
    truth = qlib.exact(queue).prob_block
    assert rough_share(queue, "prob_block", 2**19, seed=0).high < truth
    met, found = sequential_test(queue, "prob_block", Target(max_block=0.5), 2**19, seed=0)
    assert met and truth in found


def test_a_mean_wait_is_finite_only_with_servers_to_spare():
    with pytest.warns(PrecisionWarning, match="infinite variance"):
        assert qlib.staff(HEAVY, target_wait=1e6).servers == 2
    with pytest.warns(PrecisionWarning, match="infinite variance"):
        heavier = replace(HEAVY, service=stats.lomax(1.4, scale=0.2))
        assert qlib.staff(heavier, target_wait=1e6).servers == 3


def test_a_printed_staffing_shows_the_losses():
    plan = qlib.staff(IMPATIENT, target_wait=40)
    assert f"prob_abandon={plan.solution.prob_abandon:.4g}" in repr(plan)
    assert "prob_block=0.9091" in repr(qlib.staff(CALLS, target_wait=1, waiting_room=0))
    simulated = qlib.staff(replace(IMPATIENT, service=Erlang(2, 180), capacity=20), target_wait=40)
    assert "prob_block 0" in repr(simulated) and "prob_abandon 0" in repr(simulated)


@pytest.mark.parametrize(("gap", "service", "servers"), [(1, 3, 3), (0.1, 0.3, 3), (1, 3.01, 4)])
def test_constant_times_need_no_spare_server(gap, service, servers):
    queue = Queue(Deterministic(gap), Deterministic(service))
    assert qlib.staff(queue, target_wait=0.001).servers == servers
    with pytest.raises(qlib.UnstableQueue, match=f"use {servers} or more"):
        qlib.exact(queue)
    full = replace(queue, servers=servers)
    assert qlib.exact(full).mean_wait == qlib.allen_cunneen(full).mean_wait == 0
    assert qlib.estimate(full).mean == 0
    busy = qlib.estimate(full, measure="utilization", seed=1)
    assert busy.converged and busy.mean == pytest.approx(full.load, abs=busy.half_width + 1e-9)


@pytest.mark.parametrize("guess", [1, 7, 12, 500])
def test_the_search_from_any_guess(guess):
    for answer in range(2, 41):
        asked = []
        found = fewest_servers(lambda n, a=answer, s=asked: s.append(n) or n >= a, guess, 2, 30)
        assert found == min(answer, 31) and len(asked) == len(set(asked))


def test_a_target_judges_intervals():
    target = Target(wait=10, service_level=1, within=5)
    assert target.verdict({"mean_wait": (8, 10), "service_level": (1, 1)}) is True
    assert target.verdict({"mean_wait": (8, 11), "service_level": (1, 1)}) is None
    assert target.verdict({"mean_wait": (8, 11), "service_level": (0.9, 0.99)}) is False


def test_sharing_keeps_the_wait_finite_under_infinite_variance():
    queue = qlib.Queue.at_load(0.5, stats.lomax(1.5, scale=0.5), discipline="ps")
    assert qlib.staff(queue, target_wait=1.01).servers == 1  # E[S] load / (1 - load) is 1
