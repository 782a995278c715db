"""The long runs from which `estimate` finds a steady-state measure of a `Queue`."""

import math
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from tqdm import tqdm

from qlib.estimation.batch_means import BATCHES_PER_RUN, batch_mean, relaxation_time
from qlib.estimation.confidence import CUSTOMER_SHARES, Request, SampleMean, samples_needed
from qlib.estimation.heavy_tails import Caveat, is_long_tailed, scv_of_squares, unseen_tails
from qlib.estimation.parallel import run_all
from qlib.estimation.quantiles import SampleQuantile, spread_edges
from qlib.model.checks import Floats
from qlib.model.classes import class_names
from qlib.model.disciplines import SJF
from qlib.model.interval import Estimate, Interval
from qlib.model.queue import Queue
from qlib.simulation.customers import Customers, child_seed
from qlib.simulation.engine import (
    ADMITTED,
    ELAPSED,
    TALLY_SIZE,
    WAIT,
    WAITED,
    WORK,
    ratios,
    service_level_ratio,
    split_by_class,
    tally_size,
)
from qlib.simulation.engine_choice import start_engine
from qlib.simulation.integer_time import ROUNDING
from qlib.simulation.rules import Rules

RUNS = 8  # fixed, so that the answer never depends on the number of workers
NEVER_ZERO = ("mean_sojourn", "mean_in_system", "utilization")
_BATCHES = RUNS * BATCHES_PER_RUN
_MOST_BINS = 64
_JOB = 2**22  # customers in one job: a fraction of a second
_FEWEST, _RELAXATIONS = 2**14, 1000  # the fewest customers and relaxation times in all the runs
_LIMIT = 5 * 10**10  # customers, unless the caller sets another
_RARE, _RARE_LIMIT = 1e-4, 10**8  # a share of customers, and the limit while fewer meet the event
_INFINITE_SCV = 1000.0  # stands in for an infinite scv of S**2, of which the caller is warned


class BinnedRun:
    """A run that can be extended, here or on another machine, in a fixed amount of memory.

    It keeps no customers, only a tally for each of up to 64 consecutive stretches, called bins. A
    wait above `within` is tallied as late. `edges` asks for a histogram of waits for each group.
    """

    def __init__(
        self, queue: Queue, seed: np.random.SeedSequence, within: float, edges: Floats | None
    ) -> None:
        self.customers = Customers(queue, seed)
        scale = self.customers.scale * (1 + ROUNDING)
        edges = None if edges is None else edges * scale
        rules = Rules.of(queue)._replace(within=within * scale, edges=edges)
        self._engine = start_engine("numba", rules)
        self._bins = np.zeros((_MOST_BINS, tally_size(rules)))
        self._bin_size, self.length = 1, 0
        # An overloaded line with a capacity hardly ever empties. Under some disciplines a few stay
        # in it for longer than any run, so waiting is tallied as it goes by, not when it ends.
        self.starves = queue.load > 1 and queue.capacity and rules.discipline.starves
        self._tallied_early = 0.0

    def bins(self) -> Floats:
        """Return the tallies so far, which are of equally many customers but for the last."""
        return self._bins[: math.ceil(self.length / self._bin_size)]

    def extend(self, length: int) -> Self:
        """Simulate until `length` customers have arrived, and return this run."""
        while length > _MOST_BINS * self._bin_size:
            merged = self._bins[0::2] + self._bins[1::2]
            self._bins = np.concatenate([merged, np.zeros_like(merged)])
            self._bin_size *= 2
        while self.length < length:
            index, filled = divmod(self.length, self._bin_size)
            block = self.customers.take(min(self._bin_size - filled, length - self.length))
            self._engine.feed(block, self._bins[index])
            if self.starves:
                untallied = self._engine.untallied_wait()
                self._bins[index, WAIT] += untallied - self._tallied_early
                self._tallied_early = untallied
            self.length += block.gaps.size
        return self


