"""Reading a fit from any library as estimates, rows and, where possible, influence functions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import OptionError, UnsupportedError
from ivtests.core.linalg import Array
from ivtests.design.data.polars_and_arrow import library_of
from ivtests.design.in_memory import MemoryDesign
from ivtests.models.fitted import FittedModel
from ivtests.models.interop.compared_fit import ComparedFit, Influence
from ivtests.models.interop.from_results import can_refit, from_results
from ivtests.models.interop.read_statsmodels import read_statsmodels


def read_fit(result: Any) -> ComparedFit:
    """Read a fit, calling its constant Intercept whichever library named it."""
    fit = _read(result)
    renamed = {} if "Intercept" in fit.params.index else {"const": "Intercept"}
    return replace(fit, params=fit.params.rename(renamed))


def _read(result: Any) -> ComparedFit:
    model = getattr(result, "model", result)
    if can_refit(result):
        result = from_results(result)
    if isinstance(result, FittedModel):
        return _ours(result)
    if not hasattr(result, "params") or not (
        hasattr(result, "cov_params") or hasattr(result, "cov")
    ):
        raise OptionError(
            "hausman needs two fitted results with params and a covariance, not "
            f"{type(result).__name__}."
        )
    label, params = type(model).__name__, _flat_params(result)
    if library_of(model) == "statsmodels":
        return read_statsmodels(result, label, params)
    covariance = np.asarray(result.cov_params() if hasattr(result, "cov_params") else result.cov)
    fit = ComparedFit(label, params, lambda: covariance, int(getattr(result, "nobs", 0)))
    dependent = getattr(model, "dependent", None)
    outcome = getattr(dependent, "dataframe", getattr(dependent, "pandas", None))
    return (
        fit
        if outcome is None
        else replace(fit, index=outcome.index, outcome=outcome.to_numpy()[:, 0])
    )


def _flat_params(result: Any) -> pd.Series:
    params = result.params
    if isinstance(params, pd.Series):
        return params
    values = np.asarray(params)
    names = list(
        getattr(getattr(result, "model", None), "exog_names", None) or map(str, range(len(values)))
    )
    if values.ndim == 2:
        names = [f"{name}[{j}]" for j in range(values.shape[1]) for name in names]
    return pd.Series(values.ravel(order="F"), index=names)


def _ours(result: Any) -> ComparedFit:
    fit, design = (
        ComparedFit(result.method, result.params, result._estimate.covariance, result.nobs),
        result._design,
    )
    if not isinstance(design, MemoryDesign):
        raise UnsupportedError(
            f"{design.needs_rows('ivtests.hausman')} For 2SLS against OLS, use the fit's own "
            "hausman()."
        )
    name, sample = design.geometry.names.outcome, design.sample
    fit = replace(
        fit, index=sample.labels if sample.labelled else None, outcome=design.columns([name])[0]
    )
    cov = result._cov_choice.cov
    if cov.dependence:
        clusters = tuple(way.source.on(sample) for way in cov.clusters[:2])
        fit = replace(fit, dependence=replace(cov, clusters=clusters))
    if not hasattr(result, "_influence_at"):
        return fit
    space, root = result._geometry.space, 1.0 if design.weights is None else np.sqrt(design.weights)

    def influence(params: Array) -> Influence:
        loadings, residuals = result._influence_at(params)
        return Influence(loadings * root, residuals / root)

    regressors = design.with_singletons(space.in_rows(result._geometry.X_hat.vectors, "hausman"))
    fit = replace(
        fit, sample=sample, informative=design.informative, table=design.table, outcome_name=name
    )
    return replace(
        fit, influence=influence, regressors=regressors, root_weights=root, effects=space.effects
    )
