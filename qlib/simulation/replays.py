"""Recorded customers, served again under rules of your choice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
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
from qlib.simulation.by_class import rows_from_trace
from qlib.simulation.customers import LOTTERY, NO_CLASSES, NOTHING, Block, Seed, Streams, as_seed
from qlib.simulation.engine import ELAPSED, WAIT, WORK, measures
from qlib.simulation.engine_choice import serve_all
from qlib.simulation.integer_time import ROUNDING, common_denominator
from qlib.simulation.rules import Changes, Rules, simulated_discipline
from qlib.simulation.spells import time_by_shift

_SLACK = 1 + 1e-6  # keeps a bound on a time above it, whatever the rounding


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
    """Serve customers with the given arrival times and service times.

    At one instant departures come first, then a change of servers, then abandonments, then
    arrivals in input order. Times written as decimals tie as they do on paper.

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
    most = max(1, *servers.servers) if isinstance(servers, Schedule) else servers
    most, discipline, capacity = check_rules(most, discipline, capacity)
    schedule = servers if isinstance(servers, Schedule) else None
    row = simulated_discipline(discipline, capacity=capacity, patience=patiences, Schedule=schedule)
    if row.by_class and priorities is None:
        raise QlibError(
            f"discipline={discipline!r} serves by class; give priorities, a number for each "
            "customer, with the lowest for the most urgent"
        )
    rules = Rules(most, row, capacity, patiences is not None)
    times = _in_order(checks.times("arrivals", arrivals))
    count = times.size
    service_times = _one_each("services", services, count, checks.times)
    root = as_seed(seed)
    patience_times, tickets, labels, ranks = NOTHING, NOTHING, NOTHING, NO_CLASSES
    if patiences is not None:
        patience_times = _one_each("patiences", patiences, count, checks.times)
    if priorities is not None:
        numbers = _one_each("priorities", priorities, count, checks.numbers)
        labels, ranks = np.unique(numbers, return_inverse=True)
    if rules.discipline == RANDOM:
        tickets = Streams(root)[LOTTERY].standard_exponential(count)
    given = Block(NOTHING, service_times, patience_times, tickets, ranks)
    run = _replay(times, given, rules, schedule, engine)
    if priorities is None:
        return run
    labels = labels.astype(int) if np.asarray(priorities).dtype.kind in "iu" else labels
    trace = run._trace._replace(classes=labels[ranks])
    rows = partial(rows_from_trace, trace, labels.tolist(), ranks, run.duration, run.utilization)
    return replace(run, _build_trace=partial(Trace, *trace), _by_class=rows)


def _replay(times: Floats, given: Block, rules: Rules, shifts: Schedule | None, engine: str) -> Run:
    if shifts is not None:
        changes = _changes_that_matter(shifts, times, given.services.sum())
        if changes.servers.min() < changes.servers.max() or not changes.servers[0]:
            return _replay_in_shifts(times, given, rules, changes, engine)
        rules = rules._replace(servers=int(changes.servers[0]))
    return _replay_steadily(times, given, rules, engine)


def _replay_steadily(times: Floats, given: Block, rules: Rules, engine: str) -> Run:
    # No more servers than customers can ever be busy.
    count = times.size
    used = rules if rules.servers <= count else rules._replace(servers=count, capacity=None)
    longest = given.services.sum() / used.servers + given.services.max()
    scale, gaps, services, patiences = _in_ticks(times, given.services, given.patiences, longest)
    everyone = given._replace(gaps=gaps, services=services, patiences=patiences)
    simulator, tally, closing = serve_all(engine, used, everyone)
    tally[ELAPSED] = (times[-1] - times[0]) * scale + closing
    simulator.waits /= scale
    return Run(
        **measures(tally, rules.servers, scale),
        customers=count,
        duration=float(tally[ELAPSED] / scale),
        _build_trace=partial(Trace, times, given.services, simulator.waits, simulator.fates),
        _discipline=rules.discipline.name,
        _by_class=None,
    )


def _changes_that_matter(schedule: Schedule, arrivals: Floats, work: float) -> Changes:
    """The shifts from the first arrival to the first one that is sure to empty the system."""
    starts, servers = np.array([0, *schedule.starts]), np.array([0, *schedule.servers])
    ends = np.append(starts[1:], np.inf)
    empties = (servers > 0) & (ends - np.maximum(starts, arrivals[-1]) > work * _SLACK)
    kept = (ends > arrivals[0]) & (np.cumsum(empties) - empties == 0)
    return Changes(np.maximum(starts[kept], arrivals[0]), servers[kept])


