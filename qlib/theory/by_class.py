"""Results for each class of customer, and the quantities that the formulas by class share."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qlib.model.checks import Floats
from qlib.model.classes import Classes, as_classes
from qlib.model.errors import NoExactSolution
from qlib.model.families import Exponential
from qlib.model.measures import MEASURES
from qlib.model.queue import Queue
from qlib.model.solution import Solution
from qlib.theory.quadrature import Mesh


class ClassArrays:
    """A queue's classes as arrays, most urgent first. Plain service counts as one class.

    Attributes
    ----------
    shares, rates, means : array
        Each class's share of the arrivals, its arrival rate and its mean service time.
    load_above, load_up_to : array
        The load of the more urgent classes, without and with the class's own.
    """

    def __init__(self, queue: Queue) -> None:
        classes = as_classes(queue.service)
        self.queue, self.services, self.shares = queue, classes.services, np.array(classes.shares)
        self.rates = queue.arrival_rate * self.shares
        self.means = np.array([dist.mean for dist in self.services])
        work = np.cumsum(self.shares * self.means)
        self.load_up_to = queue.load * (work / work[-1])
        self.load_above = np.append(0, self.load_up_to[:-1])

    def chance_of_work(self) -> Floats:
        """Return each class's chance that a job takes any time, and so can delay another."""
        return np.array([1 if dist._atoms is None else dist.sf(0) for dist in self.services])

    def chance_of_no_arrival(self, rank: int, rate: float) -> float:
        """Return the chance of no Poisson arrival at `rate` during a service of one class.

        It is NaN if only the moments of that service are known.
        """
        if not rate:
            return 1.0
        try:
            times, probs = Mesh.of(self.services[rank]).points
        except NoExactSolution:
            return math.nan
        return np.dot(probs, np.exp(-rate * times))

    def solution(self, waits: Floats, chances: Floats, **rest: Any) -> Solution:
        """Return the solution in which each class has this mean wait and chance of waiting."""
        mean_wait, prob_wait = np.dot([waits, chances], self.shares)
        overall = Solution._from_wait(self.queue, mean_wait, prob_wait, **rest)
        return with_class_rows(overall, waits, chances)


def with_class_rows(solution: Solution, waits: Floats | float, chances: Floats | float) -> Solution:
    """Return the solution with its `by_class` table, if the queue has classes.

    `waits` and `chances` are the mean wait and the chance of waiting: one for all classes, or one
    for each. Every class is blocked and abandons with the same probability.
    """
    queue, classes = solution.queue, solution.queue.service
    if not isinstance(classes, Classes):
        return solution
    rows = {}
    for rank, (share, wait, chance) in enumerate(np.broadcast(classes.shares, waits, chances)):
        part = Solution._from_wait(
            Queue(Exponential(queue.arrivals.mean / share), classes.services[rank], queue.servers),
            wait,
            chance,
            prob_block=solution.prob_block,
            prob_abandon=solution.prob_abandon,
            method=solution.method,
        )
        measures = {name: getattr(part, name) for name in MEASURES}
        rows[classes.names[rank]] = {"share": float(share)} | measures
    return replace(solution, _by_class=partial(dict, rows))
