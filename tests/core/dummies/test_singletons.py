"""A row alone in a level of an effect stays in nobs, and changes no standard error or test."""

import numpy as np
import pandas as pd
import pytest
from samples import ONE, assert_close, simulated

import ivtests
from ivtests import IV2SLS, IVGMM, IVLIML, OptionError, Panel
from ivtests.core.dummies.singletons import singleton_rows

EFFECTS = ["firm", "year"]
COVARIANCES = [
    {"cov_type": "unadjusted"},
    {"cov_type": "HC1"},
    {"cov_type": "HC3"},
    {"cov_type": "cluster", "clusters": "firm"},
    {"cov_type": "clustered", "clusters": ["firm", "year"]},
    {"cov_type": "kernel"},
]


@pytest.fixture
def padded(data):
    """Sixty firms seen once, and a row that is alone in its year once the first is gone."""
    extra = simulated(1, 61).assign(firm=100 + np.arange(61))
    extra.loc[[0, 1], EFFECTS] = [[100, 50], [0, 50]]
    order = np.argsort(np.r_[np.arange(150), np.linspace(0.5, 140.5, 61)], kind="stable")
    return pd.concat([data, extra], ignore_index=True).iloc[order]


def figures(res):
    tests = (res.hausman(), res.hansen_j(), res.c_stat(), res.sargan(), res.woutersen_hausman())
    tests += (res.weak_iv_test(1), res.mc_exogeneity("t3", reps=99, rng=0), res.f_statistic)
    strength = res.weak_instruments().effective_f
    return [*res.bse, *res.pvalues, strength, *(v for t in tests for v in (t.stat, t.pvalue))]


@pytest.mark.parametrize("model", [IV2SLS, IVLIML, IVGMM])
@pytest.mark.parametrize("options", COVARIANCES)
def test_every_figure_is_that_of_the_data_without_them(data, padded, model, options):
    whole, core = (
        model.from_formula(ONE, rows, absorb=EFFECTS, weights="weight").fit(**options)
        for rows in (padded, data)
    )
    assert_close(figures(whole), figures(core), 1e-8)


def test_they_stay_in_what_describes_the_rows(padded):
    res = IV2SLS.from_formula(ONE, padded, absorb=EFFECTS).fit(cov_type="cluster", clusters="firm")
    dummies = IV2SLS.from_formula(f"{ONE} + C(firm) + C(year)", padded).fit()
    for name in ("nobs", "df_model", "df_resid", "rsquared", "fittedvalues"):
        assert_close(getattr(res, name), getattr(dummies, name))
    assert res.hausman().nobs == 211
    assert "Singletons: 61 rows" in str(res)
    assert_close(res.model.fit(cov_type="cluster", **res.cov_config).bse, res.bse)


def test_drop_singletons(data, padded):
    options = {"absorb": EFFECTS, "drop_singletons": True}
    res = IV2SLS.from_formula(ONE, padded, **options).fit()
    assert res.resid.index.equals(data.index)
    assert "Dropped as singletons: 61 rows" in str(res)
    columns = padded.y, padded[["x1", "x2"]], padded.w1, padded[["z1", "z2", "z3"]]
    assert_close(IV2SLS(*columns, absorb=padded[EFFECTS], drop_singletons=True).fit().bse, res.bse)
    with pytest.raises(OptionError, match="absorb="):
        IV2SLS.from_formula(ONE, padded, drop_singletons=True)


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "cluster"])
def test_the_within_estimator(data, padded, cov_type):
    whole, core = (
        Panel.from_formula("y ~ x1", d, entity="firm", time=d.index).fit(cov_type=cov_type).within
        for d in (padded.query("year != 50"), data)
    )
    assert_close([whole.bse, whole.pvalues], [core.bse, core.pvalues])
    assert whole.nobs == 209


@pytest.mark.parametrize("cov", ["HC0", "HC3"])
def test_hausman_between_two_fits(padded, cov):
    formulas = (ONE, "y ~ x1 + x2 + w1")
    iv, ols = (IV2SLS.from_formula(f, padded, absorb=EFFECTS).fit() for f in formulas)
    assert_close(ivtests.hausman(iv, ols, cov=cov).stat, iv.hausman(cov).stat)


@pytest.mark.parametrize("seed", range(5))
def test_peeling_matches_repeated_removal(seed):
    labels = pd.DataFrame(np.random.default_rng(seed).integers(0, 90, (200, 3)))
    left = labels
    while (alone := np.any([~left[j].duplicated(keep=False) for j in left], axis=0)).any():
        left = left[~alone]
    assert list(labels.index[~singleton_rows(list(labels.to_numpy().T))]) == list(left.index)
