import maketables
import pytest
import statsmodels.formula.api as smf
from linearmodels import iv as peer
from samples import MROZ, assert_close
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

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
