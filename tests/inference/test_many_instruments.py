"""The jackknife estimators and tests, against n-by-n matrices and linearmodels."""

import pickle

import numpy as np
import pytest
from dense import M, P, dummies, side
from linearmodels import iv as peer
from numpy.linalg import inv, matrix_rank, solve
from samples import ONE, TWO, assert_close, cases
from scipy.linalg import eigh

from ivtests import (
    IV2SLS,
    IVGMM,
    IVJIVE,
    CrossProducts,
    IVJIVEResults,
    IVTestsWarning,
    UnsupportedError,
    compare,
    hausman,
)
from ivtests.core.dummies import demeaned, leave_one_out
from ivtests.design import storage

pytestmark = pytest.mark.filterwarnings("ignore::ivtests.IVTestsWarning")


class Literal:
    """The model y ~ x + [regressors ~ z + C(judge)], with effects for shift, court and year."""

    def __init__(self, data, regressors):
        for _ in range(2):  # the second time, without the rows of leverage one
            self.data, root = data, np.sqrt(data.weight.to_numpy())[:, None]
            effects = root * side(*(dummies(data[name]) for name in ("shift", "court", "year")))
            X1 = side(effects, root[:, 0] * data.x)
            PW = P(side(X1, root * side(data.z, dummies(data.judge))))
            data = data[PW.diagonal() < 1 - 1e-8]
        self.y, self.Y = root[:, 0] * data.y.to_numpy(), root * data[regressors].to_numpy()
        self.x, self.a, self.n = M(effects) @ X1[:, -1], matrix_rank(effects), len(data)
        self.M1, self.MW, self.H = M(X1), np.eye(self.n) - PW, PW - P(X1)
        self.m, self.d, self.k2 = self.M1.diagonal(), self.H.diagonal(), round(self.H.trace())
        theta = np.linalg.lstsq(self.M1**2, self.d, rcond=1e-11)[0]
        self.P = self.H - self.M1 * theta @ self.M1
        c = (self.k2 - theta @ self.d) / (self.k2 - self.d @ self.d)
        self.pairs = c * (self.H**2 - np.diag(self.d**2)) / np.outer(self.m, self.m)

    def T(self, s):
        return s @ self.P @ s / np.sqrt(2 * s**2 @ self.pairs @ s**2)

    def psi(self, B, s):
        return (self.P @ B).T * (s**2 / self.m) @ self.P @ B + B.T * s @ self.pairs @ (B.T * s).T

    def predictions(self, method):
        room, Y = self.MW.diagonal(), self.Y
        if method == "jive1":
            return self.M1 @ (Y - self.MW @ Y / room[:, None])
        if method == "ujive":
            return (self.H - (self.d / room)[:, None] * self.MW) @ Y
        both = side(self.y, Y)
        least = eigh(both.T @ self.P @ both, both.T @ self.M1 @ both)[0][0]
        t = (1 - least) / (self.n - self.a - 1)
        return (self.P - (least - t) / (1 - t) * self.M1) @ Y

    def fit(self, method, K):
        Y_hat, x = self.predictions(method), self.x
        beta = solve(Y_hat.T @ self.Y, Y_hat.T @ self.y)
        e = self.y - self.Y @ beta
        u = self.M1 @ e
        scores = side(x, Y_hat).T * u
        if method == "ujive":
            scores[1:] += (self.MW @ self.Y).T * (
                self.H @ e - self.MW @ (self.d / self.MW.diagonal() * e)
            )
        F = scores @ K @ scores.T * self.n / (self.n - self.a)
        if method == "hful":
            Y_bar = self.M1 @ self.Y - np.outer(u, u @ self.Y) / (u @ u)
            scores = side(x, self.P @ Y_bar).T * u / np.sqrt(self.m)
            F = scores @ scores.T
            F[1:, 1:] = self.psi(Y_bar, u)
        D = side(x, Y_hat).T @ side(x, self.Y)
        D[1:, 0] = 0.0
        bread = inv(D)
        return np.append(x @ e / (x @ x), beta), bread @ F @ bread.T, u


