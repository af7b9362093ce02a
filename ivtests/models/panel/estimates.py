"""The results of one panel estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ivtests.core.bootstrap.refits import KClass
from ivtests.core.bootstrap.schemes import Scheme
from ivtests.core.covariance.choices import CovarianceChoice
from ivtests.core.estimators.estimate import explained_share
from ivtests.core.estimators.k_class import k_class
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array, qr, residual, squared_length
from ivtests.design.formula.constraints import Constraints
from ivtests.design.in_memory import MemoryDesign
from ivtests.models.fitted import FittedModel
from ivtests.report.results.regressions import Fit
from ivtests.report.summary import Summary


class _Named(NamedTuple):
    """What table packages read from a result's model."""

    endog_names: str
    exog_names: list[str]
    formula: str


class PanelEstimates(FittedModel):
    """One panel estimator: ``params``, ``bse``, ``pvalues``, ``conf_int`` and the Wald tests."""

    _refit = KClass()

    def __init__(
        self,
        pooled: MemoryDesign,
        choice: CovarianceChoice,
        method: str,
        g: Geometry,
        shift: Array,
        notes: Sequence[str],
    ) -> None:
        """`g` holds the transformed columns, which were taken about the origin `shift`."""
        self._transformed, self._method, self._notes = g, method, notes
        controls = zip(pooled.geometry.names.controls, pooled.geometry.X1_varies)
        constants = {name for name, varies in controls if not varies}
        self._constant = [j for j, name in enumerate(g.names.controls) if name in constants]
        estimate = self._shifted = k_class(g, choice.cov)
        self._undo = np.eye(g.k)
        if self._constant and shift.any():
            level = pooled.columns([g.names.controls[self._constant[0]]])[0, 0]
            # Only the constant's coefficient feels a change of the columns' origins.
            self._undo[self._constant[0]] -= shift[:-1] / level
            params = self._undo @ estimate.params
            params[self._constant[0]] += shift[-1] / level
            estimate = replace(estimate, params=params, bread=self._undo @ estimate.bread)
        model = _Named(g.names.outcome, list(g.names.regressors), pooled.formula)
        super().__init__(model, pooled, choice, estimate)

    @property
    def _geometry(self) -> Geometry:
        return self._transformed

    def _scheme(self, constraints: Constraints) -> Scheme:
        matrix = constraints.matrix @ self._undo
        gaps = constraints.matrix @ self._estimate.params - constraints.values
        return super()._scheme(Constraints(matrix, matrix @ self._shifted.params - gaps))

    @property
    def method(self) -> str:
        """The estimator's name."""
        return self._method

    @property
    def rsquared(self) -> float:
        """The share of the transformed outcome's variation that the regressors explain."""
        total = residual(qr(self._geometry.X1[:, self._constant])[0], self._geometry.y)
        return explained_share(squared_length(self._estimate.residual), squared_length(total))

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know of the sample and the fit."""
        return (*self._design.notes, *self._notes, *self._error_notes())

    def _summarise(self) -> Summary:
        covariance = self._cov_choice.cov.describe(self._geometry.space)
        title = f"{self.method} Regression Results"
        fit = Fit(
            title, self._geometry.names.outcome, self.nobs, self.df_resid, self.rsquared, covariance
        )
        return Summary(title, [fit.facts(), self._grid()], [*self.notes, *self._thin_notes()])
