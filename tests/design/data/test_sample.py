"""Which rows are used: indexes, missing values and zero weights."""

import numpy as np
import pandas as pd
import pytest
from samples import MIXED, ONE, fit, same, with_control

from ivtests import IV2SLS, DataError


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
    renamed = mixed.assign(label=mixed.label.replace({"a": "nan", "b": "None", "c": "NA"}))
    same(fit(MIXED, renamed), fit(MIXED, mixed))
    same(fit(MIXED, renamed.replace({"label": {"nan": "Nan"}})), fit(MIXED, mixed))


def test_unused_levels(mixed):
    expected = fit(MIXED, mixed[mixed.label != "a"])
    mixed.loc[mixed.label == "a", "y"] = np.nan
    categories = pd.Categorical(mixed.label, ["zz", "a", "b", "c", "d"])
    for d in (mixed, mixed.assign(label=categories)):
        pd.testing.assert_series_equal(fit(MIXED, d).params, expected.params)


def test_zero_weights_drop_their_rows(data):
    data.loc[:9, "weight"] = 0
    res = fit(ONE, data, weights="weight")
    same(res, fit(ONE, data[10:], weights="weight"))
    assert "zero weight: 10 rows" in res.notes[0]