@pytest.fixture(params=["dense", "codes", "cells", "a control as cells"])
def build(request, monkeypatch):
    """Return the model's data and its constructor, for each way of holding the columns."""
    monkeypatch.setattr(storage, "_codes_pay", lambda *_: request.param != "dense")
    monkeypatch.setattr(demeaned, "PIECE", 500)
    for module in (demeaned, leave_one_out) if "cells" in request.param else ():
        monkeypatch.setattr(module, "FEW_LEVELS", 2)
    data = cases(0, n=260, judges=70)
    data.loc[:1, "court"], data.loc[2, "year"] = 50, 50  # a cell of two rows, and a singleton
    court = "control" in request.param
    options = {"absorb": ["shift", "year"] + ["court"] * (not court), "weights": "weight"}

    def model(kind, regressors, **more):
        formula = f"y ~ {'C(court) + ' * court}x + [{'+'.join(regressors)} ~ z + C(judge)]"
        return kind.from_formula(formula, data, **options, **more)

    return data, model, court


@pytest.mark.parametrize(
    ("method", "clustered"), [("jive1", False), ("ujive", False), ("ujive", True), ("hful", False)]
)
@pytest.mark.parametrize("regressors", [["w"], ["w", "v"]])
def test_the_estimators_match_their_formulas(build, method, clustered, regressors):
    data, model, court_is_a_control = build
    literal = Literal(data, regressors)
    person = literal.data.person.to_numpy()
    params, cov, _ = literal.fit(
        method, person[:, None] == person if clustered else np.eye(literal.n)
    )
    with pytest.warns(IVTestsWarning, match=f"leverage of one: {len(data) - literal.n} rows"):
        res = model(IVJIVE, regressors, method=method).fit(clusters="person" if clustered else None)
    names = ["x", *regressors]
    if court_is_a_control and method != "hful":
        cov *= (literal.n - literal.a) / (literal.n - res.df_absorbed)
    assert_close(
        [*res.params[names], *res.cov.loc[names, names].to_numpy().ravel()],
        [*params, *cov.ravel()],
        1e-7,
    )
    assert res.resids.index.equals(literal.data.index) and res.kappa is None


@pytest.mark.parametrize("regressors", [["w"], ["w", "v"]])
def test_the_tests_match_their_formulas(build, regressors):
    data, model, _ = build
    literal, res = Literal(data, regressors), model(IV2SLS, regressors).fit()
    Y, k2 = literal.M1 @ literal.Y, literal.k2
    s, u = literal.M1 @ literal.y - 0.7 * Y.sum(axis=1), literal.fit("hful", np.eye(literal.n))[2]
    score = s @ literal.P @ Y
    ar, lm = (res.weak_iv_test(0.7, method=method, jackknife=True) for method in ("ar", "lm"))
    J = res.hansen_j(jackknife=True)
    assert_close(
        [ar.stat, lm.stat, J.stat, res.weak_instruments().jackknife_f],
        [
            k2 + np.sqrt(2 * k2) * literal.T(s),
            score @ solve(literal.psi(Y, s), score),
            k2 + np.sqrt(2 * k2) * literal.T(u),
            literal.T(Y[:, 0]) if len(regressors) == 1 else np.nan,
        ],
        1e-7,
    )
    assert (ar.df, lm.df, J.df, J.nobs) == (k2, len(regressors), k2 - len(regressors), literal.n)
    assert f"{len(data) - literal.n} rows" in J.notes[-1]


@pytest.mark.parametrize("cov", ["unadjusted", "robust", "clustered", "kernel"])
@pytest.mark.parametrize("debiased", [False, True])
def test_jive1_matches_linearmodels(data, cov, debiased):
    options = {"cov_type": cov, "debiased": debiased} | (
        {"clusters": data.firm} if cov == "clustered" else {}
    )
    formula = TWO.replace("~", "~ 1 +", 1)
    ours, theirs = (
        kind.from_formula(formula, data, weights=data.weight).fit(**options)
        for kind in (IVJIVE, peer.IVJIVE)
    )
    for name in ("params", "cov", "pvalues", "rsquared", "resids"):
        assert_close(getattr(ours, name), getattr(theirs, name), 1e-7)
    assert_close(ours.sargan.stat, theirs.sargan.stat)


@pytest.mark.parametrize("method", ["ar", "lm"])
def test_a_set_holds_exactly_the_values_that_are_not_rejected(method):
    shapes = set()
    for seed in range(24):
        data = cases(seed, n=200, judges=30)
        data["w"] = data.w * (seed % 3) / 4 + np.random.default_rng(seed + 100).normal(size=200)
        res, alpha = (
            IV2SLS.from_formula("y ~ x + [w ~ C(judge)]", data).fit(),
            (0.05, 0.7)[seed % 2],
        )
        found = res.weak_iv_confidence_set(alpha, method=method, jackknife=True)
        ends = [end + step for end in np.ravel(found.intervals) for step in (-1e-6, 1e-6)]
        for value in filter(np.isfinite, (*ends, *np.sinh(np.arange(-8, 9.0)))):
            pvalue = res.weak_iv_test(value, method=method, jackknife=True).pvalue
            assert (pvalue >= alpha) == (value in found)
        shapes.add((len(found.intervals), bool(np.isinf(found.intervals).any())))
    assert len(shapes) >= 3


