"""Confidence interval for a quantile of the wait, by Woodruff's method on a histogram.

The share of waits up to an edge of the histogram is a mean like any other. Its margins, carried
along the histogram, give the quantile's. Each end is rounded outwards to an edge, so the interval
assumes nothing about the waits within a cell, and stays valid if their distribution has atoms.
"""

import math
from collections.abc import Callable

import numpy as np

from qlib.estimation.confidence import COARSEST, Request, SampleMean
from qlib.model.checks import Floats
from qlib.model.interval import Interval
from qlib.simulation.engine import ADMITTED, TALLY_SIZE

_FINE = 448  # edges near the quantile, besides the 64 that span every wait
_CELLS_IN_MARGIN = 8  # at least, or the histogram is too coarse
_WINDOW_LEVEL = 0.9999  # the level of the interval over which the fine edges are spread


def spread_edges(unit: float, low: float, high: float) -> Floats:
    """Return edges at 0 and at each doubling of `unit`, and many more between `low` and `high`."""
    fine = np.geomspace(low, high, _FINE) if low else np.linspace(0, high, _FINE)
    return np.sort(np.concatenate([[0], unit * 2.0 ** np.arange(-20, 43), fine]))


class SampleQuantile:
    """An estimate of the `p` quantile of the wait, from tallies that end with a histogram.

    `tally[entry]` has a row for each run and a column for each bin. `edges` ends with one more than
    the histogram has: the longest wait possible. `share(side, x, y)` returns the estimate of a
    share, for the edge below the quantile (side 0) or for that above it (side 1).
    """

    def __init__(
        self,
        p: float,
        edges: Floats,
        tally: Floats,
        share: Callable[[int, Floats, Floats], SampleMean],
    ) -> None:
        self.p, self.edges, histogram = p, edges, tally[TALLY_SIZE:]
        after_warmup = tally[..., math.ceil(tally.shape[2] / 16) :].sum(axis=(1, 2))
        longer = after_warmup[TALLY_SIZE:][::-1].cumsum()[::-1]
        self.shares = 1 - longer / max(after_warmup[ADMITTED], 1)  # of waits up to each edge
        above = self._edge_of(p)
        self.cell = [max(above - 1, 0), above]  # the edges on either side of the quantile
        self.value = float(np.interp(p, self.shares[self.cell], edges[self.cell]))
        self.sides = [
            share(side, tally[ADMITTED] - histogram[edge:].sum(axis=0), tally[ADMITTED])
            for side, edge in enumerate(self.cell)
        ]
        self.warmup = self.sides[1].warmup

    def _edge_of(self, share: float) -> int:
        """Return the first edge up to which this share of the waits lie, or else the last."""
        return min(int(self.shares.searchsorted(share)), self.shares.size - 1)

    def _ends(self, level: float) -> tuple[int, int]:
        """Return the edges at the two ends of the confidence interval."""
        lower, upper = (side.interval(level) for side in self.sides)
        # Shift all the shares by the margins of those beside the quantile, and see where p falls.
        shifts = np.array([lower.high, upper.low]) - self.shares[self.cell]
        low, high = (int(np.searchsorted(self.shares + shift, self.p)) for shift in shifts)
        return min(max(low - 1, 0), self.cell[0]), max(high, self.cell[1])

    def interval(self, level: float) -> Interval:
        """Return the confidence interval for the quantile."""
        low, high = self._ends(level)
        return Interval(self.value, float(self.edges[low]), float(self.edges[high]), level)

    def _allowed(self, request: Request) -> float:
        """Return the margin allowed."""
        return max(min(request.relative, COARSEST) * self.value, request.absolute)

    def growth_needed(self, request: Request) -> float:
        """Return how many times longer the run should be: 1 or less if it may stop."""
        margin, allowed = self.interval(request.level).half_width, self._allowed(request)
        if not margin:
            return 0.0
        growth = (margin / allowed) ** 2 if allowed else math.inf
        return max(growth, 2.0) if any(side.correlated for side in self.sides) else growth

    def spans_jump(self, level: float) -> bool:
        """Return whether the interval reaches 0, or crosses times that nobody waits.

        If p is exactly the share at which the quantile jumps, no run can narrow the interval.
        """
        low, high = self._ends(level)
        empty = (np.diff(self.shares) == 0) & (np.diff(self.edges[:-1]) > 0)
        return bool(low == 0 < high or empty[low:high].any())

    def window(self) -> tuple[float, float]:
        """Return a range that almost surely holds the quantile, cut at the longest wait seen."""
        low, high = self._ends(_WINDOW_LEVEL)
        return self.edges[low], self.edges[min(high, self._edge_of(1))]

    def is_coarse(self, request: Request) -> bool:
        """Return whether the quantile's cell is too wide, and edges in `window` would be finer."""
        low, high = self.window()
        fine = max(
            self._allowed(request) / _CELLS_IN_MARGIN, 1e-12 * high, 4 * (high - low) / _FINE
        )
        return bool(np.ptp(self.edges[self.cell]) > fine)
