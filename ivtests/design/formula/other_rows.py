"""Evaluating a factor on one chunk of many, which is right only if it works row by row."""

from __future__ import annotations

from typing import Any

import numpy as np

from ivtests.core.errors import FormulaError, UnsupportedError
from ivtests.design.data.table import Table
from ivtests.design.data.variables import Categorical, Numeric, Variable
from ivtests.design.formula.expressions import Evaluator
from ivtests.design.formula.missing_rules import READS_OTHER_ROWS
from ivtests.design.formula.parser import display
from ivtests.design.formula.scope import Scope
from ivtests.design.formula.syntax import functions_in, names_in

PROBE_ROWS = 64
_POOLS_ROWS = {*READS_OTHER_ROWS, "cumsum", "cumprod", "cummax", "cummin", "rank", "ffill", "bfill"}


def evaluate_in_chunk(code: str, evaluator: Evaluator) -> Variable:
    """Return a factor's value, refusing one that depends on the other rows of its chunk."""
    table = evaluator.table
    if code in table:
        return evaluator.variable(code)
    words = names_in(code, table.names)
    used = [name for name in table.names if name in words or not str(name).isascii()]
    try:
        variable = evaluator.variable(code)
    except FormulaError:
        # A column with no value in this chunk has no type either, so its methods fail.
        if any(table.column(name).isna().all() for name in used if name in words):
            return Numeric.of(np.full(len(table), np.nan))
        raise
    learnt = any(key.startswith(f"{code}@") for key in evaluator.memory)
    if learnt or functions_in(code) & _POOLS_ROWS or not used or _changes(code, used, evaluator):
        raise UnsupportedError(
            f"{display(code)} depends on other rows, so it would differ from chunk to chunk. Make "
            "it a column first; for a lag in CrossProducts, write lag(x, 1) and give entity and "
            "time."
        )
    return variable


def _changes(code: str, used: list[Any], evaluator: Evaluator) -> bool:
    """Tell whether a few rows get other values among fewer neighbours. Lags are left aside."""
    table, middle = evaluator.table, len(evaluator.table) // 2
    scope = evaluator.scope
    if "lag" in scope.captured and getattr(scope.captured["lag"], "__self__", None) is not None:
        scope = Scope.holding({**scope.captured, "lag": lambda values, periods=1: values})

    def on(rows: Any) -> Variable:
        few = Table({name: table.column(name).iloc[rows].array for name in used})
        return Evaluator(few, scope, {}).variable(code)

    probe = np.arange(middle, min(len(table), middle + PROBE_ROWS))
    others = np.arange(0, len(table), max(1, len(table) // (4 * PROBE_ROWS)))
    try:
        alone, among = on(probe), on(np.concatenate([others, probe]))
    except FormulaError:
        return True
    if isinstance(alone, Categorical) and isinstance(among, Categorical):
        return not np.array_equal(alone.recoded(among.levels).codes, among.codes[len(others) :])
    if isinstance(alone, Numeric) and isinstance(among, Numeric):
        kept = among.values[:, len(others) :]
        return kept.shape != alone.values.shape or not np.allclose(
            alone.values, kept, 1e-12, 0, True
        )
    return False
