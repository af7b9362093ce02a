"""Six designs in which few clusters or rows carry the instruments' variation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ivtests.core.linalg import Array
from ivtests.core.options import Seed, choice
from ivtests.models.linear.two_stage_least_squares import IV2SLS
from ivtests.simulation.design import Design, instrument_sum

KINDS = ("few clusters", "unequal clusters", "skewed", "weights", "two-way", "series")
_UNEQUAL = np.maximum(2, (120 * 0.75 ** np.arange(40)).astype(int))
_CLUSTERS = {
    "few clusters": {"cluster": np.arange(200) // 25},
    "unequal clusters": {"cluster": np.repeat(np.arange(40), _UNEQUAL)},
    "two-way": {"cluster": np.arange(180) // 15, "second": np.arange(180) % 15},
}


@dataclass(frozen=True)
class ThinDesign(Design):
    """A design in which robust tests need the bootstrap: w = Σz √(3/k₂) + x/2 + v, y = w + x + e.

    z, x, v and e are standard normal, plus a standard normal for each cluster. The instruments are
    strong, and scaled to unit variance. Calling the design returns the 2SLS fit under the
    uncorrected covariance that suits it.

    Parameters
    ----------
    kind : str
        ``"few clusters"``: 8 of 25 rows. ``"unequal clusters"``: 40, each a quarter smaller than
        the last. ``"skewed"``: 200 rows with lognormal instruments, on which e's variance depends.
        ``"weights"``: 200 rows with lognormal weights. ``"two-way"``: 12 by 15 clusters, and two
        instruments in place of three. ``"series"``: 120 periods with autocorrelation 0.8, and a
        bandwidth of 6.
    endogeneity, invalidity : float
        The coefficients of v and of z₁ in the outcome's error.
    """

    kind: str = "few clusters"
    endogeneity: float = 0.0
    invalidity: float = 0.0

    def __post_init__(self) -> None:
        choice("kind", self.kind, KINDS)
        super().__post_init__()

    @property
    def n(self) -> int:  # type: ignore[override]
        """The number of rows."""
        if self.kind in _CLUSTERS:
            return len(_CLUSTERS[self.kind]["cluster"])
        return 120 if self.kind == "series" else 200

    @property
    def _k2(self) -> int:
        return 2 if self.kind == "two-way" else 3

    @property
    def formula(self) -> str:
        """The model that is fitted to each sample."""
        return f"y ~ x + [w ~ {instrument_sum(self._k2)}]"

    def _columns(self, rng: np.random.Generator) -> dict[str, Any]:
        columns = rng.standard_normal((3 + self._k2, self.n))
        extra: dict[str, Array] = dict(_CLUSTERS.get(self.kind, {}))
        for codes in extra.values():
            columns += rng.standard_normal((len(columns), codes.max() + 1))[:, codes]
        for t in range(1, self.n if self.kind == "series" else 0):
            columns[:, t] = 0.8 * columns[:, t - 1] + 0.6 * columns[:, t]
        (x, v, e), Z = (
            columns[:3],
            np.exp(1.5 * columns[3:]) if self.kind == "skewed" else columns[3:],
        )
        Z = Z / Z.std(axis=1, keepdims=True)
        if self.kind == "skewed":
            e = e * np.sqrt(0.2 + (Z**2).mean(axis=0))
        if self.kind == "weights":
            extra["weight"] = np.exp(2 * rng.standard_normal(self.n))
        w = Z.sum(axis=0) * np.sqrt(3 / len(Z)) + x / 2 + v
        y = w + x + e + self.endogeneity * v + self.invalidity * Z[0]
        return {"y": y, "x": x, "w": w, **{f"z{j + 1}": z for j, z in enumerate(Z)}, **extra}

    def __call__(self, rng: Seed = None) -> Any:
        """Draw a sample, and return its 2SLS fit."""
        weights = "weight" if self.kind == "weights" else None
        model = IV2SLS.from_formula(self.formula, self.sample(rng), weights=weights)
        if self.kind == "series":
            return model.fit(cov_type="kernel", bandwidth=6)
        return (
            model.fit(clusters=list(_CLUSTERS[self.kind]))
            if self.kind in _CLUSTERS
            else model.fit()
        )
