"""Warnings for heavy-tailed inputs, with which an interval covers less often than its level."""

import math
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from qlib.model.checks import Floats
from qlib.model.day import Day
from qlib.model.disciplines import DISCIPLINES
from qlib.model.errors import PrecisionWarning
from qlib.model.measures import TIME_AVERAGES
from qlib.model.queue import Queue, loses_customers
from qlib.simulation.engine import ADMITTED, ARRIVED, ELAPSED, GAVE_UP, WORK

_LEAST_VARIANCE_SEEN = 0.25  # of an input's; with a light tail, a run sees all but a few per cent
_MAY_MISS = "so the interval may miss more often than its level says"


class Caveat(NamedTuple):
    """The text of a warning. If it is `fatal`, the estimate does not count as converged."""

    message: str
    fatal: bool = False


def warn(caveats: Iterable[Caveat]) -> None:
    """Issue a `PrecisionWarning` for each, at the line that called the caller."""
    for caveat in caveats:
        warnings.warn(caveat.message, PrecisionWarning, stacklevel=3)


def depends_on_squares(queue: Queue, measure: str) -> bool:
    """Return whether the measure depends on E[S**2], as in the Pollaczek-Khinchine formula."""
    return measure.startswith("mean") and not loses_customers(queue)


def infinite_moments(model: Queue | Day, measure: str) -> Iterator[Caveat]:
    """Yield a caveat for each input with an infinite moment on which this interval relies."""

    def caveat(name: str, fault: str, fatal: bool, effect: str = _MAY_MISS) -> Caveat:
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
    elif depends_on_squares(model, measure) and math.isinf(model.service._fourth_moment):
        yield caveat("service", "an infinite fourth moment", False)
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


def unseen_tails(queue: Queue, measure: str, bins: Floats, scale: float) -> Iterator[Caveat]:
    """Yield a caveat for each input with rare, huge values that this run is too short to show."""
    served = bins[..., ADMITTED] - bins[..., GAVE_UP]
    unseen = {}
    for name, time, counts in ("arrivals", ELAPSED, bins[..., ARRIVED]), ("service", WORK, served):
        law = getattr(queue, name)
        squares = ((bins[..., time] / scale - counts * law.mean) ** 2).sum()
        unseen[name] = law.scv > 1 and squares < _LEAST_VARIANCE_SEEN * counts.sum() * law.variance
    if (patience := queue.patience) and _counts_whole_patience(queue, measure):
        # Have too few given up to estimate the mean square of the patience?
        kurtosis = patience._fourth_moment / (1 + patience.scv) ** 2
        unseen["patience"] = bins[..., GAVE_UP].sum() < kurtosis
    for name in filter(unseen.get, unseen):
        yield Caveat(
            f"the run has met too few of the longest times of {name}={getattr(queue, name)!r}, "
            f"{_MAY_MISS}; ask for more precision, which lengthens the run, or use a lighter tail"
        )


def _counts_whole_patience(queue: Queue, measure: str) -> bool:
    """Return whether the measure counts the waits of some who are passed over until they leave."""
    overloaded = queue.load >= 1 and queue.capacity != queue.servers
    return measure.startswith("mean") and overloaded and DISCIPLINES[queue.discipline].starves
