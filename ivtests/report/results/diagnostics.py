"""The report that reads a whole model: relevance, overidentification and exogeneity."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from ivtests.core.options import checked_keywords
from ivtests.report.deferred import Deferred
from ivtests.report.formats import plots
from ivtests.report.formats.blocks import Block, Facts, Grid
from ivtests.report.formats.numbers import number
from ivtests.report.results.confidence_set import ConfidenceSet
from ivtests.report.results.hypothesis_test import HypothesisTest, frame_of_tests, grid_of_tests
from ivtests.report.summary import Report, Summary

QUESTIONS = ("Relevance", "Overidentification", "Exogeneity")


class StrengthRow(NamedTuple):
    name: str
    statistic: float
    critical_value: float


def headline_grid(tests: Mapping[str, HypothesisTest], strength: StrengthRow) -> Grid:
    """Return a row for each question, labelled with its test. Strength has no p-value."""
    questions = QUESTIONS[-len(tests) :]
    labelled = {f"{question} ({name})": tests[name] for question, name in zip(questions, tests)}
    shown = {label: test for label, test in labelled.items() if not test._law}
    grid = grid_of_tests(shown)
    word = "critical value" if len(grid.header) == 4 else "crit."
    value = "" if math.isnan(strength.critical_value) else f"{word} {strength.critical_value:.2f}"
    row = (f"Relevance ({strength.name})", number(strength.statistic), value, "", "")
    rows = [row[: len(grid.header)]] * (not math.isnan(strength.statistic))
    return Grid((*grid.header[:2], "against", *grid.header[3:]), [*rows, *grid.rows])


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
    _robust_sets: Deferred[list[ConfidenceSet]]
    _shows_sets: bool
    _strength: StrengthRow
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
        """Return a row for each question, with its test, 5% ``critical_value`` and ``reading``.

        The effective F's critical value is Lewis and Mertens' for a 10% bias, and its ``pvalue`` is
        that of the simplified test.

        If the bootstrap ran, there are also ``textbook_pvalue`` and ``bootstrap_pvalue``.
        """
        frame = frame_of_tests(dict(zip(map(str.lower, QUESTIONS), self._read.values())))
        pvalues = [test.pvalue for test in self._tests.values()]
        values = [
            self._strength.critical_value
            if test._law
            else (test.critical_values or {}).get("5%", math.nan)
            for test in self._tests.values()
        ]
        return frame.assign(
            pvalue=pvalues, test=list(self._tests), reading=self.readings, critical_value=values
        )

    @checked_keywords
    def plot(self, ax: Any = None) -> Any:
        """Draw the OLS and 2SLS intervals, and for up to three regressors their robust sets.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.intervals_side_by_side(ax, self._intervals(), self._axis_label)

    def _label(self, found: ConfidenceSet, row: str) -> str:
        return row if len(self._estimates()) == 2 else f"{found.coefficient}, {row}"

    def _intervals(self) -> dict[str, tuple[float, plots.Intervals]]:
        rows = dict(self._estimates())
        rows |= {
            self._label(found, found.method): (math.nan, found.intervals)
            for found in self._robust_sets()
        }
        return dict(sorted(rows.items(), key=lambda row: row[0].rpartition(", ")[0]))

    def _sets_grid(self) -> Grid:
        rows = []
        for found in self._robust_sets():
            ((low, high),) = self._estimates()[self._label(found, "2SLS")][1]
            rows.append((found.coefficient, f"[{number(low)}, {number(high)}]", found._text()))
        method = found.method + ", bootstrap" * bool(found.bootstrap)
        return Grid(("95% sets", "2SLS", method), rows)

    def _summarise(self) -> Summary:
        header = Facts(
            [("Covariance", self.covariance), ("No. Observations", f"{self.exogeneity.nobs:,}")]
        )
        readings = Facts(list(zip(QUESTIONS, self.readings)))
        blocks: list[Block] = [header, headline_grid(self._read, self._strength), readings]
        blocks += [self._sets_grid()] if self._shows_sets else []
        return Summary("Model diagnostics", blocks, self.notes)
