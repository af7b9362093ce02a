"""The quadratic form T(B, v, s) behind nearly every robust test, and when it does not exist."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import scipy

from ivtests.core.covariance.choices import Covariance
from ivtests.core.covariance.sandwich import meat
from ivtests.core.errors import IndefiniteVariance, UndefinedStatistic, counted
from ivtests.core.linalg import Array, eigh, invert_triangle, residual, squared_length
from ivtests.core.space import Space

# An eigenvalue this far below the others is rounding: the directions are orthonormal.
SINGULAR = 1e-12
# Residuals that were fitted away leave a variance this far below the homoskedastic one.
DOUBTFUL = 0.02
DOUBT = (
    "Do not rely on this: in some direction the robust variance is under 2% of the i.i.d. one. "
    "That happens with too few clusters, or when a tested column, such as a dummy, rests on a few "
    "rows or a single cluster."
)

_doubts: ContextVar[list[str] | None] = ContextVar("doubts", default=None)


@contextmanager
def noting_doubts() -> Iterator[list[str]]:
    """Collect a sentence for each suspiciously small variance that is inverted meanwhile."""
    doubts: list[str] = []
    token = _doubts.set(doubts)
    try:
        yield doubts
    finally:
        _doubts.reset(token)


def indefinite_variance() -> IndefiniteVariance:
    return IndefiniteVariance(
        "The two-way clustered covariance is indefinite (not positive definite), as happens "
        "when one way has few clusters. Cluster one way only."
    )


def _plain_whitener(variance: Array, typical: float) -> Array | None:
    """Return the whitener by Cholesky's method, if the variance is safely far from singular."""
    floor = max(DOUBTFUL * typical, SINGULAR * float(variance.trace()))
    if scipy.linalg.lapack.dpotrf(variance - floor * np.eye(len(variance)))[1]:
        return None
    return invert_triangle(scipy.linalg.lapack.dpotrf(variance)[0]).T


def whitener(variance: Array, cov: Covariance, typical: float = 0.0) -> Array:
    """Return H with H'H the inverse of a variance over orthonormal directions.

    `typical` is the size that the variance would have under homoskedasticity.
    """
    df = len(variance)
    if cov.kind == "cluster" and cov.n_clusters <= df:
        raise UndefinedStatistic(
            f"Too few clusters: {counted(df, 'restriction')} cannot be tested with "
            f"{counted(cov.n_clusters, 'cluster')}."
        )
    if df > 8 and (root := _plain_whitener(variance, typical)) is not None:
        return root
    values, vectors = eigh(variance)
    floor = SINGULAR * max(values[-1], typical)
    if values[0] < -floor and len(cov.clusters) > 1:
        raise indefinite_variance()
    if values[0] <= floor:
        raise UndefinedStatistic(
            "The covariance of the tested directions is singular: some combination of them rests "
            "only on rows or clusters that are fitted exactly."
        )
    if values[0] < DOUBTFUL * typical and (doubts := _doubts.get()) is not None:
        doubts.append(DOUBT)
    return vectors.T / np.sqrt(values)[:, None]


def quadratic_form(
    space: Space, cov: Covariance, B: Array, v: Array, s: Array, regressors: Array
) -> float:
    """Return T(B, v, s) = (B'v)' [B'Ω(s)B]⁻¹ (B'v), for orthonormal directions B."""
    variance = meat(space, cov, B, s, regressors)
    return squared_length(whitener(variance, cov, squared_length(s) / space.nobs) @ (v @ B))


def added_wald(space: Space, cov: Covariance, B: Array, y: Array, regressors: Array) -> float:
    """Return the Wald statistic for the directions B, in the regression of y on `regressors`."""
    return quadratic_form(space, cov, B, y, residual(regressors, y), regressors)
