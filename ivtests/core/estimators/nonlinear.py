"""Fitting a nonlinear mean by least squares or by instruments, with scipy's solver."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ivtests.core.errors import ConvergenceError
from ivtests.core.linalg import EPSILON, Array, column_lengths, invert_triangle, triangularise

# The Gauss-Newton step that is left, in standard errors, at a fit that has converged.
CONVERGED = 1e-4
# The error of a central difference, relative to its column's length, with a wide margin.
NUMERICAL_NOISE = 1e-7


class Mean(NamedTuple):
    """A mean function and its Jacobian, of shape (parameters, rows)."""

    value: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    noise: float = 0.0


def numerical_jacobian(mean: Callable[[Array], Array], spread: float, params: Array) -> Array:
    """Return central differences; along orthogonal directions too, if the slopes are collinear."""
    size = float(np.linalg.norm(mean(params)))
    wanted = (EPSILON * (size + spread) * spread**2) ** (1 / 3)
    D = np.array([_slope(mean, params, j, wanted) for j in range(len(params))])
    lengths = column_lengths(D.T)
    if not (np.isfinite(lengths).all() and lengths.all()):
        return D
    triangle = triangularise(D.T)
    if not 1e-9 < np.abs(triangle.diagonal() / lengths).min() < 1e-3:
        return D
    steps = wanted * invert_triangle(triangle).T
    refined = triangle.T @ np.array([mean(params + step) - mean(params - step) for step in steps])
    refined /= 2 * wanted
    return refined if (column_lengths((refined - D).T) < 1e-5 * lengths).all() else D


def _slope(mean: Callable[[Array], Array], params: Array, j: int, wanted: float) -> Array:
    """Difference one parameter, by a step that moves the mean by about `wanted`.

    A step relative to the parameter would fail at zero, and one of fixed size in odd units.
    """
    value = params[j]
    step, largest = 1e-6 * (abs(value) or 1.0), 1e-2 * max(abs(value), 1.0)
    for _ in range(12):
        up, down = params.copy(), params.copy()
        up[j], down[j] = value + step, value - step
        change = mean(up) - mean(down)
        moved = float(np.hypot.reduce(change))
        better = (
            largest if moved == 0 else step * max(1e-4, wanted / moved if moved < np.inf else 0.0)
        )
        better = max(min(better, largest), 4 * EPSILON * abs(value))
        if 0.3 < better / step < 3:
            break
        step = better
    return np.asarray(change / (up[j] - down[j]))


def solve(y: Array, mean: Mean, start: Array, instruments: Array | None, what: str) -> Array:
    """Minimise |y - μ|², or |Q'(y - μ)|² for orthonormal `instruments` Q'."""
    from scipy.optimize import least_squares

    def project(values: Array) -> Array:
        return values if instruments is None else instruments @ values

    def gap(params: Array) -> Array:
        return project(mean.value(params) - y)

    def slope(params: Array) -> Array:
        D = mean.jacobian(params)
        if not np.isfinite(D).all():
            position = int(np.argmin(np.isfinite(D).all(axis=1)))
            raise ConvergenceError(
                f"The {what} stopped where the mean has no finite derivative in "
                f"params[{position}] = {params[position]:.4g}. Start away from the edge of the "
                "mean's domain."
            )
        return project(D.T)

    def remaining(params: Array) -> tuple[Array, float]:
        """Return the Gauss-Newton step, and its length in standard errors."""
        D, errors = slope(params), np.linalg.norm(y - mean.value(params))
        lengths = column_lengths(D).clip(1e-300)
        step = np.linalg.lstsq(D / lengths, -gap(params), rcond=1e-13)[0] / lengths
        sigma = (errors + 1e-8 * np.linalg.norm(y)) / np.sqrt(len(y))
        return step, float(np.linalg.norm(D @ step) / sigma)

    try:
        with np.errstate(all="ignore"):
            tolerances = {"ftol": 1e-14, "xtol": 1e-14, "gtol": None}
            params = least_squares(gap, start, slope, x_scale="jac", max_nfev=500, **tolerances).x
            step, distance = remaining(params)
            # The solver stops on the criterion, which is flat near its minimum; finish on the step.
            for _ in range(20 if distance < 1e-2 else 0):
                next_step, next_distance = remaining(params + step)
                if not next_distance < distance:
                    break
                params, step, distance = params + step, next_step, next_distance
    except (np.linalg.LinAlgError, FloatingPointError):
        distance = np.nan
    if not distance < CONVERGED:
        raise ConvergenceError(
            f"The {what} did not converge. Try other starting values, and check any jacobian; or "
            "the moment conditions may have no solution, as happens with weak instruments."
        )
    return params
