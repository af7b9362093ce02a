"""A panel's entities and periods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ivtests.core.errors import DataError, OptionError, counted
from ivtests.core.rows import Grouping
from ivtests.design.data.extras import Extras
from ivtests.design.data.labels import read_labels
from ivtests.design.data.sample import Sample
from ivtests.design.data.table import Table
from ivtests.design.formula.scope import Scope
from ivtests.design.from_formula import FormulaDesign, read_formula


@dataclass(frozen=True)
class PanelDesign:
    """The pooled design, with each row's entity and period."""

    pooled: FormulaDesign
    entity: Grouping
    time: Grouping

    @classmethod
    def of(cls, pooled: FormulaDesign) -> PanelDesign:
        """Read the entity and the period, which are the first columns that the sample requires."""
        entity, time = (labels.on(pooled.sample) for labels in pooled.extras.required[:2])
        return cls(pooled, entity, time)


def panel_design(text: str, data: Any, entity: Any, time: Any) -> PanelDesign:
    formula, table = read_formula(text), Table(data)
    if formula.endogenous:
        raise OptionError(
            "Panel takes no bracket. For IV with entity effects, use IV2SLS with absorb=."
        )
    if entity is None and time is None and table.index.nlevels == 2:
        entity, time = (table.index.get_level_values(j) for j in (0, 1))
    if entity is None or time is None:
        raise OptionError(
            "Name the panel's columns with entity= and time=, or index the data by both."
        )

    def extras(sample: Sample) -> Extras:
        keys = [
            read_labels(given, table, sample, what)
            for given, what in ((entity, "entity"), (time, "time"))
        ]
        if any(len(key) != 1 for key in keys):
            raise OptionError("entity and time must each be one column.")
        return Extras(required=(*keys[0], *keys[1]))

    pooled = FormulaDesign(formula, table, Scope(formula.factors, table), extras)
    design = PanelDesign.of(pooled)
    entities, row = design.entity, repeated_row(design.entity, design.time)
    if row is not None:
        ways = (way.source for way in (design.entity, design.time))
        raise repeated_period(
            *(f"{each.name} = {each.levels[pooled.sample.take(each.codes)[row]]}" for each in ways)
        )
    if entities.size < 2 or entities.size == pooled.sample.size:
        raise DataError(
            "A panel needs several entities, and some entity in several periods. Here "
            f"{counted(pooled.sample.size, 'row')} belong to {entities.size:,}."
        )
    return design


def repeated_row(entity: Grouping, time: Grouping) -> int | None:
    """Return a row whose entity and period also occur in another, if there is one."""
    cells = entity.codes * np.int64(time.size) + time.codes
    if (cells[1:] > cells[:-1]).all():
        return None
    ordered = np.sort(cells)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    return int(np.argmax(cells == repeats[0])) if len(repeats) else None


def repeated_period(entity: str, time: str) -> DataError:
    return DataError(
        f"More than one row has {entity} and {time}. Each entity can appear once in a period: drop "
        "or combine the duplicates."
    )
