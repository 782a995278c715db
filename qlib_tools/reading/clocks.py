"""Put local clock times on one time line, through midnight and through a change of clocks.

A step back on the clock is either midnight or a row out of order. The rest of the log usually
tells which; where it does not, the user must.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib_tools.reading.messages import clock_face, counted, option
from qlib_tools.reading.questions import Question
from qlib_tools.reading.table import Mask
from qlib_tools.reading.timestamps import DAY

_CLOSED = DAY / 4  # a pause this long is taken for the hours of closing
_ONE_DAY = f"if they are all of one day, give {option('day_starts', '00:00')} or a later hour"
_IN_ORDER = f"if each step back is a new day, give {option('in_order', True)}"
# The month and earliest day of each Sunday on which Europe or North America changes its clocks.
_SUNDAYS = ((3, 8), (3, 25), (10, 25), (11, 1))


def unroll(clock: Floats, day_starts: float | None, in_order: bool) -> tuple[Floats, str | None]:
    """Seconds from the first midnight, and a note if that took a judgement."""
    if day_starts is not None:
        return clock + DAY * (clock < day_starts), None
    steps = np.diff(clock, prepend=clock[0])
    if in_order:
        return clock + DAY * np.cumsum(steps < 0), None
    if clock.max() > DAY:  # a clock that counts on, as in 25:30
        return clock, None
    ordered = np.sort(clock)
    pauses = np.diff(ordered, append=ordered[-1])
    over_midnight, longest = ordered[0] + DAY - ordered[-1], pauses.max()
    opens = ordered[min(int(pauses.argmax()) + 1, clock.size - 1)]
    overnight = longest >= max(_CLOSED, 2 * over_midnight)
    if (steps >= 0).all() or ((steps <= 0).all() and not overnight):
        return clock, (
            f"Took the clock times as one day with a pause until {clock_face(opens)}; if they "
            f"are one night, give {option('day_starts', clock_face(opens))}."
            if overnight
            else None
        )
    back = steps[steps < -DAY / 12]
    half_dial = ordered[0] >= DAY / 24 and ordered[-1] < DAY * 13 / 24
    if half_dial and back.size and back.max() < -DAY * 9 / 24 and back.size < clock.size / 4:
        raise QlibError(f"the clock seems to start again after noon; add am and pm, or {_ONE_DAY}")
    line = _following_rows(clock)
    if line is None and (overnight or over_midnight >= longest):
        line = clock + DAY * (clock < opens) * overnight
    if line is None or _repeats(line) or _repeats(line[::-1]):
        step = int(steps.argmin())
        few_steps_back = (steps < 0).sum() == back.size < clock.size / 4
        raise Question(
            f"the clock times step back (from {clock_face(clock[step - 1])} to "
            f"{clock_face(clock[step])}), and without dates a new day cannot be told from "
            f"unsorted rows; {_ONE_DAY}; {_IN_ORDER}",
            **({"in_order": True} if few_steps_back else {"day_starts": "00:00"}),
        )
    nights = int(line.max() // DAY)
    note = f"Took the clock times to pass midnight {counted(nights, 'time')}; {_ONE_DAY}."
    return line, note.replace(" 1 time;", " once;") if nights else None


def past_their_date(clock: Floats, days: Floats, day_starts: float | None) -> Mask:
    """The rows after midnight that still carry the date on which their shift began."""
    if day_starts is not None:
        return clock < day_starts
    steps = np.diff(clock)[days[1:] == days[:-1]]
    back = steps[steps < -DAY / 12]
    if back.size and back.max() < _CLOSED - DAY and back.size <= (steps >= 0).sum():
        ends = clock[1:][days[1:] == days[:-1]][steps < -DAY / 12].max()
        raise Question(
            "the clock seems to pass midnight while the date stays; if dates are those on which a "
            f"shift began, give its start as {option('day_starts', '18:00')}, or else give 00:00",
            day_starts=clock_face(ends // 3600 * 3600 + DAY / 2),
        )
    return np.zeros(clock.size, dtype=bool)


def _following_rows(clock: Floats) -> Floats | None:
    """The time line, if the rows run through midnight nearly in order, or nearly in reverse."""
    line = clock + DAY * np.round((np.unwrap(clock, period=DAY) - clock) / DAY)
    crossing = np.abs(np.diff(clock)) > DAY / 2
    steps = np.diff(line) * np.sign(line[-1] - line[0])
    if crossing.any() and np.abs(steps[crossing]).max() <= _CLOSED and steps.min() > -DAY / 12:
        return line - line.min() // DAY * DAY
    return None


def _repeats(line: Floats) -> bool:
    """Whether long sorted stretches cover the same hours, as two days or two tills would."""
    steps = np.diff(line)
    if (steps < 0).sum() > 0.25 * (steps != 0).sum():
        return False
    stretches = np.split(line, np.flatnonzero(steps < -np.ptp(line) / 4) + 1)
    return any(
        np.quantile(later, 0.1, method="higher") < np.quantile(earlier, 0.9, method="lower")
        for earlier, later in pairwise(s for s in stretches if s.size >= 4)
    )


def offsets(values: Floats, timezone: str, after: Floats | None = None) -> Floats:
    """The seconds by which each local time is ahead of UTC, or NaN if that cannot be told.

    An hour comes twice when the clocks go back. A time in it is the first that follows `after`,
    which is in UTC. Without that, the order of the rows must tell.
    """
    local = pd.to_datetime(np.floor(values), unit="s")

    def ahead(summer: bool) -> Floats:
        zoned = local.tz_localize(
            timezone, ambiguous=np.full(local.size, summer), nonexistent="NaT"
        )
        return (local - zoned.tz_convert(None)).total_seconds().to_numpy()

    both = ahead(True), ahead(False)
    first, second = np.maximum(*both), np.minimum(*both)
    if after is not None:
        return np.where(values - first >= after - 60, first, second)
    twice = np.flatnonzero(first > second)
    steps = np.diff(values)
    if (steps < 0).sum() > (steps > 0).sum():  # newest first
        twice = twice[::-1]
    for night in np.unique(values[twice] // DAY):
        rows = twice[values[twice] // DAY == night]
        back = -np.diff(values[rows])
        if back.size and (back > back.max() / 2).sum() == 1:
            rows = rows[back.argmax() + 1 :]
            first[rows] = second[rows]
        else:
            first[rows] = np.nan
    return first


def night_of_change(values: Floats) -> str | None:
    """The first date with local times in the small hours of a likely change of clocks."""
    early = values[values % DAY < DAY / 6]
    for date in pd.to_datetime(np.unique(early // DAY), unit="D"):
        if date.weekday() == 6 and any(
            date.month == m and 0 <= date.day - d < 7 for m, d in _SUNDAYS
        ):
            return str(date.date())
    return None


def cautions(arrivals: Floats) -> list[str]:
    if (date := night_of_change(arrivals)) is None:
        return []
    return [
        f"Took the times as written, though many clocks changed in the night of {date}; "
        f"if these did, give {option('timezone')}."
    ]
