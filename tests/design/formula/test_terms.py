"""What a term's code means, with missing values and the caller's names."""

import re

import numpy as np
import pandas as pd
import pytest
from samples import (
    assert_close,
    fit,
    halve,  # noqa: F401  (the formulas call it)
    same,
    with_control,
)

from ivtests import IV2SLS, CrossProducts, FormulaError, IVTestsWarning, UnsupportedError


@pytest.mark.parametrize(
    "term",
    [
        "center(x2)",
        "standardize(x2)",
        "bs(x2, df=4)",
        "cr(x2, df=3, constraints='center')",
        "I(center(x2) ** 2)",
        "I(x2 > 0)",
        "I(1 * (x2 > 0))",
        "I((x2 > 0) & (z3 < 1))",
        "C(x2 > 0)",
        "C(np.round(x2))",
        "np.where(x2 > 0, z3, 0)",
        "x2.between(-1, 1)",
        "(x2 > 0).astype(int)",
        "halve(x2)",
        "pd.cut(x2, [-9, 0, 1, 9])",
    ],
)
def test_a_missing_value_inside_a_term(data, term):
    data.loc[[2, 30], "x2"] = data.loc[data.x2.idxmax(), "y"] = np.nan
    if "z3" in term:
        data.loc[data.x2.idxmax() + 1, ["z3", "y"]] = np.nan
    term = f"I({term})" if term.startswith("(") else term
    res, expected = (
        IV2SLS.from_formula(with_control(term), d).fit() for d in (data, data.dropna())
    )
    same(res, expected)
    assert_close(res.params, expected.params)


def lagged(x):
    return x.shift(1)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("x2.shift(1)", lambda d: d.x2.shift(1)),
        ("lagged(x2)", lambda d: d.x2.shift(1)),
        ("center(x2.diff())", lambda d: d.x2.diff()),
        ("x2.groupby(region).shift(1)", lambda d: d.groupby("region").x2.shift(1)),
        ("x2.rolling(2).mean()", lambda d: d.x2.rolling(2).mean()),
        ("I(x2.shift(1) > 0)", lambda d: np.sign(d.x2.shift(1))),
        ("I((x2 > 0).shift(1))", lambda d: np.sign(d.x2.shift(1))),
        ("np.where(x2.isna(), 0, x2 / 100)", lambda d: d.x2.fillna(0)),
        ("x2.where(x2.notna(), 0)", lambda d: d.x2.fillna(0)),
        ("np.select([x2.notna()], [x2], 0)", lambda d: d.x2.fillna(0)),
        ("np.nansum([x2, z3], axis=0)", lambda d: d.x2.fillna(0) + d.z3),
        ("x2.add(z3, fill_value=0)", lambda d: d.x2.fillna(0) + d.z3),
        ("x2.groupby(firm).transform('mean')", lambda d: d.groupby("firm").x2.transform("mean")),
        ("I(region.astype(str) == '1')", lambda d: d.region == 1),
        ("x2.fillna(0)", lambda d: d.x2.fillna(0)),
        ("np.where(np.isnan(x2), 0, x2)", lambda d: d.x2.fillna(0)),
    ],
)
def test_lags_are_of_the_original_rows_and_filling_is_respected(data, term, column):
    data.loc[[10, 50], "y"] = data.loc[20, "x2"] = np.nan
    res = IV2SLS.from_formula(with_control(term), data).fit()
    same(res, fit(with_control("made"), data.assign(made=column(data))))


def test_functions_and_constants_of_the_caller(data):
    def cube(x):
        return x**3

    cutoff = 0.5
    formula = "y ~ cube(x1) + sqrt(weight) + np.log(weight) + I(x2 > cutoff) + [w1 ~ z1 + exp(z2)]"
    res = IV2SLS.from_formula(formula, data).fit()
    made = data.assign(
        a=cube(data.x1),
        b=data.weight**0.5,
        c=np.log(data.weight),
        d=data.x2 > cutoff,
        e=np.exp(data.z2),
    )
    same(res, fit("y ~ a + b + c + d + [w1 ~ z1 + e]", made))
    assert "cutoff = 0.5" in str(res)


