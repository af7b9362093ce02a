import os
import tracemalloc

import numpy as np
import pytest
from dense import Dense
from samples import ONE, TWO, assert_close, assert_rate, simulated
from scipy import stats

from ivtests import IV2SLS, OptionError
from ivtests.inference.exogeneity.error_laws import error_law
from ivtests.inference.exogeneity.monte_carlo import _inner_products
from ivtests.report import progress

BOTH = {"endogenous": ("w1", "w2"), "instruments": ("z1", "z2", "z3", "z4")}


@pytest.mark.parametrize("absorb", [None, ["firm", "region"]])
@pytest.mark.parametrize("weights", [None, "weight"])
def test_each_draw_gives_the_statistics_of_that_error_vector(data, weights, absorb):
    errors = np.random.default_rng(0).standard_cauchy((len(data), 3))
    res = IV2SLS.from_formula(TWO, data, weights=weights, absorb=absorb).fit()
    drawn = res.mc_exogeneity(lambda rng, size: errors, reps=3).null_distribution
    for j in range(3):
        y = errors[:, j] / (1 if weights is None else np.sqrt(data.weight))
        dense = Dense.of(data.assign(y=y), **BOTH, weights=weights, absorb=absorb or ())
        assert_close(drawn.iloc[j], list(dense.classical().values()), 1e-7)


def test_a_huge_draw_on_a_fully_fitted_row_cancels_nothing(data):
    data["alone"] = np.arange(len(data)) == 0
    res = IV2SLS.from_formula("y ~ alone + [w1 ~ z1 + z2]", data).fit()
    errors = np.random.default_rng(0).normal(size=(len(data), 2))
    errors[:, 1] = errors[:, 0]
    errors[0, 1] = 1e9
    calm, huge = res.mc_exogeneity(lambda rng, size: errors, reps=2).null_distribution.to_numpy()
    assert_close(huge, calm, 1e-4)


def test_gaussian_shortcut_has_the_law_of_full_draws(data):
    res = IV2SLS.from_formula(TWO, data.iloc[:25]).fit()
    short = res.mc_exogeneity(reps=19_999, rng=1)
    full = res.mc_exogeneity(stats.norm(scale=3), reps=19_999, rng=2).null_distribution
    for name, column in short.null_distribution.items():
        assert stats.ks_2samp(column, full[name]).pvalue > 0.001
    exact_f = short.table.loc[["T1", "T2", "R"]]
    np.testing.assert_allclose(exact_f.mc_pvalue, exact_f.pvalue, atol=0.012)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("t3", stats.t(3)),
        ("t2.5", stats.t(2.5)),
        ("t40", stats.t(40)),
        ("cauchy", stats.cauchy()),
        ("laplace", stats.laplace()),
        ("uniform", stats.uniform(-1, 2)),
        ("chi2_2", stats.chi2(2, loc=-2)),
    ],
)
def test_named_laws(name, law):
    draws = error_law(name).sample(np.random.default_rng(0), (4, 100_000)).ravel()
    assert stats.kstest(draws, law.cdf).pvalue > 0.001
    assert_rate(draws > law.isf(0.001), 0.001)


def coin(rng, size):
    return rng.choice([-1.0, 1.0], size)


@pytest.mark.parametrize(("dist", "n"), [("cauchy", 20), (coin, 10)])
@pytest.mark.slow
def test_level_is_exact_with_irrelevant_instruments(dist, n):
    """The coin on a design of dummies ties often, which only random tie-breaking survives."""
    rng, pvalues = np.random.default_rng(11), []
    w, Z = rng.standard_cauchy(n), rng.normal(size=(n, 2))
    if dist is coin:
        w, Z = np.arange(n) % 2, np.column_stack([np.arange(n) < 3, np.arange(n) > 6])
    for _ in range(3000):
        errors = coin(rng, n) if dist is coin else rng.standard_cauchy(n)
        if np.ptp(errors):
            res = IV2SLS(1 + 2 * w + 5 * errors, np.ones(n), w, Z).fit(cov_type="unadjusted")
            pvalues.append(res.mc_exogeneity(dist, reps=19, rng=rng).table.mc_pvalue.to_numpy())
    pvalues = np.array(pvalues)
    for column in pvalues[~np.isnan(pvalues[:, 1])].T[1:]:
        assert_rate(column <= 0.05, 0.05)
        assert_rate(column <= 0.5, 0.5)


def test_a_seed_gives_one_answer_with_any_number_of_threads(monkeypatch):
    res = IV2SLS.from_formula(ONE, simulated(0, n=20_000)).fit()
    runs = []
    for cores in (1, 4):
        monkeypatch.setattr(os, "cpu_count", lambda cores=cores: cores)
        runs.append(res.mc_exogeneity("t3", reps=199, rng=5).null_distribution)
    assert_close(*runs, 1e-12)


def test_memory_does_not_grow_with_the_replications():
    res = IV2SLS.from_formula(ONE, simulated(0, n=50_000)).fit()
    tracemalloc.start()
    res.mc_exogeneity("uniform", reps=1999, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * 8 * 50_000 * 1999


def test_a_bar_shows_only_on_long_runs(mroz_fit, monkeypatch, capsys):
    mroz_fit.mc_exogeneity("t3", reps=19)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    mroz_fit.mc_exogeneity("t3", reps=19)
    assert "Simulating errors" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dist": "cauchi"}, "Did you mean 'cauchy'"),
        ({"dist": "t0"}, "Unknown dist"),
        ({"dist": lambda rng, size: rng.normal(size=size[0])}, "shape"),
        ({"dist": lambda rng, size: np.ones(size)}, "constant"),
        ({"dist": lambda rng, size: np.full(size, np.nan)}, "missing draws"),
        ({"reps": 0}, "at least 1"),
        ({"rep": 99}, "Did you mean 'reps'"),
        ({"rng": "seed"}, "rng must be"),
    ],
)
def test_bad_options(mroz_fit, options, message):
    with pytest.raises(OptionError, match=message):
        mroz_fit.mc_exogeneity(**options)


@pytest.mark.parametrize("n", [5, 1542, 5000])
def test_products_in_pieces_equal_the_whole_product(n):
    A, B = np.split(np.random.default_rng(0).normal(size=(27, n)), [10])
    np.testing.assert_allclose(_inner_products(A, B), A @ B.T, atol=1e-10)
