"""GI/G/1 and GI/D/c, by Wiener-Hopf factorisation on a lattice.

The wait is the maximum of a random walk whose step is a service time less a gap between arrivals.
With constant service, c servers take the customers in turn, so GI/D/c is the same walk with c gaps
in a step. random_walk.py gives Spitzer's two sums for that maximum on a lattice. Here the lattice's
spacing is halved until the sums settle, and Richardson extrapolation gives their limit. The first
terms of the sums, which a lattice gets least right, are computed without one.

Service times beyond a cut are replaced by their mean. That leaves the idle periods almost as they
were, and given those, the mean wait is linear in the variance of service. So the variance that was
removed can be added back, and a heavy tail needs no long lattice.

The error estimate is the change over the last three extrapolations, plus the change when the cut is
moved. Discrete times that are all multiples of one spacing are solved on it, without refinement.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.special import betainc

from qlib.model.checks import Floats
from qlib.model.families import Gamma
from qlib.model.queue import Queue
from qlib.model.solution import Solution
from qlib.theory.quadrature import TIE, Mesh, Points, refinement_error
from qlib.theory.random_walk import MAX_POINTS, Walk, split_into_cells
from qlib.theory.refusals import require_size, too_large

_TARGET = 1e-6  # the relative error to aim for while the lattice is small
_MAX_ERROR = 1e-4  # the most that a result may have
_SMALL_LATTICE = 2**18
_MAX_PAIRS = 1_000_000  # of values, when a discrete walk's first steps are listed
_MAX_STEPS = 64


def solve_wiener_hopf(queue: Queue) -> Solution:
    """Return the steady state of GI/G/1 or GI/D/c."""
    (mean_wait, exponent, _), error = _spitzer_sums(queue)
    return Solution._from_wait(
        queue,
        max(mean_wait, 0),
        -math.expm1(-max(exponent, 0)),
        method="Wiener-Hopf factorisation",
        error=max(error, 1e-7 * mean_wait),
    )


def _spitzer_sums(queue: Queue) -> tuple[Floats, float]:
    """Return the sums of `Walk.sums` and the error of the first, with the cut far enough out."""
    service, gaps = Mesh.of(queue.service), Mesh.of(queue.arrivals)
    if not (service.edges.size or gaps.edges.size):
        walk = Walk.of(service, gaps, queue.servers)
        if walk and (spacing := _common_spacing(walk)):
            return walk.sums(spacing, spread=False), 0
    drift = queue.arrivals.mean * (1 - queue.load)  # the mean of a gap less a service
    cut = far_enough = math.inf
    if math.isinf(queue.service.support[1]):
        # The times beyond `far_enough` add less than 1e-9 of a lower bound on the mean wait.
        least_wait, (times, _) = _first_term(service, gaps)[0], service.points
        added = (
            service.points.moment_above(times, 1) + service.points.moment_above(times, 2) / drift
        )
        far_enough = times[added <= 1e-9 * least_wait][0]
        cut = min(far_enough, 64 * queue.arrivals.mean)
    while True:  # double the cut until a quarter of it would give the same wait
        shortened, variance = _cut_tail(service, cut)
        if not (walk := Walk.of(shortened, gaps, queue.servers)):
            return np.zeros(3), 0
        spacing, restored, change = walk.max_spacing, variance / (2 * drift), 0.0
        require_size(queue, walk.size(spacing / 8), MAX_POINTS, "lattice points")
        if cut >= far_enough:
            break
        rest = walk.sums(spacing, skip=1)[0] + restored
        shorter, variance = _cut_tail(service, cut / 4)
        other = replace(walk, service=shorter).sums(spacing, skip=1)[0] + variance / (2 * drift)
        change = abs(rest - other)
        tolerance = _TARGET if walk.size(spacing / 64) < _SMALL_LATTICE else _MAX_ERROR / 4
        if change <= tolerance * (least_wait + rest):
            break
        cut *= 2
    sums, error = _refine(queue, service, walk, restored)
    return sums, error + change


def _cut_tail(service: Mesh, cut: float) -> tuple[Mesh, float]:
    """Return the mesh with its times above `cut` replaced by their mean, and the variance lost."""
    dist, (times, probs) = service.dist, service.split(np.array([cut])).points
    if not (far := times > cut).any():
        return service, 0
    mass = probs[far].sum()
    centre = times[far] @ (probs[far] / mass)
    lost = probs[far] @ (times[far] - centre) ** 2
    beyond_mesh = dist.variance - probs @ (times - dist.mean) ** 2
    if beyond_mesh > 1e-9 * (dist.mean**2 + dist.variance):  # less than that is rounding
        lost += beyond_mesh
    times, probs = service.atoms
    atoms = Points(np.append(times[times <= cut], centre), np.append(probs[times <= cut], mass))
    return replace(service, edges=np.unique(service.edges.clip(0, cut)), atoms=atoms), lost


def _refine(queue: Queue, service: Mesh, walk: Walk, restored: float) -> tuple[Floats, float]:
    """Return the limit of the sums as the spacing is halved, and the error of the first.

    `service` has its whole tail, and `restored` is the wait that cutting it took from `walk`. The
    second sum, which gives the chance of waiting, is NaN if it cannot be made accurate.
    """
    discrete = not (service.edges.size or walk.gaps.edges.size)
    terms = _listed_terms(walk) if discrete else []
    if not terms and queue.servers == 1:
        fine_service = split_into_cells(service, walk.tilt, walk.max_spacing / 2)
        fine_gaps = split_into_cells(walk.gaps, -walk.tilt, walk.max_spacing / 2)
        terms = [_first_term(fine_service, fine_gaps)]
    head = sum(terms, np.array([restored, 0, 0]))
    by_formula, unresolved = _gamma_sum(queue), _chance_of_shared_hole(service, walk.gaps)
    spacing, results = 2 * walk.max_spacing, []
    while walk.size(spacing / 2) <= MAX_POINTS:
        spacing /= 2
        mean, above, at_zero = head + walk.sums(spacing, len(terms))
        results.append([mean, above + at_zero / 2, at_zero])
        if len(results) < 4:
            continue
        changes = np.diff(results, axis=0)
        limits = results[1:] + changes / 3  # Richardson's rule for an error in spacing^2
        sums, (error, exponent_error, _) = limits[-1], refinement_error(limits)
        if discrete:  # the values may have a pattern finer than the lattice
            error += abs(changes[-1, 0])
        # Half the lattice's mass at 0 was counted as a wait. With densities that is right, and the
        # mass halves with the spacing. What does not halve is ties, which could fall either way.
        exponent_error += abs(at_zero - results[-2][2] / 2) + unresolved
        if by_formula is not None:
            sums[1], exponent_error = by_formula, 0
        wait_error = error / max(sums[0], 1e-300)
        prob_error = exponent_error / max(math.expm1(sums[1]), 1e-300)
        if walk.size(spacing) < _SMALL_LATTICE:
            if wait_error < _TARGET and prob_error < 10 * _TARGET:
                break
        elif wait_error < _MAX_ERROR / 2 and prob_error < _MAX_ERROR:
            break
    if not wait_error < _MAX_ERROR:
        raise too_large(queue, f"the finest lattice leaves an error of {100 * wait_error:.2g}%")
    if not prob_error < _MAX_ERROR:
        sums[1] = math.nan
    return sums, error


def _first_term(service: Mesh, gaps: Mesh) -> Floats:
    """Return the term n = 1 of the sums: E[max(S - A, 0)] and P(S > A), for service S and gap A.

    It uses only the densities, because a user's cdf may be slow or rounded.
    """
    times, probs = gaps.split(service.breaks).points
    services, beyond = service.split(times).points, times * (1 + TIE)
    longer = services.moment_above(beyond, 0)
    excess = services.moment_above(beyond, 1) - times * longer
    return np.array([probs @ excess, probs @ longer, 0])


def _listed_terms(walk: Walk) -> list[Floats]:
    """Return the first terms of the sums for discrete times, by listing every value of X_n.

    A lattice blurs the ties, X_n = 0, and those matter most in the first few steps.
    """
    tie, gaps = 1e-12 * walk.service.points.values.max(), walk.gaps.points

    def add(one: Points, other: Points) -> Points | None:
        """Return the distribution of the sum, or None if it has too many values to list."""
        if one.values.size * other.values.size > _MAX_PAIRS:
            return None
        sums = np.add.outer(one.values, other.values).ravel()
        _, first, index = np.unique(np.rint(sums / tie), return_index=True, return_inverse=True)
        return Points(sums[first], np.bincount(index, np.outer(one.probs, other.probs).ravel()))

    step = walk.service.points if walk.gap_count <= _MAX_STEPS else None
    for _ in range(walk.gap_count):
        step = step and add(step, Points(-gaps.values, gaps.probs))
    terms: list[Floats] = []
    position, work = step, 0
    while step and position and len(terms) < _MAX_STEPS and work < _MAX_PAIRS:
        places, probs = position
        term = np.array([places.clip(0) @ probs, probs[places > tie].sum(), 0])
        terms.append(term / (len(terms) + 1))
        work += places.size * step.values.size
        position = add(position, step)
    return terms


def _common_spacing(walk: Walk) -> float | None:
    """Return the largest spacing of which all times are multiples, if its lattice would fit."""
    times, finest = np.append(walk.service.breaks, walk.gaps.breaks), walk.length / MAX_POINTS
    spacing = times[times > 0].min()
    while spacing >= finest:
        ratios = times / spacing
        fractional = ratios[abs(ratios - np.rint(ratios)) > TIE * ratios]
        if not fractional.size:
            return spacing
        parts = Fraction(fractional.min()).limit_denominator(int(spacing / finest) + 1).denominator
        if parts == 1:
            break
        spacing /= parts
    return None


def _chance_of_shared_hole(service: Mesh, gaps: Mesh) -> float:
    """Return the chance that a service and a gap fall in overlapping holes of their meshes.

    The meshes cannot tell which of two such times is longer.
    """
    if not gaps.holes.size:
        return 0
    first = service.holes[1::2].searchsorted(gaps.holes[::2], "right")
    last = service.holes[::2].searchsorted(gaps.holes[1::2])
    total = np.append(0, service.atoms.probs.cumsum())
    return gaps.atoms.probs @ (total[last] - total[first])


def _gamma_sum(queue: Queue) -> float | None:
    """Return sum(P(X_n > 0) / n) for gamma gaps and service whose shapes sum to less than 1.

    Such times are too often near 0 for any lattice, but each term is an incomplete beta function.
    For any other queue, return None.
    """
    service, gaps = queue.service, queue.arrivals
    if isinstance(service, Gamma) and isinstance(gaps, Gamma) and service.shape + gaps.shape < 1:
        from scipy.integrate import nsum

        share = 1 / (1 + service.shape / (gaps.shape * queue.load))

        def term(n: Floats) -> Floats:
            return betainc(n * gaps.shape, n * service.shape, share) / n

        return nsum(term, 1, math.inf, maxterms=4096).sum
    return None
