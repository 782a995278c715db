"""Classes of customers, each with its share of the arrivals and its own service times."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qlib.model import checks
from qlib.model.adapters import as_distribution
from qlib.model.checks import Floats
from qlib.model.distribution import (
    Distribution,
    NumberFormat,
    checked_sample,
    choose_branches,
    describe,
)

Ranks = NDArray[np.intp]  # each customer's class, counted from 0 for the most urgent


@dataclass(frozen=True, repr=False, init=False)
class Classes(Distribution):
    """Classes of customer, given to a `Queue` or a `Day` as its service.

    Each arrival's class is drawn independently. The disciplines "priority" and "preemptive" serve
    the classes in the order listed, and under any discipline results come `by_class` as well. As a
    distribution, this is the service time of a customer of unknown class.

    Parameters
    ----------
    classes : mapping
        From each name to (share of the arrivals, service), most urgent first. The shares sum to 1.

    Examples
    --------
    >>> import qlib
    >>> quick, slow = qlib.Exponential(1), qlib.Exponential(2)
    >>> kinds = qlib.Classes({"urgent": (0.2, quick), "routine": (0.8, slow)})
    >>> queue = qlib.Queue(qlib.Exponential(2), kinds, discipline="priority")
    >>> qlib.exact(queue).by_class["mean_wait"].round(2).to_dict()
    {'urgent': 1.89, 'routine': 18.89}
    """

    names: tuple[Hashable, ...]
    shares: tuple[float, ...]
    services: tuple[Distribution, ...]

    def __init__(self, classes: Mapping[Any, tuple[float, Any]]) -> None:
        if not (isinstance(classes, Mapping) and classes):
            example = '{"urgent": (0.2, Exponential(1)), "routine": (0.8, Exponential(2))}'
            raise checks.refuse("classes", f"a mapping such as {example}", classes)
        shares, services = [], []
        for name, pair in classes.items():
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise checks.refuse(f"class {name!r}", "a pair (share, service)", pair)
            shares.append(checks.positive(f"the share of class {name!r}", pair[0]))
            services.append(as_distribution(f"the service of class {name!r}", pair[1]))
        checks.require_sum_of_one("the shares of the classes", shares)
        vars(self).update(names=tuple(classes), shares=tuple(shares), services=tuple(services))

    def _average(self, value: Callable[[Distribution], Any]) -> Any:
        """Return the average of `value(service)` over the classes, weighted by their shares."""
        pairs = zip(self.shares, self.services, strict=True)
        return sum(share * value(law) for share, law in pairs)

    def _mapped(self, change: Callable[[Distribution], Distribution]) -> Self:
        """Return the same classes, with each service replaced by `change(service)`."""
        pairs = zip(self.shares, map(change, self.services), strict=True)
        return type(self)(dict(zip(self.names, pairs, strict=True)))

    @cached_property
    def mean(self) -> float:
        return self._average(lambda law: law.mean)

    @cached_property
    def variance(self) -> float:
        return self._average(lambda law: law.variance + (law.mean - self.mean) ** 2)

    @property
    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(law.support for law in self.services), strict=True)
        return min(lows), max(highs)

    def with_mean(self, mean: float) -> Self:
        factor = checks.positive("mean", mean) / self.mean
        return self._mapped(lambda law: law.with_mean(law.mean * factor))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._draw_by_class(rng.random(size), rng, checked_sample)[1]

    def _draw_by_class(
        self, uniforms: Floats, rng: np.random.Generator, draw: Callable[..., Floats]
    ) -> tuple[Ranks, Floats]:
        """Return a class for each uniform number, and a time from `draw(service, rng, size)`."""
        ranks, times = choose_branches(self.shares, uniforms), np.empty(uniforms.size)
        for rank, law in enumerate(self.services):
            if (members := np.flatnonzero(ranks == rank)).size:
                times[members] = draw(law, rng, members.size)
        return ranks, times

    def sf(self, t: ArrayLike) -> Any:
        return self._average(lambda law: law.sf(t))

    def cdf(self, t: ArrayLike) -> Any:
        return self._average(lambda law: law.cdf(t))

    def pdf(self, t: ArrayLike) -> Any:
        return self._average(lambda law: law.pdf(t))

    def _describe(self, write: NumberFormat) -> str:
        listed = ", ".join(
            f"{name!r}: ({write(share)}, {describe(law, write)})"
            for name, share, law in zip(self.names, self.shares, self.services, strict=True)
        )
        return f"Classes({{{listed}}})"

    @property
    def _tail_index(self) -> float:
        return float(np.min([law._tail_index for law in self.services]))

    @property
    def _fourth_moment(self) -> float:
        return self._average(lambda law: law._fourth_moment * (law.mean / self.mean) ** 4)

    @property
    def _symbol(self) -> str:
        if all(law == self.services[0] for law in self.services):
            return self.services[0]._symbol
        return f"H{len(self.names)}" if all(law._symbol == "M" for law in self.services) else "G"

    @property
    def _atoms(self) -> Floats | None:
        atoms = [law._atoms for law in self.services if law._atoms is not None]
        return np.concatenate(atoms) if len(atoms) == len(self.services) else None


def class_names(service: Distribution) -> tuple[Hashable, ...]:
    """Return the names of the classes, or an empty tuple for a plain distribution."""
    return service.names if isinstance(service, Classes) else ()


def names_of(ranks: Ranks, names: tuple[Hashable, ...]) -> np.ndarray:
    """Return the name of each customer's class, as an array."""
    return np.fromiter(names, dtype=object)[ranks]


def as_classes(service: Distribution) -> Classes:
    """Return the service as `Classes`. A plain distribution becomes one class, "all"."""
    return service if isinstance(service, Classes) else Classes({"all": (1, service)})
