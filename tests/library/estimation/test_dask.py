"""A real cluster of two processes on loopback."""

import os
import threading
from dataclasses import dataclass

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import qlib
from benchmarks.coverage_study import Cell, study
from qlib import Exponential, Queue


@pytest.fixture
def executor():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        # Dask waits for ever if its workers are lost; closing the client turns that into a failure.
        watchdog = threading.Timer(300, client.close)
        watchdog.start()
        yield client.get_executor()
        watchdog.cancel()


def test_a_cluster_gives_the_same_results_as_threads(executor):
    queues = [Queue.at_load(0.8), Queue.at_load(0.8, discipline="sjf")]
    for job in (
        lambda **where: qlib.sweep(queues, 6, 100_000, seed=1, **where),
        lambda **where: study(Cell(Queue.at_load(0.5)), 0.2, range(30), **where),
        lambda **where: qlib.estimate(queues[1], seed=1, **where).to_frame(),
    ):
        pd.testing.assert_frame_equal(job(executor=executor), job(), check_exact=True)


@pytest.mark.parametrize(
    "job",
    [
        lambda queue, **where: qlib.replicate(queue, 8, 300_000, seed=1, **where),
        lambda queue, **where: qlib.estimate(queue, 0.03, seed=1, **where).to_frame(),
    ],
    ids=["replicate", "estimate"],
)
def test_killing_a_worker_midway_changes_nothing(executor, tmp_path, job):
    fuse = tmp_path / "fuse"
    fuse.touch()

    @dataclass(frozen=True)
    class Fatal(Exponential):
        """Kills the first worker that gets well into a run."""

        def sample(self, rng, size):
            try:
                if size > 30_000:
                    fuse.unlink()
                    os._exit(1)
            except FileNotFoundError:
                pass
            return Exponential(self.mean).sample(rng, size)

    queue = Queue.at_load(0.9, Fatal(1))
    survived = job(queue, executor=executor)
    assert not fuse.exists()
    pd.testing.assert_frame_equal(survived, job(queue), check_exact=True)
