"""Several fitted models side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import OptionError
from ivtests.report.formats.blocks import Grid
from ivtests.report.formats.numbers import number, p_value, ratio
from ivtests.report.summary import Report, Summary

PRECISIONS = {
    "std_errors": ("Standard errors", number),
    "tstats": ("t or z ratios", ratio),
    "pvalues": ("P-values", p_value),
}


def _first(source: Any, *names: str) -> Any:
    return next((getattr(source, name) for name in names if hasattr(source, name)), None)


def _overall_test(fitted: Any) -> tuple[float, float]:
    test = _first(fitted, "f_statistic")
    if test is not None:
        return float(test.stat), float(test.pval)
    return float(getattr(fitted, "fvalue", np.nan)), float(getattr(fitted, "f_pvalue", np.nan))


@dataclass
class Column:
    """What the table shows of one model. `tests` holds a statistic and p-value for each label."""

    coefficients: pd.DataFrame
    facts: dict[str, str]
    figures: dict[str, float]
    covariance: str
    cov_type: str
    overall: tuple[float, float]
    tests: dict[str, tuple[float, float | None]] = field(default_factory=dict)

    @classmethod
    def of(cls, fitted: Any) -> Column:
        """Read the results of ivtests, statsmodels or linearmodels."""
        params, errors = _first(fitted, "params"), _first(fitted, "bse", "std_errors")
        if params is None or errors is None or np.ndim(params) != 1:
            raise OptionError(
                f"Expected results with params and standard errors, not {type(fitted).__name__}. "
                "Call fit() first."
            )
        model = _first(fitted, "model")
        names = params.index if isinstance(params, pd.Series) else _first(model, "exog_names")
        values = np.column_stack(
            [params, errors, _first(fitted, "tvalues", "tstats"), fitted.pvalues]
        )
        outcome = (
            _first(model, "endog_names") or _first(_first(model, "dependent"), "cols", "vars") or ""
        )
        method = _first(fitted, "name" if hasattr(fitted, "entity_info") else "method")
        is_statsmodels = type(fitted).__module__.startswith("statsmodels")
        facts = {
            "Dep. Variable": outcome if isinstance(outcome, str) else ", ".join(map(str, outcome)),
            "Estimator": type(model).__name__ if is_statsmodels or method is None else str(method),
        }
        figures = {name: _first(fitted, name) for name in ("nobs", "rsquared", "rsquared_adj")}
        return cls(
            pd.DataFrame(values, index=names, columns=["params", *PRECISIONS]),
            facts,
            {name: np.nan if value is None else float(value) for name, value in figures.items()},
            str(_first(fitted, "cov_type", "_cov_type") or "not stated"),
            str(_first(fitted, "cov_type", "_cov_type") or "not stated"),
            _overall_test(fitted),
        )


def _names(columns: Sequence[Column]) -> list[Any]:
    return list(dict.fromkeys(name for column in columns for name in column.coefficients.index))


def coefficient_rows(
    columns: Sequence[Column], precision: str, stars: bool
) -> list[tuple[str, ...]]:
    """Return two rows for each coefficient: the estimates, and their precision in parentheses."""
    write, rows = PRECISIONS[precision][1], []
    for name in _names(columns):
        estimates, precisions = [], []
        for table in (column.coefficients for column in columns):
            row = table.loc[name] if name in table.index else None
            marks = 0 if row is None else sum(row["pvalues"] < cut for cut in (0.1, 0.05, 0.01))
            estimates.append("" if row is None else number(row["params"]) + "*" * marks * stars)
            precisions.append("" if row is None else f"({write(row[precision])})")
        rows += [(str(name), *estimates), ("", *precisions)]
    return rows


class Comparison(Report):
    """Models side by side. Each DataFrame attribute has a column per model."""

    def __init__(
        self, columns: Mapping[str, Column], precision: str, stars: bool, notes: Sequence[str]
    ) -> None:
        self._columns, self._precision, self._stars = dict(columns), precision, stars
        self._notes = tuple(notes)

    def _by_model(self, field: str) -> pd.DataFrame:
        series = {name: column.coefficients[field] for name, column in self._columns.items()}
        return pd.DataFrame(series, index=_names(list(self._columns.values())))

    def _figure(self, name: str) -> pd.Series:
        return pd.Series({model: column.figures[name] for model, column in self._columns.items()})

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients; NaN where a model lacks one."""
        return self._by_model("params")

    @property
    def std_errors(self) -> pd.DataFrame:
        """The standard errors. Also ``bse``."""
        return self._by_model("std_errors")

    @property
    def tstats(self) -> pd.DataFrame:
        """The t or z ratios. Also ``tvalues``."""
        return self._by_model("tstats")

    bse = std_errors
    tvalues = tstats

    @property
    def pvalues(self) -> pd.DataFrame:
        """The coefficients' p-values."""
        return self._by_model("pvalues")

    @property
    def nobs(self) -> pd.Series:
        """Each model's number of rows."""
        return self._figure("nobs")

    @property
    def rsquared(self) -> pd.Series:
        """Each model's R²."""
        return self._figure("rsquared")

    @property
    def rsquared_adj(self) -> pd.Series:
        """Each model's adjusted R²."""
        return self._figure("rsquared_adj")

    @property
    def f_statistic(self) -> pd.DataFrame:
        """A row per model with its test that all slopes are zero, as ``F stat`` and ``P-value``."""
        rows = [column.overall for column in self._columns.values()]
        return pd.DataFrame(rows, index=list(self._columns), columns=["F stat", "P-value"])

    @property
    def cov_estimator(self) -> pd.Series:
        """Each model's covariance, as it was spelt."""
        return pd.Series({model: column.cov_type for model, column in self._columns.items()})

    @property
    def estimator_method(self) -> pd.Series:
        """Each model's estimator."""
        return pd.Series({m: column.facts["Estimator"] for m, column in self._columns.items()})

    @property
    def tests(self) -> pd.DataFrame:
        """The test statistics and their p-values; NaN where a model has no such test."""
        rows: dict[str, dict[str, float]] = {}
        for model, column in self._columns.items():
            for label, (statistic, pvalue) in column.tests.items():
                rows.setdefault(label, {})[model] = statistic
                if pvalue is not None:
                    rows.setdefault(f"{label} p-value", {})[model] = pvalue
        return pd.DataFrame(
            list(rows.values()), index=list(rows), columns=list(self._columns), dtype=float
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the table's figures: coefficients, their precision, fit and tests."""
        params, precision = self.params, self._by_model(self._precision)
        suffix = {"std_errors": "std err", "tstats": "ratio", "pvalues": "p-value"}[self._precision]
        rows = {}
        for name in params.index:
            rows[name], rows[f"{name} ({suffix})"] = params.loc[name], precision.loc[name]
        rows |= {
            "No. Observations": self.nobs,
            "R-squared": self.rsquared,
            **dict(self.tests.iterrows()),
        }
        return pd.DataFrame(rows).T

    def _summarise(self) -> Summary:
        columns = list(self._columns.values())
        rows = coefficient_rows(columns, self._precision, self._stars)
        rules = [len(rows)]
        for label in dict.fromkeys(label for column in columns for label in column.facts):
            rows.append((label, *(column.facts.get(label, "") for column in columns)))
        rows.append(("No. Observations", *("" if np.isnan(n) else f"{n:,.0f}" for n in self.nobs)))
        rows.append(("R-squared", *("" if np.isnan(r) else number(r) for r in self.rsquared)))
        rules.append(len(rows))
        for label, values in self.tests.iterrows():
            write = p_value if label.endswith("p-value") else number
            rows.append((label, *("" if np.isnan(value) else write(value) for value in values)))
        legend = f"{PRECISIONS[self._precision][0]} in parentheses."
        legend += " * p < 0.1, ** p < 0.05, *** p < 0.01." * self._stars
        by_covariance: dict[str, list[str]] = {}
        for model, column in self._columns.items():
            by_covariance.setdefault(column.covariance, []).append(model)
        covariances = [
            f"Covariance of {', '.join(m)}: {text}." for text, m in by_covariance.items()
        ]
        grid = Grid(("", *self._columns), rows, rules=rules)
        return Summary("Model comparison", [grid], [legend, *covariances, *self._notes])
