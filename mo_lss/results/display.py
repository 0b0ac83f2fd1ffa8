"""A result as a notebook shows it: what `print` says, in HTML tables."""

from __future__ import annotations

from collections.abc import Sequence

from mo_lss.results.records import Point, ResultData
from mo_lss.results.summary import BEATEN, SUBJECT_WIDTH, cells, heading, statements
from mo_lss.results.text import NO_MATHS, html_text

_LEFT = ' style="text-align:left"'


def _row(tag: str, texts: Sequence[str]) -> str:
    first, *rest = map(html_text, texts)
    return f"<tr><{tag}{_LEFT}>{first}</{tag}>{''.join(f'<{tag}>{x}</{tag}>' for x in rest)}</tr>"


def _table(result: ResultData, points: Sequence[Point]) -> str:
    headings, *rows = cells(result, points)
    body = "".join(_row("td", row) for row in rows)
    table = f"<table><thead>{_row('th', headings)}</thead><tbody>{body}</tbody></table>"
    if len(rows) < len(points):
        table += f"<p>{len(rows)} of {len(points):,} points; <code>to_frame()</code> has all.</p>"
    return table


def _statement(line: str) -> str:
    """An indented line has a subject of any length, which two spaces end."""
    subject, text = line[:SUBJECT_WIDTH], line[SUBJECT_WIDTH:]
    if line.startswith(" "):
        subject, _, text = line.strip().partition("  ")
    subject, text = html_text(subject.strip()), html_text(text.strip())
    return f"<tr><th{_LEFT}>{subject}</th><td{_LEFT}>{text}</td></tr>"


def as_html(result: ResultData) -> str:
    """A fragment with no script and no style sheet, which a notebook would strip or share."""
    parts = [f"<p><strong>{html_text(heading(result))}</strong></p>", _table(result, result.points)]
    if result.dominated:
        beaten = _table(result, result.dominated)
        parts.append(
            f"<details><summary>{BEATEN} {len(result.dominated):,}</summary>{beaten}</details>"
        )
    facts = "".join(_statement(line) for line in statements(result) if line)
    return f'<div class="{NO_MATHS}">{"".join(parts)}<table>{facts}</table></div>'
