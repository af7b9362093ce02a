"""Handing results to the stargazer package, which takes only the classes registered with it."""

from __future__ import annotations

import sys
from typing import Any


def register(results_class: type) -> None:
    import stargazer.stargazer  # noqa: F401  (its translators cannot be imported first)
    from stargazer.translators import register_class

    register_class(results_class, _extract)


def register_if_loaded(results_class: type) -> None:
    if hasattr(sys.modules.get("stargazer.stargazer"), "Stargazer"):
        register(results_class)


def _extract(res: Any) -> dict[str, Any]:
    limits, linear = res.conf_int(), hasattr(res, "f_statistic")
    return {
        "dependent_variable": res.model.endog_names,
        "cov_names": res.params.index.to_numpy(),
        "cov_values": res.params,
        "cov_std_err": res.bse,
        "p_values": res.pvalues,
        "conf_int_low_values": limits["lower"],
        "conf_int_high_values": limits["upper"],
        "nobs": res.nobs,
        "degree_freedom_resid": res.df_resid,
        "degree_freedom": res.f_statistic.df if linear else None,
        "r2": res.rsquared if linear else None,
        "r2_adj": res.rsquared_adj if linear else None,
        "f_statistic": res.fvalue if linear else None,
        "f_p_value": res.f_pvalue if linear else None,
        "resid_std_err": res.scale**0.5 if linear else None,
    }
