"""Data as people hold it gives the same numbers as a clean float frame."""

import copy
import decimal
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dense import Dense, dummies, side
from samples import ONE, assert_close, battery

from ivtests import IV2SLS, CollinearityWarning, DataError, FormulaError, IVTestsWarning


def fit(formula, data, **options):
    return IV2SLS.from_formula(formula, data, **options).fit()


def same(left, right, rtol=1e-9):
    assert_close(battery(left), battery(right), rtol)


def with_control(term):
    return f"y ~ x1 + {term} + [w1 ~ z1 + z2]"


@pytest.fixture
def mixed(data):
    """Whole numbers, a flag and labels, held as plain floats and Python strings."""
    return data.assign(
        count=(data.x2 * 4).round() + 12,
        flag=(data.z3 > 0).astype(float),
        label=np.array(["a", "b", "c", "d"], dtype=object)[data.region],
    )


MIXED = "y ~ x1 + count + label + [w1 ~ z1 + z2 + flag]"


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(
    ("column", "dtype"),
    [
        ("count", "Int64"),
        ("count", "UInt8"),
        ("count", "int64[pyarrow]"),
        ("count", object),
        ("x1", "Float64"),
        ("x1", "double[pyarrow]"),
        ("x1", "Sparse[float]"),
        ("y", "Float64"),
        ("flag", "boolean"),
        ("flag", "bool[pyarrow]"),
        ("label", "string"),
        ("label", "string[pyarrow]"),
        ("label", pd.ArrowDtype(pa.string())),
        ("label", pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))),
        ("label", "category"),
    ],
)
def test_dtypes(mixed, column, dtype, holes):
    if holes:
        mixed.loc[[3, 40], column] = None
    expected = fit(MIXED, mixed.dropna())
    values = mixed[column].astype("boolean") if column == "flag" else mixed[column]
    untidy = mixed.assign(**{column: values.astype(dtype)})
    same(fit(MIXED, untidy), expected)
    wrapped = f"C({column})" if column == "label" else f"I({column} * 1)"
    same(
        fit(MIXED.replace(f"{column} ", f"{wrapped} ").replace("flag]", "I(flag)]"), untidy),
        expected,
    )


def test_decimals(mixed):
    decimals = [decimal.Decimal(int(value)) for value in mixed["count"]]
    for column in (decimals, pd.array(decimals, pd.ArrowDtype(pa.decimal128(5, 1)))):
        same(fit(MIXED, mixed.assign(count=column)), fit(MIXED, mixed))


def test_small_types_do_not_overflow(mixed):
    formula = "y ~ count + I(count ** 2) + I(count * count * x1) + count:x2 + [w1 ~ z1 + z2]"
    small = mixed.astype({"count": "int8", "x1": "float32", "x2": "float32"})
    same(
        fit(formula, small), fit(formula, small.astype({"count": float, "x1": float, "x2": float}))
    )


def test_booleans_in_every_role(data):
    flags = data.assign(y=data.y > 3, w1=data.w1 > 1, z1=data.z1 > 0, z2=data.z2 > 0)
    formula = "y ~ x1 + [w1 ~ z1 + I(z1 + z2) + I(z1 & ~z2)]"
    clean = flags.astype(float).assign(a=lambda d: d.z1 + d.z2, b=lambda d: d.z1 * (1 - d.z2))
    expected = fit("y ~ x1 + [w1 ~ z1 + a + b]", clean)
    same(fit(formula, flags), expected)
    same(fit("I(y > 0.5) ~ x1 + [I(w1 == 1) ~ z1 + a + b]", clean), expected)
    assert list(fit(formula, flags).params.index) == ["Intercept", "x1", "w1"]


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda d: pl.from_pandas(d).cast({"label": pl.Categorical, "flag": pl.Boolean}),
        lambda d: pl.from_pandas(d).cast({"label": pl.Enum(["a", "b", "z", "c", "d"])}),
        pa.Table.from_pandas,
        lambda d: {name: column.to_numpy() for name, column in d.items()},
        lambda d: d.to_dict("list"),
        lambda d: d.to_records(),
    ],
)
def test_other_containers(mixed, convert):
    mixed.loc[5, "label"], mixed.loc[9, "x1"] = None, np.nan
    res, expected = (
        fit(MIXED, convert(mixed), weights="weight"),
        fit(MIXED, mixed, weights="weight"),
    )
    same(res, expected)
    assert list(res.params.index) == list(expected.params.index)


