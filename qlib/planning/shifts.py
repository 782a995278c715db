"""The cheapest shifts that cover a roster, by integer programming."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, milp

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.errors import QlibError

_ROUNDING = 1e-9


class Shift(NamedTuple):
    """A shift on which `people` work for `length`. `start` counts from the first period's."""

    start: float
    length: float
    people: int


class Cover(NamedTuple):
    """The `shifts` in order of start, and what they give in each period.

    `scheduled` counts the people on a shift, and `servers` those left after shrinkage, rounded
    down. `paid_time` is the length of everyone's shifts together.
    """

    shifts: tuple[Shift, ...]
    scheduled: tuple[int, ...]
    servers: tuple[int, ...]
    paid_time: float


def cheapest_shifts(
    need: Sequence[int],
    period: float,
    lengths: Sequence[float],
    shrinkage: float = 0.0,
    *,
    wrap: bool = False,
) -> Cover:
    """Return the shifts with the least paid time that give each period the servers it needs.

    Of equally cheap plans it takes those with the fewest people, and of these the one with the
    fewest on the first shift, then on the second, and so on. So every machine gives the same.

    Parameters
    ----------
    need : array_like
        The servers needed in each period.
    period : float
        The length of a period. A shift may start with any period.
    lengths : array_like
        The lengths that a shift may have, each a whole number of periods.
    shrinkage : float
        The share of paid time lost to breaks, training and absence.
    wrap : bool
        Whether a shift may run past the last period into the first, as where work never stops.

    Returns
    -------
    Cover
        The `shifts`, the people `scheduled` and the `servers` in each period, and `paid_time`.

    Examples
    --------
    >>> cover = cheapest_shifts([1, 3, 3, 1], period=2, lengths=[8, 4])
    >>> cover.shifts
    (Shift(start=0.0, length=8.0, people=1), Shift(start=2.0, length=4.0, people=2))
    >>> cover.servers, cover.paid_time
    ((1, 3, 3, 1), 16.0)
    """
    periods, period = checks.numbers("need", need).size, checks.positive("period", period)
    needed = np.array([checks.whole(f"need[{k}]", n, least=0) for k, n in enumerate(need)])
    if checks.non_negative("shrinkage", shrinkage) >= 1:
        raise checks.refuse("shrinkage", "below 1 (0.3 for 30%), or nobody would serve", shrinkage)
    spans = {_span(length, period, periods) for length in checks.numbers("lengths", lengths)}
    options = [
        (first, span)
        for first in range(periods)
        for span in sorted(spans)
        if first + span <= periods or (wrap and span < periods)
    ]
    firsts, costs = np.array(options).T
    covers = (np.arange(periods)[:, None] - firsts) % periods < costs
    people = _solve(covers, np.ceil(needed / (1 - shrinkage) - _ROUNDING), costs)
    scheduled = covers @ people
    servers = np.floor((scheduled + _ROUNDING) * (1 - shrinkage)).astype(int)
    shifts = [
        Shift(first * period, span * period, count)
        for (first, span), count in zip(options, people.tolist(), strict=True)
        if count
    ]
    paid_time = float(costs @ people * period)
    return Cover(tuple(shifts), tuple(scheduled.tolist()), tuple(servers.tolist()), paid_time)


def _span(length: float, period: float, periods: int) -> int:
    """Return a shift's length in periods, or raise QlibError unless it is whole and fits."""
    span = checks.positive("each of the shifts' lengths", length) / period
    if span > periods + _ROUNDING:
        raise QlibError(
            f"a shift of length {length:g} is longer than the day, which has {periods} periods of "
            f"{period:g}; give lengths of at most {periods * period:g}"
        )
    if not math.isclose(span, round(span), rel_tol=_ROUNDING):
        raise QlibError(
            f"a shift of length {length:g} is not a whole number of periods of {period:g}; "
            f"make it {math.ceil(span) * period:g}, or use a period that divides it"
        )
    return round(span)


def _solve(covers: np.ndarray, wanted: Floats, costs: np.ndarray) -> np.ndarray:
    """Return the people on each shift, minimising the cost, then their number, then each shift's.

    Each minimum becomes a constraint on the next (lexicographic optimisation).
    """
    constraints = [LinearConstraint(covers.astype(float), lb=wanted)]
    people = np.ones(costs.size, dtype=int)
    for objective in (costs, np.ones(costs.size), *np.eye(costs.size)):
        if objective @ people:  # nothing is below 0
            found = milp(
                objective, integrality=1, constraints=constraints, options={"mip_rel_gap": 0}
            )
            if not found.success:
                raise QlibError(f"no shifts were found ({found.message}); try a longer period")
            people = np.rint(found.x).astype(int)
        constraints.append(LinearConstraint(objective, ub=objective @ people))
    return people
