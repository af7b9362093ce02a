"""Studies of our own, beside the papers' tables."""

from functools import partial

import cells
import numpy as np
import pandas as pd
from tqdm import tqdm

from ivtests import IV2SLS
from ivtests.simulation import BeckertDesign, ExactTestsDesign, run_study


def _overidentification(res):
    expanded = res.expanded_regression()
    return {name: getattr(expanded, name) for name in ("overid", "overid_f", "overid_lm")}


def _textbook_and_exact(errors):
    def tests(res, rng):
        table = res.mc_exogeneity(errors, reps=cells.MC_REPS, rng=rng).table
        return {
            **table.pvalue[["T2", "H1", "R"]],
            **table.mc_pvalue[["T2", "H1", "R"]].add_suffix(" mc"),
        }

    return tests


def _heteroskedastic(n, rng):
    """An exogenous w, and an error whose spread follows what OLS and 2SLS differ in."""
    z, v, e = rng.normal(size=(3, n))
    return IV2SLS(z + v + e * abs(z - v), np.ones(n), z + v, z).fit()


def _hausman_forms(res):
    return {cov: res.hausman(cov) for cov in ("nonrobust", "HC0", "HC1", "HC2", "HC3")}


def _two_omitted(Z, rng):
    """The design of the exact-tests paper's Table 3 at λ = 1, with its instruments held fixed."""
    e, V = rng.normal(size=len(Z)), rng.normal(size=(len(Z), 2))
    W = 0.5 * Z.sum(axis=1, keepdims=True) + V
    return IV2SLS(W @ [2, 5] + V @ [0.5, 0.2] + e, None, W, Z[:, :3]).fit()


def studies(reps):
    for rho in (0, 0.3, 0.5, 0.7, 0.8, 0.9):
        design = BeckertDesign(rho=rho, beta=2 * rho)
        yield "endogeneity", str(rho), design, _overidentification, reps
    for errors in ("normal", "t3", "cauchy"):
        for instruments, eta in (("strong", 0.5), ("irrelevant", 0.0)):
            design = ExactTestsDesign(n=25, eta1=eta, eta2=eta, errors=errors)
            yield "tails", f"{errors}, {instruments}", design, _textbook_and_exact(errors), reps
    for n in (50, 200, 1000):
        yield "variance", str(n), partial(_heteroskedastic, n), _hausman_forms, reps
    draws = np.random.default_rng(cells.seed_of("fixed")).normal(size=(60, 50, 5))
    for number, Z in enumerate(draws):
        yield (
            "fixed",
            str(number),
            partial(_two_omitted, Z),
            lambda res: {"T2": res.wu()},
            reps // 4,
        )


def simulate(chosen, workers):
    """Return the rejection rates at 5% of some studies."""
    tables = [
        run_study(
            design,
            {"": tests},
            reps=count,
            rng=cells.seed_of(study, setting),
            workers=workers,
            progress=False,
        )
        .drop(columns="reason")
        .reset_index()
        .assign(study=study, setting=setting)
        for study, setting, design, tests, count in tqdm(chosen, unit="design")
    ]
    return pd.concat(tables).set_index(["study", "setting"]).reset_index()
