"""Coefficients with their covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ivtests.core.covariance.choices import Covariance
from ivtests.core.covariance.quadratic_form import whitener
from ivtests.core.errors import (
    UndefinedStatistic,
)
from ivtests.core.linalg import Array, invert_triangle, qr, squared_length


@dataclass(frozen=True)
class Estimate:
    """Coefficients whose covariance is `bread` · `meat` · `bread`'.

    The meat is over orthonormal directions, and the bread holds all the ill conditioning. Keeping
    them apart lets a Wald test keep digits that their product has lost. The coefficients are
    `bread` · `directions`' y.
    """

    names: tuple[str, ...]
    params: Array
    bread: Array
    meat: Array
    cov: Covariance
    residual: Array
    nobs: int
    directions: Array

    def covariance(self) -> Array:
        product = self.bread @ self.meat @ self.bread.T
        return (product + product.T) / 2

    def standard_errors(self) -> Array:
        """Return the standard errors; NaN where a variance is negative, or is only rounding."""
        variances = ((self.bread @ self.meat) * self.bread).sum(axis=1)
        homoskedastic = (self.bread**2).sum(axis=1) * squared_length(self.residual) / self.nobs
        return np.sqrt(np.where(variances < 1e-14 * homoskedastic, np.nan, variances))

    def wald(self, restrictions: Array, values: Array | float = 0.0) -> float:
        """Return the Wald statistic of independent restrictions R b = values."""
        if not self.residual.any():
            raise UndefinedStatistic(EXACT_FIT)
        directions, triangle = qr((restrictions @ self.bread).T)
        gaps = (restrictions @ self.params - values) @ invert_triangle(triangle)
        typical = squared_length(self.residual) / self.nobs
        return squared_length(
            whitener(directions.T @ self.meat @ directions, self.cov, typical) @ gaps
        )


EXACT_FIT = (
    "Perfect fit: the outcome is an exact linear function of the model's other columns, so there "
    "is no error variance to test against."
)


def explained_share(residual_ss: float, total_ss: float) -> float:
    return 1 - residual_ss / total_ss if total_ss > 0 else float("nan")
