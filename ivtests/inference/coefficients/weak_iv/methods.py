"""Choosing among the tests that are robust to weak instruments, and reporting them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ivtests.core.bootstrap.schemes import Scheme
from ivtests.core.covariance.choices import NONROBUST, Covariance
from ivtests.core.covariance.quadratic_form import noting_doubts, whitener
from ivtests.core.distributions import upper_tail
from ivtests.core.errors import IndefiniteVariance, UndefinedStatistic, UnsupportedError, listing
from ivtests.core.estimators.estimate import EXACT_FIT
from ivtests.core.estimators.k_class import k_class
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array, qr
from ivtests.inference.bootstrap import sign_notes
from ivtests.inference.build_test import build_test
from ivtests.inference.coefficients.weak_iv.anderson_rubin import (
    AndersonRubinCurve,
    anderson_rubin_form,
    df_denom,
)
from ivtests.inference.coefficients.weak_iv.bootstrap_set import BootstrapCurve
from ivtests.inference.coefficients.weak_iv.line import Curve, Line
from ivtests.inference.coefficients.weak_iv.lm_clr import WORST_FIT, ScoreCurve
from ivtests.inference.coefficients.weak_iv.subvector import Subvector
from ivtests.inference.coefficients.weak_iv.tf import TFCurve
from ivtests.inference.many_instruments import (
    many_instruments_note,
    require_independent_rows,
    thin_remedy,
)
from ivtests.inference.notes import NOTHING_TO_TEST, iid_note
from ivtests.inference.strength.first_stage_f import Strength, f_covariance
from ivtests.inference.thin_designs import thin_notes
from ivtests.report.results.confidence_set import ConfidenceSet
from ivtests.report.results.hypothesis_test import HypothesisTest, amended

METHODS = {
    "ar": "Anderson-Rubin",
    "lm": "Kleibergen's LM",
    "clr": "Conditional likelihood ratio",
    "tf": "tF",
}


@dataclass(frozen=True)
class Request:
    """A method, for the endogenous regressors `tested`; the others are left free."""

    g: Geometry
    cov: Covariance
    method: str
    tested: Sequence[int]
    jackknife: bool = False

    def __post_init__(self) -> None:
        g, method = self.g, self.method
        if self.jackknife:
            require_independent_rows(self.cov)
            if method not in ("ar", "lm") or len(self.tested) < g.G:
                raise UnsupportedError(
                    "jackknife=True is for method='ar' or 'lm', and for all the endogenous "
                    "coefficients at once: it takes no variables=."
                )
            return
        if method != "ar" and g.G > 1:
            raise UnsupportedError(
                f"method={method!r} needs one endogenous regressor, and this model has {g.G}. Use "
                "method='ar', with variables= for some of them."
            )
        if method == "tf" and g.k2 > 1:
            raise UnsupportedError(
                f"tF needs one instrument, and this model has {g.k2}. Use method='clr'."
            )
        if self.cov.bootstrap is not None and not self.is_joint:
            raise UnsupportedError(
                "bootstrap= is for the Anderson-Rubin test of all the endogenous coefficients. For "
                "the other tests, no bootstrap has been shown to hold the level with weak "
                "instruments."
            )

    @property
    def is_joint(self) -> bool:
        return self.method == "ar" and len(self.tested) == self.g.G

    @property
    def law(self) -> tuple[int, int | None]:
        g = self.g
        if self.is_joint:
            return g.k2, df_denom(g, self.cov)
        if self.method != "ar":
            return 1, None
        return g.k2 - g.G + len(self.tested), g.n - g.L if self.cov.homoskedastic else None

    @property
    def obstacle(self) -> str:
        return NOTHING_TO_TEST if not self.g.G else EXACT_FIT if self.g.exact_fit else ""

    @property
    def covariance(self) -> str:
        if self.is_joint:
            return f_covariance(self.g, self.cov)
        if self.method == "tf":
            return self.cov.describe(self.g.space)
        if self.cov.homoskedastic:
            return NONROBUST.describe()
        return f"{self.cov.uncorrected().describe(self.g.space)}; residuals under the null"

    @property
    def coefficient(self) -> int:
        """The one regressor that a set is for."""
        if len(self.tested) != 1:
            raise UnsupportedError(
                "A confidence set is for one coefficient, out of "
                f"{listing(self.g.names.endogenous)}. Name it with variables=, or test values for "
                "all of them jointly with weak_iv_test."
                if self.g.G
                else NOTHING_TO_TEST
            )
        return self.tested[0]

    def null(self, value: Array) -> str:
        names = self.g.names.endogenous
        return listing(f"{names[j]} = {b + 0.0:g}" for j, b in zip(self.tested, value)) * bool(
            names
        )

    def scheme(self, v: Array) -> Scheme:
        g = self.g
        if self.is_joint:
            return replace(anderson_rubin_form(g, self.cov, v), remedy=thin_remedy(g, self.cov))
        remedy = "The joint Anderson-Rubin test takes bootstrap=True."
        return Scheme(
            g.space, g.excluded, g=g, is_score=self.method != "tf", remedy=remedy, df=self.law[0]
        )

    def notes(self, call: str) -> list[str]:
        g, notes = self.g, [iid_note(self.cov, f"{call}(cov='HC0')")]
        if self.method == "ar" and g.k2 > g.G:
            notes.insert(
                0, "Anderson-Rubin also rejects when the instruments are invalid: read it beside J."
            )
        if self.method == "ar" and not self.is_joint:
            free = listing(
                name for j, name in enumerate(g.names.endogenous) if j not in self.tested
            )
            claim = (
                "The test holds however weakly they are identified, and is then conservative."
                if self.cov.homoskedastic
                else "The law is proved only if they are strongly identified."
            )
            notes.insert(0, f"Left free: {free}. {claim}")
        notes.insert(0, many_instruments_note(g, self.cov, call) * (self.method == "ar"))
        return [note for note in notes if note]

    def curve(self, line: Line) -> Curve:
        g, cov = self.g, self.cov
        if self.is_joint:
            return AndersonRubinCurve.of(g, cov, line)
        if self.method == "ar":
            return Subvector.of(g, cov, line.plane, line.others)
        if self.method != "tf":
            return ScoreCurve.of(g, cov, line, self.method)
        estimate, F = k_class(g, cov), Strength(g, cov).f[0]
        whitener(estimate.meat[-1:, -1:], cov, float(g.u @ g.u) / g.space.nobs)
        if math.isnan(F.value):
            raise UndefinedStatistic(F.reasons[0])
        error = float(estimate.standard_errors()[-1])
        return TFCurve((float(g.b_iv[-1]) - line.centre) / line.unit, error / line.unit, F.value)


def weak_iv_test(request: Request, value: Array) -> HypothesisTest:
    """Test that the tested regressors' coefficients equal `value`."""
    g, cov, method = request.g, request.cov.uncorrected(), request.method
    slopes = np.zeros(g.G)
    slopes[list(request.tested)] = value
    v, found = g.structural_residual(slopes), {}
    notes = request.notes("weak_iv_test")

    def statistic() -> float:
        if request.is_joint:
            return anderson_rubin_form(g, cov, v).statistic(cov)
        if method == "ar":
            basis = qr(
                np.column_stack([np.delete(g.space.partial(g.Y), request.tested, axis=1), v])
            )[0]
            least = float(
                Subvector.of(g, cov, basis[:, -1:], basis[:, :-1]).statistics(np.ones((1, 1)))[0]
            )
            if not cov.homoskedastic:
                notes.append(
                    f"On chi2({g.k2}), which always holds, the p-value is "
                    f"{upper_tail(least, g.k2):.3g}."
                )
            return least
        line = Line.of(g, 0)
        curve, t = request.curve(line), (float(value[0]) - line.centre) / line.unit
        if isinstance(curve, ScoreCurve):
            ratio, found["pvalue"] = curve.test(t)
            return ratio
        assert isinstance(curve, TFCurve)
        found["pvalue"] = curve.pvalue(t)
        notes.append(
            f"With a first-stage F of {curve.F:.4g}, a 5% test rejects if |t| exceeds "
            f"{curve.critical_value(0.05):.4g}."
        )
        return (curve.estimate - t) / curve.error

    test = build_test(
        f"{METHODS[method]} test, robust to weak instruments",
        request.null(value),
        statistic,
        *request.law,
        space=g.space,
        cov=cov,
        notes=notes,
        obstacle=request.obstacle,
        scheme=lambda: request.scheme(v),
    )
    law = {"tf": "tF", "clr": "conditional" * (g.k2 > 1)}.get(method, "")
    return amended(test, covariance=request.covariance, _law=law, **found)


