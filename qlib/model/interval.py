"""Confidence intervals: `Interval`, and the `Estimate` that `estimate` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from qlib.model import checks
from qlib.model.measures import ClassRows, class_table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Interval:
    """A mean and its confidence interval. `x in interval` tests whether it contains x.

    Parameters
    ----------
    mean : float
        The estimate.
    low, high : float
        The ends of the interval.
    level : float
        The share of such intervals that hold the true value, such as 0.95.

    Examples
    --------
    >>> import qlib
    >>> found = qlib.Interval(9.0, 8.7, 9.3, level=0.95)
    >>> f"{found:.1f}", 9.2 in found
    ('9.0 ± 0.3', True)
    """

    mean: float
    low: float
    high: float
    level: float

    @property
    def half_width(self) -> float:
        """The distance from the mean to the farther end."""
        return max(self.high - self.mean, self.mean - self.low)

    def __contains__(self, value: float) -> bool:
        return bool(self.low <= value <= self.high)

    def __format__(self, spec: str) -> str:
        """Return text such as "9.02 ± 0.31" for a format such as ".2f"."""
        return f"{self.mean:{spec}} ± {self.half_width:{spec}}" if spec else repr(self)

    def to_frame(self) -> pd.DataFrame:
        """Return the fields as a table of one row.

        Examples
        --------
        >>> import qlib
        >>> qlib.Interval(9.0, 8.7, 9.3, level=0.95).to_frame()
           mean  low  high  level
        0   9.0  8.7   9.3   0.95
        """
        import pandas as pd

        return pd.DataFrame([{k: v for k, v in vars(self).items() if not k.startswith("_")}])

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(float_format="{:.5g}".format, border=0, index=False)


@dataclass(frozen=True)
class Estimate(Interval):
    """A long-run measure found by simulation, as `estimate` returns it.

    Parameters
    ----------
    mean, low, high, level : float
        As for `Interval`.
    measure : str
        What was estimated, such as "mean_wait".
    customers, warmup, batches : int
        The customers simulated, those discarded as warm-up, and the number of batch means.
    converged : bool
        Whether the precision asked for was reached.

    Examples
    --------
    >>> import qlib
    >>> found = qlib.estimate(qlib.Queue.at_load(0.5), seed=1)
    >>> found.measure, round(found.mean), found.converged
    ('mean_wait', 1, True)
    """

    measure: str
    customers: int
    warmup: int
    batches: int
    converged: bool
    _interval_at: Callable[[float], Interval] = field(repr=False, compare=False)
    _by_class: ClassRows | None = field(default=None, repr=False, compare=False, kw_only=True)

    @property
    def by_class(self) -> pd.DataFrame:
        """The `mean`, `low` and `high` of each class, from the same simulation.

        Examples
        --------
        >>> import qlib
        >>> kinds = qlib.Classes({"a": (0.5, qlib.Exponential(1)), "b": (0.5, qlib.Exponential(3))})
        >>> found = qlib.estimate(qlib.Queue.at_load(0.5, kinds, discipline="ps"), seed=1)
        >>> found.by_class["mean"].round().to_dict()
        {'a': 1.0, 'b': 3.0}
        """
        return class_table(self._by_class)

    def at_level(self, level: float) -> Interval:
        """Return the interval that the same simulation gives at another confidence level.

        Parameters
        ----------
        level : float
            Such as 0.999.

        Examples
        --------
        >>> import qlib
        >>> found = qlib.estimate(qlib.Queue.at_load(0.5), seed=1)
        >>> found.at_level(0.999).half_width > found.half_width
        True
        """
        return self._interval_at(checks.fraction("level", level))
