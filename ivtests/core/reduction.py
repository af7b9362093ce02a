"""A model's stored columns once they are factored, from which the span of any of them comes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from ivtests.core.dummies.absorb import ABSORB_NOISE, Effects
from ivtests.core.errors import DataError
from ivtests.core.factor import Factor
from ivtests.core.linalg import EPSILON, Array
from ivtests.core.rows import MemoryRows, Rows
from ivtests.core.space import Space, span


class Reduced(Protocol):
    def constant_columns(self) -> Array:
        """Flag the columns that hold a single value other than zero."""

    def span(self, positions: Sequence[int], n_controls: int) -> Space:
        """Return the space of some columns, of which the first are the controls."""

    def centred(self, positions: Sequence[int]) -> Array:
        """Return the coordinates of some columns about their means, on a basis of their own."""


class Reduction(NamedTuple):
    factor: Factor
    rows: Rows
    effects: Effects | None = None

    @classmethod
    def of(cls, values: Array, weights: Array | None, effects: Effects | None) -> Reduction:
        """Factor columns in memory, the constant first, with the effects projected out."""
        rows = MemoryRows.of(values, weights)
        if effects is None:
            return cls(Factor.of(rows), rows)
        demeaned = values - rows.shift[:, None]
        lengths = np.sqrt(
            [(each if weights is None else each * weights) @ each for each in demeaned]
        )
        rounding = np.abs(rows.shift) * np.sqrt(values.shape[1]) * EPSILON
        effects.demean(demeaned[1:])
        rows = replace(rows, values=demeaned, shift=np.zeros(len(values)))
        return cls(replace(Factor.of(rows), noise=ABSORB_NOISE * lengths + rounding), rows, effects)

    def constant_columns(self) -> Array:
        return self.factor.constant_columns()

    def span(self, positions: Sequence[int] | Array, n_controls: int) -> Space:
        if not np.isfinite(self.factor.triangle).all():
            raise DataError("Some column holds values too large to work with. Rescale it.")
        return span(self.factor, self.rows, positions, n_controls, self.effects)

    def centred(self, positions: Sequence[int] | Array) -> Array:
        return self.factor.triangle[1:, list(positions)]
