"""Erlang C rosters: each period is staffed for its own steady state, as is usual."""

from dataclasses import replace

from qlib.model.day import Day
from qlib.model.families import Exponential
from qlib.model.queue import Queue, fewest_stable_servers
from qlib.model.solution import Solution
from qlib.planning.search import fewest_servers
from qlib.planning.targets import Target
from qlib.theory import exact


def erlang_c_roster(day: Day, target: Target) -> tuple[int, ...]:
    """Return the servers that Erlang C asks for in each period, taken alone and in steady state.

    It knows only the mean service time, and nothing of patience, capacity or the line that one
    period leaves to the next. A period with no arrivals gets no servers.

    Parameters
    ----------
    day : Day
        Its own servers are ignored.
    target : Target
        A `wait` above 0, or a `service_level` below 1 with `within`, or both.

    Examples
    --------
    >>> import qlib
    >>> from qlib.planning.targets import Target
    >>> day = qlib.Day(period=1800, arrivals=[100, 0, 900], service=qlib.Exponential(180))
    >>> erlang_c_roster(day, Target(service_level=0.8, within=20))
    (14, 0, 97)
    """
    rates = [arrivals / day.period for arrivals in day.arrivals]
    return tuple(steady_servers(rate, day.service.mean, target) for rate in rates)


def steady_servers(rate: float, service: float, target: Target, patience: float = 0.0) -> int:
    """Return the fewest servers by Erlang C, or by Erlang A if there is a mean `patience`."""
    if not rate:
        return 0
    queue = Queue(
        Exponential(1 / rate),
        Exponential(service),
        patience=Exponential(patience) if patience else None,
    )

    def enough(servers: int) -> bool:
        solution = exact(replace(queue, servers=servers))
        return all(
            target.allows(name, exact_value(solution, name, target)) for name in target.bounds
        )

    return fewest_servers(enough, round(rate * service), fewest_stable_servers(queue))


def exact_value(solution: Solution, measure: str, target: Target) -> float:
    """Return a solution's value of one of the target's measures."""
    if measure == "service_level":
        return solution.service_level(target.within or 0.0)
    return getattr(solution, measure)
