"""A `Day` with exponential service and patience, by Kolmogorov's forward equations.

day_chain.py carries the distribution of the state through the periods, and gives the mean time in
each state. Poisson arrivals see those time averages, which gives most measures. The total wait of
those who arrive in a period is the time spent in line during it, plus the wait that remains for
those in line at its end, less the same at its start. Under FIFO no later arrival delays anyone, so
the remaining wait is found by running through the later periods with no arrivals. The service level
follows one arrival in the same way.

The error estimate adds up the probability that truncation and rounding may have lost, and assumes
the worst of it: that it had the longest line, for as long as that could last.
"""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from qlib.model.checks import Floats
from qlib.model.day import Day
from qlib.model.disciplines import DISCIPLINES
from qlib.model.errors import NoExactSolution
from qlib.model.families import Exponential
from qlib.model.periods import DayMeasures, Totals, quotient
from qlib.theory.day_chain import DayChain, Rates, StateProbs, day_too_large
from qlib.theory.simplest_family import simplest

METHOD = "forward equations"
_SERVICE_LEVEL_ERROR = 1e-7
_BUDGET = 2e10  # about a minute's work
_NODE_COUNTS = (4, 8, 16, 32, 64, 128, 256, 512)

Roster = tuple[int, ...]  # the number of servers in each period


@dataclass(frozen=True, kw_only=True, eq=False)
class DaySolution(DayMeasures):
    """A day's measures and its `periods`, as `exact` returns them.

    Parameters
    ----------
    method : str
        How it was solved.
    error : float
        An estimate of the largest absolute error in any period's `mean_wait`.

    Examples
    --------
    >>> import qlib
    >>> found = qlib.exact(qlib.Day(60, [4, 12, 6], qlib.Exponential(30), servers=[3, 5, 2]))
    >>> found.periods["prob_wait"].round(4).tolist(), found.error < 1e-6
    ([0.1311, 0.4354, 0.9508], True)
    """

    method: str
    error: float


def solve_day(day: Day) -> DaySolution:
    """Return the measures of a day that starts empty, for each period and for the whole day."""
    forward, servers = Forward(day), tuple(day.schedule.servers)
    periods = range(len(servers))
    totals = Totals(*np.transpose([forward.totals(servers, k) for k in periods]))
    errors = np.array([forward.wait_error(servers, k) for k in periods])
    return DaySolution._from_totals(
        day,
        totals,
        _served_within=partial(_served_by_period, day, servers),
        method=METHOD,
        error=float(np.nanmax(quotient(errors, totals.arrived - totals.blocked), initial=0)),
    )


def _served_by_period(day: Day, servers: Roster, within: float) -> Floats:
    """Return how many of each period's arrivals are served after waiting at most `within`."""
    forward = Forward(day, within)
    return np.array([forward.served_within(servers, k) for k in range(len(servers))])


class _Part(NamedTuple):
    """A part of a period, with the probabilities at its start and end, and the time in each state.

    `begin` is counted from the start of the period.
    """

    begin: float
    length: float
    start: StateProbs
    end: StateProbs
    spent: StateProbs


