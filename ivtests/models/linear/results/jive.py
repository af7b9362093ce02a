"""The results of a jackknife IV fit."""

from __future__ import annotations

from typing import Any, NoReturn

from ivtests.core.covariance.choices import CovarianceChoice
from ivtests.core.errors import UnsupportedError
from ivtests.core.estimators.estimate import Estimate
from ivtests.core.linalg import Array
from ivtests.design.design import Design
from ivtests.inference.diagnostics import takes_jackknife
from ivtests.inference.many_instruments import jackknife_f
from ivtests.models.linear.results.iv_results import IVResults
from ivtests.report.formats.blocks import Block
from ivtests.report.results.diagnostics import StrengthRow, headline_grid
from ivtests.report.results.hypothesis_test import cautions_of
from ivtests.report.results.weak_instruments import STRONG_JACKKNIFE_F


class IVJIVEResults(IVResults):
    """`IVResults` after `IVJIVE`. ``kappa`` is None, and the other tests behave as after LIML.

    With many instruments and independent rows, the summary ends with the jackknife's F and J.
    """

    def __init__(
        self,
        model: Any,
        design: Design,
        choice: CovarianceChoice,
        estimate: Estimate,
        method: str,
        notes: list[str],
    ) -> None:
        super().__init__(model, design, choice, estimate, method, None, None)
        self._notes = notes

    def _estimator_notes(self) -> list[str]:
        return self._notes

    def _describe_covariance(self) -> str:
        is_hful = self.method == "IV-HFUL"
        return (
            "HFUL's (robust), for many instruments" if is_hful else super()._describe_covariance()
        )

    def _closing_tests(self) -> tuple[list[Block], list[str]]:
        cov = self._cov_choice.cov
        if not takes_jackknife(self._geometry, cov):
            return super()._closing_tests()
        tests = {"jackknife J": self.hansen_j(jackknife=True), "Hausman": self.hausman()}
        strength = StrengthRow("jackknife F", jackknife_f(self._design, cov), STRONG_JACKKNIFE_F)
        notes = ["Hausman's test compares OLS with 2SLS, which many instruments bias towards it."]
        return [headline_grid(tests, strength)], cautions_of(tests) + notes

    def _influence_at(self, params: Array) -> NoReturn:
        raise UnsupportedError(
            "A jackknife estimator is no sum over single rows, so it has no robust contrast with "
            "another fit. For 2SLS against OLS, use the fit's own hausman()."
        )
