"""A `Day` with exponential service and patience, by the forward equations."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from qlib.model.checks import Floats
from qlib.model.day import Day
from qlib.model.disciplines import DISCIPLINES, FIFO
from qlib.model.errors import NoExactSolution
from qlib.model.families import Exponential
from qlib.model.periods import DayMeasures, Totals, quotient
from qlib.theory.laws import simplest
from qlib.theory.transient import Chain, Rates, State, too_large

METHOD = "forward equations"
_TOLERANCE = 1e-7  # of a service level
_BUDGET = 2e10  # about a minute's work
_NODES = (4, 8, 16, 32, 64, 128, 256, 512)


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
    return Forward(day).solution(tuple(day.schedule.servers))


class _Part(NamedTuple):
    """A stretch of a period, from `begin` for `length`, and the state at its `start`."""

    begin: float
    length: float
    start: State
    spent: State  # the time in each state


class _Period(NamedTuple):
    parts: list[_Part]
    end: State


class Forward:
    """A day's customers under any roster. Rosters that begin alike share the work.

    Served in order of arrival, nobody is delayed by those who come later. So the fate of anyone in
    line is found by running on with the door closed.
    """

    def __init__(self, day: Day, within: float = 0.0, budget: float = _BUDGET) -> None:
        if DISCIPLINES[day.discipline].preemptive:
            raise NoExactSolution(
                f"discipline={day.discipline!r} interrupts or slows a service, and is not "
                'supported with a Day; use "fifo", or a Queue'
            )
        for name, law in ("service", day.service), ("patience", day.patience):
            if law is not None and not isinstance(simplest(law), Exponential):
                raise _uncovered(f"{name}={law!r}", "exponential times")
        if day.discipline != FIFO.name:
            raise _uncovered(f"discipline={day.discipline!r}", "first in, first out")
        self.day, self.within, self.chain = day, within, Chain(day, budget)
        self._solved: dict[tuple[int, ...], _Period] = {}
        self._wait_to_come = cache(self._run_on)

    def solution(self, servers: tuple[int, ...]) -> DaySolution:
        periods, day = range(len(servers)), replace(self.day, servers=servers)
        totals = Totals(*np.array([self.totals(servers, k) for k in periods]).T)
        errors = np.array([self._wait_error(servers, k) for k in periods])
        error = float(np.nanmax(quotient(errors, totals.arrived - totals.blocked), initial=0))
        served_within = partial(_served_by_period, day)
        return DaySolution._from_totals(
            day, totals, _served_within=served_within, method=METHOD, error=error
        )

    def totals(self, servers: tuple[int, ...], k: int) -> Totals:
        """The expected sums of period `k`. Poisson arrivals see the averages over time."""
        day, parts = self.day, self._period(servers, k).parts
        spent, rate = parts[0].spent.plus(parts[1].spent), day.arrivals[k] / day.period
        has_room = self.chain.has_room(spent)
        line_time = spent.total(spent.waiting)
        inherited = self._wait_to_come(servers, k - 1) if k else 0.0
        wait = (line_time - inherited + self._wait_to_come(servers, k)).clip(0) * (rate > 0)
        admitted = rate * spent.total(has_room)
        abandoned = np.minimum(wait * self.chain.impatience, admitted)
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

    def served_within(self, servers: tuple[int, ...], k: int) -> float:
        """How many of those who arrive in period `k` are served after waiting at most `within`."""
        if not self.day.arrivals[k]:
            return 0.0
        parts = [part for part in self._period(servers, k).parts if part.length]
        time = sum(part.length * self._share_served(servers, k, part) for part in parts)
        return self.day.arrivals[k] * min(max(time / self.day.period, 0.0), 1.0)

    def _period(self, servers: tuple[int, ...], k: int) -> _Period:
        """It has two parts, and `within` runs out in one period for all who arrive in a part."""
        if found := self._solved.get(servers[: k + 1]):
            return found
        day, state = self.day, State(np.ones((1, 1, 1)), servers=0)
        cut = day.period - self.within % day.period
        for j in range(k + 1):
            if (so_far := servers[: j + 1]) not in self._solved:
                state, parts = state.with_servers(servers[j]), []
                for begin, length in (0.0, cut), (cut, day.period - cut):
                    end, spent = self.chain.advance(
                        state, Rates(day.arrivals[j] / day.period), length
                    )
                    parts.append(_Part(begin, length, state, spent))
                    state = end
                self._solved[so_far] = _Period(parts, state)
            state = self._solved[so_far].end
        return self._solved[so_far]

    def _run_on(self, servers: tuple[int, ...], k: int) -> float:
        """The total wait that lies ahead of those in line at the end of period `k`."""
        state, wait = self._period(servers, k).end, 0.0
        stretches = [(count, self.day.period) for count in servers[k + 1 :]]
        for count, length in [*stretches, (servers[-1], math.inf)]:
            state, spent = self.chain.advance(
                state.with_servers(count), Rates(floor=count + 1), length
            )
            wait += spent.total(spent.waiting).item()
            if not state.probs.any():
                break
        return wait

    def _share_served(self, servers: tuple[int, ...], k: int, part: _Part) -> float:
        """The average over the moments of arrival in a part of period `k`."""
        day = self.day
        crossed = (part.begin + part.length / 2 + self.within) // day.period
        ahead = servers[k : k + 1 + int(min(crossed, len(servers)))]
        if len(set(ahead)) == 1:  # then only the state that is found matters, and not the moment
            return self._follow(part.spent.times(1 / part.length), ahead[:1], np.zeros(1)).item()
        rate, previous = day.arrivals[k] / day.period, math.inf
        events = part.length * (rate + part.spent.busy.max() / day.service.mean)
        # With fewer nodes, two rules could agree by both missing a brief change at either end.
        for count in (count for count in _NODES if 4 * count**2 >= events):
            nodes, weights = roots_legendre(count)
            times = part.length * (nodes + 1) / 2
            found, _ = self.chain.advance(part.start, Rates(rate), times)
            share = float(self._follow(found, ahead, part.begin + times) @ weights / 2)
            if abs(share - previous) * part.length < _TOLERANCE * day.period:
                return share
            previous = share
        raise too_large(f"over {_NODES[-1]} moments of arrival in a period")

    def _follow(self, found: State, ahead: tuple[int, ...], moments: Floats) -> Floats:
        """The chance of service in time, for one who arrives at each moment and finds that state.

        The state counts only those who came before. The customer is served once fewer are present
        than there are servers, unless patience runs out first.
        """
        day, leaving = self.day, self.chain.impatience
        state = found.times(self.chain.has_room(found))
        served, left = state.total(), np.full(moments.shape, self.within)
        for j, count in enumerate(ahead):
            time = left if j == len(ahead) - 1 else day.period - moments * (j == 0)
            rates = Rates(leaving=leaving, floor=count)
            state, spent = self.chain.advance(state.with_servers(count), rates, time)
            served, left = served - leaving * spent.total(), (left - time).clip(0)
        return served - state.total()

    def _wait_error(self, servers: tuple[int, ...], k: int) -> float:
        """Charge all the doubtful probability with the longest line, until it has surely gone."""
        day, (parts, end) = self.day, self._period(servers, k)
        most = max(part.spent.last + part.spent.overtime.size for part in parts)
        departures = servers[-1] / day.service.mean + self.chain.impatience
        return end.error * most * (day.period * (len(servers) - k) + most / departures)


def _served_by_period(day: Day, within: float) -> Floats:
    forward, servers = Forward(day, within), tuple(day.schedule.servers)
    return np.array([forward.served_within(servers, k) for k in range(len(servers))])


def _uncovered(what: str, need: str) -> NoExactSolution:
    return NoExactSolution(
        f"no exact method covers a Day with {what}: the forward equations need {need}; "
        "use qlib.estimate"
    )
