"""Reading linear constraints on coefficients, from text or matrices."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from patsy import DesignInfo, PatsyError

from ivtests.core.errors import OptionError, listing, nearest
from ivtests.core.linalg import Array


class Constraints(NamedTuple):
    """R b = values."""

    matrix: Array
    values: Array

    def each(self) -> list[Constraints]:
        return [Constraints(row[None], value[None]) for row, value in zip(self.matrix, self.values)]

    def sides(self, names: Sequence[str]) -> tuple[str, ...]:
        """Write each row of R as a combination of names."""

        def term(weight: float, name: str) -> str:
            size = "" if abs(weight) == 1 else f"{abs(weight):g}*"
            return f"{'-' if weight < 0 else '+'} {size}{name}"

        rows = (" ".join(term(w, name) for w, name in zip(row, names) if w) for row in self.matrix)
        return tuple(row.removeprefix("+ ") for row in rows)


def read_constraints(given: Any, value: Any, names: Sequence[str]) -> Constraints:
    """Read strings such as 'a = b, c = 1', a mapping, a matrix, or a pair (matrix, values)."""
    if given is None:
        raise OptionError("Give the constraints, as a string such as 'x = 0' or as a matrix.")
    if isinstance(given, Mapping):
        given = [f"{side} = {number}" for side, number in given.items()]
    if isinstance(given, tuple) and len(given) == 2 and not isinstance(given[0], str):
        given, value = given
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts):
        if value is not None:
            raise OptionError("Put the value in the string, as in 'x = 1'.")
        given, value = _parse(list(texts), names)
    if hasattr(given, "columns") and set(given.columns) == set(names):
        given = given[list(names)]
    try:
        matrix = np.atleast_2d(np.asarray(given, dtype=float))
        values = np.broadcast_to(
            np.ravel(0.0 if value is None else value).astype(float), len(matrix)
        )
    except (TypeError, ValueError) as error:
        raise OptionError(f"Cannot read the constraints: {error}") from None
    if matrix.ndim != 2 or matrix.shape[1] != len(names) or not len(matrix):
        raise OptionError(
            f"The constraint matrix needs {len(names)} columns ({listing(names)}), but has shape "
            f"{matrix.shape}."
        )
    if not (np.isfinite(matrix).all() and np.isfinite(values).all() and matrix.any(axis=1).all()):
        raise OptionError("Each constraint must be finite and involve some coefficient.")
    return Constraints(matrix, values + 0.0)  # adding zero turns -0 into 0


def _parse(texts: list[str], names: Sequence[str]) -> tuple[Array, Array]:
    # patsy takes the first name that matches, so a longer one must stand before its prefix.
    order = sorted(range(len(names)), key=lambda j: -len(names[j]))
    spelt = [text.replace("`", "") for text in texts]
    if not all(map(str.strip, spelt)):
        raise OptionError("A constraint is empty. Write one such as 'x = 0'.")
    for name in (name for name in names if "(" in name):
        any_spacing = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", name)))
        spelt = [re.sub(any_spacing, name.replace("\\", "\\\\"), text) for text in spelt]
    try:
        parsed = DesignInfo([names[j] for j in order]).linear_constraint(spelt)
    except PatsyError as error:
        words = re.findall(r"[^\W\d][\w.]*", " ".join(texts))
        stranger = next((word for word in words if not any(word in name for name in names)), None)
        hint = (
            nearest(stranger, names) if stranger else f"The coefficients are {listing(names, 16)}."
        )
        raise OptionError(
            f"Cannot read the constraint {', '.join(texts)!r}: {error.message}. {hint}"
        ) from None
    return parsed.coefs[:, np.argsort(order)], parsed.constants
