"""Simulation of a `Day`, or of many independent days, each starting empty.

The days are placed one after another on one clock. After each comes a night: an extra period with
no arrivals, long enough for everyone to leave. So an engine serves any number of days as one run
under one long schedule.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qlib.model.checks import Floats
from qlib.model.classes import class_names, names_of
from qlib.model.day import Day
from qlib.model.errors import QlibError
from qlib.model.measures import MEASURES, TIME_AVERAGES
from qlib.model.periods import DayMeasures, Totals
from qlib.model.run import ABANDONED, BLOCKED, SERVED, Run, Trace
from qlib.simulation.customers import COUNTS, EMPTY, GAPS, Seed, Streams, as_seed
from qlib.simulation.engine import Ratio, class_rows_from_trace
from qlib.simulation.engine_choice import serve_all
from qlib.simulation.integer_time import ROUNDING, common_denominator
from qlib.simulation.rules import Changes, Rules, simulated_discipline
from qlib.simulation.run_control import require_memory, stop_if_cancelled

_CLOCK_BITS = 50  # scaled time stays below 2**50, so that a float holds every sum exactly
_BYTES_PER_CUSTOMER = 250


@dataclass(frozen=True, kw_only=True, eq=False)
class DayRun(DayMeasures, Run):
    """One simulated day: its `periods`, and what happened to each customer, as in a `Run`."""


class DaySample:
    """The customers of several days, drawn once so that any number of rosters can serve them."""

    def __init__(self, day: Day, seed: Seed, days: int) -> None:
        stop_if_cancelled()
        self.day, self.discipline = day, simulated_discipline(day.discipline, Day=day)
        periods, expected = len(day.arrivals), days * sum(day.arrivals)
        size = (expected + days * periods) * _BYTES_PER_CUSTOMER
        require_memory(size, f"days of {expected:,.0f} customers in all", "simulate fewer")
        streams = Streams(as_seed(seed))
        self.arrived = streams[COUNTS].poisson(day.arrivals, (days, periods))
        # A cell is one period of one day. Given their number, its Poisson arrivals are uniform.
        self._cells = np.repeat(np.arange(self.arrived.size), self.arrived.ravel())
        day_of = self._cells // periods
        fractions = np.sort(self._cells + streams[GAPS].random(day_of.size)) - self._cells
        drawn = streams.customers(day, fractions)  # its gaps are replaced below
        self.services, self.patiences = drawn.services, drawn.patiences

        # From here on, times are scaled to integers.
        self.scale = _integer_scale(day, 2 * days * periods * day.period + self.services.sum())
        period, services = np.rint(day.period * self.scale), np.rint(self.services * self.scale)
        # No wait that ends in service is as long as a night, so a longer patience can be cut to it.
        nights = periods * period + np.bincount(day_of, services, days) + 1
        patiences = EMPTY
        if day.patience:
            patiences = np.minimum(np.rint(self.patiences * self.scale), nights[day_of])
        lengths = np.column_stack([np.full((days, periods), period), nights]).ravel()
        self.starts = np.cumsum(lengths) - lengths  # of each day's periods, and of its night
        self.arrivals = self.starts[self._cells + day_of] + np.floor(fractions * period)
        gaps = np.diff(self.arrivals, prepend=0)
        self.block = drawn._replace(gaps=gaps, services=services, patiences=patiences)

    def serve(self, servers: Sequence[int], engine: str = "numba") -> "ServedDays":
        """Return the result of serving these customers with the given servers in each period."""
        return ServedDays(self, replace(self.day, servers=servers), engine)

    def by_period(self, values: np.ndarray) -> Floats:
        """Return the sums of a per-customer array, with a row per day and a column per period."""
        sums = np.bincount(self._cells, values, self.arrived.size)
        return sums.reshape(self.arrived.shape).astype(float)


class ServedDays:
    """A `DaySample` served by one roster. Sums have a row per day and a column per period."""

    def __init__(self, sample: DaySample, day: Day, engine: str) -> None:
        self.sample, self.day = sample, day
        roster = day.schedule.servers
        self._servers = np.tile([*roster, roster[-1]], len(sample.arrived))  # from each start
        changes, impatient = Changes(sample.starts, self._servers), day.patience is not None
        rules = Rules(max(1, *roster), sample.discipline, day.capacity, impatient, changes)
        simulator, _, _ = serve_all(engine, rules, sample.block)
        self._scaled_waits, self.outcomes = simulator.waits, simulator.outcomes
        self.waits = simulator.waits / sample.scale  # NaN if blocked
        if impatient:  # the engine was given rounded and shortened patiences
            self.waits = np.where(self.outcomes == ABANDONED, sample.patiences, self.waits)

    def served_within(self, within: float) -> Floats:
        """Return the number of customers who are served after waiting at most `within`."""
        return self.sample.by_period((self.waits <= within) & (self.outcomes == SERVED))

    @cached_property
    def totals(self) -> Totals:
        """All the sums: those over customers, and the integrals over time."""
        sample, served = self.sample, self.outcomes == SERVED
        begins = sample.arrivals + np.nan_to_num(self._scaled_waits)
        waited = begins > sample.arrivals
        in_service = begins[served], (begins + sample.block.services)[served]

        def integral(begins: Floats, ends: Floats, beyond: np.ndarray | int = 0) -> Floats:
            areas = time_by_shift(begins, ends, sample.starts, beyond)
            return areas.reshape(len(sample.arrived), -1)[:, :-1] / sample.scale  # no nights

        return self._customer_totals._replace(
            line_time=integral(sample.arrivals[waited], begins[waited]),
            busy_time=integral(*in_service),
            overtime=integral(*in_service, self._servers),
        )

    @cached_property
    def _customer_totals(self) -> Totals:
        """The sums over customers alone, which cost far less than the integrals over time."""
        by_period, blocked = self.sample.by_period, self.outcomes == BLOCKED
        return Totals(
            arrived=self.sample.arrived.astype(float),
            blocked=by_period(blocked),
            abandoned=by_period(self.outcomes == ABANDONED),
            waited=by_period(self.waits > 0),
            wait=by_period(np.where(blocked, 0, self.waits)),
            work=by_period(self.sample.services * (self.outcomes == SERVED)),
        )

    def ratio(self, measure: str, within: float = 0.0) -> Ratio:
        """Return the numerator and denominator of a measure, or of "service_level"."""
        if measure == "service_level":
            return Ratio(self.served_within(within), self.sample.arrived)
        totals = self.totals if measure in TIME_AVERAGES else self._customer_totals
        return Ratio(*totals.ratios(self.day)[measure])


def simulate_day(day: Day, seed: Seed, engine: str) -> DayRun:
    """Return one simulated day."""
    sample = DaySample(day, seed, days=1)
    served = ServedDays(sample, day, engine)
    times = sample.arrivals / sample.scale
    names, ranks = class_names(day.service), sample.block.classes
    trace = Trace(times, sample.services, served.waits, served.outcomes, names_of(ranks, names))
    # Averages over time end with the last period, but a class's sums do not, so classes get none.
    measures = [name for name in MEASURES if name not in TIME_AVERAGES]
    by_class = partial(class_rows_from_trace, trace, names, ranks, math.nan, math.nan, measures)
    return DayRun._from_totals(
        day,
        Totals(*map(np.ravel, served.totals)),
        customers=times.size,
        duration=day.period * len(day.arrivals),
        _served_within=served.served_within,
        _build_trace=partial(Trace, *trace),
        _discipline=day.discipline,
        _by_class=by_class if names else None,
    )


def refuse_run_length(customers: int | None, until: float | None, warmup: int) -> None:
    """Raise QlibError if any argument that sets the length of a `Queue`'s run was given."""
    for name, value in (("customers", customers), ("until", until), ("warmup", warmup or None)):
        if value is not None:
            raise QlibError(
                f"a Day starts empty and runs to its end, so leave out {name}, got {value!r}; "
                "for many days, use qlib.replicate or qlib.estimate"
            )


