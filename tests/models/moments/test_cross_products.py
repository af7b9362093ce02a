import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import ONE, assert_close, simulated

from ivtests import (
    IV2SLS,
    IVGMM,
    IVLIML,
    CollinearityWarning,
    CrossProducts,
    DataError,
    FormulaError,
    IVTestsWarning,
    UnsupportedError,
)

TERMS = (
    "y + x1 + x2 + w1 + z1 + z2 + z3 + np.log(weight) + C(region) + label + label:x2 + "
    "C(region):label"
)
FORMULA = "y ~ x1 + np.log(weight) + C(region) + label * x2 + [w1 ~ z1 + z2 + z3]"


def homoskedastic(res):
    tests = (
        res.wu(),
        res.wu(1),
        res.hausman(),
        res.hausman(variant=1),
        res.sargan(),
        res.basmann(),
        res.c_stat(),
        res.weak_iv_test(1, method="clr"),
        res.expanded_regression().overid_f,
        res.f_statistic,
    )
    others = (
        res.nobs,
        res.rsquared,
        res.kappa,
        res.weak_instruments().effective_f,
        res.mc_exogeneity(rng=0).pvalue,
        res.power(0.3, rng=0, reps=500).table["power"].iloc[0],
    )
    return [
        *res.params[1:],
        *res.bse[1:],
        *(t.stat for t in tests),
        *others,
        *np.ravel(res.weak_iv_confidence_set().intervals),
    ]


@pytest.fixture
def data():
    d = simulated(0, n=240)
    d["label"] = np.array(["north", "east", "south"], dtype=object)[d.year % 3]
    d.loc[3, "y"] = d.loc[8, "label"] = d.loc[20, "region"] = np.nan
    return d


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("seed", range(6))
def test_any_chunking_in_any_order_gives_the_in_memory_answer(data, seed, weights):
    rng = np.random.default_rng(seed)
    data[["y", "x1", "w1", "z1"]] += 1e7 * (seed % 2)
    data = data.sort_values(["label", "region"] if seed < 4 else "x2")
    cuts = [0, 1, 1, *np.sort(rng.integers(1, 240, 3 + 4 * seed)), 240]
    chunks = [data[cuts[j] : cuts[j + 1]] for j in rng.permutation(len(cuts) - 1)]
    streamed = CrossProducts.from_data(iter(chunks), TERMS, weights=weights)
    added = sum(
        CrossProducts.from_data(part, TERMS, weights=weights) for part in (data[:100], data[100:])
    )
    for model in (IV2SLS, IVLIML):
        expected = model.from_formula(FORMULA, data, weights=weights).fit(cov_type="unadjusted")
        for cp in (streamed, added):
            res = model.from_formula(FORMULA, cp).fit()
            assert list(res.params.index) == list(expected.params.index)
            assert_close(homoskedastic(res), homoskedastic(expected))
            assert_close(res.params.iloc[0], expected.params.iloc[0])


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x1",
        "y ~ 0 + x1 + [w1 ~ z1 + z2]",
        "y ~ 0 + C(label) + [w1 ~ z1]",
        "y ~ C(label, Treatment('south')) + C(region, Sum) + [w1 ~ z1]",
        "y ~ C(label, levels=['south', 'north', 'east']) + x2:label + [w1 ~ z1]",
        "y ~ C(region) + [w1 ~ label:C(region) + z1]",
        "np.log( weight ) ~ `x1` + Q('x2')",
    ],
)
def test_a_model_picks_any_subset_and_any_coding(data, formula):
    res = IV2SLS.from_formula(formula, CrossProducts.from_data(data, TERMS)).fit()
    expected = IV2SLS.from_formula(formula, data.dropna()).fit(cov_type="unadjusted")
    pd.testing.assert_frame_equal(res.to_frame(), expected.to_frame(), rtol=1e-9)
    assert_close(
        [res.rsquared, *res.predict(data.tail())],
        [expected.rsquared, *expected.fittedvalues.tail()],
    )
    assert "3 of 240 rows dropped for missing values across all the stored terms" in res.notes[0]


def test_chunks_from_a_csv_file(data):
    data["flag"] = data.x1 > 0
    reader = pd.read_csv(io.StringIO(data.astype({"region": "Int64"}).to_csv()), chunksize=7)
    cp, formula = (
        CrossProducts.from_data(reader, TERMS + " + I(y > 2) + flag"),
        "I(y > 2) ~ flag + C(region) + label",
    )
    pd.testing.assert_series_equal(
        IV2SLS.from_formula(formula, cp).fit().params,
        IV2SLS.from_formula(formula, data.dropna()).fit().params,
    )


