"""The base class of all distributions of times, and helpers that work on any distribution."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qlib import text
from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.errors import QlibError

NumberFormat = Callable[[float], str]  # turns a parameter into text, rounded or in full


class Distribution(ABC):
    """The distribution of a non-negative time: an interarrival time, a service or a patience.

    A subclass gives `mean` and `variance`, as attributes or properties, and `sample`. That is
    enough to simulate, and for the formulas that use only moments. The numerical methods of
    `exact` also need `pdf` and one of `cdf` and `sf`; `sf` keeps the tiniest waits accurate.

    Attributes
    ----------
    mean, variance : float
        The variance may be infinite.
    support : (float, float)
        The shortest and the longest time possible: by default, 0 and infinity.

    Examples
    --------
    >>> import qlib
    >>> class TwoTasks(qlib.Distribution):
    ...     mean, variance = 1.0, 1 / 6
    ...     def sample(self, rng, size):
    ...         return rng.random(size) + rng.random(size)
    >>> round(qlib.exact(qlib.Queue.at_load(0.5, TwoTasks())).mean_wait, 4)
    0.5833
    """

    if TYPE_CHECKING:  # read-only, so that a subclass may make each a field or a property

        @property
        def mean(self) -> float: ...

        @property
        def variance(self) -> float: ...

        @property
        def support(self) -> tuple[float, float]: ...

    else:
        support = (0.0, math.inf)

    @cached_property  # unlike a property, it lets LogNormal make scv a field
    def scv(self) -> float:
        """The squared coefficient of variation, variance / mean**2: 1 for an exponential."""
        return self.variance / self.mean**2

    def with_mean(self, mean: float) -> Distribution:
        """Return a distribution of the same shape, rescaled to the given mean.

        Parameters
        ----------
        mean : float
            The mean of the result.

        Examples
        --------
        >>> import qlib
        >>> qlib.Uniform(1, 3).with_mean(4)
        Uniform(low=2.0, high=6.0)
        """
        return Scaled(self, checks.positive("mean", mean) / self.mean)

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Return an array of independent random times.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of random numbers to use, so that a seed fixes the result.
        size : int
            How many times to draw.

        Examples
        --------
        >>> import numpy as np, qlib
        >>> qlib.Uniform(1, 3).sample(np.random.default_rng(1), 3).round(2).tolist()
        [2.02, 2.9, 1.29]
        """

    def sf(self, t: ArrayLike) -> Any:
        """Return the survival function, or tail: P(time > t).

        Parameters
        ----------
        t : float or array
            One time or several.

        Examples
        --------
        >>> import qlib
        >>> qlib.Uniform(0, 4).sf([1, 3]).tolist()
        [0.75, 0.25]
        """
        if not self._overrides("cdf"):
            raise QlibError(f"{self!r} has neither a cdf nor an sf; give its class one of them")
        return 1 - np.asarray(self.cdf(t))

    def cdf(self, t: ArrayLike) -> Any:
        """Return the cumulative distribution function, P(time <= t).

        Parameters
        ----------
        t : float or array
            One time or several.

        Examples
        --------
        >>> import qlib
        >>> qlib.Uniform(0, 4).cdf([1, 3]).tolist()
        [0.25, 0.75]
        """
        return 1 - np.asarray(self.sf(t))

    def pdf(self, t: ArrayLike) -> Any:
        """Return the probability density. A discrete distribution raises `QlibError`.

        Parameters
        ----------
        t : float or array
            One time or several.

        Examples
        --------
        >>> import qlib
        >>> qlib.Uniform(0, 4).pdf([1, 5]).tolist()
        [0.25, 0.0]
        """
        if self._atoms is not None:
            raise QlibError(f"{self!r} is discrete and has no density; use cdf or sf")
        raise QlibError(f"{self!r} has no density; give its class a pdf")

    def __repr__(self) -> str:
        return self._describe(text.parameter)

    def _describe(self, write: NumberFormat) -> str:
        """Return the distribution as text, with each number formatted by `write`."""
        return f"{type(self).__name__}(mean={write(self.mean)}, scv={write(self.scv)})"

    def _overrides(self, method: str) -> bool:
        """Return whether the subclass defines its own version of a method."""
        return getattr(type(self), method) is not getattr(Distribution, method)

    @property
    def _has_tail(self) -> bool:
        """Whether `sf` can be evaluated."""
        return self._overrides("sf") or self._overrides("cdf")

    @property
    def _tail_index(self) -> float:
        """The order from which moments are infinite, or NaN if there is no `sf` to judge by."""
        if math.isfinite(self.support[1]):
            return math.inf
        return tail_index(self.sf, self.mean) if self._has_tail else math.nan

    @property
    def _fourth_moment(self) -> float:
        """E[(time / mean) ** 4], which determines how slowly a simulated mean wait converges.

        This default integrates the tail, to within a few per cent, or else averages a sample.
        """
        if not self._has_tail:
            times = checked_sample(self, np.random.default_rng(0), 2**17)
            return float(np.mean((times / self.mean) ** 4))
        if self._tail_index <= 4:
            return math.inf
        edges = 2.0 ** np.linspace(-8, 24, 1601)
        with np.errstate(all="ignore"):
            tail = np.asarray(self.sf(self.mean * (edges[:-1] + edges[1:]) / 2))
        return max(1.0, float(np.diff(edges**4) @ np.where(tail > 1e-14, tail, 0)))

    @property
    def _symbol(self) -> str:
        """The letter in Kendall's notation."""
        return "G"

    @property
    def _atoms(self) -> Floats | None:
        """For a discrete distribution, times that generate its values; otherwise None.

        Every possible value is a sum of whole multiples of these. For Deterministic and Empirical
        they are the possible values themselves.
        """
        return None


