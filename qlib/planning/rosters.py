"""The fewest servers in each period of a `Day`, by the forward equations or else by simulation."""

import math
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from qlib.estimation.confidence import SampleMean
from qlib.estimation.day_estimates import day_cost, ratio_mean, ratio_sums
from qlib.estimation.heavy_tails import tail_caveats
from qlib.model.checks import Floats
from qlib.model.day import Day
from qlib.model.errors import NoExactSolution, QlibError
from qlib.model.periods import Totals, period_table, quotient
from qlib.planning.roster_search import Found, Servers, fewest_by_period
from qlib.planning.search import UNLIMITED
from qlib.planning.steady import steady_servers
from qlib.planning.targets import Target, all_met, loss_measures, servers_add_to_blocking
from qlib.simulation.customers import Seed, as_seed, child_seed
from qlib.simulation.day_runs import DaySample
from qlib.simulation.run_control import require_memory
from qlib.theory.forward_equations import METHOD, Forward

_CUSTOMERS = 2_000_000  # simulated for each roster, unless the caller says otherwise
_WORK_PER_CUSTOMER = 400  # if theory needs more for one roster, simulation is quicker
_LEVEL = 0.99
_FEWEST_DAYS = 20
_SAMPLE = 100_000  # customers and periods that are served in one go
_BYTES_PER_CUSTOMER = 64


