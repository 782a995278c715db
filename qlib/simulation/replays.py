"""`replay`: trace-driven simulation, which serves recorded customers under chosen rules."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.disciplines import RANDOM
from qlib.model.errors import QlibError
from qlib.model.queue import check_rules
from qlib.model.run import ABANDONED, SERVED, Run, Trace
from qlib.model.schedule import Schedule
from qlib.simulation.customers import (
    EMPTY,
    NO_CLASSES,
    RANDOM_ORDER,
    Block,
    Seed,
    Streams,
    as_seed,
)
from qlib.simulation.day_runs import time_by_shift
from qlib.simulation.engine import ELAPSED, WAIT, WORK, class_rows_from_trace, run_fields
from qlib.simulation.engine_choice import serve_all
from qlib.simulation.integer_time import ROUNDING, common_denominator
from qlib.simulation.rules import Changes, Rules, simulated_discipline

_SLACK = 1 + 1e-6  # widens an upper bound on a time, so that rounding cannot break it
_Served = tuple[dict, Floats, np.ndarray]  # a `Run`'s public fields, the waits and the outcomes


def replay(
    arrivals: ArrayLike,
    services: ArrayLike,
    servers: int | Schedule = 1,
    discipline: str = "fifo",
    *,
    capacity: int | None = None,
    patiences: ArrayLike | None = None,
    priorities: ArrayLike | None = None,
    seed: Seed = 0,
    engine: str = "numba",
) -> Run:
    """Return the run in which customers with the given arrival and service times are served.

    At one instant departures come first, then a change of servers, then abandonments, then
    arrivals in input order. Decimal times are added exactly, so 0.1 + 0.2 coincides with 0.3.

    Parameters
    ----------
    arrivals : array_like
        The times of arrival, in order.
    services : array_like
        Each customer's service time.
    servers : int or Schedule
        The number of servers. A schedule that leaves someone in line for ever is an error.
    discipline : str
        Who is served next, as for a `Queue`.
    capacity : int, optional
        The most customers inside, those in service included. Any more are blocked.
    patiences : array_like, optional
        The longest that each customer will wait.
    priorities : array_like, optional
        Each customer's class, as a number: "priority" and "preemptive" serve the lowest first.
        Under any discipline, the results then come `by_class` too.
    seed : int
        Matters only for the "random" discipline.
    engine : str
        "numba", which is fast, or "simpy", which is easy to read. They give the same results.

    Returns
    -------
    Run
        The run's measures, and what happened to each customer.

    Examples
    --------
    >>> import qlib
    >>> qlib.replay([0, 1, 2], [4, 3, 1]).waits.tolist()
    [0.0, 3.0, 5.0]
    >>> qlib.replay([0, 1, 2], [4, 3, 1], discipline="sjf").waits.tolist()
    [0.0, 4.0, 2.0]
    >>> qlib.replay([0, 1, 2], [4, 3, 1], qlib.Schedule([0, 3], [1, 2])).waits.tolist()
    [0.0, 2.0, 2.0]
    >>> qlib.replay([0, 1, 2], [4, 3, 1], 1, "preemptive", priorities=[1, 0, 1]).waits.tolist()
    [3.0, 0.0, 5.0]
    """
    schedule = servers if isinstance(servers, Schedule) else None
    most = max(1, *schedule.servers) if schedule else servers
    most, capacity = check_rules(most, discipline, capacity)
    row = simulated_discipline(discipline, capacity=capacity, patience=patiences, Schedule=schedule)
    if row.by_class and priorities is None:
        raise QlibError(
            f"discipline={discipline!r} serves by class; give priorities, a number for each "
            "customer, with the lowest for the most urgent"
        )
    rules = Rules(most, row, capacity, patiences is not None)
    times = checks.times("arrivals", arrivals)
    remedy = "sort the customers, or add up gaps with numpy.cumsum"
    checks.require_increasing("arrivals", times, np.less, remedy)

    def per_customer(name: str, values: ArrayLike, check: Callable = checks.times) -> Floats:
        checked = check(name, values)
        checks.require_same_length("arrivals", times.size, name, checked.size)
        return checked

    services, streams = per_customer("services", services), Streams(as_seed(seed))
    patiences = EMPTY if patiences is None else per_customer("patiences", patiences)
    keys = streams[RANDOM_ORDER].standard_exponential(times.size) if row == RANDOM else EMPTY
    labels, ranks = EMPTY, NO_CLASSES
    if priorities is not None:
        numbers = per_customer("priorities", priorities, checks.numbers)
        labels, ranks = np.unique(numbers, return_inverse=True)
        if np.asarray(priorities).dtype.kind in "iu":
            labels = labels.astype(int)
    given = Block(EMPTY, services, patiences, keys, ranks)

    if schedule:
        rules = _with_schedule(rules, schedule, times, services.sum())
    serve = _serve_in_shifts if rules.changes else _serve_with_fixed_servers
    fields, waits, outcomes = serve(times, given, rules, engine)
    trace = Trace(times, services, waits, outcomes, labels[ranks])
    whole = fields["duration"], fields["utilization"]
    by_class = partial(class_rows_from_trace, trace, labels.tolist(), ranks, *whole)
    return Run(
        **fields,
        _build_trace=partial(Trace, *trace),
        _discipline=discipline,
        _by_class=by_class if labels.size else None,
    )


def _with_schedule(rules: Rules, schedule: Schedule, arrivals: Floats, work: float) -> Rules:
    """Return the rules with the shifts that matter, or with fixed servers if those never vary.

    The shifts that matter run from the first arrival to the first shift that is long enough to
    empty the system. Their times are not yet scaled.
    """
    starts, servers = np.array([0, *schedule.starts]), np.array([0, *schedule.servers])
    ends = np.append(starts[1:], np.inf)
    empties = (servers > 0) & (ends - np.maximum(starts, arrivals[-1]) > work * _SLACK)
    kept = (ends > arrivals[0]) & (np.cumsum(empties) - empties == 0)
    starts, servers = np.maximum(starts[kept], arrivals[0]), servers[kept]
    if servers.min() == servers.max() > 0:
        return rules._replace(servers=int(servers[0]))
    return rules._replace(changes=Changes(starts, servers))


def _serve_with_fixed_servers(times: Floats, given: Block, rules: Rules, engine: str) -> _Served:
    """Serve the customers, who arrive at `times`, with a constant number of servers."""
    servers = rules.servers
    if servers > times.size:  # no more servers than customers can ever be busy
        rules = rules._replace(servers=times.size, capacity=None)
    longest = given.services.sum() / rules.servers + given.services.max()
    scale, scaled = _scale_to_integers(times, given, longest)
    simulator, tally, drain_time = serve_all(engine, rules, scaled)
    tally[ELAPSED] = (times[-1] - times[0]) * scale + drain_time
    simulator.waits /= scale
    return run_fields(tally, servers, scale), simulator.waits, simulator.outcomes


def _serve_in_shifts(times: Floats, given: Block, rules: Rules, engine: str) -> _Served:
    """Serve the customers, who arrive at `times`, with the servers in `rules.changes`."""
    assert rules.changes
    starts, servers = rules.changes
    # Arrivals and changes of shift are scaled together, so that they can coincide.
    places = np.searchsorted(times, starts)
    events = np.insert(times, places, starts)
    longest = events[-1] - events[0] + given.services.sum()
    scale, scaled = _scale_to_integers(events, given, longest)
    clock, places = np.cumsum(scaled.gaps), places + np.arange(places.size)
    starts, arrivals = clock[places], np.delete(clock, places)

    used = np.minimum(servers, times.size)
    rules = rules._replace(servers=int(used.max(initial=1)), changes=Changes(starts, used))
    scaled = scaled._replace(gaps=np.diff(arrivals, prepend=0))
    simulator, tally, _ = serve_all(engine, rules, scaled)
    waits, outcomes = simulator.waits, simulator.outcomes
    if stranded := np.count_nonzero(np.isinf(waits)):
        raise QlibError(
            f"the schedule ends with no servers, which strands {stranded:,} of the customers for "
            "ever; end servers with a number above 0, or give patiences"
        )
    if rules.impatient:  # very long patiences were shortened, and with no servers they can expire
        waits = np.where(outcomes == ABANDONED, given.patiences * scale, waits)
    served = outcomes == SERVED
    begins = arrivals + np.nan_to_num(waits)
    ends = begins + served * scaled.services
    tally[WAIT], tally[ELAPSED] = np.nansum(waits), ends.max()
    time_on_duty = servers @ np.diff(np.minimum(starts, ends.max()), append=ends.max())
    overtime = time_by_shift(begins[served], ends[served], starts, servers).sum()
    fields = run_fields(tally, 1, scale)
    fields["utilization"] = float((tally[WORK] - overtime) / time_on_duty) if time_on_duty else 0.0
    return fields, waits / scale, outcomes


def _gaps(times: Floats) -> Floats:
    """Return the differences between consecutive times, starting with 0."""
    return np.diff(times, prepend=times[0])


def _scale_to_integers(arrivals: Floats, given: Block, longest: float) -> tuple[float, Block]:
    """Return a scale, and the customers with gaps, services and patiences scaled to integers.

    Every sum of these is exact in floating point, so rounding cannot reorder events. The servers
    empty the system within `longest`, so any longer gap or patience is shortened to that. Decimal
    times are scaled by their common denominator, and others as finely as a float allows.
    """
    longest = float(longest) * _SLACK
    services, patiences = given.services, np.minimum(given.patiences, np.ceil(longest))
    span = float(np.minimum(np.diff(arrivals), longest).sum()) + longest
    finest = 1 / max(float(np.spacing(span)), 2.0**-500)

    # A duration found by subtracting two clock times carries the rounding error of the clock.
    inherited = min(ROUNDING * arrivals[-1], 1e-10 * services.mean())
    values = np.concatenate([services, patiences, arrivals])
    noise = ROUNDING * values
    noise[: -arrivals.size] += inherited

    def decimal_scale() -> float | None:
        factor = common_denominator(values, noise)
        return float(factor) if factor and factor <= finest and noise.max() < 0.01 else None

    if scale := decimal_scale():
        gaps = _gaps(np.rint(arrivals * scale))
    else:
        # A cumulative sum of decimal gaps drifts away from decimal values, but its steps do not.
        values[-arrivals.size :] = _gaps(arrivals)
        if scale := decimal_scale():
            gaps = np.rint(values[-arrivals.size :] * scale)
        else:
            scale, gaps = finest, _gaps(np.rint((arrivals - arrivals[0]) * finest))
    gaps = np.minimum(gaps, np.ceil(longest * scale))
    services, patiences = np.rint(services * scale), np.rint(patiences * scale)
    return scale, given._replace(gaps=gaps, services=services, patiences=patiences)
