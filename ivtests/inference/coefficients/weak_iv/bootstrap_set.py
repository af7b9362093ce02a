"""The Anderson-Rubin set that inverts the bootstrap test, with the same signs at every value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ivtests.core.bootstrap.batched import quadratic_forms, usable
from ivtests.core.bootstrap.draws import Draws
from ivtests.core.bootstrap.signs import Signs
from ivtests.core.covariance.choices import Covariance
from ivtests.core.geometry import Geometry
from ivtests.core.linalg import Array
from ivtests.core.memory_limit import replications
from ivtests.inference.coefficients.inversion import accepted_pieces
from ivtests.inference.coefficients.weak_iv.anderson_rubin import anderson_rubin_form
from ivtests.inference.coefficients.weak_iv.line import Line, Pieces
from ivtests.report.progress import Progress

ANGLES = 48


@dataclass(frozen=True)
class BootstrapCurve:
    """The p-value of a - t b. In each draw its moments are linear in t, and its variance quadratic.

    `terms` has, for the sample and then each draw, the three variances and the two moments.
    """

    terms: Array
    cov: Covariance
    signs: Signs
    # Values of t that show the finest scale on which the verdict can change.
    landmarks: list[float]

    @classmethod
    def of(cls, g: Geometry, cov: Covariance, line: Line, landmarks: list[float]) -> BootstrapCurve:
        form, signs = anderson_rubin_form(g, cov, line.a), Signs.of(cov, g.space.nobs)
        replications("bootstrap", signs.draws, 10 * g.k2**2)

        def terms(draws: Draws) -> Array:
            a, b = draws.flipped.transpose(2, 0, 1)
            (aa, m_a), (bb, m_b), (both, _) = (form.parts(draws, cov, v) for v in (a, b, a + b))
            return np.concatenate([aa, aa + bb - both, bb, m_a[:, None], -m_b[:, None]], axis=1)

        vectors = line.plane
        with Progress("Bootstrap", signs.draws, "draw") as progress:
            observed, draws, _ = form.resampler(cov, vectors).run(vectors, terms, progress.advance)
        return cls(np.concatenate([observed[None], draws]), cov.without_codes(), signs, landmarks)

    def _statistics(self, t: float) -> tuple[float, Array]:
        aa, ab, bb = np.split(self.terms[:, :-2], 3, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            variances = usable(aa + t * (ab + t * bb), self.cov)
            values = quadratic_forms(variances, self.terms[:, -2] + t * self.terms[:, -1])
        return float(values[0]), values[1:]

    def pvalue(self, t: float) -> float:
        return self.signs.pvalue(*self._statistics(t))

    def accepted(self, alpha: float) -> Pieces:
        angles = np.tan(np.linspace(-np.pi / 2, np.pi / 2, ANGLES + 1)).clip(-1e9, 1e9)
        with Progress("Inverting the bootstrap", None, "value") as progress:

            def margin(t: float) -> float:
                progress.advance(1)
                return self.signs.margin(*self._statistics(t), alpha)

            return accepted_pieces(margin, sorted({*angles, *self.landmarks}), 1e-12)
