"""The choices of covariance, and how tables name them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ivtests.core.covariance.kernels import KERNEL_TITLES
from ivtests.core.rows import Grouping
from ivtests.core.space import Space


class Bootstrap(NamedTuple):
    """A request for a bootstrap p-value."""

    reps: int
    seed: tuple[int, ...]


@dataclass(frozen=True)
class Covariance:
    """A choice of Ω.

    `corrected` applies the small-sample factor, and `leverage_power` is 1 for HC2 and 2 for
    HC3. `clusters` holds one grouping, or two and their intersection. `centred` takes the mean
    out of the scores first, or out of the residuals if they are i.i.d. With `bootstrap`, a test
    under this covariance takes its p-value from the draws, or refuses.
    """

    kind: Literal["iid", "hc", "cluster", "kernel"]
    corrected: bool = False
    leverage_power: int = 0
    clusters: tuple[Grouping, ...] = ()
    kernel: str = "bartlett"
    bandwidth: float | None = None
    centred: bool = False
    bootstrap: Bootstrap | None = None

    @property
    def homoskedastic(self) -> bool:
        return self.kind == "iid"

    @property
    def n_clusters(self) -> int:
        """The number of clusters; the smaller one if there are two ways."""
        return min(grouping.size for grouping in self.clusters)

    @property
    def can_be_indefinite(self) -> bool:
        return len(self.clusters) > 1

    def drawn(self, bootstrap: Bootstrap | None) -> Covariance:
        return self if bootstrap is self.bootstrap else replace(self, bootstrap=bootstrap)

    def uncorrected(self) -> Covariance:
        if not (self.corrected or self.leverage_power):
            return self
        return replace(self, corrected=False, leverage_power=0)

    def absorbed(self, space: Space) -> int:
        """Return the rank of the absorbed effects that count against the degrees of freedom."""
        return 0 if space.effects is None else space.effects.rank_outside(self.clusters[:2])

    def columns_spent(self, space: Space, columns: int) -> int:
        """Return p: the columns, and the effects; the intercept counts even if they are nested."""
        return columns + max(self.absorbed(space), space.effects is not None)

    @property
    def dependence(self) -> str:
        """Name what ties rows together under this covariance; nothing if they are independent."""
        return {"cluster": "clusters", "kernel": "autocorrelation"}.get(self.kind, "")

    def allows_for(self, other: Covariance) -> bool:
        """Tell whether this covariance is robust to the dependence that another one assumes."""
        if other.kind != "cluster" or self.kind != "cluster":
            return not other.dependence or self.kind == other.kind
        return all(
            any(way.lies_within(own) for own in self.clusters[:2]) for way in other.clusters[:2]
        )

    def cautions(self, space: Space) -> list[str]:
        if self.bandwidth is None or not self.bandwidth >= space.nobs / 2:
            return []
        return [
            f"The bandwidth, {self.bandwidth:g}, is half or more of the {space.nobs:,} rows. That "
            "biases the variances towards zero, so use a much shorter one."
        ]

    def without_codes(self) -> Covariance:
        """Return a copy that knows how many clusters there are, but holds nothing of the rows."""
        return replace(
            self, clusters=tuple(Grouping(np.empty(0), way.size) for way in self.clusters)
        )

    def describe(self, space: Space | None = None) -> str:
        """Name the covariance and its correction, for a table."""
        correction = "n/(n-p) correction" if self.corrected else "no small-sample correction"
        if not self.corrected and space is not None and self.absorbed(space):
            correction = "n/(n-a) correction for absorbed effects"
        if self.kind == "iid":
            return (
                f"{'nonrobust' if self.corrected else 'unadjusted'} (i.i.d. errors), {correction}"
            )
        if self.leverage_power:
            divisor = ("1-h", "(1-h)^2")[self.leverage_power - 1]
            return f"HC{self.leverage_power + 1} (robust), squared residuals over {divisor}"
        if self.kind == "hc":
            return f"HC{int(self.corrected)} (robust), {correction}"
        if self.kind == "kernel":
            title = KERNEL_TITLES[self.kernel]
            return f"HAC ({title} kernel, bandwidth {self.bandwidth:g}), {correction}"
        sizes = " and ".join(f"{grouping.size:,}" for grouping in self.clusters[:2])
        correction = "C/(C-1) (n-1)/(n-p) correction" if self.corrected else correction
        return f"clustered ({sizes} clusters), {correction}"


UNADJUSTED = Covariance("iid")
NONROBUST = Covariance("iid", corrected=True)
HC0 = Covariance("hc")


@dataclass(frozen=True)
class CovarianceChoice:
    """A covariance as the user asked for it, with the rules of the library that spells it so."""

    spelling: str
    cov: Covariance
    use_t: bool = False
    debiased: bool = False
    statsmodels: bool = False
    df_from_clusters: bool = False

    def df_inference(self, df_resid: int) -> int:
        """Return the degrees of freedom of a t law, or of an F law's denominator."""
        return self.cov.n_clusters - 1 if self.df_from_clusters else df_resid

    def df(self, df_resid: int) -> int | None:
        """Return the degrees of freedom of coefficient ratios, or None for the normal law."""
        return self.df_inference(df_resid) if self.use_t else None
