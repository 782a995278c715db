"""Statistical tests of whether steady-state formulas apply to a log.

The formulas assume independent gaps and service times whose distributions never change. They do
not all assume Poisson arrivals, so no test here does. A test fails only if its effect is also large
enough to matter, since in a million rows everything is significant. Closed times are left out.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from qlib.model.checks import Floats
from qlib_tools.logs.description import Description, rank_scores
from qlib_tools.logs.opening_hours import HOUR, OpenTime, period_index, spans_days
from qlib_tools.logs.rendering import Finding, sentence
from qlib_tools.logs.replayer import Replayer
from qlib_tools.reading import Log

FALSE_ALARMS = 0.01  # the significance level of all the tests together (Bonferroni)
_FEWEST = 50  # customers, below which the tests have almost no power
_LARGE_CORRELATION = 0.1
_BLOCK = 10  # consecutive values, few enough for the arrival rate to be constant across them
_FEW_LOST = 0.01  # the share of hang-ups that the formulas can ignore
_COLUMNS = ["assumption", "p_value", "holds"]

Outcome = tuple[float, bool]  # a p-value, and whether the effect is large
_NO_EVIDENCE = 1.0, False


@dataclass(frozen=True, eq=False)
class Verdict(Finding):
    """Whether steady-state formulas apply.

    Attributes
    ----------
    applies : bool or None
        None if the log is too short to tell, or is an interval report.
    checks : DataFrame
        Each `assumption`, the `p_value` of its test, and whether it `holds`.
    text : str
    """

    applies: bool | None
    checks: pd.DataFrame


def check_stationarity(replayer: Replayer, facts: Description) -> Verdict:
    """Test each assumption of the steady-state formulas, and return the verdict."""
    log = replayer.log
    if replayer.is_report:
        return Verdict(None, pd.DataFrame(columns=_COLUMNS), text=sentence(log, "untested"))
    open_time = replayer.open_time
    gaps, scores = open_time.gaps, rank_scores(open_time.gaps)
    tests = {"the arrival rate is constant": _drift(scores)}
    if spans_days(log):
        tests["all hours of the day are alike"] = _daily_cycle(log, open_time)
    tests["arrivals never pause"] = _long_gaps(gaps)
    tests["gaps are independent"] = _dependence(scores, _rounding_correlation(gaps))
    if log.paired:
        scores = rank_scores(log.known_services)
        tests["service does not drift"] = _drift(scores)
        tests["services are independent"] = _dependence(scores)
    rows = []
    if not math.isnan(facts.load):
        rows.append(("the load is below 1", math.nan, facts.load < 1))
    if facts.abandoned:
        rows.append(("hardly anyone gives up", math.nan, facts._share_abandoned < _FEW_LOST))
    for assumption, (p, large) in tests.items():
        rows.append((assumption, p, not (large and p < FALSE_ALARMS / len(tests))))
    checks = pd.DataFrame(rows, columns=_COLUMNS)
    if failed := list(checks["assumption"][~checks["holds"]]):
        return Verdict(False, checks, text=sentence(log, "not_stationary", failed, facts))
    if facts.customers < _FEWEST:
        return Verdict(None, checks, text=sentence(log, "too_short"))

    markovian = _is_near_one(facts.gap_scv, facts.customers)
    markovian &= _is_near_one(facts.service_scv, log.known_services.size)
    variability = (facts.gap_scv + facts.service_scv) / 2
    relaxation_time = variability * facts.mean_gap * facts.load / (1 - math.sqrt(facts.load)) ** 2
    unsettled = facts.open_time / (open_time.closures + 1) < 50 * relaxation_time
    return Verdict(True, checks, text=sentence(log, "stationary", markovian, unsettled))


def _is_near_one(scv: float, count: int) -> bool:
    """Return whether an scv is within 10% of 1, or within 3 standard errors of 2 / sqrt(count)."""
    return abs(math.log(max(scv, 1e-9))) <= max(0.1, 6 / math.sqrt(count))


def _drift(scores: Floats) -> Outcome:
    """Return a Kruskal-Wallis test between consecutive stretches, both long ones and short ones."""
    outcomes = []
    for stretches in {min(8, scores.size // 10), scores.size // 40} - {0, 1}:
        edges = np.linspace(0, scores.size, stretches + 1, dtype=int)
        between = (np.add.reduceat(scores, edges[:-1]) ** 2 / np.diff(edges)).sum()
        between *= 1 - 1 / scores.size
        explained = float(between - (stretches - 1)) / scores.size
        outcomes.append((min(1.0, 2 * stats.chi2.sf(between, stretches - 1)), explained > 0.002))
    return min(outcomes, key=lambda o: (not o[1], o[0]), default=_NO_EVIDENCE)


def _long_gaps(gaps: Floats) -> Outcome:
    """Return a test for a few gaps far longer than the rest, though too short to be closures.

    Under the heaviest tail with a finite variance, the k-th longest gap exceeds r times the next
    with probability r**(-2k).
    """
    count = gaps.size // 20 + 1
    longest = np.sort(np.partition(gaps, -count)[-count:])[::-1]
    longest = longest[longest > 0]
    if longest.size < 2:
        return _NO_EVIDENCE
    k, jumps = np.arange(1.0, longest.size), longest[:-1] / longest[1:]
    p_values = np.minimum(k * (k + 1) * jumps ** (-2 * k), 1)
    large = (longest[:-1].cumsum() > 0.1 * gaps.sum()) & (jumps > 2.5)
    return (p_values[large].min(), True) if large.any() else (p_values.min(), False)


def _daily_cycle(log: Log, open_time: OpenTime) -> Outcome:
    """Return an analysis of variance of hourly counts by hour of the day, with days as replicates.

    It uses the hours that were open throughout. Square roots give the counts equal variances.
    """
    hours = period_index(log.written_arrivals, HOUR)
    counts = np.bincount(hours - hours.min())
    numbers = hours.min() + np.arange(counts.size + 1)
    whole = np.diff(open_time.until(HOUR * numbers.astype(float))) > 0.999 * HOUR
    whole[[0, -1]] = False  # the log covers only a part of these
    groups = pd.Series(counts[whole]).groupby(numbers[:-1][whole] % 24)
    if not 1 < groups.ngroups < whole.sum() or not np.ptp(counts[whole]):
        return _NO_EVIDENCE
    with warnings.catch_warnings(action="ignore"):  # about counts that are the same every day
        test = stats.f_oneway(*(np.sqrt(group) for _, group in groups))
    hourly = groups.mean()
    return test.pvalue, hourly.std(ddof=0) > 0.1 * hourly.mean()


def _dependence(scores: Floats, allowance: float = 0.0) -> Outcome:
    """Return a test of the rank correlation of neighbours, within short blocks.

    A rush makes neighbouring gaps alike, but it moves a whole block together, and so drops out when
    each block's mean is subtracted. `allowance` is a negative correlation that is expected anyway.
    """
    blocks = scores[: scores.size // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    blocks = blocks - blocks.mean(axis=1, keepdims=True)
    squares = (blocks**2).sum(axis=1)
    if squares.sum() < 1e-9:
        return _NO_EVIDENCE
    # In a random order, a block's products of neighbours add up to -squares / _BLOCK on average.
    excess = (blocks[:, 1:] * blocks[:, :-1]).sum() + squares.sum() / _BLOCK
    shrinkage = 1 - 2 / _BLOCK  # of a true correlation
    correlation = excess / squares.sum() / shrinkage
    error = math.sqrt((squares**2).sum() * shrinkage / _BLOCK)
    small = -_LARGE_CORRELATION - allowance <= correlation <= _LARGE_CORRELATION
    return 2 * stats.norm.sf(abs(excess) / error), not small


def _rounding_correlation(gaps: Floats) -> float:
    """Return a bound on the negative correlation that rounded arrival times give their gaps."""
    steps = np.diff(np.unique(np.round(gaps[:100_000] / gaps.mean(), 8))) * gaps.mean()
    return min(1.0, steps.min() ** 2 / (4 * gaps.var())) if steps.size else 0.0
