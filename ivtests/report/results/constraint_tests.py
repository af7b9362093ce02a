"""The result of t tests on combinations of coefficients."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ivtests.core.estimators.estimate import Estimate
from ivtests.core.linalg import Array
from ivtests.report.formats.blocks import Facts
from ivtests.report.results.coefficients import CoefficientReport
from ivtests.report.summary import Summary


class ConstraintTests(CoefficientReport):
    """A t or z test of each of several linear constraints, with statsmodels' attribute names."""

    def __init__(self, estimate: Estimate, df: int | None, values: Array, covariance: str) -> None:
        super().__init__(estimate, df)
        self._values = values
        self._covariance = covariance

    @property
    def _ratios(self) -> Array:
        return (self._estimate.params - self._values) / np.where(
            self._errors > 0, self._errors, np.nan
        )

    @property
    def effect(self) -> Array:
        """The estimate of each combination of coefficients."""
        return self._estimate.params.copy()

    @property
    def sd(self) -> Array:
        """The standard error of each combination."""
        return self._errors.copy()

    @property
    def statistic(self) -> Array | float:
        """The t or z ratio; an array for several constraints. Also ``tvalue`` and ``stat``."""
        return self._ratios.squeeze()[()]

    @property
    def pvalue(self) -> Array | float:
        """The two-sided p-value: a float for one constraint, else an array. Also ``pval``."""
        return self.pvalues.to_numpy().squeeze()[()]

    tvalue = stat = statistic
    pval = pvalue

    @property
    def df_denom(self) -> int | None:
        """The degrees of freedom of the t law; None for the normal. Also ``df``."""
        return self._t_df

    df = df_denom

    @property
    def dist_name(self) -> str:
        """The reference law."""
        return f"t({self._t_df})" if self.use_t else "N(0,1)"

    @property
    def null(self) -> str:
        """The constraints, each of which is tested alone."""
        return "; ".join(f"{n} = {v:g}" for n, v in zip(self._estimate.names, self._values))

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know before using the figures."""
        return tuple(self._error_notes())

    def summary_frame(self) -> pd.DataFrame:
        """Return `to_frame`, under statsmodels' name."""
        return self.to_frame()

    def _summarise(self) -> Summary:
        facts = [
            ("Null hypothesis", self.null),
            ("Covariance", self._covariance),
            ("Distribution", self.dist_name),
        ]
        return Summary("Test for Constraints", [Facts(facts), self._grid()], self.notes)