@dataclass(frozen=True, eq=False)
class Roster:
    """The servers that each period needs, and its measures, as `staff` returns them for a `Day`.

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
        The periods, counted from 0, in which one server fewer was too close to call, or in which
        the simulation saw too little to prove that the targets are met.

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
        """Return the number of servers in each period."""
        return tuple(self.day.schedule.servers)

    @property
    def server_time(self) -> float:
        """Return the sum of the servers times the period. Overtime is not counted."""
        return sum(self.servers) * self.day.period

    @property
    def certain(self) -> bool:
        """Return whether no period is `undecided`."""
        return not self.undecided

    def __repr__(self) -> str:
        parts = [f"servers={self.servers}", f"by {self.method}"]
        parts += [
            f"{name} up to {self.periods[name].max():.3g}" for name in loss_measures(self.day)
        ]
        doubt = f"; periods {list(self.undecided)} undecided" if self.undecided else ""
        return f"Roster({', '.join(parts)}{doubt})"


class _ExactDay:
    """Tests rosters by the forward equations. It raises `NoExactSolution` where they fail."""

    def __init__(self, day: Day, within: float, budget: float) -> None:
        self.day, self.forward = day, Forward(day, within, budget)
        self.value = cache(self._value)

    def _value(self, measure: str, servers: Servers, k: int) -> float:
        """Return one measure of period `k` under a roster."""
        if measure == "service_level":
            return float(quotient(self.forward.served_within(servers, k), self.day.arrivals[k]))
        totals = Totals(*np.array(self.forward.totals(servers, k))[:, None])
        return quotient(*totals.ratios(replace(self.day, servers=servers))[measure]).item()

    def meets(self, target: Target, servers: Servers, k: int) -> bool:
        """Return whether period `k` meets the target under a roster."""
        return not self.day.arrivals[k] or all(
            target.allows(measure, self.value(measure, servers, k)) for measure in target.bounds
        )

    def row(self, measures: tuple[str, ...], servers: Servers, k: int) -> dict[str, float]:
        """Return these measures of period `k` under a roster."""
        return {measure: self.value(measure, servers, k) for measure in measures}


class _SimulatedDay:
    """Tests every roster on the same simulated days (common random numbers)."""

    def __init__(self, day: Day, within: float, customers: int, seed: Seed) -> None:
        self.day, self.within, cost = day, within, day_cost(day)
        self.days = max(_FEWEST_DAYS, int(customers / cost))
        what = f"{self.days:,} days of {sum(day.arrivals):,.0f} customers"
        remedy = "lower max_customers, or staff the day in parts"
        require_memory(self.days * cost * _BYTES_PER_CUSTOMER, what, remedy)
        root, step = as_seed(seed), math.ceil(_SAMPLE / cost)
        self.samples = [
            DaySample(day, child_seed(root, first), min(step, self.days - first))
            for first in range(0, self.days, step)
        ]
        self._known: dict[tuple[str, Servers], Floats] = {}  # the `ratio_sums` of every period

    def _means(self, measures: tuple[str, ...], servers: Servers, k: int) -> dict[str, SampleMean]:
        """Return the estimates for period `k`. One pass over the days gives all that are new."""
        if unknown := [measure for measure in measures if (measure, servers) not in self._known]:
            for sample in self.samples:
                served = sample.serve(servers)
                for measure in unknown:
                    sums = ratio_sums(*served.ratio(measure, self.within))
                    self._known[measure, servers] = self._known.get((measure, servers), 0) + sums
        return {
            measure: ratio_mean(self._known[measure, servers][k], measure, self.day.service.mean)
            for measure in measures
        }

    def meets(self, target: Target, servers: Servers, k: int) -> bool | None:
        """Return whether period `k` meets the target under a roster; None if too close to call.

        Where misses are too rare for a narrow interval, half of what the target allows passes.
        """
        verdicts = []
        for measure, found in self._means(tuple(target.bounds), servers, k).items():
            interval = found.interval(_LEVEL)
            # A mean over nobody misses no target.
            met = math.isnan(found.mean) or target.clears(measure, interval.low, interval.high)
            if met is None and found.rare_events is not None:
                doubled = 2 * found.value - (measure == "service_level")
                met = target.allows(measure, doubled) or None
            verdicts.append(met)
        return all_met(verdicts)

    def row(self, measures: tuple[str, ...], servers: Servers, k: int) -> dict[str, float]:
        """Return these measures of period `k` under a roster, and the ends of their intervals."""
        row: dict[str, float] = {}
        for name, found in self._means(measures, servers, k).items():
            interval = found.interval(_LEVEL)
            row |= {name: interval.mean, f"{name}_low": interval.low, f"{name}_high": interval.high}
        return row


def staff_day(
    day: Day, target: Target, max_customers: int | None, seed: Seed
) -> tuple[Roster, list[str]]:
    """Return the roster for a day, and the warnings to give about it.

    Theory is used if it is about as quick as simulation, so a larger `max_customers` gives it
    longer. A period with arrivals on fewer than 20 simulated days keeps at least its first guess.
    """
    customers, within = max_customers or _CUSTOMERS, target.within or 0.0
    guess, periods = _guess(day, target), range(len(day.arrivals))
    least = [0] * (len(guess) - 1) + [int(day.patience is None)]
    solver: _ExactDay | _SimulatedDay
    try:
        solver = _ExactDay(day, within, _WORK_PER_CUSTOMER * max(customers, _CUSTOMERS))
        for k in periods:  # raises if one roster costs more than the budget
            solver.row(tuple(target.bounds), guess, k)
        solver.forward.chain.budget = math.inf
        servers, too_close = _search(solver, target, guess, least)
    except NoExactSolution:
        solver = _SimulatedDay(day, within, customers, seed)
        days_with_arrivals = np.sum([(each.arrived > 0).sum(axis=0) for each in solver.samples], 0)
        for k in periods:
            if day.arrivals[k] and days_with_arrivals[k] < _FEWEST_DAYS:  # too few to test
                least[k] = guess[k]
        servers, too_close = _search(solver, target, guess, least)

    staffed = replace(day, servers=servers)
    measures = tuple(dict.fromkeys([*target.bounds, "mean_wait", *loss_measures(day)]))
    rows = [solver.row(measures, servers, k) for k in periods]
    table = period_table(staffed, {"arrivals": day.arrivals, **pd.DataFrame(rows)})
    if isinstance(solver, _ExactDay):
        return Roster(staffed, table, METHOD, ()), []

    unproven = [
        k
        for k, row in enumerate(rows)
        if day.arrivals[k]
        and not target.verdict(
            {name: (row[f"{name}_low"], row[f"{name}_high"]) for name in measures}
        )
    ]
    caveats = [each.message for name in target.bounds for each in tail_caveats(staffed, name)]
    for reason, undecided in (
        ("one server fewer was too close to call", list(too_close)),
        ("too little was seen to prove that the targets are met", unproven),
    ):
        if undecided:
            caveats.append(
                f"after {solver.days:,} simulated days, {reason} in periods {undecided}; raise "
                f"max_customers from {customers:,} to settle more of them"
            )
    return Roster(staffed, table, "simulation", tuple(sorted({*too_close, *unproven}))), caveats


def _search(
    solver: _ExactDay | _SimulatedDay, target: Target, guess: Servers, least: list[int]
) -> Found:
    """Return the roster that the search finds, or raise QlibError if the capacity allows none."""
    day, most = solver.day, solver.day.capacity or UNLIMITED
    if target.max_block and servers_add_to_blocking(day):
        # Start from the fewest servers that the other targets need.
        others = partial(solver.meets, replace(target, max_block=None))
        if found := fewest_by_period(others, guess, least, most):
            guess = found.servers
    if found := fewest_by_period(partial(solver.meets, target), guess, least, most):
        return found
    raise QlibError(
        f"no roster is shown to meet the targets within capacity={day.capacity}; raise the "
        "capacity, or ease the targets"
    )


def _guess(day: Day, target: Target) -> Servers:
    """Return a first roster: steady-state staffing for each period's modified offered load.

    That is the load that unlimited servers would carry, which lags behind the arrivals.
    """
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
