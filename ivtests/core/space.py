"""The span of a model's columns, in orthonormal coordinates.

Every n-vector that a test needs is a combination of the model's columns, so it is held as a
short vector of coordinates. Lengths and inner products carry over unchanged, and `lift` turns
coordinates back into rows when a robust covariance needs them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ivtests.core.factor import FACTOR_NOISE, Factor
from ivtests.core.linalg import EPSILON, Array, column_lengths, invert_triangle, qr
from ivtests.core.rank import echelon
from ivtests.core.rows import MemoryRows, Rows

if TYPE_CHECKING:
    from ivtests.core.dummies.absorb import Effects


class Basis(NamedTuple):
    """An orthonormal basis of some regressors; `inverse` maps coordinates on it to slopes."""

    vectors: Array
    inverse: Array

    def coefficients(self, outcome: Array) -> Array:
        return self.inverse @ (self.vectors.T @ outcome)


@dataclass(frozen=True)
class Space:
    """Columns, the controls first, with a coordinate for each independent one.

    `spread` is a column's length about its mean (about zero if the controls hold no constant),
    `own_lengths` what is left of it after regression on the earlier columns, and `noise` the
    length below which a part of it is rounding. `inverse` maps coordinates to coefficients on the
    independent columns.
    """

    coordinates: Array
    independent: Array
    inverse: Array
    spread: Array
    own_lengths: Array
    noise: Array
    k1: int
    has_constant: bool
    lift: Array
    rows: Rows
    nobs: int
    effects: Effects | None = None

    @property
    def absorbed(self) -> int:
        return 0 if self.effects is None else self.effects.rank

    @property
    def singletons(self) -> int:
        """The rows that tables count, but that carry no information and are not among `nobs`."""
        return 0 if self.effects is None else self.effects.singletons

    @property
    def reported_nobs(self) -> int:
        return self.nobs + self.singletons

    @property
    def dimension(self) -> int:
        return len(self.coordinates)

    def columns(self, which: Sequence[int] | Array) -> Array:
        """Return some columns of `coordinates`."""
        return self.coordinates[:, which]

    def leading_inverse(self, count: int) -> Array:
        """Return the first rows and columns of `inverse`."""
        return self.inverse[:count, :count]

    def slopes(self, vector: Array) -> Array:
        """Return `inverse` times a vector."""
        return self.inverse @ vector

    def lifted(self, vectors: Array) -> Array:
        """Return what multiplies a block's values, from the left, to give the vectors' rows."""
        return (self.lift @ vectors).T

    def is_wide(self, directions: int) -> bool:
        """Tell whether this many directions are better summed by codes than written out in rows."""
        return False

    def axes(self, start: int, stop: int) -> Array:
        """Return the basis vectors from `start` up to `stop`."""
        return np.eye(self.dimension, stop - start, -start)

    def basis(self, columns: Array) -> Basis:
        """Return the basis of a regression on the controls and more, independent, columns."""
        k1, width = self.k1, self.k1 + columns.shape[1]
        vectors, inverse = self.axes(0, width), np.zeros((width, width))
        vectors[k1:, k1:], triangle = qr(columns[k1:])
        inverse[:k1, :k1] = self.leading_inverse(k1)
        inverse[k1:, k1:] = invert_triangle(triangle)
        inverse[:k1, k1:] = -inverse[:k1, :k1] @ (columns[:k1] @ inverse[k1:, k1:])
        return Basis(vectors, inverse)

    def rank(self, columns: int) -> int:
        """Return the rank of the first columns, which include all the controls."""
        return int(np.count_nonzero(self.independent[:columns]))

    def partial(self, vectors: Array) -> Array:
        """Return the vectors less their projection on the controls."""
        partialled = vectors.copy()
        partialled[: self.k1] = 0.0
        return partialled

    def in_rows(self, vectors: Array, purpose: str) -> Array:
        """Return the vectors' weighted values in every row, with the rows along the last axis."""
        weights = self.lifted(vectors)
        return self.rows.gather(lambda block: weights @ block.values, purpose)

    def from_rows(self, rows: Array) -> Array:
        """Return the coordinates of the projections of weighted vectors, given with a row each."""
        return self.lift.T @ self.rows.total(lambda block: block.values @ rows[:, block.where].T)

    def row_runs(self, vectors: Array, purpose: str) -> Iterator[Array]:
        """Yield `in_rows` for a few of the vectors at a time."""
        step = max(4, 2**22 // self.nobs)
        for start in range(0, vectors.shape[1], step):
            yield self.in_rows(vectors[:, start : start + step], purpose)

    def sources(self, column: int) -> list[int]:
        """Return the earlier columns that matter in the regression of a column on them."""
        if self.spread[column] <= self.noise[column]:
            return []
        candidates = np.flatnonzero(self.independent)
        explained = self.columns([column])[:, 0]
        if self.independent[column]:
            explained[np.flatnonzero(explained)[-1]] = 0.0
        slopes = self.slopes(explained)
        matters = np.abs(slopes) * self.spread[candidates] > 1e-4 * self.spread[column]
        return [int(j) for j in candidates[matters]]


def span(
    factor: Factor,
    rows: Rows,
    positions: Sequence[int] | Array,
    n_controls: int,
    effects: Effects | None = None,
) -> Space:
    """Build the space of the factor's columns at `positions`; the first are the controls."""
    columns = np.asarray(positions, dtype=int)
    width = len(columns)
    raw_lengths = column_lengths(factor.about(0.0))
    carried = 0.5 * EPSILON * raw_lengths + factor.noise
    lead, has_constant = _constant_controls(factor, columns[:n_controls], raw_lengths, carried)
    order = np.array([*lead, *(j for j in range(width) if j not in lead)], dtype=int)

    # Once the leading controls span the constant, later columns may keep their shifted origin.
    deferred = factor.shift[columns[order]] * bool(lead)
    deferred[: len(lead)] = 0.0
    combination = np.zeros((len(factor.shift), width))
    combination[columns[order], np.arange(width)] = 1.0
    combination[0] += factor.shift[columns[order]] - deferred
    shifted = factor.triangle @ combination
    noise = FACTOR_NOISE * column_lengths(shifted) + carried[columns[order]]
    coordinates, independent, inverse = echelon(shifted, noise)
    lift = combination[:, independent] @ inverse

    if np.count_nonzero(deferred):
        lead_rank = int(independent[: len(lead)].sum())
        constant = np.zeros(len(coordinates))
        constant[:lead_rank] = factor.triangle[0, 0] * (factor.triangle[0] @ lift[:, :lead_rank])
        coordinates = coordinates + np.outer(constant, deferred)
        inverse = invert_triangle(coordinates[:, independent])

    own_lengths = np.zeros(width)
    own_lengths[order[independent]] = 1 / inverse.diagonal()
    back = order.argsort()
    return Space(
        coordinates=coordinates[:, back],
        independent=independent[back],
        inverse=inverse[order[independent].argsort()],
        spread=column_lengths(shifted[int(has_constant) :])[back],
        own_lengths=own_lengths,
        noise=noise[back],
        k1=int(np.count_nonzero(independent[:n_controls])),
        has_constant=has_constant,
        lift=lift,
        rows=rows,
        nobs=factor.nobs,
        effects=effects,
    )


def span_of(
    controls: Array, *others: Array, weights: Array | None = None, noise: Array | float = 0.0
) -> Space:
    """Build the space of arrays in memory, of shape (columns, rows) or (rows,).

    `noise` is any error that the columns already carry, as a length for each.
    """
    values = np.vstack([np.ones(controls.shape[1]), controls, *others])
    rows = MemoryRows.of(values, weights)
    factor = replace(Factor.of(rows), noise=np.append(0.0, np.broadcast_to(noise, len(values) - 1)))
    return span(factor, rows, range(1, len(values)), len(controls))


def _constant_controls(
    factor: Factor, controls: Array, lengths: Array, carried: Array
) -> tuple[list[int], bool]:
    """Return controls to put first because they span the constant, and whether any set does."""
    explicit = np.flatnonzero(factor.constant_columns()[controls])
    if len(explicit):
        return [int(explicit[0])], True

    def spans_constant(chosen: Array) -> bool:
        columns = np.append(chosen, 0)
        noise = FACTOR_NOISE * lengths[columns] + carried[columns]
        return not echelon(factor.about(0.0)[:, columns], noise).independent[-1]

    if not len(controls) or not spans_constant(controls):
        return [], False
    near_zero = np.flatnonzero(factor.shift[controls] == 0)
    if len(near_zero) == len(controls) or spans_constant(controls[near_zero]):
        return [int(j) for j in near_zero], True
    return [], True
