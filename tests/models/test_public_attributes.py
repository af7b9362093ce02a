"""The classes and attributes that no test of a statistic reads, each against its definition."""

import inspect
import re
from pathlib import Path

import linearmodels.iv
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import ONE, TWO, assert_close

import ivtests
from ivtests import IV2SLS, IVGLM, IVGMM, CrossProducts, Panel, PeriodModel, simulation

OLS = "y ~ x1 + x2"


def test_every_public_name_is_used_in_a_test():
    code = " ".join(
        path.read_text("utf-8") for path in Path(__file__).parents[1].rglob("test_*.py")
    )
    names = set()
    for module in (ivtests, simulation):
        for name in module.__all__:
            member = getattr(module, name)
            is_class = inspect.isclass(member) and not issubclass(member, Exception)
            names |= {name, *getattr(member, "__dataclass_fields__", ()), *dir(member) * is_class}
    public = {name for name in names if not name.startswith("_")}
    assert not public - set(re.findall(r"\w+", code))


def test_calls_return_the_public_classes(data):
    res = IV2SLS.from_formula(ONE, data).fit()
    panel = Panel.from_formula(OLS, data, entity="firm", time=data.index).fit()
    stored = CrossProducts.from_data(
        data.assign(t=data.groupby("firm").cumcount()), "y + x1 + x2", entity="firm", time="t"
    )
    for result, expected in (
        (res, ivtests.IVResults),
        (IVGMM.from_formula(ONE, data).fit(), ivtests.IVGMMResults),
        (IVGLM.from_formula(ONE, data).fit(), ivtests.NonlinearResults),
        (PeriodModel.from_formula(OLS, stored).fit(), ivtests.PeriodResults),
        (panel, ivtests.PanelResults),
        (panel.within, ivtests.PanelEstimates),
        (ivtests.compare([res]), ivtests.Comparison),
        (res.conditional_power([1, 1, 1], 0.5), ivtests.ConditionalPower),
        (res.weak_iv_confidence_set(), ivtests.ConfidenceSet),
        (res.t_test("w1"), ivtests.ConstraintTests),
        (res.diagnostics(), ivtests.Diagnostics),
        (res.expanded_regression(), ivtests.ExpandedRegression),
        (res.first_stage, ivtests.FirstStageResults),
        (res.hausman(), ivtests.HypothesisTest),
        (res.mc_exogeneity(), ivtests.MonteCarloTest),
        (res.power(reps=100), ivtests.PowerAnalysis),
        (res.control_function(), ivtests.RegressionReport),
        (res.summary(), ivtests.Summary),
        (res.term_tests(), ivtests.TermTests),
        (res.variance_decomposition(), ivtests.VarianceDecomposition),
        (res.weak_instruments(), ivtests.WeakInstruments),
    ):
        assert type(result) is expected


def test_statsmodels_names(data):
    ours = IV2SLS.from_formula(OLS, data).fit(cov_type="nonrobust")
    theirs = smf.ols(OLS, data).fit()
    for name in ("mse_resid", "scale", "ssr", "ess", "wresid", "fvalue", "f_pvalue"):
        assert_close(getattr(ours, name), getattr(theirs, name))
    assert_close(ours.cov_params(), theirs.cov_params())
    assert ours.model.endog_names == theirs.model.endog_names
    constraints = "x1 = 1, x1 + x2 = 0"
    assert ours.f_test(constraints).df_num == theirs.f_test(constraints).df_num == 2
    mine, peer = ours.t_test(constraints), theirs.t_test(constraints)
    assert_close([mine.sd, mine.tvalue], [peer.sd, peer.tvalue])
    assert_close(mine.summary_frame(), peer.summary_frame())


@pytest.mark.filterwarnings("ignore::linearmodels.shared.exceptions.MissingValueWarning")
def test_linearmodels_names(data):
    data.loc[3, "z1"] = np.nan
    options = {"weight_type": "kernel", "bandwidth": 3}
    ours, theirs = (
        library.IVGMM.from_formula(ONE, data, **options).fit(cov_type="kernel", bandwidth=2)
        for library in (ivtests, linearmodels.iv)
    )
    for name in ("isnull", "notnull"):
        np.testing.assert_array_equal(getattr(ours.model, name), getattr(theirs.model, name))
    pd.testing.assert_frame_equal(ours.model.dependent.pandas, theirs.model.dependent.pandas)
    assert ours.weight_config == theirs.weight_config
    assert ours.cov_config["bandwidth"] == theirs.cov_config["bandwidth"]
    assert ours.cov_estimator == "kernel"


def test_rsquared_within_is_that_of_the_demeaned_data(data):
    columns = data[["y", "x1", "x2"]]
    demeaned = columns - columns.groupby(data.firm).transform("mean")
    res = IV2SLS.from_formula(OLS, data, absorb="firm").fit()
    assert_close(res.rsquared_within, smf.ols(OLS, demeaned).fit().rsquared)


def test_a_test_names_what_it_is_about(data):
    res = IV2SLS.from_formula(ONE, data).fit()
    ols = smf.ols("y ~ x1 + x2 + w1", data).fit().params["w1"]
    assert_close(res.hausman().estimates.loc["w1"], [ols, res.params.w1, res.params.w1 - ols])
    assert res.weak_iv_confidence_set().coefficient == "w1"
    assert res.sargan().is_defined
    assert not IV2SLS.from_formula("y ~ [w1 ~ z1]", data).fit().sargan().is_defined


def test_detectable_by_regressor_is_where_each_has_80_percent_power(data):
    res = IV2SLS.from_formula(TWO, data).fit()
    rho = res.power(rng=0).detectable_by_regressor
    table = res.power(rho, rng=1).table
    assert_close([table["power(w1)"].iloc[0], table["power(w2)"].iloc[1]], [0.8, 0.8], 0.02)
    assert res.power(rng=0).detectable == rho.max()


def test_cross_products_count_the_rows_dropped(data):
    data.loc[:6, "x1"] = np.nan
    assert CrossProducts.from_data(data, "y + x1").rows_dropped == 7


def test_stargazer_can_be_registered_after_the_fit(data):
    res = IV2SLS.from_formula(ONE, data).fit()
    ivtests.register_stargazer()
    from stargazer.stargazer import Stargazer

    assert f"{res.params.w1:.3f}" in Stargazer([res]).render_html()


def test_the_simulation_designs_follow_their_parameters():
    rows = simulation.BeckertDesign(n=50_000, r_squared=0.3, k2=2).sample(0)
    assert smf.ols("w ~ z1 + z2", rows).fit().rsquared == pytest.approx(0.3, abs=0.01)
    assert simulation.ExactTestsDesign(k2=5, omitted=2).formula.endswith("~ z1 + z2 + z3]")
    assert simulation.TwoPeriodDesign(n=30)(0).n_entities == 30
