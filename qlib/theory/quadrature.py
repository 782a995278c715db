"""Numerical integration over any distribution, by composite Gauss-Legendre quadrature.

A `Mesh` divides a distribution's range into intervals, called panels, on each of which the density
is smooth. Its `points` are the quadrature nodes with their probabilities, so that an expectation is
a weighted sum. A discrete distribution is just its own values and probabilities.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from qlib.model.adapters import ScipyDistribution, ScipyVariable
from qlib.model.checks import Floats
from qlib.model.classes import Classes
from qlib.model.distribution import Distribution, Scaled
from qlib.model.errors import NoExactSolution, QlibError

TIE = 1e-13  # times whose relative difference is less than this differ only by rounding

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_MAX_VALUES = 2**20
_MAX_PANELS = 20_000
# The relative error allowed in the mass of a whole panel, and of a part. The second need only show
# a jump, and a tight one would mistake rounding for error where a density is infinite.
_TOLERANCES = np.array([[1e-11], [1e-5]])


def gauss_rule(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights, with one row for each interval."""
    half = (right - left)[..., None] / 2
    return left[..., None] + half * (1 + _NODES), half * _WEIGHTS


def refinement_error(results: Floats) -> Floats:
    """Return an error estimate for the last of three or more results that converge fast."""
    earlier, latest = abs(np.diff(results[-3:], axis=0))
    return np.maximum(2 * latest, earlier / 2)


class Points(NamedTuple):
    """A discrete distribution: its values in rising order, and their probabilities."""

    values: np.ndarray
    probs: np.ndarray

    def moment_up_to(self, x: Floats, order: int) -> Floats:
        """Return E[X ** order; X <= x], which for order 0 is P(X <= x)."""
        sums = np.cumsum(self.probs * self.values**order)
        return np.append(0, sums)[self.values.searchsorted(x, "right")]

    def moment_above(self, x: Floats, order: int) -> Floats:
        """Return E[X ** order; X > x], summed from the top so that a tiny tail stays accurate."""
        sums = np.cumsum((self.probs * self.values**order)[::-1])[::-1]
        return np.append(sums, 0)[self.values.searchsorted(x, "right")]


def mix(weights: Iterable[float], parts: Iterable[Points]) -> Points:
    """Return the mixture of some distributions, scaled so that its probabilities sum to 1."""
    pairs = zip(weights, parts, strict=True)
    values, probs = np.hstack([(part.values, weight * part.probs) for weight, part in pairs])
    order = values.argsort(kind="stable")
    order = order[probs[order] > 0]
    return Points(values[order], probs[order] / probs.sum())


