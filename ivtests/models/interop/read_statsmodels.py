"""Reading a statsmodels fit, and checking that its data still give its estimates."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.covariance.choices import Covariance
from ivtests.core.errors import ConvergenceError, UnsupportedError
from ivtests.core.linalg import Array, squared_length
from ivtests.core.rows import Grouping
from ivtests.core.space import span_of
from ivtests.design.data.column_types import as_numbers
from ivtests.design.data.labels import Labels
from ivtests.design.data.sample import Sample
from ivtests.design.data.table import Table
from ivtests.models.interop.compared_fit import ComparedFit, Influence

# The squared distance, in standard errors, that a solver may leave to the solution.
EXACT_SLACK, SEARCH_SLACK = 1e-6, 0.05
InfluenceAt = Callable[[Array], Influence]


def read_statsmodels(result: Any, label: str, params: pd.Series) -> ComparedFit:
    from statsmodels.discrete.discrete_model import DiscreteModel
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import WLS

    model = result.model
    weights = model.weights if isinstance(model, WLS) else getattr(model, "var_weights", 1.0)
    weights = np.broadcast_to(weights, len(model.endog))
    used = weights > 0
    X, y = (np.asarray(part, dtype=float)[used] for part in (model.exog, model.endog))
    _require_plain(result, label, X)
    if not (used.all() or isinstance(model, WLS)):
        raise UnsupportedError(
            f"The {label} fit has no scores where a weight is zero. Drop those rows."
        )
    root: Any = 1.0
    influence = None
    if isinstance(model, WLS):
        root = np.sqrt(weights[used] / weights[used].mean())
        params, influence = _least_squares(X, y, root, params, label)
    elif isinstance(model, DiscreteModel) or (
        type(model) is GLM and np.all(model.freq_weights == 1)
    ):
        options = {"scale": 1.0} if type(model) is GLM else {}
        params = _polished(result, params, options, label)

        def influence(params: Array) -> Influence:
            scores, hessian = model.score_obs(params, **options), model.hessian(params, **options)
            return Influence(np.linalg.solve(-hessian, scores.T), None)

    sample, table, problem = _rows(model, used)
    return ComparedFit(
        label,
        params,
        lambda: np.asarray(result.cov_params()),
        len(y),
        index=sample.labels if sample.labelled else None,
        outcome=y,
        influence=influence,
        regressors=X.T * root,
        root_weights=root,
        sample=sample,
        table=table,
        outcome_name=str(model.endog_names),
        table_problem=problem,
        dependence=_dependence(result, used),
    )


def _require_plain(result: Any, label: str, X: Array) -> None:
    if "Regularized" in type(result).__name__ or "L1" in type(result).__name__:
        raise UnsupportedError("A penalised fit has no influence function to compare.")
    if getattr(result, "constraints", None) is not None:
        raise UnsupportedError(
            f"The {label} fit is constrained. Write the constraints into the model, by combining "
            "columns or as an offset, and fit it again."
        )
    found = getattr(result, "mle_retvals", None) or {}
    if not getattr(result, "converged", found.get("converged", True)):
        raise ConvergenceError(
            f"The {label} fit did not converge. Fit it again with a larger maxiter."
        )
    if np.linalg.matrix_rank(X / np.abs(X).max(axis=0).clip(1e-300)) < X.shape[1]:
        raise UnsupportedError(
            f"The {label} fit has collinear regressors. Drop one, and fit it again."
        )


def _not_a_solution(label: str) -> UnsupportedError:
    return UnsupportedError(
        f"The {label} estimates do not solve that model on its data. Either the data have changed "
        "since, or the fit was penalised (as by the lasso) or constrained. Fit it again, plainly."
    )


def _least_squares(
    X: Array, y: Array, root: Array, given: pd.Series, label: str
) -> tuple[pd.Series, InfluenceAt]:
    """Solve again, about the columns' means: statsmodels' rounding would pass for rank in δ."""
    space = span_of(X.T, y, weights=root**2)
    if space.k1 < len(given):
        raise UnsupportedError(
            f"The {label} fit has collinear regressors. Drop one, and fit it again."
        )
    outcome, basis = space.coordinates[:, -1], space.basis(space.axes(0, 0))
    estimate, residuals = basis.coefficients(outcome), space.partial(outcome)
    columns = space.coordinates[:, :-1]
    allowed = SEARCH_SLACK**2 * squared_length(residuals) / len(y) + 1e-20 * squared_length(outcome)
    if not squared_length(columns @ (given.to_numpy() - estimate)) <= allowed:
        raise _not_a_solution(label)
    loadings = space.in_rows(basis.vectors @ basis.inverse.T, "hausman") * root

    def influence(params: Array) -> Influence:
        left = residuals - columns @ (params - estimate)
        return Influence(loadings, space.in_rows(left, "hausman") / root)

    return pd.Series(estimate, given.index), influence


def _polished(result: Any, params: pd.Series, options: dict[str, float], label: str) -> pd.Series:
    """Finish a likelihood fit by Newton's method: a solver's slack would pass for rank in δ."""
    model, values = result.model, params.to_numpy()
    searched = (getattr(result, "mle_settings", None) or {}).get("optimizer", "IRLS")
    slack = (EXACT_SLACK if searched == "newton" else SEARCH_SLACK) * getattr(result, "scale", 1.0)
    for _ in range(4):
        score = model.score(values, **options)
        step = np.linalg.solve(-model.hessian(values, **options), score)
        if not 0 <= step @ score < np.inf:
            return params
        if step @ score > slack:
            raise _not_a_solution(label)
        values = values + step
    return pd.Series(values, params.index)


def _rows(model: Any, used: Array) -> tuple[Sample, Table | None, str]:
    """Return the fit's rows, and the caller's frame if it still holds them as they were fitted."""
    labels, frame = model.data.row_labels, getattr(model.data, "frame", None)
    index = pd.RangeIndex(len(used)) if labels is None else labels
    own = Sample(index, labels is not None, None if used.all() else used)
    if not isinstance(frame, pd.DataFrame) or not (
        frame.index.is_unique or len(frame) == len(used)
    ):
        return own, None, ""
    keep = frame.index.isin(index)
    fitted = {model.endog_names: model.endog} if model.endog.ndim == 1 else {}
    fitted |= dict(zip(model.exog_names, model.exog.T))
    now = {
        name: as_numbers(frame[name]) for name in fitted if name in frame and frame[name].ndim == 1
    }
    if not frame.index[keep].equals(index) or not all(
        values is None or np.allclose(values[keep], fitted[name], rtol=1e-6, atol=0)
        for name, values in now.items()
    ):
        return own, None, "The data have changed, or changed their order, since they were fitted."
    keep[keep] = used
    return Sample(frame.index, True, None if keep.all() else keep), Table(frame), ""


def _dependence(result: Any, used: Array) -> Covariance | None:
    kind, keywords = str(getattr(result, "cov_type", "")).lower(), getattr(result, "cov_kwds", {})
    if kind != "cluster":
        return Covariance("kernel") if kind.startswith("hac") else None
    groups = np.asarray(keywords["groups"]).reshape(len(used), -1)[used]
    ways = [Labels.of(pd.Series(way), "clusters") for way in groups.T]
    clusters = tuple(Grouping.of(way.codes) for way in ways)
    return Covariance("cluster", bool(keywords.get("use_correction", True)), clusters=clusters)
