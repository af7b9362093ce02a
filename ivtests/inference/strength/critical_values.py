"""Critical values of the tests for weak instruments."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

import numpy as np
import scipy

from ivtests.core.distributions import critical_value
from ivtests.core.linalg import Array, eigenvalue_range, greatest_eigenvalue
from ivtests.inference.strength.nagar_bias import Recombined, greatest
from ivtests.report.deferred import Deferred
from ivtests.report.results.weak_instruments import CriticalValue

BIASES = (0.05, 0.10, 0.20, 0.30)
TOLERATED_BIAS = 0.10
SIZES = (0.10, 0.15, 0.20, 0.25)
_TABLES = {
    "tsls_bias": ("2SLS relative bias", BIASES),
    "tsls_size": ("2SLS size of a 5% Wald test", SIZES),
    "liml_size": ("LIML size of a 5% Wald test", SIZES),
}

# Each is spelled apart from the others, so that either column selects one family of rows.
_CRITERIA = {
    "effective_f": "worst-case bias",
    "effective_f, full test": "Nagar bias",
    "lewis_mertens": "relative Nagar bias",
}


@functools.cache
def _stock_yogo_rows() -> dict[tuple[str, int, int], list[float]]:
    text = resources.files(__package__).joinpath("stock_yogo.csv").read_text("utf-8")
    rows = (line.split(",") for line in text.splitlines() if not line.startswith("#"))
    return {(row[0], int(row[1]), int(row[2])): list(map(float, row[3:])) for row in rows}


def stock_yogo(G: int, k2: int) -> Iterator[CriticalValue]:
    """Yield the values tabulated for the Cragg-Donald F, if there are any."""
    for table, (criterion, thresholds) in _TABLES.items():
        for threshold, value in zip(thresholds, _stock_yogo_rows().get((table, G, k2), ())):
            yield CriticalValue(
                "cragg_donald", criterion, threshold, value, "i.i.d. errors only", "Stock-Yogo"
            )


class Spectrum(NamedTuple):
    """A variance's trace, and as shares of it the eigenvalues' sum of squares and the greatest."""

    trace: float
    squares: float
    greatest: float

    @classmethod
    def of(cls, variance: Array) -> Spectrum:
        trace = float(variance.trace())
        return cls(
            trace,
            float(np.vdot(variance, variance)) / trace**2,
            greatest_eigenvalue(variance) / trace,
        )


def _effective_law(spectrum: Spectrum, x: float) -> tuple[float, float]:
    """Return K and the noncentrality of Montiel Olea and Pflueger's test."""
    K = float((1 + 2 * x) / (spectrum.squares + 2 * x * spectrum.greatest))
    return K, x * K


def _lewis_mertens(recombined: Recombined, x: float, alpha: float) -> float:
    G, k2 = recombined.G, recombined.k2
    whole = recombined.blocks[:G, :, :G].reshape(G * k2, -1)
    # Row i of `rows` times row j of the others gives the trace of block (i, j) of a power.
    rows, largest = whole.reshape(G, -1), greatest_eigenvalue(whole)
    t2, t3 = (
        eigenvalue_range(rows @ each.T)[1] for each in (rows, (whole @ whole.T).reshape(G, -1))
    )
    kappa2, kappa3 = 2 * (t2 + 2 * x * largest), 8 * (t3 + 3 * x * largest**2)

    def excess(logs: Array) -> Array:
        nu = 8 * kappa2**3 / kappa3**2 * np.exp(logs)
        scale = np.minimum(np.sqrt(kappa2 / (2 * nu)), np.cbrt(kappa3 / (8 * nu)))
        return np.asarray((scipy.special.chdtri(nu, alpha) - nu) * scale)

    at_kink, *others = excess(np.array([0, -4, -1, -1e-3, 1e-3, 1, 4]))
    best = at_kink if at_kink >= max(others) else greatest(excess, np.linspace(-20, 20, 401))
    return float(1 + x + best)


@dataclass(frozen=True)
class CriticalValues:
    """The critical values of one model, which need nothing more of its rows.

    `spectrum` is that of U'Ω(V)U, if there is an effective F.
    """

    G: int
    k2: int
    spectrum: Deferred[Spectrum | None]
    recombined: Deferred[Recombined | None]

    @property
    def is_large(self) -> bool:
        """Whether the full bound on the bias takes long enough to be computed only on request."""
        return self.G > 3 or self.k2 > 30

    def __call__(
        self,
        statistic: str,
        bias: float,
        estimator: str = "2SLS",
        alpha: float = 0.05,
        simplified: bool = False,
    ) -> float:
        if statistic == "effective_f":
            return self._effective_f(bias, estimator, alpha, simplified)
        if (recombined := self.recombined()) is None:
            return math.nan
        bound = (
            recombined.simplified if simplified or self.k2 <= self.G + 1 else recombined.two_stage
        )
        # With one instrument there is no mean, and the test is of the median bias.
        return _lewis_mertens(recombined, bound / bias * (0.455 if self.k2 == 1 else 1), alpha)

    def _effective_f(self, bias: float, estimator: str, alpha: float, simplified: bool) -> float:
        spectrum, bound = self.spectrum(), 1.0
        if spectrum is None:
            return math.nan
        if not simplified:
            if (recombined := self.recombined()) is None:
                return math.nan
            bound = recombined.liml if estimator == "LIML" else recombined.two_stage
        K, noncentrality = _effective_law(spectrum, bound / bias)
        if noncentrality < 1e-12:
            return critical_value(alpha, K) / K
        return float(scipy.special.chndtrix(1 - alpha, K, noncentrality)) / K

    def for_readings(self) -> float:
        return self("lewis_mertens", TOLERATED_BIAS, simplified=self.is_large)

    def rows(self, quick: bool = False) -> Iterator[CriticalValue]:
        """Yield the 5% values that exist; with `quick`, a large model's simplified ones."""

        def family(
            statistic: str, label: str, test: str, estimator: str, simplified: bool
        ) -> Iterator[CriticalValue]:
            criterion = f"{estimator} {_CRITERIA[label]}"
            for bias in BIASES:
                value = self(statistic, bias, estimator, simplified=simplified)
                if not math.isnan(value):
                    yield CriticalValue(label, criterion, bias, value, "the covariance used", test)

        skips = quick and self.is_large
        yield from family(
            "effective_f", "effective_f", "Montiel Olea-Pflueger, simplified", "2SLS", True
        )
        yield from stock_yogo(self.G, self.k2)
        for estimator in () if skips else ("2SLS", "LIML"):
            yield from family(
                "effective_f", "effective_f, full test", "Montiel Olea-Pflueger", estimator, False
            )
        yield from family(
            "lewis_mertens",
            "lewis_mertens",
            "Lewis-Mertens" + ", simplified" * skips,
            "2SLS",
            skips,
        )


def effective_f_pvalue(effective_f: float, spectrum: Spectrum, bias: float) -> float:
    """Return the simplified test's p-value for the null that the worst-case bias exceeds `bias`."""
    K, noncentrality = _effective_law(spectrum, 1 / bias)
    # The Poisson mixture keeps the far tail, which one less the cdf would round to zero.
    mean = noncentrality / 2
    reach = max(mean, np.sqrt(mean * K * min(effective_f, 1e4) / 2))
    j = np.arange(int(reach + 12 * np.sqrt(reach) + 40))
    weights = np.exp(j * np.log(mean) - mean - scipy.special.gammaln(j + 1))
    return min(1.0, float(weights @ scipy.special.chdtrc(K + 2 * j, K * effective_f)))
