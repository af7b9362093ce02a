"""Names stay text in every format."""

import csv
import io
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from ivtests import IV2SLS

NAMES = ["<b>x</b>", "a_b%", "x,y", "=1+1", "[1]{2}\\3^~$&#$", '*"größe" β 教育|']


@pytest.fixture
def reports(data):
    data[NAMES] = data[["w1", "x1", "x2", "w2", "z3", "z4"]].to_numpy()
    controls = " + ".join(f"`{name}`" for name in NAMES[1:])
    res = IV2SLS.from_formula(f"y ~ {controls} + I(z1 ** 2) + [`{NAMES[0]}` ~ z1 + z2]", data).fit()
    return [
        res,
        res.expanded_regression(),
        res.hausman(),
        res.mc_exogeneity(rng=0),
        res.t_test("I(z1 ** 2) = 0"),
    ]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_html(reports):
    for report in reports:
        assert "b" not in Page(report.summary().as_html()).tags
    assert all(name in Page(reports[0].summary().as_html()).text for name in NAMES)


def test_csv(reports):
    rows = list(csv.reader(io.StringIO(reports[0].summary().as_csv())))
    by_label = {row[0]: row for row in rows}
    assert {"x,y", "'=1+1", "<b>x</b>", NAMES[-1]} <= by_label.keys()
    assert float(by_label["x,y"][1]) == pytest.approx(reports[0].params["x,y"], rel=1e-3)


def test_latex_escapes(reports):
    latex = reports[0].summary().as_latex()
    for expected in (r"a\_b\%", r"\textless{}b\textgreater{}", r"\textbackslash{}3", r"\toprule"):
        assert expected in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(reports, tmp_path):
    body = "\n".join(report.summary().as_latex() for report in reports)
    source = (
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    (tmp_path / "tables.tex").write_text(source, encoding="utf-8")
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "tables.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert run.returncode == 0, run.stdout[-800:]
