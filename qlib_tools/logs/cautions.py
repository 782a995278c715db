"""When each caution and note about a log applies. Their wording is in templates/sentences.jinja.

A caution could change the answer. A note records a choice that the analysis made.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

from qlib.model.checks import Floats
from qlib.stats import interval
from qlib_tools.logs.agreement import Agreement
from qlib_tools.logs.grouping import Groups
from qlib_tools.logs.rendering import sentence
from qlib_tools.logs.replayer import Replay, Replayer
from qlib_tools.logs.server_schedule import LogSchedule, Staff


def find_notes(replayer: Replayer) -> Iterator[str]:
    """Yield the choices made in analysing the log."""
    log, facts = replayer.log, replayer.facts
    if log.unit is None:
        yield sentence(log, "no_unit")
    if replayer.is_report:
        return
    if replayer.open_time.closures:
        yield sentence(log, "closures", replayer.open_time, facts.duration - facts.open_time)
    if zeros := (log.services == 0).sum():
        yield sentence(log, "zero_services", zeros)


def find_cautions(
    replayer: Replayer, staff: Staff | None, answer: Replay | None, agreement: Agreement
) -> Iterator[str]:
    """Yield the doubts about the `answer`: the recommended replay, or else the one asked for."""
    log, patience, gave_up = replayer.log, replayer.patience, replayer.facts.abandoned
    say = partial(sentence, log)
    if replayer.is_report:
        yield say("erlang_c_assumptions")
    if not agreement.agrees:
        yield agreement.text

    if patience:
        if patience.untimed:
            yield say("untimed_hang_ups", patience.untimed)
        elif gave_up < 20:
            yield say("few_hang_ups", gave_up)
        balked = (log.abandoned & (log.recorded_waits == 0)).sum()
        if balked >= 0.01 * log.customers:
            yield say("balking", balked, balked / log.customers)
        if answer and answer.wait_p95 > patience.longest:
            yield say("extrapolated_patience", answer, patience)
        if answer and answer.prob_abandon > 0.05 and set(replayer.target.bounds) == {"mean_wait"}:
            yield say("many_give_up", answer)
    elif gave_up:
        yield say("unknown_patience", gave_up)

    if not replayer.is_report:
        gaps = np.diff(log.arrivals)
        before = gaps.argmax() + 1
        outliers = min(before, log.customers - before)
        if gaps.max() > 0.9 * log.arrivals[-1] and outliers <= 0.05 * log.customers:
            yield say("outlying_times", gaps.max(), outliers, outliers == before)
        tied = (gaps == 0).mean()
        if tied > 0.1 and (resolution := gaps[gaps > 0].min()) > log.mean_service / 4:
            yield say("rounded_times", tied, resolution)
        if not log.paired:
            yield say("service_sample", answer, *_sampling_error(replayer, answer))

    if isinstance(staff, LogSchedule):
        unstaffed = (staff.at_arrivals == 0) * (1 if log.counts is None else log.counts)
        if count := round(unstaffed.sum()):
            yield say("nobody_on_duty", count, staff)
    if log.interval and log.interval < 5 * log.mean_service:
        yield say("short_intervals")

    if (classes := replayer.groups.get("class")) and log.recorded_waits is not None:
        waits = np.where(log.abandoned, np.nan, log.recorded_waits)
        if pair := _out_of_order(classes, waits):
            delays = np.where(waits > 0, waits, np.nan)
            means, delayed = classes.means(waits)[pair], classes.means(delays)[pair]
            holds = delayed[0] < delayed[1] and not _out_of_order(classes, delays)
            yield say("class_order", classes.labels, pair, means, delayed, holds)


def _sampling_error(replayer: Replayer, answer: Replay | None) -> tuple[float, list[float]]:
    """Return the relative error of the sample's mean service, and the mean waits at its two ends.

    There are no waits if the error is negligible or huge, or the servers are not one number.
    """
    if answer and answer.servers and replayer.facts.service_scv:
        mean = interval(replayer.log.services)
        if 0.005 < (error := mean.high / mean.mean - 1) < 1:
            return error, [replayer.scaled_wait(answer.servers, 1 + e) for e in (-error, error)]
    return 0, []


def _out_of_order(classes: Groups, waits: Floats) -> list[int] | None:
    """Return the two classes whose mean waits most contradict their order of urgency, if any do.

    That takes a difference of three standard errors, and ten waits or more in each class.
    """
    counts, means = classes.sums(~np.isnan(waits)), classes.means(waits)
    variances = np.maximum(classes.means(waits**2) - means**2, 0) / np.maximum(counts, 1)
    excesses = [
        (means[a] - means[b] - 3 * np.sqrt(variances[a] + variances[b]), [a, b])
        for a, b in combinations(np.flatnonzero(counts >= 10).tolist(), 2)
    ]
    excess, pair = max(excesses, default=(0, None))
    return pair if excess > 0 else None