def test_a_declared_order_of_levels_survives(data):
    data = data.assign(
        label=pd.Categorical(data.label, ["south", "never", "north", "east"])
    ).sort_values("label", ascending=False)
    res = IV2SLS.from_formula(
        "y ~ label", CrossProducts.from_data([data[:30], data[30:]], "y + label")
    ).fit()
    assert list(res.params.index) == ["Intercept", "label[T.north]", "label[T.east]"]


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.fit(cov_type="HC1"),
        lambda m: m.fit(cov_type="clustered", clusters="firm"),
        lambda m: m.fit(cov_type="kernel", bandwidth=2),
        lambda m: m.fit().hausman("HC0"),
        lambda m: m.fit().mc_exogeneity("t3"),
        lambda m: m.fit().woutersen_hausman(),
        lambda m: m.fit().resid,
        lambda m: m.fit().predict(),
        lambda m: m.exog,
    ],
)
def test_whatever_needs_rows_says_so(data, call):
    with pytest.raises(UnsupportedError, match="needs the rows"):
        call(IV2SLS.from_formula(ONE, CrossProducts.from_data(data, TERMS)))


def test_the_reports_that_need_no_rows_print(data):
    cp = CrossProducts.from_data(data, TERMS)
    res = IV2SLS.from_formula(ONE, cp).fit()
    for report in (cp, res, res.diagnostics(), res.expanded_regression(), res.first_stage):
        assert max(map(len, str(report).splitlines())) <= 80
    assert "needs the rows" in res.expanded_regression().overid_lm.notes[0]
    with pytest.raises(UnsupportedError, match="IVGMM needs the rows"):
        IVGMM.from_formula(ONE, cp)


def demeaned(x):
    return x - np.mean(x)


@pytest.mark.parametrize(
    "term",
    [
        "center(x1)",
        "I(x1 / x1.std())",
        "x1.shift(1)",
        "x1.cumsum()",
        "demeaned(x1)",
        "pd.qcut(x1, 3)",
    ],
)
def test_a_term_that_depends_on_other_rows_is_refused(data, term):
    with pytest.raises(UnsupportedError, match="depends on other rows"):
        CrossProducts.from_data([data[:100], data[100:]], f"y + {term}")


def test_other_refusals(data):
    cp = CrossProducts.from_data(data, "y + x1 + x2 + year")
    for formula, message in (
        ("y ~ x11", "Did you mean 'x1'"),
        ("y ~ x1:x2", "no term x1:x2"),
        ("y ~ C(year)", "no term 'C.year.'"),
    ):
        with pytest.raises(FormulaError, match=message):
            IV2SLS.from_formula(formula, cp)
    with pytest.raises(DataError, match="different terms"):
        cp + CrossProducts.from_data(data, "y + x1")
    with pytest.raises(DataError, match="only one has weights"):
        cp + CrossProducts.from_data(data, "y + x1 + x2 + year", weights="weight")
    with pytest.raises(DataError, match="not of the same type"):
        CrossProducts.from_data([data, data.astype({"year": str})], "y + C(year)")
    with pytest.raises(DataError, match="No rows"):
        CrossProducts.from_data([data.assign(y=np.nan)], "y + x1")


@pytest.fixture
def xtx(data):
    columns = data.dropna()[["y", "x1", "x2", "w1", "z1", "z2", "z3"]].assign(const=1.0)
    return columns.T @ columns


def test_from_matrix(data, xtx):
    expected = IV2SLS.from_formula(ONE, data.dropna()).fit(cov_type="unadjusted")
    cp = CrossProducts.from_matrix(xtx.iloc[::-1], 237)
    assert_close(homoskedastic(IV2SLS.from_formula(ONE, cp).fit()), homoskedastic(expected))
    assert_close(cp.to_frame().iloc[1:, 1:], xtx.iloc[:-1, :-1])
    bare = CrossProducts.from_matrix(xtx.iloc[:-1, :-1], 237)
    assert_close(
        IV2SLS.from_formula("y ~ 0 + x1 + w1", bare).fit(cov_type="nonrobust").bse,
        smf.ols("y ~ 0 + x1 + w1", data.dropna()).fit().bse,
    )
    with pytest.raises(FormulaError, match="no constant"):
        IV2SLS.from_formula("y ~ x1", bare)


