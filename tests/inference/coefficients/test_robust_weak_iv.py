"""LM, CLR, subvector and tF tests against their formulas, and every set against its test."""

import pickle

import ivmodels.tests
import numpy as np
import pandas as pd
import pytest
from dense import Dense, M, side
from ivmodels.confidence_set import ConfidenceSet
from numpy.linalg import inv
from samples import ONE, TWO, assert_close
from scipy import integrate, optimize, special, stats
from scipy.linalg import orth

from ivtests import IV2SLS, IVGMM, UnsupportedError
from ivtests.inference.coefficients.weak_iv.clr_law import approximate_critical_values, clr_tail
from ivtests.inference.coefficients.weak_iv.tf import tf_critical_value

COVARIANCES = {
    "unadjusted": {},
    "HC3": {},
    "cluster": {"clusters": "firm"},
    "kernel": {"bandwidth": 3},
}


def null_variance(d, data, cov):
    """Return U and Σ_0."""
    U, rows = orth(M(d.X1) @ d.Z), np.arange(d.n)
    near = {
        "HC3": np.eye(d.n),
        "cluster": data.firm.to_numpy()[:, None] == data.firm.to_numpy(),
        "kernel": np.maximum(0, 1 - abs(rows[:, None] - rows) / 4),
    }[cov]
    return U, lambda s, t: (U.T * s) @ near @ (U.T * t).T * d.n / (d.n - d.a)


def integrated_tail(ratio, strength, k2):
    def integrand(angle):
        bound = (strength + ratio) / (1 + strength * np.sin(angle) ** 2 / ratio)
        return stats.chi2.sf(bound, k2) * np.cos(angle) ** (k2 - 2)

    points = np.geomspace(1e-7, 1.5, 12)
    area = integrate.quad(
        integrand, 0, np.pi / 2, points=points, epsabs=0, epsrel=1e-11, limit=300
    )[0]
    return 2 * area / special.beta(0.5, (k2 - 1) / 2)


@pytest.mark.parametrize("cov", list(COVARIANCES)[1:])
def test_lm_and_clr_match_dense_formulas(data, cov):
    d = Dense.of(data, weights="weight", absorb=["region"])
    U, sigma = null_variance(d, data, cov)
    Y = M(d.X1) @ d.Y[:, 0]
    s = M(d.X1) @ d.y - 0.8 * Y
    m, weight = U.T @ s, inv(sigma(s, s))
    D = U.T @ Y - sigma(Y, s) @ weight @ m
    S, lm = m @ weight @ m, (m @ weight @ D) ** 2 / (D @ weight @ D)
    rk = D @ inv(sigma(Y, Y) - sigma(Y, s) @ weight @ sigma(s, Y)) @ D
    clr = (S - rk + np.sqrt((S - rk) ** 2 + 4 * lm * rk)) / 2
    res = IVGMM.from_formula(ONE, data, weights="weight", absorb="region").fit(
        cov_type=cov, **COVARIANCES[cov]
    )
    found = [res.weak_iv_test(0.8, method=method) for method in ("lm", "clr")]
    assert_close(
        [found[0].stat, found[1].stat, found[1].pvalue], [lm, clr, integrated_tail(clr, rk, 3)]
    )


@pytest.mark.parametrize("k2", [2, 5, 300])
def test_the_conditional_law(k2):
    ratios, strengths = (each.ravel() for each in np.meshgrid([1e-6, 4, 60], [0, 3, 400, 1e7]))
    expected = [integrated_tail(*point, k2) for point in zip(ratios, strengths)]
    assert_close(clr_tail(ratios, strengths, k2), expected)
    assert_close(
        clr_tail(approximate_critical_values(k2, 0.05)(strengths), strengths, k2), 0.05, 1e-3
    )


def test_the_homoskedastic_subvector_test_matches_ivmodels(data):
    res = IV2SLS.from_formula(TWO, data).fit(cov_type="unadjusted")
    names = {"Z": ["z1", "z2", "z3", "z4"], "X": ["w2"], "y": "y", "W": ["w1"], "C": ["x1", "x2"]}
    columns = {role: data[name].to_numpy() for role, name in names.items()}
    expected = ivmodels.tests.anderson_rubin_test(
        **columns, beta=np.array([0.3]), critical_values="f"
    )
    test = res.weak_iv_test(0.3, variables="w2")
    assert_close([test.stat, test.pvalue], expected)
    theirs = ivmodels.tests.inverse_anderson_rubin_test(**columns, critical_values="f")
    assert_close(
        res.weak_iv_confidence_set(variables="w2").intervals,
        ConfidenceSet.from_quadric(theirs).boundaries,
    )


@pytest.mark.parametrize("cov", list(COVARIANCES)[1:])
def test_the_robust_subvector_test_is_the_least_s(data, cov):
    data["w1"] = data.weight  # unidentified, so that S has several minima
    d = Dense.of(data, ("w1", "w2"), ("z1", "z2", "z3", "z4"))
    U, sigma = null_variance(d, data, cov)
    columns = orth(M(d.X1) @ side(d.y - 0.3 * d.Y[:, 1], d.Y[:, 0]))

    def S(angle):
        s = columns @ [np.cos(angle), np.sin(angle)]
        return s @ U @ inv(sigma(s, s)) @ U.T @ s

    best = min(np.linspace(0, np.pi, 200), key=S)
    least = optimize.minimize_scalar(S, (best - 0.02, best, best + 0.02)).fun
    res = IV2SLS.from_formula(TWO, data).fit(cov_type=cov, **COVARIANCES[cov])
    test = res.weak_iv_test(0.3, variables="w2")
    assert_close([test.stat, test.pvalue], [least, stats.chi2.sf(least, 3)])
    assert f"{stats.chi2.sf(least, 4):.3g}" in str(test)
    assert (
        res.weak_iv_test([0.3, 1], variables=["w2", "w1"]).stat == res.weak_iv_test([1, 0.3]).stat
    )


