"""The results of the control-function and expanded regressions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ivtests.core.estimators.estimate import Estimate
from ivtests.report.formats.blocks import Block, Facts
from ivtests.report.formats.numbers import number
from ivtests.report.results.coefficients import CoefficientReport
from ivtests.report.results.hypothesis_test import (
    HypothesisTest,
    cautions_of,
    frame_of_tests,
    grid_of_tests,
)
from ivtests.report.summary import Summary


class Fit(NamedTuple):
    """What the header of a regression table states."""

    title: str
    outcome: str
    nobs: int
    df_resid: int
    rsquared: float
    covariance: str

    def facts(self) -> Facts:
        counts = ("No. Observations", f"{self.nobs:,}"), ("Df Residuals", f"{self.df_resid:,}")
        fit = ("Dep. Variable", self.outcome), ("R-squared", number(self.rsquared))
        return Facts([*fit, *counts, ("Covariance", self.covariance)])


class RegressionReport(CoefficientReport):
    """A least-squares regression: ``params``, ``bse``, ``tvalues``, ``pvalues``, ``conf_int``."""

    def __init__(
        self, estimate: Estimate, df: int | None, fit: Fit, notes: Sequence[str] = ()
    ) -> None:
        super().__init__(estimate, df)
        self._fit = fit
        self._notes = tuple(notes)

    @property
    def rsquared(self) -> float:
        """One less the residual sum of squares over the total."""
        return self._fit.rsquared

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return self._fit.nobs

    @property
    def df_resid(self) -> int:
        """Rows less coefficients and absorbed effects."""
        return self._fit.df_resid

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know before using the figures."""
        return (*self._notes, *self._error_notes())

    def _blocks(self) -> list[Block]:
        return [self._fit.facts(), self._grid()]

    def _summarise(self) -> Summary:
        return Summary(self._fit.title, self._blocks(), self.notes)


class ExpandedTests(NamedTuple):
    exogeneity: HypothesisTest
    overid: HypothesisTest
    overid_f: HypothesisTest
    overid_lm: HypothesisTest


class ExpandedRegression(RegressionReport):
    """The expanded regression's coefficients, and its four tests."""

    def __init__(
        self,
        estimate: Estimate,
        df: int | None,
        fit: Fit,
        notes: Sequence[str],
        tests: ExpandedTests,
    ) -> None:
        self._tests = tests
        super().__init__(estimate, df, fit, [*cautions_of(self._labelled()), *notes])

    @property
    def exogeneity(self) -> HypothesisTest:
        """The Wald test on the first-stage residuals' coefficients."""
        return self._tests.exogeneity

    @property
    def overid(self) -> HypothesisTest:
        """The overidentification test to act on: Sargan's if homoskedastic, else Hansen's J."""
        return self._tests.overid

    @property
    def overid_f(self) -> HypothesisTest:
        """The published F test on the added instruments. It over-rejects under endogeneity."""
        return self._tests.overid_f

    @property
    def overid_lm(self) -> HypothesisTest:
        """The published robust LM test. It over-rejects under endogeneity."""
        return self._tests.overid_lm

    @property
    def tests(self) -> pd.DataFrame:
        """The four tests, a row each."""
        return frame_of_tests(self._tests._asdict())

    def _labelled(self) -> dict[str, HypothesisTest]:
        return {
            "Exogeneity": self.exogeneity,
            "Overidentification, corrected (use this)": self.overid,
            "Published F, over-rejects (overid_f)": self.overid_f,
            "Published LM, over-rejects (overid_lm)": self.overid_lm,
        }

    def _blocks(self) -> list[Block]:
        nulls = [("Exogeneity null", self.exogeneity.null), ("Overid. null", self.overid.null)]
        return [*super()._blocks(), grid_of_tests(self._labelled()), Facts(nulls)]
