"""The coverage of every confidence set, from irrelevant to strong instruments."""

from functools import partial

import numpy as np
import pandas as pd

from ivtests import IV2SLS

CONCENTRATIONS = (0, 1, 10, 100)
SETS = {
    (1, 1): ("ar", "clr", "tf"),
    (1, 5): ("ar", "lm", "clr"),
    (2, 5): ("ar",),
}
NAMES = {"ar": "Anderson-Rubin", "lm": "LM", "clr": "CLR", "tf": "tF"}


def fit(errors, concentration, G, k2, rng):
    """Every true coefficient is 1, and the error's correlation with each first stage's is high."""
    n = 500
    clusters, draws = np.arange(n) // 5, rng.standard_normal((n, k2 + G + 2))
    if errors == "clustered":
        draws = (draws + rng.standard_normal((n // 5, k2 + G + 2))[clusters]) / np.sqrt(2)
    Z, V, (x, e) = draws[:, :k2], draws[:, k2:-2], draws[:, -2:].T
    signs = np.column_stack([np.ones(k2), (-1) ** np.arange(k2)])[:, :G]
    Y = pd.DataFrame(Z @ signs * np.sqrt(concentration / n) + V).add_prefix("w")
    u = (0.8 * V.sum(axis=1) / np.sqrt(G) + 0.6 * e) * (0.5 + abs(Z[:, 0]))
    model = IV2SLS(Y.sum(axis=1) + x + u, np.column_stack([np.ones(n), x]), Y, Z)
    return model.fit(clusters=clusters) if errors == "clustered" else model.fit()


def misses(G, k2, res):
    """Return 0, as a p-value that rejects, for each set that leaves out the true value."""
    low, high = res.conf_int().loc["w0"]
    covered = {"2SLS interval": low <= 1 <= high}
    for method in SETS[G, k2]:
        covered[NAMES[method]] = 1 in res.weak_iv_confidence_set(method=method, variables="w0")
    return {f"{G}: {k2}: {name}": float(holds) for name, holds in covered.items()}


def studies(reps):
    for errors in ("heteroskedastic", "clustered"):
        for concentration in CONCENTRATIONS:
            for G, k2 in SETS:
                design = partial(fit, errors, concentration, G, k2)
                yield (
                    f"coverage, {errors}",
                    str(concentration),
                    design,
                    partial(misses, G, k2),
                    reps // 2,
                )
