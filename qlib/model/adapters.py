"""Wrappers that make a scipy.stats object a `Distribution`, and validation of any distribution.

SciPy has two unrelated interfaces: classic frozen distributions, and the newer random variables.
"""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.distribution import Distribution, NumberFormat, ScipyBacked, exact_repr, tail_index
from qlib.model.errors import QlibError

_DISCRETE = "DiscreteDistribution"
_WANTED = "a distribution such as Exponential(mean=1) or scipy.stats.gamma(2, scale=0.5)"


@dataclass(frozen=True, repr=False)
class ScipyDistribution(ScipyBacked):
    """A classic frozen distribution of SciPy, such as `scipy.stats.gamma(2)`."""

    frozen: Any

    @property
    def _law(self) -> Any:
        return self.frozen

    @cached_property
    def mean(self) -> float:
        return float(self.frozen.mean())

    @cached_property
    def variance(self) -> float:
        variance = float(self.frozen.var())  # scipy reports some infinite moments as NaN or < 0
        return variance if variance >= 0 else math.inf

    @property
    def support(self) -> tuple[float, float]:
        low, high = map(float, self.frozen.support())
        # After rescaling, a distribution truncated at 0 can start a rounding error below 0.
        return 0.0 if low < 0 and -low < 1e-14 * self.mean else low, high

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(self.frozen.rvs(size=size, random_state=rng), dtype=float)

    def _describe(self, write: NumberFormat) -> str:
        def written(given: Any) -> str:
            value = np.asarray(given).tolist()
            return write(value) if isinstance(value, float) else str(value)

        arguments = [*map(written, self.frozen.args)]
        arguments += [f"{name}={written(value)}" for name, value in self.frozen.kwds.items()]
        return f"scipy.stats.{self.frozen.dist.name}({', '.join(arguments)})"

    @property
    def _symbol(self) -> str:
        return "M" if self.frozen.dist.name == "expon" and self.support[0] == 0 else "G"

    @property
    def _atoms(self) -> Floats | None:
        if hasattr(self.frozen, "pdf"):
            return None
        listed = getattr(self.frozen.dist, "xk", np.arange(2))
        return self.support[0] + np.asarray(listed - listed.min(), dtype=float)


@dataclass(frozen=True, repr=False)
class ScipyVariable(Distribution):
    """A random variable of SciPy's newer kind, such as `2 * scipy.stats.Uniform(a=0, b=1)`."""

    variable: Any

    @cached_property
    def mean(self) -> float:
        return _moment_about(self.variable, 1, about=0.0)

    @cached_property
    def variance(self) -> float:
        return _moment_about(self.variable, 2, about=self.mean)

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.variable.support()
        return float(low), float(high)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(self.variable.sample(size, rng=rng), dtype=float)

    def sf(self, t: ArrayLike) -> Any:
        return _survival(self.variable, np.asarray(t, dtype=float))

    def pdf(self, t: ArrayLike) -> Any:
        return self.variable.pdf(t) if self._atoms is None else super().pdf(t)

    def _describe(self, write: NumberFormat) -> str:
        return " ".join(str(self.variable).split())

    @property
    def _atoms(self) -> Floats | None:
        return self.support[0] + np.arange(2.0) if _has_base(self.variable, _DISCRETE) else None


def _has_base(variable: Any, name: str) -> bool:
    """Return whether the object's class has a base of this name. SciPy does not export them."""
    return any(base.__name__ == name for base in type(variable).__mro__)


def _survival(variable: Any, t: Floats) -> Any:
    """Return P(X > t) for a SciPy random variable.

    For a truncated variable SciPy integrates the density at each t, which is slow and can be
    inaccurate. So mixtures, truncations and rescalings are computed from the variables inside them.
    """
    inner = getattr(variable, "_dist", None)
    if hasattr(variable, "components"):
        parts = zip(variable.weights, variable.components, strict=True)
        return sum(weight * _survival(part, t) for weight, part in parts)
    if inner is not None and _has_base(variable, "TruncatedDistribution"):
        ends = np.array(variable.support())
        at_low, at_high = _survival(inner, ends)
        if at_low - at_high > 1e-3 * at_low:  # or the subtraction would lose too many digits
            return (_survival(inner, np.clip(t, *ends)) - at_high) / (at_low - at_high)
    if (
        inner is not None
        and _has_base(variable, "ShiftedScaledDistribution")
        and variable.scale > 0
    ):
        return _survival(inner, (t - variable.loc) / variable.scale)
    # Between whole numbers, SciPy interpolates the tail of some discrete laws.
    return variable.ccdf(np.floor(t) if _has_base(variable, _DISCRETE) else t)


