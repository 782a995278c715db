"""`Solution`: the steady-state results that theory gives for a queue."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.errors import NoExactSolution
from qlib.model.measures import MEASURES, Measures
from qlib.model.queue import Queue


def _map_times(name: str, function: Callable[[Floats], Floats], times: ArrayLike) -> Any:
    """Return a function of a flat array, applied to one time or to an array of any shape."""
    given = np.asarray(times)
    if given.ndim == 0:
        return float(function(np.array([checks.non_negative(name, given.item())]))[0])
    return function(checks.times(name, given.ravel())).reshape(given.shape)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Measures):
    """The steady state of a queue, as `exact` and `allen_cunneen` return it.

    A measure that the method cannot find to its stated accuracy is NaN, and named in `withheld`.

    Parameters
    ----------
    queue : Queue
        The queue that was solved.
    method : str
        How it was solved.
    error : float
        An estimate of the absolute error of `mean_wait`: 0 for a closed form, and NaN for an
        approximation, whose error theory cannot tell.
    mean_wait, mean_sojourn, prob_wait : float
        Wq, W and the share who wait at all, among admitted customers.
    mean_queue_length, mean_in_system, utilization : float
        Lq, L and the share of servers busy, as averages over time.
    prob_block, prob_abandon : float
        The shares of all arrivals who are lost in each way.

    Examples
    --------
    >>> import qlib
    >>> found = qlib.exact(qlib.Queue.at_load(0.5))
    >>> found.method, found.mean_wait, found.prob_wait
    ('Erlang C', 1.0, 0.5)
    """

    queue: Queue
    method: str
    error: float = 0.0
    # What the method can give besides the means, or None: the state probabilities up to n,
    # P(wait > t), the service level at t, and the mean wait of a job of size x.
    _states: Callable[[int], Floats] | None = None
    _tail: Callable[[Floats], Floats] | None = None
    _served_within: Callable[[Floats], Floats] | None = None
    _wait_by_size: Callable[[Floats], Floats] | None = None

    @classmethod
    def _from_wait(
        cls,
        queue: Queue,
        mean_wait: float,
        prob_wait: float,
        *,
        prob_block: float = 0.0,
        prob_abandon: float = 0.0,
        error: float = 0.0,
        **rest: Any,
    ) -> Self:
        """Return the solution with this mean wait. The other means follow from Little's law."""
        mean_wait, admitted = float(mean_wait), 1 - float(prob_block)
        served = admitted - float(prob_abandon)
        mean_sojourn = mean_wait + queue.service.mean * (served / admitted)
        return cls(
            queue=queue,
            mean_wait=mean_wait,
            mean_sojourn=mean_sojourn,
            mean_queue_length=queue.arrival_rate * admitted * mean_wait,
            mean_in_system=queue.arrival_rate * admitted * mean_sojourn,
            prob_wait=float(np.minimum(1.0, prob_wait)),
            utilization=min(1.0, queue.load * served),
            prob_block=float(prob_block),
            prob_abandon=float(prob_abandon),
            error=float(error),
            **rest,
        )

    @property
    def withheld(self) -> tuple[str, ...]:
        """The measures that are NaN, because the method could not reach its stated accuracy."""
        return tuple(name for name in MEASURES if math.isnan(getattr(self, name)))

    def state_probabilities(self, n: int) -> Floats:
        """Return the steady-state probabilities of 0, 1, ..., n customers in the system.

        Parameters
        ----------
        n : int
            The largest number of customers to report.

        Examples
        --------
        >>> import qlib
        >>> found = qlib.exact(qlib.Queue.at_load(0.5))
        >>> found.state_probabilities(2).round(3).tolist()
        [0.5, 0.25, 0.125]
        """
        n = checks.whole("n", n, least=0)
        if self._states is None:
            raise self._unavailable("state probabilities", "`arrivals` and `sojourns`")
        return self._states(n)

    def wait_tail(self, t: ArrayLike) -> Any:
        """Return P(wait > t) among admitted customers; NaN where it cannot be found accurately.

        Parameters
        ----------
        t : float or array
            One time or several.

        Examples
        --------
        >>> import qlib
        >>> found = qlib.exact(qlib.Queue.at_load(0.5))
        >>> found.wait_tail([0, 2]).round(3).tolist()
        [0.5, 0.184]
        """
        return self._tail_at("t", t)

    def _tail_at(self, name: str, times: ArrayLike) -> Any:
        """Return P(wait > t) at the times, which the caller took as the argument `name`."""
        if self._tail is None:
            raise self._unavailable("distribution of the wait")
        return _map_times(name, self._tail, times)

    def wait_quantile(self, p: float) -> float:
        """Return the `p` quantile of the wait: the least t with P(wait <= t) >= p.

        Parameters
        ----------
        p : float
            The share, such as 0.95.

        Examples
        --------
        >>> import qlib
        >>> found = qlib.exact(qlib.Queue.at_load(0.5))
        >>> round(found.wait_quantile(0.95), 3)
        4.605
        """
        from scipy.optimize import brentq

        beyond = 1 - checks.fraction("p", p)

        def excess(t: float) -> float:
            if math.isnan(tail := self.wait_tail(t)):
                raise self._unavailable(f"accurate {p:g} quantile of the wait")
            return tail - beyond

        if self.prob_wait <= beyond and self._tail is not None:
            return 0.0
        low, high = 0.0, self.mean_wait
        while excess(high) > 0:
            low, high = high, 2 * high
        return float(brentq(excess, low, high, xtol=1e-15 * high))

    def service_level(self, within: ArrayLike) -> Any:
        """Return the share of all arrivals who are served after waiting at most `within`.

        Parameters
        ----------
        within : float or array
            One time or several.

        Examples
        --------
        >>> import qlib
        >>> found = qlib.exact(qlib.Queue.at_load(0.5))
        >>> round(found.service_level(within=2), 3)
        0.816
        """
        if self._served_within is not None:
            return _map_times("within", self._served_within, within)
        return (1 - self.prob_block) * (1 - self._tail_at("within", within))

    def wait_given_size(self, x: ArrayLike) -> Any:
        """Return the mean wait of a job whose service takes `x`. Its slowdown is 1 + this / `x`.

        Under "priority" and "preemptive" it is an average over the classes that have such jobs,
        and NaN if none has.

        Parameters
        ----------
        x : float or array
            One service time or several.

        Examples
        --------
        >>> import qlib
        >>> found = qlib.exact(qlib.Queue.at_load(0.9, discipline="sjf"))
        >>> found.wait_given_size([0.1, 5]).round(2).tolist()
        [0.91, 48.38]
        """
        by_size = self._wait_by_size or (lambda sizes: np.full(sizes.shape, self.mean_wait))
        return _map_times("x", by_size, x)

    def _unavailable(self, what: str, arrays: str = "`waits`") -> NoExactSolution:
        """Return the error for a result that this method cannot give."""
        return NoExactSolution(
            f"{self.method} gives no {what} for {self.queue.kendall}; a long run of "
            f"qlib.simulate has each customer's {arrays} to count from"
        )

    @property
    def _title(self) -> str:
        return f"{self.queue.kendall}: {self.method}"

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name} withheld" if name in self.withheld else f"{name}={getattr(self, name):.5g}"
            for name in self._shown
        )
        # A power of ten, because the error's own digits are rounding noise.
        error = f", error<{10.0 ** math.ceil(math.log10(self.error)):g}" if self.error > 0 else ""
        return f"Solution({self._title}, {values}{error})"
