"""The draws equal literal refitting on every sign vector, for each test and estimator."""

import itertools
from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from dense import M, side
from literal_bootstrap import Literal
from samples import TWO, simulated

from ivtests import IV2SLS, IVGMM, IVLIML, Panel
from ivtests.core.bootstrap import draws

ENDOGENOUS, INSTRUMENTS = ["w1", "w2"], ["z1", "z2", "z3", "z4"]
DATA = simulated(1, 120).assign(
    state=lambda d: d.firm % 6,
    wave=lambda d: d.year % 7,
    county=lambda d: d.firm % 6 * 2 + d.year % 2,
)
CLUSTERED = {"cov_type": "cluster", "clusters": "state"}
SETTINGS = {
    "clusters": ({}, CLUSTERED),
    "weights and nested effects": ({"weights": "weight", "absorb": ["county"]}, CLUSTERED),
    "crossed effects": ({"weights": "weight", "absorb": ["wave", "region"]}, CLUSTERED),
}
ESTIMATORS = {
    "2sls": IV2SLS.from_formula,
    "liml": IVLIML.from_formula,
    "fuller": partial(IVLIML.from_formula, fuller=1),
    "kappa": partial(IVLIML.from_formula, kappa=1.01),
    "gmm": IVGMM.from_formula,
    "clustered gmm": partial(IVGMM.from_formula, clusters="state"),
    "centred gmm": partial(IVGMM.from_formula, clusters="state", center=True),
    "kernel gmm": partial(IVGMM.from_formula, weight_type="kernel", bandwidth=2),
}
SLOPES = np.array([[0, 0, 1.0, 0], [0, 0, 0, 1.0]])
MIXED = np.array([[1.0, 0, 0, 0], [0, 1.0, -1.0, 0]])
# Each test's call, and its null: the regressors that are exogenous, or the constraints.
TESTS = {
    "matrix": (lambda r, **b: r.hausman(**b), {"exogenous": [0, 1]}),
    "regression": (lambda r, **b: r.hausman(form="regression", **b), {"exogenous": [0, 1]}),
    "woutersen": (lambda r, **b: r.woutersen_hausman(**b), {"exogenous": [0, 1]}),
    "subset": (lambda r, **b: r.hausman(variables="w2", **b), {"exogenous": [1]}),
    "c": (lambda r, **b: r.c_stat("w1", **b), {"exogenous": [0]}),
    "c of instruments": (lambda r, **b: r.c_stat(instruments="z3", **b), {}),
    "j": (lambda r, **b: r.hansen_j(**b), {}),
    "ar": (lambda r, **b: r.weak_iv_test([1, 0.4], **b), {"R": SLOPES, "values": [1, 0.4]}),
    "slope": (lambda r, **b: r.wald_test("w1 = 0.9", **b), {"R": SLOPES[:1], "values": 0.9}),
    "mixed": (
        lambda r, **b: r.f_test("x1 = 1, x2 - w1 = -2", **b),
        {"R": MIXED, "values": [1, -2]},
    ),
}


def check(
    test, estimator, data, units, model_options, fit_options, formula=TWO, endogenous=ENDOGENOUS
):
    call, null = TESTS[test] if isinstance(test, str) else test

    def fit(frame):
        return ESTIMATORS[estimator](formula, frame, **model_options).fit(**fit_options)

    literal = Literal(data, endogenous, INSTRUMENTS * bool(endogenous), **model_options)
    expected = literal.statistics(lambda frame: call(fit(frame)).stat, np.asarray(units), **null)
    result = call(fit(data), bootstrap=True)
    defined = ~np.isnan(expected)  # an indefinite two-way covariance has no textbook statistic
    assert defined.mean() > 0.3
    np.testing.assert_allclose(result.null_distribution[defined], expected[defined], 1e-6)
    if defined.all():
        assert result.pvalue == np.mean(expected >= expected[0] * (1 - 1e-7))
        assert (result.statistic, result.textbook_pvalue) == (
            call(fit(data)).stat,
            call(fit(data)).pval,
        )


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("test", TESTS)
def test_clusters(test, setting):
    check(test, "2sls", DATA, DATA.state, *SETTINGS[setting])


@pytest.mark.parametrize("test", ["matrix", "subset", "mixed"])
def test_clusters_that_are_drawn_on_the_rows(test, monkeypatch):
    monkeypatch.setattr(draws, "TABLE_NUMBERS", 1)
    check(test, "2sls", DATA, DATA.state, *SETTINGS["crossed effects"])


