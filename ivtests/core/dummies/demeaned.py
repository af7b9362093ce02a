"""Products with coded columns less their means within cells, which are never formed.

The columns are E = √w (X - μ[cell]), for a sparse table μ of the means of the dummies in X.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ivtests.core.dummies.mixed import Dummies, Mixed
from ivtests.core.linalg import Array
from ivtests.core.rows import BLOCK_ROWS, Grouping, cross_table

# An effect with no more levels than this is cheaper as columns than as cells.
FEW_LEVELS = 200
# Numbers in one of the dense pieces that stand in turn for a larger array.
PIECE = 2**21
BLOCK = 4 * BLOCK_ROWS


def add_product(total: Array, left: Any, right: Any) -> None:
    """Add left'right, of two sparse tables, to a matrix in place."""
    pairs = np.diff(left.indptr).astype(float) @ np.diff(right.indptr)
    if 200 * pairs < left.shape[0] * total.size:
        product = (left.T @ right).tocoo()
        total[product.row, product.col] += product.data
        return
    for rows in pieces(left.shape[0], len(total)):
        a, b = left[rows].toarray(), right[rows].toarray()
        scipy.linalg.blas.dgemm(1.0, b.T, a.T, 1.0, total.T, trans_b=True, overwrite_c=True)


def pieces(count: int, numbers_each: int) -> Iterator[slice]:
    step = max(1, PIECE // max(1, numbers_each))
    return (slice(start, min(count, start + step)) for start in range(0, count, step))


@dataclass(frozen=True)
class Demeaned:
    """The numeric `columns` were of length one, and have lost their means within the `cells`."""

    columns: Mixed
    cells: Grouping | None
    weights: Array | None

    @classmethod
    def after(cls, effects: Sequence[Grouping], columns: Mixed, weights: Array | None) -> Demeaned:
        """Take the first of some effects as the cells, and put the others' dummies in front."""
        cells = effects[0] if effects and effects[0].size > FEW_LEVELS else None
        for effect in reversed(effects[cells is not None :]):
            front = Mixed(columns.dense[:0], columns.dense_at[:0], (Dummies.of(effect, 0),))
            columns = Mixed.stack([front, columns])
        return cls(columns, cells, weights)

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def nobs(self) -> int:
        return self.columns.shape[1]

    def leading(self, count: int) -> Demeaned:
        return replace(self, columns=self.columns.selected(np.arange(count)))

    @cached_property
    def root(self) -> Array:
        return np.broadcast_to(1.0, self.nobs) if self.weights is None else np.sqrt(self.weights)

    def weighted(self, rows: Array) -> Array:
        return rows if self.weights is None else rows * self.weights

    @cached_property
    def totals(self) -> Array:
        assert self.cells is not None
        return np.bincount(self.cells.codes, self.weights, self.cells.size)

    @cached_property
    def means(self) -> Any:
        assert self.cells is not None
        sums = self.table(self.cells, self.weighted(np.ones(1)), dense=False)
        return scipy.sparse.csr_array(sums.multiply(1 / self.totals[:, None]))

    def cell_means(self, rows: Array) -> Array:
        """Return the projection of some weighted vectors on the cells."""
        if self.cells is None:
            return np.zeros(1)
        codes, size = self.cells[:2]
        means = [np.bincount(codes, row * self.root, size) / self.totals for row in rows]
        return np.asarray(np.array(means)[:, codes] * self.root)

    def table(self, groups: Grouping, rows: Array, dense: bool = True, first: int = 0) -> Any:
        """Return sparse sums of X times a vector within groups, from a `first` term on."""
        X, rows = self.columns, np.broadcast_to(rows, self.nobs)
        parts = [cross_table(groups, term.grouping, term.times(rows)) for term in X.terms[first:]]
        at = [term.at for term in X.terms[first:]]
        if dense and len(X.dense):
            sums = [np.bincount(groups.codes, rows * column, groups.size) for column in X.dense]
            parts, at = [*parts, scipy.sparse.csr_array(np.array(sums).T)], [*at, X.dense_at]
        if not parts:
            return scipy.sparse.csr_array((groups.size, len(X)))
        found = scipy.sparse.hstack(parts, format="coo")
        entries = found.data, (found.row, np.concatenate(at)[found.col])
        return scipy.sparse.csr_array(entries, shape=(groups.size, len(X)))

    def with_offsets(self, slopes: Array) -> Array:
        """Append to slopes, of shape (combinations, columns), what each cell then adds."""
        return slopes if self.cells is None else np.hstack([slopes, -(self.means @ slopes.T).T])

    def unweighted(self, slopes: Array, where: slice) -> Array:
        """Return combinations of the columns in some rows, given slopes `with_offsets`."""
        X = self.columns
        rows = slopes[:, X.dense_at] @ X.dense[:, where]
        for term in X.terms:
            rows += term.times(slopes[:, term.at].take(term.codes[where], axis=1), where)
        if self.cells is not None:
            rows += slopes.take(len(X) + self.cells.codes[where], axis=1)
        return np.asarray(rows)

    def _blocks(self) -> Iterator[slice]:
        return (slice(start, start + BLOCK) for start in range(0, self.nobs, BLOCK))

    def times(self, slopes: Array) -> Array:
        """Return slopes E'."""
        rows, slopes = np.empty((len(slopes), self.nobs)), self.with_offsets(slopes)
        for where in self._blocks():
            np.multiply(self.unweighted(slopes, where), self.root[where], out=rows[:, where])
        return rows

    def sums(self, rows: Array) -> Array:
        """Return rows E."""
        rows = rows if self.cells is None else rows - self.cell_means(rows)
        return self.columns.sums(rows if self.weights is None else rows * self.root)

    def squared_lengths(self) -> Array:
        """Return the columns' weighted sums of squares, before their means go."""
        found = np.ones(len(self))
        for term in self.columns.terms:
            found[term.at] = term.sums(self.weighted(term.values))
        return found

    def gram(self, rows: Array) -> Array:
        """Return E' diag(rows) E."""
        X, rows = self.columns, np.broadcast_to(self.weighted(rows), self.nobs)
        total = np.zeros((len(X), len(X)))
        parts = (X.dense[:, at] * rows[at] @ X.dense[:, at].T for at in self._blocks())
        total[np.ix_(X.dense_at, X.dense_at)] = sum(parts)
        for j, term in enumerate(X.terms):
            scaled = term.times(rows)
            total[term.at, term.at] = term.sums(scaled)
            found = self.table(term.grouping, scaled, first=j + 1).tocoo()
            total[term.at[found.row], found.col] = total[found.col, term.at[found.row]] = found.data
        if self.cells is not None and X.terms:
            sizes = np.bincount(self.cells.codes, rows, self.cells.size)
            half = (self.means.multiply(sizes[:, None] / 2) - self.table(self.cells, rows)).tocsr()
            add_product(total, self.means, half)
            add_product(total, half, self.means)
        return total

    def group_sums(self, groups: Grouping, rows: Array) -> Iterator[Any]:
        """Yield the sparse sums of E times a vector within groups, a run of groups at a time."""
        rows = rows * self.root
        sums = self.table(groups, rows)
        if self.cells is None:
            yield sums
            return
        shares = cross_table(groups, self.cells, rows)
        longest = int(np.diff(self.means.indptr).max()) * (self.nobs // groups.size + 1)
        for run in pieces(groups.size, min(len(self), longest)):
            yield (sums[run] - shares[run] @ self.means).tocsr()

    def diagonal(self, K: Array) -> Array:
        """Return the diagonal of E K E', for a symmetric K."""
        X, found = self.columns, np.empty(self.nobs)
        own, doubled = K.diagonal().copy(), 2 * K[X.dense_at]
        doubled[:, X.dense_at] /= 2
        doubled = self.with_offsets(doubled)
        for where in self._blocks():
            part = np.einsum("ij,ij->j", X.dense[:, where], self.unweighted(doubled, where))
            terms = [(term, term.at.take(term.codes[where])) for term in X.terms]
            for j, (term, at) in enumerate(terms):
                row, start = term.times(own.take(at), where), at * len(K)
                for other, column in terms[j + 1 :]:
                    row += other.times(2 * K.take(start + column), where)
                part += term.times(row, where)
            found[where] = part
        if self.cells is not None and X.terms:
            on_rows, on_means = self.by_cell(self.means, K, dense=False)
            found += on_means - 2 * on_rows
        return self.weighted(found)

    @cached_property
    def _by_cells(self) -> tuple[Array, Array]:
        """The rows in the order of their cells, and where each cell starts."""
        assert self.cells is not None
        counts = np.bincount(self.cells.codes, minlength=self.cells.size)
        return self.cells.codes.argsort(kind="stable"), np.append(0, counts.cumsum())

    def by_cell(self, table: Any, K: Array, dense: bool = True) -> tuple[Array, Array]:
        """Return each row of X, and of μ[cell], times its cell's row of table K."""
        assert self.cells is not None
        X, on_rows, on_means = self.columns, np.zeros(self.nobs), np.empty(self.cells.size)
        for run in pieces(self.cells.size, len(K)):
            rows: Any = slice(None)
            if run.stop - run.start < self.cells.size:
                order, starts = self._by_cells
                rows = order[starts[run.start] : starts[run.stop]]
            slopes, cells = table[run] @ K, self.cells.codes[rows] - run.start
            on_means[run] = self.means[run].multiply(slopes).sum(axis=1)
            for term in X.terms:
                on_rows[rows] += slopes[cells, term.at[term.codes[rows]]] * term.values[rows]
            for j, column in zip(X.dense_at, X.dense if dense else ()):
                on_rows[rows] += slopes[cells, j] * column[rows]
        return on_rows, on_means[self.cells.codes]
