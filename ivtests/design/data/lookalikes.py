"""Finding labels that were probably meant to be one, such as 1 and "1", or "CA" and "ca "."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd


def lookalike_cautions(levels: Iterable[Any], name: str) -> list[str]:
    """Return a sentence for blank labels, and one for labels that differ only in spelling."""
    levels = list(levels)
    kind = pd.api.types.infer_dtype(levels)
    if kind != "string" and not kind.startswith("mixed"):
        return []
    spell = _as_text if kind == "string" else _as_value
    keys = list(map(spell, levels))
    distinct, cautions = set(keys), []
    blank = (
        [level for level, key in zip(levels, keys) if key == "" != level] if "" in distinct else []
    )
    if blank:
        cautions.append(
            f"{name} has the blank label {blank[0]!r}, which counts as a group. If it means "
            "missing, set it to NaN."
        )
    first: dict[Any, Any] = {}
    for level, key in zip(levels, keys) if len(distinct) < len(keys) else ():
        if key != "" and first.setdefault(key, level) is not level:
            cautions.append(
                f"{name} has labels that differ only in type, case or outer spaces, such as "
                f"{first[key]!r} and {level!r}. They count as different groups; if they are the "
                "same, spell them alike."
            )
            break
    return cautions


def _as_text(level: str) -> str:
    return level.strip().casefold()


def _as_value(level: Any) -> Any:
    """Spell a label from a column of mixed types, where 1, 1.0, "1" and "01" are alike."""
    if isinstance(level, tuple):
        return tuple(map(_as_value, level))
    text = _as_text(str(level.item() if isinstance(level, np.generic) else level))
    text = text.removesuffix(" 00:00:00").removesuffix(".0")
    return text.lstrip("0") or text[:1] if text.isdigit() else text
