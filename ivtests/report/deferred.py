"""A costly part of a result, which is computed when it is first asked for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ivtests.core.errors import UnsupportedError

Value = TypeVar("Value")


class Deferred(Generic[Value]):
    """Call it for the value. A pickle holds the value, and not the rows behind it."""

    _refusal: UnsupportedError | None = None

    def __init__(self, compute: Callable[[], Value]) -> None:
        self._compute: Callable[[], Value] | None = compute

    def __call__(self) -> Value:
        if self._compute is not None:
            self._value = self._compute()
            self._compute = None
        if self._refusal is not None:
            raise self._refusal
        return self._value

    def __getstate__(self) -> dict[str, Any]:
        try:
            self()
        except UnsupportedError as refusal:
            return {"_compute": None, "_refusal": refusal.with_traceback(None)}
        return vars(self)
