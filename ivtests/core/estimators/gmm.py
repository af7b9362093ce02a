"""A GMM step, written as a correction to 2SLS.

Split the instruments' span into X̂ and the overidentifying directions B. Any GMM estimate is 2SLS
less Γ B'y in X̂'s basis, and the efficient Γ regresses X̂'s moments on B's. Only B'ΩB is inverted,
so dummies for single rows or whole clusters among the controls do no harm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ivtests.core.covariance.choices import Covariance
from ivtests.core.covariance.quadratic_form import whitener
from ivtests.core.covariance.sandwich import meat
from ivtests.core.errors import DataError, UndefinedStatistic
from ivtests.core.estimators.estimate import Estimate
from ivtests.core.estimators.k_class import without_rounding
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array, squared_length


class Step(NamedTuple):
    """An estimate, its residuals, and the map from the moments on [X̂, B] to the estimate."""

    params: Array
    residual: Array
    bread: Array


def _directions(g: Geometry) -> Array:
    return np.hstack([g.X_hat.vectors, g.overidentifying])


def moment_covariance(g: Geometry, cov: Covariance, residuals: Array) -> Array:
    """Return Ω over the directions [X̂, B]."""
    return meat(g.space, cov, _directions(g), residuals, g.X_hat.vectors)


def step(g: Geometry, gamma: Array) -> Step:
    shift = -gamma @ (g.y @ g.overidentifying)
    change = g.X_hat.inverse @ shift
    residuals = g.u - g.X_hat.vectors @ shift - g.V @ change[g.k1 :]
    bread = g.X_hat.inverse @ np.hstack([np.eye(g.k), -gamma])
    return Step(g.b_iv + change, without_rounding(g, residuals), bread)


def first_step(g: Geometry, weight: Array | None) -> Step:
    """Return 2SLS, or the estimate under a weight matrix for the columns [X1, Z]."""
    if weight is None:
        return step(g, np.zeros((g.k, g.k2 - g.G)))
    W = np.hstack([g.X1, g.Z])
    fitted, spare = g.X_hat.vectors.T @ W, g.overidentifying.T @ W
    return step(g, -np.linalg.solve(fitted @ weight @ fitted.T, fitted @ weight @ spare.T))


def efficient_step(g: Geometry, cov: Covariance, residuals: Array) -> tuple[Step, Array]:
    """Return the estimate weighted by the inverse of Ω(residuals), and that Ω."""
    omega = moment_covariance(g, cov, residuals)
    if g.k2 == g.G or not residuals.any():
        return first_step(g, None), omega
    try:
        root = whitener(omega[g.k :, g.k :], cov, squared_length(residuals) / g.space.nobs)
    except UndefinedStatistic as reason:
        raise DataError(f"GMM has no weight matrix. {reason} Use IV2SLS instead.") from None
    return step(g, omega[: g.k, g.k :] @ root.T @ root), omega


def as_estimate(g: Geometry, cov: Covariance, final: Step) -> Estimate:
    middle = moment_covariance(g, cov, final.residual)
    return Estimate(
        g.names.regressors,
        final.params,
        final.bread,
        middle,
        cov,
        final.residual,
        g.space.nobs,
        _directions(g),
    )
