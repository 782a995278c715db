"""`Queue`, the description that theory and simulation both start from, and tests of stability."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

from qlib.model import checks
from qlib.model.adapters import as_distribution
from qlib.model.classes import Classes
from qlib.model.disciplines import DISCIPLINES
from qlib.model.distribution import Distribution
from qlib.model.errors import QlibError, UnstableQueue
from qlib.model.families import Exponential

_UNIT_EXPONENTIAL = Exponential(mean=1)


def check_rules(servers: Any, discipline: Any, capacity: Any) -> tuple[int, int | None]:
    """Check the arguments that a queue and a replay share. Return the servers and the capacity."""
    servers = checks.whole("servers", servers)
    if isinstance(capacity, float) and capacity == math.inf:
        capacity = None
    if capacity is not None:
        capacity = checks.whole("capacity (which counts those in service)", capacity, servers)
    checks.one_of("discipline", discipline, DISCIPLINES)
    return servers, capacity


def check_shared_fields(model: Any, servers: Any) -> int:
    """Check and normalise the fields that `Queue` and `Day` share. Return `servers` as an int."""
    service, patience = as_distribution("service", model.service), model.patience
    discipline = model.discipline
    servers, capacity = check_rules(servers, discipline, model.capacity)
    if patience is not None:
        patience = as_distribution("patience", patience)
    if DISCIPLINES[discipline].by_class and not isinstance(service, Classes):
        raise QlibError(
            f"discipline={discipline!r} serves by class, and service={service!r} has none; give "
            'service=Classes({"urgent": (share, service), "routine": (share, service)})'
        )
    # Both classes are frozen, so their attributes cannot be assigned.
    vars(model).update(service=service, capacity=capacity, patience=patience)
    return servers


@dataclass(frozen=True)
class Queue:
    """A queue with one waiting line and identical servers: G/G/c in Kendall's notation.

    Parameters
    ----------
    arrivals : Distribution
        The times between arrivals. This, `service` and `patience` may also come from scipy.stats.
    service : Distribution
        The service times, or the `Classes` of customer with those of each.
    servers : int
        How many can be served at once.
    discipline : str
        Who is served next: "fifo", "sjf" (shortest job first), "lifo", "random" or "priority"
        (the most urgent class). Three more interrupt or slow a service: "preemptive" (priority),
        "srpt" (shortest remaining time) and "ps" (processor sharing).
    capacity : int, optional
        The most customers inside, those in service included. One who finds it full is blocked.
    patience : Distribution, optional
        How long a customer will wait before abandoning the line.

    Examples
    --------
    >>> import qlib
    >>> queue = qlib.Queue(qlib.Exponential(mean=2), qlib.Deterministic(3), servers=2)
    >>> queue.kendall, queue.load
    ('M/D/2', 0.75)
    """

    arrivals: Distribution
    service: Distribution
    servers: int = 1
    discipline: str = "fifo"
    _: KW_ONLY
    capacity: int | None = None
    patience: Distribution | None = None

    def __post_init__(self) -> None:
        arrivals = as_distribution("arrivals", self.arrivals)
        vars(self).update(arrivals=arrivals, servers=check_shared_fields(self, self.servers))

    def __repr__(self) -> str:
        given = ((field.name, getattr(self, field.name)) for field in fields(self))
        return f"Queue({', '.join(f'{k}={v!r}' for k, v in given if v is not None)})"

    @classmethod
    def at_load(
        cls,
        load: float,
        service: Distribution = _UNIT_EXPONENTIAL,
        servers: int = 1,
        discipline: str = "fifo",
        *,
        arrivals: Distribution = _UNIT_EXPONENTIAL,
        capacity: int | None = None,
        patience: Distribution | None = None,
    ) -> Queue:
        """Return a queue whose arrival rate is chosen to give the load.

        Parameters
        ----------
        load : float
            The work offered to each server per unit of time, rho.
        arrivals : Distribution
            The interarrival times, whose mean is replaced. Poisson arrivals by default.
        service, servers, discipline, capacity, patience
            As for `Queue`. By default, service is exponential with mean 1.

        Examples
        --------
        >>> import qlib
        >>> qlib.Queue.at_load(0.9, servers=2).arrivals
        Exponential(mean=0.5556)
        """
        service = as_distribution("service", service)
        gap = service.mean / (checks.positive("load", load) * checks.whole("servers", servers))
        gaps = as_distribution("arrivals", arrivals).with_mean(gap)
        return cls(gaps, service, servers, discipline, capacity=capacity, patience=patience)

    @property
    def arrival_rate(self) -> float:
        """Arrivals per unit of time, lambda."""
        return 1 / self.arrivals.mean

    @property
    def load(self) -> float:
        """The work offered to each server per unit of time, rho = lambda E[S] / c."""
        # Rounded, so that a load of 1 is not computed as 0.9999999999999999 and taken as stable.
        return float(f"{self.service.mean / (self.arrivals.mean * self.servers):.14g}")

    @property
    def kendall(self) -> str:
        """Kendall's notation, such as "M/M/2 SJF", "M/D/1/10" or "M/M/4+M"."""
        name = f"{self.arrivals._symbol}/{self.service._symbol}/{self.servers}"
        if self.capacity is not None:
            name += f"/{self.capacity}"
        if self.patience is not None:
            name += f"+{self.patience._symbol}"
        return name if self.discipline == "fifo" else f"{name} {self.discipline.upper()}"


def check_queue(queue: Any) -> Queue:
    """Return the argument if it is a `Queue`, and raise QlibError otherwise."""
    if not isinstance(queue, Queue):
        raise checks.refuse("queue", "a Queue, such as Queue.at_load(0.9)", queue)
    return queue


def loses_customers(queue: Queue) -> bool:
    """Return whether customers can be blocked or abandon, so that any load is stable."""
    return queue.capacity is not None or queue.patience is not None


def never_waits(queue: Queue) -> bool:
    """Return whether the longest service always ends before c more customers have arrived."""
    return queue.service.support[1] <= queue.servers * queue.arrivals.support[0] * (1 + 1e-13)


def has_steady_state(queue: Queue) -> bool:
    """Return whether the queue is stable.

    At a load of exactly 1 any randomness makes the line grow without bound, but D/D/c is stable.
    """
    return queue.load < 1 or loses_customers(queue) or never_waits(queue)


def fewest_stable_servers(queue: Queue) -> int:
    """Return the smallest number of servers with which the queue is stable."""
    if loses_customers(queue):
        return 1
    servers = max(1, math.floor(replace(queue, servers=1).load))
    return servers if has_steady_state(replace(queue, servers=servers)) else servers + 1


def require_steady_state(queue: Queue) -> None:
    """Raise UnstableQueue unless the queue is stable."""
    if not has_steady_state(check_queue(queue)):
        raise UnstableQueue(
            f"load must be below 1 for a steady state, got {queue.load:g} for {queue.kendall}; "
            f"use {fewest_stable_servers(queue)} or more servers, set a capacity or a "
            "patience, or simulate a finite run"
        )
