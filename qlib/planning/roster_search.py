"""Local search for the fewest servers in each period. Models and logs both use it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from qlib.planning.search import UNLIMITED, fewest_servers

Servers = tuple[int, ...]

_NEARBY = 2  # periods on either side
_GROWTH = 1.3  # of a period's step, while it keeps moving the same way


class Found(NamedTuple):
    """A roster, and the periods in which one server fewer was too close to call."""

    servers: Servers
    undecided: tuple[int, ...]


def fewest_by_period(
    meets: Callable[[Servers, int], bool | None],
    guess: Sequence[int],
    least: Sequence[int],
    most: int = UNLIMITED,
) -> Found | None:
    """Return a roster that meets the target in every period, and has no server to spare in any.

    `meets(servers, period)` says whether those who arrive in one period get the target under a
    whole roster. None means too close to call, and counts as a miss. It is asked about many
    periods of one roster, and about some rosters again, so it should cache its results. The
    answer is None if even `most` servers all day miss the target.

    Here a period needs 3 servers, and 7 with the one before it:

    >>> def meets(servers, k):
    ...     return servers[k] >= 3 and (k == 0 or servers[k - 1] + servers[k] >= 7)
    >>> fewest_by_period(meets, guess=[9, 9], least=[0, 0])
    Found(servers=(3, 4), undecided=())
    """
    periods = range(len(guess))

    def move_all(servers: Servers, falling: set[int]) -> Servers | None:
        """Move all periods at once: up while they miss, and the `falling` down until they do."""
        streaks: Counter[tuple[int, int]] = Counter()
        while True:
            rising = {k for k in periods if not meets(servers, k)}
            if any(servers[k] == most for k in rising):  # only the others can help that period
                rising, falling = {k for k in periods if servers[k] < most}, set()
                if not rising:
                    return None
            falling = {k for k in falling - rising if servers[k] > least[k]}
            moves = [(k, 1) for k in rising] + [(k, -1) for k in falling]
            if not moves:
                return servers
            for k, direction in moves:
                moved = servers[k] + direction * int(_GROWTH ** streaks[k, direction])
                servers = _with(servers, k, min(max(moved, least[k]), most))
            streaks = Counter({move: streaks[move] + 1 for move in moves})

    def verdicts(servers: Servers, k: int, reach: int, count: int) -> Iterator[bool | None]:
        """Yield the verdict on each period within `reach` of `k`, if `k` had `count` servers.

        The nearest come first, since a miss is likeliest there and saves testing the rest.
        """
        around = periods[max(0, k - reach) : k + reach + 1]
        changed = _with(servers, k, count)
        return (meets(changed, j) for j in sorted(around, key=lambda j: abs(j - k)))

    def fewest(servers: Servers, k: int, reach: int) -> int:
        """Return the fewest servers in period `k` with which all within `reach` still pass."""
        below = servers[k] - 1
        return fewest_servers(lambda n: all(verdicts(servers, k, reach, n)), below, least[k], below)

    def trim(servers: Servers, reach: int) -> Servers:
        """Return the roster after each period in turn has been cut to its `fewest`."""
        for k in periods:
            servers = _with(servers, k, fewest(servers, k, reach))
        return servers

    # The first steps only come close, at little cost. The last loop makes the roster minimal.
    start = tuple(min(max(int(guess[k]), least[k]), most) for k in periods)
    servers = move_all(start, set(periods))
    servers = servers and move_all(trim(servers, _NEARBY), set())
    if servers is None:
        return None
    while (fewer := trim(servers, len(periods))) != servers:
        servers = fewer
    undecided = tuple(
        k
        for k, count in enumerate(servers)
        if count > least[k] and False not in verdicts(servers, k, len(periods), count - 1)
    )
    return Found(servers, undecided)


def _with(servers: Servers, k: int, count: int) -> Servers:
    """Return the roster with `count` servers in period `k`."""
    return (*servers[:k], count, *servers[k + 1 :])
