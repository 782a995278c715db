import math

import pytest
import scipy.stats

import qlib
from qlib.notebook.wording import (
    at_loads,
    changes_in_words,
    distribution_in_words,
    error_in_words,
    number,
    percent,
)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (qlib.Exponential(2), "exponential gaps of mean 2"),
        (qlib.Deterministic(1), "constant gaps of mean 1"),
        (qlib.Uniform(0, 2), "uniform gaps between 0 and 2"),
        (qlib.Weibull(0.5, 3), "Weibull gaps of shape 0.5 and mean 3"),
        (qlib.Gamma(0.5, 1), "gamma gaps of mean 1 and variance 2"),
        (qlib.LogNormal(2, 10), "lognormal gaps of mean 2 and variance 40"),
        (
            qlib.HyperExponential((0.75, 0.25), (1, 5)),
            "hyperexponential gaps of mean 2 and variance 10",
        ),
        (scipy.stats.pareto(3), "SciPy's `pareto` gaps of mean 1.5 and variance 0.75"),
    ],
)
def test_a_distribution_is_named_without_its_repr(law, words):
    gaps = qlib.Queue(law, qlib.Exponential(1)).arrivals
    assert distribution_in_words(gaps, "gaps") == words


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (-2e-16, "exact"),
        (2e-5, "under 0.1% too high"),
        (-0.081, "8.1% too low"),
        (0.0999, "10% too high"),
        (19.3, "1,930% too high"),
    ],
)
def test_only_rounding_noise_is_called_exact(error, words):
    assert error_in_words(error) == words


def test_loads_are_listed():
    assert at_loads([0.4]) == "at load 0.4"
    assert at_loads([0.4, 0.7, 0.925]) == "at loads 0.4, 0.7 and 0.925"


def test_changes_have_sizes_and_a_tie_has_no_winner():
    assert changes_in_words({0.4: 0.057, 0.7: -0.06, 0.85: -0.0006, 0.925: 0.009}) == (
        "5.7% longer at load 0.4, 6.0% shorter at load 0.7 "
        "and a tie (within 1%) at loads 0.85 and 0.925"
    )
    assert changes_in_words({0.4: 0.5}) == "50% longer at load 0.4"


def test_an_unknown_value_is_not_given_a_size_or_a_direction():
    assert number(math.nan) is None
    assert percent(math.nan) == "an unknown amount"
    assert error_in_words(math.nan) == "of unknown accuracy"
    assert changes_in_words({0.4: math.nan, 0.7: -0.4}) == (
        "40% shorter at load 0.7 and unknown at load 0.4"
    )


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0"),
        (2866.71, "2,867"),
        (1.151e30, "1.15e+30"),
        (-3.3e-19, "-3.30e-19"),
        (qlib.Interval(9.02, 8.71, 9.33, 0.95), "9.02 ± 0.31"),
        (qlib.Interval(2e-9, 1e-9, 3e-9, 0.95), "2.00e-09 ± 1.00e-09"),
    ],
)
def test_only_extreme_numbers_have_an_exponent(value, text):
    assert number(value) == text
