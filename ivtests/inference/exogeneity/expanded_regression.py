"""The control-function regression, and the expanded regression with its four tests."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ivtests.core.bootstrap.schemes import Scheme
from ivtests.core.covariance.choices import HC0, NONROBUST, Covariance, CovarianceChoice
from ivtests.core.covariance.quadratic_form import added_wald, quadratic_form
from ivtests.core.errors import (
    IdentificationError,
    OptionError,
    UndefinedStatistic,
    UnsupportedError,
    counted,
    listing,
)
from ivtests.core.estimators.estimate import EXACT_FIT, Estimate, explained_share
from ivtests.core.estimators.k_class import least_squares
from ivtests.core.geometry import Geometry, Names
from ivtests.core.linalg import Array, residual, squared_length
from ivtests.core.rank import echelon
from ivtests.core.space import Basis, Space
from ivtests.inference.exogeneity.hausman import exogeneity_test
from ivtests.inference.notes import NOTHING_TO_TEST, flag_dependence
from ivtests.inference.thin_designs import fit_notes
from ivtests.inference.validity.sargan_hansen import hansen_j, overid_test, sargan
from ivtests.report.results.hypothesis_test import HypothesisTest, amended, stated_notes
from ivtests.report.results.regressions import (
    ExpandedRegression,
    ExpandedTests,
    Fit,
    RegressionReport,
)

NAIVE_ERRORS = (
    "The standard errors are those of OLS, which treat the first-stage residuals as known. They "
    "are valid under exogeneity only; otherwise use the IV fit's."
)


# Builds a test from its name, covariance, statistic, denominator degrees of freedom and scheme.
TestBuilder = Callable[..., HypothesisTest]


@dataclass(frozen=True)
class Expansion:
    """The regression of y on the controls of `space` and on [X, Z̄, V], named by `names`."""

    space: Space
    names: Names
    X: Array
    Z_bar: Array
    V: Array
    y: Array
    total_ss: float
    notes: tuple[str, ...]

    def regress(self, title: str, choice: CovarianceChoice) -> tuple[Estimate, int | None, Fit]:
        space, names = self.space, self.names
        labels = (*names.controls, *names.instruments, *names.endogenous)
        estimate = least_squares(space, choice.cov, self.basis, self.y, labels)
        if not space.independent[-1]:
            estimate = replace(estimate, meat=0 * estimate.meat, residual=0 * estimate.residual)
        rsquared = explained_share(squared_length(estimate.residual), self.total_ss)
        fit = Fit(
            title,
            names.outcome,
            space.reported_nobs,
            self.df_resid,
            rsquared,
            choice.cov.describe(space),
        )
        return estimate, choice.df(self.df_resid), fit

    @cached_property
    def basis(self) -> Basis:
        return self.space.basis(np.hstack([self.X, self.Z_bar, self.V]))

    @property
    def df_resid(self) -> int:
        return self.space.nobs - self.space.absorbed - self.basis.vectors.shape[1]

    def _require_residuals(self) -> None:
        if not self.space.independent[-1]:
            raise UndefinedStatistic(EXACT_FIT)

    def exogeneity(self, cov: Covariance, build: TestBuilder, iv: Geometry) -> HypothesisTest:
        """The Wald test on V's coefficients: the exact F under homoskedasticity."""
        cov = NONROBUST if cov.homoskedastic else cov
        regressors, r = self.basis.vectors, self.V.shape[1]

        def statistic() -> float:
            self._require_residuals()
            wald = added_wald(self.space, cov, regressors[:, -r:], self.y, regressors)
            return wald / r if cov.homoskedastic else wald

        remedy = "Linear fits have hausman(form='regression', bootstrap=True)."
        df_denom = self.df_resid if cov.homoskedastic else None
        return build(
            "Expanded-regression test of exogeneity",
            cov,
            statistic,
            df_denom,
            scheme=lambda: Scheme(self.space, regressors[:, -r:], g=iv, remedy=remedy),
        )

    def published_overid(self, build: TestBuilder) -> tuple[HypothesisTest, HypothesisTest]:
        """The F test on Z̄'s coefficients, and T(M_[X,V] Z̄, ν, ν) under HC0."""
        regressors = self.space.basis(np.hstack([self.X, self.V, self.Z_bar])).vectors
        X_V, B = np.hsplit(regressors, [regressors.shape[1] - self.Z_bar.shape[1]])
        nu = residual(X_V, self.y)

        def f() -> float:
            self._require_residuals()
            return added_wald(self.space, NONROBUST, B, self.y, regressors) / B.shape[1]

        def lm() -> float:
            self._require_residuals()
            try:
                return quadratic_form(self.space, HC0, B, nu, nu, X_V)
            except UnsupportedError:  # cross-products still serve the other three tests
                raise UndefinedStatistic(
                    "It needs the rows, which cross-products do not hold."
                ) from None

        name = "Published {} test of overidentification (over-rejects)".format
        return build(name("F"), NONROBUST, f, self.df_resid), build(name("LM"), HC0, lm, None)

    def report(
        self,
        choice: CovarianceChoice,
        iv: Geometry,
        build_exogeneity: TestBuilder,
        factor: float | None,
    ) -> ExpandedRegression:
        """Return the four tests. `iv` is the IV fit, where the corrected test is computed."""
        cov, caution = choice.cov, _over_rejection_note(factor)
        overid = sargan(iv, iv.u) if cov.homoskedastic else hansen_j(iv, cov, iv.u)
        exogeneity = self.exogeneity(cov, build_exogeneity, iv)
        if self.names.instruments and exogeneity.is_defined:
            used = (*self.names.instruments, *self.names.controls)
            others = [name for name in iv.names.instruments if name not in used]
            note = f"The exogeneity test relies only on the validity of {listing(others)}."
            exogeneity = amended(exogeneity, notes=(note, *stated_notes(exogeneity)))
        dependence = [f"Both published tests ignore the {cov.dependence}."] * bool(cov.dependence)
        published: Sequence[HypothesisTest] = self.published_overid(
            functools.partial(overid_test, iv, notes=[caution])
        )
        published = [flag_dependence(test, cov, ".overid") for test in published]
        notes = [
            caution,
            *dependence,
            f"Corrected test: {overid.name}. Covariance: {overid.covariance}.",
        ]
        notes = notes * overid.is_defined + list(exogeneity.notes) * exogeneity.is_defined
        tests = ExpandedTests(exogeneity, overid, *published)
        return ExpandedRegression(
            *self.regress("Expanded regression", choice), [*notes, *self.notes], tests
        )


