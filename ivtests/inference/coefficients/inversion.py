"""From a test's margin, which is positive where it does not reject, to the ends of a set."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ivtests.core.linalg import Array

Margin = Callable[[float], float]
DEGREE, NARROWEST = 32, 1e-4
# Rounding can keep every series from converging, and halving must then stop.
MOST_STRETCHES = 128


def accepted_pieces(
    margin: Margin, probes: Sequence[float], tolerance: float = 1e-15
) -> list[tuple[float, float]]:
    """Return the intervals where the margin is not negative, given sorted points in every one.

    A piece that holds the first or the last point runs on to infinity.
    """
    from scipy.optimize import brentq

    margin = functools.cache(margin)
    inside = [margin(t) >= 0 for t in probes]
    ends = [-math.inf] if inside[0] else []
    for (left, right), (was, now) in zip(pairwise(probes), pairwise(inside)):
        if was != now:
            ends.append(brentq(margin, left, right, xtol=tolerance, maxiter=1000))
    ends += [math.inf] if inside[-1] else []
    return list(zip(ends[::2], ends[1::2]))


def quadratic_pieces(form: Array) -> list[tuple[float, float]]:
    """Return the intervals of t where a 2-by-2 quadratic form in (1, -t) is not positive."""
    (c, b), (_, a) = form.tolist()
    whole, discriminant = [(-math.inf, math.inf)], b * b - a * c
    if discriminant <= 0:
        return whole if a <= 0 and c <= 0 else []
    far = b + math.copysign(math.sqrt(discriminant), b)  # no cancellation
    if a == 0:
        return [(c / far, math.inf) if b > 0 else (-math.inf, c / far)]
    low, high = sorted((far / a, c / far))
    return [(low, high)] if a > 0 else [(-math.inf, low), (high, math.inf)]


def around(cuts: Iterable[float]) -> list[float]:
    """Return a point between each two neighbouring cuts, and one beyond each end."""
    points = sorted(set(map(float, cuts))) or [0.0]
    middles = [(a + b) / 2 for a, b in pairwise(points)]
    return [points[0] - 1 - abs(points[0]), *middles, points[-1] + 1 + abs(points[-1])]


def angle_roots(functions: Callable[[Array], Array]) -> list[float]:
    """Return the real roots on [-π/2, π/2] of some functions, which give a row each.

    They are those of Chebyshev series, on stretches that are halved until the series converge.
    """
    nodes = chebyshev.chebpts1(DEGREE + 1)
    transform = np.linalg.inv(chebyshev.chebvander(nodes, DEGREE)).T
    middles, half, roots = np.array([-1, 1]) * np.pi / 4, np.pi / 4, []
    while len(middles):
        values = functions((middles[:, None] + half * nodes).ravel())
        series = (
            np.nan_to_num(values, posinf=0, neginf=0).reshape(len(values), len(middles), -1)
            @ transform
        )
        sizes = np.abs(series).max(axis=2)
        rough = (np.abs(series[..., -3:]).max(axis=2) > 1e-8 * sizes).any(axis=0)
        rough &= 2 * half > NARROWEST and len(middles) <= MOST_STRETCHES
        for middle, each in zip(middles[~rough], series.swapaxes(0, 1)[~rough]):
            for coefficients in each:
                if 2 * abs(coefficients[0]) <= np.abs(coefficients).sum():  # else it has no root
                    found = chebyshev.chebroots(
                        chebyshev.chebtrim(coefficients, 1e-13 * np.abs(coefficients).max())
                    )
                    found = found[(np.abs(found.imag) < 1e-3) & (np.abs(found.real) <= 1 + 1e-6)]
                    roots += list(middle + half * (found.real + found.imag))
        half /= 2
        middles = (middles[rough, None] + [-half, half]).ravel()
    return [float(root) for root in roots if abs(root) < np.pi / 2]
