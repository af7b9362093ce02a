"""Small linear algebra on a matrix for each draw, with shortcuts for single columns."""

from __future__ import annotations

import numpy as np

from ivtests.core.covariance.choices import Covariance
from ivtests.core.linalg import Array


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def solve(matrices: Array, right: Array) -> Array:
    """Solve each system; a singular one gives NaN, and stops no other."""
    if matrices.shape[-1] == 1:
        return np.asarray(right / matrices)
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[:, None, None]
        usable = np.where(singular, np.eye(matrices.shape[-1]), matrices)
        return np.where(singular, np.nan, np.linalg.solve(usable, right))


def qr(matrices: Array) -> tuple[Array, Array]:
    if matrices.shape[-1] > 1:
        basis, triangle = np.linalg.qr(matrices)
        return basis, triangle
    lengths = np.sqrt(transposed(matrices) @ matrices)
    return matrices / lengths, lengths


def complement(matrices: Array) -> Array:
    """Return orthonormal bases of all that each matrix's columns do not span."""
    return np.asarray(np.linalg.qr(matrices, mode="complete")[0][..., matrices.shape[-1] :])


def usable(variances: Array, cov: Covariance) -> Array:
    """Give two-way clustered variances the absolute values of their eigenvalues."""
    if len(cov.clusters) < 2:
        return variances
    if variances.shape[-1] == 1:
        return np.abs(variances)
    values, vectors = np.linalg.eigh(np.nan_to_num(variances))
    return np.asarray(vectors * np.abs(values)[:, None] @ transposed(vectors))


def quadratic_forms(variances: Array, moments: Array) -> Array:
    """Return m'V⁻¹m for moments of shape (draws, df). A draw without one counts as extreme."""
    values = np.einsum("bq,bq->b", moments, solve(variances, moments[..., None])[..., 0])
    return np.where(values >= 0, values, np.inf)
