"""`Schedule`: a number of servers that changes with time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlib.model import checks


@dataclass(frozen=True)
class Schedule:
    """A number of servers that changes at given times.

    When the number falls, those in service finish, and nobody starts until fewer than the new
    number are busy.

    Parameters
    ----------
    starts : array_like
        The times at which the number changes, in increasing order. Nobody serves before the first.
    servers : array_like
        The number on duty from each start, which may be 0. The last holds from then on.

    Examples
    --------
    >>> import qlib
    >>> qlib.Schedule(starts=[0, 3600], servers=[3, 1])
    Schedule(starts=(0.0, 3600.0), servers=(3, 1))
    """

    starts: Sequence[float]
    servers: Sequence[int]

    def __post_init__(self) -> None:
        starts = checks.times("starts", self.starts)
        checks.require_increasing("starts", starts, np.less_equal, "sort them, and give each once")
        servers = check_servers(self.servers, "starts", starts.size)
        vars(self).update(starts=tuple(starts.tolist()), servers=servers)


def check_servers(servers: Any, other: str, size: int) -> tuple[int, ...]:
    """Return the servers as whole numbers: one for each of the `size` entries of `other`."""
    checks.require_same_length(other, size, "servers", checks.numbers("servers", servers).size)
    return tuple(checks.whole(f"servers[{i}]", count, least=0) for i, count in enumerate(servers))
