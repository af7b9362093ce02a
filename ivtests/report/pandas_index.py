"""Labels for the Series and DataFrames that results hand out."""

from __future__ import annotations

import functools

import pandas as pd


@functools.lru_cache(maxsize=256)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def pandas_index(names: tuple[str, ...]) -> pd.Index:
    """Return an index of its own, which callers may rename; building one anew is slow."""
    return _index(names).view()
