"""Textbook and bootstrap tests on the six thin designs."""

from functools import partial

from ivtests.simulation import ThinDesign
from ivtests.simulation.thin_design import KINDS

DRAWS = 399


def _both(tests):
    return {
        f"{name}: {source}": float(pvalue)
        for name, test in tests.items()
        for source, pvalue in (
            ("textbook", getattr(test, "textbook_pvalue", test.pvalue)),
            ("bootstrap", test.pvalue),
        )
    }


def every_test(res, rng, value=1.0):
    drawn = {"bootstrap": DRAWS, "rng": rng}
    tests = {
        "Anderson-Rubin": res.weak_iv_test(value, **drawn),
        "t": res.t_test(f"w = {value}", **drawn),
        "Hansen J": res.hansen_j(**drawn),
        "C of an instrument": res.c_stat(instruments="z1", **drawn),
        "Hausman, matrix": res.hausman(**drawn),
        "Hausman, regression": res.hausman(form="regression", **drawn),
        "C of the regressor": res.c_stat(**drawn),
        "Woutersen-Hausman": res.woutersen_hausman(**drawn),
    }
    if res.cov_type == "robust":
        tests["Woutersen-Hausman, HC0"] = res.woutersen_hausman("HC0", **drawn)
    return _both(tests)


def of_the_coefficient(res, rng):
    drawn = {"bootstrap": DRAWS, "rng": rng}
    return _both(
        {"Anderson-Rubin": res.weak_iv_test(0.6, **drawn), "t": res.t_test("w = 0.6", **drawn)}
    )


def one_test(name, method, res, rng, **options):
    return _both({name: getattr(res, method)(bootstrap=DRAWS, rng=rng, **options)})


def studies(reps):
    for kind in KINDS:
        yield "thin", kind, ThinDesign(kind), every_test, reps // 2
        for design, tests in (
            (ThinDesign(kind), of_the_coefficient),
            (ThinDesign(kind, invalidity=1.0), partial(one_test, "Hansen J", "hansen_j")),
            (ThinDesign(kind, endogeneity=1.0), partial(one_test, "Hausman, matrix", "hausman")),
        ):
            yield "thin power", kind, design, tests, reps // 4
