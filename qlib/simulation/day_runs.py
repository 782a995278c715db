"""Independent days, each from empty.

They are laid end to end on one clock, with a night after each that is long enough for everyone to
leave. So the engines serve any number of days as one run under one long schedule.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qlib.model.checks import Floats
from qlib.model.classes import class_names, named
from qlib.model.day import Day
from qlib.model.disciplines import RANDOM
from qlib.model.errors import QlibError
from qlib.model.measures import MEASURES, TIME_AVERAGES
from qlib.model.periods import DayMeasures, Totals
from qlib.model.run import ABANDONED, BLOCKED, SERVED, Run, Trace
from qlib.simulation.by_class import rows_from_trace
from qlib.simulation.customers import (
    COUNTS,
    GAPS,
    LOTTERY,
    NOTHING,
    PATIENCES,
    Block,
    Seed,
    Streams,
    as_seed,
    draw_services,
    draw_times,
)
from qlib.simulation.engine import Ratio
from qlib.simulation.engine_choice import serve_all
from qlib.simulation.integer_time import ROUNDING, common_denominator
from qlib.simulation.rules import Changes, Rules, simulated_discipline
from qlib.simulation.run_control import require_memory, stop_if_cancelled
from qlib.simulation.spells import time_by_shift

_TICK_BITS = 50  # the clock stays below 2**50 ticks, so that a float holds every sum exactly
_BYTES_PER_CUSTOMER = 250


@dataclass(frozen=True, kw_only=True, eq=False)
class DayRun(DayMeasures, Run):
    """One simulated day: its `periods`, and what happened to each customer, as in a `Run`."""


class DaySample:
    """The customers of some days, drawn once, for any number of rosters to serve."""

    def __init__(self, day: Day, seed: Seed, days: int) -> None:
        stop_if_cancelled()
        self.day, self._discipline = day, simulated_discipline(day.discipline, Day=day)
        periods, expected = len(day.arrivals), days * sum(day.arrivals)
        size = (expected + days * periods) * _BYTES_PER_CUSTOMER
        require_memory(size, f"days of {expected:,.0f} customers in all", "simulate fewer")
        stream = Streams(as_seed(seed))
        self.arrived = stream[COUNTS].poisson(day.arrivals, (days, periods))
        # A cell is one period of one day. Within it, Poisson arrivals fall uniformly.
        self._cells = np.repeat(np.arange(self.arrived.size), self.arrived.ravel())
        count, dates = self._cells.size, self._cells // periods
        moments = np.sort(self._cells + stream[GAPS].random(count)) - self._cells
        classes, self.services = draw_services(day.service, stream, count)
        self.patiences = NOTHING
        if day.patience:
            self.patiences = draw_times(day.patience, stream[PATIENCES], count)
        lottery = self._discipline == RANDOM
        tickets = stream[LOTTERY].standard_exponential(count) if lottery else NOTHING

        self.scale = _ticks_per_unit(day, 2 * days * periods * day.period + self.services.sum())
        period, services = np.rint(day.period * self.scale), np.rint(self.services * self.scale)
        # No wait that ends in service is as long as this, so a longer patience acts the same.
        nights = periods * period + np.bincount(dates, services, minlength=days) + 1
        patiences = NOTHING
        if day.patience:
            patiences = np.minimum(np.rint(self.patiences * self.scale), nights[dates])
        lengths = np.column_stack([np.full((days, periods), period), nights]).ravel()
        self.starts = np.cumsum(lengths) - lengths  # of each day's periods, and of its night
        self.clock = self.starts[self._cells + dates] + np.floor(moments * period)
        self.block = Block(np.diff(self.clock, prepend=0), services, patiences, tickets, classes)

    def serve(self, servers: Sequence[int], engine: str = "numba") -> ServedDays:
        """What becomes of these customers with so many servers in each period."""
        day = replace(self.day, servers=servers)
        roster = day.schedule.servers
        shifts = np.tile([*roster, roster[-1]], len(self.arrived))
        most, impatient = max(1, *roster), day.patience is not None
        rules = Rules(most, self._discipline, day.capacity, impatient, Changes(self.starts, shifts))
        simulator, _, _ = serve_all(engine, rules, self.block)
        return ServedDays(self, day, shifts, simulator.waits, simulator.fates)

    def by_period(self, values: np.ndarray) -> Floats:
        """Sum a value of each customer, with a row for each day and a column for each period."""
        sums = np.bincount(self._cells, values, minlength=self.arrived.size)
        return sums.reshape(self.arrived.shape).astype(float)


@dataclass(frozen=True, eq=False)
class ServedDays:
    """A sample served by one roster. Its sums have a row for each day, a column for each period."""

    sample: DaySample
    day: Day
    _shifts: np.ndarray  # the servers from each of the sample's starts
    _wait_ticks: Floats
    fates: np.ndarray

    @cached_property
    def waits(self) -> Floats:
        """Each customer's wait; NaN if blocked."""
        waits = self._wait_ticks / self.sample.scale
        if self.day.patience is None:
            return waits
        return np.where(self.fates == ABANDONED, self.sample.patiences, waits)

    def served_within(self, within: float) -> Floats:
        """How many are served after waiting at most `within`."""
        return self.sample.by_period((self.waits <= within) & (self.fates == SERVED))

    @cached_property
    def totals(self) -> Totals:
        sample, served = self.sample, self.fates == SERVED
        begins = sample.clock + np.nan_to_num(self._wait_ticks)
        waited = begins > sample.clock
        in_service = begins[served], (begins + sample.block.services)[served]

        def time(begins: Floats, ends: Floats, beyond: np.ndarray | int = 0) -> Floats:
            ticks = time_by_shift(begins, ends, sample.starts, beyond)
            return ticks.reshape(len(sample.arrived), -1)[:, :-1] / sample.scale

        return self._customer_totals._replace(
            line_time=time(sample.clock[waited], begins[waited]),
            busy_time=time(*in_service),
            overtime=time(*in_service, self._shifts),
        )

    @cached_property
    def _customer_totals(self) -> Totals:
        """The totals without those over time, which cost more than all the rest."""
        by_period, unknown = self.sample.by_period, np.full(self.sample.arrived.shape, np.nan)
        return Totals(
            arrived=self.sample.arrived.astype(float),
            blocked=by_period(self.fates == BLOCKED),
            abandoned=by_period(self.fates == ABANDONED),
            waited=by_period(self.waits > 0),
            wait=by_period(np.where(self.fates == BLOCKED, 0, self.waits)),
            work=by_period(self.sample.services * (self.fates == SERVED)),
            line_time=unknown,
            busy_time=unknown,
            overtime=unknown,
        )

    def ratio(self, measure: str, within: float = 0.0) -> Ratio:
        """The two sums behind one measure, or behind "service_level", and no more than needed."""
        if measure == "service_level":
            return Ratio(self.served_within(within), self.sample.arrived)
        totals = self.totals if measure in TIME_AVERAGES else self._customer_totals
        return Ratio(*totals.ratios(self.day)[measure])


