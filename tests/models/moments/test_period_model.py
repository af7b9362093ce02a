import itertools

import numpy as np
import pandas as pd
import pytest
from dense import Dense, M, dummies, side
from samples import assert_close, simulated

from ivtests import (
    IV2SLS,
    CollinearityWarning,
    CrossProducts,
    DataError,
    OptionError,
    PeriodModel,
    UnsupportedError,
)

TRANSFORMS, PATTERNS = (
    ("levels", "within", "difference", "changes"),
    ("pooled", "restricted", "unrestricted"),
)
TERMS, IV = "y + x1 + w1 + z1 + z2", "y ~ x1 + [w1 ~ z1 + z2]"


@pytest.fixture
def d():
    """An unbalanced panel with gaps, entities seen once, and shuffled rows."""
    entity, time = np.divmod(np.arange(240), 4)
    d = simulated(0, n=240).assign(id=entity, t=2000 + 2 * time)
    return d.assign(y=d.y + np.sin(entity) + time**2).sample(frac=0.7, random_state=0)


def store(data, terms=TERMS, **options):
    return CrossProducts.from_data(data, terms, entity="id", time="t", **options)


def literal(d, transform, pattern, weights=None, instrumented=True):
    """Build the transformed rows themselves."""
    rows, period = np.eye(len(d)), dummies(d.t)
    if transform in ("difference", "changes"):
        earlier = (d.id.to_numpy()[:, None] == d.id.to_numpy()) & (
            d.t.to_numpy()[:, None] - 2 == d.t.to_numpy()
        )
        has = earlier.any(axis=1)
        rows, weights = (rows - earlier)[has], None if weights is None else weights[has]
        period = period[has][:, 1:] if transform == "changes" else period

    def expand(names):
        values = d[names].to_numpy()
        values = rows @ values if transform == "changes" else values
        if pattern == "unrestricted":
            values = (values[:, :, None] * period[:, None]).reshape(len(values), -1)
        return values if transform == "changes" else rows @ values

    intercepts = np.ones((len(period), 1)) if pattern == "pooled" else period
    if transform in ("within", "difference"):
        intercepts = rows @ intercepts[:, 1:]
    effects = dummies(d.id) if transform == "within" else None
    Z = expand(["z1", "z2"] if instrumented else ["w1"])
    return Dense(rows @ d.y, side(intercepts, expand(["x1"])), expand(["w1"]), Z, weights, effects)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("transform", "pattern"), list(itertools.product(TRANSFORMS, PATTERNS)))
def test_every_model_matches_the_transformed_rows(d, transform, pattern, weighted):
    weights = d.weight.to_numpy() if weighted else None
    cp = store(d, weights="weight" if weighted else None)
    res, dense = (
        PeriodModel.from_formula(IV, cp, transform).fit(pattern),
        literal(d, transform, pattern, weights),
    )
    assert_close([res.params, res.bse], [dense.b[dense.a :], dense.bse("nonrobust")], 1e-8)
    assert res.df_resid == dense.n - dense.k
    assert_close(
        [res.wu().stat, res.hausman().stat, res.sargan.stat],
        [dense.classical()["T2"], dense.matrix("nonrobust"), dense.sargan()],
        1e-8,
    )
    assert max(map(len, str(res).splitlines())) <= 80

    ols = PeriodModel.from_formula("y ~ x1 + w1", cp, transform).fit(pattern)
    S = dense.e @ dense.e
    constant = literal(d, transform, "pooled", weights).X1[:, :-1]
    total, q = dense.y @ M(constant) @ dense.y, dense.k - constant.shape[1]
    adjusted = 1 - S / res.df_resid / (total / (dense.n - constant.shape[1]))
    assert_close(
        [ols.rsquared, ols.rsquared_adj, ols.fvalue],
        [1 - S / total, adjusted, (total - S) / q / (S / res.df_resid)],
    )
    assert_close(ols.variance_decomposition().total, ols.model_ss)
    for tighter in PATTERNS[: PATTERNS.index(pattern)]:
        tight = literal(d, transform, tighter, weights)
        q = dense.k - tight.k
        assert_close(
            [ols.stability(tighter).stat, ols.stability(tighter).df],
            [(tight.e @ tight.e - S) / q / (S / res.df_resid), q],
        )
        assert ("uncorrelated" in " ".join(ols.stability(tighter).notes)) == (
            transform in TRANSFORMS[2:]
        )


