"""Matching new values of the regressors, given as arrays, with a model's columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import DataError, listing
from ivtests.core.linalg import Array
from ivtests.design.data.variables import Categorical, Numeric
from ivtests.design.design import Design
from ivtests.design.from_arrays import Input, common_rows


def regressors_from_arrays(exog: Any, endog: Any, design: Design) -> pd.DataFrame:
    """Name the columns: by their own names where those are the model's, and else in order."""
    inputs = {"exog": Input(exog, "exog"), "endog": Input(endog, "endog")}
    index = common_rows(inputs).index
    written, kept = design.layout.names, design.geometry.names
    controls, endogenous = (_columns(given, design) for given in inputs.values())
    if endog is None:
        named = _named(controls, written.regressors, kept.regressors, "exog")
    else:
        named = _named(controls, written.controls, kept.controls, "exog")
        named |= _named(endogenous, written.endogenous, kept.endogenous, "endog")
    return pd.DataFrame(named, index=index)


def _columns(given: Input, design: Design) -> list[tuple[str, Array]]:
    columns = []
    for name, variable in given.by_column():
        if isinstance(variable, Numeric):
            columns.append((name, variable.on(None, name).values[0]))
        else:
            columns += _dummies(name, variable, design)
    return columns


def _dummies(name: str, variable: Categorical, design: Design) -> list[tuple[str, Array]]:
    coded = [column for column in design.layout.names.regressors if column.startswith(f"{name}.")]
    known = (*coded, *getattr(design, "base_dummies", ()))
    unseen = [level for level in variable.used() if f"{name}.{level}" not in known]
    if unseen:
        raise DataError(f"{name} has a level that was not fitted: {listing(unseen)}.")
    return [
        (
            column,
            np.array([*(f"{name}.{v}" == column for v in variable.levels), np.nan])[variable.codes],
        )
        for column in coded
    ]


def _named(
    columns: list[tuple[str, Array]], written: tuple[str, ...], kept: tuple[str, ...], role: str
) -> dict[str, Array]:
    given = dict(columns)
    if set(kept) <= set(given):
        return {name: given[name] for name in kept}
    names = written if len(columns) == len(written) else kept
    misplaced = any(own in written and own != name for name, (own, _) in zip(names, columns))
    if misplaced or len(columns) != len(names):
        raise DataError(f"{role} needs the columns {listing(written)}, but has {listing(given)}.")
    return {name: values for name, (_, values) in zip(names, columns)}
