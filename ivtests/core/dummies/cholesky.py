"""The triangular factor of coded columns, from their cross-products."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np
import scipy

from ivtests.core.dummies.demeaned import Demeaned
from ivtests.core.linalg import Array, invert_triangle

PANEL = 96
# A column is taken for dependent if this share of its sum of squares is all that the earlier ones
# leave. Cross-products keep half the digits that QR does, so the rows then check the decisions.
DEPENDENT = 1e-8
ACCURACY = 1e-8


class Triangle(NamedTuple):
    """R with R'R = E'E. The row of a dependent column is that of the identity, and not in R'R."""

    R: Array
    independent: Array
    lengths: Array

    @classmethod
    def of(cls, columns: Demeaned) -> Triangle:
        """Factor in place and in order, so that of collinear columns it is the last that goes."""
        R, squares = columns.gram(np.ones(1)), columns.squared_lengths()
        independent = np.ones(len(R), dtype=bool)
        for start in range(0, len(R), PANEL):
            rows = slice(start, start + PANEL)
            panel = R[rows, start:] - R[:start, rows].T @ R[:start, start:]
            corner, kept = _corner(panel[:, : len(panel)], DEPENDENT * squares[rows])
            beyond = invert_triangle(corner + np.diag(~kept)).T @ panel[:, len(panel) :]
            R[rows, :start], independent[rows] = 0.0, kept
            R[rows, start:] = np.hstack([corner, beyond * kept[:, None]])
        R[~independent, ~independent] = 1.0
        return cls(R, independent, np.sqrt(squares))

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """Return R⁻¹ or R⁻ᵀ times some columns."""
        if right.ndim == 2 and 0 < right.shape[1] <= 8:  # one at a time, scipy wakes no threads
            return np.column_stack([self.solve(column, transposed) for column in right.T])
        if right.ndim == 1:
            return np.asarray(
                scipy.linalg.blas.dtrsv(self.R.T, right, lower=1, trans=not transposed)
            )
        solved = scipy.linalg.solve_triangular(
            self.R.T, right, trans=int(not transposed), lower=True, check_finite=False
        )
        return np.asarray(solved)

    def is_accurate(self, columns: Demeaned) -> bool:
        """Tell by a random mix whether the basis is orthonormal, and the dependencies exact."""
        mix, kept = np.random.default_rng(0).standard_normal(len(self.R)), self.independent
        back = self.solve(columns.sums(columns.times(self.solve(mix * kept)[None]))[0], True)
        if np.abs(back - mix)[kept].max(initial=0.0) > 10 * ACCURACY:
            return False
        dropped = np.where(kept, 0.0, mix) / np.where(self.lengths, self.lengths, 1.0)
        left = np.linalg.norm(columns.times(self.solve(dropped)[None])) if dropped.any() else 0.0
        return bool(left <= ACCURACY)


def _corner(square: Array, floors: Array) -> tuple[Array, Array]:
    """Factor a small matrix, leaving a row of zeros where a pivot is under its floor."""
    with contextlib.suppress(np.linalg.LinAlgError):
        R = np.linalg.cholesky(square).T
        if (R.diagonal() ** 2 > floors).all():
            return R, np.ones(len(R), dtype=bool)
    R = np.zeros_like(square)
    for j, floor in enumerate(floors):
        row = square[j, j:] - R[:j, j] @ R[:j, j:]
        if row[0] > floor:
            R[j, j:] = row / np.sqrt(row[0])
    return R, R.diagonal() > 0
