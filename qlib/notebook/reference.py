"""Reference values and a check of the settings, for chapters 5 and 6.

A reader can change the arrivals and the Weibull shape of those chapters, and some settings are
beyond the numerical solvers. `reference` returns the best value that is available then.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cache
from typing import Any

import qlib
from qlib.model import checks
from qlib.model.distribution import Distribution
from qlib.model.errors import NoExactSolution
from qlib.model.queue import Queue, loses_customers
from qlib.model.solution import Solution
from qlib.notebook.outputs import say
from qlib.notebook.wording import distribution_in_words

SIMULATED = "a long simulation"  # the `method` of a solution that was simulated
PRECISION = 0.005  # the relative error allowed in a reference value
# Above this scv of service, simulating to PRECISION can take billions of customers.
_MAX_SIMULATED_SCV = 25


def check_settings(arrivals: Any, shape: float) -> Distribution:
    """Return `arrivals` as a distribution, or raise QlibError if a setting is out of range.

    Parameters
    ----------
    arrivals : the gaps, from `qlib` or SciPy. The chapters' run lengths allow an scv of up to 10.
    shape : the Weibull shape of service, below 1. Its moments overflow below 0.02.

    Examples
    --------
    >>> import qlib
    >>> check_settings(qlib.Exponential(2), shape=0.1).mean
    2.0
    """
    if not (isinstance(shape, int | float) and 0.02 <= shape < 1):
        raise checks.refuse("WEIBULL_SHAPE", "at least 0.02 and below 1", shape)
    gaps = Queue(arrivals, qlib.Exponential(1)).arrivals
    if not gaps.scv <= 10:
        raise qlib.QlibError(f"ARRIVALS must have an scv of at most 10, got {gaps.scv:g}")
    return gaps


@cache
def reference(queue: Queue) -> Solution:
    """Return the exact solution or, if there is none, a simulated one that is good to 0.5%.

    A simulated solution is announced in the notebook. Service with an scv above 25 is too variable
    to simulate so precisely: if there is no exact solution, the waits returned are NaN.

    Parameters
    ----------
    queue : one that loses no customers, unless it can be solved exactly.

    Returns
    -------
    A `Solution`. If it is simulated, `error` is the half-width of the mean wait's 95% interval.

    Examples
    --------
    >>> import qlib
    >>> round(reference(qlib.Queue.at_load(0.9)).mean_wait, 6)
    9.0
    """
    if loses_customers(queue):
        return qlib.exact(queue)
    with suppress(NoExactSolution):
        return qlib.exact(queue)
    if _MAX_SIMULATED_SCV < queue.service.scv < math.inf:
        return Solution._from_wait(queue, math.nan, math.nan, method="not solved", error=math.nan)
    wait = qlib.estimate(queue, PRECISION, seed=0)
    share = qlib.estimate(queue, PRECISION, seed=0, measure="prob_wait")
    say(
        f"No exact method solves {queue.kendall} at load {queue.load:g} with "
        f"{distribution_in_words(queue.service, 'service')}. In place of its exact values we use "
        f"{SIMULATED}, good to {PRECISION:.1%}."
    )
    return Solution._from_wait(
        queue, wait.mean, share.mean, method=SIMULATED, error=wait.half_width
    )
