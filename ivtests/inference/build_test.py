"""From a statistic to a test result: its p-value, its notes, or why it does not exist."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

from ivtests.core.covariance.choices import Covariance
from ivtests.core.covariance.quadratic_form import noting_doubts
from ivtests.core.distributions import upper_tail
from ivtests.core.errors import OptionError, UndefinedStatistic, listing, unknown
from ivtests.core.space import Space
from ivtests.report.results.hypothesis_test import HypothesisTest

NOTHING_TO_TEST = (
    "The model has no endogenous regressor, so there is nothing to test. Write it as "
    "'y ~ x + [w ~ z]'."
)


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
        name, null, value, pvalue, df, df_denom, covariance, space.nobs, (*notes,)
    )


def iid_note(cov: Covariance, counterpart: str) -> str:
    if not cov.homoskedastic:
        return ""
    return f"This test assumes i.i.d. errors. Its robust counterpart is {counterpart}."


def many_controls_note(space: Space, cov: Covariance) -> str:
    if cov.corrected or cov.leverage_power or space.k1 <= max(10, space.nobs / 10):
        return ""
    return (
        f"With {space.k1:,} controls in {space.nobs:,} rows, this uncorrected test over-rejects. "
        "Pass fixed effects as absorb=[...], or use HC2 where the test takes it."
    )


def pick_columns(
    chosen: str | Iterable[str], columns: Sequence[str], terms: dict[str, str], what: str
) -> list[int]:
    """Return the positions of the columns that the user names, by column or by term."""
    if not isinstance(chosen, Iterable):
        raise OptionError(f"Name each {what} by a string, not {chosen!r}.")
    spellings = [{_bare(column), _bare(terms.get(column, column))} for column in columns]
    picked: set[int] = set()
    for name in [chosen] if isinstance(chosen, str) else chosen:
        exact = [j for j, column in enumerate(columns) if column == name]
        found = exact or [j for j, known in enumerate(spellings) if _bare(str(name)) in known]
        if not found:
            raise unknown(
                what, name, dict.fromkeys([*columns, *(terms.get(c, c) for c in columns)])
            )
        picked.update(found)
    if not picked:
        raise OptionError(f"Name at least one {what}, out of {listing(columns)}.")
    return sorted(picked)


def _bare(name: str) -> str:
    """Strip the spacing and quoting that do not change which column a name means."""
    name = "".join(name.split()).replace("'", '"').replace("`", "")
    return (
        name[3:-2]
        if name.startswith('Q("') and name.count('"') == 2 == name.count("(") + 1
        else name
    )
