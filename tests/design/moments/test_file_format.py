import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import assert_close
from statsmodels.datasets import grunfeld

from ivtests import IV2SLS, CrossProducts, DataError, PeriodModel

FIXTURES = Path(__file__).parents[2] / "fixtures"
TERMS = "invest + value + C(capital > 100) + lag(value, 1)"


@pytest.fixture
def firms():
    """The rows behind the fixture files."""
    return grunfeld.load_pandas().data.query("year < 1939")


@pytest.fixture
def cp(firms):
    return CrossProducts.from_data(firms, TERMS, entity="firm", time="year")


def figures(cp):
    formula = "invest ~ C(capital > 100) + [value ~ lag(value, 1)]"
    fits = [IV2SLS.from_formula(formula, cp).fit()]
    fits += [
        PeriodModel.from_formula(formula, cp, t).fit() for t in ("levels", "within", "difference")
    ]
    return np.concatenate([[*fit.params, *fit.bse, fit.df_resid] for fit in fits])


def test_a_round_trip_is_exact(cp, tmp_path):
    cp.save(tmp_path / "a.json")
    loaded = CrossProducts.load(str(tmp_path / "a.json"))
    loaded.save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    assert list(figures(loaded)) == list(figures(cp))
    assert str(loaded) == str(cp)


def test_format_version_1_still_opens_whole(cp, firms):
    old = CrossProducts.load(FIXTURES / "cross_products_v1.json")
    assert_close(figures(old), figures(cp))
    assert str(old) == str(cp)
    theirs = smf.ols("invest ~ value + C(firm)", firms.query("year > 1935")).fit()
    assert_close(
        PeriodModel.from_formula("invest ~ value", old).fit("pooled").bse["value"],
        theirs.bse["value"],
    )


def test_a_file_holds_no_value_of_any_row(data, tmp_path):
    data = data.assign(
        x1=data.x1 + 1e7, id=np.arange(150) // 3 + 7000, t=np.arange(150) % 3, zero=0.0
    )
    CrossProducts.from_data(data, "zero + y + x1", entity="id", time="t").save(tmp_path / "a.json")
    numbers = []
    text = (tmp_path / "a.json").read_text()
    json.loads(
        text,
        parse_float=lambda number: numbers.append(abs(float(number))),
        parse_int=lambda number: numbers.append(int(number)),
    )
    assert not np.isin(np.abs(data[["y", "x1", "id"]]), numbers).any()


def test_a_failed_save_leaves_the_old_file(cp, tmp_path, monkeypatch):
    (tmp_path / "a.json").write_text("old")

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        cp.save(tmp_path / "a.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: "[1, 2]", "not a cross-products file"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2, which is newer"),
        (lambda text: text.replace('"factor"', '"f"'), "'factor' is absent"),
        (lambda text: text.replace('"nobs": 33', '"nobs": 34'), "nobs is not valid"),
        (lambda text: text.replace('"triangle": [[', '"triangle": [[1, ', 1), "size of a triangle"),
        (lambda text: text.replace('"shift": [0.0', '"shift": [NaN', 1), "shift is not valid"),
    ],
)
def test_damaged_files(cp, tmp_path, damage, message):
    path = tmp_path / "a.json"
    cp.save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(DataError, match=message):
        CrossProducts.load(path)


def test_stored_names_are_never_run(data, tmp_path):
    marker, path = tmp_path / "ran", tmp_path / "a.json"
    CrossProducts.from_data(data, "y + x1 + x2").save(path)
    code = f"open({marker.as_posix()!r}, 'w')"
    path.write_text(path.read_text().replace('"x2"', json.dumps(code)))
    cp = CrossProducts.load(path)
    res = IV2SLS.from_formula(f"y ~ x1 + `{code}`", cp + cp).fit()
    assert code in cp.terms and isinstance(cp.to_frame(), pd.DataFrame) and str(res)
    assert not marker.exists()


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions and links")
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_saving_keeps_permissions_and_links(cp, tmp_path, link):
    target, alias = tmp_path / "target.json", tmp_path / "alias.json"
    target.touch(0o640)
    link(target, alias)
    cp.save(alias)
    assert alias.samefile(target)
    assert target.stat().st_mode & 0o777 == 0o640
    assert CrossProducts.load(target).nobs == cp.nobs


def test_an_error_in_saving_names_the_path_given(cp, tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        cp.save(tmp_path / "absent" / "cp.json")
    assert caught.value.filename == str(tmp_path / "absent" / "cp.json")
