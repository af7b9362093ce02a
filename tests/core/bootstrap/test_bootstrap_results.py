"""What a user sees of the bootstrap: seeds, intervals, tables, refusals and the note."""

import pickle

import dask.dataframe as dd
import numpy as np
import pytest
from dense import Dense, M, P, dummies
from samples import ONE, TWO, assert_close, assert_rate, simulated

import ivtests
from ivtests import IV2SLS, IVGLM, CrossProducts, OptionError, Panel, UnsupportedError
from ivtests.core.bootstrap import draws
from ivtests.simulation import ThinDesign

KINDS = ("few clusters", "unequal clusters", "skewed", "weights", "two-way", "series")
DRAWN = {"bootstrap": 199, "rng": 0}


def thin(result):
    return any("G*" in note and "bootstrap=" in note for note in result.summary().notes)


def pvalues(res):
    tests = res.hausman(**DRAWN), res.hansen_j(**DRAWN), res.t_test("w1 = 1", **DRAWN)
    return [test.null_distribution for test in tests]


@pytest.mark.parametrize("clusters", ["firm", ["firm", "year"]])
def test_a_seed_gives_one_answer_in_any_batches_order_or_source(data, clusters, monkeypatch):
    def fit(rows):
        return IV2SLS.from_formula(ONE, rows, weights="weight").fit(clusters=clusters)

    expected = pvalues(fit(data))
    monkeypatch.setattr(draws, "BATCH_NUMBERS", 1)
    for rows in (data.sample(frac=1, random_state=0), dd.from_pandas(data, npartitions=3)):
        assert_close(pvalues(fit(rows)), expected, 1e-7)


def test_random_draws_count_the_sample_as_one(data):
    test = IV2SLS.from_formula(ONE, data).fit().hausman(**DRAWN)
    assert isinstance(test, ivtests.BootstrapTest)
    assert test.pvalue == (1 + (test.null_distribution >= test.statistic).sum()) / 200
    assert test.critical_values["5%"] == np.sort(test.null_distribution)[-10]
    assert "199 draws on 150 rows" in str(test)
    assert f"{test.textbook_pvalue:.4f}" in str(test)


@pytest.mark.filterwarnings("ignore:Beyond this interval")
@pytest.mark.parametrize("kind", KINDS)
def test_intervals_end_where_the_test_begins_to_reject(kind):
    res = ThinDesign(kind)(3)
    low, high = res.conf_int(variables="w", **DRAWN).loc["w"]
    ends = [(lambda b: res.t_test(f"w = {b}", **DRAWN), [(low, high)])]
    ends.append(
        (lambda b: res.weak_iv_test(b, **DRAWN), res.weak_iv_confidence_set(**DRAWN).intervals)
    )
    for test, pieces in ends:
        for end, inward in ((e, s) for piece in pieces for e, s in zip(piece, (1e-5, -1e-5))):
            if np.isfinite(end):
                assert test(end + inward).pvalue > 0.05 >= test(end - inward).pvalue
    assert np.isfinite([low, high]).all()


def test_far_values_that_are_also_accepted_are_listed():
    res = ThinDesign()(3)
    with pytest.warns(ivtests.IVTestsWarning, match="also accepts w from -inf to"):
        res.conf_int(variables="w", **DRAWN)
    assert res.t_test("w = -100", **DRAWN).pvalue > 0.05


def test_power_grows_with_the_designs_faults():
    valid, invalid = (ThinDesign("skewed", invalidity=size)(0) for size in (0, 3))
    assert invalid.hansen_j(**DRAWN).pvalue < valid.hansen_j(**DRAWN).pvalue


