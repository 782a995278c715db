import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.stats

import qlib
from qlib import Deterministic, Empirical, Erlang, Exponential, Queue, Weibull

DISCIPLINES = ["fifo", "sjf", "lifo", "random"]
QUEUES = {
    "M/M/1": {"load": 0.95},
    "in seconds": {"load": 0.9, "service": Exponential(600), "servers": 2},
    "E3/G/3": {"load": 0.9, "service": Weibull(0.6, 1), "servers": 3, "arrivals": Erlang(3, 1)},
    "M/M/20": {"load": 0.97, "servers": 20},
    "finite and impatient": {"load": 1.3, "servers": 2, "capacity": 7, "patience": Exponential(2)},
    "scipy": {"load": 0.8, "service": scipy.stats.lognorm(1), "arrivals": scipy.stats.geom(0.3)},
    "D/D overloaded": {
        "load": 1.1,
        "service": Deterministic(0.3),
        "arrivals": Deterministic(1),
        "capacity": 4,
    },
    "tied decimals": {
        "load": 1.0,
        "service": Empirical([0.1, 0.2, 0.3]),
        "arrivals": Empirical([0, 0.1, 0.5]),
        "patience": Deterministic(0.7),
    },
}


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("name", QUEUES)
def test_engines_give_each_customer_the_same_wait(name, discipline):
    queue = Queue.at_load(**QUEUES[name], discipline=discipline)
    fast, slow = (qlib.simulate(queue, 3000, seed=1, engine=e) for e in ("numba", "simpy"))
    np.testing.assert_allclose(fast.waits, slow.waits, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(fast.abandoned, slow.abandoned)
    np.testing.assert_allclose(fast.to_frame(), slow.to_frame(), rtol=1e-10)
    assert fast.mean_wait == pytest.approx(np.nanmean(fast.waits))
    assert fast.mean_wait > 0


@pytest.mark.parametrize("engine", ["numba", "simpy"])
@pytest.mark.parametrize("discipline", ["fifo", "sjf"])
def test_warmup_is_the_start_of_a_longer_run(engine, discipline):
    queue = Queue.at_load(0.9, discipline=discipline)
    whole = qlib.simulate(queue, 1500, seed=2)
    rest = qlib.simulate(queue, 1000, warmup=500, seed=2, engine=engine)
    np.testing.assert_allclose(rest.waits, whole.waits[500:], atol=1e-9)
    assert rest.customers == 1000
    assert rest.mean_wait == pytest.approx(whole.waits[500:].mean())
    assert rest.duration == pytest.approx(whole.arrivals[-1] - whole.arrivals[499])


@pytest.mark.parametrize("engine", ["numba", "simpy"])
def test_a_timed_run_follows_everyone_who_arrived(engine):
    queue = Queue.at_load(2, discipline="lifo")
    run = qlib.simulate(queue, until=500, seed=3, engine=engine)
    longer = qlib.simulate(queue, 2000, seed=3)
    assert run.customers == run.waits.size == np.count_nonzero(longer.arrivals <= 500)
    assert (run.arrivals + run.waits > 500).sum() > 300
    assert run.mean_wait == pytest.approx(run.waits.mean())


def test_a_run_equals_the_replay_of_its_customers_across_blocks():
    for discipline, servers in [("fifo", 2), ("fifo", 30), ("sjf", 2), ("random", 1)]:
        queue = Queue.at_load(0.9, servers=servers, discipline=discipline)
        run = qlib.simulate(queue, 100_000, seed=4)
        again = qlib.replay(run.arrivals, run.services, servers, discipline, seed=4)
        np.testing.assert_allclose(run.waits, again.waits, atol=1e-7)  # arrivals are rounded sums
        np.testing.assert_allclose(run.to_frame(), again.to_frame(), rtol=1e-8)


def test_the_seed_alone_decides_the_customers():
    fifo = qlib.simulate(Queue.at_load(0.9), 500, seed=5)
    other = Queue.at_load(0.9, discipline="random", patience=Exponential(1))
    np.testing.assert_array_equal(fifo.services, qlib.simulate(other, 500, seed=5).services)
    regular = qlib.simulate(Queue.at_load(0.9, Erlang(5, 1)), 500, seed=5)
    np.testing.assert_array_equal(fifo.arrivals, regular.arrivals)
    assert fifo.mean_wait != qlib.simulate(Queue.at_load(0.9), 500, seed=6).mean_wait


def test_an_unseeded_run_keeps_its_own_arrays_through_pickling():
    run = pickle.loads(pickle.dumps(qlib.simulate(Queue.at_load(0.9), 500)))
    assert run.waits.mean() == pytest.approx(run.mean_wait)


def test_random_order_gives_old_and_new_customers_the_same_chance():
    # Customers 1 and 2 wait behind 0. One of them is picked, and the other then competes with 3.
    rounds = 4000
    arrivals = (np.arange(rounds)[:, None] * 100 + [0, 1, 2, 15]).ravel()
    waits = qlib.replay(arrivals, np.full(arrivals.size, 10), discipline="random").waits
    newcomer_won = int((waits[3::4] == 5).sum())
    assert scipy.stats.binomtest(newcomer_won, rounds, 0.5).pvalue > 1e-3


@pytest.mark.parametrize(("servers", "discipline"), [(1, "fifo"), (1, "sjf"), (9, "fifo")])
def test_waits_keep_their_precision_late_in_a_long_run(servers, discipline):
    # Whenever the system is empty its past is irrelevant, so the tail can be redone from there.
    queue = Queue.at_load(0.5, servers=servers, discipline=discipline)
    stream = qlib.simulation.customers.Customers(queue, np.random.SeedSequence(7))
    blocks = [stream.take(10**6) for _ in range(100)]
    gaps, services = (np.concatenate(part)[-2000:] for part in list(zip(*blocks, strict=True))[:2])
    total = sum(block.gaps.size for block in blocks)
    late = qlib.simulate(queue, 1000, warmup=total - 1000, seed=7)
    fresh = qlib.replay(gaps.cumsum(), services, servers, discipline)
    np.testing.assert_allclose(late.waits, fresh.waits[1000:], rtol=0, atol=2e-11)


def test_a_perfectly_paced_queue_never_waits():
    queue = Queue(Deterministic(0.1), Deterministic(0.3), servers=3)
    assert qlib.simulate(queue, 10**6, seed=1).prob_wait == 0


@pytest.mark.parametrize("rules", [{}, {"discipline": "lifo", "patience": Exponential(5)}])
def test_memory_does_not_grow_with_the_run(rules):
    def peak(customers):
        tracemalloc.start()
        qlib.simulate(Queue.at_load(1.2, **rules), customers, seed=1)
        return (tracemalloc.get_traced_memory()[1], tracemalloc.stop())[0]

    peak(10)  # compiles
    assert peak(3_000_000) < 1.5 * peak(300_000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either customers or until"),
        ({"customers": 5, "until": 5}, "customers=5 and until=5"),
        ({"customers": 0}, "customers must be .* got 0"),
        ({"customers": 2.5}, "customers must be .* got 2.5"),
        ({"until": float("inf")}, "until must be .* got inf"),
        ({"until": 1e-12, "seed": 1}, "nobody arrived"),
        ({"customers": 5, "seed": -1}, "seed must be .* got -1"),
        ({"customers": 5, "engine": "ciw"}, "engine must be .* got 'ciw'"),
        ({"customers": 10**13}, "GB are free; run fewer, or pass arrays=False"),
        ({"customers": 10**13, "arrays": True}, "GB are free"),
        ({"customers": 10**13, "engine": "simpy"}, "use the default engine"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(qlib.QlibError, match=message):
        qlib.simulate(Queue.at_load(0.5), **arguments)


def test_arrays_that_were_given_up_say_so():
    with pytest.raises(qlib.QlibError, match="without arrays=False"):
        _ = qlib.simulate(Queue.at_load(0.5), 10, arrays=False).waits


def test_servers_are_never_more_than_fully_busy():
    assert qlib.simulate(Queue.at_load(1.5), 1000, warmup=100, seed=1).utilization == 1


@pytest.mark.parametrize("engine", ["numba", "simpy"])
@pytest.mark.parametrize("patience", [1e18, 1e300])
def test_endless_patience_keeps_ties(engine, patience):
    queue = Queue(Deterministic(0.1), Deterministic(0.3), 3, patience=Deterministic(patience))
    assert qlib.simulate(queue, 500, seed=1, engine=engine).prob_wait == 0


@pytest.mark.parametrize(
    "law",
    [
        scipy.stats.rv_discrete(values=([1, 2], [0.5, 0.5])),
        scipy.stats.rv_histogram(([1], [1, 2])),
    ],
)
def test_scipy_tables_need_no_freezing(law):
    services = qlib.simulate(Queue.at_load(0.5, law), 100, seed=1).services
    assert 1 <= services.min() < services.max() <= 2
