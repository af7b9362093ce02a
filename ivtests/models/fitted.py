"""What every fitted model offers: coefficients, their covariance, and Wald tests."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ivtests.core.covariance.choices import HC0, Covariance, CovarianceChoice
from ivtests.core.covariance.kernels import automatic_bandwidth
from ivtests.core.errors import OptionError, warn
from ivtests.core.estimators.estimate import Estimate
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array
from ivtests.core.options import checked_methods
from ivtests.design.design import Design
from ivtests.design.formula.constraints import read_constraints
from ivtests.inference.coefficients import wald
from ivtests.inference.notes import Test, flag_dependence
from ivtests.models.covariance_options import covariance_for_test, options_of
from ivtests.report.formats import stargazer
from ivtests.report.results.coefficients import CoefficientReport
from ivtests.report.results.constraint_tests import ConstraintTests
from ivtests.report.results.hypothesis_test import HypothesisTest


def score_bandwidth(g: Geometry, weighted: bool, residuals: Array, kernel: str) -> float:
    """Pick a bandwidth from the sum of the scores X̂u, less the constant's, as linearmodels does."""
    rows = g.space.in_rows(
        np.column_stack([g.X1, g.explained(g.Y), residuals]), "A kernel (HAC) covariance"
    )
    X_hat, u = rows[:-1], rows[-1]
    if g.space.has_constant and not weighted and g.k > 1:
        X_hat = np.delete(X_hat, np.argmin(X_hat.var(axis=1) / np.abs(X_hat).max(axis=1)), axis=0)
    return automatic_bandwidth(X_hat.sum(axis=0) * u, kernel)


@checked_methods()
class FittedModel(CoefficientReport):
    """Coefficients estimated on a design, under a chosen covariance."""

    def __init__(
        self, model: Any, design: Design, choice: CovarianceChoice, estimate: Estimate
    ) -> None:
        self.model = model
        self._design, self._cov_choice = design, choice
        self._estimate = estimate
        super().__init__(estimate, choice.df(self.df_resid))
        for note in self._error_notes():
            warn(note)
        stargazer.register_if_loaded(FittedModel)

    @property
    def _geometry(self) -> Geometry:
        return self._design.geometry

    def _covariance(self, cov: str | None, config: Mapping[str, Any]) -> CovarianceChoice:
        def rule(design: Design, kernel: str) -> float:
            return score_bandwidth(self._geometry, design.weighted, self._estimate.residual, kernel)

        return covariance_for_test(cov, config, self._design, rule, self._cov_choice)

    def _flag_dependence(self, test: Test, counterpart: str, used: Covariance = HC0) -> Test:
        return flag_dependence(test, self._cov_choice.cov, counterpart, used)

    def _error_notes(self) -> list[str]:
        return [*super()._error_notes(), *self._cov_choice.cov.cautions(self._geometry.space)]

    @property
    def nobs(self) -> int:
        """The number of rows used, singletons included."""
        return self._geometry.space.reported_nobs

    @property
    def df_model(self) -> int:
        """The number of coefficients, with the intercept and any absorbed effects."""
        space = self._geometry.space
        return len(self._estimate.names) + space.absorbed + space.singletons

    @property
    def df_resid(self) -> int:
        """`nobs` less `df_model`."""
        return self.nobs - self.df_model

    @property
    def cov_type(self) -> str:
        """The covariance, as it was spelt at ``fit``. Also ``cov_estimator``."""
        return self._cov_choice.spelling

    cov_estimator = cov_type

    @property
    def debiased(self) -> bool:
        """Whether ``fit`` was asked for linearmodels' small-sample rule."""
        return self._cov_choice.debiased

    @property
    def cov_config(self) -> dict[str, Any]:
        """The covariance's options, with any clusters as codes and the bandwidth that was used."""
        return options_of(self._cov_choice.cov, self.debiased, self._design)

    @cached_property
    def _headline_tests(self) -> dict[str, HypothesisTest]:
        """The tests that a table of models shows for this one."""
        return {}

    def wald_test(
        self,
        restriction: Any = None,
        value: Any = None,
        *,
        formula: Any = None,
        use_f: bool | None = None,
        scalar: bool = True,
    ) -> HypothesisTest:
        r"""Test linear constraints :math:`Rb = q` jointly.

        .. math:: (Rb - q)'[R V R']^{-1}(Rb - q) \sim \chi^2(\operatorname{rank} R)

        with V the fit's covariance. After an IV fit this assumes strong instruments.

        Parameters
        ----------
        restriction : str, list of str, dict or array
            Constraints such as ``"educ = 0, exper = 2 * tenure"``, or the matrix R with a column
            for each of ``params``.
        value : array, optional
            q, if `restriction` is a matrix. Zero by default.
        formula : str, list of str or dict
            linearmodels' name for constraints in text.
        use_f : bool, optional
            Divide by the rank and use the F law. By default, only if the covariance has
            statsmodels' spelling and `use_t` holds, as in statsmodels.
        scalar : bool
            Accepted for statsmodels' sake; the statistic is always a float.

        Returns
        -------
        HypothesisTest
        """
        if formula is not None and restriction is not None:
            raise OptionError("Give the constraints as restriction or as formula, not both.")
        given = restriction if formula is None else formula
        constraints = read_constraints(given, value, self._estimate.names)
        use_f = self._cov_choice.statsmodels and self.use_t if use_f is None else use_f
        df_denom = self._cov_choice.df_inference(self.df_resid) if use_f else None
        return wald.wald_test(self._geometry.space, self._estimate, constraints, df_denom)

    def f_test(self, r_matrix: Any) -> HypothesisTest:
        """Test linear constraints jointly: `wald_test` over its degrees of freedom, as an F.

        Parameters
        ----------
        r_matrix : str, list of str, array or (array, array)
            The constraints, as in `wald_test`.

        Returns
        -------
        HypothesisTest
        """
        return self.wald_test(r_matrix, use_f=True)

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> ConstraintTests:
        """Test each linear constraint alone: :math:`R_j b - q_j` over its standard error.

        Parameters
        ----------
        r_matrix : str, list of str, array or (array, array)
            The constraints, as in `wald_test`.
        use_t : bool, optional
            Use the t law rather than the normal. By default, as the fit does.

        Returns
        -------
        ConstraintTests
        """
        constraints = read_constraints(r_matrix, None, self._estimate.names)
        use_t = self.use_t if use_t is None else use_t
        df = self._cov_choice.df_inference(self.df_resid) if use_t else None
        return wald.t_tests(self._geometry.space, self._estimate, constraints, df)


def register_stargazer() -> None:
    """Let the stargazer package take ivtests results.

    This happens by itself if stargazer is imported before a model is fitted.
    """
    stargazer.register(FittedModel)
