"""What cannot be answered gets an error that names the cause and the remedy."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from samples import ONE

from ivtests import IV2SLS, DataError, FormulaError, IdentificationError


@pytest.fixture
def messy(data):
    W = np.column_stack([np.ones(len(data)), data.w1])
    return data.assign(
        one=1.0,
        twin=2 * data.w1 + 1,
        copy_of_y=data.y,
        control_again=3 * data.x1,
        unrelated=data.z4 - W @ np.linalg.lstsq(W, data.z4, rcond=None)[0],
        text=np.where(data.x1 > 0, "yes", "no"),
        commas=data.x2.round(2).astype(str).str.replace(".", ","),
        dotted=data.year.astype(object).where(data.year > 0, "."),
        when=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.year, "D"),
        day=[datetime.date(2020, 1, 1 + year) for year in data.year],
        infinite=data.x2.where(data.index > 2, np.inf),
        empty=np.nan,
        sparse=data.x2.where(data.index < 3),
    )


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        (
            "y ~ [w1 + w2 ~ z1]",
            IdentificationError,
            r"2 endogenous regressors \(w1, w2\) but 1 usable instrument \(z1\)",
        ),
        ("y ~ x1 + [w1 ~ one]", IdentificationError, "0 usable instruments.*one is constant"),
        ("y ~ x1 + [w1 ~ x1]", IdentificationError, "0 usable instruments.*x1"),
        (
            "y ~ x1 + [w1 ~ control_again]",
            IdentificationError,
            "control_again is a linear function of x1",
        ),
        (
            "y ~ [w1 ~ unrelated]",
            IdentificationError,
            r"first stage of w1 is exactly zero.*\(unrelated\)",
        ),
        (
            "y ~ [w1 ~ twin + z1]",
            IdentificationError,
            "reproduce the endogenous regressor w1.*twin",
        ),
        ("y ~ [w1 + w2 ~ twin + z1]", IdentificationError, "reproduce the endogenous regressor w1"),
        ("y ~ twin + [w1 ~ z1]", IdentificationError, "w1 is a linear function of twin"),
        ("y ~ [w1 ~ z1 + copy_of_y]", IdentificationError, "outcome y is also.*copy_of_y"),
        ("y ~ 0", IdentificationError, "no regressor"),
        ("y ~ w1 + [w1 ~ z1]", FormulaError, "w1 is both endogenous and a control"),
        ("y ~ [w1 ~ w1 + z1]", FormulaError, "w1 is both endogenous and an instrument"),
        ("y ~ y + [w1 ~ z1]", FormulaError, "outcome y is also"),
        ("y ~ x1 + w1 | x1 + z1", FormulaError, r"y ~ x1 \+ \[w1 ~ z1\]"),
        ("y ~ x1 | firm | w1 ~ z1", FormulaError, r"\+ \[w1 ~ z1\]' with absorb=\['firm'\]"),
        ("y ~ x1 | firm^year", FormulaError, r"'y ~ x1' with absorb=\['firm:year'\]"),
        ("y ~ log(weight, year)", FormulaError, "takes 1 argument"),
        ("y ~ x1 + (w1 = z1 z2)", FormulaError, r"\[w1 ~ z1 \+ z2\]"),
        ("y x1 (w1 = z1)", FormulaError, r"\[w1 ~ z1\]"),
        ("y ~ x1 + (w1 ~ z1)", FormulaError, "square bracket"),
        ("y ~ [w1 ~ z1] + [w2 ~ z2]", FormulaError, "one square bracket"),
        ("y ~ x1:[w1 ~ z1]", FormulaError, "interactions inside"),
        ("y ~ x1 + [w1 ~ z1", FormulaError, "Unclosed"),
        ("y ~ x1 + [w1 ~ ]", FormulaError, "empty"),
        ("y ~ I(x1 ^ 2)", FormulaError, "not a power"),
        ("y - x1 ~ x2", FormulaError, "one outcome"),
        ("y ~ {x1 ** 2}", FormulaError, "formulaic"),
        ("y + x1 ~ x2", FormulaError, "one outcome"),
        ("y ~ wieght + [w1 ~ z1]", FormulaError, "Did you mean 'weight'"),
        ("y ~ np.log(wieght)", FormulaError, "Did you mean 'weight'"),
        ("y ~ C(id)", FormulaError, "no column 'id'"),
        ("y ~ cube(x1)", FormulaError, "Unknown function cube"),
        ("y ~ x1.mean()", FormulaError, "one value for each row"),
        ("y ~ x1.sort_values()", FormulaError, "reorders"),
        ("y ~ I(x1 + 9 ** 9 ** 9)", FormulaError, "Overflow"),
        ("y ~ " + " * ".join(f"a{j}" for j in range(40)), FormulaError, "more than 20,000 terms"),
        ("y ~ C(region, Treatment('north'))", FormulaError, "north"),
        ("y ~ infinite", DataError, "infinite is infinite in 3 rows"),
        ("y ~ np.log(year)", DataError, r"np.log\(year\) is infinite in 13 rows"),
        ("y ~ center(infinite)", DataError, "infinite in 3 rows"),
        ("text ~ x1", DataError, "outcome text is text"),
        ("y ~ commas", DataError, "commas holds numbers stored as text.*pd.to_numeric"),
        ("y ~ dotted", DataError, "dotted holds numbers stored as text"),
        ("y ~ when", DataError, r"when holds dates.*C\(when\)"),
        ("y ~ day", DataError, "day holds dates"),
        ("y ~ C(region, levels=[0, 1])", DataError, "level 2, 3"),
        ("y ~ x1 + empty", DataError, r"No rows.*150.*empty: 150"),
        ("y ~ x1 + sparse + [w1 ~ z1]", DataError, r"3 rows for 4 columns.*sparse: 147"),
    ],
)
def test_formula_and_data(messy, formula, error, message):
    with pytest.raises(error, match=message):
        IV2SLS.from_formula(formula, messy).fit()


def test_C_makes_labels_of_dates_and_numeric_text(messy):
    slopes = [
        IV2SLS.from_formula(f"y ~ C({c}) + [w1 ~ z1]", messy).fit().params["w1"]
        for c in ("year", "when", "day", "dotted")
    ]
    assert slopes == pytest.approx([slopes[0]] * 4)


@pytest.mark.parametrize("term", ["x3", "I(x3 * x1)", "np.abs(x3)", "I(data.x1)", "I(holder['x'])"])
def test_a_callers_variable_never_stands_in_for_a_column(data, term):
    x3 = data.x2.to_numpy()
    holder = {"x": x3}  # noqa: F841
    with pytest.raises(FormulaError, match="is not used in its place"):
        IV2SLS.from_formula(f"y ~ {term}", data)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda d: IV2SLS.from_formula(ONE, d, weights="x1"),
            r"weights \(x1\) are negative in \d+ rows",
        ),
        (lambda d: IV2SLS.from_formula(ONE, d, weights="wieght"), "Did you mean 'weight'"),
        (
            lambda d: IV2SLS.from_formula(ONE, d, weights=np.ones(20)),
            "20 rows, but the data have 150",
        ),
        (lambda d: IV2SLS.from_formula(ONE, d, weights=np.zeros(150)), "No rows.*zero weight"),
        (lambda d: IV2SLS.from_formula(ONE, d[:0]), "No rows"),
        (lambda d: IV2SLS.from_formula(ONE, d.to_numpy()), "must be a pandas"),
        (lambda d: IV2SLS.from_formula(ONE, pd.concat([d, d.x1], axis=1)), "2 columns named 'x1'"),
        (
            lambda d: IV2SLS.from_formula(ONE, d).fit(cov_type="cluster", clusters=np.ones(150)),
            "two clusters",
        ),
        (lambda d: IV2SLS(d.y, d.x1[:9], d.w1, d.z1), "exog has 9"),
        (lambda d: IV2SLS(d[["y", "x2"]], d.x1, d.w1, d.z1), "one column"),
        (lambda d: IV2SLS(d.y, d[["x1", "x2"]].mask(d > 2, np.inf), d.w1, d.z1), "x1 is infinite"),
    ],
)
def test_arguments(data, build, message):
    with pytest.raises(DataError, match=message):
        build(data)


def test_one_role_for_each_array(data):
    with pytest.raises(IdentificationError, match="w1 is in both exog and endog"):
        IV2SLS(data.y, data[["x1", "w1"]], data.w1, data.z1)
    with pytest.raises(IdentificationError, match="0 usable instruments"):
        IV2SLS(data.y, data.x1, data.w1, None)


@pytest.mark.skipif(sys.platform != "linux", reason="address-space limits are reliable on Linux")
@pytest.mark.parametrize(("levels", "term"), [(100_000, "C(id)"), (3_000, "C(id, Sum)")])
def test_an_oversized_design_is_refused_under_a_memory_cap(levels, term):
    script = f"""
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
import numpy as np, ivtests
n = 200_000
data = dict(zip("ywz", np.random.default_rng(0).normal(size=(3, n))), id=np.arange(n) % {levels})
ivtests.IV2SLS.from_formula("y ~ {term} + [w ~ z]", data)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    last = run.stderr.splitlines()[-1]
    assert all(part in last for part in ("DataError", "200,000 rows", "GB", term, "absorb="))