def _moment_about(variable: Any, order: int, about: float) -> float:
    """Return E[(X - about) ** order] for a SciPy random variable, for order 1 or 2.

    Where SciPy has no formula it integrates the density over the whole support, which can miss a
    narrow peak: it gives Normal(1000, 1) truncated at 0 a mean of 2012. So its value is checked
    against an integral of the quantile function, and replaced if the two disagree.
    """
    from scipy.integrate import tanhsinh

    if hasattr(variable, "components"):
        parts = [_moment_about(part, order, about) for part in variable.components]
        return float(np.dot(variable.weights, parts))

    def both_ends(p: Floats) -> Floats:
        return (variable.icdf(p) - about) ** order + (variable.iccdf(p) - about) ** order

    with warnings.catch_warnings(action="ignore"):
        from_scipy = float(variable.mean() - about)
        if order == 2:
            from_scipy = from_scipy**2 + float(variable.variance())
        if not _has_base(variable, _DISCRETE):
            unbounded = math.isinf(variable.support()[1])
            if unbounded and tail_index(partial(_survival, variable), variable.median()) <= order:
                return math.inf
            with suppress(TypeError):  # SciPy 1.17's iccdf raises this where it has no formula
                found = tanhsinh(both_ends, 0, 0.5, rtol=1e-12)
                error_bound = 10 * found.error + 1e-10 * found.integral
                if (
                    error_bound < 1e-3 * found.integral
                    and not abs(from_scipy - found.integral) < error_bound
                ):
                    return float(found.integral)
    return from_scipy if from_scipy >= 0 else math.inf


def as_distribution(name: str, value: Any) -> Distribution:
    """Return the value as a `Distribution` of non-negative times with a finite mean above 0.

    Anything else raises QlibError. `name` is the argument's name, for the message.
    """
    law = _wrap(name, value)
    if math.isnan(law.support[0]):
        raise QlibError(f"{name}={law!r} has parameters that scipy.stats rejects; correct them")
    if law.support[0] < 0:
        raise QlibError(
            f"{name}={law!r} can give negative times (down to {law.support[0]:g}); {_remedy(law)}"
        )
    for moment in "mean", "variance":
        if not isinstance(getattr(law, moment, None), Real):
            raise QlibError(
                f"{name} is a {type(law).__name__}, which has no number called {moment}; "
                "give its class one, as an attribute or a property"
            )
    if not 0 < law.mean < math.inf:
        raise QlibError(f"{name}={law!r} has mean {law.mean:g}; choose one with a finite mean > 0")
    if not law.variance >= 0:
        raise checks.refuse(f"the variance of {name}={law!r}", "0 or more", law.variance)
    return law


def _wrap(name: str, value: Any) -> Distribution:
    """Return a `Distribution` unchanged, or a SciPy object in its wrapper."""
    if isinstance(value, Distribution):
        return value
    if hasattr(value, "freeze") and (hasattr(value, "xk") or hasattr(value, "_histogram")):
        value = value.freeze()  # rv_discrete(values=...) and rv_histogram need no parameters
    classic = hasattr(value, "dist") and hasattr(value, "rvs")
    newer = hasattr(value, "iccdf") and not isinstance(value, type)
    if not ((classic or newer) and np.ndim(value.support()[0]) == 0):
        raise checks.refuse(name, _WANTED, value)
    return ScipyDistribution(value) if classic else ScipyVariable(value)


def truncated_normal(mean: float, sd: float) -> Distribution:
    """Return the normal distribution with this mean and deviation, truncated below at 0."""
    from scipy import stats

    # 99 standard deviations stand in for infinity, which could not be printed as Python code.
    return ScipyDistribution(stats.truncnorm(-mean / sd, 99, loc=mean, scale=sd))


def _remedy(law: Distribution) -> str:
    """Return advice on changing a distribution so that it gives no negative times."""
    if isinstance(law, ScipyVariable) and law._atoms is None:
        part = "each component" if hasattr(law.variable, "components") else "it"
        return f"cut {part} at 0 with scipy.stats.truncate(..., lb=0)"
    if isinstance(law, ScipyDistribution):
        if law.frozen.dist.name == "norm" and law.mean >= 0:
            truncated = truncated_normal(law.mean, float(law.frozen.std()))
            return f"cut it at 0, as {exact_repr(truncated)}"
        if math.isfinite(law.support[0]):
            return f"raise its loc by {-law.support[0]!r}"
    return "choose a distribution of times, such as Gamma(shape, mean) or LogNormal(mean, scv)"
