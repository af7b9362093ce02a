import linearmodels.iv
import maketables
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels import iv as peer
from samples import MROZ, ONE, assert_close
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

import ivtests
from ivtests import IV2SLS, IVGMM, OptionError, compare


@pytest.fixture
def fits(mroz, mroz_fit):
    return {
        "OLS": smf.ols("lwage ~ exper + educ", mroz).fit(),
        "IV": mroz_fit,
        "GMM": IVGMM.from_formula(MROZ, mroz).fit(),
        "FE": IV2SLS.from_formula("lwage ~ exper + [educ ~ motheduc]", mroz, absorb="city").fit(),
        "peer": peer.IV2SLS.from_formula(MROZ, mroz.dropna()).fit(),
    }


def test_compare(fits):
    table = compare(fits, stars=True)
    assert_close(table.params.loc["educ"], [fit.params["educ"] for fit in fits.values()])
    frame = table.to_frame()
    assert frame.loc["Hausman p-value", "IV"] == fits["IV"].hausman().pvalue
    assert frame.loc["educ (std err)", "OLS"] == fits["OLS"].bse["educ"]
    cells = table.summary().data
    educ = [row[0] for row in cells].index("educ")
    assert cells[educ][1:3] == ["0.1095***", "0.06140*"]
    assert cells[educ + 1][2] == "(0.03318)"
    assert max(map(len, str(table).splitlines())) <= 80
    assert "*" not in str(compare(list(fits.values()), precision="tstats"))
    with pytest.raises(OptionError, match=r"Call fit\(\)"):
        compare([fits["IV"].model])


def test_other_table_packages(fits):
    models = [fits["OLS"], fits["IV"], fits["FE"]]
    tables = (
        str(summary_col(models, stars=True, float_format="%.3f")),
        maketables.ETable(models).make(type="tex"),
        Stargazer(models).render_latex(),
        Stargazer(models).render_html(),
    )
    for text in tables:
        for expected in ("lwage", "0.061", "0.033"):
            assert expected in text
    assert fits["IV"].params.index.name is None
    assert_close(fits["IV"].conf_int()[1], fits["IV"].conf_int().upper)


def test_linearmodels_attributes(data):
    ours, theirs = (
        p.compare({m: getattr(p, m).from_formula(ONE, data).fit() for m in ("IV2SLS", "IVLIML")})
        for p in (ivtests, linearmodels.iv)
    )
    pd.testing.assert_frame_equal(ours.f_statistic, theirs.f_statistic)
    assert_close(ours.rsquared_adj, theirs.rsquared_adj)
    assert list(ours.cov_estimator) == list(theirs.cov_estimator)
    assert list(ours.estimator_method) == list(theirs.estimator_method)
