"""M/G/1 where the wait depends on a job's size: SJF, SRPT and processor sharing.

A job's size is its service time. Each discipline has a formula for the mean wait of a job of size
x. Let rho(< x) be the load of the jobs shorter than x, and let jobs of equal size go in order of
arrival. Under shortest job first (SJF), the wait is W0 / ((1 - rho(< x)) (1 - rho(<= x))), where W0
is the mean time left of the service in progress. Under shortest remaining processing time (SRPT),
Schrage and Miller's formula counts at most x of each job in W0, and adds the interruptions.

Quadrature averages these over x, and the error estimate is the change when every panel is halved.
With discrete sizes, and under processor sharing, the mean wait is a closed form and `error` is 0.
"""

import math
from functools import partial

import numpy as np

from qlib.model.checks import Floats
from qlib.model.disciplines import SJF
from qlib.model.errors import NoExactSolution
from qlib.model.queue import Queue
from qlib.model.solution import Solution
from qlib.theory.by_class import ClassArrays
from qlib.theory.formulas import mmc_states, residual_work
from qlib.theory.quadrature import TIE, Mesh, Points, gauss_rule, mix
from qlib.theory.refusals import advice


class _Sizes:
    """The job sizes of a queue: a mesh for each class, and the `cuts` where all panels end."""

    def __init__(self, queue: Queue) -> None:
        self.queue, self.classes = queue, ClassArrays(queue)
        doublings = 400 if math.isinf(queue.service.variance) else 52
        self.meshes = [Mesh.of(dist, doublings) for dist in self.classes.services]
        self.cuts = np.union1d(0, np.hstack([mesh.breaks for mesh in self.meshes]))

    def pooled(self, x: Floats) -> Points:
        """Return the sizes of all classes together, with partial moments that are right at `x`."""
        cuts = np.append(self.cuts, x)
        return mix(self.classes.shares, [mesh.split(cuts).points for mesh in self.meshes])

    def measures(self, x: Floats, tie: float = 0) -> tuple[Floats, Floats]:
        """Return the mean wait and the chance of waiting for jobs of sizes `x`.

        A point mass within a relative distance `tie` of a size counts as equal to it.
        """
        queue, rate, sizes = self.queue, self.queue.arrival_rate, self.pooled(x)
        load_below = rate * sizes.moment_up_to(np.nextafter(x - x * tie, 0), 1)
        slack = (1 - load_below) * (1 - rate * sizes.moment_up_to(x + x * tie, 1))
        if queue.discipline == SJF.name:
            return residual_work(queue) / slack, np.full(x.size, queue.load)

        # SRPT. Only the last x of another job can delay this one, which leaves min(S, x).
        longer = sizes.moment_above(x, 0)
        capped_load = rate * (sizes.moment_up_to(x, 1) + x * longer)
        before_start = rate * (sizes.moment_up_to(x, 2) + x**2 * longer) / 2 / slack
        # With t left to do, a job is interrupted by arrivals shorter than t: integrate over t.
        grid = np.union1d(self.cuts, x)
        left, weights = gauss_rule(grid[:-1], grid[1:])
        load = rate * self.pooled(left).moment_up_to(left, 1)
        interrupted = np.append(0, np.vecdot(weights, load / (1 - load)).cumsum())
        # It never waits if it finds no smaller work, and no arrival interrupts it.
        interruptions = self.classes.rates @ self.classes.chance_of_work() * x - capped_load
        prob_wait = 1 - (1 - capped_load) * np.exp(-interruptions)
        return before_start + interrupted[grid.searchsorted(x)], prob_wait

    def wait_by_size(self, x: Floats) -> Floats:
        """Return the mean wait at sizes that a user gives, which may be rounded."""
        return self.measures(x, TIE)[0]

    def class_averages(self) -> Floats:
        """Return two rows: each class's mean wait, and its chance of waiting."""
        points = [mesh.split(self.cuts).points for mesh in self.meshes]
        return np.transpose([self.measures(x) @ probs for x, probs in points])


def solve_size_based(queue: Queue) -> Solution:
    """Return the steady state of M/G/1 under SJF or SRPT."""
    sizes = _Sizes(queue)
    waits, chances = sizes.class_averages()
    errors, shares = 0 * waits, sizes.classes.shares
    for _ in range(4 if queue.service._atoms is None else 0):
        sizes.cuts, coarse = np.union1d(sizes.cuts, (sizes.cuts[:-1] + sizes.cuts[1:]) / 2), waits
        waits, chances = sizes.class_averages()
        errors = np.maximum(abs(waits - coarse), 2e-10 * waits / (1 - queue.load))
        if (abs(waits - coarse) <= 1e-7 * waits).all():
            break
    if math.isinf(queue.service.variance):  # some of the mean may lie beyond the mesh
        missed = abs(queue.service.mean - np.dot(*sizes.pooled(sizes.cuts)))
        if missed > 1e-6 * (1 - queue.load) * (shares @ waits):
            raise NoExactSolution(
                f"the tail of service={queue.service!r} is too heavy to sum; {advice(queue)}"
            )
    return sizes.classes.solution(
        waits,
        chances,
        method="size-priority formula"
        if queue.discipline == SJF.name
        else "Schrage-Miller formula",
        error=shares @ errors,
        _wait_by_size=sizes.wait_by_size,
    )


def solve_ps(queue: Queue) -> Solution:
    """Return the steady state of M/G/1 under processor sharing.

    Every job is slowed by 1 / (1 - rho), and the number present is distributed as in M/M/1.
    """
    load, classes = queue.load, ClassArrays(queue)
    delay, has_work = load / (1 - load), classes.chance_of_work()
    # A job never waits if it has the server to itself throughout, or if it needs no time at all.
    rate = np.dot(classes.rates, has_work)
    alone = np.array([classes.chance_of_no_arrival(rank, rate) for rank in range(has_work.size)])
    return classes.solution(
        delay * classes.means,
        1 - (1 - load) * alone - load * (1 - has_work),
        method="processor-sharing formula",
        _states=partial(mmc_states, 1, load),
        _wait_by_size=partial(np.multiply, delay),
    )
