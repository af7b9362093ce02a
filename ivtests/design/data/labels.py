"""Labels that group the rows: clusters, absorbed effects and entities."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import DataError
from ivtests.core.linalg import Array
from ivtests.core.rows import Grouping
from ivtests.design.data.sample import Sample
from ivtests.design.data.side_columns import side_columns
from ivtests.design.data.table import Table
from ivtests.design.data.variables import factorize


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


def group_codes(series: pd.Series, name: str) -> Array:
    """Number a column's distinct labels in any order, with -1 for missing values."""
    codes, uniques = factorize(series, name)
    if uniques.dtype.kind in "OU":
        for empty in np.flatnonzero(np.asarray(uniques, dtype=object) == ""):
            codes[codes == empty] = -1
    return codes


def grouping(codes: Array) -> Grouping:
    """Return the grouping of codes that are never missing, closing any gaps among them."""
    present = np.bincount(codes) > 0
    return Grouping(codes if present.all() else (present.cumsum() - 1)[codes], int(present.sum()))
