"""`Run`: the result of one simulated or replayed run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib.model.measures import Measures, require_classes

SERVED, BLOCKED, ABANDONED = range(3)  # the possible outcomes for a customer


class Trace(NamedTuple):
    """Arrays with an entry for each customer of a run, in order of arrival."""

    arrivals: Floats
    services: Floats
    waits: Floats
    outcomes: NDArray[np.int8]  # SERVED, BLOCKED or ABANDONED
    classes: np.ndarray = np.empty(0)  # their names, if they have any


@dataclass(frozen=True, kw_only=True, eq=False)
class Run(Measures):
    """One run, followed until its last customer has left, as `simulate` and `replay` return it.

    Parameters
    ----------
    customers : int
        The arrivals counted, lost ones included.
    duration : float
        The span of the averages over time: from the first arrival to the last departure or,
        after a warm-up, the stretch in which the counted customers arrived.
    mean_wait, mean_sojourn, prob_wait : float
        Wq, W and the share who wait at all, among admitted customers.
    mean_queue_length, mean_in_system, utilization : float
        Lq, L and the share of servers busy, as averages over time.
    prob_block, prob_abandon : float
        The shares of all arrivals who are lost in each way.

    Examples
    --------
    >>> import qlib
    >>> run = qlib.replay(arrivals=[0, 1, 2], services=[3, 2, 1])
    >>> run.waits.tolist(), run.duration
    ([0.0, 2.0, 3.0], 6.0)
    """

    customers: int
    duration: float
    _build_trace: Callable[[], Trace] = field(repr=False)
    _discipline: str = field(repr=False)

    @cached_property
    def _trace(self) -> Trace:
        """The per-customer arrays, built when first read and then made read-only."""
        trace = self._build_trace()
        for array in trace:
            array.flags.writeable = False
        return trace

    @property
    def _title(self) -> str:
        return f"one run of {self.customers:,} customers"

    @property
    def arrivals(self) -> Floats:
        """Each customer's arrival time."""
        return self._trace.arrivals

    @property
    def services(self) -> Floats:
        """Each customer's service time, whether or not they were served."""
        return self._trace.services

    @property
    def waits(self) -> Floats:
        """Each customer's time in the system minus the service received; NaN if blocked."""
        return self._trace.waits

    @property
    def sojourns(self) -> Floats:
        """Each customer's time in the system: the wait plus any service; NaN if blocked."""
        return self.waits + np.where(self.abandoned, 0.0, self.services)

    @property
    def classes(self) -> np.ndarray:
        """Each customer's class: its name or, in a replay, its priority."""
        require_classes(self._by_class)
        return self._trace.classes

    @property
    def blocked(self) -> NDArray[np.bool_]:
        """For each customer, whether they found the system full."""
        return self._trace.outcomes == BLOCKED

    @property
    def abandoned(self) -> NDArray[np.bool_]:
        """For each customer, whether they left the line before being served."""
        return self._trace.outcomes == ABANDONED
