"""`Day`: a queue whose arrival rate and number of servers change from period to period."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Number

import numpy as np

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.distribution import Distribution
from qlib.model.errors import QlibError
from qlib.model.queue import check_shared_fields
from qlib.model.schedule import Schedule, check_servers


@dataclass(frozen=True)
class Day:
    """A queue over a day of equal periods, each with its own arrival rate and servers.

    The day starts empty. Nobody arrives after the last period, whose servers stay until every
    customer has left. Servers change as in a `Schedule`.

    Parameters
    ----------
    period : float
        The length of each period, in the unit of the service times.
    arrivals : array_like
        The expected number of Poisson arrivals in each period, which may be 0.
    service : Distribution
        The service times.
    servers : int or array_like, optional
        The number on duty in each period, which may be 0, or one number for all. `staff` needs
        none.
    patience : Distribution, optional
        How long a customer will wait before abandoning the line.
    capacity : int, optional
        The most customers inside, those in service included, whatever the number of servers.
    discipline : str
        Who is served next, as for a `Queue`.

    Examples
    --------
    >>> import qlib
    >>> day = qlib.Day(period=60, arrivals=[4, 12, 6], service=qlib.Exponential(30), servers=5)
    >>> day.servers
    (5, 5, 5)
    """

    period: float
    arrivals: Sequence[float]
    service: Distribution
    servers: Sequence[int] | int | None = None
    patience: Distribution | None = None
    _: KW_ONLY
    capacity: int | None = None
    discipline: str = "fifo"

    def __post_init__(self) -> None:
        arrivals = checks.times("arrivals", self.arrivals)
        if not arrivals.any():
            raise checks.refuse("arrivals", "above 0 in at least one period", self.arrivals)
        servers = None
        if isinstance(self.servers, Number):
            servers = (checks.whole("servers", self.servers, least=0),) * arrivals.size
        elif self.servers is not None:
            servers = check_servers(self.servers, "arrivals", arrivals.size)
        if servers and not servers[-1] and self.patience is None:
            raise QlibError(
                "servers ends with 0, which would strand for ever whoever is then in line; give "
                "the last period a server, or the customers a patience"
            )
        period = checks.positive("period", self.period)
        vars(self).update(period=period, arrivals=tuple(arrivals.tolist()), servers=servers)
        check_shared_fields(self, max(1, *servers) if servers else 1)

    @property
    def starts(self) -> Floats:
        """The time at which each period begins.

        Examples
        --------
        >>> import qlib
        >>> day = qlib.Day(60, [4, 12, 6], qlib.Exponential(30), servers=[3, 5, 2])
        >>> day.starts.tolist()
        [0.0, 60.0, 120.0]
        """
        return np.arange(len(self.arrivals), dtype=np.float64) * self.period

    @property
    def schedule(self) -> Schedule:
        """The day's servers, as a `Schedule`.

        Examples
        --------
        >>> import qlib
        >>> day = qlib.Day(60, [4, 12, 6], qlib.Exponential(30), servers=[3, 5, 2])
        >>> day.schedule
        Schedule(starts=(0.0, 60.0, 120.0), servers=(3, 5, 2))
        """
        if not isinstance(self.servers, tuple):
            raise QlibError(
                "this Day has no servers; give servers=[...] with a number for each period, or "
                "find them with qlib.staff"
            )
        return Schedule(self.starts.tolist(), self.servers)
