"""The eight classical exogeneity statistics, for one sample or for many simulated ones at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array

STATISTICS = ("T1", "T2", "T3", "T4", "H1", "H2", "H3", "R")


class Counts(NamedTuple):
    """Rows (less absorbed effects), regressors, overidentifying restrictions and tested rank."""

    n: int
    k: int
    overid: int
    r: int

    @classmethod
    def of(cls, g: Geometry) -> Counts:
        return cls(g.n, g.k, g.k2 - g.G, g.r)

    def law(self, statistic: str) -> tuple[int, int | None]:
        """Return the degrees of freedom of a statistic's textbook F or chi-square law."""
        n, k, overid, r = self
        m = overid + r
        return {"T1": (r, overid), "T2": (r, n - k - r), "R": (m, n - k - m)}.get(
            statistic, (r, None)
        )


def wu_t2(counts: Counts, Q: Array, S_cf: Array) -> Array:
    return (counts.n - counts.k - counts.r) / counts.r * Q / S_cf


def durbin_h3(counts: Counts, Q: Array, S_ols: Array) -> Array:
    return counts.n * Q / S_ols


def classical_statistics(
    counts: Counts, tangents: Array, contrast: Array, J: Array, S_all: Array
) -> dict[str, Array]:
    """Return all eight statistics.

    `contrast` holds A'y along its last axis, for the canonical directions A whose first stages
    have the `tangents`. In those directions 2SLS less OLS is d = tangents · A'y, and the matrix
    that H1 inverts is diagonal.
    """
    n, k, overid, r = counts
    m = overid + r
    Q = (contrast**2).sum(axis=-1)
    # Discrete errors can make Q or J exactly zero, and T1 must not be a ratio of rounding errors.
    Q, J = Q * (1e-26 * S_all < Q), J * (1e-26 * S_all < J)
    d_squared = ((tangents * contrast) ** 2).sum(axis=-1)
    S_cf = S_all + J
    S_ols = S_cf + Q
    S_iv = S_ols + d_squared
    sines_squared = tangents**2 / (1 + tangents**2)
    H1_variances = d_squared[..., None] / sines_squared + S_ols[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "T1": overid / r * Q / J if overid else Q * np.nan,
            "T2": wu_t2(counts, Q, S_cf),
            "T3": (n - k) * Q / S_iv,
            "T4": (n - k) * Q / S_ols,
            "H1": n * (contrast**2 / H1_variances).sum(axis=-1),
            "H2": n * Q / S_iv,
            "H3": durbin_h3(counts, Q, S_ols),
            "R": (n - k - m) / m * (Q + J) / S_all,
        }


def observed_statistics(g: Geometry) -> dict[str, Array]:
    if "classical" not in g.memo:
        sums = g.y @ g.canonical.contrast, np.array(g.J), np.array(g.S_all)
        g.memo["classical"] = classical_statistics(Counts.of(g), g.canonical.tangents, *sums)
    return dict(g.memo["classical"])
