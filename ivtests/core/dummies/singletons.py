"""Rows that absorbed effects fit exactly, because they are alone in a level."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ivtests.core.linalg import Array


def singleton_rows(effects: Sequence[Array]) -> Array:
    """Flag the rows that are alone in a level, or become so once other such rows are gone."""
    alone = np.zeros(len(effects[0]), dtype=bool)
    counts = [np.bincount(codes) for codes in effects]
    if not any((count == 1).any() for count in counts):
        return alone
    # The sum of a level's row numbers names its last row, so no round looks at all the rows.
    sums = [np.bincount(codes, np.arange(len(alone))).astype(np.int64) for codes in effects]
    found = [total[count == 1] for total, count in zip(sums, counts)]
    while len(rows := np.unique(np.concatenate(found))):
        alone[rows], found = True, []
        for codes, count, total in zip(effects, counts, sums):
            levels = codes[rows]
            np.subtract.at(count, levels, 1)
            np.subtract.at(total, levels, rows)
            found.append(total[levels[count[levels] == 1]])
    return alone
