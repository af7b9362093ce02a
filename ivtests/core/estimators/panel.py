"""The within, between and quasi-demeaned regressions of a panel."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy

from ivtests.core.errors import IdentificationError
from ivtests.core.factor import FACTOR_NOISE
from ivtests.core.linalg import Array, column_lengths, squared_length
from ivtests.core.rows import Grouping
from ivtests.core.space import Space, span_of


def residual_ss(space: Space) -> float:
    """Return the residual sum of squares of a space's last column on all the others."""
    return squared_length(space.coordinates[space.rank(-1) :, -1])


class PanelSpaces:
    """`values` holds K regressors and then the outcome, with shape (K + 1, rows)."""

    def __init__(self, values: Array, entity: Grouping, time: Grouping) -> None:
        self.values, self.entity, self.time = values, entity, time
        self.K, self.n, self.N = len(values) - 1, values.shape[1], entity.size
        self.lengths = np.bincount(entity.codes)
        self.means = (
            np.array([np.bincount(entity.codes, column) for column in values]) / self.lengths
        )
        self.demeaned = np.empty_like(values)
        for column, mean, out in zip(values, self.means, self.demeaned):
            np.subtract(column, mean[entity.codes], out=out)
        # What a mean or a deviation from it can owe to rounding: judged by the column it came from.
        self.noise = 10 * FACTOR_NOISE * np.sqrt(np.einsum("ij,ij->i", values, values))
        self.within = span_of(self.demeaned[:-1], self.demeaned[-1], noise=self.noise)
        self.df_within = self.n - self.N - self.within.k1
        if not self.within.k1 or self.df_within < 1:
            raise IdentificationError(
                f"The within estimator has {self.within.k1} time-varying regressors and "
                f"{self.df_within} degrees of freedom, and needs at least one of each."
            )

    def within_on(self, rows: Array) -> Space:
        """Return `within` on some of the entities' rows."""
        return span_of(self.demeaned[:-1, rows], self.demeaned[-1, rows], noise=self.noise)

    @property
    def balanced(self) -> bool:
        return self.n == self.N * self.time.size

    @property
    def varying(self) -> Array:
        """The regressors that change within some entity."""
        return np.flatnonzero(self.within.spread[:-1] > self.within.noise[:-1])

    @property
    def error_variance(self) -> float:
        return residual_ss(self.within) / self.df_within

    @cached_property
    def _between(self) -> Space:
        return span_of(self.means[:-1], self.means[-1], noise=self.noise)

    @property
    def obstacle_to_random_effects(self) -> str:
        if self._between.k1 < self.N:
            return ""
        return (
            f"Random effects need more entities ({self.N}) than the rank of the regressors' "
            f"means ({self._between.k1}). Only the pooled and within estimators are available."
        )

    @cached_property
    def effect_variance(self) -> float:
        """Swamy and Arora's estimate, with the harmonic mean of the lengths, truncated at zero."""
        if self.obstacle_to_random_effects:
            raise IdentificationError(self.obstacle_to_random_effects)
        between = self._between
        variance = residual_ss(between) / (self.N - between.k1)
        return max(0.0, variance - self.error_variance * float(np.mean(1 / self.lengths)))

    @property
    def theta(self) -> Array:
        """The share of each entity's mean that the random-effects estimator takes out."""
        total = self.error_variance + self.lengths * self.effect_variance
        return (
            1 - np.sqrt(self.error_variance / total)
            if self.within.independent[-1]
            else np.zeros(self.N)
        )

    @cached_property
    def random(self) -> Space:
        """The quasi-demeaned regressors, the demeaned ones, and the quasi-demeaned outcome."""
        return self._augmented(
            self.demeaned + (self.means * (1 - self.theta))[:, self.entity.codes]
        )

    @cached_property
    def pooled(self) -> Space:
        """The regressors, then the demeaned ones, then the outcome."""
        return self._augmented(self.values)

    def _augmented(self, columns: Array) -> Space:
        added = np.flatnonzero(self.within.independent[:-1])
        noise = self.noise[[*range(self.K), *added, -1]]
        return span_of(columns[:-1], self.demeaned[added], columns[-1], noise=noise)

    def histories(self, weighted: bool, presence: bool) -> Space:
        """Return, on entity rows, the means, every period's varying regressors, and the outcome."""
        varying, T = self.varying, self.time.size
        table = np.zeros((len(varying) + presence, T, self.N))
        table[: len(varying), self.time.codes, self.entity.codes] = self.values[varying]
        table[len(varying) :, self.time.codes, self.entity.codes] = 1.0
        extra = table.reshape(-1, self.N)
        extra = extra[extra.any(axis=1)]
        if len(extra) > self.N:  # only their span matters, and N of them are enough for it
            scaled = extra.T / column_lengths(extra.T)
            extra = extra[np.sort(scipy.linalg.qr(scaled, mode="r", pivoting=True)[1][: self.N])]
        scale = 1.0 if weighted else math.sqrt(self.N / self.n)
        noise = np.concatenate([self.noise[:-1], np.zeros(len(extra)), self.noise[-1:]]) * scale
        return span_of(
            self.means[:-1],
            extra,
            self.means[-1],
            weights=self.lengths if weighted else None,
            noise=noise,
        )
