import numpy as np
import pytest
from dense import Dense, M, P, T, side
from samples import ONE, TWO, assert_close, assert_rate

from ivtests import IV2SLS, DataError, FormulaError


@pytest.mark.parametrize("absorb", [(), ("year",)])
@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("information", [None, "I(w1 ** 2) + x1:z1 + z2"])
def test_matches_dense_formulas(data, information, weights, absorb):
    res = IV2SLS.from_formula(ONE, data, weights=weights, absorb=absorb).fit()
    d = Dense.of(data, weights=weights, absorb=absorb)
    added = (
        side(data.w1**2, data.x1 * data.z1)
        if information
        else data[["z1", "z2", "z3"]].mul(data.w1, axis=0)
    )
    added = np.asarray(added) * np.sqrt(data[[weights]].to_numpy() if weights else 1)
    S = side(d.W, d.Y, added)
    eta, df_denom = M(S) @ d.y, d.n - S.shape[1]
    exact = res.woutersen_hausman("unadjusted", information=information)
    assert_close(
        [exact.stat, exact.df_denom], [(d.A.T @ d.y)[0] ** 2 / (eta @ eta / df_denom), df_denom]
    )
    for cov in (None, "HC0", "HC1", "HC3"):
        test = res.woutersen_hausman(cov, information=information)
        assert_close(test.stat, T(d.A, d.y, d.omega(cov or "HC2", eta, S)))
        assert test.related[0].stat == res.hausman(cov).stat
    tested = side(d.A, M(side(d.W, d.Y)) @ added)
    assert_close(
        exact.related[1].stat, d.y @ P(tested) @ d.y / tested.shape[1] / (eta @ eta / df_denom)
    )
    assert "stronger than Hausman's" in str(exact)


def test_origins_do_not_matter(data):
    assert_close(
        *(IV2SLS.from_formula(TWO, d).fit().woutersen_hausman().stat for d in (data, data + 1e6)),
        1e-6,
    )


def test_information_as_values_and_its_refusals(data):
    data.loc[0, "y"] = data.loc[1, "z4"] = np.nan
    res = IV2SLS.from_formula(ONE, data).fit()
    assert_close(
        res.woutersen_hausman(information=data.w2).stat,
        res.woutersen_hausman(information="w2").stat,
    )
    with pytest.raises(DataError, match="z4.*missing in 1 row"):
        res.woutersen_hausman(information="z4")
    with pytest.raises(FormulaError, match="outcome"):
        res.woutersen_hausman(information="y:x1")


@pytest.mark.parametrize(("delta", "new", "old"), [(0, 0.05, 0.05), (2, 0.344, 0.128)])
@pytest.mark.slow
def test_level_and_power_on_the_papers_binary_design(delta, new, old):
    rng, pvalues = np.random.default_rng(1), []
    for _ in range(1500):
        z = rng.integers(2, size=200)
        x = (rng.random(200) < 0.4 + z / 5).astype(int)
        y = x + delta * np.array([[1 / 3, -1 / 2], [-1, 2 / 3]])[z, x] + rng.normal(size=200)
        if np.cov(x, z)[0, 1] ** 2 > 1e-20:
            test = IV2SLS(y, np.ones(200), x, z).fit(cov_type="nonrobust").woutersen_hausman()
            pvalues.append([test.pvalue, test.related[0].pvalue])
    for rejections, rate in zip(np.transpose(pvalues) < 0.05, (new, old)):
        assert_rate(rejections, rate)


@pytest.mark.slow
def test_the_robust_form_holds_its_level():
    rng, rejections = np.random.default_rng(2), []
    for _ in range(1500):
        z, v, e = rng.normal(size=(3, 400))
        res = IV2SLS(z + v + e * np.abs(z), np.ones(400), z + v, z).fit()
        rejections.append(res.woutersen_hausman().pvalue < 0.05)
    assert_rate(rejections, 0.05)
