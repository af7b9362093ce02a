"""Levels and periods as they are stored, and merging the orders that different chunks give them."""

from __future__ import annotations

import datetime
import graphlib
import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.errors import DataError, OptionError, listing
from ivtests.design.data.variables import Categorical, sorted_levels

Label = str | int | float | bool
Labels = tuple[Label, ...]


def as_label(level: Any) -> Label:
    """Return a level in a form that JSON holds exactly."""
    if isinstance(level, datetime.datetime | np.datetime64):
        return str(pd.Timestamp(level)).removesuffix(" 00:00:00")
    level = level.item() if isinstance(level, np.generic) else level
    infinite = isinstance(level, float) and not math.isfinite(level)
    return level if isinstance(level, Label) and not infinite else str(level)


def as_period(level: Any) -> Label:
    label = as_label(level)
    return int(label) if isinstance(label, float) and label.is_integer() else label


def in_calendar_order(periods: Sequence[Label]) -> list[Label]:
    """Sort periods, reading any digits in text as numbers, so that wave2 comes before wave10."""
    if not all(isinstance(period, str) for period in periods):
        return sorted_levels(periods)
    return sorted(periods, key=lambda text: re.sub(r"\d+", lambda m: m[0].zfill(20), str(text)))


def coded_periods(column: Any, name: str) -> Categorical:
    """Return a column's periods in order. A category's own order holds, with its unused levels."""
    found = Categorical.of(column, name)
    found = Categorical(found.codes, tuple(map(as_period, found.levels)))
    declared = isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)
    return found if declared else found.recoded(in_calendar_order(found.levels))


def read_calendar(periods: Any) -> Labels:
    listed = list(periods) if isinstance(periods, Iterable) and not isinstance(periods, str) else []
    calendar = tuple(map(as_period, listed))
    if not listed or pd.isna(listed).any() or len(set(calendar)) < len(calendar):
        raise OptionError(f"periods must list each period once, in order, not {periods!r}.")
    return calendar


def merged_levels(first: Labels, second: Labels, name: str) -> Labels:
    """Return the union, in an order that agrees with both where one does."""
    return _merged(first, second, name, sorted_levels) or tuple(dict.fromkeys((*first, *second)))


def merged_periods(first: Labels, second: Labels, name: str) -> Labels:
    """Return the union, refusing to guess an order that the two do not settle."""
    merged = _merged(first, second, name, in_calendar_order)
    settled = {*pairwise(first), *pairwise(second)}.issuperset(pairwise(merged))
    is_sorted = list(merged) == in_calendar_order(merged)
    if (first or second) and not (merged and (settled or is_sorted)):
        raise DataError(
            f"The order of {name} does not follow from ({listing(first)}) and ({listing(second)}). "
            "List all the periods with from_data(..., periods=[...])."
        )
    return merged


def _merged(
    first: Labels, second: Labels, name: str, sort: Callable[[Sequence[Label]], list[Label]]
) -> Labels:
    """Return the union in an order that keeps both orders; nothing if they conflict."""
    # A column of whole numbers is read as floats wherever one is missing.
    if any(isinstance(level, float) for level in (*first, *second)):
        first, second = (
            tuple(float(v) if type(v) is int else v for v in each) for each in (first, second)
        )
    union = list(dict.fromkeys((*first, *second)))
    texts = {level.lstrip("0") for level in union if isinstance(level, str)}
    twice = [
        v
        for v in union
        if not isinstance(v, str) and str(v).removesuffix(".0").lstrip("0") in texts
    ]
    if twice and first != second:
        raise changed_type(f"{name} ({listing(twice)})")
    if all(list(levels) == sort(levels) for levels in (first, second)):
        return tuple(sort(union))
    order = graphlib.TopologicalSorter({level: set[Label]() for level in union})
    for before, after in (*pairwise(first), *pairwise(second)):
        order.add(after, before)
    try:
        return tuple(order.static_order())
    except graphlib.CycleError:
        return ()


def changed_type(name: str) -> DataError:
    return DataError(
        f"{name} is not of the same type in all chunks, for example a number in some and text in "
        "others. Fix its type when reading, as with read_csv(dtype=...)."
    )


def calendar_notes(periods: Labels) -> list[str]:
    """Say what 'the previous period' was taken to be, where that may surprise."""
    shown = listing(periods, 8)
    if all(isinstance(period, int | float) for period in periods):
        steps = np.diff(np.array(periods, dtype=float))
    elif all(re.match(r"\d{4}-\d\d(-\d\d|$)", str(period)) for period in periods):
        dates = pd.to_datetime(list(periods), format="ISO8601", utc=True)
        steps = np.diff((dates - dates[0]).total_seconds())
    else:
        return [
            f"The periods are taken in the order {shown}. If that is wrong, pass periods=[...]."
        ]
    if len(steps) and np.abs(steps).max() > 1.15 * np.abs(steps).min():
        return [
            f"The periods are unevenly spaced ({shown}), and each follows the one before it in "
            "that list. To count an absent period as a gap, list it in periods=[...]."
        ]
    return []
