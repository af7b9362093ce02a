import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from dense import M, P, dummies, omega, side
from linearmodels import PanelOLS, RandomEffects
from samples import assert_close, assert_rate

from ivtests import DataError, Panel, compare

FORMULA = "y ~ 1 + x1 + x2 + fixed"


def panel(rng, N=60, T=4, balanced=True, correlation=0.3):
    entity, time = np.divmod(np.arange(N * T), T)
    effect, fixed, level = rng.normal(size=(3, N))[:, entity]
    x1, x2, e = rng.normal(size=(3, N * T))
    x1 = x1 + correlation * effect + level
    d = pd.DataFrame(
        {
            "id": entity,
            "t": time,
            "x1": x1,
            "x2": x2,
            "fixed": fixed,
            "y": x1 - x2 + fixed + effect + e,
        }
    )
    return d if balanced else d.sample(frac=0.75, random_state=rng)


def fit(d, formula=FORMULA, **options):
    return Panel.from_formula(formula, d, entity="id", time="t").fit(**options)


@pytest.fixture(params=[True, False], ids=["balanced", "unbalanced"])
def d(request):
    return panel(np.random.default_rng(3), balanced=request.param)


def test_estimators_match_linearmodels_and_statsmodels(d):
    res, indexed = fit(d), d.set_index(["id", "t"]).sort_index()
    within = PanelOLS.from_formula("y ~ x1 + x2 + EntityEffects", indexed).fit()
    random, pooled = RandomEffects.from_formula(FORMULA, indexed).fit(), smf.ols(FORMULA, d).fit()
    assert_close(
        [*res.within.params, *res.within.bse, res.within.rsquared],
        [*within.params, *within.std_errors, within.rsquared],
    )
    assert_close([res.random.params, res.random.bse], [random.params, random.std_errors])
    assert_close([res.pooled.params, res.pooled.pvalues], [pooled.params, pooled.pvalues])
    clustered = Panel.from_formula(FORMULA, indexed).fit(cov_type="cluster")
    assert_close(
        clustered.pooled.bse,
        smf.ols(FORMULA, d).fit(cov_type="cluster", cov_kwds={"groups": d.id}).bse,
    )
    assert "fixed" in res.within.notes[0]
    assert str(pickle.loads(pickle.dumps(res))) == str(res)
    assert compare([res.within, res.random]).params.shape == (4, 2)


def test_hausman_tests_match_dense_formulas(d):
    res, D = fit(d), dummies(d.id)
    X, y, varying = (
        side(np.ones(len(d)), d[["x1", "x2", "fixed"]]),
        d.y.to_numpy(),
        d[["x1", "x2"]].to_numpy(),
    )
    theta = 1 - res.sigma_e / np.sqrt(res.sigma_e**2 + D @ D.sum(axis=0) * res.sigma_u**2)
    quasi = np.eye(len(d)) - theta[:, None] * P(D)
    augmented = sm.OLS(quasi @ y, side(quasi @ X, M(D) @ varying)).fit(
        cov_type="cluster", cov_kwds={"groups": d.id}
    )
    assert_close(res.hausman().stat, augmented.wald_test(np.eye(6)[4:], scalar=True).statistic)

    gap, random = (
        res.within.params - res.random.params[["x1", "x2"]],
        sm.OLS(quasi @ y, quasi @ X).fit(),
    )
    A_within, A_random = res.within.cov / res.sigma_e**2, random.normalized_cov_params[1:3, 1:3]
    for variant, (a, b) in {
        1: (res.sigma_e**2, random.scale),
        2: (res.sigma_e**2,) * 2,
        3: (random.scale,) * 2,
    }.items():
        assert_close(
            res.hausman(variant=variant).stat,
            gap @ np.linalg.solve(a * A_within - b * A_random, gap),
        )

    mundlak, pooled = sm.OLS(y, side(X, P(D) @ varying)).fit(), sm.OLS(y, X).fit()
    assert_close(res.hausman(null="pooled").pval, mundlak.compare_f_test(pooled)[1])

    wide = (
        d.assign(present=1.0)
        .pivot(index="id", columns="t", values=["x1", "x2", "present"])
        .fillna(0)
        .to_numpy()
    )
    S = side(X, P(D) @ X, D @ wide)
    df_denom = len(d) - np.linalg.matrix_rank(S)
    test = res.woutersen_hausman(null="pooled")
    assert_close(
        [test.stat, test.df_denom],
        [(pooled.ssr - mundlak.ssr) / 2 / (y @ M(S) @ y / df_denom), df_denom],
    )

    X_bar, y_bar = np.linalg.pinv(D) @ X, np.linalg.pinv(D) @ y
    S, between = side(X_bar, wide), np.linalg.pinv(X_bar)[1:3]
    gap = res.within.params - between @ y_bar
    variance = res.within.cov + between @ omega("HC2", M(S) @ y_bar, S) @ between.T
    test = res.woutersen_hausman()
    assert_close(
        [test.stat, test.df_denom],
        [gap @ np.linalg.solve(variance, gap) / 2, D.shape[1] - np.linalg.matrix_rank(S)],
    )


