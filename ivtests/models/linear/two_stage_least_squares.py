"""Two-stage least squares."""

from __future__ import annotations

from typing import Any

from ivtests.core.options import checked_methods
from ivtests.design.data.extras import DataOptions
from ivtests.design.from_arrays import design_from_arrays
from ivtests.design.sources import design_for
from ivtests.models.linear.model import KClassModel


@checked_methods()
class IV2SLS(KClassModel):
    r"""Two-stage least squares, :math:`b = (X'P_W X)^{-1} X'P_W y`.

    X holds the controls and the endogenous regressors, and W the controls and the instruments.
    The estimator is consistent if W is uncorrelated with the error and X'W has full rank. Rows
    with a missing value anywhere are dropped.

    Parameters
    ----------
    dependent : array or Series
        The outcome.
    exog : array, DataFrame or None
        The controls. No constant is added.
    endog : array, DataFrame or None
        The endogenous regressors. With None, the model is OLS.
    instruments : array, DataFrame or None
        The excluded instruments.
    weights : array or Series, optional
        Non-negative weights, as in weighted least squares.
    absorb : array or DataFrame, optional
        Labels of one or more fixed effects, which are projected out and not estimated.
    drop_singletons : bool
        Leave rows that are alone in a level of an effect out of ``nobs`` and the residuals too.
        They never enter a standard error or a test.
    """

    def __init__(
        self,
        dependent: Any,
        exog: Any,
        endog: Any,
        instruments: Any,
        *,
        weights: Any = None,
        absorb: Any = None,
        drop_singletons: bool = False,
    ) -> None:
        options = DataOptions(weights, absorb, drop_singletons)
        self._design = design_from_arrays(dependent, exog, endog, instruments, options)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        weights: Any = None,
        absorb: Any = None,
        drop_singletons: bool = False,
    ) -> IV2SLS:
        """Build the model from a formula such as ``"y ~ x + [w ~ z1 + z2]"``.

        Parameters
        ----------
        formula : str
            A patsy formula, with the endogenous regressors and their instruments in one bracket.
            It has an intercept unless it says ``0 +`` or ``- 1``. A formula is Python code: never
            pass one from an untrusted source.
        data : DataFrame
            Or a polars DataFrame, a pyarrow Table, a dict of columns, `CrossProducts`, or a Dask
            DataFrame.
        weights : str or array, optional
            A column's name, or the values.
        absorb : str or list of str, optional
            Columns whose fixed effects are projected out and not estimated.
        drop_singletons : bool
            As in `IV2SLS`.

        Returns
        -------
        IV2SLS
        """
        options = DataOptions(weights, absorb, drop_singletons)
        return cls._on(design_for(formula, data, options))
