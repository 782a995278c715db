import numpy as np
import pandas as pd
import pytest
import scipy.stats

import qlib
from qlib import Queue, stats

FIFO, SJF = Queue.at_load(0.7), Queue.at_load(0.7, discipline="sjf")


def test_more_runs_extend_the_same_table():
    few, many = (qlib.replicate(FIFO, runs, 100_000, seed=1) for runs in (3, 5))
    pd.testing.assert_frame_equal(few, many.head(3))
    assert many["mean_wait"].is_unique


def test_summary_is_the_t_interval_and_holds_the_exact_wait():
    runs = qlib.sweep({"a": FIFO, "b": SJF}, 100, 20_000, warmup=500, seed=1)
    summary = qlib.summarize(runs, level=0.9999).set_index("queue")
    for name, truth in [("a", 0.7 / 0.3), ("b", 1.312196683)]:
        values = runs.loc[runs["queue"] == name, "mean_wait"]
        expected = scipy.stats.ttest_1samp(values, 0).confidence_interval(0.9999)
        assert summary.loc[name, ["low", "high"]].tolist() == pytest.approx(list(expected))
        assert expected.low < truth < expected.high


@pytest.mark.parametrize("paired", [True, False])
def test_pairing_and_twins(paired):
    first, second = qlib.summarize(qlib.sweep([FIFO, FIFO], 3, 100, seed=1, paired=paired))["mean"]
    assert (first == second) == paired


def test_compare_finds_the_gain_from_sjf():
    gain = qlib.compare(FIFO, SJF, 100, 20_000, warmup=500, seed=1, level=0.9999)
    assert 0.7 / 0.3 - 1.312196683 in gain and gain.low > 0
    assert qlib.compare(FIFO, FIFO, 3, 100, seed=1).half_width == 0
    with pytest.raises(qlib.UnstableQueue):
        qlib.compare(FIFO, Queue.at_load(1.8), 3, 100)


def test_one_run_has_no_interval():
    with pytest.raises(qlib.QlibError, match="2 or more runs"):
        qlib.summarize(qlib.replicate(FIFO, 1, 100, seed=1))


def test_the_tests_on_samples_worked_by_hand():
    a, b = [1, 2, 3, 4, 5], [2, 4, 6, 8, 10]
    assert stats.t_test(a, 2).statistic == pytest.approx(2**0.5)
    assert stats.welch_test(a, b).statistic == pytest.approx(-3 / 2.5**0.5)
    assert stats.paired_test(a, b).statistic == pytest.approx(-3 * 2**0.5)
    assert stats.welch_test(a, b, "less").pvalue < 0.5 < stats.welch_test(a, b, "greater").pvalue
    assert stats.batch_means(a, 2).tolist() == [1.5, 3.5]
    assert stats.autocorrelation(a, 2) == pytest.approx([1, 0.4, -0.1])
    assert f"{stats.interval(a):.2f}" == "3.00 ± 1.96"


def test_equivalence_is_shown_when_the_90_percent_interval_fits_the_margin():
    values = [9.8, 10.1, 10.4, 9.9, 10.2]
    margin = stats.interval(values, 0.9).high - 10
    assert stats.equivalence_test(values, 10, margin).pvalue == pytest.approx(0.05)


def test_normality_and_mser():
    rng = np.random.default_rng(1)
    assert stats.normality_test(rng.exponential(size=500)).pvalue < 1e-6
    assert stats.normality_test(rng.normal(size=500)).pvalue > 1e-3
    assert stats.mser(np.r_[np.zeros(100), np.tile([9, 11], 450)], batch=1) == 100
