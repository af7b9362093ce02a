"""The spellings of a model, and awkward names."""

import numpy as np
import pytest
from dense import Dense, dummies, side
from samples import MIXED, ONE, assert_close, fit, same

from ivtests import IV2SLS


def test_categorical_and_interacted_terms_in_the_bracket(data):
    data["q"], ones = data.year % 3, np.ones(len(data))
    g, cells = dummies(data.region), dummies(data.region * 3 + data.q)
    Z, Y = np.delete(cells, slice(None, None, 3), axis=1), dummies(data.w1 // 2 % 3)[:, 1:]
    products = data[["w1", "z1", "z2"]].mul(data.x1, axis=0)
    for formula, dense in {
        "y ~ C(region) + [w1 ~ C(q):C(region)]": Dense(data.y, g, data.w1, Z),
        "y ~ 0 + C(region) + [w1 ~ C(q) * C(region)]": Dense(data.y, g, data.w1, Z),
        "y ~ [C(w1 // 2 % 3) ~ C(region)]": Dense(data.y, ones, Y, g[:, 1:]),
        "y ~ 0 + C(q):C(region) + [w1 ~ z1 + z2]": Dense(
            data.y, cells, data.w1, data[["z1", "z2"]]
        ),
        "y ~ x1 + [w1 + w1:x1 ~ z1 + z1:x1 + z2:x1]": Dense(
            data.y,
            side(ones, data.x1),
            side(data.w1, products.w1),
            side(data.z1, products[["z1", "z2"]]),
        ),
    }.items():
        res = fit(formula, data)
        assert_close([res.wu().stat, res.sargan().stat], [dense.classical()["T2"], dense.sargan()])


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x1 + x2 + [w1 ~ x1 + z1 + z2 + z3 + x2]",
        "y ~ x1 + x2 + [1 + w1 ~ 1 + z1 + z2 + z3]",
        "y ~ [w1 ~ 0 + z1 + z2 + z3] + x1 + x2",
        "y~x1+[w1~z1+z2+z3]+x2",
        "y ~ x1 +\n x2 + [w1 ~\n z1 + z2 + z3]",
        "y ~ one + x1 + x2 + [w1 ~ z1 + z2 + z3]",
        "y ~ one + x1 + x2 + [w1 ~ z1 + z2 + z3] - 1",
    ],
)
def test_spellings_of_one_model(data, formula):
    res = fit(formula, data.assign(one=2.0))
    same(res, fit(ONE, data))
    assert len(res.params) == 4


def test_a_control_repeated_among_array_instruments(data):
    controls = data[["x1", "x2"]].assign(one=1.0)
    same(
        IV2SLS(data.y, controls, data.w1, controls.join(data[["z1", "z2", "z3"]])).fit(),
        fit(ONE, data),
    )


def test_brackets_and_tildes_inside_a_term(mixed):
    odd = mixed.assign(**{"a[1]": mixed.x1, "b ~ [c]": mixed.z1})
    controls = 'Q("a[1]") + count + C(label, levels=["b", "a", "d", "c"])'
    formula = f'y ~ {controls} + [w1 ~ Q("b ~ [c]") + z2 + flag]'
    res = fit(formula, odd)
    same(res, fit(MIXED, mixed))
    assert [name[-5:] for name in res.params.index[3:6]] == ["[T.a]", "[T.d]", "[T.c]"]


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("years of school", 'Q("years of school")'),
        ("years of school", "`years of school`"),
        ("it's 5%", "I(`it's 5%` * 1)"),
        ("größe", "größe"),
        ("µ", "I(µ + 0)"),
        ("教育", "教育"),
        ("class", "class"),
        ("Sepal.Length", "Sepal.Length"),
        ("C", "I(C)"),
        ("I", "I(I)"),
        ("Q", "Q"),
        ("log", "log(exp(log))"),
    ],
)
def test_awkward_names(data, name, term):
    formula = "y ~ C(region) + Q('x1') + [{} + w2 ~ z1 + z2 + z4]"
    res = fit(formula.format(term), data.rename(columns={"w1": name}))
    expected = fit(formula.format("w1"), data)
    same(res, expected)
    assert res.wu(variables=term).statistic == pytest.approx(expected.wu(variables="w1").statistic)
