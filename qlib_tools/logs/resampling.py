"""Other days like the one in a log: the same rush, with different luck."""

import numpy as np

from qlib.model.checks import Floats
from qlib_tools.logs.closing import OpenTime
from qlib_tools.logs.patience import Patience, draw_patiences
from qlib_tools.logs.replays import Customers
from qlib_tools.reading import Log


def resample(
    log: Log, open_time: OpenTime, patience: Patience | None, copies: int, rng: np.random.Generator
) -> Customers:
    """Copies of the log, in which each gap and each service is drawn from those near it.

    That keeps a rush, a slow hour and the shape of the gaps, Poisson or not. Closings stay.
    """
    gaps = np.tile(np.diff(log.arrivals), (copies, 1))
    if (unbroken := open_time.unbroken).any():
        gaps[:, unbroken] = _draw_nearby(gaps[0, unbroken], copies, rng)
    arrivals = np.pad(gaps.cumsum(axis=1), ((0, 0), (1, 0)))
    services = rng.choice(log.known_services, arrivals.shape)
    if log.paired:
        services[:, ~log.abandoned] = _draw_nearby(log.known_services, copies, rng)
    patiences = None if patience is None else draw_patiences(patience, rng, arrivals.shape)
    return Customers(arrivals, services, patiences)


def _draw_nearby(values: Floats, copies: int, rng: np.random.Generator) -> Floats:
    first, end = _windows(values.size, _best_reach(values))
    return values[rng.integers(first, end, (copies, values.size))]


def _windows(count: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The first place within reach of each place, and the one after the last."""
    places = np.arange(count)
    return np.maximum(places - reach, 0), np.minimum(places + reach + 1, count)


def _best_reach(values: Floats) -> int:
    """How many neighbours on each side best foretell a value that is left out: all, if steady.

    The exponential likelihood is the score. It favours the true mean under any distribution.
    """
    if values.size <= 16 or not values.any():
        return values.size
    totals = np.append(0, values.cumsum())

    def misfit(reach: int) -> float:
        first, end = _windows(values.size, reach)
        means = (totals[end] - totals[first] - values) / (end - first - 1)
        means = np.maximum(means, 1e-3 * values.mean())
        return float((values / means + np.log(means)).sum())

    reaches = np.geomspace(values.size, 8, 16).round().astype(int)
    return min(reaches.tolist(), key=misfit)
