"""Work that grows with the columns and the levels: judges, many regressors, long panels."""

import numpy as np
import pandas as pd
import scipy.sparse.linalg
import workloads
from linearmodels import PanelOLS
from linearmodels import iv as peer
from timing import at_most, duration, faster, peak_bytes, seconds

from ivtests import IV2SLS, IVJIVE, Panel

JUDGES = "y ~ 1 + x0 + x1 + [w ~ C(judge)]"


def _ratio(work, ours, theirs, unit, target):
    mine, other = seconds(ours, least=2)[0], seconds(theirs, least=2)[0]
    return at_most(work, mine / other, unit, target, duration(mine))


def jive():
    data = workloads.cases(20_000, 300)

    controls, dummies = (
        data[["x0", "x1"]].assign(one=1.0),
        pd.get_dummies(data.judge, "judge", drop_first=True, dtype=float),
    )

    def run(model):
        res = model.fit()
        return [res.params["w"], res.std_errors["w"]]

    ours, theirs = (
        seconds(lambda: run(IVJIVE.from_formula(JUDGES, data))),
        seconds(lambda: run(peer.IVJIVE(data.y, controls, data.w, dummies))),
    )
    yield faster(
        "JIVE, 20,000 rows, 300 judges", ours, theirs, "linearmodels on ready dummies", 100
    )


def judges():
    import pyfixest

    data, effects = workloads.cases(1_000_000, 2000), ["court", "year"]
    lenient = data.assign(leniency=data.groupby("judge").w.transform("mean"))

    def theirs(rows=lenient):
        return pyfixest.feols("y ~ x0 + x1 | court + year | w ~ leniency", rows, vcov="hetero")

    def ujive():
        return IVJIVE.from_formula(JUDGES, data, absorb=effects, method="ujive").fit().bse

    def tests():
        res = IV2SLS.from_formula(JUDGES, data, absorb=effects).fit()
        sets = [res.weak_iv_confidence_set(method=name, jackknife=True) for name in ("ar", "lm")]
        return sets, res.hansen_j(jackknife=True), res.weak_instruments().jackknife_f

    theirs(lenient[:5000])  # compiles its code
    work, unit = (
        "UJIVE, 1,000,000 rows, 2,000 judges, two effects",
        "pyfixest's 2SLS with one instrument",
    )
    yield _ratio(work, ujive, theirs, unit, 0.5)
    yield at_most(
        f"{work}: extra memory", peak_bytes(ujive) / data.memory_usage().sum(), "the data", 4
    )
    yield _ratio(
        "A fit, both jackknife sets, J and F on those", tests, theirs, "that pyfixest fit", 2.5
    )


def many_instruments():
    rng = np.random.default_rng(0)
    Z, (v, e) = rng.normal(size=(4000, 400)), rng.normal(size=(2, 4000))
    w = 0.05 * Z.sum(axis=1) + v
    A, arrays = np.column_stack([Z, w, e]), (w + v + e, np.ones(4000), w, Z)
    for work, run, target in (
        ("`diagnostics()`", lambda res: str(res.diagnostics()), 8),
        ("the robust Anderson-Rubin set", lambda res: res.weak_iv_confidence_set(), 15),
    ):
        yield _ratio(
            f"A fit and {work}, 4,000 rows, 400 instruments",
            lambda run=run: run(IV2SLS(*arrays).fit()),
            lambda: np.linalg.qr(A, "r"),
            "one QR of the data",
            target,
        )


def many_regressors():
    rng = np.random.default_rng(0)
    Z, V = rng.normal(size=(5000, 30)), rng.normal(size=(5000, 20))
    Y = 0.3 * Z @ rng.normal(size=(30, 20)) + V
    arrays = Y.sum(axis=1) + rng.normal(size=5000), np.ones(5000), Y, Z

    def theirs():
        res = peer.IV2SLS(*arrays).fit()
        return res.first_stage.diagnostics, res.wooldridge_score, res.wooldridge_overid

    work = "A fit and `diagnostics()`, 5,000 rows, 20 endogenous regressors"
    yield _ratio(
        work, lambda: str(IV2SLS(*arrays).fit().diagnostics()), theirs, "linearmodels' tests", 0.12
    )


def few_movers():
    rng, worker = np.random.default_rng(0), np.arange(100_000) // 4
    firm = worker // 5 + (np.arange(100_000) % 20 == 19)
    data = pd.DataFrame(rng.normal(size=(100_000, 3)), columns=["z", "v", "e"])
    data = data.assign(w=data.z + data.v, y=data.z + data.e, worker=worker, firm=firm)

    def direct():
        ones, rows = np.ones(100_000), np.arange(100_000)
        dummies = [scipy.sparse.csc_array((ones, (rows, codes))) for codes in (worker, firm)]
        D, A = scipy.sparse.hstack(dummies, "csc")[:, :-1], data[["y", "w", "z"]].to_numpy()
        return A - D @ scipy.sparse.linalg.splu((D.T @ D).tocsc()).solve(D.T @ A)

    yield _ratio(
        "Fit, 100,000 rows, 5,000 firms joined in a chain by single movers",
        lambda: IV2SLS.from_formula("y ~ [w ~ z]", data, absorb=["worker", "firm"]).fit(),
        direct,
        "demeaning by scipy's `splu`",
        4,
    )


def long_panel():
    data, formula = workloads.panel_rows(50, 500), "y ~ 1 + x0 + x1 + x2 + x3 + x4"
    yield _ratio(
        "A fit and `woutersen_hausman`, 50 entities by 500 periods",
        lambda: (
            Panel.from_formula(formula, data, entity="entity", time="time")
            .fit()
            .woutersen_hausman()
        ),
        lambda: PanelOLS.from_formula(
            f"{formula} + EntityEffects", data.set_index(["entity", "time"])
        ).fit(),
        "linearmodels' fit",
        0.3,
    )
