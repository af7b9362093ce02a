"""Reading a fit from any library as estimates, rows and, where possible, influence functions."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ivtests.core.absorb import Effects
from ivtests.core.errors import ConvergenceError, OptionError, UnsupportedError
from ivtests.core.linalg import Array, invert_triangle, qr
from ivtests.design.data.polars_and_arrow import library_of
from ivtests.design.data.sample import Sample
from ivtests.design.data.table import Table
from ivtests.design.in_memory import MemoryDesign
from ivtests.models.fitted import FittedModel
from ivtests.models.interop.from_results import from_results


class Influence(NamedTuple):
    """The estimate less the truth is about loadings @ residuals.

    Least-squares fits give both factors, with unweighted residuals; a likelihood gives one.
    """

    loadings: Array
    residuals: Array | None


@dataclass(frozen=True)
class ComparedFit:
    """What a contrast needs of one fit. The fields with defaults may be unknown."""

    label: str
    params: pd.Series
    covariance: Callable[[], Array]
    nobs: int
    index: pd.Index | None = None
    outcome: Array | None = None
    influence: Callable[[Array], Influence] | None = None
    regressors: Array | None = None
    root_weights: Array | float = 1.0
    effects: Effects | None = None
    sample: Sample | None = None
    informative: Sample | None = None
    table: Table | None = None
    outcome_name: str = ""


def read_fit(result: Any) -> ComparedFit:
    """Read a fit, calling its constant Intercept whichever library named it."""
    fit = _read(result)
    renamed = {} if "Intercept" in fit.params.index else {"const": "Intercept"}
    return replace(fit, params=fit.params.rename(renamed))


def _read(result: Any) -> ComparedFit:
    model = getattr(result, "model", result)
    if library_of(result) == "linearmodels" or type(model).__name__ == "IV2SLS":
        with contextlib.suppress(UnsupportedError):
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
        return _statsmodels(result, label, params)
    covariance = np.asarray(result.cov_params() if hasattr(result, "cov_params") else result.cov)
    fit = ComparedFit(label, params, lambda: covariance, int(getattr(result, "nobs", 0)))
    outcome = getattr(getattr(model, "dependent", None), "dataframe", None)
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


def _polished(model: Any, params: pd.Series, options: dict[str, float]) -> pd.Series:
    """Finish a likelihood fit by Newton's method: a solver's slack would pass for rank in δ."""
    values = params.to_numpy()
    for _ in range(4):
        score = model.score(values, **options)
        step = np.linalg.solve(-model.hessian(values, **options), score)
        if not 0 <= step @ score < np.inf:
            return params
        values = values + step
    return pd.Series(values, params.index)


def _statsmodels(result: Any, label: str, params: pd.Series) -> ComparedFit:
    from statsmodels.discrete.discrete_model import DiscreteModel
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import WLS

    model, root, influence = result.model, 1.0, None
    X, y = np.asarray(model.exog, dtype=float), np.asarray(model.endog, dtype=float)
    if "Regularized" in type(result).__name__ or "L1" in type(result).__name__:
        raise UnsupportedError("A penalised fit has no influence function to compare.")
    if not getattr(
        result, "converged", (getattr(result, "mle_retvals", None) or {}).get("converged", True)
    ):
        raise ConvergenceError(
            f"The {label} fit did not converge. Fit it again with a larger maxiter."
        )
    if np.linalg.matrix_rank(X / np.abs(X).max(axis=0).clip(1e-300)) < X.shape[1]:
        raise UnsupportedError(
            f"The {label} fit has collinear regressors. Drop one, and fit it again."
        )
    if isinstance(model, WLS):
        root = np.sqrt(model.weights / np.mean(model.weights))
        basis, triangle = qr(X * np.reshape(root, (-1, 1)))
        loadings = invert_triangle(triangle) @ basis.T * root

        def influence(params: Array) -> Influence:
            return Influence(loadings, y - X @ params)

    elif isinstance(model, DiscreteModel) or (
        type(model) is GLM and np.all(model.freq_weights == 1)
    ):
        options = {"scale": 1.0} if type(model) is GLM else {}
        params = _polished(model, params, options)

        def influence(params: Array) -> Influence:
            scores, hessian = model.score_obs(params, **options), model.hessian(params, **options)
            return Influence(np.linalg.solve(-hessian, scores.T), None)

    labels, frame = model.data.row_labels, getattr(model.data, "frame", None)
    sample, table = (
        Sample(pd.RangeIndex(len(y)) if labels is None else labels, labels is not None),
        None,
    )
    if isinstance(frame, pd.DataFrame) and (frame.index.is_unique or len(frame) == len(y)):
        keep = frame.index.isin(labels)
        sample, table = Sample(frame.index, True, None if keep.all() else keep), Table(frame)
    return ComparedFit(
        label,
        params,
        lambda: np.asarray(result.cov_params()),
        len(y),
        index=labels,
        outcome=y,
        influence=influence,
        regressors=X.T * root,
        root_weights=root,
        sample=sample,
        table=table,
        outcome_name=str(model.endog_names),
    )
