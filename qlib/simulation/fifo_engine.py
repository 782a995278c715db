"""The compiled engine for first in, first out with no losses, where a wait is known on arrival.

With one server it is Lindley's recursion: next wait = max(0, wait + service - gap). With several
it is the Kiefer-Wolfowitz recursion on the workload vector, which holds the time until each server
is free. An arrival waits for the smallest workload, and adds their service time to it.
"""

import numpy as np

from qlib.model.checks import Floats
from qlib.simulation.compiler import helper, kernel
from qlib.simulation.customers import EMPTY, Block
from qlib.simulation.engine import ADMITTED, ARRIVED, ELAPSED, LATE, WAIT, WAITED, WORK, Engine
from qlib.simulation.heaps import (
    RESET_EVERY,
    Shifts,
    change_shift,
    heap_size,
    idle_servers,
    occupy,
    reset_clock,
)

_FEW = 8  # the most servers whose workloads fit in the CPU's registers
_Sums = tuple[float, int, float, float]  # a block's WAIT, WAITED, WORK and ELAPSED


@helper
def _sorted_pair(a: float, b: float) -> tuple[float, float]:
    """Return the smaller and the larger of two numbers."""
    return (a if a < b else b), (a if a > b else b)


@helper
def _remaining(workload: float, gap: float) -> float:
    """Return the workload that is left after a time `gap`."""
    left = workload - gap
    return left if left > 0.0 else 0.0


@kernel()
def _few_servers(workloads: Floats, gaps: Floats, services: Floats, waits: Floats) -> _Sums:
    """Apply the recursion to up to 8 sorted workloads. A missing server's workload is infinite.

    Each new workload is sorted into place by a fixed chain of comparisons, so there is no branch
    to mispredict. There is no clock either, so long runs lose no precision. `waits` is filled
    unless it is empty.
    """
    w0, w1, w2, w3, w4, w5, w6, w7 = workloads
    at_most_four = w4 == np.inf
    total, waited, work, elapsed = 0.0, 0, 0.0, 0.0
    for i in range(gaps.size):
        gap, service = gaps[i], services[i]
        wait = _remaining(w0, gap)
        # The others may go below 0 here: each is clipped when its turn comes, as `wait` was.
        w0, carry = _sorted_pair(w1 - gap, wait + service)
        w1, carry = _sorted_pair(w2 - gap, carry)
        w2, carry = _sorted_pair(w3 - gap, carry)
        if at_most_four:
            w3 = carry
        else:
            w3, carry = _sorted_pair(w4 - gap, carry)
            w4, carry = _sorted_pair(w5 - gap, carry)
            w5, carry = _sorted_pair(w6 - gap, carry)
            w6, w7 = _sorted_pair(w7 - gap, carry)
        if waits.size:
            waits[i] = wait
        total += wait
        waited += wait > 0.0
        work += service
        elapsed += gap
    for server, workload in enumerate((w0, w1, w2, w3, w4, w5, w6, w7)):
        workloads[server] = workload
    return total, waited, work, elapsed


@kernel()
def _many_servers(
    servers: Floats, gaps: Floats, services: Floats, waits: Floats, shifts: Shifts | None
) -> _Sums:
    """Apply the recursion to a heap of the times when servers become free, in O(log c) each."""
    total, waited, work, elapsed = 0.0, 0, 0.0, 0.0
    free = servers[: heap_size(servers, shifts)]
    stride = RESET_EVERY + servers.size
    for first in range(0, gaps.size, stride):
        now = 0.0
        for i in range(first, min(first + stride, gaps.size)):
            now += gaps[i]
            if shifts is not None:
                # At one instant a change comes after a departure, and before an arrival.
                while shifts.end[0] < free[0] or shifts.end[0] <= now:
                    change_shift(servers, shifts)
                    free = servers[: heap_size(servers, shifts)]
            wait = _remaining(free[0], now)
            occupy(free, now + wait + services[i])
            if waits.size:
                waits[i] = wait
            total += wait
            waited += wait > 0.0
            work += services[i]
        elapsed += now
        reset_clock(servers, shifts, now)
    return total, waited, work, elapsed


class FifoEngine(Engine):
    """An engine whose only state is the workload vector just after the latest arrival."""

    def _start(self) -> None:
        self._number = -self.warmup  # of the next customer to arrive
        self._workloads, self._shifts = idle_servers(self.rules)
        self._few = self.rules.servers <= _FEW and self._shifts is None
        if self._few:
            self._workloads = np.where(np.arange(_FEW) < self.rules.servers, 0.0, np.inf)

    def feed(self, block: Block, tally: Floats) -> None:
        count = block.gaps.size
        counted = self._number >= 0  # a block never spans the end of the warm-up
        waits = self.waits[self._number : self._number + count] if counted else EMPTY
        timed = self.rules.within < np.inf
        if timed and not waits.size:
            waits = np.empty(count)
        given = self._workloads, block.gaps, block.services, waits
        sums = _few_servers(*given) if self._few else _many_servers(*given, self._shifts)
        self._number += count
        if counted:
            total, waited, work, elapsed = sums
            tally[WAIT] += total
            tally[WAITED] += waited
            tally[WORK] += work
            tally[ELAPSED] += elapsed
            tally[ARRIVED] += count
            tally[ADMITTED] += count
            if timed:
                tally[LATE] += np.count_nonzero(waits > self.rules.within)

    def drain(self, tally: Floats) -> float:
        return float(self._workloads[: self.rules.servers].max())
