"""Evaluating a factor's code on the data, without losing track of missing values.

Code runs on the original rows, so that a lag is a lag of those. Python turns NaN into False in
``x > 0`` and into a number in many functions, so each step also carries the rows in which its
result rests on a missing value.
"""

from __future__ import annotations

import ast
import contextlib
import operator
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ivtests.core.errors import FormulaError, IVTestsError
from ivtests.core.linalg import Array
from ivtests.design.data.column_types import as_numbers, for_expression
from ivtests.design.data.polars_and_arrow import as_series
from ivtests.design.data.table import Table
from ivtests.design.data.variables import Categorical, Numeric, Variable, classify, union
from ivtests.design.formula import missing_rules
from ivtests.design.formula.parser import BACKTICK, display
from ivtests.design.formula.scope import Scope
from ivtests.design.formula.stateful import StatefulCall
from ivtests.design.formula.syntax import called_name, syntax_tree

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod,
    ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
    ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.Invert: operator.invert,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
# What calls have learnt from the data: the value of x.mean(), the class and state of center(x).
Memory = dict[str, Any]


class _Value(NamedTuple):
    data: Any
    hidden: Array | None = None


class Evaluator:
    """Evaluates factors on one table. Stateful transforms learn from the `sample` rows only."""

    def __init__(self, table: Table, scope: Scope, memory: Memory, sample: Array | None = None):
        self.table, self.scope, self.memory, self.sample = table, scope, memory, sample
        self.stateful: set[str] = set()
        self._code, self._labels = "", False

    def variable(self, code: str) -> Variable:
        """Return the value of a factor."""
        name = display(code)
        if code in self.table:
            return classify(self.table.column(code), name)
        self._code, node = code, syntax_tree(code)
        try:
            column = self._column_name(node)
            if column is not None:
                return classify(self.table.column(column), name)
            if isinstance(node, ast.Name):
                raise self._not_a_column(node.id)
            with np.errstate(all="ignore"):
                return self._as_variable(self._evaluate(node), name)
        except IVTestsError:
            raise
        except Exception as error:
            raise FormulaError(
                f"Cannot evaluate {name}: {type(error).__name__}: {error}"
            ) from error

    def _as_variable(self, value: _Value, name: str) -> Variable:
        data, hidden = value
        if not isinstance(data, Categorical):
            data = np.asarray(data) if isinstance(data, pd.DataFrame | list) else data
            if not self._is_column(data) or data.ndim > 2:
                raise FormulaError(f"The term {name} does not give one value for each row.")
            if isinstance(data, pd.Series) and not data.index.equals(pd.RangeIndex(len(data))):
                raise FormulaError(f"The term {name} reorders the rows. Make it a column first.")
            # As in patsy, a condition is a category with the levels False and True.
            is_condition = data.dtype.kind == "b" and data.ndim == 1
            data = (
                replace(Categorical.of(data, name), condition=True)
                if is_condition
                else classify(data, name)
            )
        if hidden is None:
            return data
        if isinstance(data, Categorical):
            return replace(data, codes=np.where(hidden, -1, data.codes))
        return Numeric.of(np.where(hidden, np.nan, data.values).T)

    def _column_name(self, node: ast.expr) -> Any:
        """Return the column that a node names, as x, Q("x") or `x`, or else None."""
        if isinstance(node, ast.Name):
            # Python normalises identifiers: a micro sign in the code is read as a Greek mu.
            forms = (
                n for n in self.table.names if unicodedata.normalize("NFKC", str(n)) == node.id
            )
            return node.id if node.id in self.table else next(forms, None)
        if (
            isinstance(node, ast.Call)
            and called_name(node) in ("Q", BACKTICK)
            and len(node.args) == 1
        ):
            name = self._evaluate(node.args[0]).data
            name = bytes.fromhex(name).decode() if called_name(node) == BACKTICK else name
            if name not in self.table:
                raise FormulaError(self.table.absent(name))
            return name
        return None

    def _not_a_column(self, name: str) -> FormulaError:
        message = self.table.absent(name)
        if name in self.scope.captured:
            message += f" Your variable {name} is not used in its place: add it to the data."
        return FormulaError(message)

    def _is_column(self, data: Any) -> bool:
        shape = getattr(data, "shape", None)
        return isinstance(shape, tuple) and shape[:1] == (len(self.table),)

    def _missing(self, value: _Value) -> Array | None:
        if not self._is_column(value.data):
            return value.hidden
        absent: Any = np.asarray(pd.isna(value.data)).reshape(len(self.table), -1).any(axis=1)
        return union([value.hidden, absent if absent.any() else None])

    def _evaluate(self, node: ast.expr) -> _Value:
        column = self._column_name(node)
        if column is not None:
            return _Value(for_expression(self.table.column(column), self._labels))
        if isinstance(node, ast.Constant):
            return _Value(node.value)
        if isinstance(node, ast.Name):
            return _Value(self._from_scope(node.id))
        if isinstance(node, ast.Call):
            return self._call(node)
        if isinstance(node, ast.Attribute | ast.Subscript):
            return self._part(node)
        if isinstance(node, ast.List):
            items = [self._evaluate(item) for item in node.elts]
            return _Value([item.data for item in items], union(map(self._missing, items)))
        if isinstance(node, ast.BinOp):
            return self._operate(node, node.op, [node.left, node.right])
        if isinstance(node, ast.UnaryOp):
            return self._operate(node, node.op, [node.operand])
        if isinstance(node, ast.Compare) and len(node.ops) == 1:
            return self._operate(node, node.ops[0], [node.left, node.comparators[0]])
        return self._plain_python(node)

    def _from_scope(self, name: str) -> Any:
        if name not in self.scope:
            raise self._not_a_column(name)
        value = self.scope[name]
        if self.scope.holds_rows(name):
            raise self._not_a_column(name)
        return value

    def _part(self, node: ast.Attribute | ast.Subscript) -> _Value:
        base = self._evaluate(node.value)
        if isinstance(node, ast.Attribute):
            data = getattr(base.data, node.attr)
        else:
            data = base.data[self._plain_python(node.slice).data]
        owner = getattr(node.value, "id", None)
        if owner in self.scope.captured and owner not in self.table and self._is_column(data):
            raise self._not_a_column(owner)
        return _Value(data, self._missing(base))

    def _plain_python(self, node: ast.expr) -> _Value:
        """Evaluate a list, slice, lambda or other construct that needs no care of its own."""
        names = {n.id: n for n in ast.walk(node) if isinstance(n, ast.Name)}
        known = [n for n in names if n in self.table or n in self.scope]
        values = {name: self._evaluate(names[name]) for name in known}
        namespace = {name: value.data for name, value in values.items()}
        namespace["Q"] = lambda name: for_expression(self.table.column(name), self._labels)
        namespace[BACKTICK] = lambda name: namespace["Q"](bytes.fromhex(name).decode())
        data = eval(compile(ast.Expression(node), "<formula>", "eval"), namespace)
        return _Value(data, union(map(self._missing, values.values())))

    def _operate(self, node: ast.expr, op: ast.AST, operands: list[ast.expr]) -> _Value:
        if type(op) not in _OPERATORS:
            return self._plain_python(node)
        values = [self._evaluate(operand) for operand in operands]
        arguments = [value.data for value in values]
        if isinstance(op, ast.BitAnd | ast.BitOr | ast.Invert):
            arguments = [_as_condition(argument) for argument in arguments]
        elif not isinstance(node, ast.Compare):
            # Conditions add up as numbers, and powers neither wrap round nor grow without end.
            kinds = "biu" if isinstance(op, ast.Pow) else "b"
            arguments = [_as_float(argument, kinds) for argument in arguments]
        return _Value(_OPERATORS[type(op)](*arguments), union(map(self._missing, values)))

    def _call(self, node: ast.Call) -> _Value:
        name = called_name(node)
        if isinstance(node.func, ast.Name) and name == "C":
            return self._categorical(node)
        function, owner = self._callee(node.func)
        with self._reading_labels(name == "groupby"):
            arguments = [self._evaluate(argument) for argument in node.args]
            keywords = {
                str(keyword.arg): self._evaluate(keyword.value) for keyword in node.keywords
            }
        if name == "lag":
            arguments = [*map(self._with_gaps, arguments)]
        inputs = [*owner, *arguments, *keywords.values()]
        positional = [argument.data for argument in arguments]
        named = {key: value.data for key, value in keywords.items()}
        missing = union(map(self._missing, inputs))
        if hasattr(function, "__patsy_stateful_transform__"):
            return _Value(self._transform(node, function, positional, named, missing))
        if name in ("where", "mask") and positional:
            positional[0] = _as_condition(positional[0])
        data = function(*positional, **named)
        if np.isscalar(data) and any(self._is_column(value.data) for value in inputs):
            # x.mean() belongs to the data that were fitted, also when new rows are predicted.
            return _Value(self.memory.setdefault(self._key(node), data))
        if missing is None or np.isscalar(data):
            return _Value(data)
        if function is np.where and len(arguments) == 3:
            hidden = (False if value.hidden is None else value.hidden for value in arguments[1:])
            return _Value(
                data, union([self._missing(arguments[0]), np.where(positional[0], *hidden)])
            )
        if name in missing_rules.CHOOSES and arguments:
            return _Value(data, union([self._missing(arguments[0]), *(v.hidden for v in owner)]))
        gaps = self._missing(_Value(data))
        return _Value(
            data, None if missing_rules.is_aware(name, function, named, missing, gaps) else missing
        )

    def _key(self, node: ast.Call) -> str:
        return f"{self._code}@{node.col_offset}:{node.end_col_offset}"

    @contextlib.contextmanager
    def _reading_labels(self, labels: bool = True) -> Iterator[None]:
        outer, self._labels = self._labels, self._labels or labels
        yield
        self._labels = outer

    def _callee(self, node: ast.expr) -> tuple[Any, list[_Value]]:
        """Return the function that is called, and the object that it is a method of."""
        if isinstance(node, ast.Name):
            if node.id not in self.scope:
                raise FormulaError(
                    f"Unknown function {node.id} in {display(self._code)}. Define it before the "
                    "call, or use one from numpy, such as np.log."
                )
            return self.scope[node.id], []
        if not isinstance(node, ast.Attribute):
            return self._evaluate(node).data, []
        with self._reading_labels(
            node.attr == "astype" and self._column_name(node.value) is not None
        ):
            owner = self._evaluate(node.value)
        if node.attr in (*missing_rules.READS_OTHER_ROWS, "groupby"):
            owner = self._with_gaps(owner)
        return getattr(owner.data, node.attr), [owner]

    def _with_gaps(self, value: _Value) -> _Value:
        """Write NaN where a column rests on a missing value, so that the gap moves with the row."""
        if not self._is_column(value.data):
            return value
        data = as_series(_as_float(value.data, "b"))
        return _Value(data if value.hidden is None else data.mask(value.hidden))

    def _categorical(self, node: ast.Call) -> _Value:
        given = dict(zip(("data", "contrast", "levels"), node.args))
        given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
        name = display(self._code)
        if (
            "data" not in given
            or len(node.args) > 3
            or given.keys() - {"data", "contrast", "levels"}
        ):
            raise FormulaError(f"In {name}, C() takes a column, a contrast and levels=.")
        source = given.pop("data")
        options = {key: self._evaluate(argument).data for key, argument in given.items()}
        column = self._column_name(source)
        with self._reading_labels():
            data, hidden = (
                self._evaluate(source) if column is None else (self.table.column(column), None)
            )
        if not isinstance(data, Categorical):
            if not self._is_column(data):
                raise self._not_a_column(display(ast.unparse(source)))
            data = Categorical.of(data, name)
        if options.get("levels") is not None:
            data = data.within(as_series(list(options["levels"])).tolist(), name, "in its levels=")
        return _Value(replace(data, contrast=options.get("contrast", data.contrast)), hidden)

    def _transform(
        self, node: ast.Call, function: Any, args: list[Any], named: Any, missing: Array | None
    ) -> Array:
        """Apply a stateful transform to the complete rows, teaching it first if it is new."""
        complete = np.ones(len(self.table), dtype=bool) if missing is None else ~missing
        taught = complete if self.sample is None else complete & self.sample
        if not taught.any():
            return np.full(len(self.table), np.nan)
        call, key = (
            StatefulCall(function, args, named, [*map(self._is_column, args)]),
            self._key(node),
        )
        if key not in self.memory:
            self.memory[key] = call.learn(taught, display(self._code))
            self.stateful.add(self._code)
        return call.apply(self.memory[key], complete, taught)


def _as_float(data: Any, kinds: str) -> Any:
    if isinstance(data, int):
        return float(data) if "i" in kinds else data
    return (
        data.astype(float) if getattr(getattr(data, "dtype", None), "kind", "O") in kinds else data
    )


def _as_condition(data: Any) -> Any:
    """Turn zeros and ones, as boolean columns arrive, back into something that & and | accept."""
    numbers = as_numbers(data) if hasattr(data, "dtype") else None
    if numbers is not None and np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
        return pd.Series(numbers == 1)
    return data
