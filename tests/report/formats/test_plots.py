import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from samples import assert_close


@pytest.fixture
def ax():
    return Figure().subplots()


def test_null_distribution(mroz_fit, ax):
    test = mroz_fit.mc_exogeneity(rng=0)
    assert test.plot(ax) is ax
    assert ax.lines[1].get_xdata()[0] == test.statistic
    assert 0.99 < sum(bar.get_width() * bar.get_height() for bar in ax.patches) <= 1 + 1e-9


def test_bootstrap_distribution(ax, mroz_fit):
    test = mroz_fit.hausman(bootstrap=999, rng=0)
    heights = np.array([bar.get_height() * bar.get_width() for bar in test.plot(ax).patches])
    assert_close(heights.sum(), (test.null_distribution <= ax.get_xlim()[1]).mean())
    assert f"bootstrap p = {test.pvalue:.4f}" in ax.get_legend_handles_labels()[1][1]


def test_pvalue_curve(mroz_fit, ax):
    assert mroz_fit.weak_iv_confidence_set().plot(ax=ax) is ax
    x, y = ax.lines[0].get_data()
    assert_close(y[::50], [mroz_fit.weak_iv_test(value).pvalue for value in x[::50]])


def test_intervals_side_by_side(mroz_fit, ax):
    assert mroz_fit.diagnostics().plot(ax) is ax
    assert [label.get_text() for label in ax.get_yticklabels()] == ["OLS", "2SLS", "Anderson-Rubin"]
    bars = [line.get_xdata() for line in ax.lines if line.get_linewidth() == 2]
    assert_close(
        bars[1:],
        np.vstack([mroz_fit.conf_int().iloc[-1], *mroz_fit.weak_iv_confidence_set().intervals]),
    )


def test_without_matplotlib_the_error_names_the_extra(mroz_fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        mroz_fit.diagnostics().plot()
