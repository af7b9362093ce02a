import numpy as np
import pytest
from dense import Dense, T, side, two_stage
from samples import TWO, assert_close

from ivtests import IV2SLS


def gmm_criterion(y, X, W, Omega):
    weight = np.linalg.inv(W.T @ Omega @ W)
    b = np.linalg.solve(X.T @ W @ weight @ W.T @ X, X.T @ W @ weight @ W.T @ y)
    return T(W, y - X @ b, Omega)


@pytest.mark.parametrize("cov", ["unadjusted", "HC0", "clustered"])
def test_c_stat_is_a_difference_of_gmm_criteria(data, cov):
    config = {"clusters": "firm"} if cov == "clustered" else {}
    res = IV2SLS.from_formula(TWO, data).fit(cov_type=cov, debiased=True, **config)
    d = Dense.of(data, ("w1", "w2"), ("z1", "z2", "z3", "z4"))
    for test, larger, smaller in (
        (res.c_stat(), side(d.W, d.Y), d.W),
        (res.c_stat("w2"), side(d.W, d.Y[:, 1]), d.W),
        (res.c_stat(instruments="z4"), d.W, d.W[:, :-1]),
        (res.c_stat(instruments=["z3", "z4"]), d.W, d.W[:, :-2]),
    ):
        s = d.y - d.X @ two_stage(d.y, d.X, larger)
        Omega = d.omega(cov, s, d.X, groups=[data.firm.to_numpy()])
        assert_close(
            test.stat,
            gmm_criterion(d.y, d.X, larger, Omega) - gmm_criterion(d.y, d.X, smaller, Omega),
        )
        assert test.df == larger.shape[1] - smaller.shape[1]
    assert "do not identify" in res.c_stat(instruments=["z1", "z2", "z3"]).notes[0]
