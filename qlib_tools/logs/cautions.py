"""What a reader must know before believing an analysis, and the loads that stop one."""

from collections.abc import Iterator

import numpy as np

from qlib.model.errors import QlibError
from qlib.planning.targets import Target
from qlib.stats import interval
from qlib.text import number
from qlib_tools.logs.closing import OpenTime
from qlib_tools.logs.description import Description
from qlib_tools.logs.duty import Duty
from qlib_tools.logs.replays import Replay, Replayer
from qlib_tools.logs.wording import listed, long_time
from qlib_tools.reading import Log
from qlib_tools.reading.messages import clock_face, counted, option, timed
from qlib_tools.reading.questions import Question

_HIGHEST_LOAD, _LOWEST_LOAD = 20, 0.01
_MANY_LOST = 0.05


def require_usable(log: Log) -> None:
    if log.counts is None and log.arrivals[-1] == 0:
        raise QlibError(
            f"{log.source}: a log needs arrivals at two different times, got "
            f"{counted(log.customers, 'customer')} at one; check {option('arrival')}"
        )
    if not log.customers:
        raise QlibError(f"{log.source}: every count is 0; check {option('count')}")
    if not log.known_services.size:
        raise QlibError(f"{log.source}: nobody was served; check {option('served')}")
    if not log.mean_service:
        raise QlibError(f"{log.source}: every service time is 0; check {option('service')}")


def require_plausible_load(log: Log, facts: Description, servers: int | None) -> None:
    """Stop at a load that more likely comes of a wrong column or unit than of a real queue."""
    busy, check = facts.offered_load, "the columns and their units"
    if busy < _LOWEST_LOAD:
        doubt = f"a load of only {number(busy, 2)} on one server"
    elif servers and busy / servers > _HIGHEST_LOAD:
        doubt = f"a load of {number(busy / servers)} on {counted(servers, 'server')}"
        check = f"the number of servers, {check}"
    elif not servers and busy > _HIGHEST_LOAD and facts.open_time < 10 * facts.mean_service:
        doubt = f"a load of {number(busy)} in a log that lasts under ten services"
    else:
        return
    raise Question(
        f"{log.source}: an arrival every {timed(facts.mean_gap, log.unit)} and a mean service of "
        f"{timed(facts.mean_service, log.unit)} make {doubt}, which is implausible. Check {check}: "
        f"--service-unit sets that of service, and --unit that of bare numbers. Otherwise the "
        f"load really is so, and {option('any_load', True)} accepts it.",
        any_load=True,
    )


def remarks(log: Log, facts: Description, open_time: OpenTime | None) -> Iterator[str]:
    """Judgements that the analysis took, and that need not shake the answer."""
    if log.unit is None:
        yield (
            "The log gives no unit, so all its numbers are taken to share one, and results are in "
            f"it. For seconds and hours, give {option('unit')}."
        )
    if open_time is None:
        return
    if open_time.closings:
        yield (
            f"Taken as closed, and left out of the load and the formulas: {_closed(open_time)}, "
            f"{long_time(facts.duration - facts.open_time, log.unit)} in all."
        )
    if zeros := int((log.services == 0).sum()):
        yield f"The shapes of the fits leave out {counted(zeros, 'service time')} of 0."


def _closed(open_time: OpenTime) -> str:
    quarters = open_time.quarters
    closes = np.flatnonzero(~quarters & np.roll(quarters, 1)).tolist()
    opens = np.flatnonzero(quarters & ~np.roll(quarters, 1))
    parts = [
        f"{clock_face(900 * start)} to {clock_face(900 * end)}"
        for start, end in zip(
            closes, np.roll(opens, 0 if quarters[-1] else -1).tolist(), strict=True
        )
    ]
    parts = [f"{listed(parts)} each day"] if parts else []
    if pauses := len(open_time.pauses):
        parts.append(counted(pauses, "long pause"))
    return listed(parts)


