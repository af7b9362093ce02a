"""Could the exogeneity test have seen endogeneity in these data?"""

from __future__ import annotations

from typing import Any

import numpy as np

from ivtests.core.errors import OptionError, UnsupportedError
from ivtests.core.options import Seed, checked_methods, generator, probability, whole_number
from ivtests.inference.exogeneity import power
from ivtests.inference.notes import NOTHING_TO_TEST
from ivtests.models.arguments import finite_numbers, first_stage_slopes, per_regressor
from ivtests.models.linear.results.fit import LinearFit
from ivtests.report.results.power import ConditionalPower, PowerAnalysis


@checked_methods()
class PowerMethods(LinearFit):
    """Power analysis, for i.i.d. Gaussian errors."""

    def power(
        self, rho: Any = None, *, alpha: float = 0.05, rng: Seed = None, reps: int = power.REPS
    ) -> PowerAnalysis:
        """Simulate the exogeneity tests' power, with this model's instruments and sample size.

        Both equations get Gaussian errors with correlation rho. The concentration parameter is
        max(0, k₂(F - 1)), with F the homoskedastic first-stage F, so there is no power if F < 1.
        The cost does not depend on the number of rows.

        Parameters
        ----------
        rho : float or sequence, optional
            Correlations between -1 and 1. By default 0, 0.1, ..., 0.9. With several endogenous
            regressors, each applies to one regressor at a time.
        alpha : float
            The tests' level.
        rng : int or numpy.random.Generator, optional
        reps : int
            The number of simulated samples.

        Returns
        -------
        PowerAnalysis
        """
        values = finite_numbers(np.arange(10) / 10 if rho is None else rho, "rho").ravel()
        if not len(values) or (np.abs(values) >= 1).any():
            raise OptionError(f"rho must hold correlations strictly between -1 and 1, not {rho!r}.")
        level, reps = probability("alpha", alpha), whole_number("reps", reps, 1)
        return power.power_analysis(self._geometry, values, level, reps, generator(rng))

    def conditional_power(
        self, first_stage: Any, endogeneity: Any, *, alpha: float = 0.05
    ) -> ConditionalPower:
        r"""Return the exact power of T1, T2 and R, given the regressors and instruments.

        Let :math:`Y = X_1\Pi_1 + Z\Pi + V` and :math:`u = Va + \varepsilon`, with ε Gaussian and
        independent of V. The three statistics are then doubly noncentral F (Doko Tchatoka and
        Dufour, Theorem 6.3).

        Parameters
        ----------
        first_stage : array, Series or DataFrame
            Π: a row for each instrument, and a column for each endogenous regressor. Labelled
            rows are matched by name.
        endogeneity : float, sequence or dict
            a, in units of ε's standard deviation.
        alpha : float
            The tests' level.

        Returns
        -------
        ConditionalPower
        """
        names = self._geometry.names
        if not self._geometry.G:
            raise UnsupportedError(NOTHING_TO_TEST)
        slopes, a = (
            first_stage_slopes(first_stage, names),
            per_regressor(endogeneity, names.endogenous, "endogeneity"),
        )
        return power.conditional_power(self._geometry, slopes, a, probability("alpha", alpha))