@dataclass(frozen=True)
class _ByValue:
    curve: Curve
    centre: float
    unit: float

    def __call__(self, value: float) -> float:
        return self.curve.pvalue((value - self.centre) / self.unit)


def set_of_curve(
    heading: tuple[str, str, float, str],
    notes: Sequence[str],
    curve: Curve,
    line: Line,
    estimate: float,
) -> ConfidenceSet:
    """`heading` holds the method, the coefficient, alpha and the covariance."""
    pieces, by_value = (
        line.values(curve.accepted(heading[2])),
        _ByValue(curve, line.centre, line.unit),
    )
    return ConfidenceSet(*heading, tuple(notes), pieces, by_value, (estimate, line.unit))


def confidence_set(request: Request, alpha: float) -> ConfidenceSet:
    """Return the values of the one tested coefficient that the test does not reject."""
    g, cov = request.g, request.cov
    j = request.coefficient
    heading = METHODS[request.method], g.names.endogenous[j], alpha, request.covariance
    try:
        if request.obstacle:
            raise UndefinedStatistic(request.obstacle)
        line = Line.of(g, j)
        with noting_doubts() as doubts:
            curve = request.curve(line)
            _require_a_test_at_the_centre(curve, g, cov)
    except UndefinedStatistic as reason:
        return ConfidenceSet(*heading, (str(reason),), ((math.nan, math.nan),))
    notes = [*(() if cov.homoskedastic else thin_notes(request.scheme(g.e), cov)), *doubts[:1]]
    notes += request.notes("weak_iv_confidence_set") + [WORST_FIT] * (
        request.method == "lm" and g.k2 > 1
    )

    def inverted(curve: Curve, notes: list[str]) -> ConfidenceSet:
        return set_of_curve(heading, notes, curve, line, float(g.b_iv[g.k1 + j]))

    if isinstance(curve, TFCurve):
        error = curve.widening(alpha) * curve.error * line.unit
        return replace(inverted(curve, notes), adjusted_std_error=error)
    if not isinstance(curve, AndersonRubinCurve):
        return inverted(curve, notes)
    if cov.bootstrap is None:
        gap = "The set includes values where the covariance is indefinite and no test exists."
        return inverted(curve, notes + [gap] * curve.is_undefined_somewhere(alpha))
    drawn = BootstrapCurve.of(g, cov.uncorrected(), line, curve.landmarks())
    found = inverted(drawn, sign_notes(drawn.signs) + notes)
    return replace(found, bootstrap=drawn.signs.describe(), _textbook=inverted(curve, notes))


def _require_a_test_at_the_centre(curve: Curve, g: Geometry, cov: Covariance) -> None:
    if isinstance(curve, AndersonRubinCurve):
        try:
            whitener(curve.variances[0], cov, 1 / g.space.nobs)
        except IndefiniteVariance:
            if cov.bootstrap is None:
                raise
