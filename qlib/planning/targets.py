"""Staffing targets, and the tests of values and intervals against them.

A verdict on an interval is True (met), False (missed) or None (undecided).
"""

from collections.abc import Mapping
from dataclasses import dataclass

from qlib.model.day import Day
from qlib.model.queue import Queue

_ROUNDING = 1e-12  # a target that is met exactly on paper is met


@dataclass(frozen=True)
class Target:
    """Bounds on the measures, all of which must hold. None sets no bound.

    `wait`, `max_block` and `max_abandon` are ceilings on `mean_wait`, `prob_block` and
    `prob_abandon`. `service_level` is a floor on the share of arrivals served after waiting at
    most `within`. Whoever reads these from a user checks them: a log can meet a wait of 0 or a
    service level of 100%, and a random model cannot.

    >>> target = Target(wait=30, service_level=0.8, within=20)
    >>> target.met_by({"mean_wait": 25, "service_level": 0.9})
    True
    >>> print(target.verdict({"mean_wait": (24, 31), "service_level": (0.85, 0.95)}))
    None
    """

    wait: float | None = None
    service_level: float | None = None
    within: float | None = None
    max_block: float | None = None
    max_abandon: float | None = None

    @property
    def bounds(self) -> dict[str, float]:
        """Return each bound that is set, under the name of its measure."""
        bounds = {
            "mean_wait": self.wait,
            "service_level": self.service_level,
            "prob_block": self.max_block,
            "prob_abandon": self.max_abandon,
        }
        return {measure: bound for measure, bound in bounds.items() if bound is not None}

    def allows(self, measure: str, value: float) -> bool:
        """Return whether a value of one measure meets its bound."""
        if measure == "service_level":
            return value >= self.bounds[measure] * (1 - _ROUNDING)
        return value <= self.bounds[measure] * (1 + _ROUNDING)

    def met_by(self, values: Mapping[str, float]) -> bool:
        """Return whether every bound holds. `values` may hold other measures too."""
        return all(self.allows(measure, values[measure]) for measure in self.bounds)

    def clears(self, measure: str, low: float, high: float) -> bool | None:
        """Return whether an interval for one measure meets its bound; None if it contains it."""
        at_low, at_high = self.allows(measure, low), self.allows(measure, high)
        return at_low if at_low == at_high else None

    def verdict(self, intervals: Mapping[str, tuple[float, float]]) -> bool | None:
        """Return True if every interval meets its bound, False if one misses it, or else None."""
        return all_met([self.clears(measure, *intervals[measure]) for measure in self.bounds])


def all_met(verdicts: list[bool | None]) -> bool | None:
    """Return False if any verdict is False, or else None if any is undecided, or else True."""
    return False if False in verdicts else None if None in verdicts else True


def loss_measures(model: Queue | Day) -> list[str]:
    """Return the measures of the ways in which the model can lose customers.

    A short wait can come of losing customers, so these are always shown beside it.
    """
    causes = {"prob_block": model.capacity, "prob_abandon": model.patience}
    return [measure for measure, cause in causes.items() if cause]


def servers_add_to_blocking(model: Queue | Day) -> bool:
    """Return whether more servers block more customers, if the capacity is fixed.

    They do if giving up frees a place sooner than being served does.
    """
    return model.patience is not None and model.patience.mean < model.service.mean