def test_stability_with_instruments_is_the_wald_test(d):
    res = PeriodModel.from_formula(IV, store(d)).fit("unrestricted")
    equal = [f"{name}[2000] = {name}[{t}]" for name in ("x1", "w1") for t in (2002, 2004, 2006)]
    assert_close(res.stability("restricted").pvalue, res.f_test(equal).pvalue)
    with pytest.raises(OptionError, match="not tighter"):
        PeriodModel.from_formula(IV, store(d)).fit().stability("restricted")


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_chunks_large_means_and_changing_levels(d, transform):
    d = d.assign(
        g=(d.id < 20) * (d.year % 2) + 2 * (d.year > 8), y=d.y + 1e7, x1=d.x1 + 1e7, z1=d.z1 - 1e7
    )
    terms, formula = TERMS + " + C(g) + lag(z2, 1)", "y ~ x1 + C(g) + [w1 ~ z1 + lag(z2, 1)]"
    chunks = [chunk for _, chunk in d.groupby(d.id // 2)][::-1]
    halves = store(d[d.id >= 30], terms) + store(d[d.id < 30], terms)
    near_zero = d.assign(y=d.y - 1e7, x1=d.x1 - 1e7, z1=d.z1 + 1e7)

    def figures(cp):
        res = PeriodModel.from_formula(formula, cp, transform).fit()
        loose = PeriodModel.from_formula(IV, cp, transform).fit("unrestricted")
        return [
            res.params["w1"],
            res.bse["w1"],
            res.sargan.stat,
            res.df_resid,
            loose.stability("restricted").stat,
        ]

    expected = figures(store(near_zero, terms))
    for cp in (
        store(d, terms),
        store(chunks, terms),
        halves,
        store(iter(chunks), terms, periods=range(2000, 2008, 2)),
    ):
        assert_close(figures(cp), expected, 1e-9 if transform != "changes" else 1e-8)


def test_a_lag_is_within_the_entity_and_skips_no_gap(d):
    earlier = d[["id", "t", "y"]].assign(t=d.t + 4).rename(columns={"y": "before"})
    expected = IV2SLS.from_formula("y ~ before", d.merge(earlier)).fit().params
    assert_close(
        IV2SLS.from_formula("y ~ lag(y, 2)", store(d, "y + lag(y, 2)")).fit().params, expected
    )
    stream = (chunk.assign(t=chunk.t // 2) for _, chunk in d.groupby("id"))
    assert_close(
        IV2SLS.from_formula("y ~ lag(y, 2)", store(stream, "y + lag(y, 2)")).fit().params, expected
    )
    holed = d.assign(x1=d.x1.mask(d.year == 0))
    assert store(holed, "y + lag(x1 > 0, 1)").nobs == store(holed, "y + lag(x1, 1)").nobs
    with pytest.raises(DataError, match=r"periods=\[...\]"):
        store(iter([d]), "y + lag(y, 1)")


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: pd.to_datetime(t.astype(str)),
        lambda t: (t - 1994).map("wave{}".format),
        lambda t: pd.to_timedelta(t - 1994, "D"),
    ],
)
def test_dates_and_text_as_periods(d, convert):
    other = d.assign(t=convert(d.t))
    stream = (chunk for _, chunk in other.groupby("id"))
    fits = [
        PeriodModel.from_formula(IV, store(data), "difference").fit() for data in (d, other, stream)
    ]
    assert_close([fit.bse for fit in fits[1:]], [fits[0].bse] * 2)


def test_calendars_are_merged_or_refused(d):
    d = d.assign(t=d.t.map(dict(zip(range(2000, 2008, 2), ["Jan", "Feb", "Mar", "Apr"]))))
    early, late = d[(d.id < 30) & d.t.isin(["Jan", "Feb"])], d[(d.id >= 30) & (d.t != "Jan")]
    first = store(early, periods=["Jan", "Feb"])
    assert (first + store(late, periods=["Feb", "Mar", "Apr"])).periods == [
        "Jan",
        "Feb",
        "Mar",
        "Apr",
    ]
    with pytest.raises(DataError, match="does not follow"):
        first + store(late[late.t != "Feb"], periods=["Mar", "Apr"])
    assert (
        "in the order Apr, Feb" in PeriodModel.from_formula(IV, store(d), "changes").fit().notes[-1]
    )
    with pytest.raises(UnsupportedError, match="depends on other rows"):
        store(d, "y + lag(x1.rank(), 1)")


@pytest.mark.parametrize("transform", ["within", "difference"])
def test_the_constant_is_recovered_from_the_means(d, transform):
    res = PeriodModel.from_formula("y ~ x1", store(d), transform).fit()
    explained = d.x1 * res.params["x1"] + dummies(d.t)[:, 1:] @ res.params[:3]
    assert_close(res.constant, (d.y - explained).mean())


def test_entities_seen_once_change_nothing(d):
    repeated = d[d.groupby("id").id.transform("size") > 1]
    assert len(repeated) < len(d)
    fits = [PeriodModel.from_formula(IV, store(rows)).fit() for rows in (d, repeated)]
    assert_close([fits[0].params, fits[0].bse], [fits[1].params, fits[1].bse])


@pytest.mark.parametrize("pattern", PATTERNS[1:])
def test_an_unidentified_regressor_is_named(d, pattern):
    with pytest.warns(CollinearityWarning, match="age"):
        res = PeriodModel.from_formula(
            "y ~ x1 + age", store(d.assign(age=d.t - 1950 - d.id / 7), "y + x1 + age")
        ).fit(pattern)
    assert "Not identified beside the period terms and the transform: age." in res.notes[1]
    assert list(res.variance_decomposition(base=2002).table.columns) == ["x1"]


def test_blackburns_index(d):
    res = PeriodModel.from_formula("y ~ x1 + w1", store(d), "levels").fit("unrestricted")
    parts = res.variance_decomposition(base=2002)
    b, rows, base = res.params[["x1[2002]", "w1[2002]"]].to_numpy(), d[d.t == 2006], d[d.t == 2002]
    assert_close(parts.table.loc[2006], np.outer(b, b) * rows[["x1", "w1"]].cov() * (len(rows) - 1))
    assert_close(parts.index.loc[2006, "x1"], rows.x1.var(ddof=0) / base.x1.var(ddof=0))
    assert "2002" in str(parts)


def test_refusals(d):
    with pytest.raises(DataError, match="returns in a later chunk"):
        store([d[:80], d[80:]])
    with pytest.raises(DataError, match=f"id = {d.id.iloc[0]} and t = {d.t.iloc[0]}"):
        store(pd.concat([d, d[:1]]))
    with pytest.raises(OptionError, match="entity="):
        PeriodModel.from_formula(IV, CrossProducts.from_data(d, TERMS))
