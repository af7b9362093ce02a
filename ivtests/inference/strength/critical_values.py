"""Critical values of the tests for weak instruments."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from importlib import resources

import numpy as np
import scipy

from ivtests.core.linalg import Array
from ivtests.report.results.weak_instruments import CriticalValue

BIASES = (0.05, 0.10, 0.20, 0.30)
SIZES = (0.10, 0.15, 0.20, 0.25)
_TABLES = {
    "tsls_bias": ("2SLS relative bias", BIASES),
    "tsls_size": ("2SLS size of a 5% Wald test", SIZES),
    "liml_size": ("LIML size of a 5% Wald test", SIZES),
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
            yield CriticalValue("cragg_donald", criterion, threshold, value, "i.i.d. errors only")


def _effective_law(eigenvalues: Array, bias: float) -> tuple[float, float]:
    """Return K and the noncentrality of Montiel Olea and Pflueger's simplified test."""
    x, shares = 1 / bias, eigenvalues / eigenvalues.sum()
    K = float((1 + 2 * x) / (shares @ shares + 2 * x * shares.max()))
    return K, x * K


def montiel_olea_pflueger(eigenvalues: Array) -> Iterator[CriticalValue]:
    """Yield the values for the effective F, from the eigenvalues of U'Ω(V)U."""
    for bias in BIASES:
        K, noncentrality = _effective_law(eigenvalues, bias)
        value = float(scipy.special.chndtrix(0.95, K, noncentrality)) / K
        yield CriticalValue(
            "effective_f", "2SLS worst-case bias", bias, value, "the covariance used"
        )


def effective_f_pvalue(effective_f: float, eigenvalues: Array, bias: float) -> float:
    """Return the p-value for the null that the worst-case bias exceeds `bias`."""
    K, noncentrality = _effective_law(eigenvalues, bias)
    # The Poisson mixture keeps the far tail, which one less the cdf would round to zero.
    mean = noncentrality / 2
    reach = max(mean, np.sqrt(mean * K * min(effective_f, 1e4) / 2))
    j = np.arange(int(reach + 12 * np.sqrt(reach) + 40))
    weights = np.exp(j * np.log(mean) - mean - scipy.special.gammaln(j + 1))
    return min(1.0, float(weights @ scipy.special.chdtrc(K + 2 * j, K * effective_f)))
