"""Conjugate gradients, for several right-hand sides at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ivtests.core.linalg import Array

Operator = Callable[[Array], Array]


def conjugate_gradients(
    apply: Operator, precondition: Operator, gap: Array, bounds: Array | float, steps: int
) -> tuple[Array, bool]:
    """Solve a semidefinite system from zero, until each preconditioned gap is within its bound.

    Return the solution so far, and whether it got there.
    """
    solution, direction = np.zeros_like(gap), precondition(gap)
    error = np.einsum("ij,ij->j", gap, direction)
    for _ in range(steps):
        active = error > np.square(bounds)
        if not active.any():
            return solution, True
        image = apply(direction)
        curvature = np.einsum("ij,ij->j", direction, image)
        if (curvature[active] <= 0).any():
            break
        step = np.divide(error, curvature, out=np.zeros_like(error), where=active)
        solution += step * direction
        gap = gap - step * image
        scaled = precondition(gap)
        previous, error = error, np.einsum("ij,ij->j", gap, scaled)
        turn = np.divide(error, previous, out=np.zeros_like(error), where=active)
        direction = scaled + turn * direction
    return solution, False
