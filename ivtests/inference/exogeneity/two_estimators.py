"""Hausman tests between any two estimators."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ivtests.core.bootstrap.schemes import Scheme
from ivtests.core.covariance.choices import Covariance
from ivtests.core.covariance.quadratic_form import whitener
from ivtests.core.covariance.sandwich import meat
from ivtests.core.distributions import upper_tail
from ivtests.core.dummies.absorb import Effects
from ivtests.core.errors import listing
from ivtests.core.linalg import (
    EPSILON,
    Array,
    column_lengths,
    invert_triangle,
    qr,
    residual,
    squared_length,
    triangularise,
)
from ivtests.core.space import Space, span_of
from ivtests.inference.build_test import build_test
from ivtests.inference.exogeneity.woutersen_hausman import STRONGER_NULL
from ivtests.report.results.hypothesis_test import Contrast, HypothesisTest, amended, stated_notes

# Relative to the consistent estimator's own influence, a smaller difference is rounding.
SAME_INFLUENCE = 1e-6
COINCIDE = "The two estimators coincide on these parameters, so there is nothing to test."


class Difference(NamedTuple):
    """δ_i = loadings_i · residuals_i, with the scale against which its rank is judged.

    `regressors` are those of the efficient fit, which give p and the leverages.
    """

    loadings: Array
    residuals: Array
    scale: Array
    regressors: Array
    effects: Effects | None = None

    def on(self, rows: Array) -> Difference:
        loadings, residuals, scale, regressors = (part[..., rows] for part in self[:4])
        return Difference(loadings, residuals, scale, regressors, self.effects)


def _null(contrast: Contrast) -> str:
    return f"Both estimators are consistent for {listing(contrast.names)}"


def _gap(contrast: Contrast) -> Array:
    return np.subtract(contrast.consistent, contrast.efficient)


def influence_test(
    contrast: Contrast,
    difference: Difference,
    cov: Covariance,
    information: Array | None,
    notes: list[str],
) -> HypothesisTest:
    """d'[Σδδ']⁻ d, on the directions in which the influence functions differ."""
    loadings, s, scale, regressors, effects = difference
    triangle = triangularise(scale.T)
    standardise = invert_triangle(triangle).T
    # Collinear regressors, such as a year and its square, magnify the rounding in both fits.
    rounding = 10 * EPSILON * np.linalg.cond(triangle / column_lengths(triangle)) ** 1.5
    _, sizes, axes = np.linalg.svd(triangularise((standardise @ loadings).T))
    rank = int((sizes > np.clip(rounding, SAME_INFLUENCE, 1e-3)).sum())
    reduce = (axes[:rank] / sizes[:rank, None]) @ standardise
    loadings, gap = reduce @ loadings, reduce @ _gap(contrast)
    if 0 < rank < len(sizes):
        notes = [
            *notes,
            f"The degrees of freedom are reduced: the {len(sizes)} estimates differ in only "
            f"{rank}.",
        ]
    null = _null(contrast)
    if information is not None:
        loadings, s = _beyond(information, loadings * s), np.ones(len(s))
        null, notes = f"{null}, also given the information set", [*notes, STRONGER_NULL]
    space = replace(span_of(regressors, loadings, s), effects=effects)
    B, s = space.coordinates[:, len(regressors) : -1], space.coordinates[:, -1]

    def statistic() -> float:
        variance = meat(space, cov, B, s, space.axes(0, space.k1))
        return squared_length(whitener(variance, cov) @ gap)

    name = "Hausman test" if information is None else "Woutersen-Hausman test"
    test = build_test(
        f"{name} from influence functions",
        null,
        statistic,
        rank,
        space=space,
        cov=cov,
        notes=notes,
        obstacle="" if rank else COINCIDE,
        scheme=lambda: Scheme(
            space, qr(B)[0], is_score=True, remedy="A linear fit's own hausman takes bootstrap=."
        ),
    )
    return amended(test, _contrast=contrast)


def _beyond(information: Array, delta: Array) -> Array:
    """Return δ's residuals on the information set, scaled so that their variance is unbiased."""
    space: Space = span_of(information, delta)
    if space.nobs <= space.k1:
        return 0 * delta
    left = residual(space.axes(0, space.k1), space.coordinates[:, len(information) :])
    return space.in_rows(left, "hausman") * math.sqrt(space.nobs / (space.nobs - space.k1))


def classical_test(
    contrast: Contrast, consistent: Array, efficient: Array, nobs: int, notes: list[str]
) -> HypothesisTest:
    """d'(V_consistent - V_efficient)⁻ d, which assumes that the second estimator is efficient."""
    scale = 1 / np.sqrt(np.maximum(consistent.diagonal(), efficient.diagonal()))
    values, vectors = np.linalg.eigh((consistent - efficient) * np.outer(scale, scale))
    kept = np.abs(values) > 1e-9
    gaps = (_gap(contrast) * scale) @ vectors[:, kept]
    test = HypothesisTest(
        "Hausman test (classical form)",
        f"{_null(contrast)}, and the second is efficient",
        math.nan,
        math.nan,
        int(kept.sum()),
        None,
        "classical: the difference of the two fits' own covariances",
        nobs,
        tuple(notes) if kept.any() else (COINCIDE,),
        _contrast=contrast,
    )
    return with_signed_statistic(test, gaps, values[kept]) if kept.any() else test


def with_signed_statistic(test: HypothesisTest, gaps: Array, variances: Array) -> HypothesisTest:
    """Complete a classical test with Σ gap²/variance, which may be negative, and say if it is."""
    statistic, notes = float((gaps**2 / variances).sum()), stated_notes(test)
    if (variances < 0).any():
        consequence = "is negative and has no p-value" if statistic < 0 else "may not be chi-square"
        notes = (
            "The difference of the covariances is indefinite (not positive definite), so the "
            f"statistic {consequence}. Use a form that does not assume efficiency.",
            *notes,
        )
    pvalue = float(upper_tail(statistic, test.df)) if statistic >= 0 else math.nan
    return amended(test, statistic=statistic, pvalue=pvalue, notes=notes)
