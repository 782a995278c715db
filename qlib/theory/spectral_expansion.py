"""GI/M/c by Takacs's formula, and GI/H/c (hyperexponential service) by spectral expansion.

Both take any distribution of the gaps between arrivals, through its Laplace transform A(s). While
all servers are busy, the state that an arrival finds is a sum of geometric terms, so the tail of
the wait is a sum of exponentials. Each term has a decay rate s, which is the root of an equation in
A(s). GI/M/c has one term. GI/H/c has one for each state of the c busy servers, and the equations
for the states with a free server give their weights.

Newton's method finds the roots to rounding error, so the error estimate is an allowance for
rounding and for the quadrature of A(s). It grows as the load nears 1.
"""

import math
from functools import partial

import numpy as np
from scipy.special import logsumexp

from qlib.model.checks import Floats
from qlib.model.distribution import Distribution
from qlib.model.families import Erlang, Exponential, Gamma, HyperExponential
from qlib.model.queue import Queue
from qlib.model.solution import Solution
from qlib.theory.formulas import exponential_tail
from qlib.theory.phase_type import busy_states
from qlib.theory.quadrature import Mesh
from qlib.theory.refusals import require_size

_MAX_TERMS = 200_000_000


class LaplaceTransform:
    """The Laplace transform A(s) = E[exp(-s X)] of a distribution.

    The distribution is held as a mixture of gamma distributions of one `shape`, with `means` and
    `probs`. An infinite shape makes them constants: the quadrature points of any other family.
    """

    def __init__(self, dist: Distribution) -> None:
        self.shape = math.inf
        if isinstance(dist, HyperExponential):
            self.means, self.probs, self.shape = np.array(dist.means), np.array(dist.probs), 1
        elif isinstance(dist, Exponential | Erlang | Gamma):
            self.means, self.probs, self.shape = np.array([dist.mean]), np.ones(1), 1 / dist.scv
        else:
            self.means, self.probs = Mesh.of(dist).points

    def __call__(self, s: Floats) -> Floats:
        """Return three rows: A(s), 1 - A(s) computed without cancellation, and -A'(s)."""
        rows = []
        for part in np.array_split(s, 1 + s.size * self.means.size // 2**20):  # to bound memory
            logs, weights = np.outer(-part, self.means), self.probs * self.means
            if math.isfinite(self.shape):
                weights = weights / (1 - logs / self.shape)
                logs = -self.shape * np.log1p(-logs / self.shape)
            terms = np.exp(logs)
            rows.append(
                [terms @ self.probs, -np.expm1(logs) @ self.probs, np.vecdot(terms, weights)]
            )
        return np.hstack(rows)


def _divided_difference(s: Floats, at_s: Floats, r: Floats, at_r: Floats) -> Floats:
    """Return (A(s) - A(r)) / (r - s) for every pair, given the transform's rows at s and at r."""
    apart = r - s[:, None]
    drop = np.where(at_r[0] < 0.5, at_s[0, :, None] - at_r[0], at_r[1] - at_s[1, :, None])
    close = abs(apart) < 1e-6 * r
    return np.where(close, (at_s[2, :, None] + at_r[2]) / 2, drop / np.where(close, 1, apart))


def solve_gimc(queue: Queue) -> Solution:
    """Return the steady state of GI/M/c. Takacs's sum is taken in logarithms, to allow any c."""
    servers, transform = queue.servers, LaplaceTransform(queue.arrivals)
    require_size(queue, servers * max(50, transform.means.size), _MAX_TERMS, "terms")
    busy = np.arange(1, servers + 1)
    rates = busy / queue.service.mean
    full_rate, decay = rates[-1], rates[-1:]
    for _ in range(200):  # s = full_rate (1 - A(s)) is concave, so Newton's method descends to it
        at_root = transform(decay)
        step = (decay - full_rate * at_root[1]) / (1 - full_rate * at_root[2])
        if step < 1e-15 * decay:
            break
        decay = decay - step
    at_rates = transform(rates)
    factors = 1 - full_rate * _divided_difference(decay, at_root, rates, at_rates)[0]
    logs = np.log(busy[::-1] / busy).cumsum()  # of the binomial coefficients
    logs += np.log(at_rates[1] / at_rates[0].clip(1e-308)).cumsum() - np.log(at_rates[1])
    prob_wait = math.exp(-np.logaddexp(0, logsumexp(logs, b=factors * at_root[1])))
    mean_wait = prob_wait / decay[0]
    return Solution._from_wait(
        queue,
        mean_wait,
        prob_wait,
        method="Takacs's formula",
        error=1e-11 * (100 + servers + 10 / (1 - queue.load)) * mean_wait,
        _tail=partial(exponential_tail, prob_wait, decay[0]),
    )


def _decay_rates(
    transform: LaplaceTransform, probs: Floats, rates: Floats, counts: Floats
) -> tuple[Floats, Floats]:
    """Return a root s for each state of the c busy servers, and one server's eigenvectors there.

    With z = A(s), one busy server has the matrix diag(rates) - z outer(rates, probs), which is
    similar to a symmetric one. For c servers, each eigenvalue is a sum of c of its eigenvalues,
    chosen as a row of `counts` says. A root is an s that equals that sum.
    """
    roots = np.sqrt(probs * rates)

    def eigensystem(z: Floats) -> tuple[np.ndarray, np.ndarray]:
        found = np.linalg.eigh(np.diag(rates) - z[:, None, None] * np.outer(roots, roots))
        return found.eigenvalues, found.eigenvectors

    low, high = counts @ np.append(0, rates[:-1]), counts @ rates
    decay, active = high.copy(), np.arange(high.size)
    for _ in range(100):  # Newton's method, with bisection where it would leave the bracket
        s = decay[active]
        z, _, slope = transform(s)
        values, vectors = eigensystem(z)
        excess = np.vecdot(counts, values) - s
        low, high = np.where(excess > 0, [s, high], [low, s])
        newton = s + excess / (1 - slope * np.vecdot(counts, (roots @ vectors) ** 2))
        done = abs(newton - s) < 1e-9 * s
        decay[active] = np.where(done | (low < newton) & (newton < high), newton, (low + high) / 2)
        if done.all():
            break
        active, counts, low, high = active[~done], counts[~done], low[~done], high[~done]
    return decay, eigensystem(transform(decay)[0])[1] * np.sqrt(probs / rates)[:, None]


def wait_terms(
    transform: LaplaceTransform, servers: int, probs: Floats, means: Floats
) -> tuple[Floats, Floats]:
    """Return weights w and rates s such that P(wait > t) = sum(w exp(-s t)) in GI/H/c.

    Service is exponential with mean `means[i]` with probability `probs[i]`.
    """
    order = np.argsort(-means)
    probs, rates, phases = probs[order], 1 / means[order], probs.size
    states = list(busy_states(servers, phases))
    counts = states[-1].counts
    decay, vectors = _decay_rates(transform, probs, rates, counts)
    at_decay, terms = transform(decay), np.arange(decay.size)

    # Each term's vector over the states of c servers is the product of one eigenvector for each.
    picks = np.repeat(np.tile(np.arange(phases), terms.size), counts.ravel())
    full = np.ones((terms.size, 1))
    for busy, pick in zip(states, picks.reshape(-1, servers).T, strict=True):
        fewer, full = full, np.zeros((terms.size, len(busy.counts)))
        for phase, targets in enumerate(busy.added.T):
            full[:, targets] += fewer * vectors[terms, phase, pick, None]
    waiting = full.sum(axis=1) * at_decay[0] / at_decay[1]

    # With a server free, use binomial moments: the expected number of subsets of the busy servers
    # that are in given phases. Over a gap, each moment just decays at the subset's total rate.
    # `subsets` has each term's moments, by size of subset, and `freed` has the rates at which they
    # flow out of the states of c servers when a service ends.
    drop_one = [busy.finishes(np.ones(phases)) for busy in states]
    subsets, freed = {servers: full}, {servers - 1: full @ states[-1].finishes(rates)}
    for size in range(servers - 1, 0, -1):
        subsets[size] = subsets[size + 1] @ drop_one[size] / (servers - size)
        freed[size - 1] = freed[size] @ drop_one[size - 1] / (servers - size)
    # The moments that arrivals find are `constant + weights @ linear`, from the empty subset up.
    constant, linear = np.ones(1), -waiting[:, None]
    for size, busy in enumerate(states, start=1):
        starts = busy.starts(probs)
        constant, linear = constant @ starts, linear @ starts - subsets[size]
        if size < servers:
            at_total = transform(total := busy.counts @ rates)
            inflow = freed[size] * _divided_difference(decay, at_decay, total, at_total)
            constant = constant * at_total[0] / at_total[1]
            linear = (linear * at_total[0] + inflow) / at_total[1]
    scale = abs(full).max(axis=0)
    return -np.linalg.solve((linear / scale).T, constant / scale) * waiting, decay
