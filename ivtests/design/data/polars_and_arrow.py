"""Reading the columns of polars and pyarrow as pandas Series, without importing either."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd


def library_of(value: Any) -> str:
    """Name the package that defines a value's type, without importing it."""
    return str(type(value).__module__.partition(".")[0])


def as_series(values: Any) -> pd.Series:
    """Return one column from any supported library as a pandas Series."""
    if isinstance(values, pd.Series):
        return _ordered(values) if _is_ordered_dictionary(values.dtype) else values
    if library_of(values) == "pyarrow":
        # Integers with a null would otherwise become floats, which merges long identifiers.
        nullable = str(values.type).startswith(("int", "uint")) and values.null_count
        return values.to_pandas(types_mapper=pd.ArrowDtype if nullable else None)
    if library_of(values) == "polars":
        if str(values.dtype).endswith("Int128"):  # numpy has no such type
            return pd.Series(values.to_list(), dtype=object, name=values.name or None)
        if values.dtype.is_integer() and values.null_count():
            parts = values.fill_null(0).to_numpy(), values.is_null().to_numpy()
            return pd.Series(pd.arrays.IntegerArray(*parts), name=values.name or None)
        series = pd.Series(values.to_numpy(), name=values.name or None)
        if type(values.dtype).__name__ == "Enum":
            return series.astype(
                pd.CategoricalDtype(values.dtype.categories.to_list(), ordered=True)
            )
        if zone := getattr(values.dtype, "time_zone", None):
            return series.dt.tz_localize("UTC").dt.tz_convert(zone)
        return series.astype("category") if str(values.dtype).startswith("Categ") else series
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    return pd.Series(values)


def _is_ordered_dictionary(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and getattr(dtype.pyarrow_dtype, "ordered", False)


def _ordered(column: pd.Series) -> pd.Series:
    values = column.array.__arrow_array__().to_pandas().array
    return pd.Series(values, index=column.index, name=column.name)
