import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from dense import M, P, T, omega, side
from samples import ONE, assert_close, assert_rate
from scipy.linalg import orth
from scipy.optimize import curve_fit

from ivtests import IV2SLS, IVGLM, ConvergenceError, DataError, IdentificationError, NonlinearIV

links = sm.families.links


def figures(res):
    expanded = res.expanded_regression()
    tests = (
        res.hausman(),
        res.hausman("HC3"),
        res.sargan(),
        res.hansen_j(),
        expanded.exogeneity,
        expanded.overid,
        expanded.overid_f,
        expanded.overid_lm,
    )
    return [
        *res.params,
        *res.bse,
        *res.resid[:3],
        *(t.stat for t in tests),
        *(t.df for t in tests),
        *expanded.tvalues[-3:],
    ]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "nonrobust"},
        {"cov_type": "cluster"},
        {"cov_type": "kernel", "bandwidth": 2},
    ],
)
def test_a_linear_mean_gives_the_linear_results(data, options):
    data = data.assign(x2=data.x2 * 1e6, one=1.0)
    data.loc[4, "w1"] = data.loc[9, "z1"] = data.loc[11, "firm"] = np.nan
    options = options | ({"clusters": data.firm} if options.get("cov_type") == "cluster" else {})
    X, W = data[["one", "x1", "x2", "w1"]].to_numpy(), data[["one", "x1", "x2", "z1", "z2", "z3"]]
    expected = figures(IV2SLS.from_formula(ONE, data).fit(**options))
    assert_close(figures(IVGLM.from_formula(ONE, data).fit(**options)), expected)
    assert_close(
        figures(
            NonlinearIV(data.y, lambda b: X @ b, np.zeros(4), W, jacobian=lambda b: X).fit(
                **options
            )
        ),
        expected,
    )
    assert_close(
        figures(NonlinearIV(data.y, lambda b: X @ b, np.zeros(4), W).fit(**options)), expected, 1e-7
    )


def exponential(rng, n, correlation):
    x, z1, z2, z3, v, e = rng.uniform(-1.7, 1.7, size=(6, n))
    w = 0.4 * (z1 + z2 + z3 + v)
    y = np.exp(1.2 + 0.2 * x + 0.3 * w) + 0.5 * (correlation * v + np.sqrt(1 - correlation**2) * e)
    return pd.DataFrame({"y": y, "one": 1.0, "x": x, "w": w, "z1": z1, "z2": z2, "z3": z3})


FORMULA = "y ~ x + [w ~ z1 + z2 + z3]"


def arrays(d):
    return (
        d.y.to_numpy(),
        d[["one", "x", "w"]].to_numpy(),
        d[["one", "x", "z1", "z2", "z3"]].to_numpy(),
    )


def test_nonlinear_iv_matches_dense_formulas():
    y, X, W = arrays(exponential(np.random.default_rng(0), 200, 0.5))
    res = NonlinearIV(y, lambda b: np.exp(X @ b), {"a": 0, "b": 0, "c": 0}, W).fit()
    mu = np.exp(X @ res.params)
    D, u = P(W) @ (mu[:, None] * X), y - mu
    np.testing.assert_allclose(D.T @ u, 0, atol=1e-6)
    assert_close(res.bse, np.sqrt((np.linalg.pinv(D) ** 2) @ u**2), 1e-7)
    assert_close(res.hansen_j().stat, T(orth(M(D) @ W, rcond=1e-8), u, np.diag(u**2)), 1e-7)

    null = curve_fit(lambda X, *b: np.exp(X @ b), X, y, np.zeros(3), xtol=1e-14, ftol=1e-14)[0]
    D, e = np.exp(X @ null)[:, None] * X, y - np.exp(X @ null)
    assert_close(res.null_params, null, 1e-7)
    assert_close(
        [res.hausman("HC2").stat, res.hausman().df],
        [T(orth(M(D) @ M(W) @ D), e, omega("HC2", e, D)), 3],
        1e-6,
    )
    assert list(res.expanded_regression().params.index[-3:]) == ["resid(a)", "resid(b)", "resid(c)"]


