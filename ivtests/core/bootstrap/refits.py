"""The null model's bootstrap samples, and the linear estimators on all of a batch at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivtests.core.bootstrap import batched
from ivtests.core.bootstrap.batched import solve, transposed
from ivtests.core.bootstrap.draws import Draws, Regressors
from ivtests.core.covariance.choices import Covariance
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array, residual, squared_length


class NullModel(NamedTuple):
    """The vectors [ũ, Ṽ] that a draw flips, and the coordinates of WΠ, which it holds."""

    flipped: Array
    held: Array

    @classmethod
    def of(cls, g: Geometry, W: Array, free: Array, left: Array) -> NullModel:
        """Fit by LIML, given a basis of the `free` regressors and the OLS residuals on them."""
        basis = np.column_stack([free, left / np.linalg.norm(left)])
        # LIML's residual is the combination that the instruments explain least.
        weights = np.linalg.svd(W.T @ basis)[2][-1]
        u = basis @ weights * np.copysign(np.linalg.norm(left), weights[-1])
        beyond = residual(W, u)
        held = W.T @ (g.Y - np.outer(u, beyond @ g.Y / squared_length(beyond)))
        return cls(np.column_stack([u, g.Y - W @ held]), held)


class Refit(NamedTuple):
    """An estimate in each draw, less the null's coefficients.

    `inverse` is the k-class bread for the slopes on Y, and `weighted_by` the residuals in J's Ω.
    GMM's loadings are those of 2SLS, less `tilt` times them.
    """

    slopes: Array
    residuals: Array
    inverse: Array
    weighted_by: Array
    tilt: Array | None = None


class Sample:
    """A batch of samples from a null model. The controls are the first k1 fixed directions.

    Every statistic is unchanged when Xb is taken from y, so the outcome is the flipped ũ.
    """

    def __init__(self, draws: Draws, null: NullModel, k1: int) -> None:
        self.draws, self.k1, self.m = draws, k1, draws.fixed
        flipped = draws.flipped
        self.y, self.Y = flipped[:, :, :1], flipped[:, :, 1:]
        self.Y[:, : self.m] += null.held
        self.first_stage = self.Y[:, k1 : self.m]

    @cached_property
    def fitted(self) -> Array:
        """An orthonormal basis of the partialled X̂."""
        return batched.qr(self.first_stage)[0]

    @cached_property
    def overidentifying(self) -> Array:
        return batched.complement(self.first_stage)

    def meat(self, cov: Covariance, B: Array, s: Array) -> Array:
        return self.draws.meat(cov, B, s, Regressors(self.k1, self.fitted))

    def moments(self, B: Array, s: Array) -> Array:
        return np.asarray(np.einsum("bmq,bm->bq", B, s[:, self.m - B.shape[1] : self.m]))

    def k_class(self, kappa: Array | float = 1.0) -> Refit:
        both = np.concatenate([self.Y, self.y], axis=2)
        inside = both[:, self.k1 : self.m]
        products = transposed(inside) @ inside
        if np.any(kappa != 1):
            products -= np.reshape(kappa - 1, (-1, 1, 1)) * self.draws.beyond(both)
        inverse = solve(products[:, :-1, :-1], np.eye(self.Y.shape[2])[None])
        slopes = inverse @ products[:, :-1, -1:]
        residuals = (self.y - self.Y @ slopes)[..., 0]
        residuals[:, : self.k1] = 0.0
        return Refit(slopes, residuals, inverse, residuals)

    def liml_kappa(self) -> Array:
        both = np.concatenate([self.Y, self.y], axis=2)
        inside = transposed(both[:, self.k1 : self.m]) @ both[:, self.k1 : self.m]
        total = inside + self.draws.beyond(both)
        scale = 1 / np.sqrt(np.einsum("bii->bi", total))[:, None]
        values, vectors = np.linalg.eigh(np.nan_to_num(total * scale * transposed(scale)))
        root = transposed(scale) * vectors / np.sqrt(values.clip(1e-300))[:, None]
        least = np.linalg.eigvalsh(np.nan_to_num(transposed(root) @ inside @ root))[:, 0]
        return np.asarray(1 / (1 - least))


@dataclass(frozen=True)
class KClass:
    """κ, or LIML's if it is None, less a constant."""

    kappa: float | None = 1.0
    less: float = 0.0
    covariances: tuple[Covariance, ...] = ()

    def __call__(self, sample: Sample) -> Refit:
        kappa = sample.liml_kappa() if self.kappa is None else self.kappa
        return sample.k_class(kappa - self.less)


@dataclass(frozen=True)
class GMM:
    """As many steps as the fit took. `initial` is the first weight matrix, on W's basis."""

    weighting: Covariance
    steps: int
    initial: Array | None

    @property
    def covariances(self) -> tuple[Covariance, ...]:
        return () if self.weighting.homoskedastic else (self.weighting,)

    def __call__(self, sample: Sample) -> Refit:
        start, k1, m = sample.k_class(), sample.k1, sample.m
        spare = np.pad(sample.overidentifying, ((0, 0), (k1, 0), (0, 0)))
        if not spare.shape[2]:
            return start

        def step(omega: Array, before: Refit) -> Refit:
            variance = transposed(spare) @ omega @ spare
            tilt = spare @ solve(variance, transposed(spare) @ omega)
            # The new residuals' projection on W, which differs from 2SLS's by some X̂b.
            projection = transposed(tilt) @ start.residuals[:, :m, None]
            change = -start.inverse @ transposed(sample.first_stage) @ projection[:, k1:]
            beyond = start.residuals[:, m:, None] - sample.Y[:, m:] @ change
            residuals = np.concatenate([projection, beyond], axis=1)[..., 0]
            return Refit(start.slopes + change, residuals, start.inverse, before.residuals, tilt)

        current = start if self.initial is None else step(np.linalg.inv(self.initial), start)
        current = current._replace(weighted_by=current.residuals)
        for _ in range(self.steps - 1):
            iid = self.weighting.homoskedastic
            omega = np.eye(m) if iid else sample.meat(self.weighting, np.eye(m), current.residuals)
            current = step(omega, current)
        return current


Estimator = KClass | GMM
