"""Columns of which the dummies of large categories are held as codes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ivtests.core.linalg import Array, as_slice
from ivtests.core.memory_limit import require_rows_fit
from ivtests.core.rows import Grouping


class Dummies(NamedTuple):
    """Columns that share no row: row i has `values[i]` in column `at[codes[i]]`.

    `values` is boolean for plain dummies, and 0 in a row that is in none of the columns.
    """

    codes: Array
    values: Array
    at: Array

    @classmethod
    def of(cls, grouping: Grouping, start: int) -> Dummies:
        ones = np.broadcast_to(True, len(grouping.codes))
        return cls(grouping.codes, ones, np.arange(start, start + grouping.size))

    @property
    def grouping(self) -> Grouping:
        return Grouping(self.codes, len(self.at))

    def times(self, rows: Array, where: slice = slice(None)) -> Array:
        """Return the rows times `values`, which for an effect's dummies are a single 1."""
        return rows * self.values[where] if self.values.strides[0] else rows

    def sums(self, rows: Array) -> Array:
        return np.bincount(
            self.codes, self.times(np.broadcast_to(rows, self.codes.shape)), len(self.at)
        )

    def moved(self, places: Array) -> Dummies:
        """Return the columns at their new places; those whose place is -1 go."""
        at = places[self.at]
        kept = at >= 0
        if kept.all():
            return self._replace(at=at)
        codes = ((kept.cumsum() - 1) * kept)[self.codes]
        return Dummies(codes, self.values * kept[self.codes], at[kept])


@dataclass(frozen=True)
class Mixed:
    """Numeric columns, which stand at `dense_at`, and dummies. Indexing gives dense columns."""

    dense: Array
    dense_at: Array
    terms: tuple[Dummies, ...] = ()

    @classmethod
    def of(cls, values: Array | Mixed) -> Mixed:
        return values if isinstance(values, Mixed) else cls(values, np.arange(len(values)))

    def __len__(self) -> int:
        return len(self.dense) + sum(len(term.at) for term in self.terms)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.dense.shape[1]

    def __getitem__(self, key: Any) -> Array:
        positions = np.arange(len(self))[key]
        if not positions.ndim:
            found = np.flatnonzero(self.dense_at == positions)
            return self.dense[found[0]] if len(found) else self[[key]][0]
        require_rows_fit(self.shape[1], len(positions), "A column for every dummy")
        distinct, back = np.unique(positions, return_inverse=True)
        chosen = self.selected(distinct)
        values = np.zeros(chosen.shape)
        values[chosen.dense_at] = chosen.dense
        for term in chosen.terms:
            values[term.at[term.codes], np.arange(self.shape[1])] = term.values
        return values[as_slice(back)]

    def selected(self, positions: Sequence[int] | Array) -> Mixed:
        """Return some distinct columns, numbered in the order given."""
        places = np.full(len(self), -1)
        places[np.asarray(positions, dtype=int)] = np.arange(len(positions))
        dense = np.flatnonzero(places[self.dense_at] >= 0)
        terms = tuple(term.moved(places) for term in self.terms if (places[term.at] >= 0).any())
        return Mixed(self.dense[as_slice(dense)], places[self.dense_at[dense]], terms)

    @classmethod
    def stack(cls, parts: Sequence[Mixed]) -> Mixed:
        starts = np.cumsum([0, *map(len, parts)])
        dense = [part.dense for part in parts if len(part.dense)] or [parts[0].dense]
        return cls(
            np.vstack(dense) if len(dense) > 1 else dense[0],
            np.concatenate([part.dense_at + start for part, start in zip(parts, starts)]),
            tuple(
                term._replace(at=term.at + start)
                for part, start in zip(parts, starts)
                for term in part.terms
            ),
        )

    def constant_columns(self) -> Array:
        """Flag the numeric columns that hold a single value other than zero."""
        constant = np.zeros(len(self), dtype=bool)
        constant[self.dense_at] = [
            0 != each[0] == each[-1] and not np.ptp(each) for each in self.dense
        ]
        return constant

    def times(self, column: Array) -> Mixed:
        terms = tuple(term._replace(values=term.values * column) for term in self.terms)
        return replace(self, dense=self.dense * column, terms=terms)

    def sums(self, rows: Array) -> Array:
        """Return every column's inner product with some vectors, of shape (vectors, rows)."""
        sums = np.empty((len(rows), len(self)))
        sums[:, self.dense_at] = rows @ self.dense.T
        for term in self.terms:
            sums[:, term.at] = np.array([term.sums(row) for row in rows]).reshape(-1, len(term.at))
        return sums

    def deviations(self) -> Array:
        """Return each column's standard deviation."""
        found, n = np.empty(len(self)), self.shape[1]
        found[self.dense_at] = [column.std() for column in self.dense]
        for term in self.terms:
            means, squares = term.sums(np.ones(1)) / n, term.sums(term.values) / n
            found[term.at] = np.sqrt((squares - means**2).clip(0))
        return found


Values = Array | Mixed


def on_rows(values: Any, keep: Array) -> Any:
    """Return the rows that are flagged, of columns in either form."""
    if not isinstance(values, Mixed):
        return np.compress(keep, values, axis=-1)
    terms = tuple(Dummies(term.codes[keep], term.values[keep], term.at) for term in values.terms)
    return Mixed(on_rows(values.dense, keep), values.dense_at, terms)


def stacked(*parts: Values) -> Values:
    whole = Mixed.stack([Mixed.of(part) for part in parts])
    return whole if whole.terms else whole.dense
