"""The methods for general Markov chains, on chains that are not queues."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.sparse import csr_array

from qlib.theory import markov


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_uniformisation_matches_the_matrix_exponential(form):
    generator = -markov.minus_generator(np.random.default_rng(1).random((5, 5)), 0)
    start, times, rate = np.eye(1, 5), np.array([0, 0.3, 40]), -generator.min()
    jump = form((np.eye(5) + generator / rate).T)
    probs, spent = markov.uniformise(jump, rate, start, times)
    # The upper right block of this matrix's exponential is the integral of expm(generator * t).
    block = np.block([[generator, np.eye(5)], [np.zeros((5, 10))]])
    expected = np.array([expm(block * t)[0] for t in times])
    assert np.hstack([probs, spent]) == pytest.approx(expected, abs=1e-11)


def test_tiny_stationary_probabilities_keep_their_relative_accuracy():
    moves = 1e-6 * np.eye(12, k=1) + np.eye(12, k=-1)
    expected = 1e-6 ** np.arange(12)
    assert markov.stationary(moves) == pytest.approx(expected / expected.sum(), rel=1e-12, abs=0)


def test_a_very_long_time_to_leave_keeps_its_relative_accuracy():
    """The mean time to go up from state k is 1e6 times (1 + the time from state k - 1)."""
    moves, leaving = 1e-6 * np.eye(6, k=1) + np.eye(6, k=-1), 1e-6 * np.eye(6)[-1]
    expected = np.cumsum(1e6 ** np.arange(1, 7)).sum()
    assert markov.time_spent(moves, leaving)[0].sum() == pytest.approx(expected, rel=1e-12)
