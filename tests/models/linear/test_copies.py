"""Pickles, copies, and independence from the caller's data."""

import copy
import pickle

import pandas as pd
import pytest
from samples import (
    ONE,
    assert_close,
    battery,
    halve,  # noqa: F401  (the formulas call it)
    same,
    with_control,
)

from ivtests import IV2SLS, FormulaError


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
