"""The fewest servers with which a replay meets a target."""

import math
from dataclasses import asdict, dataclass

from qlib.planning.search import fewest_servers
from qlib.planning.targets import Target
from qlib_tools.logs.closing import OpenTime
from qlib_tools.logs.reliability import Reliability, judge_reliability
from qlib_tools.logs.replays import Replay, Replayer
from qlib_tools.logs.wording import aim, outcome
from qlib_tools.reading.messages import counted, option


@dataclass(frozen=True)
class Recommendation:
    """The fewest servers that would have met the target for the log's own customers.

    Attributes
    ----------
    servers : int
    certain : bool
        False if the luck of the replay's draws leaves one server more or fewer possible. It is
        about this log alone: `reliability` is about other days.
    text : str
        The answer, and how sure it is.
    target : Target
    replay : Replay
        With these servers.
    reliability : Reliability or None
        How the same servers would fare on other days. None for an interval report.
    """

    servers: int
    certain: bool
    text: str
    target: Target
    replay: Replay
    reliability: Reliability | None = None

    def __str__(self) -> str:
        return self.text


def recommend(
    play: Replayer, open_time: OpenTime, target: Target, discipline: str
) -> Recommendation:
    def enough(servers: int) -> bool:
        return target.met_by(asdict(play(servers, discipline).replay))

    log, impatient = play.log, play.patience is not None
    # With a server for each customer, nobody waits.
    servers = fewest_servers(enough, math.ceil(play.facts.offered_load), most=log.customers)
    best = play(servers, discipline).replay
    text = f"For {aim(target, log.unit)}, use {counted(servers, 'server')}: "
    text += f"{outcome(best, log.unit, impatient)}."
    certain = target.verdict(_intervals(best)) is True
    if servers > 1:
        fewer = play(servers - 1, discipline).replay
        text += f" With {servers - 1:,}, {outcome(fewer, log.unit, impatient)}."
        certain &= target.verdict(_intervals(fewer)) is False
    if not certain:
        text += f" The target lies inside a replay's interval; raise {option('resamples')}."
    if best.load >= 1:
        result = "only those who give up keep the line short"
        if not impatient:
            result = "the line grows for as long as arrivals last"
        text += f" But the load is then {best.load:.2f}: {result}."
    reliability = judge_reliability(play, open_time, target, servers, discipline)
    return Recommendation(servers, certain, f"{text} {reliability.text}", target, best, reliability)


def _intervals(replay: Replay) -> dict[str, tuple[float, float]]:
    return {
        "mean_wait": (replay.low, replay.high),
        "service_level": (replay.service_level_low, replay.service_level_high),
        "prob_abandon": (replay.prob_abandon_low, replay.prob_abandon_high),
    }
