"""Whether steady-state formulas apply to a log.

They assume independent gaps and services whose laws never change, but not Poisson arrivals, so
each test holds for any such laws. A test fails only if its effect is also large enough to matter:
in a million rows, everything is significant. Closed times are left out.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from qlib.model.checks import Floats
from qlib.text import number
from qlib_tools.logs.closing import HOUR, OpenTime, spans_days, whole_periods
from qlib_tools.logs.description import Description
from qlib_tools.logs.wording import listed
from qlib_tools.reading import Log
from qlib_tools.reading.messages import counted

FALSE_ALARMS = 0.01  # for all the tests together
_FEWEST = 50  # customers, below which the tests can see next to nothing
_CORRELATED = 0.1
_BLOCK = 10  # consecutive values, few enough for the rate to be level across them
_FEW_LOST = 0.01  # the share of hang-ups that the formulas can ignore

Outcome = tuple[float, bool]  # a p-value, and whether the effect is large


@dataclass(frozen=True, eq=False)
class Verdict:
    """`applies` is None if the log is too short to tell. `checks` has a row for each test."""

    applies: bool | None
    text: str
    checks: pd.DataFrame

    def __str__(self) -> str:
        return self.text


def _drift(scores: Floats) -> Outcome:
    """Kruskal-Wallis between consecutive stretches, both long ones and short ones."""
    outcomes = []
    for stretches in {min(8, scores.size // 10), scores.size // 40} - {0, 1}:
        edges = np.linspace(0, scores.size, stretches + 1, dtype=int)
        between = (np.add.reduceat(scores, edges[:-1]) ** 2 / np.diff(edges)).sum()
        between *= 1 - 1 / scores.size
        explained = (between - (stretches - 1)) / scores.size
        outcomes.append((min(1.0, 2 * stats.chi2.sf(between, stretches - 1)), explained > 0.002))
    return min(outcomes, key=lambda o: (not o[1], o[0]), default=(1.0, False))


def _pauses(gaps: Floats) -> Outcome:
    """Look for a few gaps far longer than the rest, though too short to be closings.

    Under the heaviest tail with a finite variance, the k-th longest gap exceeds r times the next
    with probability r**(-2k).
    """
    count = gaps.size // 20 + 1
    longest = np.sort(np.partition(gaps, -count)[-count:])[::-1]
    longest = longest[longest > 0]
    if longest.size < 2:
        return 1.0, False
    k = np.arange(1.0, longest.size)
    log_p = -2 * k * np.log(longest[:-1] / longest[1:]) + np.log(k * (k + 1))
    large = longest[:-1].cumsum() > 0.1 * gaps.sum()
    large &= longest[:-1] > 2.5 * longest[1:]
    best = np.where(large, log_p, np.inf).argmin() if large.any() else log_p.argmin()
    return math.exp(min(0.0, log_p[best])), bool(large[best])


def _daily_cycle(log: Log, open_time: OpenTime) -> Outcome:
    """Analysis of variance of the counts in hours that were open throughout, by hour of the day."""
    hours = whole_periods(log.written_arrivals, HOUR)
    counts = np.bincount(hours - hours.min())
    numbers = hours.min() + np.arange(counts.size + 1)
    whole = np.diff(open_time.until(HOUR * numbers)) > 0.999 * HOUR
    whole[[0, -1]] = False  # the log covers only a part of these
    table = pd.DataFrame({"count": counts, "root": np.sqrt(counts)})[whole]
    groups = table.groupby(numbers[:-1][whole] % 24)
    kinds, spare = groups.ngroups - 1, len(table) - groups.ngroups
    if kinds < 1 or spare < 1:
        return 1.0, False
    fitted = groups["root"].transform("mean")
    between = ((fitted - fitted.mean()) ** 2).sum() / kinds
    within = ((table["root"] - fitted) ** 2).sum() / spare
    p = stats.f.sf(between / within, kinds, spare) if within > 1e-12 else float(between < 1e-12)
    hourly = groups["count"].mean()
    return float(p), bool(hourly.std(ddof=0) > 0.1 * hourly.mean())


def _dependence(scores: Floats, allowance: float = 0.0) -> Outcome:
    """The correlation of neighbours within short blocks, each measured from its own mean.

    A rush makes neighbouring gaps alike, but it moves a whole block together and so drops out.
    """
    blocks = scores[: scores.size // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    blocks = blocks - blocks.mean(axis=1, keepdims=True)
    squares = (blocks**2).sum(axis=1)
    if squares.sum() < 1e-9:
        return 1.0, False
    # In any order alike, a block's products of neighbours add up to -squares / _BLOCK on average.
    excess = (blocks[:, 1:] * blocks[:, :-1]).sum(axis=1) + squares / _BLOCK
    shrinkage = 1 - 2 / _BLOCK  # of a true correlation
    correlation = excess.sum() / squares.sum() / shrinkage
    error = math.sqrt((squares**2).sum() * shrinkage / _BLOCK)
    p = 2 * stats.norm.sf(abs(excess.sum()) / error)
    return float(p), not -_CORRELATED - allowance <= correlation <= _CORRELATED


def _rounding(gaps: Floats) -> float:
    """A bound on the negative correlation that rounding the arrival times gives their gaps."""
    steps = np.diff(np.unique(np.round(gaps[:100_000] / gaps.mean(), 8))) * gaps.mean()
    return min(1.0, steps.min() ** 2 / (4 * gaps.var())) if steps.size else 0.0


def judge(
    log: Log, open_time: OpenTime, facts: Description, gap_ranks: Floats, service_ranks: Floats
) -> Verdict:
    gaps = open_time.gaps
    tests = {"the arrival rate is constant": ("the arrival rate changes", _drift(gap_ranks))}
    if spans_days(log):
        cycle = _daily_cycle(log, open_time)
        tests["all hours of the day are alike"] = ("arrivals follow the clock", cycle)
    tests["arrivals never pause"] = ("arrivals stop for long stretches", _pauses(gaps))
    tests["gaps are independent"] = (
        "each gap depends on the one before",
        _dependence(gap_ranks, _rounding(gaps)),
    )
    if log.paired:
        tests["service does not drift"] = ("service times drift", _drift(service_ranks))
        tests["services are independent"] = (
            "each service depends on the one before",
            _dependence(service_ranks),
        )
    rows = []  # an assumption, its p-value, whether it holds, and the fault if it does not
    if not math.isnan(facts.load):
        fault = f"the average load is {number(facts.load)}, not below 1"
        rows.append(("the load is below 1", math.nan, facts.load < 1, fault))
    if lost := facts.abandoned / facts.customers:
        rows.append(("hardly anyone gives up", math.nan, lost < _FEW_LOST, f"{lost:.0%} give up"))
    for assumption, (fault, (p, large)) in tests.items():
        rows.append((assumption, float(p), not (large and p < FALSE_ALARMS / len(tests)), fault))
    checks = pd.DataFrame([row[:3] for row in rows], columns=["assumption", "p_value", "holds"])
    if faults := [fault for *_, holds, fault in rows if not holds]:
        return Verdict(False, f"Steady-state formulas do not apply: {listed(faults)}.", checks)
    if facts.customers < _FEWEST:
        text = f"With {counted(facts.customers, 'customer')}, the log is too short to tell"
        return Verdict(None, f"{text} whether steady-state formulas apply.", checks)
    session = facts.open_time / (open_time.closings + 1)
    return Verdict(True, _advice(facts, log.known_services.size, session), checks)


def _advice(facts: Description, sampled: int, session: float) -> str:
    def exponential(scv: float, count: int) -> bool:  # the scv's standard error is 2 / sqrt(n)
        return abs(math.log(max(scv, 1e-9))) <= max(0.1, 6 / math.sqrt(count))

    text = "Steady-state formulas apply: no test finds a rush, a drift or a dependence. "
    if exponential(facts.gap_scv, facts.customers) and exponential(facts.service_scv, sampled):
        text += "Gaps and services vary about as much as exponential times, so try Erlang C."
    else:
        text += "Gaps or services do not vary as exponential times do, so prefer Allen-Cunneen."
    variability = (facts.gap_scv + facts.service_scv) / 2
    relaxation = variability * facts.mean_gap * facts.load / (1 - math.sqrt(facts.load)) ** 2
    if session < 50 * relaxation:
        text += " But at this load the queue has too little time to settle, so they may be far out."
    return text