class LongRuns:
    """Eight independent runs of a queue, extended together: an `Experiment` in customers.

    Each group of customers has its own tallies. Group 0 is everyone, and the classes follow.
    """

    unit, step = "customers", RUNS

    def __init__(self, queue: Queue, request: Request, of_class: Hashable) -> None:
        self.queue, self.request, self.names = queue, request, class_names(queue.service)
        self.groups = range(1 + len(self.names))
        self.group = [None, *self.names].index(of_class)
        self.relaxation = relaxation_time(queue)
        # A run too short to estimate E[S**2] has not met the rare long jobs, and nothing in its
        # output would show it.
        squares = scv_of_squares(queue, request.measure)
        samples = samples_needed(request.relative)
        for_tail = samples * (squares if squares < math.inf else _INFINITE_SCV)
        self.least = max(_FEWEST, _RELAXATIONS * self.relaxation, for_tail)
        self.tail_variance = squares if is_long_tailed(queue, squares) else 0.0  # relative
        out_of_reach = self.tail_variance and for_tail > _LIMIT  # then give up early
        self.limit = self.most = request.max_customers or (_RARE_LIMIT if out_of_reach else _LIMIT)
        mean = queue.service.mean
        self._start([(mean / 2**6, mean * 2**10) for _ in self.groups if request.p])

    def _start(self, windows: list[tuple[float, float]]) -> None:
        """Start the runs from their seeds. For a quantile, put most edges in these windows."""
        queue, request = self.queue, self.request
        self.edges = np.array([spread_edges(queue.service.mean, *ends) for ends in windows])
        edges = self.edges if request.p else None
        self.runs = [
            BinnedRun(queue, child_seed(request.seed, number), request.within, edges)
            for number in range(RUNS)
        ]
        self._variances: dict[tuple[int, int], float] = {}  # asymptotic, as last estimated

    def extend(self, size: int, workers: Executor, bar: tqdm) -> float:
        """Simulate up to `size` customers in all, and return the growth still needed."""
        self.size, request = size, self.request
        while (done := self.runs[0].length) < size // RUNS:
            length = min(done + _JOB, size // RUNS)
            self.runs = run_all([partial(run.extend, length) for run in self.runs], workers)
            bar.update(length * RUNS - bar.n)
        tallies = split_by_class(np.array([run.bins() for run in self.runs]), len(self.names))
        self.tallies = tallies.transpose(2, 3, 0, 1)  # by group, entry, run and bin
        time_scale = self.runs[0].customers.scale
        self.tallies[:, [WAIT, WORK, ELAPSED]] /= time_scale  # now in the model's unit
        self.found = found = self._estimate(self.group)

        # Find the share of customers who meet the event, since a rare one has a lower limit.
        if isinstance(found, SampleQuantile):
            if found.is_coarse(request):  # run the same customers again, with finer histograms
                self._start([self._quantile(group).window() for group in self.groups])
                return self.extend(size, workers, bar)
            share = 0 if found.spans_jump(request.level) else min(found.p, 1 - found.p)
        elif request.measure in CUSTOMER_SHARES:
            share = found.mean
        else:
            share = self.tallies[self.group, WAITED].sum() / size
        is_rare = share < _RARE and request.measure not in NEVER_ZERO
        self.limit = self.most
        if is_rare and not request.max_customers:
            self.limit = min(max(_RARE_LIMIT, math.ceil(self.least) + RUNS), self.most)
        return found.growth_needed(request)

    def _estimate(self, group: int) -> SampleMean | SampleQuantile:
        """Return the estimate of the measure for one group."""
        if self.request.p:
            return self._quantile(group)
        tally, measure = self.tallies[group], self.request.measure
        sums = ratios(tally, self.queue.servers, 1.0)
        sums["service_level"] = service_level_ratio(tally)
        return self._mean(measure, group, 0, *sums[measure])

    def _quantile(self, group: int) -> SampleQuantile:
        """Return the estimate of the quantile for one group."""
        p, patience = self.request.p, self.queue.patience
        assert p
        longest = patience.support[1] if patience else math.inf
        edges = np.minimum(np.append(self.edges[group], longest), longest)
        # The share of waits up to an edge is estimated as a service level is.
        return SampleQuantile(
            p, edges, self.tallies[group], partial(self._mean, "service_level", group)
        )

    def _mean(self, measure: str, group: int, side: int, x: Floats, y: Floats) -> SampleMean:
        """Return the batch-means estimate, with floors on its standard error."""
        found = batch_mean(self.queue, measure, x, y, self.tallies[0, :TALLY_SIZE])
        if self.size < _RELAXATIONS * self.relaxation:
            # The batches of a run that was cut short understate the variance, so use the model's.
            floor = found.mean * math.sqrt(2 * self.relaxation / self.size)
        else:
            # A run tends to stop when its variance is low by chance, so use the last one if larger.
            floor = math.sqrt(self._variances.get((group, side), 0.0) / self.size)
        self._variances[group, side] = found.error**2 * self.size
        error = max(found.error, floor) if found.mean else found.error
        tail_error = found.mean * math.sqrt(self.tail_variance / self.size)
        return replace(found, error=error, tail_error=tail_error)

    def caveats(self, needed: float, warned: bool) -> Iterator[Caveat]:
        """Yield the warnings about the finished runs. `warned` says if a tail already has one."""
        queue, measure, tally = self.queue, self.request.measure, self.tallies[0]
        if needed > self.size:
            found = self.found.interval(self.request.level)
            yield Caveat(
                f"stopped after {self.size:,} customers with {measure} between {found.low:.3g} "
                f"and {found.high:.3g}, an interval not yet to be relied on: {self._advice(needed)}"
            )
        elif not warned:
            yield from unseen_tails(queue, measure, tally)
        # Ever longer jobs collect in a full SJF line, and only its emptying clears them out.
        if self.runs[0].starves and queue.discipline == SJF.name and not queue.patience:
            served_at_once = (tally[ADMITTED] - tally[WAITED]).sum(axis=0)
            if served_at_once[served_at_once.size // 2 :].sum() < _BATCHES:
                yield Caveat(
                    f"the line of {queue.kendall} at load {queue.load:g} hardly ever empties and "
                    "keeps collecting long jobs, so the measures drift and the interval may miss "
                    "their long-run value; simulate the period that matters instead"
                )

    def _advice(self, needed: float) -> str:
        """Return why the runs were cut short, and what to do about it."""
        about = f"about {float(f'{needed:.2g}'):,.0f} customers"
        if isinstance(self.found, SampleQuantile):
            if self.found.spans_jump(self.request.level) or math.isinf(needed):
                return (
                    "p is at a jump in the distribution of the wait, or too few waits lie near it; "
                    "change p, ask for an abs_precision, or raise max_customers"
                )
        elif self.tail_variance:
            return (
                f"service={self.queue.service!r} is long-tailed, and {about} are needed to meet "
                "enough of its rare long jobs; ask for less precision, raise max_customers, or "
                "truncate it at the longest time that is really possible"
            )
        elif self.found.rare_events is not None:
            return (
                f"the event is rare, and {about} or more are needed; ask for an abs_precision, or "
                "raise max_customers"
            )
        return f"{about} are needed; raise max_customers or ask for less"

    def result(self, converged: bool) -> Estimate:
        """Return the estimate for the group asked about, with an interval for each class."""
        found, level = self.found, self.request.level
        by_class = {
            name: (found if group == self.group else self._estimate(group)).interval(level)
            for group, name in enumerate(self.names, start=1)
        }
        return as_estimate(
            found.interval,
            by_class,
            self.request,
            customers=self.size,
            warmup=found.warmup,
            batches=_BATCHES,
            converged=converged,
        )


def as_estimate(
    interval_at: Callable[[float], Interval],
    by_class: dict[Hashable, Interval],
    request: Request,
    **fields: Any,
) -> Estimate:
    """Return the `Estimate` that has these intervals and these other `fields`."""
    rows = {name: {"mean": i.mean, "low": i.low, "high": i.high} for name, i in by_class.items()}
    return Estimate(
        **vars(interval_at(request.level)),
        measure=request.measure,
        _interval_at=interval_at,
        _by_class=partial(dict, rows) if rows else None,
        **fields,
    )
