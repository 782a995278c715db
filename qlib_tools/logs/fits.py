"""Distributions fitted to service times, ranked."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from qlib.model.checks import Floats
from qlib.model.distribution import Distribution
from qlib.model.families import Deterministic, Exponential, Gamma, LogNormal, Uniform, Weibull

_FITTED = 20_000  # a larger sample is represented by this many evenly spaced quantiles
_COLUMNS = ["family", "distribution", "scv", "delta_bic", "ks_distance"]


def _thinned(ordered: Floats, count: int) -> Floats:
    """Evenly spaced quantiles of sorted values, or all the values if they are few."""
    if ordered.size <= count:
        return ordered
    return ordered[((np.arange(count) + 0.5) * ordered.size / count).astype(np.intp)]


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")  # an optimiser's later digits differ between machines


def _candidates(sample: Floats) -> Iterator[tuple[str, Distribution, Any, int]]:
    """Each family's name, its member of the fitted shape, scipy's fit and its parameter count."""
    yield "exponential", Exponential(1), stats.expon(scale=sample.mean()), 1
    if np.ptp(sample) < 1e-6:
        return
    low, high = sample[0], sample[-1]
    yield "uniform", Uniform(low, high), stats.uniform(low, (high - low) * (1 + 1e-12)), 2
    families = {
        "gamma": (stats.gamma, lambda shape: Gamma(_rounded(shape), 1)),
        "Weibull": (stats.weibull_min, lambda shape: Weibull(_rounded(shape), 1)),
        "lognormal": (stats.lognorm, lambda sigma: LogNormal(1, _rounded(math.expm1(sigma**2)))),
    }
    for name, (family, build) in families.items():
        try:
            fitted = family.fit(sample, floc=0)
            yield name, build(fitted[0]), family(*fitted), 2
        except (ValueError, OverflowError, RuntimeError):
            continue  # this family cannot describe the sample


def _distance(sample: Floats, law: Distribution) -> float:
    """The Kolmogorov-Smirnov distance."""
    return float(stats.ks_1samp(sample, law.cdf, method="asymp").statistic)


def fit_services(services: Floats) -> pd.DataFrame:
    """Fit by maximum likelihood, rank by BIC, then rescale each fit to the sample's mean.

    The rescaling keeps the load of a queue right. Zeros have no likelihood under most families,
    so they count only in the mean and the distance.
    """
    ordered, mean = np.sort(services), float(services.mean())
    if ordered[-1] - ordered[0] <= 1e-6 * mean:
        return pd.DataFrame([("constant", Deterministic(mean), 0.0, 0.0, 0.0)], columns=_COLUMNS)
    sample = _thinned(ordered[np.searchsorted(ordered, 0, side="right") :], _FITTED)
    sample, everyone, rows = sample / sample.mean(), _thinned(ordered, _FITTED), []
    with warnings.catch_warnings(action="ignore"):
        for name, shape, fitted, parameters in _candidates(sample):
            bic = parameters * math.log(sample.size) - 2 * fitted.logpdf(sample).sum()
            law = shape.with_mean(mean)
            if math.isfinite(bic):
                rows.append((name, law, law.scv, bic, _distance(everyone, law)))
    fits = pd.DataFrame(rows, columns=_COLUMNS).sort_values("delta_bic", ignore_index=True)
    fits["delta_bic"] -= fits["delta_bic"].min()
    return fits


def assume_exponential(mean: float) -> pd.DataFrame:
    """The table of fits when only the mean is known."""
    return pd.DataFrame([("exponential", Exponential(mean), 1.0, 0.0, math.nan)], columns=_COLUMNS)
