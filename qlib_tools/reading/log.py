"""The `Log` class: arrival times, service times, recorded waits and abandonments."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib_tools.reading.messages import counted, timed


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Log:
    """The customers of a log, in order of arrival. `read_log` makes one.

    Each array has an entry for each row. A row is a customer, unless `counts` is set: then it is
    an interval, `arrivals` holds its start, and `services` and `recorded_waits` hold its means.

    Parameters
    ----------
    source : str
        The name of the file.
    arrivals : array
        Sorted, and counted from the first.
    services : array
        Service times, with wrap-up; NaN for those who gave up.
    paired : bool
        Whether `services[i]` belongs to `arrivals[i]`. If not, the services are a sample.
    unit : "s" or None
        None if the log holds bare numbers.
    abandoned : array of bool
        Who gave up before being served.
    recorded_waits : array or None
        The time until service began, or until the customer gave up; NaN where it is not known.
    wrap_up : float
        The time that was added to each service.
    counts : array or None
        The customers in each interval of a report.
    interval : float or None
        The length of those intervals.
    servers : array or None
        The number on duty, if a column was named for it.
    agents, priorities : pandas.Categorical or None
        Who served each customer, and each customer's class, as text, if columns were named.
    written_arrivals : array
        The arrivals before the first was subtracted: on the local clock, if `on_clock`.
    on_clock : bool
        Whether `written_arrivals` are seconds from a midnight.
    dated : bool
        Whether that midnight is the one that began 1970.
    columns : mapping
        The heading that was read for each role.
    skipped : int
        The number of bad rows that were left out.
    notes : tuple of str
        Every decision that was made in reading the file.
    assumptions : tuple of str
        The notes that state something assumed, such as a unit, and not shown by the file. If one
        of them is wrong, so are the results.

    Examples
    --------
    >>> import qlib
    >>> log = qlib.read_log({"arrival": ["09:00", "09:02"], "service (min)": [3, 1]})
    >>> log.arrivals.tolist(), log.services.tolist(), str(log.first_arrival)
    ([0.0, 120.0], [180.0, 60.0], '09:00:00')
    """

    source: str
    arrivals: Floats
    services: Floats
    paired: bool
    unit: str | None
    abandoned: NDArray[np.bool_]
    recorded_waits: Floats | None
    wrap_up: float = 0.0
    counts: Floats | None = None
    interval: float | None = None
    servers: Floats | None = None
    agents: pd.Categorical | None = None
    priorities: pd.Categorical | None = None
    written_arrivals: Floats
    on_clock: bool
    dated: bool
    columns: Mapping[str, str] = field(default_factory=dict)
    skipped: int = 0
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for values in vars(self).values():
            if isinstance(values, np.ndarray):
                values.flags.writeable = False

    @property
    def customers(self) -> int:
        """The number of customers, including those who gave up."""
        return self.arrivals.size if self.counts is None else round(self.counts.sum())

    @property
    def known_services(self) -> Floats:
        """`services` without the NaN of those who gave up."""
        unknown = np.isnan(self.services)
        return self.services[~unknown] if unknown.any() else self.services

    @property
    def mean_service(self) -> float:
        """The mean service time of those who were served."""
        if self.counts is None or not self.paired:
            return float(self.known_services.mean())
        return float(np.nansum(self.services * self.counts) / self.counts.sum())

    @property
    def first_arrival(self) -> dt.datetime | dt.time | None:
        """The local date and time of the first arrival, or its clock time, if the log has them."""
        if not self.on_clock:
            return None
        moment = dt.datetime(1970, 1, 1) + dt.timedelta(seconds=self.written_arrivals[0])
        return moment if self.dated else moment.time()

    def __len__(self) -> int:
        return self.customers

    def to_frame(self) -> pd.DataFrame:
        """Return the rows as a table, without the services if they are an unpaired sample.

        Returns
        -------
        DataFrame
            `arrival`, and those of `count`, `service`, `recorded_wait`, `abandoned`, `servers`,
            `agent` and `priority` that apply.

        Examples
        --------
        >>> import qlib
        >>> qlib.read_log({"arrival": [5, 7], "service": [3, 1]}).to_frame()
           arrival  service
        0      0.0      3.0
        1      2.0      1.0
        """
        columns = {
            "arrival": self.arrivals,
            "count": self.counts,
            "service": self.services if self.paired else None,
            "recorded_wait": self.recorded_waits,
            "abandoned": self.abandoned if self.abandoned.any() else None,
            "servers": self.servers,
            "agent": self.agents,
            "priority": self.priorities,
        }
        return pd.DataFrame({name: rows for name, rows in columns.items() if rows is not None})

    def __repr__(self) -> str:
        lost = f", of whom {self.abandoned.sum():,} gave up" if self.abandoned.any() else ""
        head = (
            f"Log of {self.source}: {counted(self.customers, 'customer')}{lost}, "
            f"mean service {timed(self.mean_service, self.unit)}"
        )
        return "\n".join([head, *(f"  {note}" for note in self.notes)])
