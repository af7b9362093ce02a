"""B'ΩB for many directions among coded columns, by sums over the codes."""

from __future__ import annotations

import numpy as np
import scipy

from ivtests.core.covariance.choices import Covariance
from ivtests.core.covariance.dependence import clustered_sum, neighbour_sums
from ivtests.core.dummies.coded_space import CodedSpace
from ivtests.core.dummies.demeaned import Demeaned, add_product, pieces
from ivtests.core.linalg import Array
from ivtests.core.memory_limit import require_squares_fit
from ivtests.core.rows import Grouping


def coded_sums(space: CodedSpace, cov: Covariance, B: Array, residuals: Array) -> Array:
    """Return the products of the scores, with a block for each pair of rows of `residuals`."""
    count, k = len(residuals), B.shape[1]
    require_squares_fit(len(space.coded), 5 + 2 * count**2, "A robust test")
    directions = scipy.sparse.csr_array(B.T) if 50 * np.count_nonzero(B) < B.size else B.T
    total = np.empty((count, k, count, k))
    for i, j in zip(*np.triu_indices(count)):
        products = space.on_axes(
            _products(space.coded, cov, residuals[i], residuals[j]), i == j or not cov.dependence
        )
        total[i, :, j] = directions @ (directions @ products.T).T
        total[j, :, i] = total[i, :, j].T
    whole = total.reshape(count * k, -1)
    if cov.centred:
        reach = neighbour_sums(cov, np.ones((1, space.nobs)))
        mean, linked = (
            (space.from_rows(rows).T @ B).ravel()
            for rows in (residuals / space.nobs, residuals * reach)
        )
        half = np.outer(mean, linked - reach.sum() / 2 * mean)
        whole -= half + half.T
    return whole


def _products(E: Demeaned, cov: Covariance, s: Array, t: Array) -> Array:
    """Return E' diag(s) K diag(t) E, with K the covariance's weights on pairs of rows."""
    if cov.kind == "hc":
        return E.gram(s * t)

    def within(way: Grouping) -> Array:
        total = np.zeros((len(E), len(E)))
        for left, right in zip(E.group_sums(way, s), E.group_sums(way, t)):
            add_product(total, left, right)
        return total

    if cov.clusters:
        return clustered_sum(cov, E.nobs, map(within, cov.clusters))
    runs = (np.eye(run.stop - run.start, len(E), run.start) for run in pieces(len(E), E.nobs))
    return np.vstack([E.sums(t * neighbour_sums(cov, s * E.times(run))) for run in runs])
