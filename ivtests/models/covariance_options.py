"""Reading a covariance in linearmodels' or statsmodels' spelling."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ivtests.core.covariance.choices import HC0, NONROBUST, UNADJUSTED, Covariance, CovarianceChoice
from ivtests.core.covariance.kernels import KERNEL_ALIASES, rule_of_thumb_lags
from ivtests.core.errors import DataError, OptionError, unknown, warn
from ivtests.core.options import choice, flag, real_number
from ivtests.design.data.labels import cluster_groupings
from ivtests.design.data.sample import Sample
from ivtests.design.design import Design

_LINEARMODELS = {
    "unadjusted": UNADJUSTED,
    "robust": HC0,
    "clustered": Covariance("cluster"),
    "kernel": Covariance("kernel"),
}
_STATSMODELS = {
    "nonrobust": NONROBUST,
    "HC0": HC0,
    "HC1": Covariance("hc", corrected=True),
    "HC2": Covariance("hc", leverage_power=1),
    "HC3": Covariance("hc", leverage_power=2),
    "cluster": Covariance("cluster", corrected=True),
    "HAC": Covariance("kernel"),
}
_ALIASES = {name.lower(): name for name in (*_LINEARMODELS, *_STATSMODELS)} | {
    **dict.fromkeys(("homoskedastic", "homo", "homoskedasticcovariance"), "unadjusted"),
    **dict.fromkeys(("heteroskedastic", "hccm", "heteroskedasticcovariance"), "robust"),
    **dict.fromkeys(("one-way", "onewayclusteredcovariance"), "clustered"),
    "kernelcovariance": "kernel",
}
_SYNONYMS = {"groups": "clusters", "maxlags": "bandwidth"}
_OPTIONS_BY_KIND = {
    "cluster": ("clusters", "use_correction", "df_correction"),
    "kernel": ("kernel", "bandwidth", "use_correction"),
}
ALL_COV_OPTIONS = (
    *("debiased", "use_t", "cov_kwds", "clusters", "kernel", "bandwidth"),
    *("groups", "maxlags", "use_correction", "df_correction"),
)

# Picks a bandwidth for a kernel, on the design that the fit will use.
BandwidthRule = Callable[[Design, str], float]


def covariance_named(spelling: Any) -> tuple[str, Covariance]:
    """Return a spelling's usual name and its covariance, before any options."""
    name = _ALIASES.get(spelling.lower()) if isinstance(spelling, str) else None
    if name is None and re.fullmatch(r"crv?\d?s?", str(spelling).lower()):
        raise OptionError(
            f"There is no covariance {spelling!r}. For clusters use 'clustered' (CR0) or 'cluster' "
            "(CR1, as in Stata)."
        )
    if name is None:
        raise unknown("covariance", spelling, [*_LINEARMODELS, *_STATSMODELS])
    return name, (_LINEARMODELS | _STATSMODELS)[name]


def implied_spelling(spelling: Any, config: Mapping[str, Any], default: str) -> Any:
    """Return the covariance to use if none is named: clusters alone ask for a clustered one."""
    if spelling is not None:
        return spelling
    keywords = config.get("cov_kwds")
    given = {**config, **(keywords if isinstance(keywords, Mapping) else {})}
    name, cov = covariance_named(default)
    if cov.kind == "cluster" or all(given.get(key) is None for key in ("clusters", "groups")):
        return default
    corrected = name in _STATSMODELS and (cov.corrected or cov.leverage_power)
    return "cluster" if corrected or given.get("groups") is not None else "clustered"


def read_covariance(
    spelling: Any,
    config: Mapping[str, Any],
    design: Design,
    bandwidth_rule: BandwidthRule,
    fitted: CovarianceChoice | None = None,
) -> tuple[Design, CovarianceChoice]:
    """Return the covariance asked for, and the design less any rows that lack a cluster.

    A test passes the `fitted` choice, which supplies whatever the test leaves unsaid.
    """
    name, cov = covariance_named(spelling)
    statsmodels = name in _STATSMODELS
    options = _read_options(config, name, cov.kind)
    debiased = flag("debiased", options.get("debiased", fitted is not None and fitted.debiased))
    corrected = options.get("use_correction", cov.corrected or (debiased and not statsmodels))
    cov = replace(cov, corrected=flag("use_correction", corrected))
    inherited = fitted.cov if fitted is not None and fitted.cov.kind == cov.kind else None
    if cov.kind == "cluster":
        design, cov = _with_clusters(cov, options.get("clusters"), inherited, design)
    if cov.kind == "kernel":
        if "maxlags" in {
            *config,
            *(config.get("cov_kwds") or ()),
        }:  # None asks for statsmodels' rule
            options.setdefault("bandwidth", rule_of_thumb_lags(design.geometry.space.nobs))
        cov = _with_kernel(cov, options, inherited, lambda kernel: bandwidth_rule(design, kernel))
    use_t = flag("use_t", options.get("use_t", debiased or name == "nonrobust"))
    from_clusters = name == "cluster" and flag("df_correction", options.get("df_correction", True))
    return design, CovarianceChoice(spelling, cov, use_t, debiased, statsmodels, from_clusters)


