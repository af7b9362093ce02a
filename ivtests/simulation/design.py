"""What the simulation designs share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from ivtests.core.options import (
    Seed,
    flag,
    generator,
    real_number,
    whole_number,
)
from ivtests.models.linear.two_stage_least_squares import IV2SLS


class Design(ABC):
    n: int

    def __post_init__(self) -> None:
        whole_number("n", self.n, 1)
        for name, kind in type(self).__annotations__.items():
            if kind in ("float", "bool"):
                (real_number if kind == "float" else flag)(name, getattr(self, name))

    @property
    @abstractmethod
    def formula(self) -> str:
        """The model that is fitted to each sample."""

    @abstractmethod
    def _columns(self, rng: np.random.Generator) -> dict[str, Any]: ...

    def sample(self, rng: Seed = None) -> pd.DataFrame:
        """Draw one sample's rows."""
        columns = self._columns(generator(rng))
        return pd.DataFrame(np.array(list(columns.values()), dtype=float).T, columns=list(columns))

    def __call__(self, rng: Seed = None) -> Any:
        """Draw a sample, and return its 2SLS fit with the covariance ``"nonrobust"``."""
        return IV2SLS.from_formula(self.formula, self.sample(rng)).fit(cov_type="nonrobust")


def instrument_sum(count: int) -> str:
    return " + ".join(f"z{j + 1}" for j in range(count))
