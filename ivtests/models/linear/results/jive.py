"""The results of a jackknife IV fit."""

from __future__ import annotations

from typing import Any, NoReturn

from ivtests.core.covariance.choices import CovarianceChoice
from ivtests.core.errors import UnsupportedError
from ivtests.core.estimators.estimate import Estimate
from ivtests.core.linalg import Array
from ivtests.design.design import Design
from ivtests.models.linear.results.iv_results import IVResults


class IVJIVEResults(IVResults):
    """`IVResults` after `IVJIVE`. ``kappa`` is None, and the other tests behave as after LIML."""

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

    def _influence_at(self, params: Array) -> NoReturn:
        raise UnsupportedError(
            "A jackknife estimator is no sum over single rows, so it has no robust contrast with "
            "another fit. For 2SLS against OLS, use the fit's own hausman()."
        )
