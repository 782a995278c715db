"""Spitzer's identity for the maximum of a random walk, evaluated on a lattice by FFT.

The wait in GI/G/1 has the distribution of the maximum of a random walk whose step is a service
time less a gap between arrivals. Let X_n be the walk after n steps. Spitzer's identity says

    E[maximum] = sum(E[max(X_n, 0)] / n),    P(maximum = 0) = exp(-sum(P(X_n > 0) / n)).

For a walk on the integers, let c_k = sum(P(X_n = k) / n). The two sums are then sum(k c_k) and
sum(c_k) over k > 0, and the c_k are the coefficients of -log(1 - phi(z)), where phi is the
generating function of one step. That function is smooth on a circle of radius e^tilt > 1 with
phi(e^tilt) < 1, so the trapezoidal rule on the circle converges geometrically. This exponential
tilting also keeps the relative accuracy of a tiny maximum.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import expm1, log1p

from qlib.model.checks import Floats
from qlib.theory.quadrature import Mesh

MAX_POINTS = 2**22


def log_circle(tilt: float, size: int) -> np.ndarray:
    """Return log z at the points where `rfft` of `size` tilted probabilities evaluates phi(z)."""
    return tilt - 2j * np.pi / size * np.arange(size // 2 + 1)


def spitzer_sums(series: np.ndarray, tilt: float) -> Floats:
    """Return sum(k c_k) and sum(c_k) over k > 0, and c_0, from sum(c_k z^k) on the circle."""
    size = 2 * (series.size - 1)
    weights = np.full(series.size, 2 / size)
    weights[[0, -1]] /= 2
    kernel = 1 / expm1(log_circle(tilt, size))  # the sum of z^-k over k > 0
    above = series * kernel
    return np.real([above * (1 + kernel), above, series]) @ weights


@dataclass(frozen=True)
class Walk:
    """A random walk whose step is one `service` time less the sum of `gap_count` `gaps`.

    `tilt` minimises the step's moment generating function. A lattice must span `length`, and its
    spacing must be at most `max_spacing`.
    """

    service: Mesh
    gaps: Mesh
    gap_count: int
    tilt: float
    length: float
    max_spacing: float

    @classmethod
    def of(cls, service: Mesh, gaps: Mesh, gap_count: int) -> Self | None:
        """Return the walk, or None if its maximum is too small for a float."""
        from scipy.optimize import brentq, minimize_scalar

        def log_mgf(tilt: float) -> float:
            """Return log E[exp(tilt * step)], which is convex, falls from 0 and then rises."""
            return _tilted(service, tilt)[1] + gap_count * _tilted(gaps, -tilt)[1]

        high = 1 / service.dist.mean
        while -700 < log_mgf(high) < 0:
            high *= 2
        least = minimize_scalar(log_mgf, bounds=(0, high), options={"xatol": 1e-14 * high})
        tilt, depth = least.x, -least.fun
        if depth > 690:
            return None
        root = brentq(log_mgf, tilt, high, xtol=1e-14 * high, rtol=1e-9)
        # The FFT wraps the lattice into a circle. What wraps from each side is e^-24 of the answer.
        length = max((24 + depth) / tilt, 24 / (root - tilt))
        # The variance that the lattice adds must leave the generating function well below 1.
        max_spacing = min(1, math.sqrt(0.4 * depth / (1 + gap_count))) / root
        return cls(service, gaps, gap_count, tilt, length, max_spacing)

    def size(self, spacing: float) -> int:
        """Return the number of lattice points at this spacing: even, and quick for the FFT."""
        half = math.ceil(self.length / spacing / 2)
        return 2 * (next_fast_len(max(half, 8), real=True) if half < MAX_POINTS else half)

    def sums(self, spacing: float, skip: int = 0, *, spread: bool = True) -> Floats:
        """Return the sums over n > `skip` of E[max(X_n, 0)] / n, P(X_n > 0) / n, P(X_n = 0) / n.

        With `spread`, each time is shared among its three nearest lattice points. That keeps the
        mean, and adds spacing^2 / 4 to the variance wherever the time lies, so the error is
        regular enough to extrapolate. Without it, the times must be on the lattice already.
        """
        size = self.size(spacing)
        rise, log_rise = _lattice_transform(self.service, self.tilt, spacing, size, spread)
        fall, log_fall = _lattice_transform(self.gaps, -self.tilt, -spacing, size, spread)
        phi = rise * fall**self.gap_count * math.exp(log_rise + self.gap_count * log_fall)
        series, power = -log1p(-phi), np.ones_like(phi)
        for n in range(1, skip + 1):
            power *= phi
            series -= power / n
        small = abs(phi) < 1e-6  # there the subtraction leaves only rounding errors
        series[small] = (power * phi * (1 / (skip + 1) + phi / (skip + 2)))[small]
        return spitzer_sums(series, self.tilt * spacing) * [spacing, 1, 1]


def split_into_cells(mesh: Mesh, tilt: float, spacing: float) -> Mesh:
    """Return the mesh split halfway between lattice points, wherever its tilted mass matters."""
    places = mesh.points.values[_tilted(mesh, tilt)[0] > 1e-17] / spacing
    return mesh.split(spacing * np.arange(math.floor(places.min()) - 0.5, places.max() + 1.5))


def _tilted(mesh: Mesh, tilt: float) -> tuple[Floats, float]:
    """Return the probabilities times exp(tilt * value), scaled to sum to 1, and log(the scale)."""
    logs = np.log(mesh.points.probs) + tilt * mesh.points.values
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), logs.max() + math.log(weights.sum())


def _lattice_transform(
    mesh: Mesh, tilt: float, spacing: float, size: int, spread: bool
) -> tuple[np.ndarray, float]:
    """Return the FFT of a tilted distribution on the lattice, and the log of its scale.

    A negative `tilt` and `spacing` give the transform of minus the time.
    """
    mesh = split_into_cells(mesh, tilt, spacing)
    weights, log_scale = _tilted(mesh, tilt)
    places, weights = mesh.points.values[weights > 1e-30] / spacing, weights[weights > 1e-30]
    nearest = np.rint(places).astype(int)
    offset = places - nearest
    shares = {-1: (0.5 - offset) ** 2 / 2, 0: 0.75 - offset**2, 1: (0.5 + offset) ** 2 / 2}
    masses = np.zeros(size)
    for shift, share in shares.items() if spread else [(0, 1)]:
        moved = weights * share * np.exp(tilt * spacing * (shift - offset))
        masses += np.bincount((nearest + shift) % size, moved, size)
    return np.fft.rfft(masses), log_scale
