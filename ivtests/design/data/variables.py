"""The two kinds of variable, numeric and categorical, and the rule that tells them apart."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import DataError, counted, listing
from ivtests.core.linalg import Array
from ivtests.design.data.column_types import as_numbers
from ivtests.design.data.polars_and_arrow import as_series

_NUMBER_AS_TEXT = re.compile(r"\s*[-+−]?[$€£]?\s*[.,]?\d[\d.,' ]*([eE][-+]?\d+)?\s*%?\s*")
_MISSING_AS_TEXT = re.compile(r"\s*(\.[a-z]?|-+|n/?a|nan|null|none|#n/a|\?)?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Numeric:
    """Numbers of shape (columns, rows), with NaN for missing values."""

    values: Array
    missing: Array | None
    finite: bool

    @classmethod
    def of(cls, values: Array) -> Numeric:
        """Wrap numbers of shape (rows,) or (rows, columns)."""
        values = values[None] if values.ndim == 1 else values.T
        with np.errstate(all="ignore"):  # a sum is finite only if every term is, and is quick
            is_finite = values.size > 100_000 and np.isfinite(np.einsum("ij->", values))
        if is_finite or np.isfinite(values).all():
            return cls(values, None, True)
        missing = np.asarray(np.isnan(values).any(axis=0))
        return cls(values, missing if missing.any() else None, not np.isinf(values).any())

    def on(self, keep: Array | None, name: str) -> Numeric:
        """Check the rows that are kept. They are selected later, without a copy in between."""
        if not self.finite:
            infinite = np.isinf(self.values).any(axis=0)
            count = int((infinite if keep is None else infinite & keep).sum())
            if count:
                raise DataError(
                    f"{name} is infinite in {counted(count, 'row')} (the log of zero and division "
                    "by zero give inf). Drop those rows, or set them to NaN."
                )
        return self


@dataclass(frozen=True)
class Categorical:
    """A code for each row, -1 if missing, that points into `levels`."""

    codes: Array
    levels: tuple[Any, ...]
    contrast: Any = None
    condition: bool = False

    @classmethod
    def of(cls, values: Any, name: str, contrast: Any = None) -> Categorical:
        """Code labels in sorted order, or in a pandas category's own. Empty text is missing."""
        series = as_series(values)
        if isinstance(series.dtype, pd.CategoricalDtype):
            codes, levels = series.array.codes, series.dtype.categories.tolist()
            order = levels
        else:
            codes, uniques = factorize(series, name)
            levels = uniques.tolist()
            order = sorted_levels(levels)
        found = cls(codes, tuple(levels), contrast)
        return found.recoded([level for level in order if level != ""])

    @property
    def missing(self) -> Array | None:
        return self.codes < 0 if len(self.codes) and self.codes.min() < 0 else None

    def used(self, keep: Array | None = None) -> list[Any]:
        """Return the levels that occur in the rows kept."""
        codes = self.codes if keep is None else self.codes[keep]
        counts = np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:]
        return [level for level, count in zip(self.levels, counts) if count]

    def on(self, keep: Array | None, name: str) -> Categorical:
        """Drop the levels that do not occur in the rows kept."""
        used = self.used(keep)
        return self if len(used) == len(self.levels) else self.recoded(used)

    def recoded(self, levels: Sequence[Any]) -> Categorical:
        """Point the codes into other levels. A level that is not among them becomes missing."""
        position = {level: i for i, level in enumerate(levels)}
        new_codes = np.array([*(position.get(level, -1) for level in self.levels), -1])
        return replace(self, codes=new_codes[self.codes], levels=tuple(levels))

    def within(self, levels: Sequence[Any], name: str, where: str) -> Categorical:
        """Like `recoded`, but refuse a level that is not among the new ones."""
        known = set(levels)
        unseen = [repr(level) for level in self.used() if level not in known]
        if unseen:
            raise DataError(
                f"{name} has the level {listing(unseen)}, which is not {where} "
                f"({listing(map(repr, levels))}). Drop or relabel those rows."
            )
        return self.recoded(levels)


Variable = Numeric | Categorical


def sorted_levels(levels: Sequence[Any]) -> list[Any]:
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=lambda level: (type(level).__name__, str(level)))


def factorize(series: pd.Series, name: str) -> tuple[Array, pd.Index]:
    try:
        codes, uniques = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise DataError(f"{name} holds lists or other values that cannot be labels.") from None
    return codes, uniques


def classify(values: Any, name: str) -> Variable:
    """Read a column: numbers and booleans are numeric, and text and categories are categorical."""
    numbers = as_numbers(values)
    if numbers is not None:
        return Numeric.of(numbers)
    if values.ndim != 1 or values.dtype.kind == "c":
        raise DataError(f"{name} must hold real numbers or labels, not {values.dtype}.")
    if values.dtype.kind in "Mm" or isinstance(values.dtype, pd.PeriodDtype):
        raise _dates(name)
    variable = Categorical.of(values, name)
    if not isinstance(values.dtype, pd.CategoricalDtype):
        _refuse_disguised_values(variable, name)
    return variable


def _dates(name: str) -> DataError:
    return DataError(
        f"{name} holds dates or durations. Convert it to a number first (for example with "
        f".dt.year or .dt.days), or write C({name}) for a dummy per value."
    )


def _refuse_disguised_values(variable: Categorical, name: str) -> None:
    sample = variable.levels[:: max(1, len(variable.levels) // 1000)]
    if any(isinstance(level, datetime.date | datetime.timedelta) for level in sample):
        raise _dates(name)
    texts = [str(level) for level in sample if not _MISSING_AS_TEXT.fullmatch(str(level))]
    numbers = [text for text in texts if _NUMBER_AS_TEXT.fullmatch(text)]
    if 2 * len(numbers) > len(texts):
        raise DataError(
            f"{name} holds numbers stored as text ({listing(map(repr, sample[:3]))}). Convert it "
            f"with pd.to_numeric(data[{name!r}], errors='coerce'), after replacing any decimal "
            f"commas, or write C({name}) if the values are labels."
        )


def as_outcome(variable: Variable, name: str) -> Numeric:
    """Return the outcome as one numeric column."""
    if isinstance(variable, Categorical):
        if not all(isinstance(level, bool) for level in variable.levels):
            raise DataError(
                f"The outcome {name} is text or categorical ({listing(variable.levels, 3)}). "
                f"Convert it to numbers, with pd.to_numeric or as I({name} == 'label')."
            )
        return Numeric.of(np.array([*variable.levels, np.nan], dtype=float)[variable.codes])
    if len(variable.values) != 1:
        raise DataError(f"The outcome {name} must be one column, not {len(variable.values)}.")
    return variable


def union(masks: Iterable[Array | None]) -> Array | None:
    """Return the rows flagged by any of the masks, where None flags no row."""
    present = [mask for mask in masks if mask is not None]
    return np.logical_or.reduce(present) if present else None