def test_a_power_outside_I_warns(data):
    with pytest.warns(IVTestsWarning, match=r"Write I\(x1\*\*2\)"):
        fit(with_control("x1**2"), data)


def test_terms_with_surprising_columns_warn(mixed):
    with pytest.warns(IVTestsWarning, match="is constant in the sample"):
        fit(with_control("I(label == 'A')"), mixed)
    with pytest.warns(IVTestsWarning, match="a column for False and one for True"):
        fit(with_control("I(x2 > 0):z3"), mixed)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("np.select([x1 > 0], [1 * (x2 > 0)], 0.5)", lambda d: np.where(d.x1 > 0, d.high, 0.5)),
        ("np.where(x1 > 0, z3, x2 > 0)", lambda d: np.where(d.x1 > 0, d.z3, d.high)),
        ("np.where(x2 > 0, z3, 1)", lambda d: d.z3 * d.high + 1 - d.high),
        ("z3.where(x1 > 0, 1.0 * (x2 > 0))", lambda d: d.z3.where(d.x1 > 0, d.high)),
        ("I((1 * (x2 > 0)).fillna(0.5))", lambda d: d.high.fillna(0.5)),
        ("I(z3 * (x2 > 0).mean())", lambda d: d.z3 * d.high.mean()),
        ("I(z3 * (x2[x1 > 0] > 0).mean())", lambda d: d.z3 * d.high[d.x1 > 0].mean()),
        ("lagged(x2 > 0)", lambda d: d.high.shift()),
        ("firm.map(x2.groupby(firm).mean())", lambda d: d.x2.groupby(d.firm).transform("mean")),
    ],
)
def test_a_condition_on_a_missing_value_is_missing_wherever_it_goes(data, term, column):
    data.loc[::10, "x2"] = np.nan
    data["high"] = (1.0 * (data.x2 > 0)).where(data.x2.notna())
    found = IV2SLS.from_formula(f"{term} ~ z1", data).dependent.pandas.iloc[:, 0]
    expected = pd.Series(column(data)).dropna()
    assert found.index.equals(expected.index)
    assert_close(found, expected)


def test_a_boolean_that_is_passed_along_stays_a_number(data):
    data = data.assign(a=data.x1 > 0, b=data.x2 > 0)
    terms = ["I(a)", "np.maximum(a, b)", "b.shift(fill_value=False)", "I(a & (z3 > 0))", "C(1 * b)"]
    names = fit(f"y ~ {' + '.join(terms)}", data).params.index[1:]
    assert list(names) == [*terms[:3], f"{terms[3]}[T.True]", f"{terms[4]}[T.1.0]"]


def test_a_term_that_sorts_a_shuffled_frame_is_refused(data):
    with pytest.raises(FormulaError, match="reorders"):
        fit("y ~ x1.sort_index().shift()", data.sample(frac=1, random_state=0))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ I(region > 1 & year)", r"takes 1 & year before"),
        ("y ~ x1 + x1:x1", r"Write I\(x1 \*\* 2\)"),
        ("y ~ x1 * x2 * x1", r"Write I\(x1 \*\* 2\)"),
        ("y ~ x1 + w1:x1 + [w1 ~ z1]", "control w1:x1 is made from the endogenous w1"),
        ("y ~ I(w1 ** 2) + [np.exp(w1) ~ z1]", "control I.* is made from"),
        ("y ~ [w1 ~ z1 + w1:z2]", "instrument w1:z2 is made from"),
    ],
)
def test_terms_that_rarely_mean_what_was_typed(data, formula, message):
    with pytest.warns(IVTestsWarning, match=message):
        assert re.search(message, " ".join(fit(formula, data).notes))


def test_their_innocent_relatives_do_not_warn(data):
    formula = "y ~ x1 + I((region & 1) == 1) + w1.shift(1) + [w1 + w1:x1 ~ z1 + z1:x1 + w1.diff(2)]"
    assert fit(formula, data).notes == (
        "2 of 150 rows dropped for missing values (w1.diff(2): 2, w1.shift(1): 1).",
    )