@pytest.mark.parametrize(
    "family",
    [
        sm.families.Poisson(),
        sm.families.Gamma(links.Log()),
        sm.families.Gaussian(links.Log()),
        sm.families.NegativeBinomial(alpha=1),
        sm.families.Binomial(),
        sm.families.Binomial(links.Probit()),
    ],
    ids=lambda family: type(family).__name__,
)
def test_ivglm_matches_dense_formulas(family):
    d = exponential(np.random.default_rng(1), 300, 0.5)
    d["y"] = (
        (d.y + d.z1.shift(1, fill_value=0) > 3.3) * 1.0
        if isinstance(family, sm.families.Binomial)
        else d.y
    )
    res, (y, X, W) = IVGLM.from_formula(FORMULA, d, family=family).fit(), arrays(d)
    null = sm.GLM(y, X, family=family).fit(tol=1e-13)
    w = (family.link.inverse_deriv(X @ null.params) / np.sqrt(family.variance(null.mu)))[:, None]
    e, V = null.resid_pearson, M(W) @ X[:, 2:]
    assert_close(res.hausman("HC1").stat, T(M(w * X) @ (w * V), e, omega("HC1", e, w * X)), 1e-6)
    assert_close(
        res.expanded_regression(cov="nonrobust").tvalues[-3:],
        sm.OLS(e, w * side(X, W[:, 3:], V)).fit().tvalues[-3:],
        1e-5,
    )
    general = NonlinearIV(y, lambda b: family.link.inverse(X @ b), null.params, W).fit()
    assert_close(
        [*res.params, *res.bse, res.sargan.stat],
        [*general.params, *general.bse, general.sargan.stat],
        1e-6,
    )
    assert str(pickle.loads(pickle.dumps(res))) == str(res)


@pytest.mark.slow
def test_levels():
    rng, pvalues = np.random.default_rng(4), []
    for _ in range(500):
        calm, endogenous = exponential(rng, 500, 0), exponential(rng, 500, 0.8)
        y, X, W = arrays(calm)
        general = NonlinearIV(y, lambda b, X=X: np.exp(X @ b), [1, 0, 0], W).fit()
        glm = IVGLM.from_formula(FORMULA, calm, family=sm.families.Poisson()).fit()
        expanded = (
            IVGLM.from_formula(FORMULA, endogenous, family=sm.families.Gaussian(links.Log()))
            .fit()
            .expanded_regression()
        )
        tests = (
            general.hausman(),
            general.sargan(),
            glm.hausman(),
            glm.expanded_regression().exogeneity,
            expanded.overid,
            expanded.overid_f,
        )
        pvalues.append([test.pvalue for test in tests])
    *level, published = np.transpose(pvalues) < 0.05
    for rejections in level:
        assert_rate(rejections, 0.05)
    assert published.mean() > 0.2


def test_failures_are_errors():
    d = exponential(np.random.default_rng(0), 200, 0.5)
    y, X, W = arrays(d)
    with pytest.raises(ConvergenceError, match="GLM fit"):
        IVGLM.from_formula(FORMULA, d.assign(y=d.x > 0), family=sm.families.Binomial()).fit()
    with pytest.raises(ConvergenceError):
        NonlinearIV(-y, lambda b: np.exp(X @ b), np.zeros(3), W).fit()
    with pytest.raises(IdentificationError, match="b2"):
        NonlinearIV(y, lambda b: np.exp(X @ b), np.zeros(3), W[:, :2]).fit()
    with pytest.raises(DataError, match="not the derivative"):
        NonlinearIV(y, lambda b: np.exp(X @ b), np.ones(3), W, jacobian=lambda b: X).fit()
    with pytest.raises(DataError, match="shape"):
        NonlinearIV(y, lambda b: b, np.zeros(3), W)
    with pytest.raises(DataError, match="at least 0"):
        IVGLM.from_formula(FORMULA, d.assign(y=-d.y), family=sm.families.Poisson())


def test_a_trend_beside_its_square_needs_no_jacobian(data):
    data = data.assign(one=1.0, x1=data.year + 1980.0, x2=(data.year + 1980.0) ** 2)
    X, W = data[["one", "x1", "x2", "w1"]].to_numpy(), data[["one", "x1", "x2", "z1", "z2", "z3"]]
    res, linear = (
        NonlinearIV(data.y, lambda b: X @ b, np.zeros(4), W).fit(),
        IV2SLS.from_formula(ONE, data).fit(),
    )
    assert_close([*res.params, res.hausman().stat], [*linear.params, linear.hausman().stat], 1e-5)


def test_an_euler_equation_is_not_a_perfect_fit(data):
    growth, W = np.exp(0.02 * data.w1), data[["z1", "z2", "z3"]].assign(one=1.0).to_numpy()
    res = NonlinearIV(
        np.ones(150), lambda b: b[0] * growth ** -b[1] * np.exp(0.01 * data.y), [1, 1], W
    ).fit()
    u = res.resid.to_numpy()
    assert_close(res.sargan().stat, 150 * (u @ P(W) @ u) / (u @ u))


def test_a_mean_on_other_rows_or_at_the_edge_of_its_domain(data):
    W, shuffled = data[["z1", "z2", "z3"]].assign(one=1.0), data.sort_values("w1")
    with pytest.raises(DataError, match="index of mean"):
        NonlinearIV(data.y, lambda b: b[0] + b[1] * shuffled.w1, [0, 0], W)
    with pytest.raises(ConvergenceError, match=r"derivative in params\[1\]"):
        NonlinearIV(data.y, lambda b: b[0] * np.sqrt(data.year + b[1]), [1, 0], W).fit()
