"""`staff`: the fewest servers that meet the targets, found by theory or else by simulation."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, TypedDict, Unpack, overload

from qlib.model import checks
from qlib.model.day import Day
from qlib.model.disciplines import DISCIPLINES, PS, SAME_MEANS_AS_FIFO, SRPT
from qlib.model.errors import NoExactSolution, PrecisionWarning, QlibError
from qlib.model.families import Exponential
from qlib.model.interval import Interval
from qlib.model.queue import Queue, check_queue, fewest_stable_servers, loses_customers, never_waits
from qlib.model.solution import Solution
from qlib.planning.search import UNLIMITED, fewest_servers
from qlib.planning.steady import exact_value
from qlib.planning.targets import Target, all_met, loss_measures, servers_add_to_blocking
from qlib.theory import exact

if TYPE_CHECKING:
    from qlib.planning.rosters import Roster
    from qlib.simulation.customers import Seed

_MOST_UNDECIDED = 5  # candidates too close to call, before any passes, until the search gives up
_CUSTOMERS = 50_000_000  # in one simulation of a candidate, unless the caller says otherwise


@dataclass(frozen=True, eq=False)
class Staffing:
    """The fewest servers that meet the targets, and their measures, as `staff` returns them.

    Parameters
    ----------
    queue : Queue
        The queue so staffed. `servers` is its number of servers.
    solution : Solution or None
        Its exact solution, or None where `exact` has none.
    estimates : dict of str to Interval
        A 99.9% interval for each target that was simulated and, if there is no `solution`, for
        each way of losing customers.
    method : str
        "simulation" if this number or the one below it was simulated, or else the exact method.
    certain : bool
        False if the number below was too close to call.

    Examples
    --------
    >>> import qlib
    >>> calls = qlib.Queue(qlib.Exponential(2), qlib.Exponential(180))
    >>> plan = qlib.staff(calls, target_wait=10)
    >>> plan.servers, plan.method, plan.certain
    (97, 'Erlang C', True)
    """

    queue: Queue
    solution: Solution | None
    estimates: dict[str, Interval]
    method: str
    certain: bool

    @property
    def servers(self) -> int:
        """Return the fewest servers that meet the targets."""
        return self.queue.servers

    def __repr__(self) -> str:
        parts = [f"servers={self.servers}", f"load={self.queue.load:.3g}", f"by {self.method}"]
        if self.solution:
            shown = [
                name
                for name in ("mean_wait", *loss_measures(self.queue))
                if name not in self.estimates
            ]
            parts += [f"{name}={getattr(self.solution, name):.4g}" for name in shown]
        parts += [f"{k} {e.low:.4g} to {e.high:.4g}" for k, e in self.estimates.items()]
        return f"Staffing({', '.join(parts)}{'' if self.certain else '; fewer may be enough'})"


class _Options(TypedDict, total=False):
    """The keyword arguments of `staff`, for type checkers."""

    target_wait: float | None
    service_level: float | None
    within: float | None
    max_block: float | None
    max_abandon: float | None
    waiting_room: int | None
    seed: Seed
    max_customers: int | None


@overload
def staff(queue: Queue, **options: Unpack[_Options]) -> Staffing: ...
@overload
def staff(queue: Day, **options: Unpack[_Options]) -> Roster: ...
def staff(
    queue: Queue | Day,
    *,
    target_wait: float | None = None,
    service_level: float | None = None,
    within: float | None = None,
    max_block: float | None = None,
    max_abandon: float | None = None,
    waiting_room: int | None = None,
    seed: Seed = 0,
    max_customers: int | None = None,
) -> Staffing | Roster:
    """Return the fewest servers that meet every target given: for a `Day`, in every period.

    Where `exact` has no solution, each candidate is simulated until its confidence interval lies on
    one side of the target. One that stays too close to call counts as failing, with a
    `PrecisionWarning`, and five such before any passes are an error. The answer never rests on an
    approximation.

    Parameters
    ----------
    queue : Queue or Day
        The model. Its own number of servers is ignored.
    target_wait : float, optional
        A ceiling on `mean_wait`.
    service_level, within : float, optional
        0.8 and 20 ask that 80% of all arrivals be served after waiting at most 20.
    max_block, max_abandon : float, optional
        Ceilings on `prob_block` and `prob_abandon`.
    waiting_room : int, optional
        Sets the capacity to this many places more than the servers: 0 sizes a system with no
        line. Otherwise the capacity stays as it is, as that of a `Day` always does.
    seed : int, optional
        Fixes any simulation.
    max_customers : int, optional
        The most customers in one simulation of one candidate: 50 million for a queue, and
        2 million for a day, which is simulated at least 20 times.

    Returns
    -------
    Staffing or Roster
        The `servers`, the staffed `queue` or `day`, and its measures. No single period of a
        roster could lose a server.

    Examples
    --------
    >>> import qlib
    >>> calls = qlib.Queue(qlib.Exponential(mean=2), qlib.Exponential(mean=180))
    >>> qlib.staff(calls, service_level=0.8, within=20)
    Staffing(servers=97, load=0.928, by Erlang C, mean_wait=9.322)
    >>> day = qlib.Day(period=60, arrivals=[4, 12, 6], service=qlib.Exponential(30))
    >>> qlib.staff(day, service_level=0.8, within=20)
    Roster(servers=(2, 5, 6), by forward equations)
    """
    if max_customers is not None:
        max_customers = checks.whole("max_customers", max_customers, least=1000)
    if not isinstance(queue, Day):
        check_queue(queue)
    if waiting_room is not None:
        if isinstance(queue, Day):
            raise QlibError(
                "a Day's capacity does not change with its servers, so leave out waiting_room; "
                "give the Day a capacity=..."
            )
        waiting_room = checks.whole("waiting_room", waiting_room, least=0)
        queue = replace(queue, servers=1, capacity=1 + waiting_room)

    if target_wait is not None:
        target_wait = checks.positive("target_wait", target_wait)
    if service_level is not None or within is not None:
        service_level = checks.fraction("service_level (which goes with within)", service_level)
        within = checks.non_negative("within (which goes with service_level)", within)
    max_block = _checked_loss("max_block", max_block, queue, "capacity")
    max_abandon = _checked_loss("max_abandon", max_abandon, queue, "patience")
    target = Target(target_wait, service_level, within, max_block, max_abandon)
    if not target.bounds:
        raise QlibError(
            "staff needs a target: target_wait, service_level with within, max_block or max_abandon"
        )

    plan: Staffing | Roster
    if isinstance(queue, Day):
        from qlib.planning.rosters import staff_day  # a queue's theory needs no pandas

        plan, caveats = staff_day(queue, target, max_customers, seed)
    else:
        plan, caveats = _staff_queue(queue, target, waiting_room, max_customers or _CUSTOMERS, seed)
    for message in caveats:
        warnings.warn(message, PrecisionWarning, stacklevel=2)
    return plan


def _checked_loss(name: str, bound: float | None, model: Queue | Day, cause: str) -> float | None:
    """Return a bound on a loss, or raise QlibError unless it is a share that the model can lose."""
    if bound is None:
        return None
    if getattr(model, cause) is None:
        raise QlibError(f"{name}={bound} needs a queue with a {cause}; give it {cause}=...")
    return checks.fraction(name, bound)


class _Verdict(NamedTuple):
    """Whether one candidate meets the target (None if too close to call), and what showed it."""

    met: bool | None
    solution: Solution | None
    estimates: dict[str, Interval]  # of the measures that were simulated


_MISSED = _Verdict(False, None, {})


def _staff_queue(
    queue: Queue, target: Target, waiting_room: int | None, limit: int, seed: Seed
) -> tuple[Staffing, list[str]]:
    """Return the staffing of a queue, and the warnings to give about it."""

    def staffed(model: Queue, servers: int) -> Queue:
        capacity = model.capacity if waiting_room is None else servers + waiting_room
        return replace(model, servers=servers, capacity=capacity)

    least = guess = fewest_stable_servers(queue)
    most = queue.capacity if queue.capacity and waiting_room is None else UNLIMITED
    # Where servers add to blocking, the other targets set the number, and it is checked last.
    blocking_last = most == queue.capacity and servers_add_to_blocking(queue)
    searched = replace(target, max_block=None) if blocking_last else target
    if not never_waits(staffed(queue, least)):
        markov, scaled = _markov_approximation(queue, searched)
        guess = fewest_servers(
            lambda n: _test(staffed(markov, n), scaled, limit, seed).met,
            int(staffed(queue, 1).load),
            fewest_stable_servers(markov),
            most,
        )
    tested: dict[int, _Verdict] = {}

    def enough(servers: int) -> bool | None:
        so_far = [verdict.met for verdict in tested.values()]
        if so_far.count(None) >= _MOST_UNDECIDED and not any(so_far):
            raise QlibError(
                f"max_customers={limit:,} is too few to show that any staffing of this queue "
                "meets the targets; raise it, or ease a target"
            )
        tested[servers] = _test(staffed(queue, servers), searched, limit, seed)
        return tested[servers].met

    servers = fewest_servers(enough, guess, least, most)
    chosen, below = staffed(queue, min(servers, most)), tested.get(servers - 1, _MISSED)
    met, solution, estimates = tested.get(servers, _MISSED)
    if met and searched != target:
        met, solution, estimates = _test(chosen, target, limit, seed)
    if not met:
        raise QlibError(
            f"no number of servers is shown to meet the targets within capacity={most}; raise "
            "the capacity, or pass waiting_room= to let it grow with the servers"
        )
    caveats = []
    if below.met is None:
        caveats.append(
            f"{servers} servers meet the targets, but {servers - 1} were too close to call after "
            f"{limit:,} customers; raise max_customers to settle it"
        )
    if "mean_wait" in estimates and math.isinf(queue.service.variance) and not queue.patience:
        caveats.append(
            f"service={queue.service!r} has infinite variance, so a simulated mean wait tends "
            f"to be too low and {servers} servers may be too few; a service_level is safer"
        )
    method = solution.method if solution and not (estimates or below.estimates) else "simulation"
    for name in loss_measures(queue):
        if not solution and name not in estimates:
            from qlib.planning.simulated import rough_share

            estimates[name] = rough_share(chosen, name, limit, seed)
    return Staffing(chosen, solution, estimates, method, certain=below.met is False), caveats


def _markov_approximation(queue: Queue, target: Target) -> tuple[Queue, Target]:
    """Return an exponential queue, and times scaled by Allen-Cunneen, to start the search from."""
    factor = min(max((queue.arrivals.scv + queue.service.scv) / 2, 0.1), 100)
    markov = Queue(
        Exponential(queue.arrivals.mean),
        Exponential(queue.service.mean),
        capacity=queue.capacity,
        patience=queue.patience and Exponential(queue.patience.mean),
    )
    wait, within = target.wait and target.wait / factor, target.within and target.within / factor
    return markov, replace(target, wait=wait, within=within)


def _test(queue: Queue, target: Target, max_customers: int, seed: Seed) -> _Verdict:
    """Return the verdict on one candidate. Only the measures that theory lacks are simulated."""
    if target.wait and _has_infinite_wait(queue):
        return _MISSED
    solution, unknown = None, []
    for measure in target.bounds:
        try:
            solution = solution or exact(queue)
            value = exact_value(solution, measure, target)
        except NoExactSolution:
            value = math.nan
        if math.isnan(value):
            unknown.append(measure)
        elif not target.allows(measure, value):
            return _Verdict(False, solution, {})

    verdicts, estimates = [], {}
    for measure in unknown:
        from qlib.planning.simulated import sequential_test  # theory alone needs no Numba

        met, estimates[measure] = sequential_test(queue, measure, target, max_customers, seed)
        verdicts.append(met)
        if met is False:
            break
    return _Verdict(all_met(verdicts), solution, estimates)


def _has_infinite_wait(queue: Queue) -> bool:
    """Return whether the tail of the service times makes the mean wait infinite.

    With a tail of index a, a wait beyond t takes a long job at each of the s spare servers. Each
    has a chance of about t ** (1 - a), so the mean is finite only if s (a - 1) > 1.
    """
    discipline, spare = DISCIPLINES[queue.discipline], queue.servers
    # Under SRPT and PS a long job holds nobody up for long.
    if math.isfinite(queue.service.variance) or loses_customers(queue) or discipline in (SRPT, PS):
        return False
    if discipline in SAME_MEANS_AS_FIFO:
        spare -= math.floor(queue.load * queue.servers)
    return spare == 1 or spare * (queue.service._tail_index - 1) <= 1
