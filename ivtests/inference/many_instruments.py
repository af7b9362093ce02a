"""What the jackknife tests share, and when the ordinary tests should give way to them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from ivtests.core.covariance.choices import HC0, Covariance
from ivtests.core.errors import (
    DataError,
    IdentificationError,
    UndefinedStatistic,
    UnsupportedError,
    counted,
)
from ivtests.core.estimators.estimate import EXACT_FIT
from ivtests.core.estimators.jackknife import Jackknife
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array
from ivtests.design.design import Design
from ivtests.inference.build_test import build_test
from ivtests.inference.notes import NOTHING_TO_TEST
from ivtests.report.results.hypothesis_test import HypothesisTest, amended

COVARIANCE = "jackknife (robust), one row left out"
ONE_EFFECT = "The jackknife assumes independent rows, and one effect for all of them."
ROW_REMEDY = "Collapse the data to one row for each cluster, and weight the rows."


def has_many_instruments(g: Geometry) -> bool:
    return bool(g.k2 > 10 and g.k2**1.5 > g.space.nobs / 10)


def many_instruments_note(g: Geometry, cov: Covariance, call: str) -> str:
    if not has_many_instruments(g):
        return ""
    condition = ", which needs independent rows" * bool(cov.dependence)
    return (
        f"With {g.k2:,} instruments for {g.space.nobs:,} rows, this test's law can be far off. Use "
        f"{call}(jackknife=True){condition}."
    )


def thin_remedy(g: Geometry, cov: Covariance) -> str:
    first = "jackknife=True, or " * (has_many_instruments(g) and not cov.dependence)
    return f"Use {first}bootstrap=True."


def require_independent_rows(cov: Covariance) -> None:
    if cov.bootstrap is not None:
        raise UnsupportedError("The jackknife tests have no bootstrap.")
    if cov.dependence:
        raise UnsupportedError(
            f"The jackknife leaves out one row, so it cannot allow for {cov.dependence}. "
            f"{ROW_REMEDY} To take the rows as independent, pass cov='robust'."
        )


def jackknife_of(design: Design) -> Jackknife:
    """Return the jackknife on the rows whose leverage is under one, if a test exists there."""
    in_memory = design.in_memory("The jackknife")
    if not design.geometry.G:
        raise UndefinedStatistic(NOTHING_TO_TEST)
    try:
        jackknife = in_memory.leave_one_out()[1]
    except (DataError, IdentificationError) as reason:
        raise UndefinedStatistic(str(reason)) from None
    if jackknife.g.exact_fit:
        raise UndefinedStatistic(EXACT_FIT)
    return jackknife


def jackknife_notes(design: Design, jackknife: Jackknife) -> list[str]:
    dropped = design.geometry.space.reported_nobs - jackknife.g.space.nobs
    return [
        ONE_EFFECT,
        *[f"Left out for a leverage of one: {counted(dropped, 'row')}."] * bool(dropped),
    ]


def on_chi_square_scale(jackknife: Jackknife, s: Array) -> float:
    """Return k2 + √(2 k2) T(s)."""
    return jackknife.g.k2 + math.sqrt(2 * jackknife.g.k2) * jackknife.ratio(s)


def jackknife_test(
    design: Design,
    name: str,
    null: str,
    statistic: Callable[[Jackknife], float],
    df: Callable[[Geometry], int],
    notes: Iterable[str] = (),
) -> HypothesisTest:
    """Build a chi-square test on the rows that can be left out."""
    g, obstacle = design.geometry, ""
    try:
        jackknife = jackknife_of(design)
        g, notes = jackknife.g, [*notes, *jackknife_notes(design, jackknife)]
    except UndefinedStatistic as reason:
        obstacle = str(reason)
    test = build_test(
        name,
        null,
        lambda: statistic(jackknife),
        df(g),
        space=g.space,
        cov=HC0,
        notes=notes,
        obstacle=obstacle,
    )
    return amended(test, covariance=COVARIANCE, **{"pvalue": 1.0} if test.statistic < 0 else {})


def jackknife_f(design: Design, cov: Covariance) -> float:
    """Return Mikusheva and Sun's T(M1 Y); NaN for several regressors or dependent rows."""
    if design.geometry.G != 1 or cov.dependence:
        return math.nan
    try:
        jackknife = jackknife_of(design)
        return jackknife.ratio(jackknife.Y[:, 0])
    except UndefinedStatistic:
        return math.nan
