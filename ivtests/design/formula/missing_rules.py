"""Which calls in a formula can be trusted with missing values."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from ivtests.core.linalg import Array

READS_OTHER_ROWS = ("shift", "diff", "pct_change", "rolling", "expanding", "ewm", "transform")
# Calls that pick among values by their first argument, which alone must be present.
CHOOSES = ("where", "mask", "select")
_HANDLES_MISSING = (
    *("isna", "isnull", "notna", "notnull", "isnan", "isfinite", "fmax", "fmin"),
    *("fillna", "ffill", "bfill", "interpolate", "combine_first", "replace"),
)


def is_aware(
    name: str, function: Any, keywords: Collection[str], missing: Array, gaps: Array | None
) -> bool:
    """Tell whether a call's own `gaps` are the whole truth, given its inputs' `missing` rows."""
    if (
        name in (*_HANDLES_MISSING, *READS_OTHER_ROWS)
        or name.startswith("nan")
        or "fill_value" in keywords
    ):
        return True
    # A gap where the inputs have none shows that the call moves rows, and gaps with them.
    return gaps is not None and not isinstance(function, np.ufunc) and bool((gaps & ~missing).any())
