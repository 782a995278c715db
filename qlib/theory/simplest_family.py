"""Recognise a distribution that is a special case of a simpler family, such as Gamma(1, m).

The solvers are chosen by family, so this lets a queue get the best method however it was written.
"""

import math
from collections import defaultdict

import numpy as np

from qlib.model.adapters import ScipyDistribution, ScipyVariable
from qlib.model.classes import Classes
from qlib.model.distribution import Distribution, Scaled
from qlib.model.families import Deterministic, Erlang, Exponential, Gamma, HyperExponential, Weibull


def simplest(dist: Distribution) -> Distribution:
    """Return the same distribution in the narrowest family: Gamma(3, m) becomes Erlang(3, m).

    For `Classes`, that is the service time of a customer of unknown class.
    """
    low, high = dist.support
    if low == high:
        return Deterministic(dist.mean)
    match dist:
        case Classes():
            dist = dist._mapped(simplest)
            if all(isinstance(part, Exponential | HyperExponential) for part in dist.services):
                return _merge_branches(dist, dist.shares, dist.services)
            if all(part == dist.services[0] for part in dist.services):
                return dist.services[0]
        case HyperExponential():
            return _merge_branches(dist, (1,), (dist,))
        case Scaled() if (inner := simplest(dist.law)) is not dist.law:
            return inner.with_mean(dist.mean)
        case Gamma() | Erlang() | Weibull() if math.isclose(dist.shape, 1, rel_tol=1e-14):
            return Exponential(dist.mean)
        case Gamma() if math.isclose(dist.shape, round(dist.shape), rel_tol=1e-14):
            return Erlang(round(dist.shape), dist.mean)
        case ScipyDistribution(frozen) if low == 0:
            if frozen.dist.name in ("expon", "erlang", "gamma", "chi2"):
                return simplest(Gamma(1 / dist.scv, dist.mean))
            if frozen.dist.name == "weibull_min":
                return simplest(Weibull(float(frozen.kwds.get("c") or frozen.args[0]), dist.mean))
        case ScipyVariable() if low == 0 and math.isinf(high) and 1e-4 < dist.scv < 1e4:
            return _match_tail(dist)
    return dist


def _merge_branches(
    whole: Distribution, shares: tuple[float, ...], parts: tuple[Distribution, ...]
) -> Distribution:
    """Return a mixture of exponential or hyperexponential `parts`, with one branch for a mean."""
    branches: dict[float, float] = defaultdict(float)
    for share, part in zip(shares, parts, strict=True):
        if not isinstance(part, HyperExponential):
            part = HyperExponential([1], [part.mean])
        for prob, mean in zip(part.probs, part.means, strict=True):
            if prob > 0:
                branches[mean] += share * prob
    if len(branches) == 1:
        return Exponential(whole.mean)
    probs = np.array(list(branches.values()))
    return HyperExponential(probs / probs.sum(), list(branches))


def _match_tail(dist: Distribution) -> Distribution:
    """Return the gamma or Weibull distribution with the same tail as `dist`, or else `dist`.

    SciPy's newer random variables have no name to recognise them by.
    """
    from scipy.optimize import brentq

    weibull_shape = brentq(lambda shape: Weibull(shape, 1).scv - dist.scv, 0.1, 200, xtol=1e-15)
    times = dist.mean * np.geomspace(1e-6, 1e3, 400)
    for shape, family in (1 / dist.scv, Gamma), (weibull_shape, Weibull):
        named = family(float(f"{shape:.12g}"), dist.mean)
        if np.allclose(dist.sf(times), named.sf(times), rtol=1e-9, atol=1e-15):
            return simplest(named)
    return dist
