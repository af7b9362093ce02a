"""Summaries as CSV. Whatever the user named stays text."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence

from ivtests.report.formats.blocks import Block
from ivtests.report.formats.numbers import NUMBER


def _csv_text(text: str) -> str:
    """Lead with an apostrophe whatever a spreadsheet would run as a formula."""
    runs = text.lstrip()[:1] in ("=", "+", "-", "@") and not NUMBER.fullmatch(text)
    return f"'{text}" if runs else text


def render(title: str, blocks: Sequence[Block]) -> str:
    rows: list[Sequence[str]] = [[title]] if title else []
    for block in blocks:
        rows += [[block.title], *block.data] if block.title else block.data
    width = max(map(len, rows))
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [*map(_csv_text, row), *[""] * (width - len(row))] for row in rows
    )
    return out.getvalue()