def test_many_instruments_point_to_the_jackknife():
    data, formula = cases(1, n=300), "y ~ C(year) + C(court) + [v ~ C(judge)]"
    res = IV2SLS.from_formula(formula, data.assign(v=data.v + 4 * data.w)).fit()
    for report in (res.weak_iv_test(), res.hansen_j(), res.summary(), res.diagnostics()):
        assert "jackknife=True" in str(report)
    assert "Jackknife Anderson-Rubin" in str(res.diagnostics())
    assert "Jackknife F" in str(res.weak_instruments())
    jive = IVJIVE.from_formula(formula, data).fit()
    assert isinstance(jive, IVJIVEResults) and "method='ujive'" in jive.notes[-1]
    assert "jackknife J" in str(jive) and str(pickle.loads(pickle.dumps(jive))) == str(jive)
    assert "IV-JIVE" in str(compare([res, jive])) and "Hansen J" in str(jive.diagnostics())
    ujive = IVJIVE.from_formula(formula, data.assign(y=data.y + 500), method="ujive").fit(
        clusters="person"
    )
    assert "one row for each cluster" in ujive.notes[-2]
    assert "mean of y is large" in ujive.notes[-1]


def test_what_is_refused_or_undefined(data):
    res, two = (
        IV2SLS.from_formula(ONE, data).fit(clusters="firm"),
        IV2SLS.from_formula(TWO, data).fit(),
    )
    moments = CrossProducts.from_data(data, "y + x1 + x2 + w1 + z1 + z2 + z3")
    without_rows, jive = IV2SLS.from_formula(ONE, moments).fit(), IVJIVE.from_formula(ONE, data)
    for call, message in (
        (lambda: res.hansen_j(jackknife=True), "cov='robust'"),
        (
            lambda: (
                IVGMM.from_formula(ONE, data, weight_type="kernel").fit().hansen_j(jackknife=True)
            ),
            "autocorr",
        ),
        (lambda: two.weak_iv_test(jackknife=True, bootstrap=9), "no bootstrap"),
        (lambda: two.weak_iv_test(jackknife=True, method="clr"), "'ar' or 'lm'"),
        (lambda: two.weak_iv_test(jackknife=True, variables="w1"), "no variables"),
        (lambda: two.weak_iv_confidence_set(jackknife=True), "one endogenous"),
        (lambda: without_rows.weak_iv_test(jackknife=True), "rows"),
        (lambda: pickle.loads(pickle.dumps(without_rows.weak_instruments())).jackknife_f, "rows"),
        (lambda: IVJIVE.from_formula(ONE, moments), "rows"),
        (lambda: jive.fit(cov_type="HC2"), "but HC2"),
        (lambda: jive.fit().t_test("w1 = 1", bootstrap=9), "no bootstrap"),
        (lambda: jive.fit().hansen_j(bootstrap=9), "no bootstrap"),
        (lambda: hausman(jive.fit(), IV2SLS.from_formula(ONE, data).fit()), "jackknife"),
        (
            lambda: IVJIVE.from_formula(ONE, data, method="ujive").fit(cov_type="unadjusted"),
            "robust",
        ),
        (lambda: IVJIVE.from_formula(ONE, data, method="hful").fit(cov_type="HC1"), "only"),
    ):
        with pytest.raises(UnsupportedError, match=message):
            call()
    assert (
        np.isnan(res.weak_instruments().jackknife_f)
        and res.weak_instruments("robust").jackknife_f > 0
    )
    assert "ignores the fit's clusters" in res.hansen_j("robust", jackknife=True).notes[0]
    just = IV2SLS.from_formula("y ~ [w1 ~ z1]", data).fit()
    assert "just identified" in just.hansen_j(jackknife=True).notes[0]
    lone = IV2SLS.from_formula("y ~ [w1 ~ first]", data.assign(first=data.index == 0)).fit()
    assert "leverage of one" in lone.weak_iv_test(jackknife=True).notes[0]
    assert_close(
        IVJIVE.from_formula("y ~ x1", data).fit().bse, IV2SLS.from_formula("y ~ x1", data).fit().bse
    )
