"""Montiel Olea and Pflueger's and Lewis and Mertens' tests."""

import pickle

import numpy as np
import pytest
from dense import Dense, M
from numpy.linalg import cholesky, inv, norm
from samples import ONE, TWO, assert_close
from scipy import optimize, stats
from scipy.linalg import eigh, orth

from ivtests import IV2SLS, IVLIML, OptionError


def test_statas_weakivtest_on_mroz(mroz):
    """ivreg2 lwage exper expersq (educ = age kidslt6 kidsge6), robust; then weakivtest."""
    formula = "lwage ~ exper + expersq + [educ ~ age + kidslt6 + kidsge6]"
    strength = IV2SLS.from_formula(formula, mroz).fit().weak_instruments()
    found = [strength.critical_value(bias=bias) for bias in (0.05, 0.1, 1 / 3.33)]
    assert found == pytest.approx([15.711, 9.957, 5.560], abs=2e-3)
    assert strength.critical_value(simplified=True) == pytest.approx(18.2, abs=0.05)


@pytest.mark.parametrize(("estimator", "bound"), [("2SLS", 1 - 2 / 3), ("LIML", 1 / 3)])
def test_the_homoskedastic_bounds(data, estimator, bound):
    strength = IV2SLS.from_formula(ONE, data).fit(cov_type="unadjusted").weak_instruments()
    found = strength.critical_value(estimator=estimator, alpha=0.01)
    assert_close(found, stats.ncx2.isf(0.01, 3, 3 * bound / 0.1) / 3, 1e-7)
    assert_close(strength.lewis_mertens, strength.cragg_donald)


def test_lewis_mertens_matches_dense_formulas(data):
    d = Dense.of(data, ("w1", "w2"), ("z1", "z2", "z3", "z4"))
    U, residuals = orth(M(d.X1) @ d.Z), M(d.W) @ np.column_stack([d.Y, d.y])

    def blocks(columns):
        return np.einsum("ni,nk,nj,nl->ijkl", columns, U, columns, U) * d.n / (d.n - d.L)

    traces = np.einsum("ijkk->ij", blocks(residuals))
    strength = IV2SLS.from_formula(TWO, data).fit().weak_instruments()
    assert_close(strength.lewis_mertens, eigh(d.Y.T @ U @ U.T @ d.Y, traces[:2, :2])[0][0])
    S = blocks(residuals @ inv(cholesky(traces)).T)

    def bias(flat):
        o = np.linalg.qr(flat.reshape(4, 2))[0].T
        H = np.einsum("pk,ijkl,pl->ij", o, S[:2], o) + np.einsum("ik,pjkl,pl->ij", o, S[:2], o)
        return norm(np.eye(2, 3) - H, 2)

    def N(parts):
        return norm(parts.transpose(1, 0, 2, 3).reshape(3, -1), 2)

    starts = np.random.default_rng(1).normal(size=(12, 8))
    full = max(-optimize.minimize(lambda flat: -bias(flat), start).fun for start in starts)
    simplified = min(
        2 * N(S[:2]), np.sqrt(6) * N(np.multiply.outer(np.eye(2, 3), np.eye(4)) / 3 - S[:2])
    )
    whole = S[:2, :2].transpose(0, 2, 1, 3).reshape(8, 8)
    t2, t3 = (
        norm(np.einsum("ikjk->ij", np.linalg.matrix_power(whole, m).reshape(2, 4, 2, 4)), 2)
        for m in (2, 3)
    )
    for bound, option in ((full, False), (simplified, True)):
        x = bound / 0.1
        k2, k3 = 2 * (t2 + 2 * x * norm(whole, 2)), 8 * (t3 + 3 * x * norm(whole, 2) ** 2)
        nu = 8 * k2**3 / k3**2 * np.geomspace(1e-3, 1e3, 2001)
        excess = (stats.chi2.isf(0.05, nu) - nu) * np.minimum(
            np.sqrt(k2 / 2 / nu), np.cbrt(k3 / 8 / nu)
        )
        assert_close(
            strength.critical_value("lewis_mertens", simplified=option), 1 + x + excess.max(), 1e-6
        )


def test_the_table_keeps_its_first_rows_and_says_which_value_applies(data):
    for model, estimator in ((IV2SLS, "2SLS"), (IVLIML, "LIML")):
        strength = model.from_formula(ONE, data).fit().weak_instruments()
        table = strength.critical_values
        assert (
            list(table.test[table.statistic == "effective_f"])
            == ["Montiel Olea-Pflueger, simplified"] * 4
        )
        applies = (
            strength.critical_value("lewis_mertens")
            if model is IV2SLS
            else strength.critical_value(estimator="LIML")
        )
        assert (
            applies in list(table.critical_value)
            and strength.to_frame().critical_value.iloc[0] == applies
        )
        assert f"for {estimator}" in " ".join(str(strength).split())
        assert len(str(strength).splitlines()) <= 40
    copy = pickle.loads(pickle.dumps(strength))
    assert copy.critical_value(bias=0.15) == strength.critical_value(bias=0.15)


def test_values_that_do_not_exist(data):
    two = IV2SLS.from_formula(TWO, data).fit().weak_instruments()
    assert np.isnan(two.critical_value())
    collinear = IV2SLS.from_formula(TWO, data.assign(w2=data.z4 - data.w1)).fit().weak_instruments()
    assert np.isnan(collinear.critical_value("lewis_mertens")) and collinear.lewis_mertens > 0
    assert "collinear" in str(collinear)
    with pytest.raises(OptionError, match="simplified"):
        two.critical_value(estimator="LIML", simplified=True)
