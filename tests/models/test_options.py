"""A misspelt or idle option gets an error that names the valid ones."""

import pytest
from samples import ONE

from ivtests import IV2SLS, OptionError


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit(cov_type="robst"), "Did you mean 'robust'"),
        (lambda m: m.fit(covtype="HC1"), "Did you mean 'cov_type'"),
        (lambda m: m.fit(cov_type="clustered"), "clusters='column name'"),
        (lambda m: m.fit(cov_type="clustered", cluster="firm"), "Did you mean 'clusters'"),
        (lambda m: m.fit(cov_type="cluster", cov_kwds={"group": "firm"}), "Did you mean 'groups'"),
        (
            lambda m: m.fit(cov_type="robust", clusters="firm"),
            "no effect on the covariance 'robust'",
        ),
        (lambda m: m.fit(cov_type="kernel", kernel="bartlet"), "Did you mean 'bartlett'"),
        (lambda m: m.fit(cov_type="kernel", bandwidth=-1), "negative"),
        (lambda m: m.fit(cov_type="CR2", clusters="firm"), "For clusters use"),
        (lambda m: m.fit().mc_exogeneity(reps=10**15), "reps=.*GB"),
        (lambda m: m.fit().power(reps=10**15), "reps=.*GB"),
        (lambda m: m.fit(debiased="no"), "True or False"),
        (lambda m: m.fit().hausman("HC4"), "HC3"),
        (lambda m: m.fit().hausman("cluster"), "needs clusters"),
        (lambda m: m.fit().hausman(from_="matrix"), "Did you mean 'form'"),
        (lambda m: m.fit().hausman(form="regresion"), "Did you mean 'regression'"),
        (lambda m: m.fit().hausman(variables="w11"), "Did you mean 'w1'"),
        (lambda m: m.fit().wu(5), "1, 2, 3, 4"),
        (lambda m: m.fit().sargan(cov="HC1"), "hansen_j"),
        (lambda m: m.from_formula(ONE, None, weight="w"), "Did you mean 'weights'"),
    ],
)
def test_options(data, call, message):
    with pytest.raises(OptionError, match=message):
        call(IV2SLS.from_formula(ONE, data))


@pytest.mark.parametrize(
    "call", [lambda res: res.weak_iv_test(valeu=1), lambda res: res.weak_iv_test(1, "ar", "HC1")]
)
def test_no_message_names_an_internal_class(data, call):
    with pytest.raises(TypeError, match=r"(^| )weak_iv_test\(\)"):
        call(IV2SLS.from_formula(ONE, data).fit())
