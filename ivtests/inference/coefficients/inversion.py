"""From a test's margin, which is positive where it does not reject, to the ends of a set."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from itertools import pairwise

Margin = Callable[[float], float]


def accepted_pieces(
    margin: Margin, probes: Sequence[float], tolerance: float = 1e-15
) -> list[tuple[float, float]]:
    """Return the intervals where the margin is not negative, given sorted points in every one.

    A piece that holds the first or the last point runs on to infinity.
    """
    from scipy.optimize import brentq

    margin = functools.cache(margin)
    inside = [margin(t) >= 0 for t in probes]
    ends = [-math.inf] if inside[0] else []
    for (left, right), (was, now) in zip(pairwise(probes), pairwise(inside)):
        if was != now:
            ends.append(brentq(margin, left, right, xtol=tolerance, maxiter=500))
    ends += [math.inf] if inside[-1] else []
    return list(zip(ends[::2], ends[1::2]))