def cautions(play: Replayer, answer: Replay | None, target: Target) -> Iterator[str]:
    """Doubts that bear on the `answer`: the recommended replay, or else the one asked for."""
    log, facts = play.log, play.facts
    yield from _about_hang_ups(play, answer, target)
    gaps = np.diff(log.arrivals)
    longest = int(gaps.argmax())
    strays = min(longest + 1, gaps.size - longest)
    if gaps[longest] > 0.9 * facts.duration and strays <= 0.05 * log.customers:
        yield (
            f"A gap of {long_time(gaps[longest], log.unit)} cuts off the "
            f"{'first' if strays == longest + 1 else 'last'} {counted(strays, 'arrival')}. "
            "Check for a mistyped time."
        )
    if (gaps == 0).mean() > 0.1 and (tick := gaps[gaps > 0].min()) > facts.mean_service / 4:
        yield (
            f"{(gaps == 0).mean():.0%} of arrivals tie with the one before, and no others are "
            f"closer than {timed(tick, log.unit)}. If the times were rounded, the replay "
            "overstates waits."
        )
    if not log.paired:
        yield _about_sample(play, answer)


def about_duty(log: Log, duty: Duty | None) -> Iterator[str]:
    if duty is None:
        return
    alone = duty.at_arrivals == 0
    if count := round(alone.sum() if log.counts is None else log.counts[alone].sum()):
        yield (
            f"{counted(count, 'customer')} came when none of {duty.name} were on duty, and "
            "must wait until one is."
        )


def _about_hang_ups(play: Replayer, answer: Replay | None, target: Target) -> Iterator[str]:
    log, patience, gave_up = play.log, play.patience, play.facts.abandoned
    if patience is None or log.recorded_waits is None:
        if gave_up:
            yield (
                f"{gave_up:,} gave up, but without the waits of those who were served, patience is "
                "unknown. The replay keeps everyone in line until served, which overstates "
                f"waits. If the log has waits, name them with {option('wait')}."
            )
        return
    if patience.untimed:
        yield (
            f"The log does not say when {patience.untimed:,} gave up, only that it was before "
            "their turn. Their patience is taken as exponential, so the share lost is rough."
        )
    elif gave_up < 20:
        yield f"Patience is estimated from only {counted(gave_up, 'hang-up')}."
    at_once = int((log.recorded_waits[log.abandoned] == 0).sum())
    if at_once >= 0.01 * log.customers:
        yield (
            f"{at_once:,} customers ({at_once / log.customers:.1%}) left with no time in line. "
            "The replay serves them if a server is free. If they would have left anyway, no "
            "number of servers wins them back."
        )
    if answer is None:
        return
    if answer.wait_p95 > patience.longest:
        yield (
            f"With {answer.staff}, many wait longer than anyone in the log "
            f"did ({timed(patience.longest, log.unit)}). Their patience is extrapolated."
        )
    if set(target.bounds) == {"mean_wait"} and answer.prob_abandon > _MANY_LOST:
        yield (
            f"The wait is short partly because {answer.prob_abandon:.0%} give up. To limit that, "
            f"add {option('max_abandon')}."
        )


def _about_sample(play: Replayer, answer: Replay | None) -> str:
    log = play.log
    text = (
        f"Service times are drawn from a sample of {log.services.size:,}, and the intervals "
        "cover only the luck of the draw."
    )
    if answer is None or answer.servers is None or not play.facts.service_scv:
        return text
    mean = interval(log.services)
    if 0.005 < (error := mean.high / mean.mean - 1) < 1:
        low, high = (
            play.rescaled_wait(answer.servers, answer.discipline, 1 + e) for e in (-error, error)
        )
        text += (
            f" The sample's own mean is known to within {error:.0%}, which allows a mean wait "
            f"from {timed(low, log.unit)} to {timed(high, log.unit)} with "
            f"{counted(answer.servers, 'server')}."
        )
    return text
