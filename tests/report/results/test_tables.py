import dataclasses

import pytest
from samples import ONE, simulated

from ivtests import IV2SLS


def reports(res):
    return [
        res,
        res.hausman(),
        res.wu(),
        res.sargan(),
        res.control_function(),
        res.expanded_regression(),
        res.mc_exogeneity(rng=0),
        res.t_test(res.params.index[-1]),
    ]


def test_every_result_prints_within_80_columns_and_the_call_prints_nothing(data, capsys):
    long = "a_very_long_name_" * 6
    data[long], data["大学教育年数" * 4] = data.w1 * 1e9, data.x1 * 1e-9
    formula = f"y ~ {'大学教育年数' * 4} + C(region):x2 + [{long} ~ z1 + z2 + C(year)]"
    results = reports(IV2SLS.from_formula(formula, data).fit())
    assert capsys.readouterr() == ("", "")
    for report in results:
        assert str(report) == repr(report) == report.summary().as_text()
        assert max(len(line.encode("gbk")) for line in str(report).splitlines()) <= 80
        assert "<table" in report._repr_html_()
        assert len(report.to_frame())


def test_a_table_states_null_law_and_covariance(mroz_fit):
    text = str(mroz_fit.hausman(cov="HC1"))
    for part in ("educ is exogenous", "chi2(1)", "HC1", "n/(n-p)", "OLS", "2SLS", "difference"):
        assert part in text


def test_small_numbers_keep_their_digits(mroz_fit):
    assert "-0.0008990" in str(mroz_fit)
    res = IV2SLS.from_formula(ONE, simulated(0, n=20_000)).fit()
    rows = res.summary().tables[1].data
    assert [row[4] for row in rows[1:]] == ["<1e-300"] * 4
    assert f"{res.wu().pvalue:.2e}" in str(res.wu())


def test_properties_are_also_methods(mroz_fit):
    assert mroz_fit.sargan.pval == mroz_fit.sargan().pvalue
    assert mroz_fit.summary.as_text() == mroz_fit.summary().as_text()
    assert "[0.05" in str(mroz_fit.summary(alpha=0.1))


def test_results_cannot_be_changed(mroz_fit):
    with pytest.raises(dataclasses.FrozenInstanceError):
        mroz_fit.wu().statistic = 0
    before = mroz_fit.params["educ"]
    params = mroz_fit.params
    params["educ"] = 0
    assert mroz_fit.params["educ"] == before


def test_no_null_hypothesis_reads_minus_zero(data):
    res = IV2SLS.from_formula(ONE, data).fit()
    for test in (res.t_test("w1"), res.f_test("w1"), res.weak_iv_test(-0.0)):
        assert test.null == "w1 = 0"
