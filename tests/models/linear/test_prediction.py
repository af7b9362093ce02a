"""Predicting new rows."""

import pytest
from samples import MIXED, assert_close, fit, same

from ivtests import IV2SLS, DataError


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


def test_predict_never_takes_a_known_name_for_another_column(data):
    res = IV2SLS(data.y, data[["x1", "x2"]], data.w1, data.z1).fit()
    assert_close(res.predict(data[["x2", "x1"]], data.w1.to_numpy()).predictions, res.fittedvalues)
    with pytest.raises(DataError, match="needs the columns x1, x2"):
        res.predict(data[["x2", "z1"]], data.w1)
