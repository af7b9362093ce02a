"""A batch of bootstrap samples, held as coordinates, and their B'Ω(s)B.

A draw flips the signs of a few vectors, and takes any absorbed effects out of them again. Every
vector of the new sample is then a combination of those and of `fixed` orthonormal directions. So
it has coordinates of shape (draws, fixed + flipped): on the fixed directions, and on what is left
of each flipped vector beyond them. Directions B are given by their last fixed coordinates.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ivtests.core.bootstrap.signs import Signs, Units
from ivtests.core.covariance.choices import Covariance
from ivtests.core.covariance.dependence import clustered_sum, dependent_sum
from ivtests.core.covariance.sandwich import (
    by_leverage,
    overall_factor,
)
from ivtests.core.linalg import Array
from ivtests.core.rows import BLOCK_ROWS, Cells, MemoryRows, spread_by, sums_by
from ivtests.core.space import Space

# Numbers in the arrays of one batch, and in the tables that replace the rows.
BATCH_NUMBERS = 2**16
TABLE_NUMBERS = 2**25


class Regressors(NamedTuple):
    """What gives p and the leverages: the first fixed directions, and any that vary by draw."""

    fixed: int
    varying: Array | None = None

    @property
    def rank(self) -> int:
        return self.fixed + (0 if self.varying is None else self.varying.shape[-1])


@dataclass
class Draws:
    """`moments` holds the flipped vectors' fixed coordinates, and `gram` the rest's products."""

    space: Space
    moments: Array
    gram: Array
    # B'Ω(s)B before its factor, given B and the weights in s of the fixed and flipped vectors.
    sums: Callable[[Covariance, Array, Array, Array, Regressors], Array]

    @property
    def fixed(self) -> int:
        return int(self.moments.shape[1])

    @property
    def flipped(self) -> Array:
        """The coordinates of the flipped vectors, of shape (draws, coordinates, vectors)."""
        own = np.broadcast_to(np.eye(self.gram.shape[1]), self.gram.shape)
        return np.concatenate([self.moments, own], axis=1)

    def beyond(self, vectors: Array) -> Array:
        """Return the cross-products of some vectors' residuals on the fixed directions."""
        parts = vectors[:, self.fixed :]
        return np.asarray(parts.swapaxes(1, 2) @ self.gram @ parts)

    def meat(self, cov: Covariance, B: Array, s: Array, regressors: Regressors) -> Array:
        """Return B'Ω(s)B in each draw."""
        on_flipped = s[:, self.fixed :]
        on_fixed = s[:, : self.fixed] - np.einsum("bmt,bt->bm", self.moments, on_flipped)
        factor = overall_factor(self.space, cov, regressors.rank)
        return factor * self.sums(cov, B, on_fixed, on_flipped, regressors)


class Outcome(NamedTuple):
    """A statistic in the sample, and in each draw."""

    observed: Array
    draws: Array
    signs: Signs


class Resampler(ABC):
    """Flips combinations of the `sources`. Directions lie among the last `reach` fixed ones."""

    def __init__(
        self, space: Space, cov: Covariance, fixed: Array, sources: Array, reach: int
    ) -> None:
        self.space, self.fixed, self.sources, self.reach = space, fixed, sources, reach
        self.units = Units.of(cov, space.nobs)
        self.signs = Signs.of(cov, space.nobs)
        grouping, effects = self.units.grouping, space.effects
        # A flip within an effect's levels leaves the vector orthogonal to it.
        nested = effects is None or (
            grouping is not None and all(each.nested_in(grouping) for each in effects.groupings)
        )
        self.effects = None if nested else effects

    @abstractmethod
    def _flipper(self, vectors: Array) -> tuple[Callable[[Array], Draws], int]:
        """Return the function from signs to draws, and the size of a batch."""

    def run(
        self, vectors: Array, statistic: Callable[[Draws], Array], advance: Callable[[int], None]
    ) -> Outcome:
        flip, size = self._flipper(vectors)
        parts = []
        with np.errstate(divide="ignore", invalid="ignore"):
            observed = statistic(flip(np.ones((1, self.units.size))))[0]
            for signs in self.signs.batches(size):
                parts.append(statistic(flip(signs)))
                advance(len(signs))
        return Outcome(observed, np.concatenate(parts), self.signs)


