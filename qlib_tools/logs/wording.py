"""How the sentences about a log write times, shares, lists and outcomes."""

import math
import re
import textwrap
from collections.abc import Sequence

from qlib.planning.targets import Target
from qlib.text import number
from qlib_tools.logs.closing import DAY, HOUR
from qlib_tools.logs.replays import Replay
from qlib_tools.reading.messages import timed


def wrapped(text: str, indent: str = "") -> str:
    text = re.sub(r"(?<=\d) s\b", "\0s", text)  # so that no line starts with a unit
    lines = textwrap.fill(
        text,
        100,
        initial_indent=indent,
        subsequent_indent=" " * len(indent),
        break_on_hyphens=False,
    )
    return lines.replace("\0", " ")


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def percent(share: float) -> str:
    """A whole percentage, which never passes a rare thing off as impossible."""
    if 0 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def long_time(time: float, unit: str | None) -> str:
    if not unit or time < 2 * HOUR:
        return timed(time, unit)
    return f"{number(time / HOUR)} hours" if time < 3 * DAY else f"{number(time / DAY)} days"


def given_time(time: float, unit: str | None) -> str:
    """A time that the user gave, with all its digits."""
    return f"{time:,.10g} {unit or ''}".strip()


def aim(target: Target, unit: str | None) -> str:
    parts = []
    if target.wait is not None:
        parts.append(f"a mean wait of at most {given_time(target.wait, unit)}")
    if target.service_level is not None and target.within is not None:
        parts.append(f"{100 * target.service_level:g}% within {given_time(target.within, unit)}")
    if target.max_abandon is not None:
        parts.append(f"at most {100 * target.max_abandon:g}% giving up")
    return listed(parts)


def outcome(replay: Replay, unit: str | None, impatient: bool) -> str:
    """A replay's mean wait, with its service level and the share lost where those apply."""
    if math.isnan(replay.mean_wait):
        parts = ["at least one interval is overloaded"]
    else:
        parts = [f"the mean wait is {timed(replay.mean_wait, unit)}"]
    if not math.isnan(replay.service_level):
        parts.append(f"{replay.service_level:.1%} are in time")
    if impatient:
        parts.append(f"{replay.prob_abandon:.1%} give up")
    return listed(parts)
