"""Instrumental variables for a mean function that the user writes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import DataError, OptionError, counted
from ivtests.core.estimators.nonlinear import NUMERICAL_NOISE, Mean, numerical_jacobian, solve
from ivtests.core.linalg import Array
from ivtests.core.options import checked_methods
from ivtests.design.data.labels import Labels
from ivtests.design.data.sample import Sample
from ivtests.design.from_arrays import design_from_arrays
from ivtests.design.in_memory import MemoryDesign
from ivtests.inference.exogeneity.nonlinear import NullRegression
from ivtests.models.covariance_options import ALL_COV_OPTIONS
from ivtests.models.nonlinear.results import NonlinearResults, Solution, fit_nonlinear, linearised
from ivtests.report.results.hypothesis_test import Contrast


@dataclass(frozen=True)
class _OnSample:
    """A user's function of the parameters, checked and cut down to the rows that are used."""

    function: Callable[[Array], Any]
    name: str
    shape: tuple[int, ...]
    sample: Sample

    def __call__(self, params: Array) -> Array:
        with np.errstate(all="ignore"):
            returned = self.function(params.copy())
        values, index = np.array(returned, dtype=float), getattr(returned, "index", None)
        labelled = (
            self.sample.labelled and isinstance(index, pd.Index) and len(index) == self.shape[0]
        )
        if labelled and not self.sample.index.equals(index):
            raise DataError(f"The index of {self.name}(params) does not match that of the data.")
        if values.shape not in (self.shape, (*self.shape, 1)) and (*values.shape, 1) != self.shape:
            raise DataError(
                f"{self.name}(params) must have shape {self.shape}, not {values.shape}."
            )
        taken: Array = self.sample.take(values.reshape(self.shape)).T
        return taken


@checked_methods(ALL_COV_OPTIONS)
class NonlinearIV:
    r"""Nonlinear two-stage least squares for :math:`y = \mu(b) + \text{error}`.

    The estimate minimises :math:`(y - \mu)'P_W(y - \mu)`, and is consistent if the additive error
    is uncorrelated with W. Rows are dropped where y, W or the mean at `start` is missing.

    Parameters
    ----------
    dependent : array or Series
    mean : callable
        ``mean(params)`` gets a 1-d array and returns a value for each row.
    start : sequence, Series or dict
        Starting values. Labels, if there are any, name the parameters.
    instruments : array or DataFrame
        All of W: the constant and the exogenous regressors as well as the excluded instruments.
    jacobian : callable, optional
        ``jacobian(params)`` returns the derivatives, with a row for each row and a column for each
        parameter. By default, central differences.
    """

    def __init__(
        self,
        dependent: Any,
        mean: Callable[[Array], Any],
        start: Any,
        instruments: Any,
        *,
        jacobian: Callable[[Array], Any] | None = None,
    ) -> None:
        if not callable(mean) or not (jacobian is None or callable(jacobian)):
            raise OptionError("mean and jacobian must be functions of the parameters.")
        self._mean, self._jacobian = mean, jacobian
        self.exog_names, self._start = _read_start(start)
        design: MemoryDesign = design_from_arrays(
            dependent, instruments, None, None, exog_role="instruments"
        )
        everyone = replace(design.sample, keep=None)
        self._at_start = _OnSample(mean, "mean", (len(everyone.index),), everyone)(self._start)
        absent = np.isnan(self._at_start)
        if design.sample.take(absent).any():
            present = Labels("mean(start)", -1 * absent, pd.RangeIndex(1))
            design = design.requiring(design.extras.requiring(present))
        infinite = int(np.isinf(design.sample.take(self._at_start)).sum())
        if infinite:
            raise DataError(f"mean(start) is infinite in {counted(infinite, 'row')}. Change start.")
        self._design = design
        self.endog_names = design.geometry.names.outcome

    def fit(
        self, *, cov_type: str | None = None, debiased: bool = False, **cov_config: Any
    ) -> NonlinearResults:
        """Fit by least squares and then by instruments. It is an error if either does not converge.

        Parameters
        ----------
        cov_type, debiased, **cov_config
            As in `IV2SLS.fit`.

        Returns
        -------
        NonlinearResults
        """
        return fit_nonlinear(
            self, self._design, self._solve, cov_type, {**cov_config, "debiased": debiased}
        )

    def _solve(self, design: MemoryDesign) -> Solution:
        names, y, sample = self.exog_names, design.columns([self.endog_names])[0], design.sample
        value = _OnSample(self._mean, "mean", (len(sample.index),), sample)
        if not np.allclose(value(self._start), sample.take(self._at_start), rtol=1e-10, atol=0):
            raise DataError("The data behind mean() have changed since the model was built.")
        spread = float(np.linalg.norm(y - y.mean())) or 1.0
        mean = Mean(value, functools.partial(numerical_jacobian, value, spread), NUMERICAL_NOISE)
        if self._jacobian is not None:
            given = _OnSample(self._jacobian, "jacobian", (len(sample.index), len(names)), sample)
            _check_jacobian(given(self._start), mean.jacobian(self._start), names)
            mean = Mean(value, given)
        null_params = solve(y, mean, self._start, None, "least-squares fit")
        at_null = linearised(design, mean, null_params, names)
        if self._jacobian is not None:
            _check_jacobian(
                mean.jacobian(null_params), numerical_jacobian(value, spread, null_params), names
            )
        W = design.geometry.space.in_rows(design.geometry.W, "NonlinearIV")
        params = solve(y, mean, null_params, W, "IV fit")
        null = NullRegression(
            at_null.space,
            at_null.Y,
            at_null.Z,
            at_null.V[:, at_null.distinct],
            at_null.y,
            at_null,
            "The variables in the mean function are exogenous",
            Contrast(tuple(names), "NLS", tuple(null_params), "IV", tuple(params)),
            "" if at_null.r else "The instruments span the Jacobian, so there is nothing to test.",
            (
                "The degrees of freedom are the rank of the Jacobian beyond the instruments, "
                f"{at_null.r}.",
            )
            * (at_null.r < at_null.G),
        )
        return Solution(
            "Nonlinear 2SLS",
            params,
            linearised(design, mean, params, names),
            null,
            mean,
            value(params),
        )


def _read_start(start: Any) -> tuple[list[str], Array]:
    start = pd.Series(start) if isinstance(start, Mapping) else start
    try:
        values = np.array(start, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise OptionError(f"start must hold a finite number for each parameter, not {start!r}.")
    labelled = isinstance(start, pd.Series) and start.index.inferred_type == "string"
    return list(start.index) if labelled else [f"b{j}" for j in range(len(values))], values


def _check_jacobian(given: Array, numerical: Array, names: list[str]) -> None:
    """Refuse a wrong derivative, which would give wrong estimates without any other sign."""
    for name, row, reference in zip(names, given, numerical):
        gap, size = np.hypot.reduce([row - reference, reference], axis=1)
        if np.isfinite(size) and not gap <= 1e-2 * size + 1e-12:
            raise DataError(
                f"jacobian's column for {name} is not the derivative of mean. Mend it, or leave "
                "it out."
            )
