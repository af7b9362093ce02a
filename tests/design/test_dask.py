import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from samples import ONE, assert_close, battery, simulated

from ivtests import (
    IV2SLS,
    IVGMM,
    CrossProducts,
    DataError,
    FormulaError,
    PeriodModel,
    UnsupportedError,
)

FORMULA = "y ~ x1 + np.abs(x2) + label + [w1 ~ z1 + z2 + C(region)]"


@pytest.fixture
def data():
    d = simulated(0, n=600).sort_values("year", ignore_index=True)
    d = d.assign(
        label=np.array(["a", "b", "c"], dtype=object)[d.year // 4],
        x1=d.x1 + 1e7,
        firm=d.firm.map("f{}".format),
    )
    d.loc[5, "y"] = d.loc[300, "label"] = d.loc[400, "firm"] = np.nan
    d.loc[100:149, "z1"] = np.nan
    return d


@pytest.fixture
def frame(data):
    with dask.config.set(scheduler="synchronous"):
        yield dd.from_pandas(data, npartitions=12)


def test_a_cluster_of_two_processes_reading_parquet(data, frame, tmp_path):
    def cube(x):
        return x**3

    frame.to_parquet(tmp_path)
    formula, figures = FORMULA + " + cube(z4)", []
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client, dask.config.set(scheduler=client):
        for source in (dd.read_parquet(tmp_path), data):
            res = IV2SLS.from_formula(formula, source).fit(cov_type="HC1")
            figures.append(
                [
                    *res.params,
                    *res.bse,
                    res.hausman().stat,
                    res.hansen_j("cluster", clusters="year").stat,
                ]
            )
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert_close(*figures)


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "cluster", "clusters": "firm"},
        {"cov_type": "cluster", "clusters": ["firm", "year"]},
    ],
)
def test_matches_the_fit_in_memory(data, frame, options, weights):
    ours, expected = (
        IV2SLS.from_formula(FORMULA, d, weights=weights).fit(**options) for d in (frame, data)
    )
    assert_close(battery(ours), battery(expected))
    assert_close(ours.weak_instruments().effective_f, expected.weak_instruments().effective_f)
    # A prediction sums terms of size 1e7, whose last digit is 2e-9.
    np.testing.assert_allclose(ours.predict(data.tail()), expected.predict(data.tail()), atol=1e-8)


def test_cross_products_of_a_panel(data, frame):
    data = data.assign(id=np.arange(600) % 150, t=np.arange(600) // 150)
    fits = [
        PeriodModel.from_formula(
            "y ~ x1 + [w1 ~ z2 + lag(z3, 1)]",
            CrossProducts.from_data(d, "y + x1 + w1 + z2 + lag(z3, 1)", entity="id", time="t"),
            "difference",
        ).fit()
        for d in (dd.from_pandas(data, npartitions=5), data)
    ]
    assert_close([fits[0].params, fits[0].bse], [fits[1].params, fits[1].bse], 1e-8)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda f: IV2SLS.from_formula(ONE, f, absorb="firm"), "absorb"),
        (lambda f: IV2SLS.from_formula(ONE, f, weights=f.weight), "weights"),
        (lambda f: IV2SLS.from_formula("y ~ center(x1)", f), "center"),
        (lambda f: IVGMM.from_formula(ONE, f), "IVGMM"),
        (lambda f: IV2SLS.from_formula(ONE, f).fit(cov_type="kernel"), "kernel"),
        (
            lambda f: IV2SLS.from_formula(ONE, f).fit(cov_type="cluster", clusters=f.firm),
            "clusters",
        ),
        (lambda f: IV2SLS.from_formula(ONE, f).fit().resid, "residual"),
        (lambda f: IV2SLS.from_formula(ONE, f).fit().mc_exogeneity("t3"), "exact test"),
        (lambda f: IV2SLS.from_formula(ONE, f).fit().woutersen_hausman(), "woutersen_hausman"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(frame, call, name):
    with pytest.raises(UnsupportedError, match=name):
        call(frame)


def test_a_misspelt_column(frame):
    for formula in ("y ~ wieght", "y ~ np.log(wieght)"):
        with pytest.raises(FormulaError, match="Did you mean 'weight'"):
            IV2SLS.from_formula(formula, frame)


def test_files_that_change_between_passes_are_noticed(data, frame, tmp_path):
    data.to_csv(tmp_path / "d.csv")
    res = IV2SLS.from_formula(ONE, dd.from_map(pd.read_csv, [tmp_path / "d.csv"])).fit()
    data.assign(y=data.y + 1).to_csv(tmp_path / "d.csv")
    with pytest.raises(DataError, match="have changed"):
        res.hausman()


@pytest.mark.parametrize("column", ["z1", "firm"])
def test_a_column_that_was_reordered_on_disk_is_noticed(tmp_path, column):
    rows = simulated(0)
    rows.to_csv(tmp_path / "rows.csv")
    res = IV2SLS.from_formula(ONE, dd.read_csv(tmp_path / "rows.csv")).fit(clusters="firm")
    rows.assign(**{column: rows[column].to_numpy()[::-1]}).to_csv(tmp_path / "rows.csv")
    with pytest.raises(DataError, match="changed"):
        res.hausman()


def test_results_can_be_pickled():
    def twice(x):
        return 2 * x

    rows = dd.from_pandas(simulated(0), npartitions=2)
    res = IV2SLS.from_formula(f"{ONE} + np.log(weight) + twice(z4)", rows).fit()
    assert pickle.loads(pickle.dumps(res)).hausman().stat == res.hausman().stat
