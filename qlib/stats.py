"""Output analysis on top of scipy.stats: t intervals and tests, batch means, and MSER."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.signal
import scipy.stats
from numpy.typing import ArrayLike

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib.model.interval import Interval

__all__ = [
    "Outcome",
    "autocorrelation",
    "batch_means",
    "equivalence_test",
    "interval",
    "mser",
    "normality_test",
    "paired_test",
    "t_test",
    "welch_test",
]


class Outcome(NamedTuple):
    """The result of a hypothesis test.

    Parameters
    ----------
    statistic : float
        The test's statistic, such as t.
    pvalue : float
        The chance of a statistic at least so extreme, were the hypothesis true.

    Examples
    --------
    >>> from qlib import stats
    >>> stats.t_test([9, 10, 11], mean=10)
    Outcome(statistic=0.0, pvalue=1.0)
    """

    statistic: float
    pvalue: float


def _outcome(result: Outcome) -> Outcome:
    """Return the statistic and p-value of a SciPy test, as plain floats."""
    return Outcome(float(result.statistic), float(result.pvalue))


def _side(alternative: str) -> str:
    """Return the alternative hypothesis, or raise QlibError unless it is a known one."""
    return checks.one_of("alternative", alternative, ("two-sided", "less", "greater"))


def interval(samples: ArrayLike, level: float = 0.95) -> Interval:
    """Return Student's t interval for the mean of independent samples.

    Parameters
    ----------
    samples : array_like
        Independent values, such as one from each run.
    level : float
        The confidence level.

    Returns
    -------
    Interval
        The `mean`, and the interval from `low` to `high`.

    Examples
    --------
    >>> from qlib import stats
    >>> f"{stats.interval([9, 10, 11]):.2f}"
    '10.00 ± 2.48'
    """
    values = checks.numbers("samples", samples, least=2)
    quantile = scipy.stats.t.isf((1 - checks.fraction("level", level)) / 2, values.size - 1)
    mean, margin = float(values.mean()), float(quantile * values.std(ddof=1) / values.size**0.5)
    return Interval(mean, mean - margin, mean + margin, level)


def t_test(samples: ArrayLike, mean: float, alternative: str = "two-sided") -> Outcome:
    """Return the one-sample t-test of the hypothesis that the samples have this mean.

    Parameters
    ----------
    samples : array_like
        Independent values, such as one from each run.
    mean : float
        The mean under the hypothesis.
    alternative : str
        "two-sided", "less" or "greater". "less" means that the true mean is lower.

    Returns
    -------
    Outcome
        The `statistic` and its `pvalue`.

    Examples
    --------
    >>> from qlib import stats
    >>> round(stats.t_test([9, 10, 11], mean=8).pvalue, 3)
    0.074
    """
    values = checks.numbers("samples", samples, least=2)
    return _outcome(scipy.stats.ttest_1samp(values, mean, alternative=_side(alternative)))


def welch_test(first: ArrayLike, second: ArrayLike, alternative: str = "two-sided") -> Outcome:
    """Return Welch's test that two independent sets of samples have the same mean.

    Parameters
    ----------
    first, second : array_like
        The two sets, whose sizes and variances may differ.
    alternative : str
        "two-sided", "less" or "greater". "less" means that `first` has the lower mean.

    Returns
    -------
    Outcome
        The `statistic` and its `pvalue`.

    Examples
    --------
    >>> from qlib import stats
    >>> round(stats.welch_test([9, 10, 11], [12, 13, 14]).pvalue, 3)
    0.021
    """
    a, b = checks.numbers("first", first, least=2), checks.numbers("second", second, least=2)
    return _outcome(scipy.stats.ttest_ind(a, b, equal_var=False, alternative=_side(alternative)))


def paired_test(first: ArrayLike, second: ArrayLike, alternative: str = "two-sided") -> Outcome:
    """Return the paired t-test on `first - second`, for runs on common random numbers.

    Parameters
    ----------
    first, second : array_like
        One value of each for every pair of runs.
    alternative : str
        "two-sided", "less" or "greater". "less" means that `first` has the lower mean.

    Returns
    -------
    Outcome
        The `statistic` and its `pvalue`.

    Examples
    --------
    >>> from qlib import stats
    >>> round(stats.paired_test([10, 20, 30], [11, 22, 33]).pvalue, 3)
    0.074
    """
    a, b = checks.numbers("first", first, least=2), checks.numbers("second", second, least=2)
    if a.size != b.size:
        raise QlibError(f"first and second must pair up, got {a.size} and {b.size} samples")
    return t_test(a - b, 0, alternative)


def equivalence_test(samples: ArrayLike, mean: float, margin: float) -> Outcome:
    """Return the equivalence test by two one-sided t-tests (TOST).

    A small p-value shows that the true mean is within `margin` of `mean`.

    Parameters
    ----------
    samples : array_like
        Independent values, such as one from each run.
    mean : float
        The value that the true mean should be near.
    margin : float
        The largest difference that does not matter.

    Returns
    -------
    Outcome
        The weaker of the two tests.

    Examples
    --------
    >>> from qlib import stats
    >>> round(stats.equivalence_test([9, 10, 11], mean=10, margin=2).pvalue, 3)
    0.037
    """
    margin = checks.positive("margin", margin)
    both = t_test(samples, mean - margin, "greater"), t_test(samples, mean + margin, "less")
    return max(both, key=lambda outcome: outcome.pvalue)


def normality_test(samples: ArrayLike) -> Outcome:
    """Return D'Agostino and Pearson's test of normality, from skewness and kurtosis.

    A small p-value shows that the samples are not normal.

    Parameters
    ----------
    samples : array_like
        At least 20 independent values.

    Returns
    -------
    Outcome
        The `statistic` and its `pvalue`.

    Examples
    --------
    >>> from qlib import stats
    >>> stats.normality_test([2**n for n in range(20)]).pvalue < 0.001
    True
    """
    return _outcome(scipy.stats.normaltest(checks.numbers("samples", samples, least=20)))


def batch_means(values: ArrayLike, size: int) -> Floats:
    """Return the means of consecutive batches. A last, partial batch is left out.

    Parameters
    ----------
    values : array_like
        A series, such as the waits of one run.
    size : int
        The number of values in a batch.

    Returns
    -------
    numpy.ndarray
        One mean for each batch.

    Examples
    --------
    >>> from qlib import stats
    >>> stats.batch_means([1, 3, 5, 7, 9], size=2).tolist()
    [2.0, 6.0]
    """
    size = checks.whole("size", size)
    series = checks.numbers("values", values, least=size)
    return series[: series.size // size * size].reshape(-1, size).mean(axis=1)


def autocorrelation(values: ArrayLike, lags: int) -> Floats:
    """Return the autocorrelation: the correlation of a series with itself some steps later.

    Parameters
    ----------
    values : array_like
        A series, such as the waits of one run.
    lags : int
        The most steps.

    Returns
    -------
    numpy.ndarray
        The correlations at lags 0 to `lags`.

    Examples
    --------
    >>> from qlib import stats
    >>> stats.autocorrelation([1, 3, 1, 3], lags=2).round(2).tolist()
    [1.0, -0.75, 0.5]
    """
    lags = checks.whole("lags", lags)
    series = checks.numbers("values", values, least=lags + 1)
    if np.ptp(series) == 0:
        raise QlibError(f"values must vary to have a correlation, got {series[0]:g} throughout")
    series -= series.mean()
    products = scipy.signal.correlate(series, series)[series.size - 1 : series.size + lags]
    return products / products[0]


def truncation_point(series: Floats) -> int:
    """Return MSER's cut: the point in the first half that leaves the least standard error."""
    last_first = (series - series[-1])[::-1]
    kept = np.arange(1, series.size + 1)
    sum_of_squares = np.cumsum(last_first**2) - np.cumsum(last_first) ** 2 / kept
    squared_error_by_cut = (sum_of_squares / kept**2)[::-1]
    return int(squared_error_by_cut[: series.size // 2 + 1].argmin())


def mser(values: ArrayLike, batch: int = 5) -> int:
    """Return how many first values to drop as warm-up, by the marginal standard error rule (MSER).

    Only the first half is searched: an answer near the middle means that the run is too short.

    Parameters
    ----------
    values : array_like
        A series, such as the waits of one run.
    batch : int
        How many values to average before the search.

    Returns
    -------
    int
        The number to drop, a multiple of `batch`.

    Examples
    --------
    >>> from qlib import stats
    >>> stats.mser([0, 2, 9, 10, 9, 10, 9, 10], batch=1)
    2
    """
    return truncation_point(batch_means(values, checks.whole("batch", batch))) * batch
