"""Which rows are used, and lining up weights, effects and clusters with them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.dummies.singletons import singleton_rows
from ivtests.core.errors import DataError, counted, listing
from ivtests.core.linalg import Array
from ivtests.design.data.polars_and_arrow import as_series
from ivtests.design.data.variables import union

# Each variable's name, and the rows in which it is missing.
Gaps = Sequence[tuple[str, Array | None]]


@dataclass(frozen=True)
class Sample:
    """The rows kept out of the data's `index`; `keep` is None if that is all of them."""

    index: pd.Index
    labelled: bool
    keep: Array | None = None
    missing: dict[str, int] = field(default_factory=dict)
    zero_weights: int = 0
    singletons: int = 0

    @classmethod
    def complete_rows(
        cls, index: pd.Index, labelled: bool, gaps: Mapping[str, Array | None], zero: Array | None
    ) -> Sample:
        """Keep the rows that have no gap in any variable, and no zero weight."""
        incomplete = union(gaps.values())
        dropped = union([incomplete, zero])
        if dropped is None:
            return cls(index, labelled)
        counts = {name: int(mask.sum()) for name, mask in gaps.items() if mask is not None}
        zero_weights = int(dropped.sum() - (0 if incomplete is None else incomplete.sum()))
        most_first = dict(sorted(counts.items(), key=lambda item: -item[1]))
        return cls(index, labelled, ~dropped, most_first, zero_weights)

    @property
    def size(self) -> int:
        return len(self.index) if self.keep is None else int(np.count_nonzero(self.keep))

    @property
    def labels(self) -> pd.Index:
        return self.take(self.index)

    def take(self, values: Any) -> Any:
        return values if self.keep is None else values[self.keep]

    def spread(self, values: Array, fill: Any) -> Array:
        """Return a value for every row of the data, from those of the rows kept."""
        if self.keep is None:
            return values
        full = np.full(len(self.index), fill, dtype=values.dtype)
        full[self.keep] = values
        return full

    def without_singletons(self, effects: Sequence[Array]) -> Sample:
        """Drop the rows that are alone in a level of some effect, until none is left."""
        alone = singleton_rows([self.take(codes) for codes in effects])
        if not alone.any():
            return self
        return replace(self, keep=self.spread(~alone, False), singletons=int(alone.sum()))

    def notes(self) -> list[str]:
        notes = []
        if self.missing:
            dropped = len(self.index) - self.size - self.zero_weights - self.singletons
            where = listing((f"{name}: {count:,}" for name, count in self.missing.items()), 5)
            notes.append(
                f"{dropped:,} of {len(self.index):,} rows dropped for missing values ({where})."
            )
        if self.zero_weights:
            notes.append(f"Dropped for a zero weight: {counted(self.zero_weights, 'row')}.")
        if self.singletons:
            notes.append(f"Dropped as singletons: {counted(self.singletons, 'row')}.")
        return notes

    def unmatched_index(self, values: Any) -> pd.Index | None:
        """Return the index of a Series that `align` can only match by position."""
        return values.index if isinstance(values, pd.Series) and not self.labelled else None

    def align(self, values: Any, what: str) -> pd.Series:
        """Return a column with an entry for each row of the data, or for each row kept.

        A Series with another index is refused, since its order and its labels then disagree. Only
        a longer one, from the frame that the data were selected from, is matched by label.
        """
        series = as_series(values)
        fits = len(series) in (len(self.index), self.size)
        if isinstance(values, pd.Series) and self.labelled:
            if series.index.equals(self.index) or series.index.equals(self.labels):
                return series
            if fits:
                raise DataError(
                    f"The index of {what} does not match the data's. Use .reindex(data.index) to "
                    "match by label, or .to_numpy() if the rows are already in the same order."
                )
            renumbered = self.index.equals(pd.RangeIndex(len(self.index)))
            if series.index.is_unique and not renumbered:
                positions = series.index.get_indexer(self.labels)
                if (positions >= 0).all():
                    return series.iloc[positions]
        if not fits:
            kept = "" if self.keep is None else f" ({self.size:,} of them are used)"
            raise DataError(
                f"{what} has {counted(len(series), 'row')}, but the data have "
                f"{len(self.index):,}{kept}."
            )
        return series
