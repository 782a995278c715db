"""Summary statistics of a log, and distributions fitted to its service times."""

import math
import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from qlib.model.checks import Floats
from qlib.model.families import Deterministic, Exponential, Gamma, LogNormal, Uniform, Weibull
from qlib_tools.logs.opening_hours import OpenTime
from qlib_tools.reading import Log

_MOST_RANKED = 200_000  # a longer series is represented by stretches that add up to this
_MOST_FITTED = 20_000  # a larger sample is represented by this many evenly spaced quantiles
_FIT_COLUMNS = ["family", "distribution", "scv", "delta_bic", "ks_distance"]


@dataclass(frozen=True)
class Figures:
    """Named numbers, which a notebook shows as a table."""

    def to_frame(self) -> pd.DataFrame:
        """Return the figures as a table.

        Examples
        --------
        >>> import qlib
        >>> facts = qlib.analyze({"arrival": [0, 4, 8], "service": [3, 1, 2]}, 1).description
        >>> facts.to_frame().loc["load", "value"]
        0.5
        """
        return pd.DataFrame({"value": asdict(self)}, dtype=object).rename_axis("quantity")

    def _repr_html_(self) -> str:
        return self.to_frame().dropna().to_html(float_format="{:.5g}".format, border=0)


@dataclass(frozen=True)
class Description(Figures):
    """A log's averages. NaN means that the log does not give the figure.

    Attributes
    ----------
    customers, abandoned : int
        How many came, and how many of them gave up.
    duration, open_time : float
        The time from the first arrival to the last, with and without closed times.
    mean_gap, mean_service : float
        The mean time between arrivals while open, and the mean service time of those served.
    offered_load, load : float
        The servers that all the customers would keep busy while open, and that per server.
    gap_scv, service_scv : float
        Variance / mean**2, which is 1 for Poisson arrivals or exponential service.
    gap_correlation, service_correlation : float
        Spearman's correlation of each value with the next. A rush alone makes the first positive.
    recorded_mean_wait, recorded_served_wait : float
        The mean of the waits that the log records, and of those that ended in service.
    """

    customers: int
    duration: float
    mean_gap: float
    mean_service: float
    offered_load: float
    load: float = math.nan
    gap_scv: float = math.nan
    service_scv: float = math.nan
    gap_correlation: float = math.nan
    service_correlation: float = math.nan
    abandoned: int = 0
    open_time: float = math.nan
    recorded_mean_wait: float = math.nan
    recorded_served_wait: float = math.nan

    @property
    def _share_abandoned(self) -> float:
        return self.abandoned / self.customers


def describe(log: Log, open_time: OpenTime) -> Description:
    """Return the averages of a log of customers. The load is left for the caller to fill in."""
    gaps, services = open_time.gaps, log.known_services
    return replace(
        _averages(log, float(log.arrivals[-1]), open_time.duration, float(gaps.mean())),
        abandoned=int(log.abandoned.sum()),
        gap_scv=_scv(gaps),
        service_scv=_scv(services),
        gap_correlation=_serial_correlation(gaps),
        service_correlation=_serial_correlation(services) if log.paired else math.nan,
        recorded_served_wait=_recorded_wait(log, ~log.abandoned),
    )


def describe_report(log: Log, counts: Floats, length: float) -> Description:
    """Return the averages of an interval report. An interval with no arrivals counts as closed."""
    open_time = float(length * np.count_nonzero(counts))
    return _averages(
        log, float(log.arrivals[-1] + length), open_time, open_time / float(counts.sum())
    )


def _averages(log: Log, duration: float, open_time: float, gap: float) -> Description:
    """Return the figures that a log of customers and an interval report both have."""
    service, wait = log.mean_service, _recorded_wait(log, 1 if log.counts is None else log.counts)
    return Description(
        log.customers,
        duration,
        gap,
        service,
        service / gap,
        open_time=open_time,
        recorded_mean_wait=wait,
    )


def _recorded_wait(log: Log, weights: Any) -> float:
    """Return the weighted mean of the waits that the log records, or NaN if it records none."""
    if (waits := log.recorded_waits) is None:
        return math.nan
    return float(np.nansum(waits * weights) / ((~np.isnan(waits) * weights).sum() or math.nan))


