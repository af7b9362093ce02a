"""Quadratic forms in the jackknifed projection P, and their variances."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ivtests.core.dummies.leave_one_out import PURPOSE, Projections
from ivtests.core.errors import UndefinedStatistic
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array, eigenvalue_range, qr


class Jackknife:
    """Vectors are coordinates, of combinations of Y and y with the controls partialled out.

    No row of the geometry may have a leverage of one.
    """

    def __init__(self, g: Geometry, projections: Projections) -> None:
        self.g, self.projections = g, projections
        self.Y = g.space.partial(g.Y)
        self._basis = g.space.partial(np.column_stack([g.Y, g.y]))
        self._basis[g.k1 :] = qr(self._basis[g.k1 :])[0]

    @cached_property
    def _rows(self) -> Array:
        return self.g.space.in_rows(self._basis, PURPOSE)

    @cached_property
    def _projected(self) -> Array:
        return self.projections.P(self._rows) * (self.projections.scale > 0)

    @cached_property
    def _products(self) -> Array:
        products = self._rows @ self._projected.T
        return np.asarray(products + products.T) / 2

    def rows(self, vectors: Array) -> Array:
        return vectors.T @ self._basis @ self._rows

    def projected(self, vectors: Array) -> Array:
        return vectors.T @ self._basis @ self._projected

    def form(self, left: Array, right: Array) -> Array:
        """Return left' P right."""
        return np.asarray(left.T @ self._basis @ self._products @ (self._basis.T @ right))

    @cached_property
    def _three_products(self) -> Array:
        a, b = self._rows
        return self.projections.pair_sums(np.array([a * a, a * b, b * b]))

    def pair_sums(self, left: Array, right: Array) -> Array:
        """Return S among the products, by element, of each column of `left` and that of `right`."""
        if self.g.G > 1:
            return self.projections.pair_sums(self.rows(left) * self.rows(right))
        (p, q), (r, s) = self._basis.T @ left, self._basis.T @ right
        weights = np.array([p * r, p * s + q * r, q * s])
        return np.asarray(weights.T @ self._three_products @ weights)

    def cross_term(self, B: Array, s: Array) -> Array:
        """Return S(B_g s, B_l s) for each pair of columns of B."""
        return self.pair_sums(B, np.broadcast_to(s[:, None], B.shape))

    def psi(self, B: Array, s: Array) -> Array:
        """Return Ψ(B, s), the variance of B'Ps."""
        scores = self.projected(B) * (self.rows(s) / np.sqrt(self.projections.m))
        return np.asarray(scores @ scores.T + self.cross_term(B, s))

    def ratio(self, s: Array) -> float:
        """Return T(s) = s'Ps / √(2 S(s², s²))."""
        s = s / np.linalg.norm(s)
        variance = 2 * float(self.cross_term(s[:, None], s)[0, 0])
        if not variance > 1e-12 * self.g.k2 / self.g.space.nobs**2:
            raise UndefinedStatistic(
                "The jackknife's variance is zero: no two rows that share an instrument both have "
                "a residual."
            )
        return float(self.form(s, s)) / math.sqrt(variance)

    @cached_property
    def hful(self) -> tuple[Array, float]:
        """HFUL's slopes, and its α."""
        g, y = self.g, self.g.space.partial(self.g.y)
        least = eigenvalue_range(self._products)[0]
        fuller = (1 - least) / (g.n - g.k1)
        alpha = (least - fuller) / (1 - fuller)
        moments = self.form(self.Y, self.Y) - alpha * self.Y.T @ self.Y
        return np.linalg.solve(moments, self.form(self.Y, y) - alpha * self.Y.T @ y), alpha
