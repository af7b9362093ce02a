"""From a statistic to a test result: its p-value, its notes, or why it does not exist."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from ivtests.core.covariance.choices import Covariance
from ivtests.core.covariance.quadratic_form import noting_doubts
from ivtests.core.distributions import upper_tail
from ivtests.core.errors import UndefinedStatistic
from ivtests.core.space import Space
from ivtests.report.results.hypothesis_test import HypothesisTest


def build_test(
    name: str,
    null: str,
    statistic: Callable[[], float],
    df: int,
    df_denom: int | None = None,
    *,
    space: Space,
    cov: Covariance,
    notes: Iterable[str] = (),
    obstacle: str = "",
) -> HypothesisTest:
    """Compute a chi-square or F test, unless an `obstacle`, or the computation, rules it out."""
    value = pvalue = math.nan
    try:
        if obstacle:
            raise UndefinedStatistic(obstacle)
        with noting_doubts() as doubts:
            value = float(statistic())
        if math.isnan(value):
            raise UndefinedStatistic("The statistic is zero over zero for these data.")
        pvalue = float(upper_tail(value, df, df_denom))
        notes = [*doubts[:1], *filter(None, notes)]
    except UndefinedStatistic as reason:
        notes = [str(reason)]
    covariance = cov.describe(space)
    return HypothesisTest(
        name, null, value, pvalue, df, df_denom, covariance, space.reported_nobs, (*notes,)
    )