def row_work(log: Log) -> Floats:
    """Return the service time that each row asks for, taking the mean where it is not recorded.

    For a row of an interval report, that is the total over its customers.
    """
    services = log.services if log.paired else np.full(log.arrivals.size, log.mean_service)
    if log.counts is not None:
        return log.counts * np.nan_to_num(services)
    return np.where(log.abandoned, log.mean_service, services)


def rank_scores(values: Floats) -> Floats:
    """Return the standardised ranks of a series, or an empty array if it is constant.

    Values that differ only by rounding error are tied.
    """
    if values.size > _MOST_RANKED:
        starts = np.linspace(0, values.size - 1000, _MOST_RANKED // 1000, dtype=int)
        values = values[(starts[:, None] + np.arange(1000)).ravel()]
    if values.size < 3 or np.ptp(values) <= 1e-7 * values.mean():
        return np.empty(0)
    return stats.zscore(stats.rankdata(np.round(values / values.mean(), 8)))


def _serial_correlation(values: Floats) -> float:
    scores = rank_scores(values)
    return float((scores[1:] * scores[:-1]).sum() / scores.size) if scores.size else math.nan


def _scv(values: Floats) -> float:
    return round(float((values / values.mean()).var()), 12)


def fit_services(services: Floats) -> pd.DataFrame:
    """Return distributions fitted by maximum likelihood, ranked by BIC, with their KS distances.

    Each is rescaled to the sample's mean, so that a queue built from it has the right load. Zeros
    have no likelihood under most families, so they count only in the mean and the distance.
    """
    ordered, mean = np.sort(services), float(services.mean())
    if ordered[-1] - ordered[0] <= 1e-6 * mean:
        return pd.DataFrame(
            [("constant", Deterministic(mean), 0.0, 0.0, 0.0)], columns=_FIT_COLUMNS
        )
    sample, rows = _thinned(ordered[np.searchsorted(ordered, 0, side="right") :]), []
    sample = sample / sample.mean()
    for name, (family, parameters, shape) in _FAMILIES.items():
        # A family that cannot describe the sample is left out.
        with (
            warnings.catch_warnings(action="ignore"),
            suppress(ValueError, OverflowError, RuntimeError),
        ):
            fitted = family.fit(sample) if name == "uniform" else family.fit(sample, floc=0)
            bic = parameters * math.log(sample.size) - 2 * family.logpdf(sample, *fitted).sum()
            law = shape(*fitted).with_mean(mean)
            if math.isfinite(bic):
                test = stats.ks_1samp(_thinned(ordered), law.cdf, method="asymp")
                rows.append((name, law, law.scv, bic, test.statistic))
        if np.ptp(sample) < 1e-6:  # apart from zeros it is constant, and has no shape to fit
            break
    fits = pd.DataFrame(rows, columns=_FIT_COLUMNS).sort_values("delta_bic", ignore_index=True)
    fits["delta_bic"] -= fits["delta_bic"].min()
    return fits


def assume_exponential(mean: float) -> pd.DataFrame:
    """Return the table of fits for a log that gives only the mean service time."""
    row = "exponential", Exponential(mean), 1.0, 0.0, math.nan
    return pd.DataFrame([row], columns=_FIT_COLUMNS)


def _thinned(ordered: Floats) -> Floats:
    """Return evenly spaced quantiles of sorted values, or all the values if they are few."""
    count = min(ordered.size, _MOST_FITTED)
    return ordered[((np.arange(count) + 0.5) * ordered.size / count).astype(int)]


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")  # an optimiser's later digits differ between machines


# Each family in SciPy, its number of free parameters, and ours of the shape that SciPy fits.
_FAMILIES: dict[str, tuple[Any, int, Any]] = {
    "exponential": (stats.expon, 1, lambda *_: Exponential(1)),
    "uniform": (stats.uniform, 2, lambda low, width: Uniform(low, low + width)),
    "gamma": (stats.gamma, 2, lambda shape, *_: Gamma(_rounded(shape), 1)),
    "Weibull": (stats.weibull_min, 2, lambda shape, *_: Weibull(_rounded(shape), 1)),
    "lognormal": (stats.lognorm, 2, lambda s, *_: LogNormal(1, _rounded(math.expm1(s**2)))),
}
