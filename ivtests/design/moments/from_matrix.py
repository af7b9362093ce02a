"""Cross-products from a labelled matrix X'X that someone else produced."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import DataError, listing, warn
from ivtests.core.factor import Factor
from ivtests.core.linalg import Array, triangularise
from ivtests.design.data.column_types import as_numbers
from ivtests.design.moments.schema import Schema
from ivtests.design.moments.store import Dropped, Moments

CONSTANT_NAMES = (
    "intercept",
    "const",
    "constant",
    "_cons",
    "cons",
    "one",
    "ones",
    "(intercept)",
    "1",
)
ROUNDING = 1e-10
# Squaring halves the digits: this share of a column's length is lost in a matrix of doubles.
SQUARED_NOISE = 1e-7


def moments_from_matrix(xtx: Any, nobs: int) -> Moments:
    names, matrix = _read(xtx)
    constant = next((j for j, name in enumerate(names) if name.lower() in CONSTANT_NAMES), None)
    others = [j for j in range(len(names)) if j != constant]
    lengths, products, means = (
        np.sqrt(matrix.diagonal()[others]),
        matrix[np.ix_(others, others)],
        np.zeros(len(others)),
    )
    if constant is not None:
        if not np.isclose(matrix[constant, constant], nobs, rtol=1e-9, atol=0):
            raise DataError(
                f"{names[constant]}'s own cross-product is {matrix[constant, constant]:g}, but "
                f"nobs is {nobs:,}. They must be equal; scale a weighted matrix so that they are."
            )
        means = matrix[constant, others] / nobs
        products = products - nobs * np.outer(means, means)
    spreads = np.sqrt(products.diagonal().clip(0))
    scale = np.where(spreads > 0, spreads, 1.0)
    values, vectors = np.linalg.eigh(products / np.outer(scale, scale))
    triangle = np.zeros((len(others) + 1, len(others) + 1))
    triangle[0, 0] = np.sqrt(nobs)
    triangle[1:, 1:] = triangularise(np.sqrt(values.clip(0))[:, None] * vectors.T * spreads)
    stored = [names[j] for j in others]
    swamped = [
        name for name, spread, length in zip(stored, spreads, lengths) if spread < 1e-5 * length
    ]
    if swamped:
        warn(
            f"The mean of {listing(swamped)} is so large beside its variation that X'X has kept "
            "few digits of the latter. Ask for the matrix of centred columns, with the constant."
        )
    factor = Factor(triangle, np.append(0.0, means), nobs, np.append(0.0, SQUARED_NOISE * lengths))
    schema = Schema(tuple((name,) for name in stored), dict.fromkeys(stored, 1))
    return Moments(schema, factor.recentred(), Dropped(0, {}), has_constant=constant is not None)


def _read(xtx: Any) -> tuple[list[str], Array]:
    if not isinstance(xtx, pd.DataFrame):
        raise DataError("xtx must be a DataFrame whose rows and columns are labelled alike.")
    if isinstance(xtx.index, pd.RangeIndex) and len(xtx) == xtx.shape[1]:
        xtx = xtx.set_axis(xtx.columns)
    if (
        not (xtx.columns.is_unique and xtx.index.is_unique and set(xtx.index) == set(xtx.columns))
        or xtx.shape[1] < 2
    ):
        raise DataError(
            "xtx must be square, with the same distinct labels on its rows "
            f"({listing(xtx.index)}) and its columns ({listing(xtx.columns)})."
        )
    names, matrix = [str(name) for name in xtx.columns], as_numbers(xtx.loc[xtx.columns].to_numpy())
    if matrix is None or not np.isfinite(matrix).all():
        raise DataError("xtx must hold a finite number in every cell, in both of its triangles.")
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scaled = matrix / np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
    i, j = np.unravel_index(np.argmax(np.abs(scaled - scaled.T)), scaled.shape)
    if abs(scaled[i, j] - scaled[j, i]) > ROUNDING:
        raise DataError(
            f"xtx is not symmetric: ({names[i]}, {names[j]}) is {matrix[i, j]:.12g}, and "
            f"({names[j]}, {names[i]}) is {matrix[j, i]:.12g}."
        )
    values, vectors = np.linalg.eigh(scaled)
    if values[0] < -ROUNDING:
        involved = [name for name, weight in zip(names, vectors[:, 0]) if abs(weight) > 0.1]
        raise DataError(
            f"xtx is indefinite (not positive semi-definite) in {listing(involved)}, so no data "
            "have these cross-products. It may have been rounded, or summed over different rows."
        )
    return names, (matrix + matrix.T) / 2
