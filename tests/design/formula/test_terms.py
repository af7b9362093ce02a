"""What a term's code means, with missing values and the caller's names."""

import numpy as np
import pytest
from samples import (
    assert_close,
    fit,
    halve,  # noqa: F401  (the formulas call it)
    same,
    with_control,
)

from ivtests import IV2SLS, IVTestsWarning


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