def test_from_matrix_knows_how_many_digits_it_has(data):
    columns = data.dropna()[["y", "x1", "x2"]].assign(
        Intercept=1.0, total=lambda d: d.x1 / 3 + d.x2 + 100
    )
    with pytest.warns(CollinearityWarning, match="total is a linear function of x1, x2"):
        IV2SLS.from_formula(
            "y ~ x1 + x2 + total", CrossProducts.from_matrix(columns.T @ columns, 237)
        )
    columns["x1"] += 1e6
    with pytest.warns(IVTestsWarning, match="mean of x1"):
        CrossProducts.from_matrix(columns.T @ columns, 237)


def test_from_matrix_refusals(xtx):
    lopsided, impossible = xtx.copy(), xtx.copy()
    lopsided.loc["y", "x1"] += 1
    impossible.loc["y", "x1"] = impossible.loc["x1", "y"] = 1e5
    for matrix, nobs, message in (
        (lopsided, 237, r"not symmetric: \(y, x1\)"),
        (impossible, 237, "indefinite.*y, x1"),
        (xtx, 200, "nobs is 200"),
        (xtx[:-1], 237, "square"),
        (xtx.to_numpy(), 237, "labelled"),
    ):
        with pytest.raises(DataError, match=message):
            CrossProducts.from_matrix(matrix, nobs)


def test_term_tests_and_the_variance_decomposition(data):
    formula = "y ~ C(region) + x1 + w1"
    theirs = smf.ols(formula, data.dropna()).fit()
    for source in (data.dropna(), CrossProducts.from_data(data, TERMS)):
        res = IV2SLS.from_formula(formula, source).fit(cov_type="nonrobust")
        assert_close(
            res.term_tests().table.pvalue, theirs.wald_test_terms(scalar=True).table.pvalue[1:]
        )
        parts = theirs.model.exog * theirs.params.to_numpy()
        by_term = np.column_stack([parts[:, 1:4].sum(axis=1), parts[:, 4:]])
        assert_close(res.variance_decomposition().table, np.cov(by_term.T) * 236)
        assert_close(res.variance_decomposition().total, theirs.ess)
        assert "C(region)" in str(res.term_tests()) and "C(region)" in str(
            res.variance_decomposition()
        )


@pytest.mark.parametrize("term", ["C(code)", "I(code == '01')", "C(year.astype(str))"])
def test_a_type_that_drifts_between_chunks_is_refused(data, term):
    data["code"] = np.where(data.index == 200, "2A", (data.year % 3).map("0{}".format))
    text = (
        data.astype({"year": "Int64"}).assign(year=lambda d: d.year.mask(d.index == 200)).to_csv()
    )
    with pytest.raises(DataError, match="not of the same type"):
        CrossProducts.from_data(pd.read_csv(io.StringIO(text), chunksize=100), f"y + {term}")


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 0 + C(label) + C(label, levels=['south', 'east', 'north']):x1",
        "y ~ C(day)",
        "y ~ label.str.upper()",
    ],
)
def test_spellings_dates_and_chunks_with_an_empty_column(data, formula):
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.year % 3, "D")
    chunks = [data[:100], data[100:110].assign(label=np.nan, day=pd.NaT), data[110:]]
    res = IV2SLS.from_formula(
        formula, CrossProducts.from_data(chunks, formula.replace("~ 0", "").replace("~", "+"))
    ).fit()
    expected = IV2SLS.from_formula(formula, pd.concat(chunks[::2])).fit()
    assert_close(
        [*res.params, *res.predict(data.tail())], [*expected.params, *expected.fittedvalues.tail()]
    )


def test_partial_orders_of_levels_are_merged():
    parts = [
        pd.DataFrame(
            {"y": np.arange(6.0), "g": pd.Categorical(levels * (6 // len(levels)), levels)}
        )
        for levels in (["low", "mid"], ["mid", "high", "top"])
    ]
    assert list(CrossProducts.from_data(parts, "g + y").to_frame().index[1:5]) == [
        "g[low]",
        "g[mid]",
        "g[high]",
        "g[top]",
    ]


def test_a_matrix_with_an_interaction_or_without_means(data, xtx):
    cp = CrossProducts.from_matrix(CrossProducts.from_data(data, "y + x1 * x2").to_frame(), 239)
    assert_close(
        IV2SLS.from_formula("y ~ x1 * x2", cp).fit().params,
        IV2SLS.from_formula("y ~ x1 * x2", data).fit().params,
    )
    res = IV2SLS.from_formula(
        "y ~ 0 + x1", CrossProducts.from_matrix(xtx.iloc[:-1, :-1], 237)
    ).fit()
    assert "about zero" in res.notes[0]
    with pytest.raises(UnsupportedError, match="means"):
        res.variance_decomposition()