def simulate_day(day: Day, seed: Seed, engine: str) -> DayRun:
    sample = DaySample(day, seed, days=1)
    served = sample.serve(day.schedule.servers, engine)
    times = sample.clock / sample.scale
    names, ranks = class_names(day.service), sample.block.classes
    trace = Trace(times, sample.services, served.waits, served.fates, named(ranks, names))
    # A day's averages over time end when the door closes, which a class's sums do not.
    by_customer = [name for name in MEASURES if name not in TIME_AVERAGES]
    by_class = partial(rows_from_trace, trace, names, ranks, math.nan, math.nan, by_customer)
    return DayRun._from_totals(
        day,
        Totals(*(sums[0] for sums in served.totals)),
        customers=times.size,
        duration=day.period * len(day.arrivals),
        _served_within=partial(_on_the_first_day, served),
        _build_trace=partial(Trace, *trace),
        _discipline=day.discipline,
        _by_class=by_class if names else None,
    )


def _on_the_first_day(served: ServedDays, within: float) -> Floats:
    return served.served_within(within)[0]


def check_whole_days(customers: int | None, until: float | None, warmup: int) -> None:
    """Refuse the arguments that shape the run of a `Queue`."""
    for name, value in (("customers", customers), ("until", until), ("warmup", warmup or None)):
        if value is not None:
            raise QlibError(
                f"a Day starts empty and runs to its end, so leave out {name}, got {value!r}; "
                "for many days, use qlib.replicate or qlib.estimate"
            )


def _ticks_per_unit(day: Day, span: float) -> float:
    """A fine scale on which the period and discrete service times are whole, so that they tie."""
    atoms = day.service._atoms
    times = np.append(day.period, NOTHING if atoms is None else atoms)
    factor = common_denominator(times, ROUNDING * times) or 1
    return factor * 2.0 ** (_TICK_BITS - math.frexp(span * factor)[1])
