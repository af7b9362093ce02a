import pickle

import numpy as np
import pytest
from ivmodels import tests as peer
from samples import ONE, TWO, assert_close, assert_rate, simulated

from ivtests import IV2SLS, OptionError, UnsupportedError


def weakened(seed, strength):
    d = simulated(seed, n=120)
    removed = (1 - strength) * (d.z1 + 0.5 * d.z2 - 0.4 * d.z3)
    return d.assign(w1=d.w1 - removed, y=d.y - removed - 0.5 * d.w2)


@pytest.mark.parametrize("instruments", [["z1"], ["z1", "z2"], ["z1", "z2", "z3", "z4"]])
@pytest.mark.parametrize("strength", [0.1, 1])
def test_all_three_methods_match_ivmodels(strength, instruments):
    d = weakened(1, strength)
    res = IV2SLS.from_formula(f"y ~ x1 + x2 + [w1 ~ {' + '.join(instruments)}]", d).fit(
        cov_type="unadjusted"
    )
    arrays = {
        "Z": d[instruments].to_numpy(),
        "X": d[["w1"]].to_numpy(),
        "y": d.y.to_numpy(),
        "C": d[["x1", "x2"]].to_numpy(),
    }
    for value in (0.0, 1.2, 3.0):
        for method, (statistic, pvalue) in {
            "ar": peer.anderson_rubin_test(**arrays, beta=np.array([value]), critical_values="f"),
            "lm": peer.lagrange_multiplier_test(**arrays, beta=np.array([value])),
            "clr": peer.conditional_likelihood_ratio_test(
                **arrays, beta=np.array([value]), critical_values="moreira2003conditional"
            ),
        }.items():
            test = res.weak_iv_test(value, method=method)
            assert_close(test.statistic, statistic, 1e-8)
            assert test.pvalue == pytest.approx(pvalue, abs=2e-6)  # ivmodels integrates to 1e-6


CASES = [
    ("ar", "HC0", {}),
    ("ar", "cluster", {"clusters": "firm"}),
    ("ar", "kernel", {"bandwidth": 2}),
]
CASES += [(method, "nonrobust", {}) for method in ("ar", "lm", "clr")]


@pytest.mark.parametrize(("method", "cov", "config"), CASES)
def test_a_set_holds_exactly_the_values_that_are_not_rejected(method, cov, config):
    shapes = set()
    for seed in range(12):
        d = weakened(seed, [0, 0.2, 1][seed % 3])
        res = IV2SLS.from_formula(ONE, d.assign(y=d.y + (seed == 11) * 3 * d.z2)).fit(
            cov_type=cov, **config
        )
        found = res.weak_iv_confidence_set(0.1, method=method)
        ends = np.ravel(found.intervals)
        for end in ends[np.isfinite(ends)]:
            assert_close(res.weak_iv_test(end, method=method).pvalue, 0.1, 1e-6)
        for value in np.tan(np.linspace(-1.57, 1.57, 41)):
            assert (value in found) == (res.weak_iv_test(value, method=method).pvalue >= 0.1)
        shapes.add((len(found.intervals), bool(np.isinf(ends).any())))
        assert str(pickle.loads(pickle.dumps(found))) == str(found)
    assert {unbounded for _, unbounded in shapes} == {True, False}
    assert ((0, False) in shapes) == (method == "ar")


def test_sets_print_readably():
    texts = [
        str(IV2SLS.from_formula(ONE, weakened(s, 0.15)).fit().weak_iv_confidence_set())
        for s in range(25)
    ]
    d = simulated(0)
    texts.append(
        str(IV2SLS.from_formula(ONE, d.assign(y=d.y + 3 * d.z2)).fit().weak_iv_confidence_set())
    )
    for expected in ("the whole real line", "] U [", "(-inf, ", "unbounded", "empty"):
        assert any(expected in text for text in texts), expected


def test_the_set_follows_the_units(data):
    sets = [
        IV2SLS.from_formula(ONE, d).fit().weak_iv_confidence_set().intervals
        for d in (data, data.assign(w1=data.w1 * 1e9, y=data.y * 1e-6))
    ]
    assert_close(np.array(sets[0]) * 1e-15, sets[1])


@pytest.mark.slow
def test_coverage_with_irrelevant_instruments():
    rng, covered = np.random.default_rng(2), []
    for _ in range(1500):
        Z, (v, e) = rng.normal(size=(400, 2)), rng.normal(size=(2, 400))
        model = IV2SLS(2 * v + 0.9 * v + 0.4 * e, np.ones(400), v, Z)
        covered.append(
            [
                2 in model.fit(cov_type=cov).weak_iv_confidence_set()
                for cov in ("unadjusted", "robust")
            ]
        )
    for column in np.transpose(covered):
        assert_rate(column, 0.95)


def test_refusals(data):
    one, two = (
        IV2SLS.from_formula(ONE, data).fit(),
        IV2SLS.from_formula(TWO, data).fit(cov_type="unadjusted"),
    )
    with pytest.raises(UnsupportedError, match="one endogenous regressor"):
        two.weak_iv_test(method="lm")
    with pytest.raises(UnsupportedError, match="jointly"):
        two.weak_iv_confidence_set()
    with pytest.raises(OptionError, match="each of w1, w2"):
        two.weak_iv_test([1, 2, 3])
    few = one.weak_iv_confidence_set(cov="cluster", clusters=data.firm % 3)
    assert np.isnan(few.intervals).all()
    assert "Too few clusters" in few.notes[0]
