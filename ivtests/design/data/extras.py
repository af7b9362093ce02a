"""The columns beside the formula that help decide the sample."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ivtests.core.errors import DataError, counted
from ivtests.core.linalg import Array
from ivtests.design.data.column_types import as_numbers
from ivtests.design.data.labels import read_groups
from ivtests.design.data.sample import Gaps, Sample
from ivtests.design.data.side_columns import side_columns
from ivtests.design.data.table import Table
from ivtests.design.data.variables import Numeric, union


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
