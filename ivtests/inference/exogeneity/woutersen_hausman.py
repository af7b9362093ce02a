"""The Woutersen-Hausman test: Hausman's contrast, with a variance from a larger information set."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ivtests.core.bootstrap.schemes import FixedDirections
from ivtests.core.covariance.choices import NONROBUST, Covariance
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import residual
from ivtests.inference.build_test import build_test
from ivtests.inference.exogeneity.hausman import (
    classical,
    contrast,
    contrast_form,
    exogeneity_test,
    hausman_matrix,
)
from ivtests.report.results.hypothesis_test import HypothesisTest, amended, stated_notes

STRONGER_NULL = (
    "This null is stronger than Hausman's: the error must have a zero conditional mean given the "
    "information set, so a neglected nonlinearity or interaction can also matter."
)


def woutersen_hausman(
    g: Geometry, wide: Geometry, cov: Covariance, beside: Covariance
) -> HypothesisTest:
    """T(A, y, η), where `wide` is the same model in a space that spans S and then y."""
    name, exact = "Woutersen-Hausman test", cov.homoskedastic
    if not g.G:
        return exogeneity_test(g, name, cov, float, 0)
    cov, rank = NONROBUST.drawn(cov.bootstrap) if exact else cov, wide.space.rank(-1)
    form = replace(contrast_form(wide, wide.space.axes(0, rank)), scale=1 / g.r if exact else 1.0)

    obstacle = ""
    if wide.exact_fit:
        obstacle = (
            f"The information set, of rank {rank}, fits the outcome perfectly. Use a smaller one."
        )
    test = exogeneity_test(
        g,
        name,
        cov,
        lambda: form.statistic(cov),
        g.r,
        g.n - rank if exact else None,
        obstacle=obstacle,
        scheme=lambda: form,
    )
    if not test.is_defined:
        return test
    hausman = classical(g, "T2") if exact and cov.bootstrap is None else hausman_matrix(g, beside)
    notes = [
        STRONGER_NULL,
        f"The information set adds {rank - g.L - g.r} to the rank of the model's columns.",
    ]
    if hausman.covariance != test.covariance:
        notes.append(f"Covariance of Hausman's test: {hausman.covariance}.")
    notes += [
        note.replace("hausman(cov='HC1')", "woutersen_hausman(cov='HC2')")
        for note in stated_notes(test)
    ]
    return amended(
        test,
        null=f"{test.null}, and the error has mean zero given the information set",
        notes=tuple(notes),
        related=(
            hausman,
            _joint_wald(wide, cov),
        ),
        _contrast=contrast(g),
    )


def _joint_wald(wide: Geometry, cov: Covariance) -> HypothesisTest:
    """The paper's alternative: test V and the added columns together, in the regression on S.

    The added columns count beyond all of W and Y, so that no column's origin matters.
    """
    space, names, rank = wide.space, wide.names, wide.space.rank(-1)
    B = np.hstack([wide.canonical.contrast, space.axes(wide.L + wide.r, rank)])
    df, regressors = B.shape[1], space.axes(0, rank)
    null = residual(B, regressors @ (regressors.T @ wide.y))
    form = FixedDirections(
        space, B, wide.y - null, regressors, g=wide, scale=1 / df if cov.homoskedastic else 1.0
    )
    return build_test(
        "Joint Wald test of V and the added columns",
        f"The first-stage residuals and the added columns do not explain {names.outcome}",
        lambda: form.statistic(cov),
        df,
        wide.n - rank if cov.homoskedastic else None,
        space=space,
        cov=cov,
        scheme=lambda: form,
    )
