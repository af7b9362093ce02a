"""Wald tests of linear constraints on coefficients."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ivtests.core.bootstrap.schemes import Scheme
from ivtests.core.errors import OptionError, listing
from ivtests.core.estimators.estimate import Estimate
from ivtests.core.linalg import Array, column_lengths
from ivtests.core.rank import echelon
from ivtests.core.space import Space
from ivtests.design.formula.constraints import Constraints
from ivtests.inference.build_test import build_test
from ivtests.inference.coefficients.wald_intervals import bootstrap_limits
from ivtests.report.results.constraint_tests import BootstrapConstraintTests, ConstraintTests
from ivtests.report.results.hypothesis_test import HypothesisTest

# Describes the test of some constraints, for its bootstrap and for the note on a thin design.
SchemeOf = Callable[[Constraints], Scheme]


def wald_test(
    space: Space,
    estimate: Estimate,
    constraints: Constraints,
    df_denom: int | None,
    name: str = "Wald test",
    null: str = "",
    scheme: SchemeOf | None = None,
) -> HypothesisTest:
    """(Rb - q)'[R V R']⁻¹(Rb - q) as a chi-square, or over its rank as an F."""
    matrix, values = constraints
    kept = _independent(matrix)
    if not kept.all() and _independent(np.column_stack([matrix, values])).sum() > kept.sum():
        raise OptionError("The constraints contradict one another.")
    df = int(kept.sum())

    def statistic() -> float:
        return estimate.wald(matrix[kept], values[kept]) / (1 if df_denom is None else df)

    null = null or listing(
        f"{s} = {v:g}" for s, v in zip(constraints.sides(estimate.names), values)
    )
    notes = [] if kept.all() else [f"Only {df} of the {len(kept)} constraints are independent."]
    scale = 1.0 if df_denom is None else 1 / df
    independent = Constraints(matrix[kept], values[kept])
    return build_test(
        name,
        null,
        statistic,
        df,
        df_denom,
        space=space,
        cov=estimate.cov,
        notes=notes,
        scheme=scheme and (lambda: replace(scheme(independent), scale=scale)),
    )


def _independent(rows: Array) -> Array:
    scales = column_lengths(rows)
    columns = (rows / np.where(scales > 0, scales, 1.0)).T
    return echelon(columns, 1e-13 * column_lengths(columns)).independent


def t_tests(
    space: Space, estimate: Estimate, constraints: Constraints, df: int | None, scheme: SchemeOf
) -> ConstraintTests:
    """(R_j b - q_j) over its standard error, for each constraint alone."""
    combined = replace(
        estimate,
        names=constraints.sides(estimate.names),
        params=constraints.matrix @ estimate.params,
        bread=constraints.matrix @ estimate.bread,
    )
    tests = [
        wald_test(space, estimate, row, None, "t test, squared", scheme=scheme)
        for row in constraints.each()
    ]
    shown = combined, df, constraints.values, estimate.cov.describe(space), tests
    if estimate.cov.bootstrap is None:
        return ConstraintTests(*shown)
    limits = functools.partial(combination_limits, estimate, constraints.matrix, scheme)
    return BootstrapConstraintTests(*shown, limits)


def combination_limits(estimate: Estimate, matrix: Array, scheme: SchemeOf, alpha: float) -> Array:
    """Return the bootstrap interval of each row's combination of the coefficients."""
    at_estimate = Constraints(matrix, matrix @ estimate.params)
    sides = at_estimate.sides(estimate.names)
    schemes = [(side, scheme(row)) for side, row in zip(sides, at_estimate.each())]
    bread = matrix @ estimate.bread
    # Only a scale for the search, which an indefinite covariance must not stop.
    errors = np.sqrt(np.abs((bread @ estimate.meat * bread).sum(axis=1)))
    return bootstrap_limits(schemes, errors, estimate.cov, alpha)
