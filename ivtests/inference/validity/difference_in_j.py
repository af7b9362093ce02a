"""The C statistic: the J of a larger instrument set less that of a smaller one."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ivtests.core.bootstrap.schemes import DifferenceInJ
from ivtests.core.covariance.choices import Covariance
from ivtests.core.covariance.quadratic_form import whitener
from ivtests.core.covariance.sandwich import meat
from ivtests.core.errors import listing
from ivtests.core.estimators.estimate import EXACT_FIT
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array, complement, qr, squared_length
from ivtests.core.rank import echelon
from ivtests.inference.build_test import build_test
from ivtests.inference.exogeneity.hausman import Subset, exogeneity_test, null_fit
from ivtests.inference.notes import iid_note, many_controls_note
from ivtests.report.results.hypothesis_test import HypothesisTest

# The covariance that weights both J's, given the larger set's columns and its residuals.
Weighting = Callable[[Array, Array], Covariance]


def _difference(
    g: Geometry, cov: Covariance, kept: Array, added: Array, s: Array, regressors: Array
) -> float:
    """Return T([kept, added], s, s) - T(kept, s, s), as a sum of squares."""
    B, count = np.hstack([kept, added]), kept.shape[1]
    root = whitener(meat(g.space, cov, B, s, regressors), cov, squared_length(s) / g.space.nobs)
    return squared_length(qr(root[:, count:])[0].T @ root @ (s @ B))


def of_regressors(g: Geometry, weighting: Weighting, subset: Subset) -> HypothesisTest:
    """The larger set adds the suspect regressors to the instruments."""
    name = "C test of exogeneity (difference in J)"
    if not g.G or g.exact_fit:
        return exogeneity_test(g, name, Covariance("hc"), float, g.r)
    fit = null_fit(g, subset)
    suspects = g.Y if subset is None else g.Y[:, subset]
    cov = weighting(np.hstack([g.X1, suspects, g.Z]), fit.e).uncorrected()

    def statistic() -> float:
        return _difference(g, cov, g.overidentifying, fit.A, fit.e, fit.regressors)

    return exogeneity_test(
        g,
        name,
        cov,
        statistic,
        fit.A.shape[1],
        subset=subset,
        scheme=lambda: DifferenceInJ(g.space, fit.A, g, fit.added, g.excluded, g=g, is_score=True),
    )


def of_instruments(g: Geometry, weighting: Weighting, suspects: Sequence[int]) -> HypothesisTest:
    """The smaller set leaves out the suspect instruments."""
    names = g.names.instruments
    trusted = [j for j in range(g.k2) if j not in suspects]
    smaller = qr(g.space.partial(g.Z[:, trusted]))[0]
    first_stage = smaller.T @ g.Y
    obstacle = EXACT_FIT if g.exact_fit else ""
    if not echelon(first_stage, g.noise[g.k2 :]).independent.all():
        obstacle = (
            f"The other instruments ({listing(names[j] for j in trusted)}) do not identify "
            f"{listing(g.names.endogenous)}. Test fewer instruments."
        )
    cov = weighting(np.hstack([g.X1, g.Z]), g.u).uncorrected()

    def directions() -> tuple[Array, Array]:
        kept = complement(smaller @ qr(first_stage)[0], smaller)
        return kept, complement(kept, g.overidentifying)

    def statistic() -> float:
        return _difference(g, cov, *directions(), g.u, g.X_hat.vectors)

    return build_test(
        "C test of instruments (difference in J)",
        f"{listing(names[j] for j in suspects)}: uncorrelated with the error",
        statistic,
        len(suspects),
        space=g.space,
        cov=cov,
        notes=[
            f"Assumed valid: {listing(names[j] for j in trusted)}.",
            iid_note(cov, "c_stat(cov='HC0')"),
            many_controls_note(g.space, cov),
        ],
        obstacle=obstacle,
        scheme=lambda: DifferenceInJ(
            g.space, directions()[1], g, g.W[:, :0], smaller, g=g, is_score=True
        ),
    )
