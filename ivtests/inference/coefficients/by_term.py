"""Statistics that group a model's columns by formula term, and tests between nested models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ivtests.core.covariance.choices import NONROBUST
from ivtests.core.covariance.quadratic_form import quadratic_form
from ivtests.core.estimators.estimate import EXACT_FIT, Estimate
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array, complement, qr
from ivtests.core.rank import echelon
from ivtests.core.space import Space
from ivtests.design.formula.constraints import Constraints
from ivtests.inference.build_test import build_test
from ivtests.inference.coefficients.wald import SchemeOf, wald_test
from ivtests.report.results.hypothesis_test import HypothesisTest
from ivtests.report.results.terms import TermTests


def columns_by_term(names: Sequence[str], terms: Mapping[str, str]) -> dict[str, list[int]]:
    """Return the positions of each term's columns, the intercept aside."""
    groups: dict[str, list[int]] = {}
    for j, name in enumerate(names):
        groups.setdefault(terms.get(name, name), []).append(j)
    groups.pop("Intercept", None)
    return groups


def term_tests(
    space: Space,
    estimate: Estimate,
    terms: Mapping[str, str],
    df_denom: int | None,
    scheme: SchemeOf,
) -> TermTests:
    identity = np.eye(len(estimate.names))
    tests = {
        term: wald_test(
            space,
            estimate,
            Constraints(identity[columns], np.zeros(len(columns))),
            df_denom,
            scheme=scheme,
        )
        for term, columns in columns_by_term(estimate.names, terms).items()
    }
    return TermTests(estimate.cov.describe(space), tests)


def explained_by_pairs(centred: Array, params: Array, groups: Mapping[str, list[int]]) -> Array:
    """Return b_m'X_m'X_n b_n for each pair of terms."""
    parts = np.array([centred[:, j] @ params[j] for j in groups.values()]).reshape(
        len(groups), len(centred)
    )
    return np.asarray(parts @ parts.T)


def nested_test(
    g: Geometry, tighter: Array, name: str, null: str, notes: Sequence[str] = ()
) -> HypothesisTest:
    """The Wald F that X b lies in the span of the space's columns `tighter`.

    Without instruments it is the F from the two sums of squares; with them it cannot be negative.
    """
    fitted = g.explained(g.space.coordinates[:, tighter])
    kept = (
        echelon(fitted, g.space.noise[tighter]).independent if len(tighter) else np.zeros(0, bool)
    )
    B = complement(qr(fitted[:, kept])[0], g.X_hat.vectors)
    df = B.shape[1]
    return build_test(
        name,
        null,
        lambda: quadratic_form(g.space, NONROBUST, B, g.y, g.u, g.X_hat.vectors) / df,
        df,
        g.n - g.k,
        space=g.space,
        cov=NONROBUST,
        notes=notes,
        obstacle=EXACT_FIT
        if g.exact_fit
        else ""
        if df
        else "The two models are the same on these data.",
    )
