"""Checks of a chapter's claims: exact facts, bounds on a mean, and equivalence tests."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from qlib.model import checks
from qlib.model.errors import QlibError
from qlib.model.interval import Estimate, Interval
from qlib.notebook.cases import Names, listed, matching, simulated_cases, true_value
from qlib.notebook.outputs import rounded, say, with_true_minus

# Each end of a 99.8% interval is on the wrong side of the true value one time in a thousand.
# So sampling noise lets a false claim pass at most that often, as far as the interval is accurate.
_LEVEL = 0.998


class CheckFailed(AssertionError):
    """Raised when the results do not support a claim.

    Examples
    --------
    >>> check(1 > 2, "One is more than two.")
    Traceback (most recent call last):
    qlib.notebook.claims.CheckFailed: this claim is false: One is more than two.
    """


def _passed(claim: str) -> None:
    say(f"✓ {claim}")


@contextmanager
def expect_failure() -> Iterator[None]:
    """Show why the check in the `with` block fails, and raise `CheckFailed` if it passes.

    Use it to show that a check can tell a false claim from a true one.

    Examples
    --------
    >>> with expect_failure():
    ...     check(1 > 2, "One is more than two.")
    {'text/markdown': '✗ As expected, this claim is false: One is more than two.'}
    """
    try:
        yield
    except CheckFailed as failure:
        say(with_true_minus(f"✗ As expected, {str(failure).removesuffix('.')}."))
    else:
        raise CheckFailed("a check that should fail has passed; narrow its bounds")


def check(holds: Any, claim: str) -> None:
    """Show a claim if `holds` is true, and otherwise raise `CheckFailed`.

    This is for exact facts. Simulated values need `check_close` or `check_between`.

    Parameters
    ----------
    holds : a truth value, or several of which all must be true.
    claim : the sentence that is shown, in Markdown.

    Examples
    --------
    >>> check(0.9 / 0.1 > 8, "The wait exceeds eight services.")
    {'text/markdown': '✓ The wait exceeds eight services.'}
    """
    values = np.asarray(holds)
    if values.dtype != bool or not values.size:  # a generator or a number would always pass
        raise checks.refuse("holds", "True or False, or a list or array of them", holds)
    if not values.all():
        raise CheckFailed(f"this claim is false: {claim}")
    _passed(claim)


def check_between(
    simulated: Any,
    low: Any,
    high: Any,
    claim: str,
    *,
    measure: str = "mean_wait",
    by: Names | None = None,
) -> None:
    """Raise `CheckFailed` unless every true mean is shown to lie between two bounds.

    The whole 99.8% confidence interval must lie between them, so a false claim passes at most one
    time in a thousand.

    Parameters
    ----------
    simulated : as for `check_close`. To compare two designs, pass their runs' differences.
    low, high : the bounds, for all cases or one for each. None leaves that side open.
    claim : the sentence that is shown, in Markdown.
    measure, by : as for `check_close`.

    Examples
    --------
    >>> check_between([5.1, 4.9, 5.0, 5.2], 4, None, "The saving exceeds 4.")
    {'text/markdown': '✓ The saving exceeds 4.'}
    """
    if low is None and high is None:
        raise QlibError("low and high are both None, so nothing could fail; give a bound")
    cases = simulated_cases(simulated, measure, by)
    lows = matching(-math.inf if low is None else low, cases)
    highs = matching(math.inf if high is None else high, cases)
    for case, least, most in zip(cases, lows, highs, strict=True):
        found = case.interval(_LEVEL)
        if not (least <= found.low and found.high <= most):
            fault = f"below {least:.4g}" if found.low < least else f"above {most:.4g}"
            raise CheckFailed(
                f"the results do not support “{claim}” The interval{case.where}, "
                f"{found.low:.4g} to {found.high:.4g}, reaches {fault}"
            )
    _passed(claim)


def check_close(
    simulated: Any,
    truth: Any,
    *,
    within: float | None = None,
    margin: float | None = None,
    measure: Names = "mean_wait",
    by: Names | None = None,
) -> None:
    """Raise `CheckFailed` unless an error of a given size is ruled out: an equivalence test.

    Every 99.8% interval must lie inside the allowed band around the truth. So a simulator that is
    off by that much passes at most one time in a thousand, and runs that are too short fail. For a
    sound one to pass reliably, make 30 runs or more, with a 95% interval a quarter of the band.

    Parameters
    ----------
    simulated : a table from `sweep` or `replicate`; an `Estimate`; independent values, runs, or
        true-or-false trials; or a list or dict of any of those but tables.
    truth : a queue (solved exactly), a solution, a number or a separate `Estimate`; or a list or
        dict with one for each case.
    within : the relative error to rule out, such as 0.05.
    margin : the absolute error to rule out, in place of `within`.
    measure : the column of a table, or the measure of runs. It may be a list.
    by : the columns whose values make the cases of a table. By default, those of a sweep, or
        the periods of a `Day`.

    Examples
    --------
    >>> import qlib
    >>> shop = qlib.Queue.at_load(0.5)
    >>> check_close(qlib.replicate(shop, 30, 100_000, seed=1), shop, within=0.03)
    {'text/markdown': '✓ An error of 3% or more is ruled out.'}
    """
    if (within is None) == (margin is None):
        raise QlibError("give the error to rule out, as within=0.05 or margin=0.01, but not both")
    relative = 0.0 if within is None else checks.fraction("within", within)
    absolute = 0.0 if margin is None else checks.positive("margin", margin)
    size = f"{100 * relative:.3g}%" if relative else rounded(absolute)
    count, truth = 0, list(truth) if isinstance(truth, Iterator) else truth
    for name in listed(measure):
        cases = simulated_cases(simulated, name, by)
        for case, expected in zip(cases, matching(truth, cases), strict=True):
            found, true = case.interval(_LEVEL), _bounds(true_value(expected, case.measure))
            allowed = absolute + relative * min(abs(true.low), abs(true.high))
            if not max(found.high - true.low, true.high - found.low) < allowed:
                raise CheckFailed(
                    f"an error of {size} is not ruled out{case.where}: the interval is "
                    f"{found.low:.4g} to {found.high:.4g}, against {true.mean:.4g}. "
                    + _diagnosis(found, true)
                )
        count += len(cases)
    scope = {1: "", 2: " in both cases"}.get(count, f" in all {count} cases")
    _passed(with_true_minus(f"An error of {size} or more is ruled out{scope}."))


def _bounds(truth: Any) -> Interval:
    """Return the true value as an interval, which has no width unless it was estimated."""
    if isinstance(truth, Estimate):
        return truth.at_level(_LEVEL)
    if isinstance(truth, Interval):
        return truth
    return Interval(float(truth), float(truth), float(truth), 1.0)


def _diagnosis(found: Interval, true: Interval) -> str:
    if found.low <= true.high and true.low <= found.high:
        return "The runs are too few or too short to tell; lengthen them"
    return "The two differ; look for a fault in the model, or for too short a warm-up"
