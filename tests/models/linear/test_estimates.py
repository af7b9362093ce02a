from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from dense import Dense
from linearmodels import iv as peer
from samples import MROZ, ONE, assert_close, battery, simulated
from statsmodels.datasets import longley

from ivtests import IV2SLS, CollinearityWarning, OptionError

COVS = ["unadjusted", "nonrobust", "HC0", "HC1", "HC2", "HC3"]


@pytest.mark.parametrize("cov", COVS)
def test_estimates_match_dense_formulas(data, cov):
    res, dense = IV2SLS.from_formula(ONE, data).fit(cov_type=cov), Dense.of(data)
    assert list(res.params.index) == ["Intercept", "x1", "x2", "w1"]
    assert_close(res.params, dense.b)
    assert_close(res.bse, dense.bse(cov))
    assert_close(res.resid, dense.u)


@pytest.mark.parametrize("debiased", [False, True])
@pytest.mark.parametrize("cov", ["unadjusted", "robust"])
def test_mroz_matches_linearmodels(mroz, cov, debiased):
    theirs = peer.IV2SLS.from_formula(MROZ, mroz.dropna()).fit(cov_type=cov, debiased=debiased)
    ours = IV2SLS.from_formula(MROZ, mroz).fit(cov_type=cov, debiased=debiased)
    for name in ("params", "std_errors", "pvalues", "cov", "rsquared", "rsquared_adj", "s2"):
        assert_close(getattr(ours, name), getattr(theirs, name), 1e-8)
    assert_close(ours.conf_int(0.9), theirs.conf_int(0.9))
    for name in ("sargan", "basmann", "f_statistic"):
        assert_close(getattr(ours, name).pval, getattr(theirs, name).pval)
    assert_close(ours.durbin().stat, theirs.durbin().stat)
    assert_close(ours.wu_hausman().pval, theirs.wu_hausman().pval)
    assert_close(ours.hausman(cov="HC0").stat, theirs.wooldridge_score.stat)
    assert_close(ours.hausman(form="regression").stat, theirs.wooldridge_regression.stat)
    assert_close(ours.hansen_j(cov="HC0").stat, theirs.wooldridge_overid.stat)


@pytest.mark.parametrize("use_t", [None, True, False])
@pytest.mark.parametrize("cov", ["nonrobust", "HC0", "HC1", "HC2", "HC3"])
def test_ols_matches_statsmodels(data, cov, use_t):
    formula = "y ~ x1 + x2 + w1"
    theirs = smf.ols(formula, data).fit(cov_type=cov, use_t=use_t)
    ours = IV2SLS.from_formula(formula, data).fit(cov_type=cov, use_t=use_t)
    for name in ("params", "bse", "pvalues", "fvalue", "f_pvalue", "fittedvalues", "scale"):
        assert_close(getattr(ours, name), getattr(theirs, name))
    assert_close(ours.conf_int(0.1), theirs.conf_int(0.1))
    joint = "x1 = -x2, w1 = 1"
    assert_close(ours.f_test(joint).pvalue, theirs.f_test(joint).pvalue)
    assert_close(ours.wald_test(joint).pvalue, theirs.wald_test(joint, scalar=True).pvalue)
    assert_close(ours.t_test(joint).pvalue, theirs.t_test(joint).pvalue)
    assert_close(ours.t_test(joint).conf_int(), theirs.t_test(joint).conf_int())


def test_constraints_in_every_form_agree(mroz_fit):
    R = np.array([[0, 1, 0, 0], [0, 0, 2, -1.0]])
    gap = R @ mroz_fit.params - [0.04, 0]
    expected = gap @ np.linalg.solve(R @ mroz_fit.cov @ R.T, gap)
    for test in (
        mroz_fit.wald_test(R, [0.04, 0]),
        mroz_fit.wald_test((R, [0.04, 0])),
        mroz_fit.wald_test("exper = 0.04, 2 * expersq = educ"),
        mroz_fit.wald_test(formula={"exper": 0.04, "2*expersq - educ": 0}),
        mroz_fit.wald_test(["exper = 0.04", "2 * expersq = educ", "2 * exper = 0.08"]),
    ):
        assert_close([test.statistic, test.df], [expected, 2])
    with pytest.raises(OptionError, match="contradict"):
        mroz_fit.wald_test("educ = 0, educ = 1")
    with pytest.raises(OptionError, match="Did you mean 'educ'"):
        mroz_fit.t_test("eduk = 0")


def test_arrays_give_what_the_formula_gives(data):
    expected = battery(IV2SLS.from_formula(ONE, data).fit())
    parts = data.y, data[["x1", "x2"]].assign(const=1), data.w1, data[["z1", "z2", "z3"]]
    res = IV2SLS(*parts).fit()
    assert list(res.params.index) == ["x1", "x2", "const", "w1"]
    assert_close(battery(res), expected)
    assert_close(res.params.iloc[[2, 0, 1, 3]], Dense.of(data).b)
    assert_close(battery(IV2SLS(*(part.to_numpy() for part in parts)).fit()), expected)


def test_many_row_blocks_give_the_same_as_linearmodels():
    d = simulated(1, n=10_000)
    ours, theirs = IV2SLS.from_formula(ONE, d).fit(), peer.IV2SLS.from_formula(ONE, d).fit()
    assert_close(ours.bse, theirs.std_errors)
    assert_close(ours.hausman().stat, theirs.wooldridge_score.stat)


def test_longley_keeps_nists_certified_digits():
    data = longley.load_pandas().data
    res = IV2SLS.from_formula("TOTEMP ~ GNPDEFL + GNP + UNEMP + ARMED + POP + YEAR", data).fit(
        cov_type="nonrobust"
    )
    assert_close(
        res.params.iloc[:3], [-3482258.63459582, 15.0618722713733, -0.0358191792925910], 1e-10
    )


def test_a_tenth_degree_polynomial_matches_exact_arithmetic():
    x = np.linspace(-9, -3, 60)
    columns = np.vander(x, 11, increasing=True)
    y = np.cos(x) + 0.01 * np.random.default_rng(0).normal(size=60)
    exact = np.vectorize(Fraction)(np.column_stack([columns, y]))
    system = exact[:, :-1].T @ exact
    for j in range(11):
        system[j] = system[j] / system[j, j]
        system = system - np.outer(np.where(np.arange(11) == j, 0, system[:, j]), system[j])
    with pytest.warns(CollinearityWarning, match="Nearly collinear"):
        res = IV2SLS(y, columns, None, None).fit()
    assert_close(res.params, system[:, -1], 1e-5)


def test_predict(data):
    res = IV2SLS.from_formula(ONE, data).fit()
    new = simulated(5, n=20).drop(columns=["y", "z1"])
    new.loc[3, "x1"] = np.nan
    expected = np.column_stack([np.ones(20), new[["x1", "x2", "w1"]]]) @ res.params
    assert_close(res.predict(new), expected)
    assert_close(res.predict(data=new).predictions, np.delete(expected, 3))
    exog = new[["x1", "x2"]].assign(Intercept=1.0)
    assert_close(res.predict(exog, new.w1, missing=True).predictions, expected)
    assert_close(res.predict(idiosyncratic=True).sum(axis=1), data.y)


def test_conf_int_reads_alpha_or_level(mroz_fit):
    expected = mroz_fit.conf_int(alpha=0.1)
    for other in (mroz_fit.conf_int(0.1), mroz_fit.conf_int(0.9), mroz_fit.conf_int(level=0.9)):
        pd.testing.assert_frame_equal(other, expected)
    with pytest.raises(OptionError, match="between 0 and 1"):
        mroz_fit.conf_int(95)