@dataclass(frozen=True)
class Mesh:
    """A distribution as panels between `edges`, plus point masses, called `atoms`.

    A discrete distribution has no panels. Where a density jumps or is infinite, a very narrow panel
    is left out, and an atom at its centre carries its probability. `holes` lists the left and right
    end of each such panel in turn.
    """

    dist: Distribution
    edges: Floats
    holes: Floats
    atoms: Points

    @classmethod
    def of(cls, dist: Distribution, doublings: int = 52) -> Self:
        """Return the mesh of `dist`, which reaches up to 2 ** `doublings` times its spread.

        Each panel is halved until the integral of the density over it agrees with the cdf.
        """
        if dist._atoms is not None:
            return cls(dist, np.empty(0), np.empty(0), _discrete_points(dist))
        try:
            edges = _starting_edges(dist, doublings)
            _evaluate(dist.cdf, edges)
        except QlibError as missing:  # a user's class need only define what simulation needs
            raise NoExactSolution(f"{missing}, or simulate instead") from None
        left, right, holes = edges[:-1], edges[1:], np.empty(0)
        while left.size:
            if left.size > _MAX_PANELS:
                raise NoExactSolution(
                    f"the density of {dist!r} does not integrate to its cdf; simulate instead"
                )
            # Gauss's rule is symmetric, so it gets the whole mass right even if the density jumps
            # at the panel's centre. Checking a part of the panel as well reveals such a jump.
            ends = np.array([right, left + 0.618 * (right - left)])
            nodes, weights = gauss_rule(left, ends)
            mass = np.vecdot(weights, _evaluate(dist.pdf, nodes))
            missed = _evaluate(dist.cdf, ends) - _evaluate(dist.cdf, left) - mass
            bad = (abs(missed) > _TOLERANCES * mass + 1e-14).any(axis=0)
            left, right = left[bad], right[bad]
            narrow = right - left < 1e-11 * right.clip(dist.mean)
            holes = np.sort(np.concatenate([holes, left[narrow], right[narrow]]))
            left, right = left[~narrow], right[~narrow]
            middle = (left + right) / 2
            edges = np.union1d(edges, middle)
            left, right = np.append(left, middle), np.append(middle, right)
        probs = np.diff(_evaluate(dist.cdf, holes))[::2].clip(0)
        return cls(dist, edges, holes, Points((holes[::2] + holes[1::2]) / 2, probs))

    @property
    def breaks(self) -> Floats:
        """The edges and the atoms' values. The cdf is smooth between them."""
        return np.append(self.edges, self.atoms.values)

    def split(self, cuts: Floats) -> Self:
        """Return a mesh whose panels also end at `cuts`, so that its points give the cdf there."""
        if not self.edges.size:
            return self
        return replace(self, edges=np.union1d(self.edges, cuts.clip(self.edges[0], self.edges[-1])))

    @cached_property
    def points(self) -> Points:
        """The quadrature nodes and the atoms, as one discrete distribution."""
        if not self.edges.size:
            return self.atoms
        nodes, weights = gauss_rule(self.edges[:-1], self.edges[1:])
        in_hole = self.holes.searchsorted(self.edges[:-1], "right") % 2 == 1
        weights[in_hole] = 0
        probs = weights * _evaluate(self.dist.pdf, nodes)
        return mix([1, 1], [Points(nodes.ravel(), probs.ravel()), self.atoms])


def _evaluate(function: Callable[[Floats], Floats], times: Floats) -> Floats:
    """Return a pdf or a cdf at `times`, with 0 where its formula overflows in a far tail."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(function(times), posinf=0)


def _starting_edges(dist: Distribution, doublings: int) -> Floats:
    """Return edges that get geometrically closer towards the mean and each end of the support."""
    if isinstance(dist, Classes):
        return np.unique(np.hstack([_starting_edges(part, doublings) for part in dist.services]))
    (low, high), mean = dist.support, dist.mean
    spread = min(math.sqrt(dist.variance), mean)
    steps = spread * 2 ** np.arange(-32, doublings, 0.25)
    around = steps[steps > spread / 8]
    edges = np.hstack([low, high, mean, low + steps, high - steps, mean - around, mean + around])
    edges = np.unique(edges[(edges >= low) & (edges <= high) & np.isfinite(edges)])
    # An endless tail stops where the density underflows.
    positive = np.flatnonzero(_evaluate(dist.pdf, edges) * spread > 1e-300)
    return edges[: positive[-1] + 2] if math.isinf(high) and positive.size else edges


def _discrete_points(dist: Distribution) -> Points:
    """Return the values and probabilities of a discrete distribution."""
    if isinstance(dist, Classes):
        return mix(dist.shares, map(_discrete_points, dist.services))
    if isinstance(dist, Scaled):
        values, probs = _discrete_points(dist.law)
        return Points(dist.factor * values, probs)
    values = np.asarray(dist._atoms)
    if not isinstance(dist, ScipyDistribution | ScipyVariable):
        values, probs = np.unique(values, return_counts=True)
    elif isinstance(dist, ScipyDistribution) and hasattr(dist.frozen.dist, "pk"):
        probs = dist.frozen.dist.pk
    else:  # one of SciPy's distributions on whole numbers: list them until the tail is negligible
        pmf = (dist.frozen if isinstance(dist, ScipyDistribution) else dist.variable).pmf
        low, count = dist.support[0], 256
        while count < _MAX_VALUES and (low + count <= dist.mean or pmf(low + count) >= 1e-40):
            count *= 2
        values = low + np.arange(count)
        probs = pmf(values)
        if not math.isclose(values @ probs, dist.mean, rel_tol=1e-6):
            raise NoExactSolution(
                f"{dist!r} needs more than {_MAX_VALUES:,} values to describe; simulate instead"
            )
    return mix([1], [Points(values, probs)])
