"""Confidence sets by inverting the weak-instrument-robust tests.

The ends are the real roots of a polynomial, found together as eigenvalues, so that no piece of a
set can slip between the points of a grid.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy

from ivtests.core.covariance.choices import NONROBUST, Covariance
from ivtests.core.covariance.quadratic_form import noting_doubts, whitener
from ivtests.core.covariance.sandwich import meat
from ivtests.core.distributions import critical_value, upper_tail
from ivtests.core.errors import IndefiniteVariance, UndefinedStatistic, UnsupportedError
from ivtests.core.estimators.estimate import EXACT_FIT
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array, squared_length
from ivtests.inference.bootstrap import sign_notes
from ivtests.inference.coefficients.inversion import accepted_pieces
from ivtests.inference.coefficients.weak_iv import anderson_rubin
from ivtests.inference.coefficients.weak_iv.bootstrap_set import BootstrapCurve
from ivtests.inference.notes import NOTHING_TO_TEST, iid_note
from ivtests.inference.strength.first_stage_f import f_covariance, f_factor
from ivtests.inference.thin_designs import thin_notes
from ivtests.report.results.confidence_set import ConfidenceSet

# Stands in for infinity, on the scale where OLS's residuals and the regressor have length 1.
FAR = 1e15


def unit_vectors(g: Geometry) -> tuple[Array, Array, float]:
    """Return the OLS residuals and the partialled regressor with length 1, and their ratio."""
    a, b = g.e, g.space.partial(g.Y[:, 0])
    return (
        a / np.linalg.norm(a),
        b / np.linalg.norm(b),
        math.sqrt(squared_length(a) / squared_length(b)),
    )


@dataclass(frozen=True)
class Curve:
    """The p-value as a function of the coefficient, `centre` + `unit` · t.

    The tested vector is a - t b, for the unit OLS residuals a and the unit regressor b. Its
    moments on Z are linear in t, and their variance is quadratic.
    """

    centre: float
    unit: float
    moments: tuple[Array, Array]
    variances: tuple[Array, Array, Array]
    cov: Covariance
    df_denom: int
    method: str
    invariants: anderson_rubin.Invariants | None

    @classmethod
    def of(cls, g: Geometry, cov: Covariance, method: str) -> Curve:
        a, b, unit = unit_vectors(g)
        # b's residual is tiny if the instruments are very strong, so give it length 1 here.
        size = float(np.linalg.norm(b[g.L :]))
        aa, bb, both = (
            meat(g.space, cov, g.excluded, g.unexplained(v), g.W) / f_factor(g, cov)
            for v in (a, b / size, a + b / size)
        )
        return cls(
            float(g.b_ols[-1]),
            unit,
            (a @ g.excluded, -b @ g.excluded),
            (aa, size * (aa + bb - both), size**2 * bb),
            cov.without_codes(),
            anderson_rubin.ar_df_denom(g, cov),
            method,
            None if method == "ar" else anderson_rubin.Invariants.of(g),
        )

    @property
    def k2(self) -> int:
        return len(self.moments[0])

    def S(self, t: float) -> float:
        """Return k2 times the Anderson-Rubin F."""
        variance = self.variances[0] + t * self.variances[1] + t * t * self.variances[2]
        return squared_length(
            whitener(variance, self.cov) @ (self.moments[0] + t * self.moments[1])
        )

    def pvalue_at(self, t: float) -> float:
        try:
            S = self.S(t)
        except UndefinedStatistic:
            return math.nan
        if self.invariants is None:
            return float(upper_tail(S / self.k2, self.k2, self.df_denom))
        return self.invariants.pvalue(self.method, S)

    def __call__(self, value: float) -> float:
        return self.pvalue_at((value - self.centre) / self.unit)

    def roots(self, S: float) -> list[float]:
        """Return the real t with det(variance - moments moments' / S) = 0."""
        (m0, m1), zero, identity = self.moments, np.zeros((self.k2, self.k2)), np.eye(self.k2)
        products = np.outer(m0, m0), np.outer(m0, m1) + np.outer(m1, m0), np.outer(m1, m1)
        terms = [variance - product / S for variance, product in zip(self.variances, products)]
        c0, c1, c2 = (term / np.abs(terms).max() for term in terms)
        pencil = np.block([[zero, identity], [-c0, -c1]]), np.block([[identity, zero], [zero, c2]])
        values = scipy.linalg.eigvals(*pencil)
        # Rounding can push a close pair of real roots off the axis; a spare candidate is harmless.
        real = (np.abs(values) < FAR / 10) & (np.abs(values.imag) < 1e-6 * (1 + np.abs(values)))
        return [float(v.real + v.imag) for v in values[real]]

    def landmarks(self) -> list[float]:
        """Return values of t that sample the statistic's whole range, however narrow its dip."""
        estimate = -float(self.moments[0] @ self.moments[1]) / squared_length(self.moments[1])
        cuts = sorted(t for S in self.k2 * 2.0 ** np.arange(-3, 8) for t in self.roots(S))
        return [estimate, *cuts, *((a + b) / 2 for a, b in pairwise(cuts))]

    def thresholds(self, alpha: float) -> list[float]:
        """Return the values of S at which the p-value is alpha."""
        from scipy.optimize import brentq

        invariants = self.invariants
        if invariants is None:
            # At infinite S the variance itself is singular, as where two-way clustering fails.
            critical = self.k2 * critical_value(alpha, self.k2, self.df_denom)
            return [critical, math.inf] if len(self.cov.clusters) > 1 else [critical]
        least, most, c = invariants.least, invariants.most, critical_value(alpha, 1)
        if self.k2 == 1:
            return [c]
        if self.method == "lm":
            roots = np.roots([1, -(least + most + c), least * most + c * (least + most)])
            return [float(S.real) for S in roots if not S.imag]
        if invariants.pvalue("clr", most) >= alpha:
            return []
        top = min(most, least + critical_value(alpha, self.k2))
        return [brentq(lambda S: invariants.pvalue("clr", S) - alpha, least, top, xtol=1e-13)]


def confidence_set(g: Geometry, cov: Covariance, alpha: float, method: str) -> ConfidenceSet:
    """Return the values of the one coefficient that the test does not reject."""
    if g.G != 1:
        raise UnsupportedError(
            f"A confidence set needs one endogenous regressor, and this model has {g.G}. Test "
            "values for all of them jointly with weak_iv_test."
            if g.G
            else NOTHING_TO_TEST
        )
    anderson_rubin.require_available(g, cov, method)
    title, name = anderson_rubin.METHODS[method], g.names.endogenous[0]
    covariance = f_covariance(g, cov) if method == "ar" else NONROBUST.describe()

    def undefined_set(reason: Exception) -> ConfidenceSet:
        return ConfidenceSet(
            title, name, alpha, covariance, (str(reason),), ((math.nan, math.nan),)
        )

    try:
        if g.exact_fit:
            raise UndefinedStatistic(EXACT_FIT)
        curve = Curve.of(g, cov.uncorrected(), method)
        with noting_doubts() as doubts:
            whitener(curve.variances[0], cov, 1 / g.space.nobs)
    except IndefiniteVariance as reason:
        if cov.bootstrap is None:
            return undefined_set(reason)
    except UndefinedStatistic as reason:
        return undefined_set(reason)
    pieces, undefined = _accepted(curve, alpha)

    def in_units(pieces: list[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
        return tuple(
            (curve.centre + curve.unit * lo, curve.centre + curve.unit * hi) for lo, hi in pieces
        )

    notes = [
        *(
            ()
            if cov.homoskedastic
            else thin_notes(anderson_rubin.anderson_rubin_form(g, cov, g.e), cov)
        ),
        *doubts,
        *anderson_rubin.validity_notes(g, method),
        iid_note(cov, "the Anderson-Rubin set with cov='HC0'"),
    ]
    if undefined and cov.bootstrap is None:
        notes.append(
            "The set includes values where the covariance is indefinite and no test exists."
        )
    found = ConfidenceSet(
        title,
        name,
        alpha,
        covariance,
        tuple(filter(None, notes)),
        in_units(pieces),
        curve,
        (float(g.b_iv[-1]), curve.unit),
    )
    if cov.bootstrap is None:
        return found
    drawn = BootstrapCurve.of(g, cov.uncorrected(), *unit_vectors(g)[:2], curve.centre, curve.unit)
    return replace(
        found,
        bootstrap=drawn.signs.describe(),
        _notes=(*sign_notes(drawn.signs), *found._notes),
        _intervals=in_units(drawn.accepted(alpha, curve.landmarks())),
        _pvalue=drawn,
        _textbook=found,
    )


def _accepted(curve: Curve, alpha: float) -> tuple[list[tuple[float, float]], bool]:
    """Return the intervals of t that are not rejected, and whether any test was undefined."""

    def margin(t: float) -> float:
        pvalue = curve.pvalue_at(t)
        return 1.0 if math.isnan(pvalue) else pvalue - alpha

    cuts = sorted({t for S in curve.thresholds(alpha) for t in curve.roots(S)}) or [0.0]
    probes = [
        cuts[0] - 1 - abs(cuts[0]),
        *((a + b) / 2 for a, b in pairwise(cuts)),
        cuts[-1] + 1 + abs(cuts[-1]),
    ]
    undefined = len(curve.cov.clusters) > 1 and any(math.isnan(curve.pvalue_at(t)) for t in probes)
    return accepted_pieces(margin, probes), undefined
