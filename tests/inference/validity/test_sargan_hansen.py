import numpy as np
from dense import Dense
from linearmodels import iv as peer
from samples import ONE, assert_close

from ivtests import IV2SLS, IVLIML


def test_overidentification_matches_dense_formulas_and_gmm(data):
    res, dense = IV2SLS.from_formula(ONE, data).fit(cov_type="HC3"), Dense.of(data)
    assert_close(res.sargan().statistic, dense.sargan())
    assert_close(res.hansen_j("nonrobust").statistic, dense.sargan())
    assert_close(res.hansen_j().statistic, dense.hansen("HC0"))
    assert_close(res.hansen_j().statistic, peer.IVGMM.from_formula(ONE, data).fit().j_stat.stat)


def test_j_after_liml_takes_limls_residuals(data):
    d, res = Dense.of(data), IVLIML.from_formula(ONE, data).fit()
    whitened = np.linalg.solve(np.linalg.cholesky(d.W.T * res.resid.to_numpy() ** 2 @ d.W), d.W.T)
    least_criterion = np.linalg.lstsq(whitened @ d.X, whitened @ d.y, rcond=None)[1][0]
    assert_close(res.hansen_j().stat, least_criterion)
    assert_close(res.hansen_j("unadjusted").stat, res.sargan().stat)
