"""The Markov chain of a `Day`, and its distribution as time passes, by uniformisation.

When the number of servers falls, those who go off duty first finish their customer. So a state is a
pair: `overtime`, the number in service beyond the number of servers, and `present`, the number of
all other customers. In the usual case, with no overtime, the states are a single row.

Time is advanced in steps of about 256 jumps. Before each step the range of states is widened by as
much as the step could need, and after it the states of negligible probability are dropped.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import dia_array

from qlib.model.checks import Floats
from qlib.model.day import Day
from qlib.model.errors import NoExactSolution
from qlib.theory.markov import NEGLIGIBLE, poisson_bound, uniformise

_JUMPS_PER_STEP = 256
_LINE_GROWTH = 32  # in one step: a guess, which only sets the step's length
_MAX_STATES = 2**21
_JUMP_OVERHEAD = 3000  # work is counted in states updated, and each jump costs this much besides


@dataclass(eq=False)
class StateProbs:
    """Probabilities of the states, `probs[case, overtime, present - first]`, for some cases.

    The mean times spent in the states are held in the same way. `error` bounds the probability that
    truncation and rounding have lost so far. The attributes `overtime`, `present`, `busy` and
    `waiting` give each state's counts, as arrays that broadcast against `probs`.
    """

    probs: Floats
    servers: int
    first: int = 0
    error: float = 0.0

    def __post_init__(self) -> None:
        _, self.rows, self.columns = self.probs.shape
        self.last = self.first + self.columns - 1
        self.overtime = np.arange(self.rows)[:, None]
        self.present = np.arange(self.first, self.last + 1)
        self.waiting = np.maximum(self.present - self.servers, 0)
        self.busy = self.present - self.waiting + self.overtime

    def total(self, values: np.ndarray | float = 1) -> Floats:
        """Return the sum over the states of probability times value, for each case."""
        return (self.probs * values).sum(axis=(1, 2))

    def scaled(self, factors: np.ndarray | float) -> StateProbs:
        """Return these probabilities multiplied by `factors`."""
        return replace(self, probs=self.probs * factors)

    def with_servers(self, servers: int) -> StateProbs:
        """Return the probabilities just after a change. New servers take from the line at once."""
        if servers == self.servers:
            return self
        overtime = np.maximum(self.busy - servers, 0)
        present = self.busy + self.waiting - overtime
        first = int(present.min())
        probs = np.zeros((len(self.probs), overtime.max() + 1, present.max() - first + 1))
        cases = np.arange(len(probs))[:, None, None]
        np.add.at(probs, (cases, overtime, present - first), self.probs)
        return StateProbs(probs, servers, first, self.error).trimmed()

    def trimmed(self, floor: int = 0) -> StateProbs:
        """Return these without the states below `floor` present, or the negligible outer ones."""
        largest = self.probs.max(axis=0) * (self.present >= floor)
        by_column, rows = largest.sum(axis=0), _needed_length(largest.sum(axis=1))
        left, right = self.columns - _needed_length(by_column[::-1]), _needed_length(by_column)
        if not rows or left >= right:
            return replace(self, probs=0 * self.probs[:, :1, :1], first=floor)
        probs = self.probs[:, :rows, left:right].copy()
        return StateProbs(probs, self.servers, self.first + left, self.error + 3 * NEGLIGIBLE)

    def widened(self, first: int, last: int, rows: int = 0) -> StateProbs:
        """Return these padded with zeros, to cover at least the given range of states."""
        first, last = min(first, self.first), max(last, self.last)
        probs = np.zeros((len(self.probs), max(rows, self.rows), last - first + 1))
        probs[:, : self.rows, self.first - first : self.last - first + 1] = self.probs
        return replace(self, probs=probs, first=first)

    def plus(self, other: StateProbs) -> StateProbs:
        """Return the sum of two, over the states of both."""
        total = self.widened(other.first, other.last, other.rows)
        total.probs += other.widened(total.first, total.last, total.rows).probs
        return total


def _needed_length(probs: Floats) -> int:
    """Return how many entries are left when a negligible tail is dropped."""
    return int(np.count_nonzero(probs[::-1].cumsum() > NEGLIGIBLE))


class Rates(NamedTuple):
    """What can happen besides service and abandonment.

    Customers arrive at rate `arrival`. Probability is removed from every state at rate `leaving`,
    and also as soon as fewer than `floor` are present.
    """

    arrival: float = 0
    leaving: float = 0
    floor: int = 0


class DayChain:
    """A day's service, patience and capacity, with a `budget` of work that all calls share."""

    def __init__(self, day: Day, budget: float) -> None:
        self.mean_service, self.capacity = day.service.mean, day.capacity or math.inf
        self.abandon_rate = 1 / day.patience.mean if day.patience else 0  # of each one in line
        self.budget = budget

    def has_room(self, state: StateProbs) -> np.ndarray:
        """Return whether an arrival is admitted, for each state."""
        return state.busy + state.waiting < self.capacity

    def advance(
        self, state: StateProbs, rates: Rates, time: Floats | float
    ) -> tuple[StateProbs, StateProbs]:
        """Return the probabilities after `time`, and the mean time in each state until then.

        There may be a time for each case, or several times for one case. A time may be infinite if
        all the probability leaves.
        """
        state = state.trimmed(rates.floor)
        left, spent = np.atleast_1d(time), state.scaled(0)
        while left.any() and state.probs.any():
            abandonments = (state.waiting.max() + _LINE_GROWTH) * self.abandon_rate
            jump_rate = rates.arrival + state.busy.max() / self.mean_service + abandonments
            if rates.arrival and jump_rate * left.max() * _JUMP_OVERHEAD > self.budget:
                raise day_too_large("too many steps")
            step = np.minimum(left, _JUMPS_PER_STEP / jump_rate if jump_rate else math.inf)
            state, during = self._step(state, rates, step)
            state, left, spent = state.trimmed(rates.floor), left - step, during.plus(spent)
        return state, spent

    def _step(self, state: StateProbs, rates: Rates, times: Floats) -> list[StateProbs]:
        """Return what `advance` does, for times short enough to use one range of states."""
        longest = times.max()
        last = min(state.last + poisson_bound(rates.arrival * longest), self.capacity)
        # To go below the range, customers must leave from its lowest state or from lower ones.
        departures = state.busy[0, 0] / self.mean_service + state.waiting[0] * self.abandon_rate
        first = max(rates.floor, state.first - poisson_bound(departures * longest))
        state = state.widened(first, max(int(last), first + 1))
        if (size := state.probs.size) > _MAX_STATES:
            raise day_too_large(f"{size:,} states at once")

        # The rates to one more present, to one fewer present, and to one fewer in overtime.
        service, in_overtime = state.busy / self.mean_service, state.overtime > 0
        up = rates.arrival * self.has_room(state)
        down = service * ~in_overtime + state.waiting * self.abandon_rate
        finish = service * in_overtime
        out = up + down + finish + rates.leaving
        jump_rate = max(out.max(), 1 / longest)
        up[:, -1] = down[:, 0] = 0  # these leave the range, and must not enter the next row
        diagonals = np.reshape([up, jump_rate - out, down, finish], (4, -1)) / jump_rate
        cases, offsets = len(state.probs), [-1, 0, 1, state.columns]
        jump = dia_array((np.tile(diagonals, cases), offsets), shape=(size, size))

        jumps = poisson_bound(jump_rate * longest) + 1
        self.budget -= jumps * (size + _JUMP_OVERHEAD)
        if self.budget < 0:
            raise day_too_large("too many steps")
        results = uniformise(jump, jump_rate, state.probs.reshape(cases, -1), times)
        error = state.error + 3 * NEGLIGIBLE + 4 * jumps * math.ulp(1)
        return [replace(state, probs=flat.reshape(-1, *out.shape), error=error) for flat in results]


def day_too_large(need: str) -> NoExactSolution:
    """Return the error for a day that would take too much time or memory."""
    return NoExactSolution(f"this day is too large to solve: it needs {need}; use qlib.estimate")
