"""Reports by formula term: joint tests, and the decomposition of the explained variation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.linalg import Array
from ivtests.report.formats.blocks import Facts, Grid
from ivtests.report.formats.numbers import number
from ivtests.report.results.hypothesis_test import (
    HypothesisTest,
    cautions_of,
    frame_of_tests,
    grid_of_tests,
)
from ivtests.report.summary import Report, Summary


@dataclass(frozen=True, repr=False, eq=False)
class TermTests(Report):
    """A joint test for each term. ``result["C(g)"]`` is that term's `HypothesisTest`.

    Attributes
    ----------
    covariance : str
    """

    covariance: str
    _tests: dict[str, HypothesisTest]

    def __getitem__(self, term: str) -> HypothesisTest:
        return self._tests[term]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each term, with ``statistic``, ``pvalue`` and ``df``."""
        return frame_of_tests(self._tests)

    def to_frame(self) -> pd.DataFrame:
        """Return `table`."""
        return self.table

    def _summarise(self) -> Summary:
        facts = Facts(
            [
                ("Null hypothesis", "All of the term's coefficients are zero"),
                ("Covariance", self.covariance),
            ]
        )
        return Summary(
            "Joint tests by term",
            [facts, grid_of_tests(self._tests)],
            cautions_of(self._tests)
            + [
                f"{term}, in f_test: {note}"
                for term, test in self._tests.items()
                for note in test.notes
                if "bootstrap=" in note
            ][:3],
        )


@dataclass(frozen=True, repr=False, eq=False)
class VarianceDecomposition(Report):
    """The explained sum of squares, split over pairs of terms.

    Attributes
    ----------
    base : label or None
        The period whose coefficients are applied to every period, if there is one.
    notes : tuple of str
    """

    base: Any
    notes: tuple[str, ...]
    _terms: tuple[str, ...]
    _by_period: dict[Any, Array]
    _rows: dict[Any, float]

    @property
    def table(self) -> pd.DataFrame:
        """b_m'X_m'X_n b_n for the terms m and n. With a base, the index is (period, term)."""
        terms = list(self._terms)
        tables = {
            t: pd.DataFrame(values, terms, terms, copy=True)
            for t, values in self._by_period.items()
        }
        return tables[None] if self.base is None else pd.concat(tables, names=["period", "term"])

    @property
    def total(self) -> float | pd.Series:
        """The sum of `table`; with a base, a Series with each period's."""
        totals = {period: float(values.sum()) for period, values in self._by_period.items()}
        return totals[None] if self.base is None else pd.Series(totals, name="total")

    @property
    def index(self) -> pd.DataFrame | None:
        """Blackburn's index: each term's own part per row, and all terms', relative to the base."""
        if self.base is None:
            return None
        parts = {
            t: np.append(values.diagonal(), values.sum()) / self._rows[t]
            for t, values in self._by_period.items()
        }
        table = pd.DataFrame(parts, index=[*self._terms, "(all terms)"]).T
        return table / table.loc[self.base].where(table.loc[self.base] > 0)

    def to_frame(self) -> pd.DataFrame:
        """Return `table`."""
        return self.table

    def _summarise(self) -> Summary:
        shown, facts = self.index, [("Base period", str(self.base))]
        if shown is None:
            shown, facts = self.table, [("Explained sum of squares", number(float(self.total)))]
        grid = Grid.of_columns(
            map(str, shown.index), {name: map(number, column) for name, column in shown.items()}
        )
        return Summary("Variance decomposition", [Facts(facts), grid], self.notes)
