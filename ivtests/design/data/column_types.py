"""Reading a column as numbers, or as a formula's code sees it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.linalg import Array

_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


def as_numbers(values: Any) -> Array | None:
    """Return numbers or booleans as float64 with NaN for missing, and None for any other type."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return np.asarray(values.to_numpy() if isinstance(values, pd.Series) else values, float)
    if dtype.kind == "c" or isinstance(dtype, pd.CategoricalDtype):
        return None
    if dtype.kind in "fiub":
        return np.asarray(values.astype("Float64").to_numpy(float, na_value=np.nan))
    if pd.api.types.is_numeric_dtype(dtype) or isinstance(dtype, np.dtype):
        objects = np.asarray(values, dtype=object) if dtype.kind == "O" else None
        if objects is not None and _holds_numbers(objects.ravel()):
            return np.where(pd.isna(objects), np.nan, objects).astype(float)
    return None


def _holds_numbers(objects: Array) -> bool:
    kind = pd.api.types.infer_dtype(objects, skipna=True)
    if kind.startswith("mixed") and kind not in _NUMBER_KINDS:
        present = objects[~pd.isna(objects)]
        return all(isinstance(value, int | float | np.number | np.bool_) for value in present)
    return kind in _NUMBER_KINDS or kind == "integer-na"


def for_expression(column: pd.Series) -> Any:
    """Return a copy of a column's values, in the one form that a formula's code sees of each type.

    That is float64; bool or int64, nullable if a value is missing; or text as objects, with NaN.
    """
    numbers = as_numbers(column)
    if numbers is None:
        if (
            isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype)
            or column.dtype.kind in "Mmc"
        ):
            return column.array.copy()
        objects = column.to_numpy(object, na_value=np.nan)
        return np.where(objects == "", np.nan, objects)
    kind = column.dtype.kind
    if kind == "O":
        inferred = pd.api.types.infer_dtype(column, skipna=True)
        kind = {"boolean": "b", "integer": "i", "integer-na": "i"}.get(inferred, "f")
    if kind not in "biu":
        return numbers.copy()
    missing = np.isnan(numbers)
    if kind == "b":
        return pd.arrays.BooleanArray(numbers == 1, missing) if missing.any() else numbers == 1
    if (np.abs(numbers) >= 2.0**63).any():  # long identifiers, which floats would merge
        return column.to_numpy(object, na_value=np.nan, copy=True)
    integers = np.zeros(len(column), dtype=np.int64)
    integers[~missing] = column[~missing] if missing.any() else column
    return pd.arrays.IntegerArray(integers, missing) if missing.any() else integers
