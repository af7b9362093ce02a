from dense import Dense
from linearmodels import iv as peer
from samples import ONE, assert_close

from ivtests import IV2SLS


def test_overidentification_matches_dense_formulas_and_gmm(data):
    res, dense = IV2SLS.from_formula(ONE, data).fit(cov_type="HC3"), Dense.of(data)
    assert_close(res.sargan().statistic, dense.sargan())
    assert_close(res.hansen_j("nonrobust").statistic, dense.sargan())
    assert_close(res.hansen_j().statistic, dense.hansen("HC0"))
    assert_close(res.hansen_j().statistic, peer.IVGMM.from_formula(ONE, data).fit().j_stat.stat)