class Forward:
    """The forward equations of one day, for any roster. Rosters that begin alike share the work.

    `within` is the wait that the service level allows, and `budget` limits the work of all calls.
    """

    def __init__(self, day: Day, within: float = 0.0, budget: float = _BUDGET) -> None:
        if DISCIPLINES[day.discipline].preemptive:
            raise NoExactSolution(
                f"discipline={day.discipline!r} interrupts or slows a service, and is not "
                'supported with a Day; use "fifo", or a Queue'
            )
        supported = {
            "service": isinstance(simplest(day.service), Exponential),
            "patience": not day.patience or isinstance(simplest(day.patience), Exponential),
            "discipline": day.discipline == "fifo",
        }
        for name in supported:
            if not supported[name]:
                raise NoExactSolution(
                    f"no exact method covers a Day with {name}={getattr(day, name)!r}: the forward "
                    "equations need exponential times and first in, first out; use qlib.estimate"
                )
        self.day, self.within, self.chain = day, within, DayChain(day, budget)
        self._solved: dict[Roster, list[_Part]] = {}
        self._remaining_wait = cache(self._find_remaining_wait)

    def totals(self, servers: Roster, k: int) -> Totals:
        """Return the expected counts and total times of period `k`."""
        day, (first, second) = self.day, self._parts(servers, k)
        spent, rate = first.spent.plus(second.spent), day.arrivals[k] / day.period
        has_room = self.chain.has_room(spent)
        line_time = spent.total(spent.waiting)
        inherited = self._remaining_wait(servers, k - 1) if k else 0
        wait = (line_time - inherited + self._remaining_wait(servers, k)).clip(0) * (rate > 0)
        admitted = rate * spent.total(has_room)
        abandoned = np.minimum(wait * self.chain.abandon_rate, admitted)
        sums = Totals(
            arrived=np.array([day.arrivals[k]]),
            blocked=rate * spent.total(~has_room),
            abandoned=abandoned,
            waited=rate * spent.total(has_room & (spent.present >= servers[k])),
            wait=wait,
            work=(admitted - abandoned) * day.service.mean,
            line_time=line_time,
            busy_time=spent.total(spent.busy),
            overtime=spent.total(spent.overtime),
        )
        return Totals(*np.concatenate(sums))

    def served_within(self, servers: Roster, k: int) -> float:
        """Return how many arrivals of period `k` are served after waiting at most `within`."""
        if not self.day.arrivals[k]:
            return 0.0
        parts = [part for part in self._parts(servers, k) if part.length]
        time = sum(part.length * self._share_served(servers, k, part) for part in parts)
        return self.day.arrivals[k] * min(max(time / self.day.period, 0), 1)

    def wait_error(self, servers: Roster, k: int) -> float:
        """Return a bound on the error of the total wait of period `k`."""
        day, parts = self.day, self._parts(servers, k)
        most = max(part.spent.last + part.spent.rows for part in parts)
        departures = servers[-1] / day.service.mean + self.chain.abandon_rate
        return parts[-1].end.error * most * (day.period * (len(servers) - k) + most / departures)

    def _parts(self, servers: Roster, k: int) -> list[_Part]:
        """Return the two parts of period `k`, solving the earlier periods first if need be.

        The period is divided so that for all arrivals in a part, `within` ends in the same period.
        """
        if parts := self._solved.get(servers[: k + 1]):
            return parts
        day, state = self.day, StateProbs(np.ones((1, 1, 1)), servers=0)
        cut = day.period - self.within % day.period
        for j in range(k + 1):
            if (so_far := servers[: j + 1]) not in self._solved:
                state, parts = state.with_servers(servers[j]), []
                rates = Rates(day.arrivals[j] / day.period)
                for begin, length in (0, cut), (cut, day.period - cut):
                    end, spent = self.chain.advance(state, rates, length)
                    parts.append(_Part(begin, length, state, end, spent))
                    state = end
                self._solved[so_far] = parts
            state = self._solved[so_far][-1].end
        return self._solved[so_far]

    def _find_remaining_wait(self, servers: Roster, k: int) -> float:
        """Return the total wait that remains for those in line at the end of period `k`."""
        state, wait = self._parts(servers, k)[-1].end, 0.0
        later = [(count, self.day.period) for count in servers[k + 1 :]]
        for count, length in [*later, (servers[-1], math.inf)]:
            state, spent = self.chain.advance(
                state.with_servers(count), Rates(floor=count + 1), length
            )
            wait += spent.total(spent.waiting).item()
            if not state.probs.any():
                break
        return wait

    def _share_served(self, servers: Roster, k: int, part: _Part) -> float:
        """Return the share of the arrivals in a part of period `k` who are served in time.

        If the servers change before `within` is over, the time of arrival matters. Gauss quadrature
        then averages over it, with the nodes doubled until two results agree.
        """
        day = self.day
        crossed = (part.begin + part.length / 2 + self.within) // day.period
        ahead = servers[k : k + 1 + int(min(crossed, len(servers)))]
        if len(set(ahead)) == 1:
            average = part.spent.scaled(1 / part.length)
            return self._chance_served(average, ahead[:1], np.zeros(1)).item()
        rate, previous = day.arrivals[k] / day.period, math.inf
        events = part.length * (rate + part.spent.busy.max() / day.service.mean)
        # With fewer nodes, two rules could agree by both missing a brief change at either end.
        for count in (count for count in _NODE_COUNTS if 4 * count**2 >= events):
            nodes, weights = roots_legendre(count)
            times = part.length * (nodes + 1) / 2
            found, _ = self.chain.advance(part.start, Rates(rate), times)
            share = self._chance_served(found, ahead, part.begin + times) @ weights / 2
            if abs(share - previous) * part.length < _SERVICE_LEVEL_ERROR * day.period:
                return share
            previous = share
        raise day_too_large(f"over {_NODE_COUNTS[-1]} quadrature nodes in a period")

    def _chance_served(self, found: StateProbs, ahead: Roster, arrival_times: Floats) -> Floats:
        """Return the chance of service in time, for an arrival at each time who finds `found`.

        `ahead` has the servers of this period and of the next ones, until `within` is over. The
        state counts only those who came earlier. The customer is served once fewer of them are
        present than there are servers, unless patience runs out first.
        """
        leaving, state = self.chain.abandon_rate, found.scaled(self.chain.has_room(found))
        served, left = state.total(), np.full(arrival_times.shape, self.within)
        for j, count in enumerate(ahead):
            time = left if j == len(ahead) - 1 else self.day.period - arrival_times * (j == 0)
            rates = Rates(leaving=leaving, floor=count)
            state, spent = self.chain.advance(state.with_servers(count), rates, time)
            served, left = served - leaving * spent.total(), (left - time).clip(0)
        return served - state.total()
