"""Weights, clusters and kernels, in the fit and in every test."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from dense import Dense, side
from samples import ONE, TWO, assert_close, assert_rate

from ivtests import IV2SLS, IVGMM, IVLIML, DataError, IVTestsWarning

CASES = [
    ("HC3", []),
    ("clustered", ["firm"]),
    ("cluster", ["firm"]),
    ("cluster", ["firm", "year"]),
    ("kernel", []),
]


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(("cov", "ways"), CASES)
def test_every_test_matches_dense_formulas(data, cov, ways, weights):
    config = {"clusters": ways} if ways else {"bandwidth": 3} if cov == "kernel" else {}
    literal = {"groups": [data[way].to_numpy() for way in ways], "lags": 3}
    model, dense = IV2SLS.from_formula(ONE, data, weights=weights), Dense.of(data, weights=weights)
    res = model.fit(cov_type=cov, **config)
    plain = {"cluster": "clustered", "HC3": "HC0"}.get(cov, cov)
    assert_close(res.bse, dense.bse(cov, **literal))
    assert_close(res.hausman().stat, dense.matrix(cov, **literal))
    assert_close(res.hausman(form="regression").stat, dense.regression(cov, **literal))
    assert_close(res.control_function().tvalues.iloc[-1] ** 2, dense.regression(cov, **literal))
    assert_close(res.expanded_regression().overid.stat, dense.hansen(plain, **literal))
    assert_close(res.wu().stat, dense.classical()["T2"])
    assert model.fit().hausman(cov, **config).stat == res.hausman().stat


@pytest.mark.parametrize("use_t", [False, True])
@pytest.mark.parametrize(
    ("cov", "keywords"),
    [
        ("cluster", lambda d: {"groups": d.firm}),
        ("cluster", lambda d: {"groups": d.firm, "use_correction": False, "df_correction": False}),
        ("cluster", lambda d: {"groups": d[["firm", "year"]].to_numpy()}),
        ("HAC", lambda d: {"maxlags": 4}),
        ("HAC", lambda d: {"maxlags": 4, "use_correction": True}),
    ],
)
def test_statsmodels_spellings_follow_its_rules(data, cov, keywords, use_t):
    options = {"cov_type": cov, "cov_kwds": keywords(data), "use_t": use_t}
    theirs = smf.wls("y ~ x1 + w1", data, weights=data.weight).fit(**options)
    ours = IV2SLS.from_formula("y ~ x1 + w1", data, weights="weight").fit(**options)
    for name in ("bse", "pvalues", "fvalue", "f_pvalue", "rsquared"):
        assert_close(getattr(ours, name), getattr(theirs, name))


def test_tests_after_liml_and_gmm(data):
    base = IV2SLS.from_formula(ONE, data)
    gmm = IVGMM.from_formula(ONE, data, weight_type="clustered", clusters="firm")
    for res in (IVLIML.from_formula(ONE, data).fit(), gmm.fit()):
        assert (res.wu().stat, res.hausman().stat) == (
            base.fit().wu().stat,
            base.fit().hausman().stat,
        )
    clustered = base.fit(cov_type="clustered", clusters="firm")
    assert_close(
        [gmm.fit().hansen_j().stat, gmm.fit().c_stat().stat],
        [clustered.j_stat.stat, clustered.c_stat().stat],
    )
    data.loc[0, "year"] = np.nan
    fits = [
        IVGMM.from_formula(ONE, d, weight_type="clustered", clusters="firm").fit(
            cov_type="clustered", clusters="year"
        )
        for d in (data, data[1:])
    ]
    assert_close(fits[0].bse, fits[1].bse)


def test_gmm_survives_a_dummy_for_a_single_row(data):
    data["alone"] = data.index == 0
    slopes = [
        IVGMM.from_formula(f, d).fit().params["w1"]
        for f, d in ((ONE + " + alone", data), (ONE, data[1:]))
    ]
    assert_close(*slopes)


def test_tests_that_ignore_the_fits_clusters_say_so(data):
    res = IV2SLS.from_formula(ONE, data).fit(cov_type="clustered", clusters="firm")
    for test in (
        res.wu(),
        res.sargan,
        res.wooldridge_score,
        res.wooldridge_overid,
        res.mc_exogeneity(),
    ):
        assert "ignores the fit's clusters" in test.notes[0]
    assert "25 clusters" in str(res.hansen_j())


def test_too_few_clusters(data):
    data["half"] = data.firm % 2
    res = IV2SLS.from_formula(TWO, data).fit(cov_type="cluster", clusters="half")
    for test in (res.hausman(), res.hansen_j(), res.f_statistic, res.c_stat()):
        assert np.isnan(test.statistic)
        assert "Too few clusters" in test.notes[0]
    with pytest.raises(DataError, match="Too few clusters"):
        IVGMM.from_formula(TWO, data, weight_type="clustered", clusters="half").fit()


def test_an_indefinite_two_way_covariance():
    a, b = np.divmod(np.arange(16), 4)
    data = {"y": (-1.0) ** (a + b), "a": a, "b": b}
    with pytest.warns(IVTestsWarning, match="indefinite"):
        res = IV2SLS.from_formula("y ~ 1", data).fit(cov_type="clustered", clusters=["a", "b"])
    assert np.isnan(res.bse.iloc[0])
    assert "indefinite" in res.wald_test("Intercept = 1").notes[0]


@pytest.mark.slow
def test_levels_with_100_clusters():
    rng, pvalues, groups = np.random.default_rng(5), [], np.arange(800) % 100
    for _ in range(2000):
        z1, z2, z3, v, e = rng.normal(size=(5, 800)) + rng.normal(size=(5, 100))[:, groups]
        w = z1 + z2 + z3 + v
        res = IV2SLS(w + e, np.ones(800), w, side(z1, z2, z3)).fit(
            cov_type="cluster", clusters=groups
        )
        pvalues.append([res.hausman().pval, res.hansen_j().pval, res.hansen_j("HC0").pval])
    hausman, j, unclustered = np.transpose(pvalues) < 0.05
    assert_rate(hausman, 0.05)
    assert_rate(j, 0.05)
    assert unclustered.mean() > 0.2


def test_a_variance_that_is_only_rounding_is_not_reported(data):
    with pytest.warns(IVTestsWarning, match="fitted exactly"):
        res = IV2SLS.from_formula("y ~ C(year)", data).fit(cov_type="clustered", clusters="year")
    assert np.isnan([*res.bse, res.fvalue]).all()
    assert "Wald: undefined" in res.notes[0]
