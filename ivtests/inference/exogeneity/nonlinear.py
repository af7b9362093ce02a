"""Exogeneity tests for a nonlinear mean: regressions of the null fit's residuals on its slopes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ivtests.core.bootstrap.schemes import FixedDirections, Scheme
from ivtests.core.covariance.choices import Covariance, CovarianceChoice
from ivtests.core.covariance.quadratic_form import quadratic_form
from ivtests.core.estimators.estimate import EXACT_FIT
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array, qr, residual, squared_length
from ivtests.core.space import Space
from ivtests.inference.build_test import build_test
from ivtests.inference.exogeneity.expanded_regression import (
    NAIVE_ERRORS,
    Expansion,
    added_instruments,
    expansion_names,
)
from ivtests.inference.notes import iid_note
from ivtests.report.results.hypothesis_test import Contrast, HypothesisTest, amended
from ivtests.report.results.regressions import ExpandedRegression

ADDITIVE_ERROR = (
    "The error is taken to be additive, y = mean + error. An omitted variable inside a count or "
    "binary model's index usually is not."
)
NO_BOOTSTRAP = "bootstrap= is for linear fits only."
GAUSS_NEWTON = (
    "The outcome is the null fit's residual, so the regressors' coefficients are a Gauss-Newton "
    "step away from that fit, and not estimates."
)


@dataclass(frozen=True)
class NullRegression:
    """The null fit's residuals e, and the slopes X, instruments Z and control functions V.

    `roles` is the geometry that names them, and `obstacle` says why there is no test, if so.
    """

    space: Space
    X: Array
    Z: Array
    V: Array
    e: Array
    roles: Geometry
    null: str
    contrast: Contrast
    obstacle: str = ""
    notes: tuple[str, ...] = ()

    def _build_test(
        self,
        name: str,
        cov: Covariance,
        statistic: Callable[[], float],
        df_denom: int | None,
        scheme: Callable[[], Scheme],
    ) -> HypothesisTest:
        obstacle = self.obstacle or (
            EXACT_FIT if squared_length(self.e) <= self.space.noise[-1] ** 2 else ""
        )
        notes = [ADDITIVE_ERROR, iid_note(cov, "hausman(cov='HC1')"), *self.notes]
        df = self.V.shape[1]
        return build_test(
            name,
            self.null,
            statistic,
            df,
            df_denom,
            space=self.space,
            cov=cov,
            notes=notes,
            obstacle=obstacle,
            scheme=lambda: replace(scheme(), remedy=NO_BOOTSTRAP),
        )

    def hausman(self, cov: Covariance) -> HypothesisTest:
        """The matrix form T(A, e, e), with A a basis of M_X V."""

        def form() -> FixedDirections:
            X = self.space.basis(self.X).vectors
            A = qr(residual(X, self.V))[0]
            return FixedDirections(
                self.space, A, residual(X, self.e), X, g=self.roles, is_score=True
            )

        def statistic() -> float:
            return quadratic_form(self.space, cov, form().B, self.e, self.e, form().regressors)

        test = self._build_test(
            "Hausman test of exogeneity (score form)", cov, statistic, None, form
        )
        return amended(test, _contrast=self.contrast)

    def expanded_regression(
        self, choice: CovarianceChoice, iv: Geometry, chosen: Sequence[int] | None
    ) -> ExpandedRegression:
        added = added_instruments(self.roles, chosen)
        names = expansion_names(self.roles, added)._replace(
            outcome=f"resid({self.roles.names.outcome})"
        )
        columns = self.X, self.Z[:, added], self.V, self.e
        expansion = Expansion(
            self.space, names, *columns, squared_length(self.e), (GAUSS_NEWTON, NAIVE_ERRORS)
        )
        factor = None
        # A GLM's Pearson residuals are not on the scale of the IV fit's.
        if self.space is self.roles.space and self.space.independent[-1]:
            X_V = self.space.basis(np.hstack([self.X, self.V])).vectors
            factor = squared_length(iv.u) / squared_length(residual(X_V, self.e))
        return expansion.report(choice, iv, self._build_test, factor)