def test_polars_arrays_keep_their_names(data):
    d = pl.from_pandas(data.assign(Intercept=1.0))
    res = IV2SLS(
        d["y"], d.select("Intercept", "x1", "x2"), d["w1"], d.select("z1", "z2", "z3")
    ).fit()
    pd.testing.assert_series_equal(res.params, fit(ONE, data).params)


@pytest.mark.parametrize(
    "index",
    [
        np.zeros(150, int),
        np.arange(150)[::-1],
        pd.MultiIndex.from_arrays([np.arange(150) % 5, np.arange(150) % 3]),
    ],
)
def test_any_index(data, index):
    data.loc[7, "z1"] = np.nan
    formula, indexed = with_control("I(x2 * z3)"), data.set_axis(index)
    res = fit(formula, indexed, weights=indexed.weight)
    same(res, fit(formula, data, weights="weight"))
    assert res.resid.index.equals(indexed.index.delete(7))
    assert len(res.predict(missing=True)) == 150


def test_a_series_whose_order_and_labels_disagree_is_refused(data):
    same(fit(ONE, data[20:], weights=data.weight), fit(ONE, data[20:], weights="weight"))
    for frame, weights in (
        (data, data.weight[::-1]),
        (data[::-1], pd.Series(data.weight[::-1].values)),
    ):
        with pytest.raises(DataError, match="index of weights"):
            fit(ONE, frame, weights=weights)
    with pytest.raises(DataError, match="150 rows, but the data have 130"):
        fit(ONE, data[20:].reset_index(), weights=data.weight)
    with pytest.raises(DataError, match="index of"):
        IV2SLS(data.y, data[["x1"]], data.w1[::-1], data.z1)


def test_missing_values_anywhere_are_dropped_jointly_and_counted(mixed):
    for row, column in enumerate(["y", "x1", "label", "w1", "z1", "weight", "firm", "firm"]):
        mixed.loc[row, column] = None
    options = {"cov_type": "clustered", "clusters": "firm"}
    expected = IV2SLS.from_formula(MIXED, mixed.dropna(), weights="weight").fit(**options)
    model = IV2SLS.from_formula(MIXED, mixed, weights=mixed.weight.to_numpy())
    for clusters in ("firm", mixed.firm, mixed.firm.to_numpy(), mixed.firm.to_numpy()[6:]):
        res = model.fit(cov_type="clustered", clusters=clusters)
        same(res, expected)
        assert "8 of 150 rows dropped" in str(res)
    assert model.fit().nobs == 144
    with pytest.raises(DataError, match="no cluster"):
        model.fit().hausman("cluster", clusters="firm")


def test_missing_values_in_arrays(data):
    data.loc[0, "y"] = data.loc[1, "x2"] = data.loc[2, "z2"] = data.loc[3, "firm"] = np.nan
    parts = data.y, data[["x1", "x2"]].assign(one=1.0), data.w1, data[["z1", "z2", "z3"]]
    expected = IV2SLS.from_formula(ONE, data.dropna()).fit(cov_type="cluster", clusters="firm")
    unnamed = [pd.DataFrame(part.to_numpy()) for part in parts]
    for arguments in (parts, unnamed, [np.ma.masked_invalid(part.to_numpy()) for part in parts]):
        same(IV2SLS(*arguments).fit(cov_type="cluster", clusters=data.firm), expected)


def test_the_text_nan_is_a_category(mixed):
    renamed = mixed.assign(label=mixed.label.replace({"a": "nan", "b": "Nan", "c": "NA"}))
    same(fit(MIXED, renamed), fit(MIXED, mixed))


def halve(x):
    return np.where(x > 0, 0.5, 0.0)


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


def test_unused_levels(mixed):
    expected = fit(MIXED, mixed[mixed.label != "a"])
    mixed.loc[mixed.label == "a", "y"] = np.nan
    categories = pd.Categorical(mixed.label, ["zz", "a", "b", "c", "d"])
    for d in (mixed, mixed.assign(label=categories)):
        pd.testing.assert_series_equal(fit(MIXED, d).params, expected.params)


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


