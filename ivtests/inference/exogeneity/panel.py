"""Tests of whether a panel's entity effects are uncorrelated with its regressors."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ivtests.core.bootstrap.schemes import FixedDirections, Scheme
from ivtests.core.covariance.choices import NONROBUST, Covariance
from ivtests.core.covariance.sandwich import meat
from ivtests.core.estimators.estimate import EXACT_FIT
from ivtests.core.estimators.panel import PanelSpaces, residual_ss
from ivtests.core.linalg import qr, residual, squared_length
from ivtests.core.space import Space
from ivtests.inference.build_test import build_test
from ivtests.inference.exogeneity.two_estimators import with_signed_statistic
from ivtests.inference.exogeneity.woutersen_hausman import STRONGER_NULL
from ivtests.inference.notes import iid_note
from ivtests.report.results.hypothesis_test import HypothesisTest, amended

RANDOM = "The entity effects are uncorrelated with the regressors"
POOLED = "Pooled OLS is consistent: the entity means add nothing"
_VARIANCES = {1: "each estimator's own", 2: "the within", 3: "the random-effects"}


def _tested(space: Space) -> int:
    """Return the rank that the demeaned regressors add."""
    return space.rank(-1) - space.k1


def _build_test(
    panel: PanelSpaces,
    name: str,
    null: str,
    cov: Covariance,
    statistic: Callable[[], float],
    df: int,
    df_denom: int | None = None,
    notes: Iterable[str] = (),
    obstacle: str = "",
    scheme: Callable[[], Scheme] | None = None,
) -> HypothesisTest:
    if not df:
        obstacle = (
            "No regressor varies both within and between entities, so there is nothing to test."
        )
    if not panel.within.independent[-1]:
        obstacle = EXACT_FIT
    notes = [*notes, iid_note(cov, "hausman(), which is clustered")]
    if df < panel.within.k1:
        notes.append(
            f"The degrees of freedom are reduced: {panel.within.k1 - df} of the within "
            "coefficients, such as period dummies in a balanced panel, cannot differ on their "
            "own."
        )
    return build_test(
        name,
        null,
        statistic,
        df,
        df_denom,
        space=panel.within,
        cov=cov,
        notes=notes,
        obstacle=obstacle,
        scheme=scheme,
    )


def _wald(space: Space) -> FixedDirections:
    """Return the Wald test of the demeaned regressors."""
    rank, residuals = space.rank(-1), space.partial(space.coordinates[:, -1])
    return FixedDirections(space, space.axes(space.k1, rank), residuals, space.axes(0, rank))


def robust(panel: PanelSpaces, cov: Covariance) -> HypothesisTest:
    """Add the demeaned regressors to the quasi-demeaned regression, and test them by cluster."""
    name, form = "Hausman test of random effects (cluster-robust)", _wald(panel.random)
    few = (
        f"With {cov.n_clusters} clusters this test may reject far too often, as it does in hard "
        "designs with 50 or fewer. Use bootstrap=True."
    ) * (cov.n_clusters <= 50 and cov.bootstrap is None)
    return _build_test(
        panel,
        name,
        RANDOM,
        cov,
        lambda: form.statistic(cov),
        form.B.shape[1],
        notes=[few],
        scheme=lambda: form,
    )


def without_random_effects(panel: PanelSpaces, reason: str) -> HypothesisTest:
    name = "Hausman test of random effects"
    return _build_test(panel, name, RANDOM, NONROBUST, float, panel.within.k1, obstacle=reason)


def classical(panel: PanelSpaces, variant: int) -> HypothesisTest:
    """d'(σ_a² A_within - σ_b² A_random)⁻ d, in the directions that make both matrices diagonal."""
    space, q = panel.random, _tested(panel.random)
    name = f"Hausman test of random effects (classical, variant {variant})"
    test = _build_test(panel, name, RANDOM, NONROBUST, float, q)
    if not test.is_defined:
        return test
    y, X = space.coordinates[:, -1], space.axes(0, space.k1)
    demeaned = qr(space.coordinates[:, panel.K : -1])[0]
    directions, sines, _ = np.linalg.svd(residual(X, demeaned), full_matrices=False)
    within, random = panel.error_variance, squared_length(residual(X, y)) / (panel.n - space.k1)
    a, b = {1: (within, random), 2: (within, within), 3: (random, random)}[variant]
    variances = (a - b) / sines[:q] ** 2 + b
    test = amended(test, covariance=f"i.i.d. errors, with {_VARIANCES[variant]} error variance")
    return with_signed_statistic(test, y @ directions[:, :q], variances)


def pooled(panel: PanelSpaces) -> HypothesisTest:
    """The F test of adding the entity means to pooled OLS."""
    space, q = panel.pooled, _tested(panel.pooled)
    name, df_denom = "Hausman test of pooled OLS", panel.n - space.rank(-1)
    return _build_test(
        panel, name, POOLED, NONROBUST, lambda: _wald(space).statistic(NONROBUST) / q, q, df_denom
    )


def woutersen_hausman_pooled(panel: PanelSpaces) -> HypothesisTest:
    """`pooled`'s numerator, over the variance left by every period's regressors.

    Those are constant within an entity and span the means, so the regression on all rows splits
    into the within one and a weighted one on entity rows.
    """
    space, q = panel.pooled, _tested(panel.pooled)
    histories = panel.histories(weighted=True, presence=not panel.balanced)
    df_denom = panel.n - panel.within.k1 - histories.rank(-1)

    def statistic() -> float:
        numerator = squared_length(space.coordinates[space.k1 : space.rank(-1), -1]) / q
        return numerator / ((residual_ss(panel.within) + residual_ss(histories)) / df_denom)

    null = f"{POOLED}, given every period's regressors"
    test = _build_test(
        panel, "Woutersen-Hausman test", null, NONROBUST, statistic, q, df_denom, [STRONGER_NULL]
    )
    return amended(test, related=(pooled(panel),))


def woutersen_hausman_random(panel: PanelSpaces) -> HypothesisTest:
    """Within less between, the latter's variance by HC2 from the residuals on every period."""
    within, between = panel.within, panel.histories(weighted=False, presence=True)
    rank, q = between.rank(-1), within.k1 + between.k1 - panel.K
    hc2 = Covariance("hc", leverage_power=1)

    def statistic() -> float:
        # Each column is a combination of coefficients that both regressions can estimate.
        stacked = np.vstack(
            [within.coordinates[: within.k1, :-1], -between.coordinates[: between.k1, : panel.K]]
        )
        shared = qr(stacked, complete=True)[0][:, panel.K :]
        B_within, B_between = shared[: within.k1], between.axes(0, between.k1) @ shared[within.k1 :]
        y_bar, S = between.coordinates[:, -1], between.axes(0, rank)
        d = within.coordinates[: within.k1, -1] @ B_within - y_bar @ B_between
        variance = panel.error_variance * B_within.T @ B_within
        variance += meat(between, hc2, B_between, residual(S, y_bar), S)
        return float(d @ np.linalg.solve(variance, d)) / q

    obstacle = ""
    if rank >= panel.N:
        obstacle = (
            f"This test needs more entities ({panel.N}) than the rank of every period's "
            "regressors, which here fit the entity means perfectly."
        )
    null = f"{RANDOM} of every period"
    test = _build_test(
        panel,
        "Woutersen-Hausman test",
        null,
        NONROBUST,
        statistic,
        q,
        panel.N - rank,
        [STRONGER_NULL],
        obstacle,
    )
    covariance = "within: i.i.d. errors, n/(n-p) correction; between: HC2"
    return amended(test, covariance=covariance)
