"""Names that are properties in linearmodels and methods in statsmodels work as both."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ivtests.core.errors import OptionError
from ivtests.core.options import checked_keywords

Value = TypeVar("Value", bound="Recallable")


class Recallable:
    """A value that can be called: without arguments it is itself, and with them it is redone."""

    def __call__(self: Value, *args: Any, **keywords: Any) -> Value:
        if not args and not keywords:
            return self
        if "_redo" not in vars(self):
            notes = getattr(self, "notes", ())
            raise OptionError(" ".join(["This result takes no arguments.", *notes]))
        redone: Value = vars(self)["_redo"](*args, **keywords)
        return redone

    def __getstate__(self) -> dict[str, Any]:
        # The way back to the model would drag all its data into the pickle.
        return {name: value for name, value in vars(self).items() if name != "_redo"}


class property_or_method(Generic[Value]):
    """Decorate a method so that both ``x.name`` and ``x.name(...)`` give its value."""

    def __init__(self, method: Callable[..., Value]) -> None:
        self._method = checked_keywords(method)
        self._has_options = method.__code__.co_argcount + method.__code__.co_kwonlyargcount > 1
        functools.update_wrapper(self, method)  # type: ignore[arg-type]

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self._method  # type: ignore[return-value]
        value = self._method(instance)
        if self._has_options:
            value = copy.copy(value)
            vars(value)["_redo"] = functools.partial(self._method, instance)
        return value
