"""Pick the method that solves a queue."""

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
from qlib.model.disciplines import (
    DISCIPLINES,
    FIFO,
    PREEMPTIVE,
    PRIORITY,
    PS,
    SAME_MEANS_AS_FIFO,
    SJF,
    SRPT,
)
from qlib.model.errors import NoExactSolution
from qlib.model.families import Deterministic, Exponential
from qlib.model.queue import Queue, loses_customers, never_waits, require_steady_state
from qlib.model.solution import Solution
from qlib.theory.birth_death import solve_birth_death
from qlib.theory.by_class import alike_for_all
from qlib.theory.embedded import mg1_states
from qlib.theory.formulas import solve_mg1, solve_mmc
from qlib.theory.forward_equations import DaySolution, solve_day
from qlib.theory.lattice import solve_lattice
from qlib.theory.laws import simplest
from qlib.theory.limits import way_on
from qlib.theory.mixtures import is_mixture, solve_mixture
from qlib.theory.phases import phase_count
from qlib.theory.priorities import solve_preemptive, solve_preemptive_mmc, solve_priority
from qlib.theory.qbd import level_size, solve_qbd
from qlib.theory.roots import solve_gimc
from qlib.theory.sizes import solve_ps, solve_sjf, solve_srpt
from qlib.theory.spitzer import solve_mdc

Solver = Callable[[Queue], Solution]
_libraries = cache(ThreadpoolController)

# For the disciplines that rank by class or preempt: M/G/1, and M/M/c with one mean for all.
_ONE_SERVER = {
    PRIORITY: solve_priority,
    PREEMPTIVE: solve_preemptive,
    SRPT: solve_srpt,
    PS: solve_ps,
}
_MANY_SERVERS = {PRIORITY: solve_priority, PREEMPTIVE: solve_preemptive_mmc}