def covariance_for_test(
    spelling: Any,
    config: Mapping[str, Any],
    design: Design,
    rule: BandwidthRule,
    fitted: CovarianceChoice,
) -> CovarianceChoice:
    """Return a test's covariance, which must not change the sample. None means the fit's."""
    if spelling is None and not config:
        return fitted
    spelling = implied_spelling(spelling, config, fitted.spelling)
    narrowed, chosen = read_covariance(spelling, config, design, rule, fitted)
    if narrowed is not design:
        raise DataError(
            "Some rows of this fit have no cluster. Pass the clusters to fit(), which drops those "
            "rows from the estimates and the tests alike."
        )
    if chosen.cov.bandwidth != fitted.cov.bandwidth:
        for caution in chosen.cov.cautions(design.geometry.space):
            warn(caution)
    return chosen


def options_of(cov: Covariance, debiased: bool, design: Design) -> dict[str, Any]:
    """Return the keywords that ask for a covariance again, with clusters as codes."""
    options: dict[str, Any] = {"debiased": debiased}
    if cov.kind == "kernel":
        options |= {"kernel": cov.kernel, "bandwidth": cov.bandwidth}
    if cov.kind == "cluster":
        options["clusters"] = design.cluster_option(cov.clusters[:2])
    return options


def on_rows(choice: CovarianceChoice, sample: Sample) -> CovarianceChoice:
    """Return the same covariance for a sample that has lost some rows."""
    if not choice.cov.clusters:
        return choice
    clusters = cluster_groupings([way.source for way in choice.cov.clusters[:2]], sample)
    return replace(choice, cov=replace(choice.cov, clusters=clusters))


def _read_options(config: Mapping[str, Any], name: str, kind: str) -> dict[str, Any]:
    keywords = config.get("cov_kwds") or {}
    if not isinstance(keywords, Mapping):
        raise OptionError("cov_kwds must be a dict, such as {'groups': g} or {'maxlags': 4}.")
    options = {}
    for key, value in (*config.items(), *keywords.items()):
        if key not in ALL_COV_OPTIONS:
            raise unknown("keyword", key, ALL_COV_OPTIONS)
        option = _SYNONYMS.get(key, key)
        if value is None or key == "cov_kwds":
            continue
        if option not in ("debiased", "use_t", *_OPTIONS_BY_KIND.get(kind, ())):
            needed = (
                "'clustered' or 'cluster'"
                if option in _OPTIONS_BY_KIND["cluster"]
                else "'kernel' or 'HAC'"
            )
            raise OptionError(f"{key}= has no effect on the covariance {name!r}. Ask for {needed}.")
        if option in options:
            raise OptionError(f"{option} is given twice, once as {key}.")
        options[option] = value
    return options


def _with_clusters(
    cov: Covariance, clusters: Any, inherited: Covariance | None, design: Design
) -> tuple[Design, Covariance]:
    if clusters is not None:
        design, groupings = design.clustered(clusters)
        return design, replace(cov, clusters=groupings)
    if inherited is None:
        raise OptionError(
            "A clustered covariance needs clusters. Pass clusters='column name' (or an array, or a "
            "list of two), or cov_kwds={'groups': ...}."
        )
    return design, replace(cov, clusters=inherited.clusters)


def _with_kernel(
    cov: Covariance,
    options: dict[str, Any],
    inherited: Covariance | None,
    rule: Callable[[str], float],
) -> Covariance:
    kernel = options.get("kernel", (inherited or cov).kernel)
    choice("kernel", str(kernel).lower(), KERNEL_ALIASES)
    kernel = KERNEL_ALIASES[kernel.lower()]
    if "bandwidth" in options:
        bandwidth: float | None = real_number("bandwidth", options["bandwidth"])
        if options["bandwidth"] < 0:
            raise OptionError(f"bandwidth must not be negative, but is {bandwidth}.")
    elif inherited is not None and inherited.kernel == kernel:
        bandwidth = inherited.bandwidth
    else:
        bandwidth = rule(kernel)
    return replace(cov, kernel=kernel, bandwidth=bandwidth)
