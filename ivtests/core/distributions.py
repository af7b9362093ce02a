"""Tail areas and quantiles of the reference laws. `df_denom=None` means chi-square or normal."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy


def upper_tail(statistic: Any, df: Any, df_denom: Any = None) -> Any:
    """Return the area above a chi-square or F statistic."""
    if df_denom is None:
        return scipy.special.chdtrc(df, statistic)
    return scipy.special.fdtrc(df, df_denom, statistic)


def critical_value(alpha: float, df: float, df_denom: float | None = None) -> float:
    """Return the chi-square or F value with area `alpha` above it."""
    if df_denom is None:
        return float(scipy.special.chdtri(df, alpha))
    below = scipy.special.betainccinv(df / 2, df_denom / 2, alpha)
    return float(df_denom * below / (df * scipy.special.betaincinv(df_denom / 2, df / 2, alpha)))


def two_sided_tail(ratio: Any, df: float | None) -> Any:
    """Return the two-sided p-value of a z or t ratio."""
    return 2 * (
        scipy.special.ndtr(-np.abs(ratio))
        if df is None
        else scipy.special.stdtr(df, -np.abs(ratio))
    )


def two_sided_quantile(alpha: float, df: float | None) -> float:
    """Return the z or t value with area `alpha` / 2 above it."""
    return float(np.sqrt(critical_value(alpha, 1, df)))


def law_name(df: int, df_denom: int | None) -> str:
    return f"chi2({df})" if df_denom is None else f"F({df},{df_denom})"
