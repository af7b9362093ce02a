"""Reading a factor's code without running it."""

from __future__ import annotations

import ast
import functools
import re
from typing import Any

from ivtests.core.errors import FormulaError
from ivtests.design.formula.parser import BACKTICK, display


@functools.lru_cache(maxsize=4096)
def syntax_tree(code: str) -> ast.expr:
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise FormulaError(
            f"Cannot read the term {display(code)!r}. Join terms with '+', and put a column name "
            "with spaces or symbols between backticks."
        ) from None
    if isinstance(tree, ast.Set) or re.search(r"\bcontr\.(treatment|sum|helmert|poly|diff)", code):
        raise FormulaError(
            f"{display(code)!r} is formulaic's notation. Write I(x ** 2) for {{x ** 2}}, and "
            "C(g, Treatment('a')) for C(g, contr.treatment('a'))."
        )
    if any(isinstance(node, ast.BitXor) for node in ast.walk(tree)):
        raise FormulaError(
            f"'^' is not a power in Python: in {display(code)!r}, write ** inside I(), as in "
            "I(x ** 2)."
        )
    return tree


def called_name(node: ast.Call) -> str:
    return str(getattr(node.func, "id", None) or getattr(node.func, "attr", ""))


def functions_in(code: str) -> set[str]:
    nodes = ast.walk(syntax_tree(code)) if "(" in code else ()
    return {called_name(node) for node in nodes if isinstance(node, ast.Call)}


def names_in(code: str, columns: Any) -> set[str]:
    """Return the names in a factor, quoted ones included."""
    if code in columns:
        return {code}
    nodes = ast.walk(syntax_tree(code))
    return {name for name in map(written_name, nodes) if name is not None}


def written_name(node: ast.AST) -> Any:
    """Return the name that a node spells out, as x, Q("x") or `x`, or else None."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
        text: Any = node.args[0].value
        if called_name(node) == BACKTICK:
            return bytes.fromhex(text).decode()
        return text if called_name(node) == "Q" else None
    return None
