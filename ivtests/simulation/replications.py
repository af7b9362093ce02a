"""Running replications, each from its own random streams, in this process or in several."""

from __future__ import annotations

import contextlib
import inspect
import math
import warnings
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ivtests.core.errors import ConvergenceError, DataError, IdentificationError, OptionError, warn

# These say that a sample has no such test. Any other error is a fault in the study, and stops it.
UNDEFINED = (ConvergenceError, DataError, IdentificationError)


class Outcome(NamedTuple):
    """A p-value, or NaN and the reason that there is none."""

    pvalue: float
    reason: str = ""


# For each test, its outcomes by label; the label is "" if it returns just one, or fails.
Replication = dict[str, dict[str, Outcome]]


@dataclass(frozen=True)
class Study:
    generate: Callable[[np.random.Generator], Any]
    tests: Mapping[str, Callable[..., Any]]
    entropy: list[int]

    @cached_property
    def _take_rng(self) -> set[str]:
        return {name for name, test in self.tests.items() if _takes_rng(test)}

    def _stream(self, replication: int, name: str = "") -> np.random.Generator:
        key = (replication, *name.encode())
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=key))

    def replicate(self, number: int) -> Replication:
        try:
            sample = self.generate(self._stream(number))
        except UNDEFINED as error:
            return {name: {"": Outcome(math.nan, str(error))} for name in self.tests}
        outcomes = {}
        for name, test in self.tests.items():
            options = {"rng": self._stream(number, f"/{name}")} if name in self._take_rng else {}
            try:
                result = test(sample, **options)
            except UNDEFINED as error:
                outcomes[name] = {"": Outcome(math.nan, str(error))}
                continue
            parts = result.items() if isinstance(result, Mapping | pd.Series) else [("", result)]
            outcomes[name] = {str(label): _outcome(part, name) for label, part in parts}
        return outcomes

    def run(self, numbers: range) -> tuple[list[Replication], list[str]]:
        """Return some replications, and the warnings that they gave."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            replications = [self.replicate(number) for number in numbers]
        return replications, [str(warning.message) for warning in caught]


def _takes_rng(test: Callable[..., Any]) -> bool:
    try:
        return "rng" in inspect.signature(test).parameters
    except (TypeError, ValueError):
        return False


def _outcome(result: Any, name: str) -> Outcome:
    pvalue = getattr(result, "pvalue", getattr(result, "pval", result))
    pvalue = pvalue.item() if isinstance(pvalue, np.ndarray) and pvalue.size == 1 else pvalue
    if (
        isinstance(pvalue, bool)
        or not isinstance(pvalue, Real)
        or not (math.isnan(pvalue) or 0 <= float(pvalue) <= 1)
    ):
        raise OptionError(
            f"The test {name!r} must return a test result, a p-value, or a dict or Series of "
            f"those, not {result!r}."
        )
    reason = next(iter(getattr(result, "notes", ())), "The p-value is NaN.")
    return Outcome(float(pvalue), reason if math.isnan(pvalue) else "")


def run_batches(
    study: Study, batches: list[range], workers: int
) -> Generator[tuple[list[Replication], list[str]], None, None]:
    """Yield each batch's results, in order.

    What the workers cannot do is done in this process, where a fault of the study raises its own
    error, and anything that only failed to travel works.
    """
    done, failure = 0, None
    if workers > 1:
        from joblib import Parallel, delayed

        pool = Parallel(workers, "loky", return_as="generator", max_nbytes=None)
        try:
            with contextlib.closing(pool(map(delayed(study.run), batches))) as results:
                for result in results:
                    yield result
                    done += 1
        except Exception as error:
            failure = error
    yield from map(study.run, batches[done:])
    if failure is not None:
        warn(
            f"The study could not run in other processes ({type(failure).__name__}: {failure}), so "
            "it ran in this one. For workers, its functions must be picklable, and the functions "
            "and constants that a formula names must be local to them or in a module."
        )
