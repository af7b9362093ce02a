"""The report on instrument strength."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from ivtests.core.linalg import Array
from ivtests.report.formats.blocks import Block, Facts, Grid
from ivtests.report.formats.numbers import number, percent
from ivtests.report.pandas_index import pandas_index
from ivtests.report.results.hypothesis_test import (
    HypothesisTest,
    grid_of_tests,
    is_thin,
    reasons_undefined,
)
from ivtests.report.summary import Report, Summary

_COLUMNS = ("f", "sw_f", "partial_r2", "shea_r2")
NOT_IDENTIFIED = (
    "Underidentification is not rejected at 5%: treat the model as not identified, however large "
    "each first-stage F is."
)
NOT_SHOWN_IDENTIFIED = (
    "Underidentification is not rejected at 5%. On this thin design that test has little power, so "
    "the data cannot show that the model is identified."
)


class CriticalValue(NamedTuple):
    """Above `critical_value`, a 5% test rejects that the `criterion` exceeds the `threshold`."""

    statistic: str
    criterion: str
    threshold: float
    critical_value: float
    valid_for: str


@dataclass(frozen=True, repr=False, eq=False)
class WeakInstruments(Report):
    """Measures of instrument strength.

    Attributes
    ----------
    cragg_donald : float
        The homoskedastic F in the direction of Y that the instruments explain least.
    kleibergen_paap_f : float
        Its counterpart under the covariance used.
    effective_f : float
        Montiel Olea and Pflueger's F; NaN for several endogenous regressors.
    underidentification : HypothesisTest
        Kleibergen and Paap's LM test.
    covariance : str
    """

    cragg_donald: float
    kleibergen_paap_f: float
    effective_f: float
    underidentification: HypothesisTest
    covariance: str
    _names: tuple[str, ...]
    _first_stage: Array
    _critical: Callable[[], Iterable[CriticalValue]]
    _reasons: tuple[str, ...]

    @property
    def first_stage(self) -> pd.DataFrame:
        """A row per regressor, with ``f``, ``sw_f``, ``partial_r2`` and ``shea_r2``."""
        return pd.DataFrame(
            self._first_stage.copy(), pandas_index(self._names), pandas_index(_COLUMNS), copy=False
        )

    @property
    def critical_values(self) -> pd.DataFrame:
        """A row for each 5% critical value that exists for this model.

        The columns are ``statistic`` (``effective_f`` or ``cragg_donald``), ``criterion``,
        ``threshold``, ``critical_value`` and ``valid_for``.
        """
        return pd.DataFrame(list(self._critical()), columns=CriticalValue._fields)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know before using the figures."""
        test, notes = self.underidentification, list(self._reasons)
        notes += (
            [NOT_SHOWN_IDENTIFIED if is_thin(test) else NOT_IDENTIFIED]
            if test.pvalue > 0.05
            else []
        )
        notes += test.notes if test.is_defined else reasons_undefined({"The LM test": test})
        if len(self._names) > 1:
            notes.append("The effective F is defined for one endogenous regressor only.")
        elif math.isnan(self.effective_f):
            notes.append(
                "The effective F is undefined: its variance is next to zero, or indefinite."
            )
        if any(value.statistic == "cragg_donald" for value in self._critical()):
            notes.append(
                "Stock and Yogo's critical values are for the Cragg-Donald F, and are valid for "
                "i.i.d. errors only."
            )
        else:
            notes.append("Stock and Yogo's critical values: none is tabulated for this model.")
        return tuple(dict.fromkeys(notes))

    def to_frame(self) -> pd.DataFrame:
        """Return `first_stage`, with the statistics for the whole model repeated in each row."""
        return self.first_stage.assign(
            cragg_donald=self.cragg_donald,
            kleibergen_paap_f=self.kleibergen_paap_f,
            effective_f=self.effective_f,
            underidentification=self.underidentification.statistic,
            underidentification_pvalue=self.underidentification.pvalue,
        )

    def _summarise(self) -> Summary:
        facts = [
            ("Covariance", self.covariance),
            ("Cragg-Donald F", number(self.cragg_donald)),
            ("Kleibergen-Paap F", number(self.kleibergen_paap_f)),
            ("Effective F", number(self.effective_f)),
            ("No. Observations", f"{self.underidentification.nobs:,}"),
        ]
        if hasattr(self.underidentification, "bootstrap"):
            facts.append(("Bootstrap", self.underidentification.bootstrap))
        header = ("F", "Sanderson-Windmeijer F", "partial R2", "Shea R2")
        columns = {name: map(number, column) for name, column in zip(header, self._first_stage.T)}
        blocks: list[Block] = [
            Facts(facts),
            Grid.of_columns(self._names, columns),
            grid_of_tests({"Underidentification (Kleibergen-Paap LM)": self.underidentification}),
        ]
        rows: dict[str, list[str]] = {}
        for value in self._critical():
            source = "Effective F" if value.statistic == "effective_f" else "Stock-Yogo"
            estimator = value.criterion.split()[0]
            label = f"{source}, {estimator} {'bias' if 'bias' in value.criterion else 'size'}"
            rows.setdefault(label, []).append(
                f"{percent(value.threshold)}: {value.critical_value:.2f}"
            )
        if rows:
            cells = [(label, *values) for label, values in rows.items()]
            blocks.append(Grid(("5% critical values", "strict", "", "", "lenient"), cells))
        return Summary("Instrument strength", blocks, self.notes)
