"""The compiled samplers give the customers that the distributions themselves would."""

from types import SimpleNamespace

import numpy as np
import pytest

import qlib
from qlib import Exponential, Queue, Weibull
from qlib.simulation.samplers import draw, uniforms

EPS = np.finfo(float).eps
LAWS = [Exponential(1), Exponential(1.7e-9)]
LAWS += [Weibull(shape, 1.3) for shape in (0.05, 0.1, 0.3, 0.5, 0.6, 1, 1.5, 2, 20, 1e6)]


def tolerance(law):
    """A unit in the last place from each step. The power multiplies that of the logarithm."""
    return EPS * (3 + 1.5 / law.shape if isinstance(law, Weibull) else 2)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_compiled_draws_match_the_distributions_own(law):
    # Besides random ones: both ends of the generator's range, and each side of every seam.
    powers = 2.0 ** -np.arange(54)
    seams = 1 - np.outer(powers[:50], [np.sqrt(0.5) - EPS, np.sqrt(0.5) + EPS]).ravel()
    values = np.concatenate([np.random.default_rng(1).random(10**5), powers[1:], 1 - powers, seams])
    rng = SimpleNamespace(bit_generator=None, random=lambda size: values.copy())
    expected = law.sample(rng, values.size)
    np.testing.assert_allclose(draw(law, rng, values.size), expected, rtol=tolerance(law))


@pytest.mark.parametrize(
    ("service", "services", "mean_wait"),
    [
        (
            Exponential(1),
            [1.2294430076726115, 2.824892071910799, 0.22862779138680017],
            9.310236408108818,
        ),
        (
            Weibull(0.6, 1),
            [0.9377779564008496, 3.7519391309575885, 0.05681561595313411],
            18.840603821607825,
        ),
    ],
)
def test_a_seed_gives_the_customers_of_the_first_release(service, services, mean_wait):
    run = qlib.simulate(Queue.at_load(0.9, service), 100_000, seed=1)
    np.testing.assert_allclose(run.services[[0, 300, -1]], services, rtol=tolerance(service))
    np.testing.assert_allclose(run.arrivals[0], 0.24593627685553004, rtol=2 * EPS)
    np.testing.assert_allclose(run.mean_wait, mean_wait, rtol=1e-12)


def test_compiled_uniforms_are_numpys_and_leave_the_generator_where_it_would():
    ours, theirs = (np.random.Generator(np.random.SFC64(1)) for _ in range(2))
    for size in (0, 1, 1000, 7):
        assert np.array_equal(uniforms(ours, size), theirs.random(size))
        assert ours.integers(100) == theirs.integers(100)


def test_a_subclass_keeps_its_own_sampler():
    class Constant(Exponential):
        def sample(self, rng, size):
            return np.full(size, self.mean)

    assert set(qlib.simulate(Queue(Exponential(2), Constant(1)), 10, seed=1).services) == {1}
