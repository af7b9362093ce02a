import numpy as np
import pytest
from dense import Dense, M, P, T, two_stage
from linearmodels import iv as peer
from samples import ONE, TWO, assert_close, simulated
from scipy import stats
from scipy.linalg import orth

from ivtests import IV2SLS, compare

BOTH = {"endogenous": ("w1", "w2"), "instruments": ("z1", "z2", "z3", "z4")}
COVS = {
    "unadjusted": {},
    "robust": {},
    "clustered": {"clusters": "firm"},
    "kernel": {"bandwidth": 3},
}


def figures(res):
    weak = res.weak_instruments()
    return np.hstack(
        [
            weak.to_frame().to_numpy().ravel(),
            res.weak_iv_test(1).stat,
            res.diagnostics().to_frame().statistic,
        ]
    )


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("cov", COVS)
def test_cragg_donald_and_kleibergen_paap_match_linearmodels(data, cov, weights):
    config = {key: data[value] if key == "clusters" else value for key, value in COVS[cov].items()}
    options = {"weights": None if weights is None else data.weight}
    theirs = peer.IV2SLS.from_formula(TWO, data, **options).fit(cov_type=cov, **config).first_stage
    res = IV2SLS.from_formula(TWO, data, **options).fit(cov_type=cov, **config)
    weak = res.weak_instruments()
    assert_close(
        [weak.cragg_donald, weak.kleibergen_paap_f],
        [theirs.cragg_donald_f, theirs.kleibergen_paap_f],
    )
    assert_close(weak.underidentification.pvalue, theirs.kleibergen_paap.pval)
    assert_close(res.first_stage.cragg_donald.pval, theirs.cragg_donald.pval)
    assert_close(weak.first_stage.shea_r2, theirs.diagnostics["shea.rsquared"])


@pytest.mark.parametrize("absorb", [(), ("year",)])
@pytest.mark.parametrize("cov", ["unadjusted", "HC0", "clustered", "kernel"])
def test_f_statistics_match_dense_formulas(data, cov, absorb):
    options = {"weights": "weight", "absorb": absorb}
    res, one = (
        IV2SLS.from_formula(f, data, **options).fit(cov_type=cov, **COVS.get(cov, {}))
        for f in (TWO, ONE)
    )

    def variance(d, v):
        n = d.n
        factor = (n - d.L) / (n - 1) * 24 / 25 if cov == "clustered" else (n - d.L) / n
        raw = d.omega(cov, M(d.W) @ v, d.W, groups=[data.firm.to_numpy()], lags=3) * (n - d.a) / n
        return raw / factor

    d = Dense.of(data, **BOTH, **options)
    U, (w1, w2) = orth(M(d.X1) @ d.Z), (M(d.X1) @ d.Y).T
    conditional = w1 - w2 * two_stage(w1, w2[:, None], U)
    v = d.y - d.Y @ [1, 0.2]
    expected = [
        T(U, w2, variance(d, w2)) / 4,
        T(U, conditional, variance(d, conditional)) / 3,
        T(U, v, variance(d, v)) / 4,
    ]
    table = res.weak_instruments().first_stage
    assert_close(
        [table.f["w2"], table.sw_f["w1"], res.weak_iv_test({"w2": 0.2, "w1": 1}).stat], expected
    )

    d = Dense.of(data, **options)
    U, w = orth(M(d.X1) @ d.Z), d.Y[:, 0]
    sigma = U.T @ variance(d, w) @ U
    K = (
        np.trace(sigma) ** 2
        * 21
        / (np.trace(sigma @ sigma) + 20 * np.trace(sigma) * np.linalg.eigvalsh(sigma)[-1])
    )
    weak = one.weak_instruments()
    assert_close(weak.effective_f, w @ P(U) @ w / np.trace(sigma))
    assert_close(weak.critical_values.critical_value[1], stats.ncx2.ppf(0.95, K, 10 * K) / K, 1e-6)
    assert_close(
        one.diagnostics().relevance.pvalue, stats.ncx2.sf(K * weak.effective_f, K, 10 * K), 1e-6
    )