def resampler(
    space: Space, covs: Sequence[Covariance], fixed: Array, sources: Array, reach: int
) -> Resampler:
    """Return the quicker way to draw, for a statistic that uses these covariances."""
    cov = covs[0]
    alike = all(c.allows_for(cov) and cov.allows_for(c) and not c.centred for c in covs)
    if cov.clusters and alike:
        cells, widths = cov.clusters[-1].size, reach + sources.shape[1]
        tied = 0 if space.effects is None else cov.n_clusters * sources.shape[1]
        by_cells = ByCells(space, cov, fixed, sources, reach)
        numbers = cells * widths * (fixed.shape[1] + (tied if by_cells.effects else 0))
        quicker = numbers < min(TABLE_NUMBERS, 8 * space.nobs * (widths + fixed.shape[1]))
        if quicker or not isinstance(space.rows, MemoryRows):
            return by_cells.tabulated(cov)
    return ByRows(space, cov, fixed, sources, reach).gathered()


class ByCells(Resampler):
    """Draws from sums within clusters, at a cost that does not depend on the number of rows."""

    def tabulated(self, cov: Covariance) -> ByCells:
        space, directions = self.space, self.fixed[:, self.fixed.shape[1] - self.reach :]
        left = space.lifted(np.hstack([directions, self.sources]))
        self.cells: Cells = space.rows.cell_products(cov.clusters, left, space.lifted(self.fixed))
        self.unit_of_cell = self.cells.ways[cov.clusters[0] is not self.units.grouping]
        if self.effects is not None:
            assert self.units.grouping is not None
            flipped = spread_by(self.units.grouping, space.in_rows(self.sources, ""))
            scores = spread_by(cov.clusters[-1], space.in_rows(directions, ""))
            self.absorbed = self.effects.projected_products([scores, flipped], flipped)
        return self

    def _flipper(self, vectors: Array) -> tuple[Callable[[Array], Draws], int]:
        weights, reach, units = self.sources.T @ vectors, self.reach, self.units.size
        table, count = self.cells.products, vectors.shape[1]
        cells, _, m = table.shape
        by_cell = np.einsum("cem,et->tmc", table[:, reach:], weights)
        by_unit = sums_by(self.unit_of_cell, by_cell).T.reshape(units, -1)
        on_fixed = np.ascontiguousarray(table[:, :reach].transpose(2, 1, 0))
        if self.effects is not None:
            scores, gram = (part.reshape(len(part), units, -1) @ weights for part in self.absorbed)
            taken = scores.reshape(cells, reach, -1).T
            shared = np.einsum("hekt,es->hkst", gram.reshape(units, -1, units, count), weights)

        def flip(signs: Array) -> Draws:
            draws, gram = len(signs), vectors.T @ vectors
            moments = (signs @ by_unit).reshape(draws, m, count)
            if self.effects is not None:
                halves = (signs @ shared.reshape(units, -1)).reshape(draws, units, count, count)
                gram = gram - np.einsum("bk,bkst->bst", signs, halves)

            def sums(cov: Covariance, B: Array, beta: Array, alpha: Array, _: Regressors) -> Array:
                used = B.shape[-2]
                scores = np.tensordot(alpha, by_cell[:, m - used :], 1)
                scores *= signs[:, None, self.unit_of_cell.codes]
                scores += np.tensordot(beta, on_fixed[:, reach - used :], 1)
                if self.effects is not None:
                    mix = (signs[:, :, None] * alpha[:, None]).reshape(draws, -1)
                    scores -= np.tensordot(mix, taken[:, reach - used :], 1)
                scores = B.swapaxes(-1, -2) @ scores
                ways = [sums_by(way, scores) for way in self.cells.ways if len(cov.clusters) > 1]
                return clustered_sum(cov, self.space.nobs, map(_outer, [*ways, scores]))

            return Draws(self.space, moments, gram - moments.swapaxes(1, 2) @ moments, sums)

        return flip, max(8, BATCH_NUMBERS // (reach * max(cells, reach) + m * count))


class ByRows(Resampler):
    """Draws that visit the rows, for every other covariance."""

    def gathered(self) -> ByRows:
        self.fixed_rows = self.space.in_rows(self.fixed, "A bootstrap without clusters")
        self.source_rows = self.space.in_rows(self.sources, "")
        self._room: dict[int, Array] = {}
        return self

    def _flipper(self, vectors: Array) -> tuple[Callable[[Array], Draws], int]:
        rows, grouping = vectors.T @ self.sources @ self.source_rows, self.units.grouping
        count, n = rows.shape

        def flip(signs: Array) -> Draws:
            flipped = (signs if grouping is None else signs[:, grouping.codes])[:, None] * rows
            gram = vectors.T @ vectors
            if self.effects is not None:
                flipped = self.effects.project_weighted(flipped.reshape(-1, n)).reshape(
                    -1, count, n
                )
                gram = _outer(flipped)
            moments = (flipped.reshape(-1, n) @ self.fixed_rows.T).reshape(len(signs), count, -1)

            def sums(
                cov: Covariance, B: Array, beta: Array, alpha: Array, regressors: Regressors
            ) -> Array:
                s = beta @ self.fixed_rows
                s += np.einsum("bt,btn->bn", alpha, flipped)
                return self._sums(cov, B, s, regressors)

            return Draws(self.space, moments.swapaxes(1, 2), gram - _outer(moments), sums)

        least = int(np.clip(TABLE_NUMBERS // (4 * n * count), 1, 8))
        return flip, max(least, BATCH_NUMBERS // (n * max(count, min(self.reach, 4))))

    def _in_rows(self, B: Array, where: slice = slice(None)) -> Array:
        rows = self.fixed_rows[len(self.fixed_rows) - B.shape[-2] :, where]
        flat = B.swapaxes(-1, -2).reshape(-1, B.shape[-2])
        return np.asarray((flat @ rows).reshape(*B.shape[:-2], B.shape[-1], -1))

    def _sums(self, cov: Covariance, B: Array, s: Array, regressors: Regressors) -> Array:
        n = s.shape[1]
        if cov.homoskedastic:
            variances = np.einsum("bn,bn->b", s, s) / n - cov.centred * s.mean(axis=1) ** 2
            return np.asarray(variances[:, None, None] * (B.swapaxes(-1, -2) @ B))
        if cov.leverage_power:
            s = by_leverage(s, self._room_left(regressors), cov.leverage_power)
        if cov.kind == "hc" and not cov.centred:
            tiles = (slice(start, start + BLOCK_ROWS) for start in range(0, n, BLOCK_ROWS))
            return np.sum(
                [_outer(self._in_rows(B, tile) * s[:, None, tile]) for tile in tiles], axis=0
            )
        B, step = (
            np.broadcast_to(B, (len(s), *B.shape[-2:])),
            max(1, BATCH_NUMBERS // (n * B.shape[-1])),
        )
        parts = []
        for start in range(0, len(s), step):
            scores = self._in_rows(B[start : start + step]) * s[start : start + step, None]
            if cov.centred:
                scores -= scores.mean(axis=-1, keepdims=True)
            if cov.clusters:
                parts.append(
                    clustered_sum(cov, n, (_outer(sums_by(way, scores)) for way in cov.clusters))
                )
            else:
                parts.append(_outer(scores) if cov.kind == "hc" else dependent_sum(cov, scores))
        return np.concatenate(parts)

    def _room_left(self, regressors: Regressors) -> Array:
        """Return one less each row's leverage."""
        if regressors.fixed not in self._room:
            rows, effects = self.fixed_rows[: regressors.fixed], self.space.effects
            absorbed = 0.0 if effects is None else effects.leverage
            self._room[regressors.fixed] = 1 - np.einsum("jn,jn->n", rows, rows) - absorbed
        room = self._room[regressors.fixed]
        if regressors.varying is None or not regressors.varying.size:
            return room
        return np.asarray(room - np.square(self._in_rows(regressors.varying)).sum(axis=1))


def _outer(scores: Array) -> Array:
    if scores.shape[-2] == 1:
        return np.asarray(np.einsum("...n,...n->...", scores, scores)[..., None])
    return np.asarray(scores @ scores.swapaxes(-1, -2))
