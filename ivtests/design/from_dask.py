"""A design whose rows stay in a Dask frame's partitions, and are visited where they are."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ivtests.core.errors import DataError, UnsupportedError
from ivtests.core.factor import Factor
from ivtests.core.linalg import Array, column_lengths
from ivtests.core.rows import BlockFunction, Grouping, MemoryRows, Rows
from ivtests.design.formula.coding import Coding
from ivtests.design.formula.parser import Formula
from ivtests.design.formula.scope import Scope
from ivtests.design.from_formula import filled
from ivtests.design.moments.chunks import Chunk, Reducer
from ivtests.design.moments.collect import from_dask, over_partitions, used_columns
from ivtests.design.moments.selection import MomentDesign


@dataclass(frozen=True)
class _Visit:
    """One pass over a partition. Beside its answer it returns the columns' sums, as a check."""

    reducer: Reducer
    coding: Coding
    shift: Array
    mean_weight: float
    work: Callable[[Chunk, MemoryRows], list[Any]]

    def __call__(self, partition: pd.DataFrame) -> list[Any] | None:
        chunk = self.reducer.read(partition) if len(partition) else None
        if chunk is None or not chunk.sample.size:
            return None
        keep = chunk.sample.keep
        variables = {
            code: self.coding.conform(code, v.on(keep, code)) for code, v in chunk.variables.items()
        }
        values = filled(self.coding.stored, variables, chunk.sample)
        root = None if chunk.weights is None else np.sqrt(chunk.weights / self.mean_weight)
        rows = MemoryRows(values, self.shift, root)
        return [rows.total(lambda block: block.values @ block.values[0]), *self.work(chunk, rows)]


def _add(first: list[Any] | None, second: list[Any] | None) -> list[Any] | None:
    if first is None or second is None:
        return first or second
    return [
        a.add(b, fill_value=0) if isinstance(a, pd.DataFrame) else a + b
        for a, b in zip(first, second)
    ]


def _total(function: BlockFunction, chunk: Chunk, rows: MemoryRows) -> list[Any]:
    return [rows.total(function)]


def _sums_by(
    ways: list[tuple[str, ...]], function: BlockFunction, chunk: Chunk, rows: MemoryRows
) -> list[Any]:
    scores = pd.DataFrame(rows.gather(function, "").T)
    keys = (
        [np.asarray(chunk.sample.take(chunk.table.column(name))) for name in way] for way in ways
    )
    return [scores.groupby(key, sort=False).sum() for key in keys]


def _products(totals: list[Any]) -> list[Any]:
    """Reduce each table of sums to its size and products, so that no worker ships it back."""
    return [
        (len(t), t.to_numpy().T @ t.to_numpy()) if isinstance(t, pd.DataFrame) else t
        for t in totals
    ]


def _first_column(block: Any) -> Array:
    return np.asarray(block.values[:1])


@dataclass(frozen=True)
class DaskRows:
    frame: Any
    reducer: Reducer
    coding: Coding
    factor: Factor

    def _visit(
        self, work: Callable[[Chunk, MemoryRows], list[Any]], extra: tuple[str, ...] = ()
    ) -> list[Any]:
        from dask import delayed

        mean_weight = self.factor.total_weight / self.factor.nobs
        visit = _Visit(self.reducer, self.coding, self.factor.shift, mean_weight, work)
        frame = used_columns(
            replace(self.reducer, required=(*self.reducer.required, *extra)), self.frame
        )
        sums, *answers = delayed(_products)(over_partitions(frame, visit, _add)).compute()
        triangle = self.factor.with_mean_weight_one().triangle
        if (
            np.abs(sums / triangle[0, 0] - triangle[0])
            > 1e-7 * column_lengths(triangle) + 1e-12 * np.abs(self.factor.shift * triangle[0, 0])
        ).any():
            raise DataError(
                "The Dask frame's data have changed since the model was built. Build it again."
            )
        return answers

    def total(self, function: BlockFunction) -> Array:
        return np.asarray(self._visit(functools.partial(_total, function))[0])

    def by_group(
        self, ways: list[tuple[str, ...]], function: BlockFunction
    ) -> list[tuple[int, Array]]:
        """Return each way's number of groups, and the products of its groups' sums."""
        return self._visit(functools.partial(_sums_by, ways, function), sum(ways, ()))

    def group_products(
        self, groupings: tuple[Grouping, ...], function: BlockFunction
    ) -> list[Array]:
        return [
            products for _, products in self.by_group([way.source for way in groupings], function)
        ]

    def gather(self, function: BlockFunction, purpose: str) -> NoReturn:
        raise UnsupportedError(
            f"{purpose} is not supported on a Dask frame, since it needs all the rows in one place."
        )


class DaskDesign(MomentDesign):
    """Cross-products of a Dask frame, with further passes for robust covariances."""

    origin = "a Dask frame"
    default_cov_type = "robust"
    _dropped_across = ""

    def __init__(self, formula: Formula, frame: Any, scope: Scope, reducer: Reducer) -> None:
        self._parsed, self._frame, self._reducer = formula, frame, reducer
        super().__init__(formula, from_dask(reducer, frame), scope)
        self.notes += scope.notes()

    @classmethod
    def of(cls, formula: Formula, frame: Any, weights: Any) -> DaskDesign:
        scope = Scope(formula.factors, list(frame.columns))
        terms = (*formula.controls, *formula.instruments, *formula.endogenous, (formula.outcome,))
        unique = tuple({frozenset(term): term for term in terms if term}.values())
        return cls(
            formula,
            frame.copy(),
            scope,
            Reducer(unique, scope.captured, weights, outcome=formula.outcome),
        )

    def _rows(self, factor: Factor) -> Rows:
        self._dask_rows = DaskRows(self._frame, self._reducer, self.fitted_formula.coding, factor)
        return self._dask_rows

    def cluster_option(self, ways: Sequence[Grouping]) -> list[str]:
        return [name for way in ways for name in way.source]

    def clustered(self, clusters: Any) -> tuple[DaskDesign, tuple[Grouping, ...]]:
        names = [clusters] if isinstance(clusters, str) else clusters
        if not (
            isinstance(names, list | tuple)
            and len(names) in (1, 2)
            and all(isinstance(n, str) for n in names)
        ):
            raise UnsupportedError(
                "On a Dask frame, give clusters as the names of one or two columns."
            )
        reducer = replace(
            self._reducer, required=tuple(dict.fromkeys((*self._reducer.required, *names)))
        )
        design = DaskDesign(self._parsed, self._frame, self.fitted_formula.scope, reducer)
        ways = [(name,) for name in names] + [tuple(names)] * (len(names) - 1)
        sizes = [size for size, _ in design._dask_rows.by_group(ways, _first_column)]
        if min(sizes) < 2:
            raise DataError(
                f"Clustering needs at least two clusters; {names[sizes.index(1)]} has one."
            )
        groupings = tuple(Grouping(np.empty(0), size, way) for size, way in zip(sizes, ways))
        return (self if design.rows_dropped == self.rows_dropped else design), groupings
