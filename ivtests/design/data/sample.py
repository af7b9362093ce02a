"""Which rows are used, and lining up weights, effects and clusters with them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import DataError, counted, listing
from ivtests.core.linalg import Array
from ivtests.core.rows import Grouping
from ivtests.design.data.column_types import as_numbers
from ivtests.design.data.polars_and_arrow import as_series, library_of
from ivtests.design.data.table import Table
from ivtests.design.data.variables import Numeric, group_codes, grouping, union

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

    def notes(self) -> list[str]:
        notes = []
        if self.missing:
            dropped = len(self.index) - self.size - self.zero_weights
            where = listing((f"{name}: {count:,}" for name, count in self.missing.items()), 5)
            notes.append(
                f"{dropped:,} of {len(self.index):,} rows dropped for missing values ({where})."
            )
        if self.zero_weights:
            notes.append(f"Dropped for a zero weight: {counted(self.zero_weights, 'row')}.")
        return notes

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


def read_groups(given: Any, table: Table | None, sample: Sample, what: str) -> dict[str, Array]:
    """Return group codes for every row of the data, with -1 for a missing label."""
    groups = {}
    for name, column in side_columns(given, table, what).items():
        codes = group_codes(sample.align(column, what), name)
        # Rows that are dropped already count as labelled, so as not to be counted twice.
        groups[name] = codes if len(codes) == len(sample.index) else sample.spread(codes, 0)
    return groups


def cluster_groupings(groups: Mapping[str, Array], sample: Sample) -> tuple[Grouping, ...]:
    """Return one way of clustering the sample, or two and their intersection."""
    if len(groups) not in (1, 2):
        raise DataError(f"clusters must be one or two columns, not {len(groups)}.")
    ways = []
    for name, codes in groups.items():
        if sample.take(codes).min() < 0:
            raise DataError(
                f"The clusters {name} are missing in some rows. Drop those before fitting."
            )
        ways.append(grouping(sample.take(codes)))
        if ways[-1].size < 2:
            raise DataError(f"Clustering needs at least two clusters; {name} has one.")
    return (*ways, ways[0].crossed(ways[1])) if len(ways) == 2 else (ways[0],)


def read_weights(given: Any, table: Table | None, sample: Sample) -> Array:
    """Return a weight for every row of the data, with NaN for a missing one."""
    columns = side_columns(given, table, "weights")
    if len(columns) != 1:
        raise DataError(f"weights must be one column, not {len(columns)}.")
    ((name, column),) = columns.items()
    name = name if name == "weights" else f"weights ({name})"
    weights = as_numbers(sample.align(column, "weights"))
    if weights is None:
        raise DataError(f"{name} must be numbers. Convert them with pd.to_numeric.")
    weights = weights.copy() if len(weights) == len(sample.index) else sample.spread(weights, 1.0)
    Numeric.of(weights).on(sample.keep, name)
    negative = int((sample.take(weights) < 0).sum())
    if negative:
        raise DataError(f"{name} are negative in {counted(negative, 'row')}. Drop or mend those.")
    return weights


@dataclass(frozen=True)
class Extras:
    """Columns beside the formula that help decide the sample, for every row of the data."""

    weights: Array | None = None
    effects: dict[str, Array] = field(default_factory=dict)
    required: tuple[tuple[str, Array], ...] = ()

    @classmethod
    def read(cls, weights: Any, absorb: Any, table: Table | None, sample: Sample) -> Extras:
        return cls(
            None if weights is None else read_weights(weights, table, sample),
            {} if absorb is None else read_groups(absorb, table, sample, "absorb"),
        )

    def sample(self, base: Sample, gaps: Gaps) -> Sample:
        """Return the sample once these columns, too, must be present."""
        masks = [(name, codes < 0) for name, codes in (*self.effects.items(), *self.required)]
        if self.weights is not None:
            masks.append(("weights", np.isnan(self.weights)))
        by_name: dict[str, Array | None] = {}
        for name, mask in (*gaps, *(item for item in masks if item[1].any())):
            by_name[name] = union([mask, by_name.get(name)])
        zero = None if self.weights is None or self.weights.all() else self.weights == 0
        return Sample.complete_rows(base.index, base.labelled, by_name, zero)
