"""The span of a model whose large categories stay as codes.

It serves the statistics as `Space` does, in the same coordinates, but holds only one square matrix
until a test asks for more. The numeric columns are made orthonormal among themselves first, by QR,
so that only their angles with the dummies pass through cross-products.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from ivtests.core.dummies.absorb import Effects
from ivtests.core.dummies.cholesky import ACCURACY, Triangle
from ivtests.core.dummies.demeaned import Demeaned
from ivtests.core.dummies.mixed import Mixed
from ivtests.core.errors import DataError
from ivtests.core.linalg import Array, column_lengths, invert_triangle
from ivtests.core.memory_limit import require_room, require_rows_fit
from ivtests.core.reduction import Reduction
from ivtests.core.rows import Block, MemoryRows
from ivtests.core.space import Space

# Beyond this many directions, sums over the codes are quicker than the directions' rows.
WIDE = 16
NUMERIC_NOISE = 1e-10


class _Stretch:
    """Some rows of the columns, which can only be multiplied by slopes from the left."""

    __array_ufunc__ = None

    def __init__(self, columns: Demeaned, where: slice) -> None:
        self.columns, self.where = columns, where

    def __rmatmul__(self, slopes: Array) -> Array:
        rows = self.columns.unweighted(np.atleast_2d(slopes), self.where)
        rows *= self.columns.root[self.where]
        return rows if slopes.ndim == 2 else rows[0]


@dataclass(frozen=True)
class _CodedRows(MemoryRows):
    columns: Any = None

    def _block(self, where: slice) -> Block:
        stretch: Any = _Stretch(self.columns, where)
        return Block(stretch, where)


class CodedSpace(Space):
    """`coded` holds any absorbed dummies, and then the columns, a numeric one as a basis vector.

    `slots` says where each column stands in it, and `axes_at` which of its columns give an axis.
    """

    coded: Demeaned
    triangle: Triangle
    slots: Array
    axes_at: Array
    numeric: Array
    inner: Space

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)

    @property
    def dimension(self) -> int:
        return len(self.axes_at)

    def columns(self, which: Sequence[int] | Array) -> Array:
        which, R = np.asarray(which, dtype=int), self.triangle.R
        found, numeric = R[np.ix_(self.axes_at, self.slots[which])], np.isin(which, self.numeric)
        on_basis = self.inner.coordinates[:, self.numeric.searchsorted(which[numeric])]
        found[:, numeric] = R[np.ix_(self.axes_at, self.coded.columns.dense_at)] @ on_basis
        return found

    @cached_property
    def coordinates(self) -> Array:  # type: ignore[override]
        return self.columns(np.arange(len(self.slots)))

    @cached_property
    def inverse(self) -> Array:  # type: ignore[override]
        return self.leading_inverse(self.dimension)

    def leading_inverse(self, count: int) -> Array:
        kept = np.flatnonzero(self.independent)[:count]
        order = self.slots[kept].argsort()
        return invert_triangle(self.columns(kept[order])[:count])[order.argsort()]

    def _on_columns(self, vectors: Array) -> Array:
        placed = np.zeros((len(self.coded), *vectors.shape[1:]))
        placed[self.axes_at] = vectors
        return self.triangle.solve(placed)

    def slopes(self, vector: Array) -> Array:
        solved = self._on_columns(vector)
        slopes = solved[self.slots]
        on_basis = solved[self.coded.columns.dense_at]
        slopes[self.numeric[self.inner.independent]] = self.inner.inverse @ on_basis
        return slopes[self.independent]

    def lifted(self, vectors: Array) -> Array:
        slopes = self.coded.with_offsets(np.atleast_2d(self._on_columns(vectors).T))
        return np.ascontiguousarray(slopes if vectors.ndim == 2 else slopes[0])

    def is_wide(self, directions: int) -> bool:
        return directions > WIDE

    def in_rows(self, vectors: Array, purpose: str) -> Array:
        require_rows_fit(self.nobs, vectors[0].size, purpose or "The bootstrap")
        rows = self.coded.times(np.atleast_2d(self._on_columns(vectors).T))
        return rows if vectors.ndim == 2 else rows[0]

    def from_rows(self, rows: Array) -> Array:
        return self.triangle.solve(self.coded.sums(rows).T, True)[self.axes_at]

    @cached_property
    def _compact(self) -> tuple[Array, Array]:
        """The independent columns, and their lower triangle in LAPACK's order."""
        kept = np.flatnonzero(self.triangle.independent)
        return kept, self.triangle.R[np.ix_(kept, kept)].T

    def leverages(self, B: Array) -> Array:
        """Return the sum of squares of each row of some directions."""
        (kept, lower), K = self._compact, np.zeros((len(self.coded), len(self.coded)))
        placed = np.vstack([np.zeros((len(kept) - len(B), B.shape[1])), B])
        slopes = scipy.linalg.blas.dtrsm(1.0, lower, placed.T, side=1, lower=1, overwrite_b=True)
        K[np.ix_(kept, kept)] = slopes.T @ slopes
        return self.coded.diagonal(K)

    def on_axes(self, products: Array, is_symmetric: bool) -> Array:
        """Return U'AU for the axes U, given E'AE for the coded columns E."""
        (kept, lower), shown = self._compact, slice(-self.dimension, None)
        found = products[np.ix_(kept, kept)].T
        if is_symmetric:
            found = np.tril(
                scipy.linalg.lapack.dsygst(found, lower, lower=1, overwrite_a=True)[0][shown, shown]
            )
            return np.asarray(found + np.tril(found, -1).T)
        for side in (0, 1):
            found = scipy.linalg.blas.dtrsm(
                1.0, lower, found, side=side, lower=1, trans_a=side, overwrite_b=True
            )
        return np.asarray(found.T[shown, shown])


