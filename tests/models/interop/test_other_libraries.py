"""Other libraries' fits: their clusters carry over, and what has gone stale is refused."""

import linearmodels.iv
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import ONE, assert_close, simulated
from scipy import stats
from statsmodels.sandbox.regression.gmm import IV2SLS as SandboxIV

from ivtests import IV2SLS, DataError, OptionError, UnsupportedError, from_results, hausman

OLS = "y ~ 1 + x1 + x2 + w1"


def fit(formula, data, **options):
    return IV2SLS.from_formula(formula, data).fit(**options)


def test_hausman_takes_the_clusters_of_either_fit(data):
    data.loc[3, "y"], rows = np.nan, data.drop(index=3)
    iv, ols = fit(ONE, data), fit(OLS, data)
    clustered = fit(ONE, data, cov_type="cluster", clusters="firm")
    theirs = smf.ols(OLS, data).fit(cov_type="cluster", cov_kwds={"groups": rows.firm})
    for pair in ((clustered, ols), (iv, theirs), (clustered, theirs)):
        assert_close(hausman(*pair).stat, clustered.hausman().stat)
    peer = linearmodels.iv.IV2SLS.from_formula(ONE, rows).fit(
        cov_type="clustered", clusters=rows.firm
    )
    assert_close(hausman(peer, ols).stat, clustered.hausman("clustered").stat)
    obeyed = hausman(clustered, ols, cov="HC0")
    assert_close(obeyed.stat, iv.hausman().stat)
    assert "ignores the fit's clusters" in str(obeyed)
    with pytest.raises(OptionError, match="different clusters"):
        hausman(clustered, fit(OLS, data, clusters="year"))


@pytest.mark.parametrize("ignore_index", [False, True])
def test_a_frame_that_was_sorted_after_the_fit(data, ignore_index):
    fits = (
        smf.wls(OLS, data, weights=data.weight.to_numpy(copy=True)).fit(),
        smf.ols(OLS, data).fit(),
    )
    clusters, before = data.firm.to_numpy(copy=True), hausman(*fits, clusters="firm")
    data.sort_values("x1", inplace=True, ignore_index=ignore_index)
    assert hausman(*fits, clusters=clusters).stat == before.stat
    with pytest.raises(DataError, match="changed"):
        hausman(*fits, clusters="firm")


@pytest.mark.parametrize("model", [sm.OLS, sm.Poisson, sm.GLM])
def test_an_array_that_was_overwritten_after_the_fit(data, model):
    X, y = np.column_stack([np.ones(150), data.x1]), data.year.to_numpy(float)
    fits = sm.WLS(y, X.copy(), weights=data.weight.to_numpy()).fit(), model(y, X).fit()
    fits[1].model.exog[:, 1] = data.year + data.z1
    with pytest.raises(UnsupportedError, match="changed"):
        hausman(*fits)


def test_penalised_and_constrained_fits_are_named(data):
    with pytest.raises(UnsupportedError, match="penalised"):
        hausman(fit(ONE, data), smf.ols(OLS, data).fit_regularized(alpha=1.5, refit=True))
    for model in (smf.glm, smf.poisson):
        model = model("year ~ x1 + x2", data)
        with pytest.raises(UnsupportedError, match="constrained"):
            hausman(model.fit(), model.fit_constrained("x1 = 0.1"))


def test_zero_weights_drop_rows_from_statsmodels_fits_too(data):
    data.loc[::7, "weight"] = 0
    iv = IV2SLS.from_formula(ONE, data, weights="weight").fit()
    theirs = smf.wls(OLS, data, weights=data.weight).fit()
    assert_close(hausman(iv, theirs, clusters="firm").stat, iv.hausman(clusters="firm").stat)


def test_fits_without_influence_functions_must_share_their_rows(data):
    cue = linearmodels.iv.IVGMMCUE.from_formula(ONE, data[:75]).fit()
    with pytest.raises(DataError, match="same rows"):
        hausman(cue, fit(OLS, data[75:]))


def test_from_results_keeps_the_covariances_options_or_refuses(data):
    X, W = (sm.add_constant(data[names]) for names in (["x1", "w1"], ["x1", "z1", "z2"]))
    plain = SandboxIV(data.y, X, W).fit()
    options = {"groups": data.firm.to_numpy(), "use_t": True}
    for correction, df in ((True, 24), (False, 147)):
        res = from_results(
            plain.get_robustcov_results("cluster", df_correction=correction, **options)
        )
        assert_close(res.pvalues, 2 * stats.t.sf(res.tvalues.abs(), df))
    with pytest.raises(UnsupportedError, match="kernel"):
        from_results(plain.get_robustcov_results("HAC", maxlags=2, kernel="uniform"))


@pytest.mark.parametrize("seed", range(4))
def test_statsmodels_rounding_is_not_taken_for_rank(seed):
    data = simulated(seed, 400).assign(t=lambda d: 2000 + d.year % 5)
    iv = fit("y ~ t + I(t ** 2) + [w1 ~ z1 + z2]", data)
    test = hausman(iv, smf.ols("y ~ t + I(t ** 2) + w1", data).fit())
    assert_close([test.stat, test.df], [iv.hausman().stat, 1], 1e-5)
