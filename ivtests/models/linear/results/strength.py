"""Instrument strength, and inference that does not rest on it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from ivtests.core.options import checked_methods, choice, probability
from ivtests.inference.coefficients import weak_iv_sets, weak_iv_tests
from ivtests.inference.strength import first_stage_f
from ivtests.models.arguments import per_regressor
from ivtests.models.covariance_options import ALL_COV_OPTIONS
from ivtests.models.linear.results.fit import LinearFit
from ivtests.report.results.confidence_set import ConfidenceSet
from ivtests.report.results.hypothesis_test import HypothesisTest
from ivtests.report.results.weak_instruments import WeakInstruments


@checked_methods(ALL_COV_OPTIONS)
class WeakInstrumentMethods(LinearFit):
    """Are the instruments strong enough, and what holds if they are not?"""

    @cached_property
    def _strength(self) -> first_stage_f.Strength:
        return first_stage_f.Strength(self._geometry, self._cov_choice.cov)

    def weak_instruments(self, cov: str | None = None, **cov_config: Any) -> WeakInstruments:
        r"""Measure the instruments' strength, as Stata's ivreg2 and weakivtest do.

        Each F is a Wald statistic with no correction, over its degrees of freedom, times
        :math:`(n - L)/n`, or :math:`(n - L)/(n - 1) \cdot (C - 1)/C` with clusters; so HC1 to HC3
        give HC0's values. With several endogenous regressors, a large first-stage F for each is not
        enough: read the Sanderson-Windmeijer F and the underidentification test.

        Parameters
        ----------
        cov : str, optional
            Any covariance that ``fit`` takes, with its options. By default, the fit's.

        Returns
        -------
        WeakInstruments
        """
        chosen = self._covariance(cov, cov_config)
        strength = (
            self._strength
            if chosen is self._cov_choice
            else first_stage_f.Strength(self._geometry, chosen.cov)
        )
        return first_stage_f.weak_instruments(strength)

    def weak_iv_test(
        self, value: Any = 0, *, method: str = "ar", cov: str | None = None, **cov_config: Any
    ) -> HypothesisTest:
        r"""Test the endogenous regressors' coefficients, however weak the instruments are.

        Anderson and Rubin's statistic is the F of the instruments in the regression of
        :math:`y - Y\beta_0` on W: :math:`F(k_2, n - L)`, or :math:`F(k_2, C - 1)` with clusters.
        All three methods assume valid instruments.

        Parameters
        ----------
        value : float, sequence or dict
            The coefficients under the null: one for all, one each in order, or by name.
        method : {"ar", "lm", "clr"}
            Anderson-Rubin works under every covariance, and jointly for several regressors.
            Kleibergen's LM and Moreira's conditional likelihood ratio have more power with many
            instruments, and need homoskedastic errors and one regressor.
        cov : str, optional
            Any covariance that ``fit`` takes, with its options. By default, the fit's.

        Returns
        -------
        HypothesisTest
        """
        choice("method", method, weak_iv_tests.METHODS)
        values = per_regressor(value, self._geometry.names.endogenous, "value")
        return weak_iv_tests.weak_iv_test(
            self._geometry, self._covariance(cov, cov_config).cov, values, method
        )

    def weak_iv_confidence_set(
        self, alpha: float = 0.05, *, method: str = "ar", cov: str | None = None, **cov_config: Any
    ) -> ConfidenceSet:
        """Return the values of the one endogenous coefficient that `weak_iv_test` does not reject.

        The set covers the truth with probability 1 - alpha at any instrument strength. It can be
        an interval, several pieces, the whole line, or empty.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        method, cov
            As in `weak_iv_test`.

        Returns
        -------
        ConfidenceSet
        """
        choice("method", method, weak_iv_tests.METHODS)
        chosen = self._covariance(cov, cov_config).cov
        return weak_iv_sets.confidence_set(
            self._geometry, chosen, probability("alpha", alpha), method
        )
