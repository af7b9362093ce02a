"""The result of t tests on combinations of coefficients."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import UnsupportedError
from ivtests.core.estimators.estimate import Estimate
from ivtests.core.linalg import Array
from ivtests.report.formats.blocks import Facts, Grid
from ivtests.report.formats.numbers import number, p_value, ratio
from ivtests.report.results.coefficients import CoefficientReport
from ivtests.report.results.hypothesis_test import HypothesisTest
from ivtests.report.summary import Summary


class ConstraintTests(CoefficientReport):
    """A t or z test of each of several linear constraints, with statsmodels' attribute names."""

    def __init__(
        self,
        estimate: Estimate,
        df: int | None,
        values: Array,
        covariance: str,
        squared: Sequence[HypothesisTest] = (),
    ) -> None:
        super().__init__(estimate, df)
        self._values, self._covariance, self._squared = values, covariance, tuple(squared)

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
        tests = [
            (name, test)
            for name, test in zip(self._estimate.names, self._squared)
            if test.is_defined
        ]
        lead = "{}: " if len(self._squared) > 1 else ""
        return (
            *self._error_notes(),
            *(lead.format(name) + note for name, test in tests for note in test.notes),
        )

    def summary_frame(self) -> pd.DataFrame:
        """Return `to_frame`, under statsmodels' name."""
        return self.to_frame()

    def _summarise(self) -> Summary:
        return Summary("Test for Constraints", [Facts(self._facts()), self._grid()], self.notes)

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Null hypothesis", self.null),
            ("Covariance", self._covariance),
            ("Distribution", self.dist_name),
        ]


class BootstrapConstraintTests(ConstraintTests):
    """`ConstraintTests` whose p-values, and intervals, are the wild bootstrap's."""

    def __init__(
        self,
        estimate: Estimate,
        df: int | None,
        values: Array,
        covariance: str,
        squared: Sequence[Any],
        limits: Callable[[float], Array],
    ) -> None:
        super().__init__(estimate, df, values, covariance, squared)
        self._invert: Callable[[float], Array] | None = limits

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_invert": None}

    @property
    def pvalues(self) -> pd.Series:
        """The bootstrap's two-sided p-values."""
        return self._series(np.array([test.pvalue for test in self._squared]), "pvalue")

    @property
    def textbook_pvalue(self) -> Array | float:
        """The p-value under the t or normal law: a float for one constraint, else an array."""
        return super().pvalues.to_numpy().squeeze()[()]

    @property
    def null_distribution(self) -> pd.Series | pd.DataFrame:
        """The squared t ratio in each draw, with a column for each of several constraints."""
        draws = {
            n: getattr(t, "null_distribution", np.nan)
            for n, t in zip(self._estimate.names, self._squared)
        }
        return pd.DataFrame(draws).squeeze(axis=1)

    def plot(self, ax: Any = None) -> Any:
        """Draw the first constraint's squared t ratio, with its bootstrap and textbook laws."""
        first: Any = self._squared[0]
        if not first.is_defined:
            raise UnsupportedError(first.notes[0])
        return first.plot(ax)

    def _limits(self, alpha: float) -> tuple[Array, Array]:
        if self._invert is None:
            raise UnsupportedError(
                "A bootstrap interval needs the fit, which a copy of a test lacks."
            )
        lower, upper = self._invert(alpha).T
        return lower, upper

    def to_frame(self) -> pd.DataFrame:
        """Return a row per constraint: estimate, error, ratio, and both p-values."""
        columns = {name: getattr(self, name) for name in ("params", "bse", "tvalues", "pvalues")}
        return pd.DataFrame(columns).assign(textbook_pvalues=self.textbook_pvalue)

    def _facts(self) -> list[tuple[str, str]]:
        drawn = [getattr(test, "bootstrap", "") for test in self._squared]
        return [*super()._facts()[:2], ("Bootstrap", max(drawn)), ("Textbook law", self.dist_name)]

    def _grid(self, alpha: float = 0.05, names: Sequence[str] | None = None) -> Grid:
        columns = {
            "coef": map(number, self.effect),
            "std err": map(number, self.sd),
            "t" if self.use_t else "z": map(ratio, self._ratios),
            "textbook p": map(p_value, np.ravel(self.textbook_pvalue)),
            "bootstrap p": map(p_value, self.pvalues),
        }
        return Grid.of_columns(self._estimate.names, columns)
