"""The result of the exact Monte Carlo exogeneity tests."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import UnsupportedError
from ivtests.core.linalg import Array
from ivtests.core.options import checked_keywords, choice
from ivtests.report.formats import plots
from ivtests.report.formats.blocks import Facts, Grid
from ivtests.report.formats.numbers import number, p_value
from ivtests.report.pandas_index import pandas_index
from ivtests.report.results.hypothesis_test import HypothesisTest
from ivtests.report.summary import Summary


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarloTest(HypothesisTest):
    """Eight exogeneity statistics with exact p-values.

    ``statistic`` is Wu's T2 and ``pvalue`` its Monte Carlo p-value. The other attributes are
    those of `HypothesisTest`.

    Attributes
    ----------
    error_law : str
        The law from which the errors were drawn.
    """

    error_law: str = ""
    _textbook: dict[str, HypothesisTest] = field(default_factory=dict)
    _mc_pvalues: tuple[float, ...] = ()
    _draws: Array = field(default_factory=lambda: np.empty((8, 0)))

    @property
    def reps(self) -> int:
        """The number of simulated error vectors."""
        return int(self._draws.shape[1])

    @property
    def table(self) -> pd.DataFrame:
        """A row per statistic: its value, textbook ``pvalue`` and exact ``mc_pvalue``."""
        rows = [
            (t.statistic, t.pvalue, p) for t, p in zip(self._textbook.values(), self._mc_pvalues)
        ]
        return pd.DataFrame(
            np.array(rows),
            pandas_index(tuple(self._textbook)),
            pandas_index(("statistic", "pvalue", "mc_pvalue")),
        )

    @property
    def null_distribution(self) -> pd.DataFrame:
        """The simulated statistics: a row per replication and a column per statistic."""
        return pd.DataFrame(self._draws.T, columns=list(self._textbook), copy=True)

    @property
    def critical_values(self) -> dict[str, float] | None:
        """T2's simulated critical values at 10%, 5% and 1%; None if undefined."""
        if not self.is_defined:
            return None
        descending = np.append(np.inf, np.sort(self.null_distribution["T2"])[::-1])
        return {f"{p}%": float(descending[p * (self.reps + 1) // 100]) for p in (10, 5, 1)}

    def to_frame(self) -> pd.DataFrame:
        """Return `table`."""
        return self.table

    @checked_keywords
    def plot(self, ax: Any = None, *, statistic: str = "T2") -> Any:
        """Draw a statistic's simulated null law, with its textbook law and its observed value.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        statistic : str
            A row of `table`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        choice("statistic", statistic, self._textbook)
        row, test = list(self._textbook).index(statistic), self._textbook[statistic]
        if not test.is_defined:
            raise UnsupportedError(test.notes[0])
        labels = statistic, f"{statistic} under exogeneity", f"simulated, {self.error_law} errors"
        pvalue = f"Monte Carlo p = {p_value(self._mc_pvalues[row])}"
        return plots.null_distribution(ax, self._draws[row], test, labels, pvalue)

    def _summarise(self) -> Summary:
        if not self.is_defined:
            return super()._summarise()
        facts = [
            ("Null hypothesis", self.null),
            ("Covariance", self.covariance),
            ("Error law", self.error_law),
            ("Replications", f"{self.reps:,}"),
            ("Statistic (T2)", number(self.statistic)),
            ("Monte Carlo p-value", p_value(self.pvalue)),
            ("No. Observations", f"{self.nobs:,}"),
        ]
        rows = [
            (label, number(test.statistic), test.dist_name, p_value(test.pvalue), p_value(exact))
            for (label, test), exact in zip(self._textbook.items(), self._mc_pvalues)
        ]
        header = ("", "statistic", "textbook law", "textbook p-value", "Monte Carlo p-value")
        return Summary(self.name, [Facts(facts), Grid(header, rows)], self.notes)
