"""The laws from which the exact tests draw errors."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ivtests.core.errors import OptionError, unknown
from ivtests.core.linalg import Array

# Fills an array of shape (draws, rows).
Sampler = Callable[[np.random.Generator, tuple[int, int]], Array]
# Few enough to stay in cache, and enough that threads seldom wait for the interpreter.
_CACHED_DRAWS = 65_536


class ErrorLaw(NamedTuple):
    """A law's name and sampler. A sampler that the user wrote is never run in two threads."""

    name: str
    sample: Sampler
    thread_safe: bool = True

    @property
    def gaussian(self) -> bool:
        return self.sample is _normal


def _normal(rng: np.random.Generator, size: tuple[int, int]) -> Array:
    return rng.standard_normal(size)


def _student(df: float, rng: np.random.Generator, size: tuple[int, int]) -> Array:
    """Draw sqrt(df (U^(-2/df) - 1)) cos(2πV), which is exactly t (Bailey 1994) and vectorises."""
    draws = np.empty(size[0] * size[1])
    for start in range(0, len(draws), _CACHED_DRAWS):
        part = draws[start : start + _CACHED_DRAWS]
        rng.standard_exponential(out=part)
        part *= 2 / df
        np.expm1(part, out=part)
        part *= df
        np.sqrt(part, out=part)
        # Single precision makes the cosine five times faster, and still gives 2^24 angles.
        angles = rng.random(len(part), dtype=np.float32)
        angles *= np.float32(2 * np.pi)
        part *= np.cos(angles, out=angles)
    return draws.reshape(size)


_NAMED: dict[str, Sampler] = {
    "normal": _normal,
    "cauchy": functools.partial(_student, 1.0),
    "laplace": lambda rng, size: rng.laplace(size=size),
    "uniform": lambda rng, size: rng.uniform(-1, 1, size),
}


def error_law(dist: Any) -> ErrorLaw:
    """Read the `dist` argument."""
    if isinstance(dist, str):
        return _named_law(dist)
    if hasattr(dist, "rvs"):
        family = getattr(getattr(dist, "dist", dist), "name", type(dist).__name__)
        given = [
            *map(str, getattr(dist, "args", ())),
            *(f"{k}={v}" for k, v in getattr(dist, "kwds", {}).items()),
        ]
        return _users_law(
            f"{family}({', '.join(given)})", lambda rng, size: dist.rvs(size=size, random_state=rng)
        )
    if hasattr(dist, "sample"):
        return _users_law(str(dist), lambda rng, size: dist.sample(size, rng=rng))
    if callable(dist):
        return _users_law(getattr(dist, "__name__", "user's function"), dist)
    raise OptionError(
        f"dist must be a name such as 't3', a scipy distribution or f(rng, size), not {dist!r}."
    )


def _named_law(dist: str) -> ErrorLaw:
    name = dist.lower().replace("gaussian", "normal")
    if name in _NAMED:
        return ErrorLaw(name, _NAMED[name])
    found = re.fullmatch(r"(t|chi2_)(\d+\.?\d*)", name)
    if not found or not float(found[2]) > 0:
        raise unknown("dist", dist, [*_NAMED, "t3", "t<df>", "chi2_2", "chi2_<df>"])
    df = float(found[2])
    if found[1] == "t":
        return ErrorLaw(f"t({df:g})", functools.partial(_student, df))
    return ErrorLaw(f"chi2({df:g}), centred", lambda rng, size: rng.chisquare(df, size) - df)


def _users_law(name: str, draw: Callable[..., Any]) -> ErrorLaw:
    def sample(rng: np.random.Generator, size: tuple[int, int]) -> Array:
        try:
            errors = np.array(draw(rng, size[::-1]), dtype=float)
        except TypeError as error:
            raise OptionError(f"dist is called as f(rng, size), which failed: {error}") from error
        if errors.shape != size[::-1]:
            raise OptionError(
                f"dist must return an array of shape size = {size[::-1]}, with one error vector in "
                f"each column, but it returned shape {errors.shape}."
            )
        return errors.T

    return ErrorLaw(name, sample, thread_safe=False)
