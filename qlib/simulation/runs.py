"""`simulate`: one run of a queue, starting empty."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self, overload

import numpy as np
from numpy.random import SeedSequence

from qlib.model import checks
from qlib.model.classes import class_names, names_of
from qlib.model.day import Day
from qlib.model.disciplines import FIFO
from qlib.model.errors import QlibError
from qlib.model.queue import Queue, check_queue, loses_customers
from qlib.model.run import Run, Trace
from qlib.simulation.customers import Block, Customers, Seed, as_seed
from qlib.simulation.day_runs import DayRun, refuse_run_length, simulate_day
from qlib.simulation.engine import ELAPSED, class_rows, run_fields, split_by_class, tally_size
from qlib.simulation.engine_choice import ENGINES, start_engine
from qlib.simulation.integer_time import ROUNDING
from qlib.simulation.rules import Rules
from qlib.simulation.run_control import progress_bar, require_memory

# Bytes for each customer: in a run's arrays, in the SimPy model, and in a compiled engine's line.
_TRACE_BYTES, _SIMPY_BYTES, _LINE_BYTES = 25, 700, 80
_NEVER_FITS = 10**10  # customers, whose arrays would take 250 GB


@overload
def simulate(queue: Day, *, seed: Seed = None, engine: str = "numba") -> DayRun: ...
@overload
def simulate(
    queue: Queue | Day,
    customers: int | None = None,
    *,
    until: float | None = None,
    seed: Seed = None,
    warmup: int = 0,
    engine: str = "numba",
    arrays: bool | None = None,
    progress: bool | None = None,
) -> Run: ...
def simulate(
    queue: Queue | Day,
    customers: int | None = None,
    *,
    until: float | None = None,
    seed: Seed = None,
    warmup: int = 0,
    engine: str = "numba",
    arrays: bool | None = None,
    progress: bool | None = None,
) -> Run:
    """Return one simulated run of a queue that starts empty, or one simulated `Day`.

    Everyone who arrives is followed until they leave, so no long wait is left out of the mean. The
    same seed gives the same customers whatever the engine, servers or discipline (common random
    numbers).

    Parameters
    ----------
    queue : Queue or Day
        The queue to run, which need not be stable. A day takes only `seed` and `engine`.
    customers : int, optional
        How many customers a run counts. Give this or `until`.
    until : float, optional
        The time after which nobody more arrives.
    seed : int, optional
        Fixes the random numbers. By default they are fresh.
    warmup : int
        A number of extra customers who come first. They and their time are left out of the results.
    engine : str
        "numba", which is fast, or "simpy", which is easy to read. They give the same results.
    arrays : bool, optional
        By default no per-customer array is stored until one, such as `run.waits`, is first read,
        which repeats the run. True fills the arrays now, or refuses at once if they cannot fit.
        False makes them unavailable, and is required from ten billion customers.
    progress : bool, optional
        Whether to show a progress bar. By default only on a terminal.

    Returns
    -------
    Run
        The run's measures, and what happened to each customer. With `Classes` it also has
        `by_class`, and that of a day has `periods`.

    Examples
    --------
    >>> import qlib
    >>> run = qlib.simulate(qlib.Queue.at_load(0.5), 100_000, seed=1)
    >>> round(run.mean_wait, 1), run.waits.size
    (1.0, 100000)
    >>> day = qlib.Day(60, [4, 12, 6], qlib.Exponential(30), servers=[3, 5, 2])
    >>> qlib.simulate(day, seed=1).periods.shape
    (3, 9)
    """
    if isinstance(queue, Day):
        refuse_run_length(customers, until, warmup)
        return simulate_day(queue, seed, engine)
    plan = RunPlan.checked(queue, customers, until, warmup, engine)
    if arrays or (arrays is None and plan.expected >= _NEVER_FITS):
        _require_memory_for_arrays(plan.expected)
    return plan.run(as_seed(seed), arrays, progress)


@dataclass(frozen=True)
class RunPlan:
    """The arguments of a run other than its seed, so that replications can share them."""

    queue: Queue
    customers: int | None
    until: float | None
    warmup: int
    engine: str

    @classmethod
    def checked(
        cls, queue: Queue, customers: int | None, until: float | None, warmup: int, engine: str
    ) -> Self:
        """Return the plan, after checking the arguments and that the run fits in memory."""
        if (customers is None) == (until is None):
            raise QlibError(
                "say when the run ends with either customers or until, "
                f"got customers={customers!r} and until={until!r}"
            )
        plan = cls(
            check_queue(queue),
            None if customers is None else checks.whole("customers", customers),
            None if until is None else checks.positive("until", until),
            checks.whole("warmup", warmup, least=0),
            checks.one_of("engine", engine, ENGINES),
        )
        Rules.of(queue)  # raises if no engine can simulate the queue
        total = plan.expected + plan.warmup
        if engine == "simpy":
            what = f"a SimPy run of {total:,.0f} customers"
            require_memory(total * _SIMPY_BYTES, what, "use the default engine")
        elif queue.load > 1 and queue.discipline != FIFO.name and not loses_customers(queue):
            what = f"the line that {total:,.0f} customers leave at load {queue.load:g}"
            require_memory(total * (1 - 1 / queue.load) * _LINE_BYTES, what, "run fewer")
        return plan

    @property
    def expected(self) -> float:
        """The expected number of customers after the warm-up."""
        return self.customers or (self.until or 0) / self.queue.arrivals.mean

    def run(self, seed: SeedSequence, arrays: bool | None, progress: bool | None) -> Run:
        """Return the run for one seed. `arrays` and `progress` are as for `simulate`."""
        # SimPy holds every customer anyway, and is too slow to run twice.
        wanted = arrays or (arrays is None and self.engine == "simpy")
        keep = (self.customers or self._count(seed)) if wanted else 0
        return self._simulate(seed, keep, arrays is not False, progress)

    def _blocks(self, stream: Customers) -> Iterator[tuple[Block, bool]]:
        """Yield each block of the run's customers, and whether it comes after the warm-up."""
        for left, counted in ((self.warmup, False), (self.customers or 0, True)):
            while left:
                block = stream.take(left)
                left -= block.gaps.size
                yield block, counted
        if self.until is not None:
            time_left = self.until * stream.scale * (1 + ROUNDING)
            block = stream.take()
            while (span := block.gaps.sum()) <= time_left:
                time_left -= span
                yield block, True
                block = stream.take()
            if inside := int(np.searchsorted(block.gaps.cumsum(), time_left, side="right")):
                yield block.cut(0, inside), True

    def _count(self, seed: SeedSequence) -> int:
        """Return the number of customers after the warm-up, without serving them."""
        blocks = self._blocks(Customers(self.queue, seed))
        return sum(block.gaps.size for block, counted in blocks if counted)

    def _simulate(
        self, seed: SeedSequence, keep: int, repeatable: bool, progress: bool | None
    ) -> Run:
        """Return the run. `keep` is its number of customers to store their arrays, or else 0.

        With 0, the arrays can be had later by repeating the run, if it is `repeatable`.
        """
        stream, rules = Customers(self.queue, seed), Rules.of(self.queue)
        engine = start_engine(self.engine, rules, self.warmup, keep)
        tally, gaps, services = np.zeros(tally_size(rules)), np.empty(keep), np.empty(keep)
        names = class_names(self.queue.service)
        ranks = np.empty(keep if names else 0, dtype=np.intp)
        seen, first_gap = 0, 0.0
        with progress_bar(self.expected + self.warmup, "customers", progress) as bar:
            for block, counted in self._blocks(stream):
                engine.feed(block, tally)
                size = block.gaps.size
                bar.update(size)
                if counted:
                    first_gap = first_gap if seen else block.gaps[0]
                    if keep:
                        gaps[seen : seen + size] = block.gaps
                        services[seen : seen + size] = block.services
                        ranks[seen : seen + size] = block.classes
                    seen += size
        if not seen:
            raise QlibError(f"nobody arrived by until={self.until:g}; run for longer")
        drain_time = engine.drain(tally)
        if not self.warmup:
            tally[ELAPSED] += drain_time - first_gap

        if keep:
            times = (np.cumsum(gaps, out=gaps), services, engine.waits)
            for array in times:
                array /= stream.scale
            build = partial(Trace, *times, engine.outcomes, names_of(ranks, names))
        else:
            build = partial(self._trace, seed, seen if repeatable else 0, progress)
        fields = run_fields(tally, rules.servers, stream.scale)
        by_class = None
        if names:
            tallies = split_by_class(tally, len(names))[1:]
            by_class = partial(class_rows, names, tallies, stream.scale, fields["utilization"])
        return Run(
            **fields, _build_trace=build, _discipline=self.queue.discipline, _by_class=by_class
        )

    def _trace(self, seed: SeedSequence, count: int, progress: bool | None) -> Trace:
        """Return the arrays of a run of `count` customers by repeating it. 0 means refuse."""
        if not count:
            raise QlibError("this run has no per-customer arrays; repeat it without arrays=False")
        _require_memory_for_arrays(count)
        return self._simulate(seed, count, True, progress)._trace


def _require_memory_for_arrays(customers: float) -> None:
    """Raise QlibError unless the per-customer arrays fit in free memory."""
    require_memory(
        customers * _TRACE_BYTES,
        f"the arrays of {customers:,.0f} customers",
        "run fewer, or pass arrays=False and read only the measures",
    )
