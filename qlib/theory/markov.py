"""Numerical methods for continuous-time Markov chains. Nothing here knows about queues.

`uniformise` gives the distribution at a later time, for a sparse or a dense chain of any size.

The other functions are dense linear algebra that keeps the relative accuracy of tiny probabilities.
They take a chain as the matrix of the rates of its `moves`, whose diagonal is ignored, and each
state's rate of `leaving` the chain altogether. As in the Grassmann-Taksar-Heyman (GTH) algorithm,
working from these avoids subtraction.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from qlib.model.checks import Floats

NEGLIGIBLE = 1e-14  # the most probability that one truncation may drop
_BLOCK = 16  # the results of this many jumps are added up by one matrix product


def poisson_pmf(count: Any, mean: Any) -> Floats:
    """Return Poisson probabilities, without the slow import of scipy.stats."""
    return np.exp(xlogy(count, mean) - mean - gammaln(count + 1))


def poisson_bound(mean: float) -> int:
    """Return a count that a Poisson variable exceeds with negligible probability (Bernstein)."""
    third = -math.log(NEGLIGIBLE) / 3
    return math.ceil(mean + third + math.sqrt(third**2 + 6 * third * mean)) if mean else 0


def uniformise(jump: Any, rate: float, start: Floats, times: Floats) -> Floats:
    """Return the distribution at each of `times`, and the mean time in each state until then.

    Uniformisation lets the chain jump at one `rate` in every state, by adding jumps that change
    nothing. The number of jumps in a time is then Poisson, and the result is a Poisson mixture of
    powers of one matrix. The work is `poisson_bound(rate * max(times))` products with that matrix,
    and the probability left out is at most `NEGLIGIBLE`.

    Parameters
    ----------
    jump : sparse or dense matrix
        The transpose of I + Q / rate, for the generator Q. With several rows in `start`, it is
        block diagonal, with a block for each.
    rate : float
        At least the total rate out of any state.
    start : array
        One row, the distribution at time 0; or a row for each of `times`.
    times : array
        Finite times.

    Returns
    -------
    array
        Entry [0, i] is the distribution at `times[i]`, and [1, i] is the time spent in each state.
    """
    jumps = np.arange(poisson_bound(rate * times.max()) + 1)
    exactly = poisson_pmf(jumps, rate * times[:, None])
    exactly /= exactly.sum(axis=1, keepdims=True)
    more = exactly[:, ::-1].cumsum(axis=1)[:, ::-1] - exactly
    weights = np.stack([exactly, more / rate], axis=1)
    probs, block = start.ravel(), np.empty((_BLOCK, start.size))
    total = np.zeros((times.size, 2, start.shape[1]))
    for begin in jumps[::_BLOCK]:
        count = min(_BLOCK, jumps.size - begin)
        for row in range(count):
            block[row], probs = probs, jump @ probs
        by_start = block[:count].reshape(count, *start.shape).swapaxes(0, 1)
        total += weights[:, :, begin : begin + count] @ by_start
    return total.swapaxes(0, 1)


def minus_generator(moves: np.ndarray, leaving: Floats | float) -> Floats:
    """Return -Q, where Q is the generator."""
    matrix = -moves
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, leaving - matrix.sum(axis=1))
    return matrix


def time_spent(moves: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """Return the fundamental matrix, -Q^-1: the mean time in state j before leaving, from i."""
    if leaving.size == 1:
        return 1 / leaving[:, None]
    matrix = minus_generator(moves, leaving)
    with suppress(np.linalg.LinAlgError):
        times = np.linalg.inv(matrix.T).T  # the transpose needs no pivoting
        if (abs(times.diagonal()) * matrix.diagonal()).max() < 1e3:
            return times
    # Some state is revisited so often that Gaussian elimination loses digits. Solve the first half
    # of the states, and then the chain as seen only in the second half (the censored chain).
    half = leaving.size // 2
    across, back = moves[:half, half:], moves[half:, :half]
    first = time_spent(moves[:half, :half], leaving[:half] + across.sum(axis=1))
    enter, detour = first @ across, back @ first
    second = time_spent(
        moves[half:, half:] + back @ enter, leaving[half:] + detour @ leaving[:half]
    )
    onward = enter @ second
    return np.block([[first + onward @ detour, onward], [second @ detour, second]])


def stationary(moves: np.ndarray) -> Floats:
    """Return the stationary distribution, from the time in each state between visits to one.

    That one is the likeliest state, which a rough solution finds first.
    """
    vector = np.ones(len(moves))
    if vector.size > 1:
        home = np.linalg.solve(minus_generator(moves, 0).T + moves.max(), vector).argmax()
        away = np.arange(vector.size) != home
        vector[away] = moves[home, away] @ time_spent(moves[away][:, away], moves[away, home])
    return vector / vector.sum()


def solve_left(vector: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return x with x @ matrix = vector. Iterative refinement makes tiny entries accurate too."""
    rough = np.linalg.solve(matrix.T, vector)
    return rough + np.linalg.solve(matrix.T, vector - rough @ matrix)
