"""The report that reads a whole model: relevance, overidentification and exogeneity."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ivtests.core.options import checked_keywords
from ivtests.report.deferred import Deferred
from ivtests.report.formats import plots
from ivtests.report.formats.blocks import Facts, Grid
from ivtests.report.results.hypothesis_test import HypothesisTest, frame_of_tests, grid_of_tests
from ivtests.report.summary import Report, Summary

QUESTIONS = ("Relevance", "Overidentification", "Exogeneity")


def headline_grid(tests: Mapping[str, HypothesisTest]) -> Grid:
    """Return the three rows, each labelled with its question and its test."""
    return grid_of_tests(
        {f"{question} ({name})": tests[name] for question, name in zip(QUESTIONS, tests)}
    )


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Report):
    """Three tests under the fit's covariance, each with a plain reading at the 5% level.

    Attributes
    ----------
    readings : tuple of str
        What each test says, in the order relevance, overidentification, exogeneity.
    notes : tuple of str
        Warnings about reading the tests together.
    covariance : str
    """

    readings: tuple[str, ...]
    notes: tuple[str, ...]
    covariance: str
    _tests: dict[str, HypothesisTest]
    _estimates: Deferred[dict[str, tuple[float, plots.Intervals]]]
    _axis_label: str
    _read: dict[str, HypothesisTest]

    @property
    def relevance(self) -> HypothesisTest:
        """The effective-F test for one regressor; the underidentification test for several."""
        return next(iter(self._tests.values()))

    @property
    def overidentification(self) -> HypothesisTest:
        """Hansen's J, which is Sargan's test for i.i.d. errors."""
        return [*self._tests.values()][1]

    @property
    def exogeneity(self) -> HypothesisTest:
        """The matrix Hausman test."""
        return [*self._tests.values()][2]

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each question, with its test and its ``reading``.

        If the bootstrap ran, there are also ``textbook_pvalue`` and ``bootstrap_pvalue``.
        """
        frame = frame_of_tests(dict(zip(map(str.lower, QUESTIONS), self._read.values())))
        pvalues = [test.pvalue for test in self._tests.values()]
        return frame.assign(pvalue=pvalues, test=list(self._tests), reading=self.readings)

    @checked_keywords
    def plot(self, ax: Any = None) -> Any:
        """Draw the OLS and 2SLS intervals, and for one regressor the Anderson-Rubin set.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.intervals_side_by_side(ax, self._estimates(), self._axis_label)

    def _summarise(self) -> Summary:
        header = Facts(
            [("Covariance", self.covariance), ("No. Observations", f"{self.exogeneity.nobs:,}")]
        )
        readings = Facts(list(zip(QUESTIONS, self.readings)))
        return Summary(
            "Model diagnostics", [header, headline_grid(self._read), readings], self.notes
        )
