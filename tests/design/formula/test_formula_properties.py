"""Seeded random frames and formulas, against plain patsy on clean data."""

import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from dense import Dense, M
from samples import assert_close, simulated
from scipy.linalg import orth

from ivtests import IV2SLS, IVTestsError, IVTestsWarning

CONTROLS = [
    "x1",
    "center(x2)",
    "I(count ** 2)",
    "label",
    "C(region)",
    "x1:label",
    "I(x2 > 0)",
    "flag:count",
    "C(label, Sum):w2",
]
INSTRUMENTS = ["z3", "C(year % 3)", "z4:flag", "np.abs(z4)", "z3:label"]
STORAGE = {
    "count": ["int8", "Int16", "float32", "int64[pyarrow]", object],
    "flag": [bool, "boolean", "bool[pyarrow]", "uint8"],
    "label": [object, "string", "category", "string[pyarrow]"],
    "x1": [float, "Float64", "double[pyarrow]"],
    "region": ["int8", "Int64", "category"],
}


def clean_frame(rng, seed):
    d = simulated(seed, n=int(rng.integers(120, 200)))
    labels = np.array(["north", "west", "é", "south"], dtype=object)
    return d.assign(
        count=rng.integers(1, 30, len(d)) * 1.0,
        flag=rng.integers(2, size=len(d)) * 1.0,
        label=rng.choice(labels, len(d)),
    )


@pytest.mark.parametrize("seed", range(40))
def test_random_frames_and_formulas(seed):
    rng = np.random.default_rng(seed)
    clean = clean_frame(rng, seed)
    controls = " + ".join(["1", *rng.choice(CONTROLS, rng.integers(1, 5), replace=False)])
    instruments = " + ".join(["z1", "z2", *rng.choice(INSTRUMENTS, rng.integers(3), replace=False)])
    untidy = clean.astype(
        {name: kinds[rng.integers(len(kinds))] for name, kinds in STORAGE.items()}
    )
    for name in ("x1", "w1", "z1", "z3", "y"):
        untidy[name] = untidy[name] * 10.0 ** rng.integers(-9, 12)
    kept = np.ones(len(clean), dtype=bool)
    for name in ("y", "w1", "z1", "x1", "x2", "count", "label", "flag", "region", "z4"):
        holes = rng.random(len(clean)) < 0.02
        if untidy[name].dtype not in (bool, "int8", "uint8"):
            untidy[name] = untidy[name].mask(holes)
            kept &= ~(holes & (name in f" y w1 {controls} {instruments}"))
    untidy.index = rng.integers(50, size=len(clean))

    res = IV2SLS.from_formula(f"y ~ {controls} + [w1 ~ {instruments}]", untidy).fit()
    d = clean[kept]
    X1, W = (
        np.asarray(patsy.dmatrix(terms, d)) for terms in (controls, f"{controls} + {instruments}")
    )
    dense = Dense(d.y, X1, d.w1, orth(M(X1) @ W, rcond=1e-9))
    assert (res.nobs, res.sargan().df, len(res.params)) == (len(d), dense.k2 - 1, dense.k)
    assert_close(
        [
            res.tvalues["w1"],
            res.wu().stat,
            res.hausman("HC3").stat,
            res.sargan().stat,
            res.hansen_j().stat,
        ],
        [
            dense.b[-1] / dense.bse("HC0")[-1],
            dense.classical()["T2"],
            dense.matrix("HC3"),
            dense.sargan(),
            dense.hansen("HC0"),
        ],
        1e-7,
    )


@pytest.mark.parametrize("seed", range(40))
def test_columns_and_names_are_patsys(seed):
    rng = np.random.default_rng(seed)
    d = clean_frame(rng, seed)
    factors = [
        "x1",
        "bs(x2, df=3)",
        "label",
        "C(region, Helmert)",
        "I(z1 > 0)",
        "C(year % 2, Treatment(1))",
        "scale(z2)",
    ]
    terms = [":".join(rng.choice(factors, rng.integers(1, 3), replace=False)) for _ in range(3)]
    right = f"{rng.integers(2)} + {terms[0]} {rng.choice(['+', '+', '-'])} {terms[1]} + {terms[2]}"
    expected = patsy.dmatrix(right, d, return_type="dataframe")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IVTestsWarning)
        model = IV2SLS.from_formula(f"y ~ {right}", d)
    ours = model.exog.pandas
    assert ours.shape[1] == np.linalg.matrix_rank(expected)
    pd.testing.assert_frame_equal(ours, expected[ours.columns], check_column_type=False)


@pytest.mark.parametrize("seed", range(10))
def test_mangled_formulas_give_a_result_or_one_of_our_errors(seed):
    rng = np.random.default_rng(seed)
    d = clean_frame(rng, seed)
    source = (
        "y ~ 1 + x1 * C(label, levels=['north', 'west', 'é', 'south']) + bs(`x2`, df=4)"
        " + [w1 + w1:x1 ~ z1 + I(z2 ** 2) + np.abs(z3) + Q('z4')]"
    )
    inserts = [
        *"~[]()+-*/:|=,.'\"`\\#0129 \n\t\0é{}<>!%^&@;?$",
        "**",
        " if ",
        "lambda ",
        "None",
        " y ",
        "C(",
        "[~]",
        "1e999",
    ]
    outcomes = set()
    for _ in range(300):
        text = source
        for _ in range(rng.integers(1, 4)):
            at, cut = rng.integers(len(text) + 1), rng.choice([0, 0, 1, 2, 5, 30])
            text = (
                text[:at] + (rng.choice(inserts) if rng.random() < 0.7 else "") + text[at + cut :]
            )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                res = IV2SLS.from_formula(text, d).fit()
            assert np.isfinite(res.params).all(), text
            outcomes.add(bool(str(res)))
        except IVTestsError:
            outcomes.add(False)
    assert outcomes == {True, False}
