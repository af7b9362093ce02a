"""Sentences that several tests share."""

from __future__ import annotations

from ivtests.core.covariance.choices import Covariance
from ivtests.core.space import Space

NOTHING_TO_TEST = (
    "The model has no endogenous regressor, so there is nothing to test. Write it as "
    "'y ~ x + [w ~ z]'."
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
