"""The named distributions: exponential, Erlang, Weibull and so on. None is given by a rate."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.distribution import NumberFormat, ScipyBacked, choose_branches

# The check for a parameter of each name, in whichever family it appears.
_PARAMETER_CHECKS: dict[str, Callable] = {
    "mean": checks.positive,
    "shape": checks.positive,
    "scv": checks.positive,
    "k": checks.whole,
    "low": checks.non_negative,
    "high": checks.positive,
}


def _exponentials(rng: np.random.Generator, size: int, mean: float | Floats = 1.0) -> Floats:
    """Return exponential times by inversion, which is faster than NumPy's own sampler."""
    draws = rng.random(size)
    np.subtract(1.0, draws, out=draws)
    np.log(draws, out=draws)
    draws *= -mean
    return draws


class _Family(ScipyBacked):
    """The base of the named distributions, each a frozen dataclass of its parameters."""

    def __post_init__(self) -> None:
        parameters = vars(self)  # the class is frozen, so its attributes cannot be assigned
        for name, value in parameters.items():
            if check := _PARAMETER_CHECKS.get(name):
                parameters[name] = check(f"{type(self).__name__} {name}", value)

    def with_mean(self, mean: float) -> Self:
        return replace(self, mean=mean)  # type: ignore[type-var]

    @cached_property
    def _law(self) -> Any:
        from scipy import stats  # slow to import, and simulation never needs it

        return self._build_law(stats)

    @abstractmethod
    def _build_law(self, stats: Any) -> Any:
        """Return an object with SciPy's `sf`, `cdf` and, if continuous, `pdf`."""

    def __getstate__(self) -> dict[str, Any]:
        """Return what to pickle: everything but the SciPy object, which is rebuilt when needed."""
        return {name: value for name, value in vars(self).items() if name != "_law"}

    def _describe(self, write: NumberFormat) -> str:
        def written(value: Any) -> str:
            if isinstance(value, tuple):
                return f"({', '.join(map(write, value))}{',' * (len(value) == 1)})"
            return write(value) if isinstance(value, float) else str(value)

        names = [parameter.name for parameter in fields(self)]  # type: ignore[arg-type]
        arguments = ", ".join(f"{name}={written(getattr(self, name))}" for name in names)
        return f"{type(self).__name__}({arguments})"


@dataclass(frozen=True, repr=False)
class Exponential(_Family):
    """The exponential distribution. As interarrival times, it gives a Poisson process.

    Parameters
    ----------
    mean : float
        The mean time, which is 1 / rate.

    Examples
    --------
    >>> import qlib
    >>> qlib.Exponential(mean=1 / 1.8)
    Exponential(mean=0.5556)
    """

    mean: float = field()
    _symbol = "M"

    @property
    def variance(self) -> float:
        return self.mean**2

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return _exponentials(rng, size, self.mean)

    def _build_law(self, stats: Any) -> Any:
        return stats.expon(scale=self.mean)


class _EquallyLikely(_Family):
    """The base of Deterministic and Empirical: each of the `_values` has the same probability."""

    _values: Floats

    @cached_property
    def variance(self) -> float:
        return float(self._values.var())

    @cached_property
    def support(self) -> tuple[float, float]:
        return float(self._values.min()), float(self._values.max())

    def _build_law(self, stats: Any) -> Any:
        ordered = np.sort(self._values)

        def cdf(t: Any) -> Any:
            return np.searchsorted(ordered, t, side="right") / ordered.size

        return SimpleNamespace(cdf=cdf, sf=lambda t: 1 - cdf(t))

    @property
    def _fourth_moment(self) -> float:
        return float(np.mean((self._values / self.mean) ** 4))

    @property
    def _atoms(self) -> Floats:
        return self._values


@dataclass(frozen=True, repr=False)
class Deterministic(_EquallyLikely):
    """A constant time.

    Parameters
    ----------
    mean : float
        That time.

    Examples
    --------
    >>> import qlib
    >>> qlib.Deterministic(2).support
    (2.0, 2.0)
    """

    mean: float = field()
    _symbol = "D"

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.full(size, self.mean)

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(_values=np.array([self.mean]))


