"""Waiting for jobs: the order of results, errors, and Ctrl-C."""

import _thread
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import pytest

from qlib.estimation.parallel import completed, run_all
from qlib.simulation.run_control import cancellation


def test_each_future_comes_once_when_it_finishes():
    slow, quick = Future(), Future()
    quick.set_result("quick")
    threading.Timer(0.5, slow.set_result, ["slow"]).start()  # after more than one short wait
    assert [future.result() for future in completed([slow, quick, quick])] == ["quick", "slow"]
    assert list(completed({})) == []


def test_a_timeout_error_of_a_job_reaches_the_caller():
    def job():
        raise TimeoutError("of the job")

    with ThreadPoolExecutor(1) as threads, pytest.raises(TimeoutError, match="of the job"):
        run_all([job], threads)


@pytest.mark.usefixtures("ctrl_c_raises")
def test_ctrl_c_is_noticed_even_if_it_does_not_wake_a_lock():
    """`interrupt_main` marks Ctrl-C as pending and wakes no lock, as on Windows before 3.14."""
    cancelled = []

    def job():
        threading.Timer(0.3, _thread.interrupt_main).start()
        cancelled.append(cancellation.get().wait(20))

    with ThreadPoolExecutor(1) as threads, pytest.raises(KeyboardInterrupt):
        run_all([job], threads)
    assert cancelled == [True]
