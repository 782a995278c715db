"""How many servers does each period of a day need?"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

from qlib.estimation.tails import day_doubts
from qlib.model.day import Day
from qlib.model.errors import NoExactSolution, PrecisionWarning, QlibError
from qlib.model.periods import period_table
from qlib.planning.day_verdicts import Simulation, Theory
from qlib.planning.roster_search import Found, Servers, fewest_by_period
from qlib.planning.search import UNLIMITED
from qlib.planning.steady import steady_servers
from qlib.planning.targets import Target
from qlib.planning.verdicts import blocking_grows, losses
from qlib.theory.forward_equations import METHOD

if TYPE_CHECKING:
    import pandas as pd

    from qlib.simulation.customers import Seed

_CUSTOMERS = 2_000_000  # simulated for each roster, unless the caller says otherwise
_WORK_PER_CUSTOMER = 400  # if theory needs more for one roster, simulation is quicker


@dataclass(frozen=True, eq=False)
class Roster:
    """The servers that each period needs, and the evidence, as `staff` returns them for a `Day`.

    Parameters
    ----------
    day : Day
        The day so staffed.
    periods : DataFrame
        A row for each period: `start`, `servers`, `arrivals`, each measure with a target, the
        mean wait and any losses. A simulation adds 99% intervals, as in `mean_wait_low`.
    method : str
        "forward equations" or "simulation".
    undecided : tuple of int
        The periods, counted from 0, about which the simulation could not decide.

    Examples
    --------
    >>> import qlib
    >>> plan = qlib.staff(qlib.Day(60, [4, 12, 6], qlib.Exponential(30)), target_wait=10)
    >>> plan.servers, plan.server_time, plan.certain
    ((2, 5, 6), 780.0, True)
    """

    day: Day
    periods: pd.DataFrame = field(repr=False)
    method: str
    undecided: tuple[int, ...]

    @property
    def servers(self) -> Servers:
        """The number for each period."""
        return tuple(self.day.schedule.servers)

    @property
    def server_time(self) -> float:
        """The servers of all periods times the period, without work past the end of a shift."""
        return sum(self.servers) * self.day.period

    @property
    def certain(self) -> bool:
        """False if any period is `undecided`."""
        return not self.undecided

    def __repr__(self) -> str:
        parts = [f"servers={self.servers}", f"by {self.method}"]
        parts += [f"{name} up to {self.periods[name].max():.3g}" for name in losses(self.day)]
        doubt = f"; periods {list(self.undecided)} undecided" if self.undecided else ""
        return f"Roster({', '.join(parts)}{doubt})"


def staff_day(day: Day, target: Target, max_customers: int | None, seed: Seed) -> Roster:
    customers, guess = max_customers or _CUSTOMERS, _guess(day, target)
    least = [0] * (len(guess) - 1) + [int(day.patience is None)]
    judge: Theory | Simulation
    try:
        judge = Theory(day, target.within, _WORK_PER_CUSTOMER * max(customers, _CUSTOMERS))
        for measure in target.bounds:  # a trial of the cost
            judge.columns(measure, guess)
        judge.forward.chain.budget = math.inf
        found = _search(judge, target, guess, least)
    except NoExactSolution:
        judge = Simulation(day, target.within, customers, seed)
        for k, arrivals in enumerate(day.arrivals):
            if arrivals and judge.is_thin(k):
                least[k] = guess[k]
        found = _search(judge, target, guess, least)

    staffed, columns = replace(day, servers=found.servers), {"arrivals": list(day.arrivals)}
    for measure in dict.fromkeys([*target.bounds, "mean_wait", *losses(day)]):
        columns |= judge.columns(measure, found.servers)
    table = period_table(staffed, columns)
    if isinstance(judge, Theory):
        return Roster(staffed, table, METHOD, ())
    unproven = [k for k in range(len(guess)) if not judge.proves(target, found.servers, k)]
    doubts = [doubt.message for name in target.bounds for doubt in day_doubts(staffed, name)]
    for message in doubts + _too_close(found, unproven, judge.days, customers):
        warnings.warn(message, PrecisionWarning, stacklevel=3)
    return Roster(staffed, table, "simulation", tuple(sorted({*found.undecided, *unproven})))


def _search(judge: Theory | Simulation, target: Target, guess: Servers, least: list[int]) -> Found:
    day, found = judge.day, None
    # Where servers add to blocking, start from the fewest that the other targets need.
    first = [replace(target, max_block=None)] if target.max_block and blocking_grows(day) else []
    for stage in *first, target:
        meets = partial(judge.meets, stage)
        found = fewest_by_period(
            meets, found.servers if found else guess, least, day.capacity or UNLIMITED
        )
    if not found:
        raise QlibError(
            f"no roster is shown to meet the targets within capacity={day.capacity}; raise the "
            "capacity, or ease the targets"
        )
    return found


def _guess(day: Day, target: Target) -> Servers:
    """Steady staffing for the load that unlimited servers would carry, which lags the arrivals."""
    service, steady = day.service.mean, replace(target, max_block=None)
    patience = day.patience.mean if day.patience and steady.bounds else 0.0
    lags = day.period / (service * min((1 + day.service.scv) / 2, 3))  # in one period
    servers, load = [], 0.0
    for arrivals in day.arrivals:
        offered = arrivals * service / day.period
        mean_load = offered + (offered - load) * math.expm1(-lags) / lags
        load = offered + (load - offered) * math.exp(-lags)
        count = steady_servers(mean_load / service, service, steady, patience) if arrivals else 0
        servers.append(min(max(count, 1), day.capacity or UNLIMITED))
    return tuple(servers)


def _too_close(found: Found, unproven: list[int], days: int, customers: int) -> list[str]:
    doubts = {
        "one server fewer was too close to call": list(found.undecided),
        "too little was seen to prove that the targets are met": unproven,
    }
    return [
        f"after {days:,} simulated days, {doubt} in periods {periods}; raise max_customers from "
        f"{customers:,} to settle more of them"
        for doubt, periods in doubts.items()
        if periods
    ]
