"""Tables of text for a terminal and for a notebook. The first row holds the headings."""

from __future__ import annotations

import html
from collections.abc import Sequence


def as_text(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(lines)


def as_html(rows: Sequence[Sequence[str]]) -> str:
    headings = _html_row(rows[0], "th")
    body = "".join(_html_row(row, "td") for row in rows[1:])
    return f"<table>{headings}{body}</table>"


def _html_row(row: Sequence[str], tag: str) -> str:
    cells = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
    return f"<tr>{cells}</tr>"
