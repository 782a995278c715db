"""A roster meets the target in every period, and no period could lose a server."""

from dataclasses import replace

import numpy as np
import pytest

import qlib
from qlib import Day, Exponential, LogNormal
from qlib.planning import rosters
from qlib.planning.roster_search import fewest_by_period
from qlib.planning.steady import erlang_c_roster
from qlib.planning.targets import Target

DAY = Day(60, [4, 12, 6], Exponential(30))
CALLS = {"service_level": 0.8, "within": 20}


def meets(day, servers, targets):
    if min(servers) < 0 or not (servers[-1] or day.patience):
        return False
    found = qlib.exact(replace(day, servers=servers))
    table = found.periods[found.periods["arrivals"] > 0]
    ceilings = {"target_wait": "mean_wait", "max_block": "prob_block"}
    ceilings["max_abandon"] = "prob_abandon"
    if any(table[ceilings[name]].max() > targets[name] for name in ceilings.keys() & targets):
        return False
    return "within" not in targets or (
        found.service_level_by_period(targets["within"]).min() >= targets["service_level"]
    )


def one_fewer(servers):
    return (np.array(servers) - np.eye(len(servers), dtype=int)).tolist()


@pytest.mark.parametrize(
    ("day", "targets"),
    [
        (DAY, CALLS),
        (DAY, {"target_wait": 2}),
        (DAY, {"service_level": 0.9, "within": 150}),
        (DAY, {"service_level": 0.5, "within": 0}),
        (Day(30, [2, 15, 0, 0, 6, 0], Exponential(60)), {"target_wait": 15, **CALLS}),
        (Day(10, [20, 0, 0], Exponential(30)), {"target_wait": 15}),
        (replace(DAY, patience=Exponential(20)), {"max_abandon": 0.05}),
        (replace(DAY, capacity=12), {"max_block": 0.02}),
        (replace(DAY, capacity=12, patience=Exponential(10)), {"max_block": 0.004, **CALLS}),
    ],
)
def test_every_period_is_met_and_none_could_lose_a_server(day, targets):
    plan = qlib.staff(day, **targets)
    assert (plan.method, plan.certain) == ("forward equations", True)
    assert meets(day, plan.servers, targets)
    assert not any(meets(day, fewer, targets) for fewer in one_fewer(plan.servers))


def test_losses_are_shown():
    plan = qlib.staff(replace(DAY, patience=Exponential(5), capacity=9), target_wait=4)
    found = qlib.exact(plan.day).periods
    for name in "mean_wait", "prob_abandon", "prob_block":
        assert plan.periods[name].tolist() == pytest.approx(found[name].tolist())
    assert f"prob_abandon up to {found['prob_abandon'].max():.3g}" in repr(plan)


@pytest.fixture
def no_theory(monkeypatch):
    monkeypatch.setattr(rosters, "_WORK_PER_CUSTOMER", 0)


@pytest.mark.parametrize("targets", [CALLS, {"target_wait": 3}, {"max_abandon": 0.05}])
@pytest.mark.filterwarnings("ignore::qlib.PrecisionWarning")
def test_theory_confirms_what_a_simulation_decides(no_theory, targets):
    day = replace(DAY, patience=Exponential(90))
    plan = qlib.staff(day, **targets, max_customers=200_000)
    assert plan.method == "simulation" and meets(day, plan.servers, targets)
    decided = [fewer for k, fewer in enumerate(one_fewer(plan.servers)) if k not in plan.undecided]
    assert decided and not any(meets(day, fewer, targets) for fewer in decided)


def test_a_target_on_the_very_edge_is_undecided(no_theory):
    day = Day(60, [12], Exponential(30))
    edge = qlib.exact(replace(day, servers=6)).service_level(20)
    with pytest.warns(qlib.PrecisionWarning, match=r"too close to call in periods \[0\]"):
        plan = qlib.staff(day, service_level=edge, within=20, max_customers=50_000)
    assert (plan.servers, plan.certain, plan.undecided) == ((7,), False, (0,))
    assert "undecided" in repr(plan)


def test_a_period_that_the_simulation_hardly_sees_is_not_left_empty():
    day = Day(60, [1e-9, 0, 6], LogNormal(5, 1))
    with pytest.warns(qlib.PrecisionWarning, match=r"too little was seen.*\[0\]"):
        plan = qlib.staff(day, **CALLS, max_customers=50_000)
    assert plan.servers[:2] == (1, 0) and 0 in plan.undecided


@pytest.mark.filterwarnings("ignore::qlib.PrecisionWarning")
def test_a_seed_fixes_the_simulation():
    day = replace(DAY, service=LogNormal(30, 2), discipline="sjf")
    one, two, other = (
        qlib.staff(day, **CALLS, seed=seed, max_customers=20_000).periods for seed in (1, 1, 2)
    )
    assert one.equals(two) and not one.equals(other)
    assert (one["service_level_low"] >= 0.8).all()


@pytest.mark.parametrize(
    ("day", "options", "message"),
    [
        (DAY, {}, "needs a target"),
        (DAY, {"service_level": 80, "within": 20}, "service_level"),
        (DAY, {"max_abandon": 0.1}, "patience"),
        (DAY, {"target_wait": 1, "waiting_room": 2}, "leave out waiting_room"),
        (replace(DAY, capacity=3), {"max_block": 0.01}, "raise the capacity"),
    ],
)
def test_bad_requests(day, options, message):
    with pytest.raises(qlib.QlibError, match=message):
        qlib.staff(day, **options)


@pytest.mark.parametrize("seed", range(20))
def test_the_search_allows_for_spill_over_of_any_reach_in_both_directions(seed):
    rng = np.random.default_rng(seed)
    helps = np.eye(9) + rng.random((9, 9)) * (rng.random((9, 9)) < 0.3)
    need = rng.integers(0, 60, 9)

    def enough(servers, k):
        return bool(helps[k] @ servers >= need[k])

    servers = fewest_by_period(enough, rng.integers(0, 200, 9), [0] * 9).servers
    assert (helps @ servers >= need).all()
    assert all(min(fewer) < 0 or (helps @ fewer < need).any() for fewer in one_fewer(servers))


def test_erlang_c_takes_each_period_alone():
    day = Day(1800, [100, 0, 900], LogNormal(180, 2), patience=Exponential(60))
    alone = [qlib.Queue(Exponential(1800 / count), Exponential(180)) for count in (100, 900)]
    first, last = (qlib.staff(queue, **CALLS).servers for queue in alone)
    assert erlang_c_roster(day, Target(**CALLS)) == (first, 0, last)
