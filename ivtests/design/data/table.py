"""The user's data behind one interface, safe from later changes, and its column types."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import DataError, nearest
from ivtests.core.linalg import Array

_PANDAS_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


def library_of(value: Any) -> str:
    """Name the package that defines a value's type, without importing it."""
    return str(type(value).__module__.partition(".")[0])


class Table:
    """A snapshot of a DataFrame, a polars or pyarrow table, or a mapping of columns."""

    def __init__(self, data: Any) -> None:
        self.labelled = isinstance(data, pd.DataFrame)
        if isinstance(data, Mapping):
            data = _frame_from_mapping(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            data = pd.DataFrame(data, copy=True)
        if isinstance(data, pd.DataFrame):
            self._data = data.copy(deep=not _PANDAS_COPIES_ON_WRITE)
            self.index = self._data.index
            labels = [*data.index.names, *data.columns.tolist()]
        elif library_of(data) == "polars" and hasattr(data, "get_column"):
            self._data, self.index, labels = data.clone(), pd.RangeIndex(len(data)), data.columns
        elif library_of(data) == "pyarrow" and hasattr(data, "column_names"):
            self._data, self.index, labels = data, pd.RangeIndex(len(data)), data.column_names
        else:
            lazy = " Call .collect() on a lazy frame first." if hasattr(data, "collect") else ""
            raise DataError(
                "data must be a pandas or polars DataFrame, a pyarrow Table or a dict of columns, "
                f"not {library_of(data)}'s {type(data).__name__}.{lazy}"
            )
        self.names = dict.fromkeys(label for label in labels if label is not None)

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: Any) -> bool:
        return name in self.names

    def absent(self, name: Any) -> str:
        """Word the message for a name that is not a column."""
        return f"The data have no column {name!r}. {nearest(name, self.names)}"

    def column(self, name: Any) -> pd.Series:
        """Return a column, or a level of the index, as it is stored."""
        if name not in self.names:
            raise DataError(self.absent(name))
        if not isinstance(self._data, pd.DataFrame):
            return as_series(self._data[name])
        try:
            column = self._data[name]
        except KeyError:
            return pd.Series(self.index.get_level_values(name))
        if column.ndim > 1:
            raise DataError(f"The data have {column.shape[1]} columns named {name!r}. Keep one.")
        return column


def _frame_from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    for name, values in data.items():
        if np.ndim(values) != 1:
            raise DataError(f"Column {name!r} must be one-dimensional, not {np.shape(values)}.")
    lengths = {name: len(values) for name, values in data.items()}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns differ in length: {lengths}.")
    indexed = {name: v.index for name, v in data.items() if isinstance(v, pd.Series)}
    index = next(iter(indexed.values()), None)
    for name, other in indexed.items():
        if not other.equals(index):
            raise DataError(f"Column {name!r} has another index than the rest. Use a DataFrame.")
    columns = {name: as_series(values).array for name, values in data.items()}
    return pd.DataFrame(columns, index=index, copy=True)


def as_series(values: Any) -> pd.Series:
    """Return one column from any supported library as a pandas Series."""
    if isinstance(values, pd.Series):
        return values
    if library_of(values) == "pyarrow":
        # Integers with a null would otherwise become floats, which merges long identifiers.
        nullable = str(values.type).startswith(("int", "uint")) and values.null_count
        return values.to_pandas(types_mapper=pd.ArrowDtype if nullable else None)
    if library_of(values) == "polars":
        if values.dtype.is_integer() and values.null_count():
            parts = values.fill_null(0).to_numpy(), values.is_null().to_numpy()
            return pd.Series(pd.arrays.IntegerArray(*parts), name=values.name or None)
        series = pd.Series(values.to_numpy(), name=values.name or None)
        if type(values.dtype).__name__ == "Enum":
            return series.astype(pd.CategoricalDtype(values.dtype.categories.to_list()))
        return series.astype("category") if str(values.dtype).startswith("Categ") else series
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    return pd.Series(values)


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
