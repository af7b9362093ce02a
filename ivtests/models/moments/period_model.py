"""Panel models whose coefficients may change from period to period, from cross-products."""

from __future__ import annotations

from ivtests.core.errors import OptionError
from ivtests.core.options import checked_methods, choice
from ivtests.design.from_formula import read_formula
from ivtests.design.moments.period_design import PATTERNS, TRANSFORMS, PeriodDesign, Transformed
from ivtests.models.moments.cross_products import CrossProducts
from ivtests.models.moments.period_results import PeriodResults


@checked_methods()
class PeriodModel:
    r"""The panel model :math:`y_{it} = \lambda_t + x_{it}'b_t + c_i + \varepsilon_{it}`.

    Build it with `from_formula`. All its standard errors and tests assume that the transformed
    errors are homoskedastic and, but for the entity means that ``within`` removes, uncorrelated.
    """

    def __init__(self, data: Transformed) -> None:
        self._data = data
        self.formula, self.transform = data.formula.text, data.transform

    @classmethod
    def from_formula(
        cls, formula: str, data: CrossProducts, transform: str = "within"
    ) -> PeriodModel:
        """Build the model from a formula, with or without a bracket, in the stored terms.

        Parameters
        ----------
        formula : str
            Instruments are transformed, and split by period, as the regressors are.
        data : CrossProducts
            Made with ``entity`` and ``time``.
        transform : {"within", "levels", "difference", "changes"}
            ``within`` subtracts entity means. ``levels`` leaves the rows as they are.
            ``difference`` subtracts the previous period's whole equation, period terms included.
            ``changes`` takes first differences of the variables and treats them as levels.

        Returns
        -------
        PeriodModel
        """
        choice("transform", transform, TRANSFORMS)
        if not isinstance(data, CrossProducts) or data._moments.cells is None:
            raise OptionError(
                "PeriodModel needs CrossProducts.from_data(data, terms, entity=..., time=...)."
            )
        return cls(Transformed(read_formula(formula), data._moments, transform))

    def fit(self, coefficients: str = "restricted") -> PeriodResults:
        """Estimate the model by OLS, or by 2SLS if the formula has a bracket.

        Parameters
        ----------
        coefficients : {"restricted", "pooled", "unrestricted"}
            ``pooled`` has common slopes and one intercept, ``restricted`` has an intercept for each
            period, and ``unrestricted`` has slopes for each period too, named like ``x[1990]``.

        Returns
        -------
        PeriodResults
        """
        choice("coefficients", coefficients, PATTERNS)
        return PeriodResults(PeriodDesign(self._data, coefficients))
