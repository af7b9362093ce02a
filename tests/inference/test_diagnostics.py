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
