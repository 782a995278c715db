"""Randomly drawn models, solved and simulated.

Each comparison allows the 1 - 1e-6 t interval of the runs, and there are under a thousand.
"""

import numpy as np
import pytest

import qlib
from qlib import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    HyperExponential,
    LogNormal,
    NoExactSolution,
    Queue,
    Uniform,
    Weibull,
    stats,
)
from qlib.model.measures import MEASURES

RUNS, CUSTOMERS, WARMUP, LEVEL = 30, 30_000, 3_000, 1 - 1e-6
LAWS = {
    "M": lambda rng: Exponential(1),
    "D": lambda rng: Deterministic(1),
    "E": lambda rng: Erlang(rng.integers(2, 5), 1),
    "H": lambda rng: HyperExponential(rng.dirichlet([4, 2]), [1, rng.uniform(2, 6)]),
    "W": lambda rng: Weibull(rng.uniform(0.5, 1), 1),
    "G": lambda rng: Gamma(rng.uniform(0.4, 1), 1),
    "L": lambda rng: LogNormal(1, rng.uniform(0.3, 1.5)),
    "U": lambda rng: Uniform(rng.uniform(0, 0.3), 2),
    "S": lambda rng: Empirical([0, 9, *rng.integers(0, 9, 4)]),
}
# the families of arrivals and of service, the choices of servers, and other rules
KINDS = [
    ("M", "MD", [2, 3, 6], None),
    ("MEH", "EH", [2, 3, 4], None),
    ("DLUSW", "M", [1, 2, 5], None),
    ("ELUSWG", "D", [1, 2, 3], None),
    ("DEHWGLUS", "EWLUS", [1], None),
    ("MEH", "W", [2, 3], None),
    ("DUSL", "WGH", [2], None),
    ("M", "EHWGLUS", [1], "sjf"),
    ("M", "M", [1, 3, 6], "capacity"),
    ("M", "M", [1, 3, 6], "patience"),
    ("M", "M", [1, 3, 6], "capacity and patience"),
    ("M", "DLS", [1, 3, 6], "no line"),
]


def draw(kind, seed):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    arrivals, service = (LAWS[rng.choice(list(letters))](rng) for letters in kind[:2])
    service = service.with_mean(10 ** rng.uniform(-3, 3))
    servers, rules = int(rng.choice(kind[2])), kind[3] or ""
    room = 0 if rules == "no line" else rng.integers(1, 5) if "capacity" in rules else None
    return Queue.at_load(
        rng.uniform(0.55, 0.8 if rules in ("", "sjf") else 1.6),
        service,
        servers,
        "sjf" if rules == "sjf" else str(rng.choice(["fifo", "fifo", "lifo", "random"])),
        arrivals=arrivals,
        capacity=None if room is None else servers + room,
        patience=Exponential(service.mean * rng.uniform(0.3, 4)) if "patience" in rules else None,
    )


def check(queue, seed):
    found = qlib.exact(queue)
    runs = [
        qlib.simulate(queue, CUSTOMERS, seed=RUNS * seed + i, warmup=WARMUP) for i in range(RUNS)
    ]
    pairs = {m: (getattr(found, m), [getattr(run, m) for run in runs]) for m in MEASURES}
    time = 1.01 * found.mean_wait
    try:
        pairs["tail"] = found.wait_tail(time), [np.mean(r.waits[~r.blocked] > time) for r in runs]
        prompt = [np.mean((r.waits <= time) & ~r.blocked & ~r.abandoned) for r in runs]
        pairs["service level"] = found.service_level(time), prompt
    except NoExactSolution:
        pass
    for name, (value, samples) in pairs.items():
        seen = stats.interval(samples, LEVEL)
        rounding = CUSTOMERS * np.spacing(value)  # all the error there is, if the runs are equal
        assert abs(value - seen.mean) <= seen.half_width + rounding, (name, queue)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: f"{kind[0]}/{kind[1]} {kind[3] or ''}")
def test_every_measure(kind, seed):
    check(draw(kind, seed), seed)


def test_ties_on_several_servers():
    check(Queue(Empirical([0, 1, 1, 3]), Deterministic(2), 2), seed=0)


def test_a_long_estimate_of_two_weibull_servers():
    queue = Queue(Erlang(3, 1), Weibull(0.6, 0.8), 2)
    assert qlib.exact(queue).mean_wait in qlib.estimate(queue, 0.01, seed=1).at_level(LEVEL)
