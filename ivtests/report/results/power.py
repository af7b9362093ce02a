"""The results of power analyses."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.distributions import law_name
from ivtests.core.linalg import Array
from ivtests.core.options import checked_keywords
from ivtests.report.formats import plots
from ivtests.report.formats.blocks import Facts, Grid
from ivtests.report.formats.numbers import number, percent
from ivtests.report.summary import Report, Summary

_GAUSSIAN = ("Covariance", "i.i.d. Gaussian errors, textbook critical values")


def _dependence_notes(ignored: str) -> list[str]:
    note = f"This analysis ignores the fit's {ignored}, and so may overstate the power."
    return [note] * bool(ignored)


@dataclass(frozen=True, repr=False, eq=False)
class PowerAnalysis(Report):
    """How often the exogeneity tests would reject, by the degree of endogeneity.

    Attributes
    ----------
    alpha : float
    reps : int
        The number of simulated samples.
    """

    alpha: float
    reps: int
    _first_stage_f: float
    _rho: Array
    _statistics: tuple[str, ...]
    _rates: dict[str, Array]
    _detectable: dict[str, float]
    _ignored: str = ""

    @property
    def table(self) -> pd.DataFrame:
        """Rejection rates by rho: ``power`` is T2's, and each other statistic has a column.

        With several endogenous regressors each figure is the least over them, and a column
        ``power(w)`` gives T2's when w is the one that is endogenous.
        """
        least = np.min(list(self._rates.values()), axis=0)
        columns = dict(zip(self._statistics, least.T))
        by_regressor = {f"power({name})": rates[:, 1] for name, rates in self._rates.items()}
        columns = {
            "power": columns.pop("T2"),
            **columns,
            **(by_regressor if len(self._rates) > 1 else {}),
        }
        return pd.DataFrame(columns, index=pd.Index(self._rho, name="rho"))

    @property
    def detectable(self) -> float:
        """The smallest rho at which T2 has 80% power, for every regressor; NaN if there is none."""
        return float(np.max(list(self._detectable.values())))

    @property
    def detectable_by_regressor(self) -> pd.Series:
        """`detectable`, for each endogenous regressor in turn."""
        return pd.Series(self._detectable, name="detectable")

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know before using the figures."""
        notes = [
            "rho is the correlation of the structural error with the first-stage error. The "
            "first stage's strength is the estimated one, less what chance alone would give. "
            f"Each rate has a simulation error of at most {0.5 / math.sqrt(self.reps):.4f}."
        ]
        if math.isnan(self.detectable):
            notes.append(
                "No rho reaches 80% power: the instruments are too weak, or the sample too small."
            )
        if len(self._rates) > 1:
            notes.append("rho applies to one regressor at a time; the table shows the least power.")
        return (*_dependence_notes(self._ignored), *notes)

    def to_frame(self) -> pd.DataFrame:
        """Return `table`."""
        return self.table

    @checked_keywords
    def plot(self, ax: Any = None) -> Any:
        """Draw T2's power against rho, with the detectable rho marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        curves = {f"{name} endogenous": rates[:, 1] for name, rates in self._rates.items()}
        return plots.power_curve(ax, self._rho, curves, self.alpha, self.detectable)

    def _summarise(self) -> Summary:
        facts = [
            _GAUSSIAN,
            ("Level", percent(self.alpha)),
            ("Cragg-Donald F", number(self._first_stage_f)),
            ("Detectable rho", "none" if math.isnan(self.detectable) else f"{self.detectable:.3g}"),
            ("Replications", f"{self.reps:,}"),
        ]
        table = self.table.rename(columns={"power": "power (T2)"}).dropna(axis=1)
        rows = [(f"{rho:g}", *(f"{rate:.3f}" for rate in rates)) for rho, rates in table.iterrows()]
        return Summary(
            "Power of the exogeneity tests", [Facts(facts), Grid(("rho", *table), rows)], self.notes
        )


@dataclass(frozen=True, repr=False, eq=False)
class ConditionalPower(Report):
    """The exact power of T1, T2 and R. ``result["T2"]`` gives one of them.

    Attributes
    ----------
    alpha : float
    """

    alpha: float
    _rows: dict[str, tuple[float, int, int, float, float]]
    _ignored: str = ""

    @property
    def table(self) -> pd.DataFrame:
        """A row per statistic: ``power``, and the parameters of its doubly noncentral F law."""
        columns = ["power", "df", "df_denom", "noncentrality", "noncentrality_denom"]
        return pd.DataFrame(list(self._rows.values()), index=list(self._rows), columns=columns)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know before using the figures."""
        notes = [
            "Exact, given the observed regressors and instruments and the coefficients supplied."
        ]
        if not self._rows["T1"][2]:
            notes.append("T1 needs more instruments than endogenous regressors.")
        return (*_dependence_notes(self._ignored), *notes)

    def __getitem__(self, statistic: str) -> float:
        return self._rows[statistic][0]

    def to_frame(self) -> pd.DataFrame:
        """Return `table`."""
        return self.table

    def _summarise(self) -> Summary:
        rows = [
            (name, f"{rate:.4f}", law_name(df, df_denom), number(upper), number(lower))
            for name, (rate, df, df_denom, upper, lower) in self._rows.items()
            if df_denom
        ]
        grid = Grid(("", "power", "null law", "noncentrality", "of denominator"), rows)
        return Summary(
            "Conditional power",
            [Facts([_GAUSSIAN, ("Level", percent(self.alpha))]), grid],
            self.notes,
        )