@pytest.mark.parametrize("estimator", list(ESTIMATORS)[1:])
@pytest.mark.parametrize("test", ["j", "c of instruments", "slope", "mixed"])
def test_estimators(test, estimator):
    check(test, estimator, DATA, DATA.state, *SETTINGS["crossed effects"])


@pytest.mark.parametrize("options", [{"iter_limit": 4, "tol": 0}, {"initial_weight": np.eye(7)}])
@pytest.mark.parametrize("test", ["j", "mixed"])
def test_gmm_steps(test, options):
    check(test, "clustered gmm", DATA, DATA.state, {}, CLUSTERED | options)


@pytest.mark.parametrize("test", ["matrix", "subset", "c of instruments", "j", "slope"])
def test_two_ways(test):
    options = {"cov_type": "cluster", "clusters": ["year", "state"]}
    check(test, "2sls", DATA, DATA.state, {"absorb": ["region"]}, options)


@pytest.mark.slow
@pytest.mark.parametrize("test", ["regression", "j", "ar", "mixed"])
def test_a_kernel_draws_on_blocks(test):
    options = {"cov_type": "kernel", "bandwidth": 3 if test != "j" else 20}
    check(test, "2sls", DATA, np.arange(120) // 15, {"absorb": ["region"]}, options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "estimator", "cov_type"),
    [
        ("matrix", "2sls", "HC3"),
        ("regression", "2sls", "nonrobust"),
        ("subset", "2sls", "HC2"),
        ("j", "liml", "unadjusted"),
        ("j", "gmm", "robust"),
        ("ar", "2sls", "HC1"),
        ("mixed", "2sls", "HC3"),
        ("mixed", "fuller", "nonrobust"),
    ],
)
def test_each_row_draws_its_own_sign(test, estimator, cov_type):
    check(test, estimator, DATA[:10], np.arange(10), {"weights": "weight"}, {"cov_type": cov_type})


def test_ols():
    test = (lambda r, **b: r.wald_test("x1 = 1", **b), {"R": np.array([[1.0, 0]]), "values": 1})
    check(test, "2sls", DATA, DATA.state, *SETTINGS["crossed effects"], "y ~ x1 + x2", [])


def flips(units):
    return [np.array(g[::-1])[units] for g in itertools.product((1, -1), repeat=max(units) + 1)]


def test_underidentification():
    d = Literal(DATA, ENDOGENOUS, INSTRUMENTS)
    Y, Z = (np.linalg.qr(M(d.X1) @ columns)[0] for columns in (d.Y, d.Z))
    left, _, right = np.linalg.svd(Z.T @ Y)
    v, B, kept = Y @ right[-1], Z @ left[:, 1:], side(d.X1, Z @ left[:, 0])
    expected = []
    for g in flips(DATA.state.to_numpy()):
        sums = np.eye(6)[DATA.state].T @ (B * (M(kept) @ (g * v))[:, None])
        expected.append(sums.sum(0) @ np.linalg.solve(sums.T @ sums, sums.sum(0)))
    res = IV2SLS.from_formula(TWO, DATA).fit(**CLUSTERED)
    found = res.weak_instruments(bootstrap=64).underidentification.null_distribution
    np.testing.assert_allclose(found, expected, 1e-7)


def test_panels():
    d = DATA.assign(x1=DATA.x1 + 1e4, y=DATA.y + 3 * np.sin(DATA.firm), state=DATA.firm % 6)
    res = Panel.from_formula("y ~ x1 + x2", d, "firm", d.index).fit(**CLUSTERED)
    columns = d[["y", "x1", "x2"]].assign(one=1.0)
    means, T = columns.groupby(d.firm).transform("mean"), d.groupby("firm").y.transform("size")
    theta = 1 - res.sigma_e / np.sqrt(res.sigma_e**2 + T * res.sigma_u**2)
    quasi = (columns - means.mul(theta, axis=0)).to_numpy()
    y, X, within = quasi[:, 0], quasi[:, 1:], (columns - means)[["x1", "x2"]]

    def walds(X, R, null):
        fitted = sm.OLS(y, null).fit()
        fits = (
            sm.OLS(fitted.fittedvalues + g * fitted.resid, X) for g in flips(d.state.to_numpy())
        )
        fits = (each.fit(cov_type="cluster", cov_kwds={"groups": d.state}) for each in fits)
        return [each.wald_test(R, use_f=False, scalar=True).statistic for each in fits]

    found = res.hausman(bootstrap=True).null_distribution
    np.testing.assert_allclose(found, walds(side(X, within), np.eye(5)[3:], X), 1e-5)
    found = res.random.t_test("Intercept", bootstrap=True).null_distribution
    np.testing.assert_allclose(found, walds(X, np.eye(3)[2:], X[:, :2]), 1e-5)
