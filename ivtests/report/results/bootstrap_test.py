"""The result of a test whose p-value comes from the wild bootstrap."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.linalg import Array
from ivtests.core.options import checked_keywords
from ivtests.report.formats import plots
from ivtests.report.formats.numbers import number, p_value
from ivtests.report.results.hypothesis_test import HypothesisTest


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapTest(HypothesisTest):
    """A `HypothesisTest` whose ``pvalue`` is the wild bootstrap's.

    Attributes
    ----------
    textbook_pvalue : float
        The p-value of the same statistic under its chi-square or F law.
    bootstrap : str
        The number of draws, and what drew the signs.
    """

    textbook_pvalue: float = math.nan
    bootstrap: str = ""
    _draws: Array = field(default_factory=lambda: np.empty(0))

    @property
    def reps(self) -> int:
        """The number of draws, or of sign vectors if all were visited."""
        return len(self._draws)

    @property
    def null_distribution(self) -> pd.Series:
        """The statistic in each draw."""
        return pd.Series(self._draws, name="statistic", copy=True)

    @property
    def critical_values(self) -> dict[str, float] | None:
        """The bootstrap's critical values at 10%, 5% and 1%."""
        return {
            f"{p}%": float(np.quantile(self._draws, 1 - p / 100, method="higher"))
            for p in (10, 5, 1)
        }

    @checked_keywords
    def plot(self, ax: Any = None) -> Any:
        """Draw the statistic's bootstrap law, with its textbook law and its observed value.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.null_distribution(
            ax,
            self._draws,
            self,
            ("statistic", self.name, "wild bootstrap"),
            f"bootstrap p = {p_value(self.pvalue)}",
        )

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Null hypothesis", self.null),
            ("Covariance", self.covariance),
            ("Bootstrap", self.bootstrap),
            ("Statistic", number(self.statistic)),
            ("Textbook law", self.dist_name),
            ("Bootstrap p-value", p_value(self.pvalue)),
            ("Textbook p-value", p_value(self.textbook_pvalue)),
            ("No. Observations", f"{self.nobs:,}"),
        ]
