"""A model's columns, in the form that linearmodels shows them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.linalg import Array


class Columns:
    """A copy of some columns on the rows used: ``pandas``, ``ndarray``, ``cols`` and ``shape``."""

    def __init__(self, values: Array, names: Sequence[str], index: pd.Index) -> None:
        self.ndarray = values.T
        self.cols = list(names)
        self.shape = self.ndarray.shape
        self.ndim = 2
        self._index = index

    @property
    def pandas(self) -> pd.DataFrame:
        return pd.DataFrame(self.ndarray, index=self._index, columns=self.cols)

    @property
    def rows(self) -> list[Any]:
        return list(self._index)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self.ndarray, dtype=dtype)

    def __repr__(self) -> str:
        return repr(self.pandas)