def all_tests(res):
    classical = [res.hausman(variant=v) for v in (1, 2, 3)]
    return [
        *classical,
        *(
            test(null=null)
            for test in (res.hausman, res.woutersen_hausman)
            for null in ("random", "pooled")
        ),
    ]


def test_degrees_of_freedom_are_ranks(d):
    balanced = len(d) == 240
    assert {test.df for test in all_tests(fit(d, FORMULA + " + C(t)"))} == {2 if balanced else 5}
    aged = d.assign(age=d.t + d.id % 7)
    orders = [
        [t.stat for t in all_tests(fit(aged, f"{FORMULA} + {terms}"))]
        for terms in ("age + C(t)", "C(t) + age")
    ]
    assert_close(*orders, 1e-8)


def test_units_origins_and_missing_keys(d):
    res, moved = (
        fit(d),
        fit(d.assign(x1=d.x1 + 1e7, x2=d.x2 * 1e-8, fixed=d.fixed * 1e9, y=d.y + 1e6)),
    )
    assert_close([t.stat for t in all_tests(moved)], [t.stat for t in all_tests(res)], 1e-6)
    assert_close(
        moved.random.params["Intercept"],
        res.random.params["Intercept"] + 1e6 - 1e7 * res.random.params["x1"],
        1e-7,
    )
    holed = d.assign(id=d.id.map("firm {}".format).mask(np.arange(len(d)) == 0))
    assert_close(fit(holed).hausman().stat, fit(d[1:]).hausman().stat)


def test_refusals(d):
    row = d.iloc[[5]]
    with pytest.raises(DataError, match=f"id = {row.id.item()} and t = {row.t.item()}"):
        fit(pd.concat([d, row]))
    few = fit(d[d.id < 8]).woutersen_hausman()
    assert np.isnan(few.pvalue)
    assert "more entities" in few.notes[0]


@pytest.mark.slow
def test_levels():
    rng, pvalues = np.random.default_rng(8), []
    for _ in range(800):
        d = panel(rng, N=200, T=3, balanced=False, correlation=0)
        res, without_effects = fit(d), fit(d.assign(y=d.x1 + rng.normal(size=len(d))))
        pooled = (
            without_effects.hausman(null="pooled"),
            without_effects.woutersen_hausman(null="pooled"),
        )
        pvalues.append(
            [
                t.pvalue
                for t in (res.hausman(), res.hausman(variant=2), res.woutersen_hausman(), *pooled)
            ]
        )
    for rejections in np.transpose(pvalues) < 0.05:
        assert_rate(rejections, 0.05)


def test_missing_clusters_and_an_outcome_that_never_changes(d):
    d = d.assign(area=(d.id // 3).mask(np.arange(len(d)) == 0))
    assert_close(
        *(fit(rows, cov_type="cluster", clusters="area").random.bse for rows in (d, d[1:]))
    )
    constant = fit(d, "fixed ~ x1")
    assert "Perfect fit" in constant.hausman().notes[0]
    assert "not defined" in constant.random.notes[0]


def test_with_too_few_entities_for_random_effects_the_other_fits_print(data):
    rows = data.assign(t=data.groupby("region").cumcount() + data.region)
    res = Panel.from_formula("y ~ x1 + C(t)", rows, entity="region", time="t").fit()
    assert f"{res.within.params.x1:.4f}" in str(res)
    assert list(res.to_frame().index.levels[0]) == ["pooled", "within"]
    assert "need more entities" in res.hausman().notes[0]
    assert not res.woutersen_hausman().is_defined