@pytest.mark.parametrize("term", ["pd.qcut(x2, 3, labels=False)", "x2.rank()", "less_mean(x2)"])
def test_a_term_that_pools_rows_is_not_recut_on_new_rows(data, term):
    res = IV2SLS.from_formula(with_control(term), data).fit()
    assert_close(res.predict(data.assign(z1=0)), res.fittedvalues)
    with pytest.raises(UnsupportedError, match="depends on other rows"):
        res.predict(data[:20])


@pytest.mark.parametrize(
    "term",
    ["I(x2 - x2[z1 > 0].mean())", "x2.groupby(firm).shift()", "x2.groupby(firm).transform('mean')"],
)
def test_other_terms_keep_their_coding_on_new_rows(data, term):
    res = fit(with_control(term), data)
    predicted = res.predict(data[data.firm < 3]).dropna()
    assert_close(predicted, res.fittedvalues[predicted.index])


def less_mean(values):
    return values - values.mean()


def test_a_chunk_in_which_a_pooled_column_is_constant_is_refused(data):
    with pytest.raises(UnsupportedError, match="depends on other rows"):
        CrossProducts.from_data(data[data.region == 0], "y + I(x1 * less_mean(region) + x2)")


def fourth(values):
    return np.asarray(values) ** 4 / 1e20


@pytest.mark.parametrize("term", ["fourth(big)", "I(np.prod([big, big, big, big], axis=0) / 1e20)"])
def test_integers_do_not_overflow_in_arrays_either(data, term):
    data["big"] = data.firm * 10**6
    found = IV2SLS.from_formula(f"{term} ~ z1", data).dependent.ndarray[:, 0]
    assert_close(found, fourth(1.0 * data.big))


def sorted_lag(values, firm):
    frame = pd.DataFrame({"values": values, "firm": firm}).sort_values("firm", kind="stable")
    return frame.groupby("firm")["values"].shift().sort_index()


def fresh(values):
    return pd.Series(values.to_numpy() ** 2)


def mixed_indexes(values):
    return fresh(values) + values


@pytest.mark.parametrize("rows", [lambda d: d.sort_values("z1"), lambda d: d[d.z1 > -1]])
@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(x1 * fresh(x2))", lambda d: d.x1 * d.x2**2),
        ("fresh(x2).groupby(firm).cumsum()", lambda d: (d.x2**2).groupby(d.firm).cumsum()),
        ("sorted_lag(x2, firm)", lambda d: d.x2.groupby(d.firm).shift()),
        ("x2.rolling(3, min_periods=1).mean()", lambda d: d.x2.rolling(3, min_periods=1).mean()),
        ("x2.ewm(span=3).mean()", lambda d: d.x2.ewm(span=3).mean()),
        (
            "x2.groupby(firm).transform(lambda v: 1.0 * (v.shift() > 0))",
            lambda d: np.heaviside(d.x2.groupby(d.firm).shift(), 0),
        ),
    ],
)
def test_rows_stay_paired_on_a_sorted_or_filtered_frame(data, rows, term, column):
    data = rows(data.assign(x2=data.x2.mask(data.index % 10 == 3)))
    found = IV2SLS.from_formula(f"{term} ~ z1", data).dependent.pandas.iloc[:, 0]
    pd.testing.assert_series_equal(found, column(data).dropna(), check_names=False)


def test_a_window_by_group_and_a_function_that_mixes_indexes(data):
    data = data.sort_values("firm", ignore_index=True)
    term = "x2.groupby(firm).rolling(2).mean().droplevel(0)"
    found = IV2SLS.from_formula(f"{term} ~ z1", data).dependent.ndarray[:, 0]
    assert_close(found, data.x2.groupby(data.firm).rolling(2).mean().dropna())
    found = IV2SLS.from_formula("mixed_indexes(x2) ~ z1", data[9:]).dependent.ndarray[:, 0]
    assert_close(found, (data.x2**2 + data.x2)[9:])
