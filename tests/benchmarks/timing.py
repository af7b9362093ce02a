"""Measuring time and memory, and recording a figure against its target."""

import gc
import time
import tracemalloc
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    work: str
    measured: str
    target: str
    met: bool | None


def seconds(function, budget=3.0, least=1):
    """Return the fastest of as many runs as fit in the budget, and the function's value."""
    times = []
    gc.collect()
    while sum(times) < budget or len(times) < least:
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return min(times), value


def in_turns(*functions):
    """Time quick functions alternately, so that a busy spell on the machine slows them alike."""
    rounds = [[seconds(function, budget=0.5) for function in functions] for _ in range(8)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*rounds)]


def peak_bytes(function):
    """Return the most memory that Python and numpy held at once during a call."""
    gc.collect()
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _figure(value):
    return f"{value:.3g}" if value < 999 else f"{float(f'{value:.2g}'):,.0f}"


def duration(elapsed):
    return f"{elapsed * 1000:.3g} ms" if elapsed < 0.1 else f"{_figure(elapsed)} s"


def faster(work, ours, theirs, peer, target=None, rtol=1e-6):
    """Compare two (seconds, figures) pairs. A ratio is reported only if the figures agree."""
    np.testing.assert_allclose(ours[1], theirs[1], rtol=rtol, err_msg=f"{work}: {peer} disagrees")
    ratio = theirs[0] / ours[0]
    measured = f"{_figure(ratio)}× {peer} ({duration(ours[0])} against {duration(theirs[0])})"
    return Row(work, measured, f"{target}×" if target else "", ratio >= target if target else None)


def at_most(work, ratio, unit, target, detail=""):
    measured = f"{ratio:.3g}× {unit}" + (f" ({detail})" if detail else "")
    return Row(work, measured, f"at most {target}×", ratio <= target)
