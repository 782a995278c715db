"""The measures of a `Day`, period by period, from sums that theory or simulation supplies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.day import Day
from qlib.model.measures import CORE_MEASURES, MEASURES, Measures

if TYPE_CHECKING:
    import pandas as pd

_NOT_COMPUTED = np.array(np.nan)


class Totals(NamedTuple):
    """Sums for each period, expected or observed. The periods lie along the last axis."""

    # Over those who arrive in the period, however late they leave:
    arrived: Floats
    blocked: Floats
    abandoned: Floats
    waited: Floats  # how many waited at all
    wait: Floats  # until service or abandonment
    work: Floats  # the service times of those who are served
    # Integrals over the period's own time, whenever the customers arrived:
    line_time: Floats = _NOT_COMPUTED  # the number in line
    busy_time: Floats = _NOT_COMPUTED  # the number in service
    overtime: Floats = _NOT_COMPUTED  # the number in service beyond the period's servers

    def ratios(self, day: Day) -> dict[str, tuple[Floats, Floats]]:
        """Return each measure's numerator and denominator. Both add up over periods and days."""
        admitted = self.arrived - self.blocked
        length = np.full(self.arrived.shape, day.period)
        return {
            "mean_wait": (self.wait, admitted),
            "mean_sojourn": (self.wait + self.work, admitted),
            "mean_queue_length": (self.line_time, length),
            "mean_in_system": (self.line_time + self.busy_time, length),
            "prob_wait": (self.waited, admitted),
            "utilization": (self.busy_time - self.overtime, length * day.schedule.servers),
            "prob_block": (self.blocked, self.arrived),
            "prob_abandon": (self.abandoned, self.arrived),
        }


def quotient(numerator: Any, denominator: Any) -> Floats:
    """Return numerator / denominator, with NaN where the denominator is 0."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def measures_of(day: Day) -> tuple[str, ...]:
    """Return the measures that a day's tables show: the losses only if they are possible."""
    return CORE_MEASURES if day.capacity is None and day.patience is None else MEASURES


def period_table(day: Day, columns: dict[str, Any]) -> pd.DataFrame:
    """Return a table with a row for each period: `start`, `servers`, then the given columns."""
    import pandas as pd

    table = pd.DataFrame({"start": day.starts, "servers": day.servers, **columns})
    return table.rename_axis("period")


@dataclass(frozen=True, kw_only=True, eq=False)
class DayMeasures(Measures):
    """The performance measures of a `Day`: for the whole day, and for each of its `periods`.

    A customer counts in the period of arrival. Averages over time end with the last period.

    Examples
    --------
    >>> import qlib
    >>> day = qlib.Day(60, [4, 12, 6], qlib.Exponential(30), servers=[3, 5, 2])
    >>> run = qlib.simulate(day, seed=1)
    >>> run.prob_wait, run.periods["prob_wait"].round(2).tolist()
    (0.5, [0.0, 0.56, 1.0])
    """

    day: Day = field(repr=False)
    _totals: Totals = field(repr=False)
    # How many of each period's arrivals are served after waiting at most the given time.
    _served_within: Callable[[float], Floats] = field(repr=False)

    @classmethod
    def _from_totals(cls, day: Day, totals: Totals, **rest: Any) -> Self:
        """Return the result that these totals give. `rest` holds the fields of a subclass."""
        whole_day: dict[str, Any] = {
            name: float(quotient(numerator.sum(), denominator.sum()))
            for name, (numerator, denominator) in totals.ratios(day).items()
        }
        return cls(day=day, _totals=totals, **whole_day, **rest)

    @property
    def periods(self) -> pd.DataFrame:
        """A row for each period: its `start`, `servers` and `arrivals`, then its measures.

        Examples
        --------
        >>> import qlib
        >>> day = qlib.Day(60, [4, 12, 6], qlib.Exponential(30), servers=[3, 5, 2])
        >>> qlib.simulate(day, seed=1).periods["arrivals"].tolist()
        [4.0, 9.0, 3.0]
        """
        ratios = self._totals.ratios(self.day)
        values = {name: quotient(*ratios[name]) for name in measures_of(self.day)}
        return period_table(self.day, {"arrivals": self._totals.arrived, **values})

    def service_level(self, within: float) -> float:
        """Return the share of the day's arrivals who are served after waiting at most `within`.

        Parameters
        ----------
        within : float
            The longest acceptable wait.

        Examples
        --------
        >>> import qlib
        >>> day = qlib.Day(60, [4, 12, 6], qlib.Exponential(30), servers=[3, 5, 2])
        >>> qlib.simulate(day, seed=1).service_level(0)
        0.5
        """
        served = self._served_within(checks.non_negative("within", within))
        return float(quotient(served.sum(), self._totals.arrived.sum()))

    def service_level_by_period(self, within: float) -> pd.Series:
        """Return the service level of each period's arrivals; NaN where there are none.

        Parameters
        ----------
        within : float
            The longest acceptable wait.

        Examples
        --------
        >>> import qlib
        >>> day = qlib.Day(60, [4, 12, 6], qlib.Exponential(30), servers=[3, 5, 2])
        >>> qlib.simulate(day, seed=1).service_level_by_period(0).round(2).tolist()
        [1.0, 0.44, 0.0]
        """
        served = self._served_within(checks.non_negative("within", within))
        levels = {"service_level": quotient(served.ravel(), self._totals.arrived)}
        return period_table(self.day, levels)["service_level"]

    def _repr_html_(self) -> str:
        return self.periods.to_html(float_format="{:.5g}".format, border=0)
