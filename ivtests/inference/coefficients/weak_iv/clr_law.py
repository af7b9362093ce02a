"""The law of the likelihood ratio given the instruments' strength (Andrews, Moreira and Stock)."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import scipy

from ivtests.core.distributions import critical_value
from ivtests.core.linalg import Array


@functools.cache
def _gauss_legendre(points: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def clr_tail(ratio: Array, strength: Array, k2: int, points: int = 32) -> Array:
    """Return P(LR > ratio), for positive ratios."""
    ratio, strength = ratio[:, None], strength[:, None]
    # The integrand turns at an angle that can be tiny, so the first panels grow geometrically.
    first, panels = 0.05 * np.sqrt(ratio / (ratio + strength + k2)), 3 * points // 4
    growing = first * (0.4 / first) ** np.linspace(0, 1, panels)
    even = np.linspace(0.4, np.pi / 2, points // 4 + 2)[1:] * np.ones_like(ratio)
    edges = np.hstack([0 * first, growing, even])
    (nodes, weights), widths = _gauss_legendre(points), np.diff(edges)[:, :, None]
    angles = (edges[:, :-1, None] + widths * nodes).reshape(len(ratio), -1)
    bounds = (strength + ratio) / (1 + strength * np.sin(angles) ** 2 / ratio)
    values = scipy.special.chdtrc(k2, bounds) * np.cos(angles) ** (k2 - 2)
    area = (values * (widths * weights).reshape(angles.shape)).sum(axis=1)
    return np.minimum(1.0, 2 * area / scipy.special.beta(0.5, (k2 - 1) / 2))


@functools.lru_cache(maxsize=64)
def approximate_critical_values(k2: int, alpha: float) -> Callable[[Array], Array]:
    """Return the critical value as a smooth function of the strength, to say where to look."""

    def solve(shares: Array) -> Array:
        strength = 2 * k2 * shares / (1 - shares)
        # The root of LR's quadratic at the two chi-square quantiles is close already.
        one, gap = critical_value(alpha, 1), critical_value(alpha, k2) - strength
        x = np.log((gap + np.sqrt(gap**2 + 4 * one * strength)) / 2)

        def miss(x: Array) -> Array:
            return np.log(clr_tail(np.exp(x), strength, k2, min(32, 8 + k2 // 8)) / alpha)

        before, missed_before = x + 0.1, miss(x + 0.1)
        for _ in range(6):  # the secant method, on logarithms
            missed = miss(x)
            slope = np.where(missed == missed_before, np.inf, missed - missed_before)
            before, missed_before, x = x, missed, x - (missed * (x - before) / slope).clip(-1, 1)
        return x

    series = np.polynomial.Chebyshev.interpolate(solve, 20 + int(6 * np.sqrt(k2)), (0.0, 1.0))
    return lambda strength: np.exp(series(strength / (strength + 2 * k2)))
