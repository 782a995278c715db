"""Record the simulation runs that the front page plays. Its script, player.js, only draws them."""

from functools import cache
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import qlib
from qlib.notebook.outputs import rounded
from qlib_tools.publish.files import as_javascript, digest, package_folder

_SEED = 0
_IN_DETAIL = 400  # customers recorded one by one. Of the rest of a run there are only snapshots.
_SNAPSHOTS_PER_DECADE = 40  # for each tenfold increase in the number of customers
# The length of a run at each load. The higher the load, the more slowly the mean wait converges.
_CUSTOMERS = {0.5: 100_000, 0.7: 100_000, 0.8: 300_000, 0.9: 1_000_000}
_SERVERS = (1, 2, 4)
_ORDERS = {"first come": "fifo", "shortest job": "sjf", "last come": "lifo", "random": "random"}
_SERVICES = {
    "none": qlib.Deterministic(1),
    "exponential": qlib.Exponential(1),
    "high": qlib.HyperExponential([0.75, 0.25], [0.5, 2.5]),
}
# All that the recordings depend on. It is read on import, before an edit during a long build.
_SOURCES = [Path(__file__), *sorted(package_folder("qlib").rglob("*.py"))]
_INPUTS = repr([*map(Path.read_bytes, _SOURCES), *map(version, ("numpy", "scipy", "numba"))])


def recordings_script(previous: Path) -> bytes:
    """Return recordings.js. That of the `previous` build is used again if it is still right.

    The first line is a digest of the rest of the file, of the library's source and of the versions
    of the numerical packages. So a change to any of these has the runs recorded again.
    """

    def first_line(script: bytes) -> bytes:
        return f"// {digest(_INPUTS.encode() + script)}\n".encode()

    saved = previous.read_bytes() if previous.exists() else b""
    script = saved.partition(b"\n")[2]
    if not saved.startswith(first_line(script)):
        script = as_javascript("RECORDINGS", recordings())
    return first_line(script) + script


@cache
def recordings() -> dict[str, Any]:
    """Return the player's choices, and a run for each combination, keyed like "0.9,1,..."."""
    choices = {
        "Load": (list(_CUSTOMERS), 0.9),
        "Servers": (_SERVERS, 1),
        "Order of service": (list(_ORDERS), "first come"),
        "Variability of service": (list(_SERVICES), "high"),
    }
    runs = {}
    for load, servers, order, service in product(_CUSTOMERS, _SERVERS, _ORDERS, _SERVICES):
        queue = qlib.Queue.at_load(load, _SERVICES[service], servers, _ORDERS[order])
        run = qlib.simulate(queue, _CUSTOMERS[load], seed=_SEED, arrays=True)
        about = {"queue": queue.kendall, "servers": servers, **_steady_state_wait(queue)}
        runs[f"{load},{servers},{order},{service}"] = (
            about | _first_customers(run) | _snapshots(run)
        )
    return {"choices": choices, "runs": runs}


def _steady_state_wait(queue: qlib.Queue) -> dict[str, Any]:
    """Return the exact mean wait, or else an estimate from a run other than the one shown."""
    try:
        wait = qlib.exact(queue).mean_wait
        return {"isExact": True, "limit": round(wait, 4), "limitText": f"{wait:.3f}"}
    except qlib.NoExactSolution:
        found = qlib.estimate(queue, rel_precision=0.02, seed=_SEED + 1)
        return {"isExact": False, "limit": round(found.mean, 4), "limitText": rounded(found)}


def _first_customers(run: qlib.Run) -> dict[str, list[int]]:
    """Return the times of the first customers, in hundredths of the mean service time.

    Instants are rounded, not durations, so that no two services at one server overlap.
    """
    times = np.cumsum([t[:_IN_DETAIL] for t in (run.arrivals, run.waits, run.services)], axis=0)
    arrivals, starts, ends = np.rint(100 * times).astype(int)
    return {
        "gaps": np.diff(arrivals, prepend=arrivals[0]).tolist(),
        "waits": (starts - arrivals).tolist(),
        "services": (ends - starts).tolist(),
    }


def _snapshots(run: qlib.Run) -> dict[str, list[Any]]:
    """Return the number present and the mean wait so far, at geometrically spaced arrivals.

    The mean is over the customers who have started service.
    """
    count = round(_SNAPSHOTS_PER_DECADE * np.log10(run.customers / _IN_DETAIL))
    arrived = np.geomspace(_IN_DETAIL, run.customers, count).round().astype(int)
    instants, starts = run.arrivals[arrived - 1], run.arrivals + run.waits

    def total_so_far(times: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(instants.searchsorted(times), weights, count)[:count].cumsum()

    means = total_so_far(starts, run.waits) / total_so_far(starts)
    return {
        "present": (arrived - total_so_far(starts + run.services)).tolist(),
        "means": means.round(3).tolist(),
        "arrived": arrived.tolist(),
    }
