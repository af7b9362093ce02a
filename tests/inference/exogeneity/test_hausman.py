import numpy as np
import pytest
from dense import Dense
from samples import ONE, TWO, assert_close, assert_rate, simulated
from statsmodels.datasets import copper

from ivtests import IV2SLS, OptionError, UnsupportedError

COVS = ["unadjusted", "nonrobust", "HC0", "HC1", "HC2", "HC3"]
BOTH = {"endogenous": ("w1", "w2"), "instruments": ("z1", "z2", "z3", "z4")}


def eight(res):
    tests = [*map(res.wu, (1, 2, 3, 4)), *(res.hausman(variant=v) for v in (1, 2, 3))]
    return [test.statistic for test in (*tests, res.revankar_hartley())]


def everything(res):
    robust = [res.hausman(cov, form=form) for cov in COVS for form in ("matrix", "regression")]
    return eight(res) + [t.statistic for t in (*robust, res.sargan, res.basmann, res.hansen_j())]


@pytest.mark.parametrize(("formula", "roles"), [(ONE, {}), (TWO, BOTH)])
def test_statistics_match_dense_formulas(data, formula, roles):
    res, dense = IV2SLS.from_formula(formula, data).fit(), Dense.of(data, **roles)
    assert_close(eight(res), list(dense.classical().values()))
    for cov in COVS:
        assert_close(res.hausman(cov).statistic, dense.matrix(cov))
        assert_close(res.hausman(cov, form="regression").statistic, dense.regression(cov))


@pytest.mark.parametrize("cov", COVS)
def test_subsets_match_dense_formulas(data, cov):
    res = IV2SLS.from_formula(TWO, data).fit()
    tests = res.hausman(cov, variables="w2"), res.wu(variables=["w2"]), res.durbin("w2")
    assert_close([t.statistic for t in tests], Dense.of(data, **BOTH).subset([1], cov))
    assert res.wu(1, variables=["w2", "w1"]).statistic == res.wu(1).statistic


def test_other_statistics_refuse_a_subset(data):
    res = IV2SLS.from_formula(TWO, data).fit()
    for options in ({"form": "regression"}, {"variant": 1}, {"variant": 2}):
        with pytest.raises(UnsupportedError, match="subset"):
            res.hausman(variables="w1", **options)
    with pytest.raises(UnsupportedError, match="subset"):
        res.wu(3, variables="w1")
    with pytest.raises(OptionError, match="robust cov"):
        res.hausman("HC1", variant=1)


def test_copper_market():
    formula = "WORLDCONSUMPTION ~ INCOMEINDEX + ALUMPRICE + [COPPERPRICE ~ INVENTORYINDEX + TIME]"
    test = IV2SLS.from_formula(formula, copper.load_pandas().data).fit().wu()
    assert (round(test.statistic, 4), test.dist_name) == (10.7012, "F(1,20)")


@pytest.mark.parametrize("seed", range(8))
def test_identities(seed):
    d = simulated(seed, n=30 + 20 * seed)
    res = IV2SLS.from_formula(TWO, d).fit()
    assert_close(res.hausman("nonrobust").statistic, res.wu(4).statistic)
    assert_close(res.hausman("unadjusted").statistic, res.durbin().statistic)
    assert_close(res.hausman("nonrobust", form="regression").statistic, 2 * res.wu().statistic)
    dense = Dense.of(d, **BOTH)
    scores = dense.A * dense.e[:, None]
    wooldridge = res.nobs - np.linalg.lstsq(scores, np.ones(res.nobs), rcond=None)[1][0]
    assert_close(res.hausman("HC0").statistic, wooldridge)


@pytest.mark.parametrize("seed", range(8))
def test_invariance_to_recombining_columns(seed):
    d, rng = simulated(seed), np.random.default_rng(100 + seed)
    Y, Z = ["w1", "w2"], ["z1", "z2", "z3", "z4"]
    mixed = d.copy()
    mixed["y"] = -3.7 * d.y + d[Y] @ rng.normal(size=2)
    mixed[Y] = d[Y].to_numpy() @ rng.normal(size=(2, 2))
    mixed[Z] = d[[*Z, "x1"]].to_numpy() @ rng.normal(size=(5, 4))
    assert_close(*(everything(IV2SLS.from_formula(TWO, f).fit()) for f in (mixed, d)), 1e-8)


def test_collinear_first_stage_residuals_reduce_the_degrees_of_freedom(card):
    formula = "lwage ~ black + [educ + exper + expersq ~ nearc4 + nearc2 + age + I(age ** 2)]"
    d = card.iloc[:400]
    res = IV2SLS.from_formula(formula, d).fit()
    Z = d[["nearc4", "nearc2", "age"]].assign(square=d.age.astype(float) ** 2)
    dense = Dense(d.lwage, d[["black"]].assign(one=1), d[["educ", "exper", "expersq"]], Z)
    assert_close(eight(res), list(dense.classical().values()), 1e-7)
    assert_close(res.hausman().statistic, dense.matrix("HC0"), 1e-7)
    assert res.wu().df == 2
    assert "exper is a linear function of age, educ" in " ".join(res.wu().notes)
    assert list(res.control_function().params.index[-2:]) == ["resid(educ)", "resid(expersq)"]


def test_tests_that_do_not_exist_say_why(data):
    just = IV2SLS.from_formula("y ~ x1 + [w1 ~ z1]", data).fit()
    for test in (just.wu(1), just.sargan(), just.basmann(), just.hansen_j()):
        assert np.isnan([test.statistic, test.pvalue]).all()
        assert "just identified" in " ".join(str(test).split())
    ols = IV2SLS.from_formula("y ~ x1 + w1", data).fit()
    for test in (ols.hausman(), ols.wu(), ols.durbin(), ols.sargan(), ols.mc_exogeneity()):
        assert np.isnan(test.pvalue)
        assert "nothing to test" in test.notes[0]


def test_notes(data):
    assert "hausman(cov='HC1')" in IV2SLS.from_formula(ONE, data).fit().wu().notes[0]
    weak = IV2SLS.from_formula("y ~ x1 + x2 + w2 + z1 + [w1 ~ year]", data).fit().hausman()
    assert weak.pvalue > 0.05
    assert "first stage is weak" in weak.notes[0]
    crowded = IV2SLS.from_formula("y ~ C(firm) + [w1 ~ z1 + z2]", data).fit()
    assert "absorb" in " ".join(crowded.hausman().notes)
    assert "absorb" not in " ".join(crowded.hausman("HC2").notes)


@pytest.mark.slow
def test_rejection_rates():
    """T2 is exact for Gaussian errors; under heteroskedasticity only the robust form holds."""
    rng, pvalues = np.random.default_rng(7), []
    for _ in range(2000):
        z1, z2, v, e = rng.normal(size=(4, 300))
        w, rest = z1 + z2 + v, (np.ones(300), z1 + z2 + v, np.column_stack([z1, z2]))
        calm = IV2SLS(w + e, *rest).fit()
        wild = IV2SLS(w + e * np.abs(v - (z1 + z2) / 2), *rest).fit()
        tests = calm.wu(), calm.wu(1), calm.revankar_hartley(), calm.sargan(), wild.hausman("HC2")
        pvalues.append([t.pvalue for t in (*tests, wild.hansen_j(), wild.wu())])
    *level, classical = np.transpose(pvalues) < 0.05
    for rejections in level:
        assert_rate(rejections, 0.05)
    assert classical.mean() > 0.15