def _integer_scale(day: Day, span: float) -> float:
    """Return the largest scale that keeps `span` exact, and discrete times integers.

    The discrete times are the period and any discrete services, which can end simultaneously.
    """
    atoms = day.service._atoms
    times = np.append(day.period, EMPTY if atoms is None else atoms)
    factor = common_denominator(times, ROUNDING * times) or 1
    return factor * 2.0 ** (_CLOCK_BITS - math.frexp(span * factor)[1])


def time_by_shift(begins: Floats, ends: Floats, starts: Floats, beyond: np.ndarray | int) -> Floats:
    """Return, for each shift, the integral of max(0, intervals in progress - `beyond`).

    The intervals, such as waits or services, run from `begins` to `ends`. A shift lasts from one
    of `starts` to the next, and no interval begins before the first. With `beyond` as the servers
    of each shift, the integral over services is the overtime.
    """
    times = np.concatenate([starts, np.sort(begins), np.sort(ends)])
    order = np.argsort(times, kind="stable")  # a stable sort merges the three sorted parts quickly
    steps = np.repeat([0, 1, -1], [starts.size, begins.size, ends.size])[order]
    shift = np.cumsum(steps == 0) - 1
    counted = np.maximum(np.cumsum(steps) - np.broadcast_to(beyond, starts.shape)[shift], 0)
    areas = counted[:-1] * np.diff(times[order])
    return np.bincount(shift[:-1], areas, starts.size).astype(float)
