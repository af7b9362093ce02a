"""Confidence intervals that invert the bootstrap Wald test."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ivtests.core.bootstrap.schemes import Wald
from ivtests.core.covariance.choices import Covariance
from ivtests.core.errors import UnsupportedError, warn
from ivtests.core.linalg import Array
from ivtests.inference.bootstrap import sign_notes
from ivtests.inference.coefficients.inversion import Margin, accepted_pieces
from ivtests.report.progress import Progress

# Distances from the estimate, in standard errors, at which the test is tried. The last is infinity.
PROBES = (2.0, 3.0, 5.0, 10.0, 40.0, 1e6)


def bootstrap_limits(
    schemes: Sequence[tuple[str, Any]], errors: Array, cov: Covariance, alpha: float
) -> Array:
    """Return the interval that each test accepts around its own value, which is the estimate."""
    first = schemes[0][1]
    if not isinstance(first, Wald):
        raise UnsupportedError(first.remedy)
    reach = max(scheme.reach for _, scheme in schemes)
    shared = first.resampler(cov, np.eye(first.space.dimension), reach)
    for note in sign_notes(shared.signs):
        warn(note)
    limits = np.full((len(schemes), 2), np.nan)
    with Progress("Inverting the bootstrap", None, "draw") as progress:
        for row, (name, scheme), error in zip(limits, schemes, errors):

            def margin(t: float, scheme: Wald = scheme, error: float = error) -> float:
                if t == 0:
                    return 1.0
                moved = replace(scheme, values=scheme.values + error * t)
                observed, draws, signs = moved.resample(cov, progress.advance, shared)
                return signs.margin(float(observed), draws, alpha)

            if error > 0:
                pieces = _pieces(functools.cache(margin), scheme.R[:, scheme.model.k1 :].any())
                ends = scheme.values + error * np.array(pieces)
                own = np.array([low <= 0 <= high for low, high in pieces])
                row[:] = ends[own][0]
                if not own.all():
                    found = " and ".join(f"{low:.4g} to {high:.4g}" for low, high in ends[~own])
                    warn(
                        f"Beyond this interval, the bootstrap also accepts {name} from {found}: it "
                        "cannot rule out weak instruments. See weak_iv_confidence_set."
                    )
    return limits


def _pieces(margin: Margin, is_endogenous: bool) -> list[tuple[float, float]]:
    """Return all that is accepted for an endogenous coefficient, and else the estimate's piece.

    Under a far value of a control's coefficient, LIML mimics that control with the endogenous
    regressors, and the draws accept for no reason that lies in the data.
    """
    probes = [0.0]
    for side in (-1, 1):
        for distance in PROBES:
            probes.append(side * distance)
            if not is_endogenous and margin(side * distance) < 0:
                break
    return accepted_pieces(margin, sorted(probes), 1e-7)
