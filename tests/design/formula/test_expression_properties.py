"""A random expression means in a formula what it means in pandas, but for real arithmetic."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from ivtests import IV2SLS

N = 60
# <f>, <i> and <b> stand for a float, an integer and a boolean. real(...) is dropped in the formula,
# and outside it makes floats or wide integers, as the formula's arithmetic is meant to.
BY_ROW = {
    "f": [
        "(real(<b>) + real(<b>) + <f>)",
        "(<f> * real(<i>))",
        "(real(<i>, float) ** 25 / 1e20)",
        "((real(<i>, float) + 1) ** -1)",
        "np.exp(real(<b>, float))",
        "<b>.map({True: 2.5, False: -1.0})",
        "add(real(<b>, float), real(<b>, float))",
        "<f>.clip(-1, 1)",
        "overwritten(<f>, <b>)",
        "(x * -real(<b>))",
    ],
    "i": ["(real(<i>) * 100 // 70)", "(real(<b>) + real(<i>))", "<i>.clip(0, 2)"],
    "b": ["(<f> > 0.3)", "(<b> & <b>)", "(~<b>)", "(<i> == 1)", "<i>.isin([0, 2])", "(g == 'a')"],
}
ACROSS_ROWS = {
    "f": [
        "(<f> - <f>[<b> | edge].mean())",
        "(<f> - <f>.loc[<i> < 99].iloc[0])",
        "<f>.groupby(level=0).transform('mean')",
        "<f>.groupby(level=-1).shift(fill_value=0.5)",
        "<f>.groupby(<i>).cumsum()",
        "(x * np.choose(<i> % 3, [1.0, 5.0, 2.0]))",
        "(x * np.select([<b>, <b>], [1.0, 2.0], 3.0))",
        "(x * np.array([0.5, 2.0])[<i> % 2])",
        "<f>.where(<b>, <f>)",
        "less_mean_of(<f>, <b> | edge)",
        "(x * x.index.get_level_values(-1).to_numpy())",
        "real(<b>, float).diff().fillna(0)",
    ],
    "i": ["real(<b>).cumsum()", "<i>.groupby(g).transform('max')"],
    "b": ["<b>.shift(fill_value=True)", "<b>.groupby(level=0).transform('any')"],
}
COLUMNS = {"f": ["x", "v"], "i": ["k", "small"], "b": ["married", "urban"]}
INDEXES = [
    pd.RangeIndex(N),
    pd.Index(np.random.default_rng(0).permutation(N)),
    pd.Index(np.arange(N) % 7),
    pd.MultiIndex.from_product([range(12), range(5)], names=["firm", "year"]),
]


def add(a, b):
    return a + b


def overwritten(values, chosen):
    values = values.copy()
    values[chosen] = 2.5
    return values


def less_mean_of(values, chosen):
    return values - values[chosen].mean()


def expression(rng, rules, kind, depth):
    if depth == 0:
        return rng.choice(COLUMNS[kind])
    rule = rng.choice([each for group in rules for each in group[kind]])
    return re.sub("<([fib])>", lambda m: expression(rng, rules, m[1], rng.integers(depth)), rule)


def frame(rng):
    columns = {name: rng.normal(size=N) for name in ("y", "x", "v")}
    columns |= {name: rng.random(N) < 0.5 for name in COLUMNS["b"]}
    columns |= {"k": rng.integers(4, size=N), "small": rng.integers(9, size=N).astype("int8")}
    columns |= {"g": rng.choice(["a", "b", "c"], N), "edge": np.arange(N) == 0}
    return pd.DataFrame(columns, index=INDEXES[rng.integers(4)])


def outside(code, data):
    def real(values, kind=np.int64):
        return values.astype(kind)

    return np.asarray(eval(code, {**globals(), "real": real, **data}), dtype=float)


def inside(code, data):
    term = code.replace("real(", "(").replace(", float)", ")")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a random term may be constant
        return IV2SLS.from_formula(f"I({term}) ~ y", data)


@pytest.mark.parametrize("seed", range(8))
def test_inside_and_outside_agree(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        data, code = frame(rng), expression(rng, (BY_ROW, ACROSS_ROWS), rng.choice([*"ffib"]), 3)
        found = inside(code, data).dependent.ndarray[:, 0]
        np.testing.assert_allclose(found, outside(code, data), 1e-12, 1e-12, err_msg=code)


@pytest.mark.parametrize("seed", range(4))
def test_a_row_is_dropped_exactly_if_it_rests_on_a_missing_value(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        data, code = frame(rng), expression(rng, (BY_ROW,), rng.choice([*"ffib"]), 3)
        holed = data.convert_dtypes(dtype_backend=rng.choice(["numpy_nullable", "pyarrow"]))
        holed = holed.mask((rng.random(data.shape) < 0.05) & (data.columns != "y"))
        used = [name for name in data if re.search(rf"\b{name}\b", code)]
        complete, model = holed[used].notna().all(axis=1).to_numpy(), inside(code, holed)
        np.testing.assert_array_equal(model.notnull, complete, err_msg=code)
        expected = outside(code, data)[complete]
        np.testing.assert_allclose(model.dependent.ndarray[:, 0], expected, 1e-12, err_msg=code)