def test_with_five_clusters_nothing_is_rejected(data):
    res = IV2SLS.from_formula(ONE, data).fit(clusters=data.firm % 5)
    assert "all 32 sign vectors" in str(res.hausman(bootstrap=True))
    assert "hardly reject" in res.hausman(bootstrap=True).notes[1]
    assert res.weak_iv_confidence_set(bootstrap=True).intervals == [(-np.inf, np.inf)]
    with pytest.warns(ivtests.IVTestsWarning, match="hardly reject"):
        assert np.isinf(res.conf_int(0.01, bootstrap=True)).all(axis=None)


def test_several_t_tests(data):
    res = IV2SLS.from_formula(ONE, data).fit(clusters="firm")
    both, textbook = res.t_test("w1 = 1, x1 = 1", **DRAWN), res.t_test("w1 = 1, x1 = 1")
    assert isinstance(both, ivtests.BootstrapConstraintTests)
    assert list(both.pvalue) == [res.f_test(f"{name} = 1", **DRAWN).pvalue for name in ("w1", "x1")]
    assert_close(both.textbook_pvalue, textbook.pvalue)
    assert_close(both.conf_int(), res.conf_int(**DRAWN).loc[["w1", "x1"]], 1e-6)
    assert str(pickle.loads(pickle.dumps(both))) == str(both)


def test_an_indefinite_two_way_covariance_still_has_a_bootstrap():
    fits = (ThinDesign("two-way")(seed) for seed in range(200))
    res = next(res for res in fits if not res.weak_iv_test(1).is_defined)
    test = res.weak_iv_test(1, **DRAWN)
    assert np.isnan(test.textbook_pvalue) and 0 < test.pvalue <= 1
    assert "absolute values" in str(test)


def test_refusals(data):
    stored = IV2SLS.from_formula(ONE, CrossProducts.from_data(data, "y+x1+x2+w1+z1+z2+z3")).fit()
    in_dask = IV2SLS.from_formula(ONE, dd.from_pandas(data, npartitions=2)).fit()
    res, panel = (
        IV2SLS.from_formula(ONE, data).fit(),
        Panel.from_formula("y ~ x1", data, "firm", data.index).fit(),
    )
    for call, error, message in (
        (lambda: stored.hausman(bootstrap=True), UnsupportedError, "needs the rows"),
        (lambda: in_dask.hansen_j(bootstrap=True), UnsupportedError, "without clusters"),
        (lambda: res.hausman(variant=1, bootstrap=True), UnsupportedError, "classical"),
        (lambda: panel.hausman(variant=1, bootstrap=True), OptionError, "i.i.d."),
        (
            lambda: IVGLM.from_formula(ONE, data).fit().t_test("w1", **DRAWN),
            UnsupportedError,
            "2SLS",
        ),
        (lambda: res.hausman(rng=0), OptionError, "bootstrap=True"),
        (lambda: res.hausman(bootstrap=0.5), OptionError, "whole number"),
        (lambda: res.hausman(bootstrap=10**15), OptionError, "GB"),
    ):
        with pytest.raises(error, match=message):
            call()


@pytest.mark.parametrize("formula", [ONE, "y ~ x1 + x2"])
def test_effective_clusters(data, formula):
    d = Dense.of(data, weights="weight")
    h = np.diag(P(M(d.X1) @ d.Z) if formula == ONE else P(M(d.X1[:, :1]) @ d.X1[:, 1:]))
    model = IV2SLS.from_formula(formula, data, weights="weight")
    for options, sums in (
        ({}, h),
        ({"clusters": ["firm", "year"]}, h @ dummies(data.year)),
        ({"cov_type": "kernel", "bandwidth": 0}, h.reshape(15, 10).sum(axis=1)),
    ):
        assert_close(model.fit(**options).effective_clusters, sums.sum() ** 2 / (sums @ sums))


