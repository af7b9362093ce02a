"""Categories held as codes give the numbers that their dense columns give."""

import pickle
import tracemalloc

import numpy as np
import pytest
from samples import assert_close, cases

from ivtests import IV2SLS, IVGMM, IVLIML, UnsupportedError, hausman
from ivtests.core import memory_limit
from ivtests.core.dummies import demeaned
from ivtests.core.dummies.coded_space import CodedSpace
from ivtests.design import storage

pytestmark = pytest.mark.filterwarnings("ignore::ivtests.CollinearityWarning")

MODELS = [
    ("y ~ x + [w ~ C(judge)]", None),
    ("y ~ x + [w ~ z + C(judge)]", ["court", "year"]),
    ("y ~ C(court) + level + x + [w + v ~ C(judge) + z]", None),
    ("y ~ 0 + x + C(court) + [w ~ C(court):z]", None),
    ("y ~ 0 + [w ~ C(judge)]", None),
    ("y ~ C(court, Treatment(3)) + [w ~ C(court):C(shift)]", "year"),
    ("y ~ x + C(judge) + [w ~ z + I(z**2)]", ["year", "shift"]),
]
COVARIANCES = [
    {"cov_type": "nonrobust"},
    {"cov_type": "HC3"},
    {"cov_type": "cluster", "clusters": "person"},
    {"clusters": ["person", "day"]},
    {"cov_type": "kernel"},
]


def both_ways(monkeypatch, fit, few_levels=200):
    monkeypatch.setattr(demeaned, "FEW_LEVELS", few_levels)
    monkeypatch.setattr(demeaned, "PIECE", 3000)
    for coded in (True, False):
        monkeypatch.setattr(storage, "_codes_pay", lambda *_, coded=coded: coded)
        res = fit()
        assert isinstance(res._geometry.space, CodedSpace) == coded
        yield res


def figures(res):
    strength = res.weak_instruments()
    tests = res.hausman(), res.wu(), res.sargan(), res.hansen_j(), res.c_stat(), res.weak_iv_test(1)
    return np.concatenate(
        [
            [*res.params, *res.bse, res.rsquared, res.df_resid, res.f_statistic.stat],
            [test.statistic for test in tests],
            strength.to_frame().to_numpy(float).ravel(),
            [res.effective_clusters, *res.resids[:5], *res.first_stage.diagnostics.rsquared],
        ]
    )


@pytest.mark.parametrize("case", range(21))
def test_both_forms_give_the_same_numbers(monkeypatch, case):
    (formula, absorb), cov = MODELS[case % 7], COVARIANCES[case % 5]
    model, weights = (IV2SLS, IVLIML, IVGMM)[case % 3], (None, "weight")[case % 2]
    data = cases(case)
    data.loc[:3, "x"] = np.nan

    def fit():
        return model.from_formula(formula, data, absorb=absorb, weights=weights).fit(**cov)

    coded, dense = both_ways(monkeypatch, fit, few_levels=(2, 200)[case // 7 % 2])
    assert list(coded.params.index) == list(dense.params.index)
    assert_close(figures(coded), figures(dense), 1e-7)
    assert coded.notes == dense.notes


@pytest.mark.parametrize("cov", [{}, {"clusters": "person"}, {"cov_type": "kernel"}])
def test_the_other_methods_agree(monkeypatch, cov):
    data = cases(0)
    options = {key.replace("cov_", "weight_"): value for key, value in cov.items()}
    options |= {"weight_type": "clustered"} if "clusters" in cov else {}

    def fit():
        return IVGMM.from_formula(
            MODELS[1][0], data, absorb=["court", "year"], center=True, **options
        ).fit(**cov)

    def others(res):
        drawn = {"bootstrap": 19, "rng": 0}
        return [
            res.centered_j_stat.stat,
            *res.mc_exogeneity("t3", reps=19, rng=0).null_distribution.to_numpy().ravel(),
            res.woutersen_hausman().stat,
            res.expanded_regression().overid.stat,
            res.c_stat(instruments="z").stat,
            *np.ravel(res.weak_iv_confidence_set().intervals),
            *np.ravel(res.weak_iv_confidence_set(method="clr").intervals),
            *res.hausman(**drawn).null_distribution,
            *res.t_test("w = 1", **drawn).pvalue.ravel(),
            *res.first_stage.individual["w"].bse,
            *res.variance_decomposition().to_frame().to_numpy().ravel(),
            res.model.instruments.ndarray.sum(),
            pickle.loads(pickle.dumps(res)).hansen_j().stat,
            hausman(
                res, IV2SLS.from_formula("y ~ x + w", data, absorb=["court", "year"]).fit()
            ).stat,
        ]

    assert_close(*map(others, both_ways(monkeypatch, fit, few_levels=2)), 1e-7)


def test_labels_among_arrays_stay_as_codes(monkeypatch):
    data = cases(1).astype({"judge": "category", "court": "category"}).assign(one=1.0)
    clusters = data.person.mask(data.index < 5)

    def fit():
        return IV2SLS(data.y, data[["x", "court", "one"]], data.w, data[["court", "judge"]]).fit(
            clusters=clusters
        )

    coded, dense = both_ways(monkeypatch, fit)
    assert_close(figures(coded), figures(dense), 1e-7)
    assert coded.notes == dense.notes


def test_columns_that_cross_products_cannot_tell_apart_are_written_out(monkeypatch):
    data = cases(2, n=3000, judges=60)
    data["stamp"] = 1e7 + data.x
    fits = [
        IV2SLS.from_formula(f"y ~ C(judge) + C(judge):{x} + [w ~ z]", data).fit()
        for x in ("x", "stamp")
    ]
    assert [isinstance(res._geometry.space, CodedSpace) for res in fits] == [True, False]
    assert_close(fits[0].tvalues["w"], fits[1].tvalues["w"], 1e-6)


def test_no_dummy_matrix_is_formed(monkeypatch):
    data = cases(3, n=100_000, judges=300)
    tracemalloc.start()
    res = IV2SLS.from_formula(MODELS[0][0], data, absorb="court").fit(clusters="person")
    assert "Hansen J" in str(res.summary()) and "Hansen J" in str(res.diagnostics())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 100_000 * 300 / 3
    monkeypatch.setattr(memory_limit, "free_memory", lambda: 2e8)
    with pytest.raises(UnsupportedError, match=r"100,000 rows by 2\d\d columns.*GB"):
        res.hansen_j("HC0", bootstrap=9)
