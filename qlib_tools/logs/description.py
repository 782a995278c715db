"""What a log looks like on average."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from qlib.model.checks import Floats
from qlib_tools.logs.closing import OpenTime
from qlib_tools.reading import Log

_RANKED = 200_000  # longer series are judged on stretches that add up to this


@dataclass(frozen=True)
class Description:
    """A log's averages. NaN means that the log does not tell.

    Attributes
    ----------
    customers, abandoned : int
        How many came, and how many of them gave up.
    duration, open_time : float
        The time from the first arrival to the last, with and without closed times.
    mean_gap, mean_service : float
        Between arrivals while open, and of those who were served.
    offered_load, load : float
        The servers that all the customers would keep busy while open, and that per server.
    gap_scv, service_scv : float
        Variance / mean**2, which is 1 for Poisson gaps or exponential service.
    gap_correlation, service_correlation : float
        Spearman's, between each value and the next. A rush alone makes the first positive.
    recorded_mean_wait, recorded_served_wait : float
        The mean of the waits that the log records, and of those that ended in service.
    """

    customers: int
    duration: float
    mean_gap: float
    mean_service: float
    offered_load: float
    load: float = math.nan
    gap_scv: float = math.nan
    service_scv: float = math.nan
    gap_correlation: float = math.nan
    service_correlation: float = math.nan
    abandoned: int = 0
    open_time: float = math.nan
    recorded_mean_wait: float = math.nan
    recorded_served_wait: float = math.nan

    def _staffed(self, servers: float | None) -> Self:
        """The same, with the load on this many servers."""
        if servers is None:
            return self
        return replace(self, load=float(f"{self.offered_load / servers:.12g}"))

    def to_frame(self) -> pd.DataFrame:
        """The figures as a table.

        Examples
        --------
        >>> import qlib
        >>> facts = qlib.analyze({"arrival": [0, 4, 8], "service": [3, 1, 2]}, 1).description
        >>> facts.to_frame().loc["load", "value"]
        0.5
        """
        return pd.DataFrame({"value": asdict(self)}, dtype=object).rename_axis("quantity")

    def _repr_html_(self) -> str:
        return self.to_frame().dropna().to_html(float_format="{:.5g}".format, border=0)


def ranks(values: Floats) -> Floats:
    """Standardised ranks, in order; none at all for a constant. Rounding noise counts as a tie."""
    if values.size > _RANKED:
        starts = np.linspace(0, values.size - 1000, _RANKED // 1000, dtype=int)
        values = values[(starts[:, None] + np.arange(1000)).ravel()]
    if values.size < 3 or np.ptp(values) <= 1e-7 * values.mean():
        return np.empty(0)
    return stats.zscore(stats.rankdata(np.round(values / values.mean(), 8)))


def _correlation(scores: Floats) -> float:
    return float((scores[1:] * scores[:-1]).sum() / scores.size) if scores.size else math.nan


def _scv(values: Floats) -> float:
    return round(float((values / values.mean()).var()), 12)


def _known_mean(values: Floats) -> float:
    return math.nan if np.isnan(values).all() else float(np.nanmean(values))


def describe(
    log: Log, open_time: OpenTime, gap_ranks: Floats, service_ranks: Floats
) -> Description:
    gap, service, waits = float(open_time.gaps.mean()), log.mean_service, log.recorded_waits
    return Description(
        customers=log.customers,
        abandoned=int(log.abandoned.sum()),
        duration=float(log.arrivals[-1]),
        open_time=open_time.duration,
        mean_gap=gap,
        mean_service=service,
        offered_load=service / gap,
        gap_scv=_scv(open_time.gaps),
        service_scv=_scv(log.known_services),
        gap_correlation=_correlation(gap_ranks),
        service_correlation=_correlation(service_ranks),
        recorded_mean_wait=math.nan if waits is None else _known_mean(waits),
        recorded_served_wait=math.nan if waits is None else _known_mean(waits[~log.abandoned]),
    )
