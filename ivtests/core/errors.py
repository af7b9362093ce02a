"""The exceptions and warnings, and helpers that word them."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class IVTestsError(ValueError):
    """Base class of every error that ivtests raises. It is a ``ValueError``."""


class FormulaError(IVTestsError):
    """A formula cannot be read or evaluated, or names a column that is not there."""


class DataError(IVTestsError):
    """The data cannot be used as they are: wrong type, infinite values, too few rows."""


class IdentificationError(IVTestsError):
    """The model's columns do not identify its parameters."""


class OptionError(IVTestsError, TypeError):
    """An argument or keyword is unknown or has an invalid value. Also a ``TypeError``."""


class UnsupportedError(IVTestsError):
    """The request is valid elsewhere, but cannot be answered for this model or data source."""


class ConvergenceError(IVTestsError):
    """An iterative computation stopped before it reached its solution."""


class UndefinedStatistic(Exception):
    """The statistic does not exist for these data. Caught, to give a result that says why."""


class IndefiniteVariance(UndefinedStatistic):
    """The one kind of undefined statistic that the bootstrap can still test."""


class IVTestsWarning(UserWarning):
    """Base class of every warning that ivtests issues."""


class CollinearityWarning(IVTestsWarning):
    """A column was dropped as collinear, or is so nearly collinear that digits are lost."""


def caller_frame() -> tuple[FrameType, int]:
    """Return the nearest stack frame outside this package, and its depth from the caller."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "ivtests":
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning] = IVTestsWarning) -> None:
    """Issue a warning that points at the user's line."""
    warnings.warn(message, category, stacklevel=caller_frame()[1])


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    texts = [str(name) for name in names]
    if len(texts) > most:
        return f"{', '.join(texts[:most])} and {len(texts) - most:,} more"
    return ", ".join(texts) or "none"


def counted(number: int, noun: str) -> str:
    """Return '1 row' or '2 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def nearest(name: object, valid: Iterable[object]) -> str:
    """Return a sentence with the valid names closest to a misspelt one."""
    by_lower = {str(option).lower(): option for option in valid}
    close = difflib.get_close_matches(str(name).lower(), by_lower, n=3, cutoff=0.6)
    if close:
        return f"Did you mean {' or '.join(repr(by_lower[text]) for text in close)}?"
    return f"Valid names: {listing(map(repr, by_lower.values()), 16)}."


def unknown(what: str, name: object, valid: Iterable[object]) -> OptionError:
    """Return the error for an option that is not among the valid ones."""
    return OptionError(f"Unknown {what} {name!r}. {nearest(name, valid)}")
