import numpy as np
import pytest
import statsmodels.api as sm
from dense import Dense, T, omega, side
from samples import ONE, assert_close, assert_rate

from ivtests import IV2SLS, IdentificationError, OptionError


@pytest.mark.parametrize("cov", ["nonrobust", "HC0", "HC3"])
def test_both_regressions_match_statsmodels(data, cov):
    res, dense = IV2SLS.from_formula(ONE, data).fit(), Dense.of(data)
    for ours, columns in (
        (res.control_function(cov), dense.XV),
        (res.expanded_regression(cov=cov), side(dense.X, dense.Z[:, 1:], dense.V)),
        (res.expanded_regression(["z1", "z3"], cov), side(dense.X, dense.Z[:, ::2], dense.V)),
    ):
        theirs = sm.OLS(dense.y, columns).fit(cov_type=cov)
        for name in ("params", "bse", "pvalues", "rsquared", "df_resid"):
            assert_close(getattr(ours, name), getattr(theirs, name), 1e-8)
        if hasattr(ours, "exogeneity"):
            assert_close(ours.exogeneity.pvalue, theirs.pvalues[-1])


def test_the_four_tests(data):
    res, dense = IV2SLS.from_formula(ONE, data).fit(), Dense.of(data)
    expanded = res.expanded_regression()
    assert list(expanded.params.index[-3:]) == ["z2", "z3", "resid(w1)"]
    full = sm.OLS(dense.y, side(dense.X, dense.Z[:, 1:], dense.V)).fit()
    assert_close(expanded.overid_f.pvalue, full.compare_f_test(sm.OLS(dense.y, dense.XV).fit())[1])
    assert_close(
        expanded.overid_lm.statistic, T(dense.B, dense.nu, omega("HC0", dense.nu, dense.XV))
    )
    assert expanded.overid.statistic == res.hansen_j().statistic
    assert res.expanded_regression(cov="nonrobust").overid.statistic == res.sargan().statistic
    factor = (dense.u @ dense.u) / (dense.nu @ dense.nu)
    assert f"{factor:.3f}" in expanded.overid_f.notes[0]
    assert str(expanded).index("(use this)") < str(expanded).index("over-rejects")


def test_an_earlier_instrument_is_added_if_the_last_leaves_the_regression_singular(data):
    W = side(np.ones(len(data)), data.z1, data.z2)
    noise = data.w2 - W @ np.linalg.lstsq(W, data.w2, rcond=None)[0]
    res = IV2SLS.from_formula("y ~ [w ~ z1 + z2]", data.assign(w=data.z2 + noise)).fit()
    assert "z1" in res.expanded_regression().params
    with pytest.raises(IdentificationError, match="singular"):
        res.expanded_regression("z2")
    with pytest.raises(OptionError, match="adds 1 instrument column"):
        res.expanded_regression(["z1", "z2"])


@pytest.mark.slow
def test_only_the_corrected_test_holds_its_level_under_endogeneity():
    rng, pvalues = np.random.default_rng(3), []
    for _ in range(1000):
        Z, (v, e) = rng.normal(size=(250, 5)), rng.normal(size=(2, 250))
        w = Z.sum(axis=1) + v
        res = IV2SLS(w + 0.9 * v + 0.19**0.5 * e, np.ones(250), w, Z).fit(cov_type="nonrobust")
        expanded = res.expanded_regression()
        pvalues.append([expanded.overid.pvalue, expanded.overid_f.pvalue])
    corrected, published = np.transpose(pvalues) < 0.05
    assert_rate(corrected, 0.05)
    assert published.mean() > 0.65
