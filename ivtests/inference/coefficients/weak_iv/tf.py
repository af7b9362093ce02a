"""Lee, McCrary, Moreira and Porter's tF: a critical value for 2SLS's t that depends on the F."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

from ivtests.inference.coefficients.weak_iv.line import Pieces

_PLATEAU = 4 - 2 * math.sqrt(2)
# The normal quantile beyond which a tail area underflows.
_LAST_QUANTILE = 37.0
_quantile = NormalDist().inv_cdf


def _above(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def _steps(f: float, w: float, alpha: float, most: float, goal: float) -> tuple[float, float, int]:
    """Follow the curve from one point, for so many steps or until √F reaches the goal."""
    count = 0
    while count < most and f < goal:
        count += 1
        if w <= f:
            return math.inf, -_quantile(alpha), count
        mu = f * f / (w - f)
        d = -_quantile(alpha - _above(f + mu))
        f, w = mu + d, (mu + d) * d / mu
    return f, w, count


def _curve(F: float, z: float) -> float:
    """Return the w that gives the level of z exactly, when the errors are perfectly correlated."""
    from scipy.optimize import brentq

    q, alpha, goal = z * z, 2 * _above(z), math.sqrt(F)
    if q >= F:
        return math.inf
    z1, offset, first = -_quantile(alpha), 3 * q - q**2 / 2 + q**3 / 6, 50 * (z + z**3)
    if (squared := q**3 / (F - q) - offset) >= first**2:
        return math.sqrt(squared)
    if _above(goal + z - z1) < 1e-12 * alpha:
        return z1 / (1 - z1 / goal)

    def from_the_pole(w: float, most: float, goal: float) -> tuple[float, float, int]:
        return _steps(math.sqrt(q + q**3 / (w * w + offset)), w, alpha, most, goal)

    count = from_the_pole(first, math.inf, goal)[2]
    start = brentq(
        lambda w: 1 / from_the_pole(w, count, math.inf)[0] - 1 / goal,
        first,
        first + 4 * z,
        xtol=1e-13,
    )
    return from_the_pole(start, count, math.inf)[1]


def tf_critical_value(F: float, z: float) -> float:
    """Return w(F) for the level whose two-sided normal quantile is z."""
    return max(_curve(F, z), z, -_PLATEAU * _quantile(2 * _above(z)))


def tf_pvalue(t: float, F: float) -> float:
    """Return the level at which w(F) is |t|."""
    from scipy.optimize import brentq

    size, least, most = abs(t), 1e-9, min(abs(t), math.sqrt(F), _LAST_QUANTILE)

    def excess(z: float) -> float:
        return 1 / size - 1 / tf_critical_value(F, z)

    if most <= least or excess(least) >= 0:
        return 1.0
    if excess(most) <= 0:
        return 2 * _above(most) if most < _LAST_QUANTILE else 0.0
    return 2 * _above(brentq(excess, least, most, xtol=1e-12))


@dataclass(frozen=True)
class TFCurve:
    """The 2SLS estimate and its standard error, on the scale of a line's t."""

    estimate: float
    error: float
    F: float

    def pvalue(self, t: float) -> float:
        return tf_pvalue((self.estimate - t) / self.error, self.F)

    def critical_value(self, alpha: float) -> float:
        return tf_critical_value(self.F, -_quantile(alpha / 2))

    def widening(self, alpha: float) -> float:
        """Return w(F) over the normal quantile."""
        return self.critical_value(alpha) / -_quantile(alpha / 2)

    def accepted(self, alpha: float) -> Pieces:
        margin = self.critical_value(alpha) * self.error
        return [(self.estimate - margin, self.estimate + margin)]