class CodedReduction(NamedTuple):
    """The counterpart of `Reduction` for coded columns, whose first is the constant."""

    values: Mixed
    weights: Array | None
    effects: Effects | None

    def constant_columns(self) -> Array:
        return self.values.constant_columns()

    def centred(self, positions: Sequence[int]) -> Array:
        constant = [0] * (self.effects is None)
        return self.span([*constant, *positions], len(constant)).coordinates[
            len(constant) :, len(constant) :
        ]

    def span(self, positions: Sequence[int], n_controls: int) -> Space:
        """Return the coded space, or the dense one if cross-products cannot tell columns apart."""
        if (space := self._coded_span(np.asarray(positions), n_controls)) is not None:
            return space
        try:
            require_room(2 * self.values.shape[1], len(self.values), "a category")
        except DataError:
            raise DataError(
                "Some column is almost, but not quite, a combination of the dummies, and the "
                f"{self.values.shape[1]:,} rows by {len(self.values):,} columns that would tell do "
                "not fit in memory. Centre or drop it, or absorb the categories among the controls."
            ) from None
        return Reduction.of(self.values[:], self.weights, self.effects).span(positions, n_controls)

    def _numeric_basis(self, positions: Array, n_controls: int) -> tuple[Space, Array, Array]:
        """Return the numeric columns' own space, its axes in rows, and their centred lengths."""
        dense = Reduction.of(self.values.dense, self.weights, self.effects)
        chosen = self.values.dense_at.searchsorted(positions)
        inner, rows = dense.span(chosen, n_controls), dense.rows
        assert isinstance(rows, MemoryRows)
        shape = inner.dimension, inner.nobs
        basis = np.empty(shape) if self.effects is None else rows.values[: inner.dimension]
        for block in replace(rows, root_weights=None).blocks():
            basis[:, block.where] = inner.lift.T @ block.values
        return inner, basis, column_lengths(dense.centred(chosen))

    def _coded_span(self, positions: Array, n_controls: int) -> CodedSpace | None:
        numeric = np.flatnonzero(np.isin(positions, self.values.dense_at))
        inner, basis, centred = self._numeric_basis(
            positions[numeric], int((numeric < n_controls).sum())
        )
        # The constant goes first. Then the basis vectors take the numeric columns' turns, in order.
        turns = np.argsort(
            ~(self.constant_columns()[positions] & (np.arange(len(positions)) < n_controls)),
            kind="stable",
        )
        turns = turns[~np.isin(turns, numeric[~inner.independent])]
        dense_at = np.flatnonzero(np.isin(turns, numeric))
        last_axis = [np.flatnonzero(each)[-1] for each in inner.coordinates.T[inner.independent]]
        turns[dense_at[last_axis]] = numeric[inner.independent]
        places = np.full(len(self.values), -1)
        places[positions[turns]] = np.arange(len(turns))
        terms = tuple(
            term.moved(places) for term in self.values.terms if (places[term.at] >= 0).any()
        )
        groupings = () if self.effects is None else self.effects.groupings
        coded = Demeaned.after(groupings, Mixed(basis, dense_at, terms), self.weights)
        triangle, hidden = Triangle.of(coded), len(coded) - len(turns)
        if not triangle.is_accurate(coded):
            return None

        slots, independent = np.zeros(len(positions), int), np.zeros(len(positions), bool)
        slots[turns], independent[turns] = (
            hidden + np.arange(len(turns)),
            triangle.independent[hidden:],
        )
        own, noise = triangle.R.diagonal()[slots], ACCURACY * triangle.lengths[slots]
        own[numeric] *= inner.own_lengths
        noise[numeric] = inner.noise + NUMERIC_NOISE * inner.spread
        space = CodedSpace(
            coded=coded,
            triangle=triangle,
            slots=slots,
            axes_at=hidden + np.flatnonzero(triangle.independent[hidden:]),
            numeric=numeric,
            inner=inner,
            independent=independent,
            own_lengths=own * independent,
            noise=noise,
            k1=int(independent[:n_controls].sum()),
            rows=_CodedRows(basis, np.zeros(0), None, coded),
            nobs=inner.nobs,
            effects=self.effects,
        )
        shown = triangle.R[hidden:]
        squares = (np.einsum("ij,ij->j", shown, shown) - ~triangle.independent)[slots]
        has_constant = False
        if self.effects is None:
            constant = space.from_rows(coded.root[None])[: space.k1, 0]
            total = coded.root @ coded.root
            has_constant = bool(
                inner.has_constant or constant @ constant > (1 - NUMERIC_NOISE) * total
            )
            squares -= has_constant * coded.sums(coded.root[None])[0, slots] ** 2 / total
        spread = np.sqrt(squares.clip(0))
        spread[numeric] = centred if has_constant else inner.spread
        vars(space).update(has_constant=has_constant, spread=spread)
        return space
