"""Checks of the simple arguments that many functions share."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np

from ivtests.core.errors import OptionError, unknown

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)
Seed = int | np.random.Generator | np.random.SeedSequence | None


def choice(what: str, value: Any, valid: Collection[Any]) -> None:
    """Refuse a value that is not one of the valid strings or integers."""
    if isinstance(value, bool) or not isinstance(value, str | Integral) or value not in valid:
        raise unknown(what, value, valid)


def whole_number(what: str, value: Any, least: int) -> int:
    """Return the value as an integer, refusing fractions and values below `least`."""
    if isinstance(value, bool) or real_number(what, value) % 1 or value < least:
        raise OptionError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def real_number(what: str, value: Any) -> float:
    """Return the value as a finite float."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise OptionError(f"{what} must be a finite number, not {value!r}.")
    return float(value)


def probability(what: str, value: Any) -> float:
    """Return the value as a float strictly between 0 and 1."""
    if not 0 < real_number(what, value) < 1:
        raise OptionError(f"{what} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def flag(what: str, value: Any) -> bool:
    """Return the value as a bool, refusing text such as "False", which Python takes for true."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise OptionError(f"{what} must be True or False, not {value!r}.")
    return bool(value)


def generator(rng: Any) -> np.random.Generator:
    """Return a random generator from a seed, a generator or None."""
    try:
        if isinstance(rng, np.random.RandomState):
            rng = rng.randint(2**31, size=4)
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise OptionError(
            f"rng must be None, a non-negative integer or a numpy Generator, not {rng!r}."
        ) from None


def checked_keywords(function: Function, forwarded: Collection[str] | None = None) -> Function:
    """Make a function answer a misspelt keyword with the nearest valid ones.

    A function that takes ``**options`` is checked only if `forwarded` names what those may be.
    """
    parameters = inspect.signature(function).parameters.values()
    valid = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    valid = [name for name in valid if name not in ("self", "cls")]
    takes_options = any(p.kind is p.VAR_KEYWORD for p in parameters)
    valid += (forwarded or ()) if takes_options else ()
    unchecked = takes_options and forwarded is None

    @functools.wraps(function)
    def checked(*args: Any, **keywords: Any) -> Any:
        for name in () if unchecked else keywords:
            if name not in valid:
                raise unknown(f"keyword of {function.__qualname__}():", name, valid)
        return function(*args, **keywords)

    # Messages, Python's own too, name the call that the user typed, and not an internal class.
    owner, _, name = function.__qualname__.rpartition(".")
    function.__qualname__ = owner if name == "__init__" else name
    return cast(Function, checked)


def checked_methods(forwarded: Collection[str] | None = None) -> Callable[[Class], Class]:
    """Apply `checked_keywords` to the constructor and public methods of a class."""

    def decorate(cls: Class) -> Class:
        for name, member in list(vars(cls).items()):
            if name.startswith("_") and name != "__init__":
                continue
            if isinstance(member, classmethod):
                setattr(cls, name, classmethod(checked_keywords(member.__func__, forwarded)))
            elif inspect.isfunction(member):
                setattr(cls, name, checked_keywords(member, forwarded))
        return cls

    return decorate
