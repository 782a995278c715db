"""Each safeguard of `estimate`, on a case that goes wrong without it."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

import qlib
from qlib import Exponential, PrecisionWarning, Queue
from qlib.estimation import long_runs
from qlib.estimation.batch_means import batch_mean, controlled_mean
from qlib.simulation.engine import TALLY_SIZE

NO_CONTROLS = Queue.at_load(0.5, capacity=100)


def mean_from(waits):
    """What `estimate` would make of eight runs whose bins hold these mean waits."""
    tally = np.zeros((TALLY_SIZE, *waits.shape))
    return batch_mean(NO_CONTROLS, "mean_wait", waits, np.ones(waits.shape), tally)


def test_skewed_batches_raise_the_upper_end():
    # The level of 1,000 keeps the relative error, and so the floor on skewness, near 0.
    rng, trials = np.random.default_rng(1), 2000
    found = [mean_from(1000 + rng.gamma(0.25, 4, (8, 11))).interval(0.95) for _ in range(trials)]
    too_low = sum(interval.high < 1001 for interval in found)
    plain_t_too_low = sum(2 * interval.mean - interval.low < 1001 for interval in found)
    # A plain t interval falls short far more often than 2.5%. Batches show only part of their
    # skewness, so the term mends some of those misses, not all: the floor is for the rest.
    assert scipy.stats.binomtest(plain_t_too_low, trials, 0.025).pvalue < 1e-3
    mended = plain_t_too_low - too_low
    assert scipy.stats.binomtest(mended, plain_t_too_low, 0.1, alternative="greater").pvalue < 1e-3


def test_a_run_that_sees_no_skewness_is_still_taken_to_have_some():
    sample = mean_from(np.random.default_rng(1).normal(10, 3, (8, 11)))
    found = replace(sample, skewness=0.0).interval(0.95)
    t, skewness = scipy.stats.t.ppf(0.975, 39), 10 * sample.error / sample.mean
    assert found.high - found.mean == pytest.approx(
        (t + skewness * (2 * t**2 + 1) / 6) * sample.error
    )


def test_the_run_goes_on_while_its_batches_are_correlated():
    spell = 1024

    class Spells(Exponential):
        """Service that is slow or fast for long spells, which its mean and variance do not show."""

        def sample(self, rng, size):
            pace = rng.uniform(0.8, 1.2, size // spell + 1)
            return super().sample(rng, size) * np.repeat(pace, spell)[:size]

    # The first look, at 16,384 customers, is precise enough. Its half batches hold only 192.
    queue = Queue.at_load(0.2, Spells(1))
    found = [qlib.estimate(queue, 0.1, measure="utilization", seed=seed) for seed in range(10)]
    assert np.median([each.customers for each in found]) > 2 * 16_384


def test_a_variance_that_has_just_dipped_is_not_believed(monkeypatch):
    looks = []

    def dips_at_the_second_look(*given):
        sample = batch_mean(*given)
        looks.append(sample)
        return replace(sample, error=sample.error / 10) if len(looks) == 2 else sample

    queue = Queue.at_load(0.5)
    honest = qlib.estimate(queue, 0.01, seed=1)
    monkeypatch.setattr(long_runs, "batch_mean", dips_at_the_second_look)
    fooled = qlib.estimate(queue, 0.01, seed=1)
    assert len(looks) > 2 and fooled.customers > honest.customers / 2


def test_a_run_cut_short_takes_its_error_from_the_model():
    queue, trials = Queue.at_load(0.99), 30  # relaxes in 20,000 customers; each run gets 500
    with pytest.warns(PrecisionWarning, match="stopped after"):
        covered = sum(99 in qlib.estimate(queue, max_customers=4000, seed=s) for s in range(trials))
    assert scipy.stats.binomtest(covered, trials, 0.95, alternative="less").pvalue > 1e-3


def test_the_jackknife_removes_the_bias_of_a_fitted_control():
    # Waits are convex in the work brought. For x**2 on an exponential x, least squares on 40
    # batches is too low by about 4 / 40.
    samples = np.random.default_rng(1).exponential(size=(2000, 40))
    errors = [controlled_mean(x**2, [x - 1])[0] - 2 for x in samples]
    bias = qlib.stats.interval(errors, level=0.999)
    assert bias.low > -0.05 and bias.high < 0.05


def test_the_error_is_that_of_leaving_each_batch_out():
    x = np.random.default_rng(1).exponential(size=40)
    intercepts = [np.polyfit(np.delete(x, i) - 1, np.delete(x, i) ** 2, 1)[1] for i in range(40)]
    assert controlled_mean(x**2, [x - 1])[1] == pytest.approx(np.sqrt(39 * np.var(intercepts)))