@pytest.mark.parametrize("kind", KINDS)
def test_every_robust_report_on_a_thin_design_says_so(kind):
    res = ThinDesign(kind)(0)
    reports = [
        res,
        res.hausman(),
        res.hansen_j(),
        res.c_stat(),
        res.woutersen_hausman(),
        res.t_test("w"),
    ]
    reports += [
        res.weak_iv_test(1),
        res.weak_iv_confidence_set(),
        res.weak_instruments(),
        res.f_test("w"),
    ]
    reports += [
        res.expanded_regression(),
        res.control_function(),
        res.term_tests(),
        ivtests.compare([res]),
    ]
    assert all(map(thin, reports))
    assert "no reassurance" in res.hansen_j().notes[0]
    assert not thin(res.hausman("unadjusted"))


@pytest.mark.parametrize(
    ("n", "k2", "size"), [(200, 1, 1), (3000, 10, 1), (1000, 1, 10), (2000, 2, 5)]
)
def test_ordinary_designs_get_no_note(n, k2, size):
    rng = np.random.default_rng(0)
    for _ in range(20):
        Z, (v, e) = rng.normal(size=(n, k2)), rng.normal(size=(2, n))
        w = Z.sum(axis=1) + v
        res = IV2SLS(w + e, np.ones(n), w, Z).fit(clusters=np.arange(n) // size)
        assert not any(map(thin, (res, res.hausman(), res.hansen_j(), res.weak_iv_test(1))))


def test_the_note_waits_until_it_is_read_and_a_pickle_holds_no_rows():
    test = IV2SLS.from_formula(ONE, simulated(0, 20_000)).fit(clusters="region").hausman()
    assert vars(test)["notes"] == ()
    saved = pickle.dumps(test)
    assert len(saved) < 5000 and thin(pickle.loads(saved))


def test_diagnostics_bootstrap_a_thin_design_unasked():
    res = ThinDesign()(0)
    report, plain = res.diagnostics(), res.diagnostics(bootstrap=False)
    frame = report.to_frame()
    assert frame.bootstrap_pvalue["exogeneity"] == res.hausman(bootstrap=True, rng=0).pvalue
    assert frame.pvalue.equals(plain.to_frame().pvalue)
    assert "bootstrap_pvalue" not in plain.to_frame()
    assert "no reassurance" in report.readings[1] and "80% power" not in str(report)
    assert res.diagnostics(**DRAWN).exogeneity.pvalue == res.hausman(**DRAWN).pvalue


def test_diagnostics_stay_quick_without_clusters():
    rng = np.random.default_rng(0)
    Z, (v, e) = rng.normal(size=(2000, 13)), rng.normal(size=(2, 2000))
    w = Z.sum(axis=1) + v
    report = (
        IV2SLS(w + e, None, w, Z, weights=np.exp(3 * rng.normal(size=2000))).fit().diagnostics()
    )
    assert list(report.to_frame().bootstrap_pvalue.notna()) == [False, False, True]
    assert any("999 draws" in note and "fewer draws" in note for note in report.notes)
    assert any(note.startswith("Hansen J: Thin") for note in report.notes)


def test_three_more_places_that_mislead(data):
    weighted = IV2SLS.from_formula(ONE, data, weights="weight").fit()
    assert "inverse to its weight" in weighted.mc_exogeneity(rng=0).notes[0]
    for w2, warned in ((data.w2, False), (data.weight, True)):
        test = IV2SLS.from_formula(TWO, data.assign(w2=w2)).fit().hausman(variables="w1")
        assert any("w2 stays endogenous and is weakly" in note for note in test.notes) == warned
    assert "50 or fewer" in str(
        Panel.from_formula("y ~ x1", data, "firm", data.index).fit().hausman()
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["few clusters", "skewed"])
def test_levels(kind):
    rng = np.random.default_rng(0)
    fits = [ThinDesign(kind)(rng) for _ in range(400)]
    tests = [res.weak_iv_test(1, bootstrap=199, rng=rng) for res in fits]
    assert_rate([test.pvalue <= 0.05 for test in tests], 0.05)
    assert np.mean([test.textbook_pvalue <= 0.05 for test in tests]) > 0.15
    assert np.mean([thin(test) or "G*" in test.notes[0] for test in tests]) > 0.9