class ScipyBacked(Distribution):
    """A distribution whose probabilities and fourth moment come from scipy.stats."""

    @property
    @abstractmethod
    def _law(self) -> Any:
        """A frozen scipy.stats distribution, or an object with the same methods."""

    def sf(self, t: ArrayLike) -> Any:
        return self._law.sf(t)

    def cdf(self, t: ArrayLike) -> Any:
        return self._law.cdf(t)

    def pdf(self, t: ArrayLike) -> Any:
        return self._law.pdf(t) if self._atoms is None else super().pdf(t)

    @property
    def _fourth_moment(self) -> float:
        moment = float(self._law.moment(4) / self._law.mean() ** 4)
        return moment if moment > 0 else math.inf  # SciPy gives some infinite ones as NaN


@dataclass(frozen=True, repr=False)
class Scaled(Distribution):
    """The distribution of `factor` times a time drawn from `law`."""

    law: Distribution
    factor: float

    @property
    def mean(self) -> float:
        return self.factor * self.law.mean

    @property
    def variance(self) -> float:
        return self.factor**2 * self.law.variance

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.law.support
        return self.factor * low, self.factor * high

    def with_mean(self, mean: float) -> Distribution:
        return Scaled(self.law, self.factor * checks.positive("mean", mean) / self.mean)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.factor * checked_sample(self.law, rng, size)

    def sf(self, t: ArrayLike) -> Any:
        return self.law.sf(np.divide(t, self.factor))

    def cdf(self, t: ArrayLike) -> Any:
        return self.law.cdf(np.divide(t, self.factor))

    def pdf(self, t: ArrayLike) -> Any:
        return self.law.pdf(np.divide(t, self.factor)) / self.factor

    def _describe(self, write: NumberFormat) -> str:
        law = describe(self.law, write)
        return law if self.factor == 1 else f"{write(self.factor)} * {law}"

    @property
    def _tail_index(self) -> float:
        return self.law._tail_index

    @property
    def _fourth_moment(self) -> float:
        return self.law._fourth_moment

    @property
    def _symbol(self) -> str:
        return self.law._symbol

    @property
    def _atoms(self) -> Floats | None:
        atoms = self.law._atoms
        return None if atoms is None else self.factor * atoms


def describe(law: Distribution, write: NumberFormat) -> str:
    """Return a distribution as text. The rounded form is `repr`, which a subclass may define."""
    return repr(law) if write is text.parameter else law._describe(write)


def exact_repr(law: Distribution) -> str:
    """Return a distribution as text, like `repr` but with no number rounded."""
    return law._describe(repr)


def checked_sample(law: Distribution, rng: np.random.Generator, size: int) -> Floats:
    """Return `law.sample(rng, size)` as a float array, after checking its shape and signs."""
    times = np.require(law.sample(rng, size), np.float64, ["C", "W"])
    if times.shape != (size,):
        raise QlibError(f"{law!r}.sample must return {size} times, got shape {times.shape}")
    if size and not times.min() >= 0:
        raise QlibError(f"{law!r}.sample must return times of 0 or more, got {times.min():g}")
    return times


def choose_branches(probabilities: tuple[float, ...], uniforms: Floats) -> NDArray[np.intp]:
    """Return an index for each uniform random number, which is i with `probabilities[i]`."""
    branches = np.zeros(uniforms.size, dtype=np.intp)
    for edge in np.cumsum(probabilities[:-1]):  # for few branches, faster than a binary search
        branches += uniforms >= edge
    return branches


def tail_index(sf: Callable, typical: float) -> float:
    """Return the a of a tail that falls like t ** -a, or infinity for a lighter tail.

    Moments of order a and above are infinite. The index is the slope of the survival function
    `sf` on log-log axes, from `typical` (the mean or median, say) outwards, if that slope settles.
    """
    times = typical * 2.0 ** np.arange(80)
    with np.errstate(all="ignore"):
        tail = np.asarray(sf(times))
    seen = tail[tail > 1e-11]  # further out, a tail computed as 1 - cdf is rounding noise
    slopes = np.log2(seen[:-1] / seen[1:])
    if slopes.size < 4 or not math.isclose(slopes[-1], slopes[2 * slopes.size // 3], rel_tol=0.05):
        return math.inf
    return round(float(slopes[-1]), 2)
