"""Doubling and bisection search for the fewest servers. Models and logs both use it."""

from collections.abc import Callable

UNLIMITED = 2**53


def fewest_servers(
    enough: Callable[[int], bool | None], guess: int, least: int = 1, most: int = UNLIMITED
) -> int:
    """Return the least number from `least` to `most` that is `enough`, or `most` + 1 if none is.

    More servers must never do worse. The search moves away from `guess` in steps that double,
    and then bisects. It asks about no number twice, and always about the one below its answer
    unless that is below `least`.

    >>> fewest_servers(lambda servers: servers >= 12, guess=3)
    12
    """
    failing, passing, probe, stride = least - 1, most + 1, guess, 1
    while passing - failing > 1:
        probe = min(max(probe, failing + 1), passing - 1)
        if enough(probe):
            passing, probe = probe, max(probe - stride, (failing + probe) // 2)
        else:
            failing, probe = probe, min(probe + stride, (probe + passing) // 2)
        stride *= 2
    return passing