@overload
def exact(queue: Queue) -> Solution: ...
@overload
def exact(queue: Day) -> DaySolution: ...
def exact(queue: Queue | Day) -> Solution | DaySolution:
    """A queue's steady state or a day's periods, by a formula or a method that knows its error.

    Where no method applies, or the problem is too large to solve, `NoExactSolution` is raised: an
    approximation is never returned instead.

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
    plain = replace(
        queue,
        arrivals=simplest(queue.arrivals),
        service=service._mapped(simplest) if isinstance(service, Classes) else simplest(service),
        patience=queue.patience and simplest(queue.patience),
    )
    # On matrices of these sizes, threads gain little when idle and lose much when cores are busy.
    with _libraries().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        solution = replace(_solve(plain), queue=queue)
    if not math.isfinite(solution.mean_wait):
        raise _uncovered(queue, f"its {solution.method} leaves the range of floating point")
    return solution


def _solve(queue: Queue) -> Solution:
    discipline = DISCIPLINES[queue.discipline]
    if discipline in _ONE_SERVER:
        return _choose_for_ranks(queue)(queue)
    pooled = replace(queue, service=simplest(queue.service))
    if (solver := _choose(pooled)) is solve_sjf:
        return solver(queue)
    solution = alike_for_all(replace(solver(pooled), queue=queue))
    if _keeps_order(pooled) or not solution.prob_wait:
        return solution
    return replace(solution, _tail=None, _served_within=None)


def _choose_for_ranks(queue: Queue) -> Solver:
    """The solver for a discipline that ranks by class, or preempts."""
    discipline = DISCIPLINES[queue.discipline]
    name = f"discipline={discipline.name!r}"
    if loses_customers(queue) or not isinstance(queue.arrivals, Exponential):
        raise _uncovered(queue, f"{name} needs Poisson arrivals, and no capacity or patience")
    if queue.servers == 1:
        if discipline.by_class:
            _require_variance(queue)
        return _ONE_SERVER[discipline]
    if discipline not in _MANY_SERVERS:
        raise _uncovered(queue, f"{name} needs one server")
    if not isinstance(simplest(queue.service), Exponential):
        why = f"with several servers, {name} needs exponential service of one mean for all"
        raise _uncovered(queue, why)
    return _MANY_SERVERS[discipline]


def _require_variance(queue: Queue) -> None:
    if math.isinf(queue.service.variance):
        raise NoExactSolution(
            f"the mean wait is infinite, because service={queue.service!r} has infinite variance; "
            "choose a lighter tail, or a bounded one such as scipy.stats.truncpareto"
        )


def _keeps_order(queue: Queue) -> bool:
    """Whether customers are served in order of arrival, whatever the discipline is called."""
    discipline = DISCIPLINES[queue.discipline]
    equal_jobs = discipline == SJF and isinstance(queue.service, Deterministic)
    no_choice = queue.capacity is not None and queue.capacity <= queue.servers + 1
    return discipline == FIFO or equal_jobs or no_choice


def _choose(queue: Queue) -> Solver:
    """LIFO and random order need no solvers of their own: they share the means of FIFO."""
    arrivals, service, single = queue.arrivals, queue.service, queue.servers == 1
    poisson = isinstance(arrivals, Exponential)
    discipline = DISCIPLINES[queue.discipline]
    if discipline in SAME_MEANS_AS_FIFO:
        by_size = False
    elif discipline == SJF:
        by_size = not _keeps_order(queue)
    else:
        raise _uncovered(queue, f"no solver handles discipline={discipline.name!r}")
    if never_waits(queue):
        return _solve_no_wait
    if loses_customers(queue):
        memoryless = isinstance(service, Exponential) and not by_size
        memoryless &= isinstance(queue.patience, Exponential | None)
        if poisson and (memoryless or queue.capacity == queue.servers):
            return solve_birth_death
        why = "a capacity or a patience needs exponential times throughout, and no SJF"
        raise _uncovered(queue, why)
    if single:
        _require_variance(queue)
    if by_size:
        if poisson and single:
            return solve_sjf
        raise _uncovered(queue, "SJF needs Poisson arrivals and one server")
    if isinstance(service, Exponential):
        return solve_mmc if poisson else solve_gimc
    if poisson and single:
        return _solve_mg1
    if isinstance(service, Deterministic):
        return solve_mdc if poisson else solve_lattice
    if phase_count(arrivals) and phase_count(service):
        has_rival = single or (is_mixture(service) and queue.servers <= 8)
        if not has_rival or level_size(queue, queue.servers) <= 500:
            return solve_qbd
    if single:
        return solve_lattice
    if is_mixture(service):
        return solve_mixture
    raise _uncovered(
        queue,
        "several servers need service that is constant, a mixture of exponentials, or Erlang "
        "with Poisson, Erlang or hyperexponential arrivals",
    )


def _uncovered(queue: Queue, why: str) -> NoExactSolution:
    return NoExactSolution(f"no exact method covers {queue.kendall} ({why}); {way_on(queue)}")


def _solve_no_wait(queue: Queue) -> Solution:
    return Solution._from_wait(queue, 0, 0, method="no overlap of services", _tail=np.zeros_like)


def _solve_mg1(queue: Queue) -> Solution:
    """The means by formula, and the distributions from a heavier solver once they are asked for."""
    solution = solve_mg1(queue)
    if isinstance(queue.service, Deterministic):
        solver = solve_mdc
    elif phase_count(queue.service):
        solver = solve_qbd
    else:
        return replace(solution, _states=partial(mg1_states, queue))
    return replace(
        solution,
        _states=partial(_ask, solver, queue, "state_probabilities"),
        _tail=partial(_ask, solver, queue, "wait_tail"),
        _wait_by_size=solve_sjf(queue)._wait_by_size if queue.discipline == SJF.name else None,
    )


def _ask(solver: Solver, queue: Queue, question: str, argument: Any) -> Floats:
    return getattr(solver(queue), question)(argument)
