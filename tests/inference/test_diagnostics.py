import pytest
from samples import ONE

from ivtests import IV2SLS


def test_diagnostics_read_the_three_tests_in_order(mroz_fit):
    report = mroz_fit.diagnostics()
    frame = report.to_frame()
    assert list(frame.index) == ["relevance", "overidentification", "exogeneity"]
    expected = [
        mroz_fit.weak_instruments().effective_f,
        mroz_fit.hansen_j().stat,
        mroz_fit.hausman().stat,
    ]
    assert list(frame.statistic) == expected
    assert not any(note.startswith("Warning") for note in report.notes)
    for claim in ("is exogenous", "are valid", "accept"):
        assert claim not in " ".join(str(report).split())
    last = str(mroz_fit.summary()).splitlines()[-4:-1]
    assert [line.split()[0] for line in last] == ["Relevance", "Overidentification", "Exogeneity"]


def test_diagnostics_warn_of_what_undermines_the_exogeneity_test(data):
    weak = IV2SLS.from_formula("y ~ x1 + [w1 ~ z4]", data).fit().diagnostics()
    assert "weak instruments undermine" in weak.notes[0]
    assert "just identified" in weak.readings[1]
    invalid = IV2SLS.from_formula(ONE, data.assign(y=data.y + 2 * data.z2)).fit().diagnostics()
    assert "rejected J undermines" in invalid.notes[0]


@pytest.mark.parametrize("formula", ["y ~ x1 + [w1 ~ z4 + x2]", "y ~ [w1 + w2 ~ z1 + x2 + weight]"])
def test_weak_instruments_bring_the_robust_set(data, formula):
    res = IV2SLS.from_formula(formula, data).fit(cov_type="unadjusted")
    value = res.weak_instruments().critical_value("lewis_mertens")
    for table in (res.summary(), res.diagnostics()):
        assert f"critical value {value:.2f}" in str(table) and "noncentral" not in str(table)
    (_, usual, robust), *_ = res.diagnostics().summary().tables[-1].data[1:]
    assert robust in str(res.weak_iv_confidence_set(variables="w1"))
    assert f"{res.conf_int().upper['w1']:.3f}"[:-1] in usual
    assert "95% sets" not in str(IV2SLS.from_formula(ONE, data).fit().diagnostics())


def test_the_frame_has_each_rows_critical_value(data):
    res = IV2SLS.from_formula(ONE, data).fit()
    expected = [res.weak_instruments().critical_value("lewis_mertens"), 5.991464547, 3.841458821]
    assert list(res.diagnostics().to_frame().critical_value) == pytest.approx(expected)
