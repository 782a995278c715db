"""GI/G/c where service is a mixture of exponentials: an exponential time with a random mean M.

A hyperexponential distribution is such a mixture, with a few values of M, called branches.
spectral_expansion.py solves that queue directly. Weibull and gamma distributions of shape below 1
are mixtures with a continuous M. A Gauss quadrature rule for M replaces one by a hyperexponential
distribution with the same mean and variance, and branches are added until the wait settles.

The error estimate comes from the changes over the last three numbers of branches, or is an
allowance for rounding if that is larger.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import expit, roots_jacobi

from qlib.model.checks import Floats
from qlib.model.distribution import Distribution
from qlib.model.families import Gamma, HyperExponential, Weibull
from qlib.model.queue import Queue
from qlib.model.solution import Solution
from qlib.theory.phase_type import phase_count, state_count
from qlib.theory.quadrature import refinement_error
from qlib.theory.refusals import require_size, too_large
from qlib.theory.spectral_expansion import LaplaceTransform, wait_terms

_BRANCHES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 28, 33, 40)
_MAX_STATES = 2_100
_MAX_SERVERS = 16
_TARGET = 1e-5  # the relative error to aim for
_MAX_ERROR = 2e-3  # the most that a result may have
_SMALL_TAIL = 1e-9  # a tail below this needs only the absolute accuracy that this would have


def is_mixture(dist: Distribution) -> bool:
    """Return whether a distribution is a mixture of exponentials that this module can use."""
    if isinstance(dist, Weibull | Gamma):
        return dist.shape < 1
    return isinstance(dist, HyperExponential)


def solve_mixture(queue: Queue) -> Solution:
    """Return the steady state of GI/G/c, where `is_mixture(queue.service)`."""
    service, servers = queue.service, queue.servers
    fewest = phase_count(service) or _BRANCHES[2]
    require_size(queue, state_count(servers, fewest), _MAX_STATES, "states of the servers")
    require_size(queue, servers, _MAX_SERVERS, "boundary levels")
    if isinstance(service, HyperExponential):
        transform = LaplaceTransform(queue.arrivals)
        weights, rates = wait_terms(transform, servers, *np.array([service.probs, service.means]))
        error, tail = _rounding_error(queue, rates), partial(_sum_of_exponentials, weights, rates)
    else:
        approximations = _Approximations(queue)
        try:
            error, used = approximations.settle_mean()
        except np.linalg.LinAlgError:
            raise too_large(queue, "the service times span too many orders of magnitude") from None
        (weights, rates), tail = approximations.solved[-1], partial(approximations.tail, used)
        error = max(error, _rounding_error(queue, rates))
        if not error < _MAX_ERROR:
            raise too_large(queue, f"the largest mixture leaves an error of {100 * error:.2g}%")
    mean_wait = np.sum(weights / rates)
    return Solution._from_wait(
        queue,
        mean_wait,
        tail(np.zeros(1))[0],
        method="mixture of exponentials",
        error=error * mean_wait,
        _tail=tail,
    )


def _rounding_error(queue: Queue, rates: Floats) -> float:
    """Return the relative error to allow for rounding, which grows with the range of the rates."""
    return 1e-8 + (1e-10 + 1e-15 * rates.max() / rates.min()) / (1 - queue.load)


def _sum_of_exponentials(weights: Floats, rates: Floats, times: Floats) -> Floats:
    """Return sum(weights * exp(-rates * t)) at each time, as a probability."""
    return np.array([weights @ np.exp(-rates * t) for t in times]).clip(0, 1)


class _Approximations:
    """A queue with ever more branches of service. Each is solved when it is first needed."""

    def __init__(self, queue: Queue) -> None:
        self.solve = partial(wait_terms, LaplaceTransform(queue.arrivals), queue.servers)
        self.rules = list(_gauss_rules(queue))
        self.solved: list[tuple[Floats, Floats]] = []

    def last_three(self, count: int) -> list[tuple[Floats, Floats]]:
        """Return the results of `wait_terms` for the last three of the first `count` rules."""
        self.solved += [self.solve(*rule) for rule in self.rules[len(self.solved) : count]]
        return self.solved[count - 3 : count]

    def settle_mean(self) -> tuple[float, int]:
        """Solve until the mean wait and the chance of waiting settle, or the rules run out.

        Return the relative error of the last mean wait, and the number of rules used.
        """
        for count in range(3, len(self.rules) + 1):
            results = np.array([[w @ (1 / rates), w.sum()] for w, rates in self.last_three(count)])
            error, prob_error = refinement_error(results) / abs(results[-1])
            if error < _TARGET and prob_error < 10 * _TARGET:
                break
        return error, count

    def tail(self, fewest: int, times: Floats) -> Floats:
        """Return P(wait > t) from `fewest` rules or more, with NaN where none is enough."""
        for count in range(fewest, len(self.rules) + 1):
            results = np.array([_sum_of_exponentials(*t, times) for t in self.last_three(count)])
            slow_error = _power_law_error(results, _BRANCHES[count - 3 : count])
            errors = np.maximum(refinement_error(results), slow_error)
            if (accurate := errors < _MAX_ERROR * results[-1].clip(_SMALL_TAIL)).all():
                break
        return np.where(accurate, results[-1], np.nan)


def _power_law_error(results: Floats, branches: tuple[int, ...]) -> Floats:
    """Return the error of the last of three results, if it falls as a power of the branches.

    The tail at short times converges in this slow way. Where the results alternate, return 0.
    """
    changes, strides = np.diff(results, axis=0), np.diff(np.log(branches))
    slopes = abs(changes) / strides[:, None] + 1e-300
    power = (np.log(slopes[0] / slopes[1]) / strides.mean()).clip(0.1)
    return np.where(changes[0] * changes[1] > 0, 1.5 * slopes[1] / power, 0)


def _gauss_rules(queue: Queue) -> Iterator[tuple[Floats, Floats]]:
    """Yield the probabilities and means of ever more branches, while the states are few enough.

    They are Gauss rules in y = M / (M + pivot) under the weight (M + pivot)^2. So they keep the
    mean and variance of service, and match its Laplace transform near 0 and near 1 / pivot. The
    pivot lies between the time scales of the gaps and of the long services. The Lanczos recurrence
    builds a tridiagonal matrix, whose eigenvalues are the nodes (the Golub-Welsch algorithm).
    """
    service = queue.service
    assert isinstance(service, Weibull | Gamma)
    means, probs = _random_mean(service)
    pivot = 0.8 * math.sqrt(queue.arrivals.mean / service.mean * service.scv)
    y, vector = means / (means + pivot), np.sqrt(probs) * (means + pivot)
    total = vector @ vector
    vector, previous = vector / math.sqrt(total), np.zeros(y.size)
    diagonal, beside = [], [0.0]
    for count in range(1, _BRANCHES[-1] + 1):
        diagonal.append(vector @ (y * vector))
        if count in _BRANCHES and state_count(queue.servers, count) <= _MAX_STATES:
            nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:], -1))
            branch_probs = total * (vectors[0] * (1 - nodes) / pivot) ** 2
            yield branch_probs, service.mean * pivot * nodes / (1 - nodes)
        following = (y - diagonal[-1]) * vector - beside[-1] * previous
        beside.append(math.sqrt(following @ following))
        previous, vector = vector, following / beside[-1]


def _random_mean(dist: Weibull | Gamma) -> tuple[Floats, Floats]:
    """Return many values of M, in units of the distribution's mean, and their probabilities."""
    a = dist.shape
    if isinstance(dist, Gamma):  # M has a beta distribution
        with np.errstate(all="ignore"):  # SciPy computes 0 / 0 in a branch that it does not use
            nodes, probs = roots_jacobi(200, -a, a - 1)
        means = 1 + nodes
    else:
        # 1 / M has a stable distribution. Kanter's formula builds it from an angle, uniform on
        # (0, pi), and an exponential variable. The trapezoidal rule integrates over both: over the
        # angle after a tanh-sinh substitution, and over the logarithm of the exponential.
        steps = np.arange(-3, 3.01, 1 / 24)
        angle = np.pi * expit(np.pi * np.sinh(steps))
        rest = angle[::-1]  # pi - angle, without cancellation
        logs = np.log(np.sin(np.minimum(angle, rest))) - a * np.log(np.sin(a * angle))
        logs -= (1 - a) * np.log(np.sin((1 - a) * angle))
        exponent = np.arange(-32, 6, 1 / 6)
        means = np.exp((logs[:, None] + (1 - a) * exponent) / a).ravel()
        probs = np.outer(angle * rest * np.cosh(steps), np.exp(exponent - np.exp(exponent))).ravel()
    probs /= probs.sum()
    return means / (probs @ means), probs
