"""Labels of clusters, effects, entities and categories."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from samples import ONE, assert_close

from ivtests import IV2SLS, CrossProducts, DataError, IVTestsWarning, Panel

USES = {
    "clusters": lambda d: IV2SLS.from_formula(ONE, d).fit(clusters="area"),
    "absorb": lambda d: IV2SLS.from_formula(ONE, d, absorb="area"),
    "term": lambda d: IV2SLS.from_formula(f"{ONE} + C(area)", d),
    "arrays": lambda d: IV2SLS(d.y, d[["area"]].astype("category"), d.w1, d.z1),
    "entity": lambda d: Panel.from_formula("y ~ x1", d, "area", d.index),
    "stored": lambda d: IV2SLS.from_formula(
        "y ~ C(area)", CrossProducts.from_data(d, "y + C(area)")
    ),
    "stream": lambda d: CrossProducts.from_data(
        (rows.assign(t=range(len(rows))) for _, rows in d.groupby("region")),
        "y",
        entity="area",
        time="t",
    ),
    "dask": lambda d: IV2SLS.from_formula(ONE, dd.from_pandas(d, npartitions=2)).fit(
        clusters="area"
    ),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("twin", "message"),
    [("ca", "'CA' and 'ca'|'ca' and 'CA'"), ("CA ", "outer spaces"), (" ", "blank")],
)
def test_lookalikes_warn_wherever_labels_are_read(data, use, twin, message):
    data["area"] = np.array(["CA", twin, "NY", "TX"])[data.region]
    with pytest.warns(IVTestsWarning, match=f"area.*({message})"):
        USES[use](data)


@pytest.mark.parametrize(
    "pair", [(1, "1"), (1.0, "01"), (pd.Timestamp("2020-01-01"), "2020-01-01")]
)
def test_one_label_in_two_types_warns(data, pair):
    data["area"] = np.array([*pair, "a", "b"], dtype=object)[data.region]
    with pytest.warns(IVTestsWarning, match="area has labels that differ only in type"):
        USES["absorb"](data)


def test_pairs_and_interactions_are_one_effect(data):
    expected = IV2SLS.from_formula(ONE, data, absorb=data.region * 12 + data.year).fit().bse
    for absorb in (list(zip(data.region, data.year)), "region:year", ["region : year"]):
        assert_close(IV2SLS.from_formula(ONE, data, absorb=absorb).fit().bse, expected)
    with pytest.raises(DataError, match="write 'region:year'"):
        IV2SLS.from_formula(ONE, data, absorb="region^year")
    with pytest.warns(IVTestsWarning, match="list of pairs"):
        IV2SLS.from_formula(ONE, data).fit(clusters=list(zip(data.firm, data.year)))


def test_series_in_different_orders_are_not_paired_by_position(data):
    arrays, shuffled = data[["y", "x1", "w1", "z1"]].to_numpy().T, data.sort_values("x2")
    with pytest.raises(DataError, match="index of firm"):
        IV2SLS(*arrays, weights=data.weight, absorb=shuffled.firm)
    with pytest.raises(DataError, match="index of firm"):
        IV2SLS(*arrays, absorb=data.year).fit(clusters=shuffled.firm)
