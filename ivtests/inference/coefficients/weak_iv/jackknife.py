"""Anderson-Rubin and LM for many weak instruments, on the jackknifed projection."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from ivtests.core.covariance.quadratic_form import SINGULAR
from ivtests.core.distributions import critical_value, upper_tail
from ivtests.core.errors import UndefinedStatistic, UnsupportedError
from ivtests.core.estimators.jackknife import Jackknife
from ivtests.core.linalg import Array, eigh, squared_length
from ivtests.design.design import Design
from ivtests.inference.coefficients.inversion import accepted_pieces, around, quadratic_pieces
from ivtests.inference.coefficients.weak_iv.line import Line, Pieces
from ivtests.inference.coefficients.weak_iv.methods import METHODS, Request, set_of_curve
from ivtests.inference.many_instruments import (
    COVARIANCE,
    jackknife_notes,
    jackknife_of,
    jackknife_test,
    on_chi_square_scale,
)
from ivtests.report.results.confidence_set import ConfidenceSet
from ivtests.report.results.hypothesis_test import HypothesisTest

TITLES = {"ar": f"Jackknife {METHODS['ar']}", "lm": "Jackknife LM"}


def _lm(jackknife: Jackknife, s: Array) -> float:
    Y = jackknife.g.X.vectors[:, jackknife.g.k1 :]
    values, vectors = eigh(jackknife.psi(Y, s))
    if values[0] <= SINGULAR * abs(values[-1]):
        raise UndefinedStatistic("The jackknife's variance is not positive definite at this value.")
    return squared_length(jackknife.form(s, Y) @ vectors / np.sqrt(values))


def weak_iv_test(design: Design, request: Request, value: Array) -> HypothesisTest:
    is_ar = request.method == "ar"
    return jackknife_test(
        design,
        f"{TITLES[request.method]} test, robust to many weak instruments",
        request.null(value),
        lambda jackknife: (on_chi_square_scale if is_ar else _lm)(
            jackknife, jackknife.g.structural_residual(value)
        ),
        lambda g: g.k2 if is_ar else g.G,
    )


@dataclass(frozen=True)
class AndersonRubinCurve:
    """s'Ps is quadratic in t, and its variance 2 S(s², s²) quartic."""

    form: Polynomial
    variance: Polynomial
    k2: int

    @classmethod
    def of(cls, jackknife: Jackknife, line: Line) -> AndersonRubinCurve:
        jackknife.ratio(line.a)  # refuses a variance of zero
        a, b = line.a, line.b
        # s² is a² - 2t ab + t² b².
        sums = jackknife.pair_sums(np.column_stack([a, -2 * a, b]), np.column_stack([a, b, b]))
        form = jackknife.form(line.plane, line.plane) * [[1, -1], [-1, 1]]
        return cls(_by_powers(form), 2 * _by_powers(sums), jackknife.g.k2)

    def pvalue(self, t: float) -> float:
        if (variance := self.variance(t)) <= 0:
            return 1.0
        statistic = self.k2 + self.form(t) * math.sqrt(2 * self.k2 / variance)
        return float(upper_tail(max(0.0, statistic), self.k2))

    def accepted(self, alpha: float) -> Pieces:
        bound = (critical_value(alpha, self.k2) - self.k2) ** 2 / (2 * self.k2)
        # A spare candidate is harmless, and rounding can push two close roots off the axis.
        roots = (self.form**2 - bound * self.variance).roots()
        return accepted_pieces(lambda t: self.pvalue(t) - alpha, around(roots.real + roots.imag))


def _by_powers(table: Array) -> Polynomial:
    """Return the sum of table[i, j] t^(i + j)."""
    return Polynomial(np.bincount(np.indices(table.shape).sum(axis=0).ravel(), table.ravel()))


@dataclass(frozen=True)
class LMCurve:
    """The squared score and its variance, as quadratic forms in (1, -t)."""

    squares: Array
    variances: Array

    @classmethod
    def of(cls, jackknife: Jackknife, line: Line) -> LMCurve:
        scores, Y = jackknife.form(line.plane, line.b), line.b[:, None]
        aa, bb, both = (jackknife.psi(Y, s)[0, 0] for s in (line.a, line.b, line.a + line.b))
        cross = (both - aa - bb) / 2
        return cls(np.outer(scores, scores), np.array([[aa, cross], [cross, bb]]))

    def pvalue(self, t: float) -> float:
        square, variance = (
            np.array([1, -t]) @ each @ [1, -t] for each in (self.squares, self.variances)
        )
        return float(upper_tail(max(0.0, square) / variance, 1)) if variance > 0 else math.nan

    def accepted(self, alpha: float) -> Pieces:
        return quadratic_pieces(self.squares - critical_value(alpha, 1) * self.variances)


def confidence_set(design: Design, request: Request, alpha: float) -> ConfidenceSet:
    if request.g.G > 1:
        raise UnsupportedError(
            "A jackknife set needs one endogenous regressor. Test values for all of them jointly "
            "with weak_iv_test."
        )
    heading = (
        TITLES[request.method],
        request.g.names.endogenous[request.coefficient],
        alpha,
        COVARIANCE,
    )
    try:
        jackknife = jackknife_of(design)
        line = Line.of(jackknife.g, 0)
        curve = (AndersonRubinCurve if request.method == "ar" else LMCurve).of(jackknife, line)
    except UndefinedStatistic as reason:
        return ConfidenceSet(*heading, (str(reason),), ((math.nan, math.nan),))
    notes = jackknife_notes(design, jackknife)
    if isinstance(curve, LMCurve) and np.linalg.eigvalsh(curve.variances)[0] < 0:
        notes.append("The set leaves out values at which the variance is negative.")
    return set_of_curve(heading, notes, curve, line, float(jackknife.g.b_iv[-1]))
