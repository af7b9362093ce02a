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


def for_expression(column: pd.Series, keep_integers: bool) -> pd.Series:
    """Return a column as a formula's code sees it: by position, with NaN for missing values.

    Numbers become float64, so that small integers cannot overflow. `keep_integers` is for
    labels, which should read 2 and not 2.0, and may be too long for a float.
    """
    numbers = as_numbers(column)
    if numbers is not None:
        kind = column.dtype.kind
        if keep_integers and kind in "iub" and not column.hasnans:
            return pd.Series(column.to_numpy(bool if kind == "b" else np.int64, copy=True))
        if keep_integers and kind in "iu" and (np.abs(numbers) >= 2.0**53).any():
            return pd.Series(column.to_numpy(object, na_value=np.nan), dtype=object)
        # A copy, so that a function that writes to its argument cannot reach the snapshot.
        return pd.Series(numbers, copy=True)
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "Mmc":
        return column
    if isinstance(column.dtype, pd.PeriodDtype):
        return column
    objects = column.to_numpy(object, na_value=np.nan)
    return pd.Series(np.where(objects == "", np.nan, objects), dtype=object)
