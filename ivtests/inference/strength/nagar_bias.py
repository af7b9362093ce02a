"""Bounds on the Nagar bias of 2SLS and LIML, as a share of its worst-case benchmark."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivtests.core.linalg import Array, invert_triangle

STARTS, SEED = 100, 0


def greatest(function: Callable[[Array], Array], grid: Array) -> float:
    """Return a vectorised function's maximum, by refining every local one on an even grid."""
    values, step = function(grid), grid[1] - grid[0]
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    centres, offsets = grid[peaks[np.argsort(-values[peaks])[:8]]], np.linspace(-1, 1, 13)
    for _ in range(3):
        points = centres[:, None] + step * offsets
        values = function(points.ravel()).reshape(points.shape)
        centres, step = points[np.arange(len(points)), values.argmax(axis=1)], step / 6
    return float(values.max())


@dataclass(frozen=True)
class Recombined:
    """Σ_F for Y, and then y, recombined so that the blocks' traces form the identity matrix.

    `blocks` has shape (G + 1, k2, G + 1, k2), and `gram` holds the same columns' residual products.
    """

    blocks: Array
    gram: Array

    @classmethod
    def of(cls, blocks: Array) -> Recombined:
        """Take the blocks of orthonormal residuals, of which the first G span the first stage's."""
        weights = invert_triangle(np.linalg.cholesky(np.einsum("ikjk->ij", blocks)).T)
        halves = np.tensordot(weights, blocks, (0, 0))
        return cls(np.tensordot(halves, weights, (2, 0)).swapaxes(2, 3), weights.T @ weights)

    @property
    def G(self) -> int:
        return len(self.blocks) - 1

    @property
    def k2(self) -> int:
        return int(self.blocks.shape[1])

    def _one_regressor(self, is_liml: bool) -> float:
        (S11, S12), (_, S22) = self.blocks.swapaxes(1, 2)
        cross = S12 + S12.T

        def bias(angles: Array) -> Array:
            cos, sin = np.cos(angles)[:, None, None], np.sin(angles)[:, None, None]
            matrices, trace = 2 * cos * S11 + sin * cross, cos
            if is_liml:
                (g11, g12), (_, g22) = self.gram
                rho = (cos * g11 + sin * g12) / (cos**2 * g11 + 2 * cos * sin * g12 + sin**2 * g22)
                matrices, trace = (
                    matrices - rho * (cos**2 * S11 + cos * sin * cross + sin**2 * S22),
                    cos - rho,
                )
            return np.asarray(np.abs(trace[:, 0] - np.linalg.eigvalsh(matrices)).max(axis=1))

        # 2SLS's is the support function of a convex set, which has no narrow peaks.
        return greatest(bias, np.linspace(0, np.pi, 360 if is_liml else 45))

    @cached_property
    def two_stage(self) -> float:
        """Montiel Olea and Pflueger's bound, or Lewis and Mertens' for several regressors."""
        return self._one_regressor(False) if self.G == 1 else self._climb()

    @cached_property
    def liml(self) -> float:
        return self._one_regressor(True)

    @cached_property
    def simplified(self) -> float:
        """Lewis and Mertens' bound in closed form."""
        G, k2 = self.G, self.k2
        stacked = self.blocks[:G].transpose(2, 0, 1, 3).reshape(G + 1, -1)
        products, own = stacked @ stacked.T, np.diag(np.arange(G + 1) < G)
        # The blocks' traces are known, so taking δ I/(G + 1) from them moves only the diagonal.
        moved = products + own * (k2 / (G + 1) ** 2 - 2 / (G + 1))
        first, second = (max(0.0, np.linalg.eigvalsh(each)[-1]) for each in (products, moved))
        bound = math.sqrt((min if k2 > G + 1 else max)(k2 * first, (2 * G + 2) * second))
        return min(bound, 1.0) if G == 1 else bound

    def _norm_and_gradient(self, frames: Array) -> tuple[Array, Array]:
        """Return ‖H‖ and its gradient, for orthonormal rows o of shape (starts, G, k2)."""
        G, k2, count = self.G, self.k2, len(frames)
        blocks = self.blocks[:G].transpose(0, 2, 1, 3)
        flat = blocks.reshape(G * (G + 1), k2 * k2)
        projections = (frames.swapaxes(1, 2) @ frames).reshape(count, -1)
        summed = np.tensordot(frames, blocks, ((1, 2), (0, 3)))  # the sum over p of Σ_pj o_p
        H = (
            np.eye(G, G + 1)
            - (projections @ flat.T).reshape(count, G, G + 1)
            - frames @ summed.swapaxes(1, 2)
        )
        squares, vectors = np.linalg.eigh(H @ H.swapaxes(1, 2))
        norms, u = np.sqrt(squares[:, -1].clip(1e-300)), vectors[:, :, -1:]
        v = H.swapaxes(1, 2) @ u / norms[:, None, None]
        mixed = ((u * v.swapaxes(1, 2)).reshape(count, -1) @ flat).reshape(count, k2, k2)
        gradient = frames @ (mixed + mixed.swapaxes(1, 2)) + u * (v.swapaxes(1, 2) @ summed)
        gradient += np.tensordot(v * (u.swapaxes(1, 2) @ frames), blocks, ((1, 2), (1, 2)))
        inside = gradient @ frames.swapaxes(1, 2)
        return norms, (inside + inside.swapaxes(1, 2)) / 2 @ frames - gradient

    def _climb(self) -> float:
        """Climb from many starts at once, by Barzilai and Borwein's steps, dropping the lowest."""

        def orthonormal(rows: Array) -> Array:
            return np.linalg.solve(np.linalg.cholesky(rows @ rows.swapaxes(1, 2)), rows)

        frames = orthonormal(np.random.default_rng(SEED).standard_normal((STARTS, self.G, self.k2)))
        best, gradient = self._norm_and_gradient(frames)
        steps = np.full(STARTS, 0.25 * self.k2)
        for count in range(1, 400):
            moved = orthonormal(frames + steps[:, None, None] * gradient)
            norms, new = self._norm_and_gradient(moved)
            s, y = moved - frames, new - gradient
            steps = (np.abs((s * y).sum(axis=(1, 2))) / (y * y).sum(axis=(1, 2)).clip(1e-300)).clip(
                1e-3, 1e4
            )
            frames, gradient, best = moved, new, np.maximum(best, norms)
            if count % 20 == 0:
                kept = np.argsort(-best)[: max(4, len(best) // 3)]
                frames, gradient, steps, best = (
                    frames[kept],
                    gradient[kept],
                    steps[kept],
                    best[kept],
                )
            if np.abs(gradient).max() < 1e-7:
                break
        return float(best.max())