def _replay_in_shifts(
    times: Floats, given: Block, rules: Rules, changes: Changes, engine: str
) -> Run:
    # Arrivals and changes are put on one clock, so that they can tie.
    places = np.searchsorted(times, changes.times)
    readings = np.insert(times, places, changes.times)
    longest = readings[-1] - readings[0] + given.services.sum()
    scale, gaps, services, patiences = _in_ticks(readings, given.services, given.patiences, longest)
    clock, places = np.cumsum(gaps), places + np.arange(places.size)
    starts, arrivals = clock[places], np.delete(clock, places)

    used = np.minimum(changes.servers, times.size)
    rules = rules._replace(servers=int(used.max(initial=1)), changes=Changes(starts, used))
    everyone = given._replace(
        gaps=np.diff(arrivals, prepend=0), services=services, patiences=patiences
    )
    simulator, tally, _ = serve_all(engine, rules, everyone)
    waits, fates = simulator.waits, simulator.fates
    if stranded := np.count_nonzero(np.isinf(waits)):
        raise QlibError(
            f"the schedule ends with no servers, which strands {stranded:,} of the customers for "
            "ever; end servers with a number above 0, or give patiences"
        )
    if rules.impatient:  # the longest were cut short, and with no servers they can run out
        waits = np.where(fates == ABANDONED, given.patiences * scale, waits)
    served = fates == SERVED
    begins = arrivals + np.nan_to_num(waits)
    ends = begins + served * services
    tally[WAIT], tally[ELAPSED] = np.nansum(waits), ends.max()
    on_duty = changes.servers @ np.diff(np.minimum(starts, ends.max()), append=ends.max())
    overtime = time_by_shift(begins[served], ends[served], starts, changes.servers).sum()
    utilization = float((tally[WORK] - overtime) / on_duty) if on_duty else 0.0
    return Run(
        **measures(tally, 1, scale) | {"utilization": utilization},
        customers=times.size,
        duration=float(tally[ELAPSED] / scale),
        _build_trace=partial(Trace, times, given.services, waits / scale, fates),
        _discipline=rules.discipline.name,
        _by_class=None,
    )


def _in_order(arrivals: Floats) -> Floats:
    if (early := arrivals[1:] < arrivals[:-1]).any():
        i = int(early.argmax()) + 1
        raise QlibError(
            f"arrivals must be times in increasing order, got arrivals[{i}]={arrivals[i]:.15g} "
            f"after {arrivals[i - 1]:.15g}; sort the customers, or add up gaps with numpy.cumsum"
        )
    return arrivals


def _one_each(name: str, values: ArrayLike, count: int, check: Callable[..., Floats]) -> Floats:
    checked = check(name, values)
    if checked.size != count:
        raise QlibError(
            f"arrivals and {name} must have the same length, got {count} and {checked.size}; "
            "give one of each for every customer"
        )
    return checked


def _gaps(clock: Floats) -> Floats:
    return np.diff(clock, prepend=clock[0])


def _in_ticks(
    arrivals: Floats, services: Floats, patiences: Floats, longest: float
) -> tuple[float, Floats, Floats, Floats]:
    """The ticks per unit of time, then gaps, services and patiences as whole numbers of ticks.

    Every sum of these is exact in floating point, so no engine's rounding can break a tie. The
    servers empty the system within `longest`, so any longer gap or patience acts the same.
    """
    longest = float(longest) * _SLACK
    patiences = np.minimum(patiences, np.ceil(longest))
    span = float(np.minimum(np.diff(arrivals), longest).sum()) + longest
    finest = 1 / max(float(np.spacing(span)), 2.0**-500)

    # A duration found by subtracting two clock readings carries the rounding of the clock.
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
        # A running total of decimal gaps drifts off their grid, but each of its steps stays on it.
        values[-arrivals.size :] = _gaps(arrivals)
        if scale := decimal_scale():
            gaps = np.rint(values[-arrivals.size :] * scale)
        else:
            scale, gaps = finest, _gaps(np.rint((arrivals - arrivals[0]) * finest))
    gaps = np.minimum(gaps, np.ceil(longest * scale))
    return scale, gaps, np.rint(services * scale), np.rint(patiences * scale)
