"""Data as people hold it gives the same numbers as a clean float frame."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from samples import MIXED, ONE, fit, same, with_control

from ivtests import IV2SLS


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


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_identifiers_too_long_for_a_float(data, convert):
    data["short"] = data.firm.astype("Int64").mask(data.index == 0)
    table = convert(data.assign(long=data.short + 2**60))
    long, short = (
        fit(with_control(f"x2.groupby({c}).shift(1)"), table, absorb=c) for c in ("long", "short")
    )
    same(long, short)
    assert long.df_absorbed == 25


def test_orders_time_zones_and_wide_integers_survive_other_libraries(data):
    grades = ["low", "mid", "high"]
    data["grade"] = pd.Categorical.from_codes(data.year % 3, grades, ordered=True)
    data["time"] = pd.date_range("2020-01-01", periods=150, freq="5h", tz="Asia/Tokyo")
    in_polars = pl.from_pandas(data).cast({"grade": pl.String, "year": pl.Int128})
    tables = (
        in_polars.cast({"grade": pl.Enum(grades)}),
        pa.Table.from_pandas(data),
        pa.Table.from_pandas(data).to_pandas(types_mapper=pd.ArrowDtype),
    )
    for term in ("grade", "I(grade > 'low')", "time.dt.hour", "year"):
        for table in tables:
            pd.testing.assert_series_equal(
                fit(f"y ~ {term}", table).params, fit(f"y ~ {term}", data).params
            )
