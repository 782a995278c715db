"""PH/PH/c, as a quasi-birth-death process solved by the matrix-geometric method.

PH is a phase-type distribution: exponential, Erlang or hyperexponential. The level is the number
present. A state within a level is the phase of the next arrival, with the number of servers in each
phase of service. From level c upwards the rates repeat, so each level's probabilities are those of
the level below times one matrix R, which logarithmic reduction finds. The levels below c are
eliminated one at a time.

The error estimate is the larger of two. One is four times the difference between two routes to the
mean wait: Little's law, and the wait's distribution. The other is the probability that logarithmic
reduction left out, with an allowance for rounding.
"""

from functools import partial

import numpy as np

from qlib.model.checks import Floats
from qlib.model.queue import Queue
from qlib.model.solution import Solution
from qlib.theory.markov import minus_generator, solve_left, stationary, time_spent
from qlib.theory.phase_type import busy_states, phase_count, phase_rates, state_count
from qlib.theory.refusals import require_size

_MAX_LEVEL_SIZE = 1_600
_MAX_SERVERS = 20_000
_MAX_BOUNDARY_ENTRIES = 20_000_000


def level_size(queue: Queue, level: int) -> int:
    """Return the number of states in a level, up to level c."""
    return phase_count(queue.arrivals) * state_count(level, phase_count(queue.service))


def solve_qbd(queue: Queue) -> Solution:
    """Return the steady state of PH/PH/c."""
    servers, unit = queue.servers, queue.service.mean
    require_size(queue, level_size(queue, servers), _MAX_LEVEL_SIZE, "states in each level")
    require_size(queue, servers, _MAX_SERVERS, "boundary levels")
    entries = sum(level_size(queue, level) ** 2 for level in range(servers))
    require_size(queue, entries, _MAX_BOUNDARY_ENTRIES, "matrix entries for the boundary")
    gap_start, gap_onward, gap_finish = phase_rates(queue.arrivals, unit)
    start, onward, finish = phase_rates(queue.service, unit)
    # Each matrix over a level is a Kronecker product: what the arrival phase does, and the servers.
    arrives, gap_advances = np.outer(gap_finish, gap_start), np.diag(gap_onward[:-1], 1)
    same_gap = np.eye(gap_start.size)

    # Go up to level c. `censored` has the rates within a level, with any visit to the levels below
    # counted as one move. A level's probabilities times `lowering` give those of the level below.
    censored, lowering = gap_advances, []
    for busy in busy_states(servers, start.size):
        starts, finishes = busy.starts(start), busy.finishes(finish)
        advances, same_servers = busy.advances(onward), np.eye(len(busy.counts))
        up = np.kron(arrives, starts)
        lowering.append(np.kron(same_gap, finishes) @ time_spent(censored, up.sum(axis=1)))
        within = np.kron(gap_advances, same_servers) + np.kron(same_gap, advances)
        censored = within + lowering[-1] @ up

    # The repeating part, where a server who finishes starts the next customer at once.
    next_customer = finishes @ starts
    up, down = np.kron(arrives, same_servers), np.kron(same_gap, next_customer)
    passage, missed = _first_passage(up, within, down)
    time_in_level = time_spent(within + up @ passage, down.sum(axis=1))
    ratio = up @ time_in_level  # R
    level_c = stationary(censored + up @ passage)

    # Go down again for the weight of each level, in logarithms so that nothing overflows.
    vector, logs = level_c, [0.0]
    for matrix in reversed(lowering):
        vector = vector @ matrix
        logs.append(logs[-1] + np.log(vector.sum()))
        vector /= vector.sum()
    weights = np.exp(np.array(logs[::-1]) - max(logs))
    complement = np.eye(len(ratio)) - ratio
    all_busy = solve_left(level_c, complement)  # the sum over levels c and above
    weights /= weights[:-1].sum() + weights[-1] * all_busy.sum()
    all_busy *= weights[-1]
    mean_wait = solve_left(all_busy @ ratio, complement).sum() * queue.arrivals.mean

    # The states that arrivals find give the wait's distribution, which is matrix-exponential.
    at_arrival = np.kron(gap_finish[:, None], same_servers)
    waiting = all_busy @ at_arrival * queue.arrivals.mean / unit
    arrival_ratio = np.kron(gap_start, same_servers) @ time_in_level @ at_arrival
    decay = minus_generator(advances, next_customer.sum(axis=1)) - arrival_ratio @ next_customer
    disagreement = abs(solve_left(waiting, decay).sum() * unit - mean_wait)
    rounding = 1e-11 * (1 + queue.service.scv + queue.arrivals.scv + 0.01 / (1 - queue.load) ** 2)
    return Solution._from_wait(
        queue,
        mean_wait,
        waiting.sum(),
        method="quasi-birth-death process",
        error=max(4 * disagreement, (rounding + missed) * mean_wait),
        _states=partial(_state_probabilities, weights[:-1], weights[-1] * level_c, ratio),
        _tail=partial(_wait_tail, waiting, decay / unit),
    )


def _first_passage(up: np.ndarray, within: np.ndarray, down: np.ndarray) -> tuple[Floats, float]:
    """Return G, the distribution of the state on first reaching the level below, and its error.

    This is Latouche and Ramaswami's logarithmic reduction. Each round doubles the number of levels
    that the counted paths may climb, and the error is the probability of those that climb higher.
    """
    stay = time_spent(within, (up + down).sum(axis=1))
    rise, fall = stay @ up, stay @ down
    passage, climb = fall, rise
    for _ in range(64):
        up, down = rise @ rise, fall @ fall
        stay = time_spent(rise @ fall + fall @ rise, (up + down).sum(axis=1))
        rise, fall = stay @ up, stay @ down
        passage, climb = passage + climb @ fall, climb @ rise
        if (missed := climb.sum(axis=1).max()) < 1e-15:
            break
    return passage, missed


def _state_probabilities(below_c: Floats, vector: Floats, ratio: Floats, n: int) -> Floats:
    """Return P(0), ..., P(n) for the number present, given the `vector` of level c."""
    probs = list(below_c[: n + 1])
    while len(probs) <= n:
        probs.append(vector.sum())
        vector = vector @ ratio
    return np.array(probs)


def _wait_tail(waiting: Floats, decay: Floats, times: Floats) -> Floats:
    """Return P(wait > t) at each time."""
    from scipy.linalg import expm

    return np.array([(waiting @ expm(-t * decay)).sum() for t in times]).clip(0)