@pytest.mark.parametrize("constant", ["1", "0 + C(region)"])
def test_a_regressor_near_1e7_beside_its_square(data, constant):
    data["t"] = (data.x2 * 10).round()
    formula = f"y ~ {constant} + t + I(t ** 2) + [w1 ~ z1 + z2]"
    with pytest.warns(CollinearityWarning, match="Nearly"):
        far = fit(formula, data.assign(t=data.t + 1e7))
    same(far, fit(formula, data), 1e-7)


def test_units_and_origins_change_no_test(data):
    formula = "y ~ x1 + x2 + [w1 + w2 ~ z1 + z2 + z3 + z4]"
    expected = battery(fit(formula, data))[3:]
    scaled = data.assign(
        x1=data.x1 * 1e-9,
        x2=data.x2 * 1e12,
        w1=data.w1 * 1e-9,
        w2=data.w2 * 1e12,
        z1=data.z1 * 1e12,
        y=data.y * 1e-9,
    )
    assert_close(battery(fit(formula, scaled))[3:], expected)
    assert_close(battery(fit(formula, data + 1e7))[3:], expected, 1e-6)


@pytest.mark.parametrize("cov", ["HC2", "HC3"])
def test_a_category_with_one_row(data, cov):
    data.loc[0, "region"] = 9
    formula = with_control("C(region)")
    whole, rest = (IV2SLS.from_formula(formula, d).fit(cov_type=cov) for d in (data, data[1:]))
    assert_close([whole.bse["w1"], whole.hausman().stat], [rest.bse["w1"], rest.hausman().stat])


def test_predict_codes_new_rows_as_the_sample_was_coded(mixed):
    res = fit(
        "y ~ center(x1) + I(z3 / z3.std()) + bs(x2, df=4) + label + C(year) + [w1 ~ z1 + z2]", mixed
    )
    some = mixed[mixed.label == "c"].head(3).drop(columns=["y", "z1"])
    assert_close(res.predict(some), res.fittedvalues[some.index])
    assert_close(res.predict(some.astype({"year": float, "label": "category"})), res.predict(some))
    with pytest.raises(DataError, match="label has the level 'e'"):
        res.predict(some.assign(label="e"))


def test_labels_in_arrays_become_dummies(mixed):
    exog = mixed[["x1", "count", "label"]].assign(one=1.0)
    res = IV2SLS(mixed.y, exog, mixed.w1, mixed[["z1", "z2", "flag"]]).fit()
    same(res, fit(MIXED, mixed))
    rows = mixed.label == "c"
    assert_close(res.predict(exog[rows], mixed.w1[rows]).predictions, res.fittedvalues[rows])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_pickle_and_deepcopy(mixed, clone):
    formula = "y ~ center(x1) + np.log(weight) + halve(x2) + C(label, Sum) + [w1 ~ z1 + z2]"
    model = IV2SLS.from_formula(formula, mixed)
    res = model.fit(cov_type="cluster", clusters="firm")
    same(clone(model).fit(cov_type="cluster", clusters="firm"), res)
    same(clone(res), res)
    assert_close(clone(res).predict(mixed.head()), res.fittedvalues.head())
    for report in (
        res.sargan,
        res.hausman(),
        res.expanded_regression(),
        res.mc_exogeneity(),
        res.summary,
    ):
        assert str(clone(report)) == str(report)


def test_a_local_function_does_not_stop_a_pickle(data):
    def twice(x):
        return 2 * x

    res = IV2SLS.from_formula(with_control("twice(x2)"), data).fit()
    loaded = pickle.loads(pickle.dumps(res))
    same(loaded, res)
    with pytest.raises(FormulaError, match="twice, which could not be pickled"):
        loaded.predict(data)


def test_the_callers_data_are_neither_changed_nor_followed(data):
    original, weights = data.copy(), data.weight.to_numpy(copy=True)
    expected = IV2SLS.from_formula(ONE, original, weights="weight").fit(
        cov_type="cluster", clusters="firm"
    )
    model = IV2SLS.from_formula(ONE, data, weights=weights)
    arrays = [data[c].to_numpy(copy=True) for c in ("y", ["x1", "x2"], "w1", ["z1", "z2"])]
    from_arrays = IV2SLS(*arrays).fit()
    before = battery(from_arrays)
    pd.testing.assert_frame_equal(data, original)
    data.loc[:50, ["y", "z1", "firm"]] = weights[:50] = 1
    for array in arrays:
        array[:50] = 0
    same(model.fit(cov_type="cluster", clusters="firm"), expected)
    assert_close(battery(from_arrays), before)


