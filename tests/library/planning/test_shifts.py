"""Shifts cover the need at the least cost, and ties always fall the same way."""

from itertools import product

import numpy as np
import pytest

import qlib
from qlib.planning.shifts import Shift, cheapest_shifts


@pytest.mark.parametrize("seed", range(8))
def test_against_every_possible_plan(seed):
    need = np.random.default_rng(seed).integers(0, 4, 5)
    options = [(start, length) for start in range(5) for length in (2, 3) if start + length <= 5]
    duty = np.array([[start <= k < start + length for k in range(5)] for start, length in options])
    plans = np.array(list(product(range(4), repeat=len(options))))
    plans = plans[(plans @ duty >= need).all(axis=1)]
    cost, _, best = min((duty.sum(axis=1) @ plan, plan.sum(), plan.tolist()) for plan in plans)
    cover = cheapest_shifts(need, 1, [3, 2])
    assert cover.shifts == tuple(Shift(*one, n) for one, n in zip(options, best, strict=True) if n)
    assert (cover.paid_time, cover.servers) == (cost, tuple(best @ duty))


def test_shrinkage_is_not_rounded_up_twice():
    cover = cheapest_shifts([7, 21, 8, 0], 0.1, [0.1], shrinkage=0.3)
    assert (cover.scheduled, cover.servers) == ((10, 30, 12, 0), (7, 21, 8, 0))


def test_a_shift_may_cross_midnight_only_if_asked():
    assert cheapest_shifts([1, 0, 0, 1], 6, [12]).paid_time == 24
    assert cheapest_shifts([1, 0, 0, 1], 6, [12], wrap=True).shifts == (Shift(18, 12, 1),)


def test_no_need_takes_no_shifts():
    assert cheapest_shifts([0, 0, 0], 0.1, [0.3]).shifts == ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], 1, [1.5]), "not a whole number of periods"),
        (([1, 2], 1, [3]), "longer than the day"),
        (([1, 2], 1, [0]), "lengths"),
        (([1, 2], 1, []), "lengths"),
        (([1, 2], 1, [1], 1), "shrinkage must be below 1"),
        (([1, 2], 1, [1], -0.1), "shrinkage"),
        (([1, 2.5], 1, [1]), r"need\[1\]"),
        (([1, 2], 0, [1]), "period"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(qlib.QlibError, match=message):
        cheapest_shifts(*arguments)
