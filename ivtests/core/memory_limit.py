"""Refusing work that cannot fit in memory, before any of it is allocated."""

from __future__ import annotations

import contextlib
import math
import os
import re
import sys
from pathlib import Path
from typing import Any

from ivtests.core.errors import DataError, OptionError, UnsupportedError
from ivtests.core.options import whole_number

ALWAYS_FITS = 2**27
# The factor, its inverse and the bases of the regressions are square matrices.
SQUARE_MATRICES, CODED_SQUARES = 16, 4


def require_room(rows: int, columns: int, largest_term: str, coded: bool = False) -> None:
    """Refuse a design of this shape if it needs more memory than is free."""
    needed = 8 * columns * (CODED_SQUARES * columns if coded else rows + SQUARE_MATRICES * columns)
    if needed > ALWAYS_FITS and needed > (free := free_memory()):
        raise DataError(
            f"The design is too large for memory: {rows:,} rows by {columns:,} columns need "
            f"{needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free. The largest term is "
            f"{largest_term}; pass fixed effects as absorb=[...] and not as dummies."
        )


def require_rows_fit(rows: int, columns: int, purpose: str) -> None:
    """Refuse to write out coded columns that would crowd the memory."""
    _require(3 * rows * columns, f"{purpose} needs {rows:,} rows by {columns:,} columns")


def require_squares_fit(width: int, count: int, purpose: str) -> None:
    _require(count * width**2, f"{purpose} needs {count:,} matrices of {width:,} by {width:,}")


def _require(numbers: int, need: str) -> None:
    if 8 * numbers > ALWAYS_FITS and 8 * numbers > (free := free_memory()):
        raise UnsupportedError(
            f"{need}: {8 * numbers / 1e9:,.1f} GB in all, where {free / 1e9:,.1f} GB are free."
        )


def replications(what: str, value: Any, numbers_each: int) -> int:
    """Return a number of replications, refusing one whose results memory cannot hold."""
    count = whole_number(what, value, 1)
    needed = 8 * numbers_each * count
    if needed > ALWAYS_FITS and needed > (free := free_memory()):
        raise OptionError(
            f"{what}={count:,} needs {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            "are free. Ask for fewer."
        )
    return count


def free_memory() -> float:
    """Return the bytes that this process may still allocate, as far as the system tells."""
    limits = [_number("/proc/meminfo", r"MemAvailable:\s*(\d+)", math.inf) * 1024]
    resident = _number("/proc/self/status", r"VmRSS:\s*(\d+)", 0) * 1024
    for container_limit in ("memory.max", "memory/memory.limit_in_bytes"):
        limits.append(_number(f"/sys/fs/cgroup/{container_limit}", r"(\d+)", math.inf) - resident)
    if sys.platform == "win32":
        return 2.0**36
    import resource

    with contextlib.suppress(ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        cap = resource.getrlimit(kind)[0]
        if cap != resource.RLIM_INFINITY:
            limits.append(cap - _number("/proc/self/status", rf"{used}:\s*(\d+)", 0) * 1024)
    return max(0.0, min(limits))


def _number(path: str, pattern: str, default: float) -> float:
    try:
        found = re.search(pattern, Path(path).read_text())
    except OSError:
        return default
    return float(found[1]) if found else default
