"""Every Python block in the manual runs, and prints what the manual shows after it."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BLOCKS = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
PAGES = [
    p
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*/*.md")))
    if BLOCKS.search(p.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for code, shown in BLOCKS.findall(page.read_text("utf-8")):
        exec(code, namespace)
        assert capsys.readouterr().out.rstrip() == shown.rstrip()


def test_quickstart(capsys):
    runpy.run_path(str(ROOT / "docs/examples/quickstart.py"))
    printed = capsys.readouterr().out
    for expected in ("Hausman", "10.7012", "Sargan", "Expanded regression", "Monte Carlo"):
        assert expected in printed


def test_the_readmes_links_lead_to_pages():
    links = re.findall(r"\]\((docs/[\w./-]+)", (ROOT / "README.md").read_text("utf-8"))
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []
