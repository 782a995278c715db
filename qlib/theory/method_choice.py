"""`exact`, and the rules that decide which method solves which queue."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, overload

import numpy as np
from threadpoolctl import ThreadpoolController

from qlib.model.checks import Floats
from qlib.model.classes import Classes
from qlib.model.day import Day
from qlib.model.disciplines import DISCIPLINES, SAME_MEANS_AS_FIFO
from qlib.model.errors import NoExactSolution
from qlib.model.families import Deterministic, Exponential
from qlib.model.queue import Queue, loses_customers, never_waits, require_steady_state
from qlib.model.solution import Solution
from qlib.theory.birth_death import solve_birth_death
from qlib.theory.by_class import with_class_rows
from qlib.theory.crommelin import solve_mdc
from qlib.theory.formulas import solve_mg1, solve_mmc
from qlib.theory.forward_equations import DaySolution, solve_day
from qlib.theory.mixtures import is_mixture, solve_mixture
from qlib.theory.phase_type import phase_count
from qlib.theory.priorities import solve_preemptive, solve_preemptive_mmc, solve_priority
from qlib.theory.quasi_birth_death import level_size, solve_qbd
from qlib.theory.refusals import not_covered
from qlib.theory.simplest_family import simplest
from qlib.theory.size_based import solve_ps, solve_size_based
from qlib.theory.spectral_expansion import solve_gimc
from qlib.theory.wiener_hopf import solve_wiener_hopf

Solver = Callable[[Queue], Solution]
_thread_pools = cache(ThreadpoolController)

# The disciplines that serve by class or interrupt a service. Each has a solver for M/G/1, and
# some have one for M/M/c with the same mean service for all classes.
_ONE_SERVER = {
    "priority": solve_priority,
    "preemptive": solve_preemptive,
    "srpt": solve_size_based,
    "ps": solve_ps,
}
_SEVERAL_SERVERS = {"priority": solve_priority, "preemptive": solve_preemptive_mmc}


@overload
def exact(queue: Queue) -> Solution: ...
@overload
def exact(queue: Day) -> DaySolution: ...
def exact(queue: Queue | Day) -> Solution | DaySolution:
    """Return a queue's steady state, or a day's measures by period, without simulating.

    The answer comes from a formula, or from a numerical method that estimates its own error. Where
    no method applies, or the problem is too large, `NoExactSolution` is raised. An approximation is
    never returned instead.

    Parameters
    ----------
    queue : Queue or Day
        A queue must have a steady state, or `UnstableQueue` is raised.

    Returns
    -------
    Solution
        The measures, the `method` and its `error`. With `Classes`, also `by_class`. For a `Day`,
        a `DaySolution`, with its `periods`.

    Examples
    --------
    >>> import qlib
    >>> found = qlib.exact(qlib.Queue.at_load(0.9, servers=2))
    >>> found.method, round(found.mean_wait, 4)
    ('Erlang C', 4.2632)
    """
    if isinstance(queue, Day):
        return solve_day(queue)
    require_steady_state(queue)
    service = queue.service
    simplified = replace(
        queue,
        arrivals=simplest(queue.arrivals),
        service=service._mapped(simplest) if isinstance(service, Classes) else simplest(service),
        patience=queue.patience and simplest(queue.patience),
    )
    # On matrices of these sizes, threads gain little on idle cores and lose much on busy ones.
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        solution = _solve(simplified)
    if not math.isfinite(solution.mean_wait):
        raise not_covered(queue, f"its {solution.method} leaves the range of floating point")
    return replace(solution, queue=queue)


def _solve(queue: Queue) -> Solution:
    """Return the solution of a queue whose distributions are in their simplest families."""
    if queue.discipline in _ONE_SERVER:
        return _priority_solver(queue)(queue)
    pooled = replace(queue, service=simplest(queue.service))  # with the classes mixed into one
    if (solver := _solver(pooled)) is solve_size_based:
        return solver(queue)
    solution = replace(solver(pooled), queue=queue)
    if solution.prob_wait and not _in_arrival_order(pooled):
        # The solvers assume FIFO. Its means hold here too, but not its distribution of waits.
        solution = replace(solution, _tail=None, _served_within=None)
    return with_class_rows(solution, solution.mean_wait, solution.prob_wait)


def _priority_solver(queue: Queue) -> Solver:
    """Return the solver for a discipline that serves by class or interrupts a service."""
    name = queue.discipline
    if loses_customers(queue) or not isinstance(queue.arrivals, Exponential):
        need = "Poisson arrivals, and no capacity or patience"
    elif queue.servers == 1:
        if DISCIPLINES[name].by_class:
            _require_finite_variance(queue)
        return _ONE_SERVER[name]
    elif name not in _SEVERAL_SERVERS:
        need = "one server"
    elif isinstance(simplest(queue.service), Exponential):
        return _SEVERAL_SERVERS[name]
    else:
        need = "one server, or exponential service with the same mean for all classes"
    raise not_covered(queue, f"discipline={name!r} needs {need}")


def _solver(queue: Queue) -> Solver:
    """Return the solver for FIFO, LIFO, random order or SJF. The first three share their means."""
    arrivals, service, single = queue.arrivals, queue.service, queue.servers == 1
    poisson = isinstance(arrivals, Exponential)
    if queue.discipline != "sjf" and DISCIPLINES[queue.discipline] not in SAME_MEANS_AS_FIFO:
        raise not_covered(queue, f"no solver handles discipline={queue.discipline!r}")
    by_size = queue.discipline == "sjf" and not _in_arrival_order(queue)
    if never_waits(queue):
        return _solve_no_wait
    if loses_customers(queue):
        exponential = isinstance(service, Exponential) and not by_size
        exponential &= isinstance(queue.patience, Exponential | None)
        if poisson and (exponential or queue.capacity == queue.servers):
            return solve_birth_death
        why = "a capacity or a patience needs exponential times throughout, and no SJF"
        raise not_covered(queue, why)
    if single:
        _require_finite_variance(queue)
    if by_size:
        if poisson and single:
            return solve_size_based
        raise not_covered(queue, "SJF needs Poisson arrivals and one server")
    if isinstance(service, Exponential):
        return solve_mmc if poisson else solve_gimc
    if poisson and single:
        return _solve_mg1_with_tail
    if isinstance(service, Deterministic):
        return solve_mdc if poisson else solve_wiener_hopf
    if phase_count(arrivals) and phase_count(service):
        # Large levels are slow, so they go to one of the two methods below if it applies.
        has_alternative = single or (is_mixture(service) and queue.servers <= 8)
        if not has_alternative or level_size(queue, queue.servers) <= 500:
            return solve_qbd
    if single:
        return solve_wiener_hopf
    if is_mixture(service):
        return solve_mixture
    raise not_covered(
        queue,
        "several servers need service that is constant, a mixture of exponentials, or Erlang "
        "with Poisson, Erlang or hyperexponential arrivals",
    )


def _require_finite_variance(queue: Queue) -> None:
    """Raise NoExactSolution if service has infinite variance, as one server's mean wait then is."""
    if math.isinf(queue.service.variance):
        raise NoExactSolution(
            f"the mean wait is infinite, because service={queue.service!r} has infinite variance; "
            "choose a lighter tail, or a bounded one such as scipy.stats.truncpareto"
        )