def test_files_give_the_same_tests(mixed, tmp_path):
    mixed.loc[1, "label"], mixed.loc[2, "x1"] = None, np.nan
    mixed = mixed.astype({"count": "int8", "flag": bool})
    mixed["area"] = pd.Categorical.from_codes(mixed.year % 3, ["north", "east", "south"])
    formula = "y ~ x1 + I(count ** 2) + label + [w1 ~ z1 + flag + area]"
    mixed.to_stata(tmp_path / "d.dta")
    mixed.to_csv(tmp_path / "d.csv")
    mixed.to_parquet(tmp_path / "d.parquet")
    for back in (
        pd.read_stata(tmp_path / "d.dta"),
        pd.read_csv(tmp_path / "d.csv"),
        pd.read_csv(tmp_path / "d.csv", dtype_backend="numpy_nullable"),
        pd.read_parquet(tmp_path / "d.parquet"),
        pd.read_parquet(tmp_path / "d.parquet", dtype_backend="pyarrow"),
    ):
        same(fit(formula, back), fit(formula, mixed.dropna()))


def test_the_later_of_collinear_columns_is_dropped(data):
    data = data.assign(total=data.x1 + 2 * data.x2 + 1e6, again=data.z1 - data.x1, zero=0.0)
    with pytest.warns(CollinearityWarning, match="total is a linear function of x1, x2") as caught:
        res = fit("y ~ x1 + x2 + total + zero + [w1 ~ z1 + again + z2 + z3]", data)
    assert caught[0].filename == __file__
    assert "again is a linear function of x1, z1" in res.notes[0]
    assert list(res.params.index) == ["Intercept", "x1", "x2", "w1"]
    same(res, fit(ONE, data))
    assert_close(res.predict(data), res.fittedvalues)


def test_an_identity_in_single_precision_warns(data):
    with pytest.warns(CollinearityWarning, match="total is almost a linear function of x1, x2"):
        res = fit(
            with_control("x2 + total"), data.assign(total=(data.x1 + data.x2).astype("float32"))
        )
    assert "total" in res.params


def test_zero_weights_drop_their_rows(data):
    data.loc[:9, "weight"] = 0
    res = fit(ONE, data, weights="weight")
    same(res, fit(ONE, data[10:], weights="weight"))
    assert "zero weight: 10 rows" in res.notes[0]


def test_a_perfect_fit(data):
    res = fit(ONE, data.assign(y=1 + data.x1 / 3 + 0.7 * data.w1))
    assert res.params["w1"] == pytest.approx(0.7)
    assert res.rsquared == 1
    expanded = res.expanded_regression()
    for test in (
        res.hausman(),
        res.wu(),
        res.sargan(),
        res.hansen_j(),
        res.mc_exogeneity(),
        res.f_statistic,
        expanded.overid_f,
        expanded.exogeneity,
    ):
        assert np.isnan(test.pvalue)
        assert "Perfect fit" in str(test)
    assert "Perfect fit" in str(res)


def test_a_power_outside_I_warns(data):
    with pytest.warns(IVTestsWarning, match=r"Write I\(x1\*\*2\)"):
        fit(with_control("x1**2"), data)


def test_terms_with_surprising_columns_warn(mixed):
    with pytest.warns(IVTestsWarning, match="is constant in the sample"):
        fit(with_control("I(label == 'A')"), mixed)
    with pytest.warns(IVTestsWarning, match="a column for False and one for True"):
        fit(with_control("I(x2 > 0):z3"), mixed)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_identifiers_too_long_for_a_float(data, convert):
    data["short"] = data.firm.astype("Int64").mask(data.index == 0)
    table = convert(data.assign(long=data.short + 2**60))
    long, short = (
        fit(with_control(f"x2.groupby({c}).shift(1)"), table, absorb=c) for c in ("long", "short")
    )
    same(long, short)
    assert long.df_absorbed == 25


def test_predict_never_takes_a_known_name_for_another_column(data):
    res = IV2SLS(data.y, data[["x1", "x2"]], data.w1, data.z1).fit()
    assert_close(res.predict(data[["x2", "x1"]], data.w1.to_numpy()).predictions, res.fittedvalues)
    with pytest.raises(DataError, match="needs the columns x1, x2"):
        res.predict(data[["x2", "z1"]], data.w1)