def test_tf_matches_the_papers_figures():
    five, one = stats.norm.isf([0.025, 0.005])
    assert_close([tf_critical_value(F, five) for F in (4, 10.253)], [18.654, 3.3843], 3e-5)
    assert tf_critical_value(104.6, five) > tf_critical_value(104.7, five) == five
    assert tf_critical_value(252.4, one) == pytest.approx(2.7255, abs=1e-4)
    assert tf_critical_value(3.84, five) == np.inf


@pytest.mark.parametrize("mean", [1.0, 3.0, 6.0])
def test_tf_has_its_level_when_the_errors_are_perfectly_correlated(mean):
    """There t = f (f - mean)/mean, for the first stage's t ratio f."""
    f = mean + stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    rejected = [
        abs(x * (x - mean) / mean) > tf_critical_value(x * x, stats.norm.isf(0.025)) for x in f
    ]
    assert np.mean(rejected) == pytest.approx(0.05, abs=5e-4)


def test_tf_widens_the_usual_interval(data):
    res = IV2SLS.from_formula("y ~ x1 + [w1 ~ z2]", data).fit(cov_type="cluster", clusters="firm")
    w = tf_critical_value(res.weak_instruments().first_stage.f.iloc[0], stats.norm.isf(0.025))
    found = res.weak_iv_confidence_set(method="tf")
    assert_close(found.intervals[0], res.params.w1 + np.array([-w, w]) * res.bse.w1)
    assert_close(found.adjusted_std_error, w * res.bse.w1 / stats.norm.isf(0.025))
    assert_close(res.weak_iv_test(2, method="tf").stat, (res.params.w1 - 2) / res.bse.w1)


def random_fit(rng, G, k2):
    n, strength = 200, rng.choice([0, 0.1, 0.3, 3, 300])
    Z, V = rng.normal(size=(n, k2)), rng.normal(size=(n, G))
    Y = strength * Z @ rng.normal(size=(k2, G)) + V
    error = (V.sum(axis=1) + rng.normal(size=n)) * (0.5 + abs(Z[:, 0])) + rng.choice([0, 0.4]) * Z[
        :, -1
    ]
    cov = rng.choice(list(COVARIANCES))
    options = {"clusters": np.arange(n) // 4} if cov == "cluster" else COVARIANCES[cov]
    Y = pd.DataFrame(Y).add_prefix("w")
    return IV2SLS(Y.sum(axis=1) + error, np.ones(n), Y, Z).fit(cov_type=cov, **options)


@pytest.mark.parametrize(
    ("method", "G", "k2", "fits"),
    [
        ("lm", 1, 4, 30),
        ("clr", 1, 4, 30),
        ("clr", 1, 1, 20),
        ("tf", 1, 1, 20),
        ("ar", 2, 4, 12),
        ("ar", 3, 4, 4),
    ],
)
def test_a_set_holds_exactly_the_values_that_are_not_rejected(method, G, k2, fits):
    rng, shapes = np.random.default_rng(G + k2), set()
    for _ in range(fits):
        res, alpha = random_fit(rng, G, k2), rng.choice([0.05, 0.2])
        options = {"method": method, "variables": "w0"}
        found = res.weak_iv_confidence_set(alpha, **options)
        ends = [end for end in np.ravel(found.intervals) if np.isfinite(end)]
        step = min(1e-5 * res.bse["w0"], *(0.1 * np.diff(ends)), np.inf)
        values = [end + side * step for end in ends for side in (-1, 1)]
        for value in (
            *values,
            *(res.params["w0"] + res.bse["w0"] * np.sinh(np.arange(-12, 13, 1.5))),
        ):
            assert (res.weak_iv_test(value, **options).pvalue >= alpha) == (value in found)
        shapes.add((len(found.intervals), bool(np.isinf(found.intervals).any())))
    assert len(shapes) > 1 and any(unbounded for _, unbounded in shapes)


def test_the_lm_set_keeps_the_value_that_fits_worst(data):
    found = IV2SLS.from_formula(ONE, data).fit().weak_iv_confidence_set(method="lm")
    assert len(found.intervals) > 1 and "fits worst" in str(found)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_what_is_refused_or_undefined(data):
    one, two = (IV2SLS.from_formula(formula, data).fit() for formula in (ONE, TWO))
    for call, message in (
        (lambda: one.weak_iv_test(method="tf"), "one instrument"),
        (lambda: one.weak_iv_test(method="clr", bootstrap=True), "hold the level"),
        (lambda: two.weak_iv_confidence_set(variables="w1", bootstrap=True), "hold the level"),
        (lambda: two.weak_iv_confidence_set(variables=["w1", "w2"]), "one coefficient"),
    ):
        with pytest.raises(UnsupportedError, match=message):
            call()
    assert "more than 6" in one.weak_iv_test(method="lm", clusters=data.firm % 6).notes[0]
    two_ways = np.column_stack([data.index % 7, data.index // 3 % 8])
    assert "indefinite" in one.weak_iv_test(method="lm", clusters=two_ways).notes[0]
    for test in (
        one.weak_iv_test(method="clr", clusters="firm"),
        two.weak_iv_test(variables="w1", clusters="firm"),
    ):
        assert "Thin design" in test.notes[0]