class _GammaFamily(_Family):
    """The base of Erlang and Gamma."""

    shape: float

    @property
    def variance(self) -> float:
        return self.mean**2 / self.shape

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        draws = rng.standard_gamma(self.shape, size)
        draws *= self.mean / self.shape
        return draws

    def _build_law(self, stats: Any) -> Any:
        return stats.gamma(self.shape, scale=self.mean / self.shape)

    @property
    def _symbol(self) -> str:
        return "M" if self.shape == 1 else f"E{self.shape:.0f}" if self.shape % 1 == 0 else "G"


@dataclass(frozen=True, repr=False)
class Erlang(_GammaFamily):
    """The sum of `k` exponential stages of equal mean, with scv = 1 / k.

    Parameters
    ----------
    k : int
        The number of stages.
    mean : float
        The mean of their sum.

    Examples
    --------
    >>> import qlib
    >>> qlib.Erlang(4, mean=2).scv
    0.25
    """

    k: int
    mean: float = field()

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(shape=float(self.k))


@dataclass(frozen=True, repr=False)
class Gamma(_GammaFamily):
    """The gamma distribution, which extends Erlang to any positive shape. Its scv is 1 / shape.

    Parameters
    ----------
    shape : float
        Above 1 for times more regular than exponential ones.
    mean : float
        The mean time.

    Examples
    --------
    >>> import qlib
    >>> qlib.Gamma(0.5, mean=2).scv
    2.0
    """

    shape: float
    mean: float = field()


@dataclass(frozen=True, repr=False)
class Weibull(_Family):
    """The Weibull distribution, with tail exp(-(t / scale) ** shape).

    The tail is heavier than an exponential's when shape < 1.

    Parameters
    ----------
    shape : float
        0.02 or more.
    mean : float
        The mean time, from which `scale` follows.

    Examples
    --------
    >>> import qlib
    >>> law = qlib.Weibull(0.5, mean=2)
    >>> law.scale, law.scv
    (1.0, 5.0)
    """

    shape: float
    mean: float = field()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shape < 0.02:
            raise checks.refuse("Weibull shape", "0.02 or more (its moments overflow)", self.shape)

    @property
    def scale(self) -> float:
        """The scale that gives this mean."""
        return self.mean / math.gamma(1 + 1 / self.shape)

    @property
    def variance(self) -> float:
        return max(0.0, self.scale**2 * math.gamma(1 + 2 / self.shape) - self.mean**2)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        draws = _exponentials(rng, size)
        draws **= 1 / self.shape  # a vectorised power: several times as fast as rng.weibull
        draws *= self.scale
        return draws

    def _build_law(self, stats: Any) -> Any:
        return stats.weibull_min(self.shape, scale=self.scale)

    @property
    def _symbol(self) -> str:
        return "M" if self.shape == 1 else "G"


@dataclass(frozen=True, repr=False)
class LogNormal(_Family):
    """The lognormal distribution: a time whose logarithm is normal.

    Parameters
    ----------
    mean : float
        The mean of the time itself, not of its logarithm.
    scv : float
        Its variance / mean**2.

    Examples
    --------
    >>> import qlib
    >>> qlib.LogNormal(mean=2, scv=1.5).variance
    6.0
    """

    mean: float = field()
    scv: float = field()

    @property
    def variance(self) -> float:
        return self.scv * self.mean**2

    @property
    def _sigma_and_median(self) -> tuple[float, float]:
        """The standard deviation of the logarithm, and the median of the time."""
        return math.sqrt(math.log1p(self.scv)), self.mean / math.sqrt(1 + self.scv)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        sigma, median = self._sigma_and_median
        return median * np.exp(sigma * rng.standard_normal(size))

    def _build_law(self, stats: Any) -> Any:
        sigma, median = self._sigma_and_median
        return stats.lognorm(sigma, scale=median)


