import numpy as np
import pytest
from dense import M, P, side
from matplotlib.figure import Figure
from samples import ONE, TWO, assert_rate, simulated
from scipy import stats
from scipy.linalg import sqrtm

from ivtests import IV2SLS, OptionError


def brute_force(res, Z, X1, mean, errors, reps):
    """Refit on fresh rows, and return whether T1, T2, H1 and R reject."""
    pvalues = []
    for _ in range(reps):
        V, u = errors()
        new = IV2SLS(u, X1, mean + V, Z).fit(cov_type="unadjusted")
        pvalues.append(
            [
                t.pvalue
                for t in (new.wu(1), new.wu(), new.hausman(variant=1), new.revankar_hartley())
            ]
        )
    return np.transpose(pvalues) < 0.05


@pytest.mark.parametrize(("formula", "names"), [(ONE, ["w1"]), (TWO, ["w1", "w2"])])
@pytest.mark.slow
def test_power_matches_brute_force(formula, names):
    d, rng, rho = simulated(6, n=30), np.random.default_rng(0), 0.6
    res = IV2SLS.from_formula(formula, d).fit()
    X1, Z, Y = res.model.exog.ndarray, res.model.instruments.ndarray, d[names].to_numpy()
    W = side(X1, Z)
    root = sqrtm(Y.T @ M(W) @ Y / (30 - W.shape[1]))
    left, sizes, right = np.linalg.svd(P(M(X1) @ Z) @ Y @ np.linalg.inv(root), full_matrices=False)
    mean = left * np.sqrt(np.maximum(0, sizes**2 - Z.shape[1])) @ right @ root

    def errors():
        V = rng.normal(size=Y.shape) @ root
        return V, rho * V[:, 0] / np.linalg.norm(root[0]) + np.sqrt(1 - rho**2) * rng.normal(
            size=30
        )

    row = res.power(rho, rng=1, reps=100_000).table.loc[rho]
    expected = row[["T1", "power", "H1", "R"]] if len(names) == 1 else [None, row["power(w1)"]]
    for rejections, rate in zip(brute_force(res, Z, X1, mean, errors, 5000), expected):
        assert rate is None or abs(rejections.mean() - rate) < 0.02


def test_no_power_when_the_first_stage_f_is_below_one(data):
    res = IV2SLS.from_formula("y ~ x1 + z1 + z2 + z3 + [w1 ~ C(region)]", data).fit()
    assert res.weak_instruments().cragg_donald < 1
    analysis = res.power(rng=0)
    np.testing.assert_allclose(analysis.table["power"], 0.05, atol=0.005)
    assert np.isnan(analysis.detectable)


def test_detectable(mroz_fit):
    analysis = mroz_fit.power(rng=0)
    at = mroz_fit.power(analysis.detectable, rng=1).table["power"].iloc[0]
    assert at == pytest.approx(0.8, abs=0.012)
    assert f"error correlation of {analysis.detectable:.2f}" in mroz_fit.diagnostics().readings[2]
    assert list(analysis.plot(Figure().subplots()).lines[0].get_ydata()) == list(
        analysis.table["power"]
    )
    assert max(map(len, str(analysis).splitlines())) <= 80
    with pytest.raises(OptionError, match="between -1 and 1"):
        mroz_fit.power(1.0)


def test_collinear_first_stage_residuals_keep_the_level(card):
    formula = "lwage ~ black + [educ + exper + expersq ~ nearc4 + age + I(age ** 2)]"
    table = IV2SLS.from_formula(formula, card).fit().power([0, 0.9], rng=0).table
    assert table["power"].iloc[0] == pytest.approx(0.05, abs=0.005)
    assert table["power(educ)"].iloc[1] > 0.8


@pytest.mark.slow
def test_conditional_power_matches_simulation():
    d, rng = simulated(6, n=30), np.random.default_rng(0)
    res = IV2SLS.from_formula(ONE, d).fit()
    X1, Z, slopes = res.model.exog.ndarray, res.model.instruments.ndarray, np.array([0.3, 1.0, 0.4])
    V = d.w1.to_numpy() - Z @ slopes
    exact = res.conditional_power({"z3": 0.4, "z1": 0.3, "z2": 1.0}, 0.7)
    t1, t2, _, r = brute_force(
        res, Z, X1, Z @ slopes, lambda: (V, 0.7 * V + rng.normal(size=30)), 3000
    )
    for rejections, name in ((t1, "T1"), (t2, "T2"), (r, "R")):
        assert_rate(rejections, exact[name])
    assert list(res.conditional_power(slopes, 0).table["power"]) == pytest.approx([0.05] * 3)
    row = exact.table.loc["R"]
    assert row.power == pytest.approx(
        stats.ncf.sf(stats.f.isf(0.05, 3, 23), 3, 23, row.noncentrality)
    )
    with pytest.raises(OptionError, match="z1, z2, z3"):
        res.conditional_power([1, 2], 0.5)
