"""Tests of the endogenous regressors' coefficients that hold however weak the instruments are."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from ivtests.core.bootstrap.schemes import FixedDirections
from ivtests.core.covariance.choices import NONROBUST, Covariance
from ivtests.core.distributions import upper_tail
from ivtests.core.errors import UnsupportedError, listing
from ivtests.core.estimators.estimate import EXACT_FIT
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array, qr
from ivtests.inference.build_test import build_test
from ivtests.inference.notes import NOTHING_TO_TEST, iid_note
from ivtests.inference.strength.first_stage_f import f_covariance, f_factor
from ivtests.report.results.hypothesis_test import HypothesisTest, amended

METHODS = {
    "ar": "Anderson-Rubin",
    "lm": "Kleibergen's LM",
    "clr": "Conditional likelihood ratio",
}


def ar_df_denom(g: Geometry, cov: Covariance) -> int:
    return cov.n_clusters - 1 if cov.clusters else g.n - g.L


def anderson_rubin_form(g: Geometry, cov: Covariance, v: Array) -> FixedDirections:
    """Return the F of Z on a vector from which the controls are partialled out."""
    return FixedDirections(g.space, g.excluded, v, g.W, g=g, scale=f_factor(g, cov) / max(g.k2, 1))


def require_available(g: Geometry, cov: Covariance, method: str) -> None:
    if method != "ar" and cov.bootstrap is not None:
        raise UnsupportedError("bootstrap= is for method='ar'.")
    if method != "ar" and (g.G > 1 or not cov.homoskedastic):
        obstacle = f"this model has {g.G}" if g.G > 1 else "this covariance is robust"
        remedy = "" if g.G > 1 else ", or pass cov='unadjusted' to assume i.i.d. errors"
        raise UnsupportedError(
            f"method={method!r} needs homoskedastic errors and one endogenous regressor, and "
            f"{obstacle}. Use method='ar'{remedy}."
        )


@dataclass(frozen=True)
class Invariants:
    """The extremes, over all values of the coefficient, of k2 times the Anderson-Rubin F.

    For one regressor and i.i.d. errors, LM and CLR depend on the value tested only through that
    multiple of the F, here called S (Moreira 2003; Mikusheva 2010).
    """

    least: float
    most: float
    k2: int

    @classmethod
    def of(cls, g: Geometry) -> Invariants:
        variates = qr(np.column_stack([g.Y, g.y])[g.k1 :])[0]
        cosines = np.append(np.linalg.svd(variates[: g.k2], compute_uv=False), 0.0)[:2]
        sines = np.linalg.svd(variates[g.k2 :], compute_uv=False)[::-1]
        most, least = (g.n - g.L) * (cosines / sines) ** 2
        return cls(float(least), float(most), g.k2)

    def statistic(self, method: str, S: float) -> float:
        likelihood_ratio = max(0.0, S - self.least)
        if method == "clr" or self.k2 == 1:
            return likelihood_ratio
        return likelihood_ratio * max(0.0, self.most - S) / self._conditioning(S)

    def _conditioning(self, S: float) -> float:
        return max(self.most - S, 0.0) + self.least

    def pvalue(self, method: str, S: float) -> float:
        statistic = self.statistic(method, S)
        if method == "lm" or self.k2 == 1 or statistic == 0:
            return float(upper_tail(statistic, 1))
        return _clr_tail(statistic, self._conditioning(S), self.k2)


def _clr_tail(ratio: float, conditioning: float, k2: int) -> float:
    """Return P(LR > ratio) given the instruments' strength (Andrews, Moreira and Stock 2007)."""
    from scipy.integrate import quad

    def integrand(angle: float) -> float:
        bound = (conditioning + ratio) / (1 + conditioning * math.sin(angle) ** 2 / ratio)
        return float(scipy.special.chdtrc(k2, bound)) * math.cos(angle) ** (k2 - 2)

    # The integrand rises where the bound nears k2, which is at a tiny angle if the ratio is small.
    turns = [angle for scale in (0.1, 1, 10, 100) if (angle := scale * math.sqrt(ratio / k2)) < 1.5]
    area = quad(
        integrand,
        0,
        math.pi / 2,
        points=turns or None,
        epsabs=0,
        epsrel=1e-10,
        limit=200,
        full_output=True,
    )[0]
    return min(1.0, 2 * area / float(scipy.special.beta(0.5, (k2 - 1) / 2)))


def weak_iv_test(g: Geometry, cov: Covariance, value: Array, method: str) -> HypothesisTest:
    """Test that Y's coefficients equal `value`, through the F of Z on y - Y value."""
    require_available(g, cov, method)
    plain = cov.uncorrected()
    form = anderson_rubin_form(g, plain, g.structural_residual(value))
    test = build_test(
        f"{METHODS[method]} test, robust to weak instruments",
        listing(f"{name} = {b + 0.0:g}" for name, b in zip(g.names.endogenous, value))
        if g.G
        else "",
        lambda: form.statistic(plain),
        g.k2,
        ar_df_denom(g, cov),
        space=g.space,
        cov=plain,
        scheme=lambda: form,
        notes=[
            *validity_notes(g, method),
            iid_note(cov, "weak_iv_test(cov='HC0'), Anderson-Rubin"),
        ],
        obstacle=NOTHING_TO_TEST if not g.G else EXACT_FIT if g.exact_fit else "",
    )
    if method == "ar" or not test.is_defined:
        return amended(test, covariance=f_covariance(g, cov))
    invariants, S = Invariants.of(g), g.k2 * test.statistic
    return amended(
        test,
        statistic=invariants.statistic(method, S),
        pvalue=invariants.pvalue(method, S),
        df=1,
        df_denom=None,
        covariance=NONROBUST.describe(),
        _law="conditional" if method == "clr" and g.k2 > 1 else "",
    )


def validity_notes(g: Geometry, method: str) -> list[str]:
    if method == "ar" and g.k2 > g.G:
        return ["Anderson-Rubin also rejects when the instruments are invalid: read it beside J."]
    return []