@dataclass(frozen=True, repr=False)
class Uniform(_Family):
    """The continuous uniform distribution between two times.

    Parameters
    ----------
    low, high : float
        The shortest and the longest time.

    Examples
    --------
    >>> import qlib
    >>> qlib.Uniform(1, 8).mean
    4.5
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.high <= self.low:
            raise checks.refuse("Uniform high", f"above low={self.low:g}", self.high)

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def variance(self) -> float:
        return (self.high - self.low) ** 2 / 12

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def with_mean(self, mean: float) -> Self:
        factor = checks.positive("mean", mean) / self.mean
        return type(self)(self.low * factor, self.high * factor)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.uniform(self.low, self.high, size)

    def _build_law(self, stats: Any) -> Any:
        return stats.uniform(self.low, self.high - self.low)


@dataclass(frozen=True, repr=False, init=False)
class HyperExponential(_Family):
    """A mixture of exponentials: each time comes from one branch, chosen at random. scv >= 1.

    Parameters
    ----------
    probs : sequence of float
        The probability of each branch. They sum to 1.
    means : sequence of float
        The mean of each branch.

    Examples
    --------
    >>> import qlib
    >>> law = qlib.HyperExponential([0.75, 0.25], [1, 5])
    >>> law.mean, law.scv
    (2.0, 2.5)
    """

    probs: tuple[float, ...]
    means: tuple[float, ...]

    def __init__(self, probs: ArrayLike, means: ArrayLike) -> None:
        weights = checks.times("HyperExponential probs", probs).tolist()
        scales = checks.times("HyperExponential means", means).tolist()
        checks.require_same_length("HyperExponential probs", len(weights), "means", len(scales))
        checks.require_sum_of_one("HyperExponential probs", weights)
        for index, scale in enumerate(scales):
            checks.positive(f"HyperExponential means[{index}]", scale)
        vars(self).update(probs=tuple(weights), means=tuple(scales))

    @property
    def mean(self) -> float:
        return math.fsum(p * m for p, m in zip(self.probs, self.means, strict=True))

    @property
    def variance(self) -> float:
        second = math.fsum(2 * p * m**2 for p, m in zip(self.probs, self.means, strict=True))
        return second - self.mean**2

    def with_mean(self, mean: float) -> Self:
        factor = checks.positive("mean", mean) / self.mean
        return type(self)(self.probs, [m * factor for m in self.means])

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        branches = choose_branches(self.probs, rng.random(size))
        return _exponentials(rng, size, np.take(self.means, branches))

    def _build_law(self, stats: Any) -> Any:
        branches = stats.expon(scale=self.means)

        def mixed(function: Any) -> Any:
            return lambda t: function(np.expand_dims(t, -1)) @ np.array(self.probs)

        return SimpleNamespace(
            sf=mixed(branches.sf), cdf=mixed(branches.cdf), pdf=mixed(branches.pdf)
        )

    @property
    def _fourth_moment(self) -> float:
        return 24 * float(np.dot(self.probs, (np.array(self.means) / self.mean) ** 4))

    @property
    def _symbol(self) -> str:
        return "M" if len(set(self.means)) == 1 else f"H{len(self.means)}"


@dataclass(frozen=True, repr=False, init=False, eq=False)
class Empirical(_EquallyLikely):
    """The empirical distribution of observed times, which are resampled with replacement.

    Parameters
    ----------
    samples : sequence of float
        The times, each as likely as any other. They are copied.

    Examples
    --------
    >>> import qlib
    >>> qlib.Empirical([4, 1, 4, 3])
    Empirical(4 samples, mean=3)
    """

    samples: Floats

    def __init__(self, samples: ArrayLike) -> None:
        values = checks.times("Empirical samples", samples)
        if not values.any():
            raise checks.refuse("Empirical samples", "above 0 at least once", samples)
        values.flags.writeable = False
        vars(self).update(samples=values, _values=values)

    def _describe(self, write: NumberFormat) -> str:
        return f"Empirical({self.samples.size} samples, mean={self.mean:g})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Empirical) and np.array_equal(self.samples, other.samples)

    def __hash__(self) -> int:
        return hash((self.samples.size, self.mean))

    @cached_property
    def mean(self) -> float:
        return float(self.samples.mean())

    def with_mean(self, mean: float) -> Self:
        return type(self)(self.samples * (checks.positive("mean", mean) / self.mean))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.samples[rng.integers(self.samples.size, size=size)]