def _in_arrival_order(queue: Queue) -> bool:
    """Return whether customers are served in order of arrival, by rule or for lack of a choice."""
    equal_jobs = queue.discipline == "sjf" and isinstance(queue.service, Deterministic)
    at_most_one_waits = queue.capacity in (queue.servers, queue.servers + 1)
    return queue.discipline == "fifo" or equal_jobs or at_most_one_waits


def _solve_no_wait(queue: Queue) -> Solution:
    """Return the steady state of a queue in which no service lasts longer than c gaps."""
    return Solution._from_wait(queue, 0, 0, method="no overlap of services", _tail=np.zeros_like)


def _solve_mg1_with_tail(queue: Queue) -> Solution:
    """Return the steady state of M/G/1, with the wait's tail if service is constant or phase-type.

    The means come from the formula. The slower solver runs only when a distribution is asked for.
    """
    constant = isinstance(queue.service, Deterministic)
    if not (constant or phase_count(queue.service)):
        return solve_mg1(queue)
    ask = partial(_solve_and_call, solve_mdc if constant else solve_qbd, queue)
    return replace(
        solve_mg1(queue),
        _states=partial(ask, "state_probabilities"),
        _tail=partial(ask, "wait_tail"),
        _wait_by_size=solve_size_based(queue)._wait_by_size if queue.discipline == "sjf" else None,
    )


def _solve_and_call(solver: Solver, queue: Queue, name: str, argument: Any) -> Floats:
    """Solve the queue, and return the result of the solution's method `name`."""
    return getattr(solver(queue), name)(argument)
