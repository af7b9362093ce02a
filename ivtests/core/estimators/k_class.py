"""Least squares, and the k-class: 2SLS, LIML and Fuller's estimator."""

from __future__ import annotations

import numpy as np

from ivtests.core.covariance.choices import Covariance
from ivtests.core.covariance.sandwich import meat
from ivtests.core.errors import IdentificationError
from ivtests.core.estimators.estimate import Estimate
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array, qr, residual, squared_length
from ivtests.core.space import Basis, Space


def without_rounding(g: Geometry, residuals: Array) -> Array:
    """Return the residuals, or exact zeros if the regressors fit the outcome perfectly."""
    if g.exact_fit:
        space = g.space
        slopes = np.abs(space.slopes(g.y))
        noise = space.noise[-1] + slopes @ space.noise[space.independent]
        if squared_length(g.e) <= noise**2:
            return np.zeros_like(residuals)
    return residuals


def least_squares(
    space: Space, cov: Covariance, basis: Basis, outcome: Array, names: tuple[str, ...]
) -> Estimate:
    """Regress a vector on the columns that `basis` spans."""
    residuals = residual(basis.vectors, outcome)
    middle = meat(space, cov, basis.vectors, residuals, basis.vectors)
    return Estimate(
        names,
        basis.coefficients(outcome),
        basis.inverse,
        middle,
        cov,
        residuals,
        space.nobs,
        basis.vectors,
    )


def k_class_coefficients(g: Geometry, kappa: float) -> tuple[Array, Array, Array]:
    """Return b = [X'(I - κM_W)X]⁻¹ X'(I - κM_W)y, its residuals, and that matrix in X̂'s basis."""
    if kappa == 1:
        return g.b_iv, without_rounding(g, g.u), np.eye(g.k)
    V = g.V @ g.X_hat.inverse[g.k1 :]
    moment = np.eye(g.k) - (kappa - 1) * (V.T @ V)
    if np.abs(np.linalg.eigvalsh(moment)).min() <= 1e-12:
        raise IdentificationError(
            f"X'(I - kappa M_W)X is singular at kappa = {kappa:g}. Use a smaller one, or fuller=1."
        )
    params = g.X_hat.inverse @ np.linalg.solve(moment, g.y @ (g.X_hat.vectors - (kappa - 1) * V))
    return params, without_rounding(g, g.structural_residual(params[g.k1 :])), moment


def k_class(g: Geometry, cov: Covariance, kappa: float = 1.0) -> Estimate:
    """Fit the k-class estimator; κ = 1 is 2SLS, and OLS if nothing is endogenous."""
    params, residuals, moment = k_class_coefficients(g, kappa)
    bread, directions = g.X_hat.inverse, g.X_hat.vectors
    middle = meat(g.space, cov, g.X_hat.vectors, residuals, g.X_hat.vectors)
    if kappa != 1:
        directions = directions - (kappa - 1) * g.V @ bread[g.k1 :]
        bread = np.linalg.solve(moment, bread.T).T
        middle = middle[0, 0] * moment if cov.homoskedastic else middle
    return Estimate(
        g.names.regressors, params, bread, middle, cov, residuals, g.space.nobs, directions
    )


def liml_excess(g: Geometry) -> float:
    """Return κ - 1, for the smallest root κ of |[y, Y]'(M_X1 - κM_W)[y, Y]| = 0."""
    if g.k2 == g.G or not without_rounding(g, g.e).any():
        return 0.0
    variates = qr(np.column_stack([g.Y, g.y])[g.k1 :])[0]
    correlation = np.linalg.svd(variates[: g.k2], compute_uv=False)[-1]
    return float(correlation**2 / (1 - correlation**2))