def _linear_expansion(g: Geometry, total_ss: float, added: Sequence[int]) -> Expansion:
    if not g.G:
        raise UnsupportedError(NOTHING_TO_TEST)
    notes = [EXACT_FIT if g.exact_fit else NAIVE_ERRORS]
    if g.r < g.G:
        notes.append(f"A collinear first-stage residual is left out: {g.dependency}")
    columns = g.Y, g.Z[:, added], g.V[:, g.distinct]
    return Expansion(g.space, expansion_names(g, added), *columns, g.y, total_ss, tuple(notes))


def expansion_names(g: Geometry, added: Sequence[int]) -> Names:
    """Name X as the controls, Z̄ as the instruments, and V as the endogenous columns."""
    residuals = tuple(f"resid({g.names.endogenous[j]})" for j in g.distinct)
    instruments = tuple(g.names.instruments[j] for j in added)
    return Names(g.names.outcome, g.names.regressors, residuals, instruments)


def control_function(g: Geometry, choice: CovarianceChoice, total_ss: float) -> RegressionReport:
    """OLS of y on [X, V]."""
    expansion = _linear_expansion(g, total_ss, [])
    return RegressionReport(
        *expansion.regress("Control-function regression", choice),
        [
            *expansion.notes,
            *fit_notes(g, choice.cov, "Use hausman(form='regression', bootstrap=True)."),
        ],
    )


def expanded_regression(
    g: Geometry, choice: CovarianceChoice, total_ss: float, chosen: Sequence[int] | None
) -> ExpandedRegression:
    """OLS of y on [X, Z̄, V], with its tests."""

    def build(
        name: str, cov: Covariance, statistic: Callable[[], float], *law: Any, **options: Any
    ) -> HypothesisTest:
        return exogeneity_test(g, name, cov, statistic, g.r, *law, **options)

    expansion = _linear_expansion(g, total_ss, added_instruments(g, chosen))
    factor = None if g.exact_fit else squared_length(g.u) / (g.S_all + g.J)
    return expansion.report(choice, g, build, factor)


def added_instruments(g: Geometry, chosen: Sequence[int] | None) -> list[int]:
    """Return Z̄: the user's choice, or the last instruments that leave the regression regular."""
    needed, names = g.k2 - g.G, g.names.instruments
    if chosen is not None and len(chosen) != needed:
        raise OptionError(
            f"The expanded regression adds {counted(needed, 'instrument column')}, as many as "
            f"there are beyond the endogenous regressors, but instruments= names {len(chosen)}: "
            f"{listing(names[j] for j in chosen)}."
        )
    candidates = np.array(range(g.k2)[::-1] if chosen is None else chosen, dtype=int)
    columns = np.hstack([g.Y, g.Z[:, candidates]])[g.k1 : g.L]
    usable = echelon(columns, np.append(g.noise[g.k2 :], g.noise[candidates])).independent[g.G :]
    if usable.sum() < needed:
        raise IdentificationError(
            f"With {listing(names[j] for j in candidates)} added, the expanded regression is "
            "singular: the remaining instruments do not identify the model. Choose others."
        )
    return sorted(int(j) for j in candidates[usable])


def _over_rejection_note(factor: float | None) -> str:
    here = "" if factor is None else f", here {factor:.3f}"
    return (
        "Act on the corrected overidentification test, .overid. The published F and LM tests "
        "over-reject whenever a regressor is endogenous, at any sample size: their variance is too "
        f"small by the factor S_iv/S_cf{here}. The F assumes i.i.d. errors, and the LM uses HC0."
    )
