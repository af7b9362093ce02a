"""The projections on the controls and on the instruments, with their diagonals, by rows.

H = P_W - P_X1 and M1 = M_X1, where absorbed effects count in X1. The jackknifed projection is
P = H - M1 diag(θ) M1, with θ such that its diagonal is zero (Mikusheva and Sun, 2024).
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ivtests.core.dummies.cholesky import PANEL, Triangle
from ivtests.core.dummies.coded_space import CodedSpace
from ivtests.core.dummies.conjugate_gradients import conjugate_gradients
from ivtests.core.dummies.demeaned import FEW_LEVELS, Demeaned
from ivtests.core.dummies.mixed import Mixed
from ivtests.core.errors import UndefinedStatistic
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array, invert_triangle
from ivtests.core.memory_limit import require_squares_fit
from ivtests.core.rows import Grouping

NO_ROOM = 1e-8
PURPOSE = "Leaving one row out"


def _exogenous(g: Geometry, weights: Array | None) -> tuple[Demeaned, int, Triangle | None]:
    """Return W with the absorbed effects, its number of controls, and any factor at hand."""
    space = g.space
    if not isinstance(space, CodedSpace):
        rows = space.in_rows(g.W, PURPOSE)
        rows /= 1.0 if weights is None else np.sqrt(weights)
        effects = () if space.effects is None else space.effects.groupings
        W = Demeaned.after(effects, Mixed.of(rows), weights)
        return W, len(W) - g.k2, None
    count, controls = int(space.axes_at[g.L - 1]) + 1, int(space.axes_at[g.k1])
    W = space.coded.leading(count)
    least = FEW_LEVELS if W.cells is None else W.cells.size
    larger = [
        term
        for term in W.columns.terms
        if term.values.dtype == bool and term.at.max() < controls and len(term.at) > least
    ]
    if not larger or not (space.has_constant or space.effects):
        R, independent, lengths = space.triangle
        return W, controls, Triangle(R[:count, :count], independent[:count], lengths[:count])
    # Each step towards θ is cubic in the controls that are not cells, so the largest must be.
    term = max(larger, key=lambda term: len(term.at))
    cells = Grouping.of(np.where(term.values, term.codes, len(term.at)))
    others = W.columns.selected(np.setdiff1d(np.arange(count), term.at))
    W = Demeaned.after([cells, *filter(None, [W.cells])], others, W.weights)
    dense = W.columns.dense - W.cell_means(W.columns.dense * W.root) / W.root
    return replace(W, columns=replace(W.columns, dense=dense)), controls + len(W) - count, None


class Projections:
    """Vectors are weighted, and have the rows along their last axis.

    With E the columns of W less their cell means, H = E C E' and P_X1 = P_cells + E1 K E1'.
    """

    def __init__(self, g: Geometry, weights: Array | None) -> None:
        W, k, triangle = _exogenous(g, weights)
        require_squares_fit(len(W), 2, PURPOSE)
        R, independent, _ = triangle or Triangle.of(W)
        if independent.mean() < 0.98:  # every later step is cubic in the columns
            kept = np.flatnonzero(independent)
            W, k = replace(W, columns=W.columns.selected(kept)), int(independent[:k].sum())
            R, independent, triangle = R[np.ix_(kept, kept)], independent[kept], None
        C = invert_triangle(R, overwrite=triangle is None)
        C *= independent
        self.K = C[:k, :k] @ C[:k, :k].T
        C[:, :k] = 0.0
        for start in range(0, len(C), 2 * PANEL):  # C C' in its own place, from the top down
            rows = slice(start, start + 2 * PANEL)
            panel = C[rows, start:] @ C[start:, start:].T
            C[start:, rows], C[rows, start:] = panel.T, panel
        self.C = C
        self.W, self.controls, self.k2 = W, W.leading(k), g.k2
        self.d = W.diagonal(self.C)
        self.m = 1 - self._cell_shares - self.controls.diagonal(self.K)

    @property
    def _cell_shares(self) -> Array:
        W = self.W
        return np.zeros(1) if W.cells is None else W.weighted(1 / W.totals[W.cells.codes])

    @property
    def room(self) -> Array:
        """One less each row's leverage in W."""
        return self.m - self.d

    def H(self, rows: Array) -> Array:
        return self.W.times(self.W.sums(rows) @ self.C)

    def M1(self, rows: Array) -> Array:
        fitted = self.controls.times(self.controls.sums(rows) @ self.K)
        fitted += self.controls.cell_means(rows)
        return np.subtract(rows, fitted, out=fitted)

    def _squared_M1(self, theta: Array) -> Array:
        """Return (M1∘M1)θ, which is (2m - 1)θ plus the diagonal of P_X1 diag(θ) P_X1."""
        E, K = self.controls, self.K
        image = (2 * self.m - 1) * theta + E.diagonal(K @ E.gram(theta) @ K)
        if E.cells is None:
            return image
        weighted = E.weighted(theta)
        sums = np.bincount(E.cells.codes, weighted, E.cells.size)
        table = (E.table(E.cells, weighted) - E.means.multiply(sums[:, None])).tocsr()
        on_rows, on_means = E.by_cell(table, K)
        own = (sums / E.totals)[E.cells.codes]
        return np.asarray(image + self._cell_shares * (own + 2 * (on_rows - on_means)))

    @cached_property
    def theta(self) -> Array:
        sizes, right = self.m[:, None] ** 2, self.d[:, None]
        theta, converged = conjugate_gradients(
            lambda each: self._squared_M1(each[:, 0])[:, None],
            lambda gap: gap / sizes,
            right,
            1e-10 * np.linalg.norm(right / self.m[:, None]),
            2000,
        )
        if not converged:
            raise UndefinedStatistic(
                "No jackknifed projection was found: the controls fit some rows almost exactly."
            )
        return theta[:, 0]

    @cached_property
    def scale(self) -> float:
        """c, with which the squares of H off its diagonal have the total that P's have."""
        total = self.k2 - self.theta @ self.d
        if total < 1e-8:
            raise UndefinedStatistic(
                "The jackknifed projection is zero: given the controls, no row's instruments say "
                "anything of another's."
            )
        return float(total / (self.k2 - self.d @ self.d))

    def P(self, partialled: Array) -> Array:
        """Return P times vectors that are orthogonal to the controls."""
        return self.H(partialled) - self.M1(self.theta * partialled)

    def pair_sums(self, rows: Array) -> Array:
        """Return S(a, b) = c Σ H_ij² a_i b_j/(m_i m_j), over i ≠ j, for each pair of vectors."""
        require_squares_fit(len(self.W), len(rows) + 2, "The jackknife's variance")
        rows = rows / self.m
        halves = [self.C @ self.W.gram(row) for row in rows]
        traces = np.array(
            [[np.vdot(a, b) for a in halves] for b in (each.T.copy() for each in halves)]
        )
        rows *= self.d
        return np.asarray(self.scale * (traces - rows @ rows.T))
