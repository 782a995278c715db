"""Compiled random samplers that give the values of `Distribution.sample`, to within rounding.

NumPy vectorises its logarithm and power only on CPUs with AVX-512. Here both are polynomials
without branches, which the compiler can vectorise on any CPU.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib.model.distribution import Distribution, checked_sample
from qlib.model.families import Exponential, Weibull
from qlib.simulation.compiler import helper, kernel

_FUSED = {"contract"}  # lets a * b + c be one instruction, and changes nothing else
_FRACTION_BITS, _BIAS = 52, 1023  # of a float
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LN2 = math.log(2)
# ln 2 in two parts, the first so short that its product with any exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.1219444005469058e-4
# Taylor's coefficients, highest first: of (2 atanh(s) - 2s) / s**3 in s**2, and of 2**x in x.
_ATANH = tuple(2 / n for n in range(21, 1, -2))
_EXP2 = tuple(_LN2**n / math.factorial(n) for n in range(13, -1, -1))
_LEAST_SHAPE = 0.1  # of a Weibull whose shortest times stay well within the range of a float


def draw(law: Distribution, rng: np.random.Generator, size: int) -> Floats:
    """Return `law.sample(rng, size)`, by compiled code where that is faster.

    The tests are of the exact type, so that a subclass keeps its own sampler.
    """
    if type(law) is Exponential:
        times = uniforms(rng, size)
        _to_exponentials(times, law.mean)
    elif type(law) is Weibull and law.shape >= _LEAST_SHAPE:
        times = uniforms(rng, size)
        _to_exponentials(times, 1.0)
        if law.shape in (0.5, 1, 2):  # NumPy squares, or takes the root
            times **= 1 / law.shape
        else:
            _to_powers(times, 1 / law.shape)
        times *= law.scale
    else:
        times = checked_sample(law, rng, size)
    return times


def uniforms(rng: np.random.Generator, size: int) -> Floats:
    """Return `rng.random(size)`, bit for bit, without NumPy's function call for each number."""
    if not isinstance(rng.bit_generator, np.random.SFC64):
        return rng.random(size)
    values, state = np.empty(size), rng.bit_generator.state
    _sfc64(state["state"]["state"], values)
    rng.bit_generator.state = state
    return values


@kernel()
def _sfc64(state: NDArray[np.uint64], out: Floats) -> None:
    """Fill `out` with uniform numbers from the top 53 bits of SFC64, and advance its state."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for i in range(out.size):
        output = a + b + counter
        rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
        a, b, c = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + output
        counter += np.uint64(1)
        out[i] = np.int64(output >> np.uint64(11)) * 2.0**-53
    state[0], state[1], state[2], state[3] = a, b, c, counter


@helper
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Return a polynomial's value by Horner's rule. The highest coefficient comes first."""
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@helper
def _split(x: float) -> tuple[float, float]:
    """Return the integer k and the f, between -0.3 and 0.42, for which x = 2**k (1 + f)."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF) >> _FRACTION_BITS
    f = np.int64(bits - (k << _FRACTION_BITS)).view(np.float64) - 1.0
    return float(np.int32(k)), f  # AVX2 converts only 32-bit integers


@helper
def _log1p_minus_f(f: float) -> float:
    """Return ln(1 + f) - f, from ln(1 + f) = 2 atanh(s) with s = f / (2 + f), and 2s = f - sf."""
    s = f / (2.0 + f)
    return s * (s * s * _polynomial(_ATANH, s * s) - f)


@kernel(fastmath=_FUSED)
def _to_exponentials(values: Floats, mean: float) -> None:
    """Replace each uniform u with -mean ln(1 - u)."""
    for i in range(values.size):
        k, f = _split(1.0 - values[i])
        values[i] = -mean * ((k * _LN2_HIGH + f) + (k * _LN2_LOW + _log1p_minus_f(f)))


@kernel(fastmath=_FUSED)
def _to_powers(values: Floats, power: float) -> None:
    """Replace each x with x**power, as 2**whole times 2**rest."""
    high = float(np.float32(power))  # so short that k * high is exact
    low, per_ln2 = power - high, power / _LN2
    for i in range(values.size):
        k, f = _split(values[i])
        small = k * low + per_ln2 * (f + _log1p_minus_f(f))
        whole = np.rint(k * high + small)
        rest = (k * high - whole) + small
        two_to_whole = np.int64((np.int32(whole) + _BIAS) << _FRACTION_BITS).view(np.float64)
        values[i] = two_to_whole * _polynomial(_EXP2, rest) if values[i] > 0.0 else 0.0
