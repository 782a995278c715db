"""Heavy-tailed inputs: the run length that they need, and warnings where none is enough."""

import math
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from qlib.model.checks import Floats
from qlib.model.day import Day
from qlib.model.disciplines import DISCIPLINES, PS, SRPT
from qlib.model.errors import PrecisionWarning
from qlib.model.measures import TIME_AVERAGES
from qlib.model.queue import Queue, loses_customers
from qlib.simulation.engine import ADMITTED, ARRIVED, ELAPSED, N_ABANDONED, WORK

_LEAST_VARIANCE_SEEN = 0.25  # of an input's; with a light tail, a run sees all but a few per cent
# The scv of S**2 over 1 + the scv of S, beyond which S is long-tailed. It is below 6 for every
# gamma law, and reaches 20 at a lognormal scv of 1.8 and a Weibull shape of 0.41.
_LONG_TAILED = 20
_MOST_SAMPLED_SCV = 2  # beyond which a sample may understate the fourth moment many times over
_MAY_MISS = "so the interval may miss more often than its level says"


class Caveat(NamedTuple):
    """The text of a warning. If it is `fatal`, the estimate does not count as converged."""

    message: str
    fatal: bool = False


def warn(caveats: Iterable[Caveat]) -> None:
    """Issue a `PrecisionWarning` for each, at the line that called the caller."""
    for caveat in caveats:
        warnings.warn(caveat.message, PrecisionWarning, stacklevel=3)


def _depends_on_squares(queue: Queue, measure: str) -> bool:
    """Return whether the measure depends on E[S**2], as in the Pollaczek-Khinchine formula."""
    return measure.startswith("mean") and not loses_customers(queue)


def scv_of_squares(queue: Queue, measure: str) -> float:
    """Return the scv of S**2 for the service time S, or 0 if the measure does not depend on it.

    Over n customers, the mean of S**2 has a relative standard error of sqrt(this / n).
    """
    if not _depends_on_squares(queue, measure):
        return 0.0
    return queue.service._fourth_moment / (1 + queue.service.scv) ** 2 - 1


def is_long_tailed(queue: Queue, squares: float) -> bool:
    """Return whether the batches of a typical run understate `squares`, the `scv_of_squares`.

    Most of that variance then comes from jobs so rare that the run meets none. Its mean wait is
    low and its batches agree closely, so only the model can say how far off it may be. Under SRPT
    and PS a long job delays the others little.
    """
    if DISCIPLINES[queue.discipline] in (SRPT, PS):
        return False
    return _LONG_TAILED * (1 + queue.service.scv) < squares < math.inf


def tail_caveats(model: Queue | Day, measure: str) -> Iterator[Caveat]:
    """Yield a caveat for each input with an infinite or unknown moment that the interval needs."""

    def caveat(name: str, fault: str, fatal: bool = False, effect: str = _MAY_MISS) -> Caveat:
        remedy = "truncate it at the longest time that is really possible"
        return Caveat(f"{name}={getattr(model, name)!r} has {fault}, {effect}; {remedy}", fatal)

    if isinstance(model, Day):
        # The end of the day bounds every measure but the mean times of its customers. Patience
        # matters only if those left in line have no server.
        names = ["service"] if model.schedule.servers[-1] else ["service", "patience"]
        for name in names if measure in ("mean_wait", "mean_sojourn") else []:
            if math.isinf(getattr(model, name).variance):
                yield caveat(name, "infinite variance", True)
        return

    if math.isinf(model.service.variance):
        yield caveat("service", "infinite variance", True)
    elif _depends_on_squares(model, measure):
        if math.isinf(model.service._fourth_moment):
            yield caveat("service", "an infinite fourth moment")
        elif model.service.scv > _MOST_SAMPLED_SCV and math.isnan(model.service._tail_index):
            yield Caveat(
                f"service={model.service!r} varies widely and its tail is unknown, {_MAY_MISS}; "
                "give its class an sf or a cdf"
            )
    if math.isinf(model.arrivals.variance):
        invalid = (
            f"so no run length gives a valid interval for an average over time such as {measure} "
            "(Little's law with queue.arrival_rate does)"
        )
        fatal = measure in TIME_AVERAGES
        yield caveat("arrivals", "infinite variance", fatal, invalid if fatal else _MAY_MISS)
    patience = model.patience
    if patience and _counts_whole_patience(model, measure) and math.isinf(patience._fourth_moment):
        yield caveat("patience", "a heavy tail that some wait out", math.isinf(patience.variance))


def unseen_tails(queue: Queue, measure: str, tally: Floats) -> Iterator[Caveat]:
    """Yield a caveat for each input with rare, huge values that this run is too short to show."""
    served, unseen = tally[ADMITTED] - tally[N_ABANDONED], []
    for name, time, counts in ("arrivals", ELAPSED, tally[ARRIVED]), ("service", WORK, served):
        law = getattr(queue, name)
        squares = ((tally[time] - counts * law.mean) ** 2).sum()
        if law.scv > 1 and squares < _LEAST_VARIANCE_SEEN * counts.sum() * law.variance:
            unseen.append(f"{name}={law!r}")
    if (law := queue.patience) and _counts_whole_patience(queue, measure):
        kurtosis = law._fourth_moment / (1 + law.scv) ** 2
        if tally[N_ABANDONED].sum() < kurtosis:  # too few to estimate the patience's mean square
            unseen.append(f"patience={law!r}")
    for law in unseen:
        yield Caveat(
            f"the run has met too few of the longest times of {law}, {_MAY_MISS}; ask for more "
            "precision, which lengthens the run, or choose a lighter tail"
        )


def _counts_whole_patience(queue: Queue, measure: str) -> bool:
    """Return whether the measure counts the waits of some who are passed over until they leave."""
    overloaded = queue.load >= 1 and queue.capacity != queue.servers
    return measure.startswith("mean") and overloaded and DISCIPLINES[queue.discipline].starves
