"""Record the runs that the front page plays. Its script, player.js, only draws them."""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import Any

import numpy as np

import qlib
from qlib.notebook.outputs import rounded

_SEED = 0
_FILMED = 400  # customers recorded one by one. The rest of a run is a time-lapse.
_FRAMES_A_DECADE = 40
_CUSTOMERS = {0.5: 100_000, 0.7: 100_000, 0.8: 300_000, 0.9: 1_000_000}  # busy is slow to settle
_SERVERS = (1, 2, 4)
_ORDERS = {"first come": "fifo", "shortest job": "sjf", "last come": "lifo", "random": "random"}
_SERVICES = {
    "none": qlib.Deterministic(1),
    "exponential": qlib.Exponential(1),
    "high": qlib.HyperExponential([0.75, 0.25], [0.5, 2.5]),
}


@cache
def recordings() -> dict[str, Any]:
    """The reader's choices, and a run for each combination, under a key such as "0.9,1,..."."""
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
        about = {"queue": queue.kendall, "servers": servers, **_long_run(queue)}
        runs[f"{load},{servers},{order},{service}"] = about | _film(run) | _time_lapse(run)
    return {"choices": choices, "runs": runs}


def _long_run(queue: qlib.Queue) -> dict[str, Any]:
    """The exact mean wait, or else an estimate from other customers than those shown."""
    try:
        wait = qlib.exact(queue).mean_wait
        return {"isExact": True, "limit": round(wait, 4), "limitText": f"{wait:.3f}"}
    except qlib.NoExactSolution:
        found = qlib.estimate(queue, rel_precision=0.02, seed=_SEED + 1)
        return {"isExact": False, "limit": round(found.mean, 4), "limitText": rounded(found)}


def _film(run: qlib.Run) -> dict[str, list[int]]:
    """In hundredths. Instants are rounded, not durations, so that no two services overlap."""
    times = np.cumsum([run.arrivals[:_FILMED], run.waits[:_FILMED], run.services[:_FILMED]], axis=0)
    arrivals, starts, ends = np.rint(100 * times).astype(int)
    return {
        "gaps": np.diff(arrivals, prepend=arrivals[0]).tolist(),
        "waits": (starts - arrivals).tolist(),
        "services": (ends - starts).tolist(),
    }


def _time_lapse(run: qlib.Run) -> dict[str, list[Any]]:
    """At ever rarer arrivals: the number present, and the mean wait of all who have started."""
    frames = round(_FRAMES_A_DECADE * np.log10(run.customers / _FILMED))
    arrived = np.geomspace(_FILMED, run.customers, frames).round().astype(int)
    instants, starts = run.arrivals[arrived - 1], run.arrivals + run.waits

    def total_by_frame(times: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(instants.searchsorted(times), weights, frames)[:frames].cumsum()

    means = total_by_frame(starts, run.waits) / total_by_frame(starts)
    return {
        "present": (arrived - total_by_frame(starts + run.services)).tolist(),
        "means": means.round(3).tolist(),
        "arrived": arrived.tolist(),
    }