def test_published_critical_values(data):
    weak = IV2SLS.from_formula("y ~ [w1 ~ z1]", data).fit().weak_instruments()
    values = weak.critical_values.set_index(["criterion", "threshold"]).critical_value.round(2)
    assert list(values["2SLS worst-case bias"]) == [37.42, 23.11, 15.06, 12.05]
    assert values["2SLS size of a 5% Wald test", 0.1] == 16.38
    assert "i.i.d. errors only" in weak.notes[-1]
    many = IV2SLS.from_formula("y ~ [w1 + w2 ~ C(firm) + C(year)]", data).fit().weak_instruments()
    assert set(many.critical_values.statistic) == {"lewis_mertens"}
    assert "none is tabulated" in many.notes[-1]


@pytest.mark.parametrize("formula", [ONE, TWO])
@pytest.mark.parametrize("cov", ["unadjusted", "HC1", "kernel"])
def test_nothing_changes_when_an_instrument_is_shifted_or_rescaled(data, formula, cov):
    moved = data.assign(z1=data.z1 + 1e4, z2=data.z2 * 1e-8, z3=5e9 - data.z3 * 1e9)
    assert_close(
        *(figures(IV2SLS.from_formula(formula, d).fit(cov_type=cov)) for d in (moved, data)), 1e-8
    )


def test_regressors_driven_by_the_same_combination_are_not_identified():
    d = simulated(4, n=1000)
    noise = np.random.default_rng(0).normal(size=(2, 1000))
    res = IV2SLS.from_formula(
        TWO, d.assign(w1=d.z1 + d.z2 + noise[0], w2=2 * (d.z1 + d.z2) + noise[1])
    ).fit()
    weak = res.weak_instruments()
    assert weak.first_stage.f.min() > 100
    assert weak.first_stage.sw_f.max() < 5
    for report in (weak, res.diagnostics()):
        assert "not identified" in " ".join(str(report).split())


def test_a_variance_that_was_fitted_away_is_flagged():
    d = simulated(0, n=1000)
    alone = IV2SLS.from_formula("y ~ x1 + [w1 ~ z1 + alone]", d.assign(alone=d.index == 0)).fit()
    judges = IV2SLS.from_formula("y ~ x1 + [w1 ~ C(firm)]", d).fit(
        cov_type="cluster", clusters="firm"
    )
    for report in (
        alone.weak_iv_test(1),
        alone.weak_iv_confidence_set(),
        alone.weak_instruments(),
        alone.diagnostics(),
        judges.woutersen_hausman(),
    ):
        assert "Do not rely on this" in " ".join(report.notes)
    assert np.isnan(judges.weak_instruments().effective_f)


@pytest.mark.parametrize("cov_type", ["HC0", "clustered"])
def test_with_a_slope_for_each_group_each_has_its_own_first_stage(data, cov_type):
    data["g"], options = data.firm % 2, {"clusters": "firm"} if cov_type == "clustered" else {}
    formula = "y ~ C(g) + [w1:C(g) ~ z1:C(g) + z2:C(g)]"
    res = IV2SLS.from_formula(formula, data).fit(cov_type=cov_type, **options)
    alone = [
        IV2SLS.from_formula("y ~ [w1 ~ z1 + z2]", rows).fit(cov_type=cov_type, **options)
        for _, rows in data.groupby("g")
    ]
    walds = np.array([each.first_stage.diagnostics["f.stat"].iloc[0] for each in alone])
    factor = 144 / 149 * 24 / 25 if options else 144 / 150
    strength = res.weak_instruments()
    assert_close(res.first_stage.diagnostics["f.stat"], walds)
    assert_close(strength.first_stage[["f", "sw_f"]], np.outer(walds, [1 / 4, 1 / 3]) * factor)
    weakest = min(alone, key=lambda each: each.weak_instruments().first_stage.partial_r2.iloc[0])
    assert_close(strength.underidentification.stat, weakest.first_stage.kleibergen_paap.stat)
    assert strength.underidentification.df == 2


def test_every_table_that_shows_a_spurious_f_says_so(data):
    data["event"] = data.w1 == data.w1.max()
    res = IV2SLS.from_formula("y ~ x1 + [w1 ~ z4 + event]", data).fit()
    for table in (res, compare([res]), res.diagnostics(), res.first_stage, res.weak_instruments()):
        assert any("Do not rely" in note for note in table.summary().notes)


def test_tables_after_hc3_say_that_the_f_is_hc0s(data):
    res = IV2SLS.from_formula(ONE, data).fit(cov_type="HC3")
    for table in (res, compare([res]), res.diagnostics()):
        assert any("F" in note and "uses HC0" in note for note in table.summary().notes)
