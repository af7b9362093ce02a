"""Instrumental variables for the mean of a generalised linear model."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ivtests.core.errors import ConvergenceError, DataError, OptionError, listing
from ivtests.core.estimators.nonlinear import Mean, solve
from ivtests.core.linalg import Array
from ivtests.core.options import checked_methods
from ivtests.core.space import span_of
from ivtests.design.design import Design
from ivtests.design.from_arrays import design_from_arrays
from ivtests.design.in_memory import MemoryDesign
from ivtests.design.sources import design_for
from ivtests.inference.exogeneity.hausman import null_of
from ivtests.inference.exogeneity.nonlinear import NullRegression
from ivtests.inference.notes import NOTHING_TO_TEST
from ivtests.models.covariance_options import ALL_COV_OPTIONS
from ivtests.models.linear.model import LinearModel
from ivtests.models.nonlinear.results import NonlinearResults, Solution, fit_nonlinear, linearised
from ivtests.report.results.hypothesis_test import Contrast

# The outcomes that each family's variance function admits.
_SUPPORT = {
    "Binomial": ("between 0 and 1", lambda y: (y >= 0) & (y <= 1)),
    **dict.fromkeys(("Poisson", "NegativeBinomial"), ("at least 0", lambda y: y >= 0)),
    **dict.fromkeys(("Gamma", "InverseGaussian"), ("above 0", lambda y: y > 0)),
}


@dataclass(frozen=True)
class _Index:
    """The mean link⁻¹(b @ X), for regressors X of shape (columns, rows)."""

    X: Array
    link: Any

    def value(self, params: Array) -> Array:
        return np.asarray(self.link.inverse(params @ self.X))

    def jacobian(self, params: Array) -> Array:
        return np.asarray(self.X * self.link.inverse_deriv(params @ self.X))

    @property
    def mean(self) -> Mean:
        return Mean(self.value, self.jacobian)


@checked_methods(ALL_COV_OPTIONS)
class IVGLM(LinearModel):
    r"""Instrumental variables for :math:`y = g^{-1}(Xb) + \text{error}`.

    The estimate minimises :math:`(y - \mu)'P_W(y - \mu)`, and is consistent if the additive error
    is uncorrelated with W. The family's variance function enters only the null fit, which treats
    every regressor as exogenous, and the exogeneity tests.

    Parameters
    ----------
    dependent, exog, endog, instruments
        As in `IV2SLS`.
    family : statsmodels family, optional
        Such as ``sm.families.Poisson()``, with any link. By default Gaussian, which is 2SLS.
    """

    def __init__(
        self, dependent: Any, exog: Any, endog: Any, instruments: Any, *, family: Any = None
    ) -> None:
        self._configure(design_from_arrays(dependent, exog, endog, instruments), family)

    @classmethod
    def from_formula(cls, formula: str, data: Any, *, family: Any = None) -> IVGLM:
        """Build the model from a formula for the index, as `IV2SLS.from_formula` does."""
        model = cls.__new__(cls)
        model._configure(design_for(formula, data), family)
        return model

    def _configure(self, design: Design, family: Any) -> None:
        from statsmodels.genmod import families

        self._design = design.in_memory("IVGLM")
        self.family = families.Gaussian() if family is None else family
        if not isinstance(self.family, families.Family):
            raise OptionError(
                f"family must be an instance such as sm.families.Poisson(), not {family!r}."
            )
        name = type(self.family).__name__
        if name in _SUPPORT and not _SUPPORT[name][1](self.dependent.ndarray).all():
            raise DataError(
                f"For the {name} family, the outcome {self.endog_names} must be "
                f"{_SUPPORT[name][0]}."
            )

    def fit(
        self, *, cov_type: str | None = None, debiased: bool = False, **cov_config: Any
    ) -> NonlinearResults:
        """Fit the GLM and then the IV model; it is an error if either does not converge.

        Parameters
        ----------
        cov_type, debiased, **cov_config
            As in `IV2SLS.fit`.

        Returns
        -------
        NonlinearResults
        """
        results = fit_nonlinear(
            self, self._design, self._solve, cov_type, {**cov_config, "debiased": debiased}
        )
        results.model = self._narrowed(results._design)
        return results

    def _solve(self, design: MemoryDesign) -> Solution:
        g, link = design.geometry, self.family.link
        y, root_n = design.columns([g.names.outcome])[0], np.sqrt(g.n)
        # The solvers work on an orthonormal basis of X, where units and origins do not matter.
        basis = _Index(g.space.in_rows(g.X.vectors, "IVGLM") * root_n, link)
        null_fit = self._quasi_likelihood(y, basis.X)
        iv_fit = solve(y, basis.mean, null_fit, g.space.in_rows(g.W, "IVGLM"), "IV fit")
        null_params, params = (g.X.inverse @ fit * root_n for fit in (null_fit, iv_fit))

        mu, index = basis.value(null_fit), _Index(design.columns(g.names.regressors), link)
        deviation = np.sqrt(self.family.variance(mu))
        w = link.inverse_deriv(null_fit @ basis.X) / deviation
        V = g.space.in_rows(g.V[:, g.distinct], "IVGLM")
        noise = np.append(np.zeros(g.k + g.k2 + g.r), 1e-9 * np.linalg.norm(mu / deviation))
        space = span_of(
            V[:0],
            w * index.X,
            w * design.columns(g.names.instruments),
            w * V,
            (y - mu) / deviation,
            noise=noise,
        )
        X, Z, V, e = np.hsplit(space.coordinates, np.cumsum([g.k, g.k2, g.r]))
        contrast = Contrast(g.names.regressors, "GLM", tuple(null_params), "IV", tuple(params))
        notes = (f"The degrees of freedom are reduced, because {g.dependency}",) * (g.r < g.G)
        null = NullRegression(
            space,
            X,
            Z,
            V,
            e[:, 0],
            g,
            null_of(g.names.endogenous),
            contrast,
            "" if g.G else NOTHING_TO_TEST,
            notes,
        )
        method = f"IV-GLM ({type(self.family).__name__}, {type(link).__name__})"
        iv = linearised(design, index.mean, params, g.names.regressors)
        return Solution(method, params, iv, null, index.mean, basis.value(iv_fit))

    def _quasi_likelihood(self, y: Array, X: Array) -> Array:
        from statsmodels.genmod.generalized_linear_model import GLM

        problem = "did not converge"
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                # IRLS starts from the link of each outcome, which may not exist; its mean's does.
                index = self.family.link(self.family.starting_mu(y))
                usable = np.isfinite(index)
                start = None if usable.all() else X.mean(axis=1) * self.family.link(y.mean())
                tolerance = 1e-11 * np.abs(index[usable]).max()
                model = GLM(y, X.T, family=self.family)
                fit = model.fit(start, maxiter=500, tol_criterion="params", atol=tolerance, rtol=0)
            if fit.converged and np.isfinite(fit.params).all():
                return np.asarray(fit.params)
        except (ValueError, np.linalg.LinAlgError) as error:
            problem = f"failed ({error})"
        raise ConvergenceError(
            f"The GLM fit {problem}. One of {listing(self.exog_names)} may predict the outcome "
            "perfectly in some rows; or try another link."
        )
