"""Splitting weights, effects and clusters, given by name or by value, into columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import DataError
from ivtests.design.data.polars_and_arrow import library_of
from ivtests.design.data.table import Table


def side_columns(given: Any, table: Table | None, what: str) -> dict[str, Any]:
    """Split weights, effects or clusters, given by name or by value, into named columns."""
    if isinstance(given, str):
        given = [given]
    if isinstance(given, pd.MultiIndex):
        given = [given.get_level_values(j) for j in range(given.nlevels)]
    if hasattr(given, "pandas"):
        given = given.pandas
    if isinstance(given, pd.DataFrame):
        return _named([given.iloc[:, j] for j in range(given.shape[1])], what)
    if library_of(given) in ("polars", "pyarrow") and hasattr(given, "columns"):
        other = Table(given)
        return {name: other.column(name).array for name in other.names}
    if isinstance(given, list | tuple) and _lists_columns(given, table):
        names = [item for item in given if isinstance(item, str)]
        if names and table is None:
            raise DataError(
                f"{what}={names[0]!r} names a column, but this model was built from arrays. "
                "Pass the values."
            )
        if table is not None:
            given = [_labelled(table, item) if isinstance(item, str) else item for item in given]
        return _named(list(given), what)
    dimensions = 1 if library_of(given) in ("pandas", "polars", "pyarrow") else np.ndim(given)
    if dimensions not in (1, 2):
        raise DataError(f"{what} must be a column name or have a value for each row.")
    return _named([given] if dimensions == 1 else list(np.asarray(given).T), what)


def _lists_columns(given: Any, table: Table | None) -> bool:
    """Tell a short list of columns from a plain list of one value, or one pair, per row."""
    if table is not None and all(isinstance(item, str) and item in table for item in given):
        return True
    is_short = len(given) <= 12 and (table is None or len(given) != len(table))
    return is_short and all(isinstance(item, str) or np.size(item) > 2 for item in given)


def _labelled(table: Table, name: str) -> pd.Series:
    return pd.Series(table.column(name).array, index=table.index, name=name, copy=False)


def _named(columns: list[Any], what: str) -> dict[str, Any]:
    names = [getattr(column, "name", None) for column in columns]
    if None in names or len(set(names)) < len(names):
        names = [what if len(columns) == 1 else f"{what}[{j}]" for j in range(len(columns))]
    return dict(zip(map(str, names), columns))
