"""Does a roster meet a target in one period of a day? Two judges answer: theory and simulation."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from qlib.estimation.day_estimates import Moments
from qlib.model.checks import Floats
from qlib.model.day import Day
from qlib.model.periods import Totals, quotient
from qlib.planning.roster_search import Servers
from qlib.planning.targets import Target
from qlib.simulation.customers import as_seed, child_seed
from qlib.simulation.day_runs import DaySample
from qlib.simulation.run_control import require_memory
from qlib.theory.forward_equations import Forward

if TYPE_CHECKING:
    from qlib.estimation.evidence import Evidence
    from qlib.simulation.customers import Seed

_LEVEL = 0.99
_FEWEST_DAYS = 20
_SAMPLE = 100_000  # customers and periods that are served in one go
_BYTES_PER_CUSTOMER = 64


class Theory:
    """Judge by the forward equations. It raises `NoExactSolution` where they do not apply."""

    def __init__(self, day: Day, within: float | None, budget: float) -> None:
        self.day, self.forward = day, Forward(day, within or 0.0, budget)
        self.value = cache(self._value)

    def meets(self, target: Target, servers: Servers, k: int) -> bool:
        return not self.day.arrivals[k] or all(
            target.allows(measure, self.value(measure, servers, k)) for measure in target.bounds
        )

    def columns(self, measure: str, servers: Servers) -> dict[str, list[float]]:
        return {measure: [self.value(measure, servers, k) for k in range(len(servers))]}

    def _value(self, measure: str, servers: Servers, k: int) -> float:
        if measure == "service_level":
            return float(quotient(self.forward.served_within(servers, k), self.day.arrivals[k]))
        totals = Totals(*np.array(self.forward.totals(servers, k))[:, None])
        return quotient(*totals.ratios(replace(self.day, servers=servers))[measure]).item()


class Simulation:
    """Judge every roster on the same simulated days, so that only the rosters differ."""

    def __init__(self, day: Day, within: float | None, customers: int, seed: Seed) -> None:
        self.day, self.within = day, within or 0.0
        size = sum(day.arrivals) + len(day.arrivals)
        self.days = max(_FEWEST_DAYS, int(customers / size))
        what = f"{self.days:,} days of {sum(day.arrivals):,.0f} customers"
        remedy = "lower max_customers, or staff the day in parts"
        require_memory(self.days * size * _BYTES_PER_CUSTOMER, what, remedy)
        root, step = as_seed(seed), math.ceil(_SAMPLE / size)
        self._samples = [
            DaySample(day, child_seed(root, first), min(step, self.days - first))
            for first in range(0, self.days, step)
        ]
        self._known: dict[tuple[str, Servers], Floats] = {}

    def meets(self, target: Target, servers: Servers, k: int) -> bool | None:
        """Where misses are too rare to prove it, half of what the target allows will do."""
        outcomes = []
        for measure, found in self._evidence(list(target.bounds), servers, k).items():
            interval = found.interval(_LEVEL)
            met = target.clears(measure, interval.low, interval.high)
            if met is None and found.rare_events is not None:
                doubled = 2 * found.value - (measure == "service_level")
                met = target.allows(measure, doubled) or None
            outcomes.append(met)
        return False if False in outcomes else None if None in outcomes else True

    def proves(self, target: Target, servers: Servers, k: int) -> bool:
        """Whether the intervals themselves clear the target."""
        evidence = self._evidence(list(target.bounds), servers, k)
        if len(evidence) < len(target.bounds):
            return not self.day.arrivals[k]
        found = {measure: each.interval(_LEVEL) for measure, each in evidence.items()}
        return bool(target.verdict({name: (each.low, each.high) for name, each in found.items()}))

    def is_thin(self, k: int) -> bool:
        """Whether too few days have anyone in period `k` for the simulation to speak of it."""
        days = sum(np.count_nonzero(sample.arrived[:, k]) for sample in self._samples)
        return bool(days < _FEWEST_DAYS)

    def columns(self, measure: str, servers: Servers) -> dict[str, list[float]]:
        rows = np.full((len(servers), 3), np.nan)
        for k in range(len(servers)):
            if found := self._evidence([measure], servers, k).get(measure):
                interval = found.interval(_LEVEL)
                rows[k] = interval.mean, interval.low, interval.high
        return dict(
            zip((measure, f"{measure}_low", f"{measure}_high"), rows.T.tolist(), strict=True)
        )

    def _evidence(self, measures: list[str], servers: Servers, k: int) -> dict[str, Evidence]:
        """A mean over nobody is left out."""
        if unknown := [measure for measure in measures if (measure, servers) not in self._known]:
            for sample in self._samples:
                served = sample.serve(servers)
                for measure in unknown:
                    sums = Moments.sums(*served.ratio(measure, self.within))
                    self._known[measure, servers] = self._known.get((measure, servers), 0) + sums
        moments = {measure: Moments(*self._known[measure, servers][k]) for measure in measures}
        found = {name: each.evidence(name, self.day.service.mean) for name, each in moments.items()}
        return {measure: evidence for measure, evidence in found.items() if evidence}
