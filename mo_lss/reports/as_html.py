"""A leaderboard as one sortable page that loads nothing else, or as plain tables for a notebook."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from itertools import groupby

from mo_lss.reports.as_svg import figure
from mo_lss.reports.standings import Board
from mo_lss.reports.tables import Cell, Column, Table, key_of
from mo_lss.results.text import NO_MATHS, html_text

_STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#222;background:#fff;margin:2em auto;
max-width:96em;padding:0 1.5em}
h1{font-size:1.7em;margin:0}h2{font-size:1.2em;margin:2em 0 .2em;overflow-wrap:anywhere}
p{color:#555;margin:.4em 0;max-width:70em}a{color:#0063a0}
nav{columns:17em;margin:1em 0;font-size:.9em}nav a{display:block;overflow-wrap:anywhere}
.wide{overflow-x:auto;margin:.6em 0}
table{border-collapse:collapse;font-size:.87em;font-variant-numeric:tabular-nums;
border-block:2px solid #333}
th,td{padding:.3em .55em;text-align:right;white-space:nowrap}.t{text-align:left}
th[colspan]{text-align:center;border-inline:.6em solid #fff}
th{border-bottom:1px solid #333}td{vertical-align:top}
td small{display:block;color:#666;font-size:.85em;line-height:1.2}
footer{margin-top:2em;border-top:1px solid #ccc}
th button{all:unset;cursor:pointer}th button:focus-visible{outline:2px solid #0072b2}
th[aria-sort]{background:#e4f0f8}
th[aria-sort=ascending] button::after{content:" ▲"}
th[aria-sort=descending] button::after{content:" ▼"}
tbody tr:hover{background:#f3f6f8}
tr.uncertified,tr.asymptotic{background:#fdf1e3;font-style:italic}
figure{margin:.8em 0;display:flex;flex-wrap:wrap;gap:.5em}
figcaption ul{list-style:none;margin:.5em;padding:0;font-size:.87em}
figcaption i{display:inline-block;width:1.6em;border-top:3px solid;margin:0 .5em .25em 0}
i.uncertified,i.asymptotic{border-top-style:dotted}i.reference{border-top-width:1px}
svg{max-width:100%;height:auto}svg path{fill:none;stroke:currentColor}
svg text{font-size:22px;text-anchor:middle;fill:#333}svg .y{text-anchor:end}
svg .grid{stroke:#ececec;stroke-width:2}svg .axis{stroke:#333;stroke-width:2}
svg .area{fill:currentColor;fill-opacity:.15;stroke:none}svg .line{stroke-width:3}
svg .box{fill-opacity:.1;stroke:currentColor;stroke-opacity:.7}
svg .thread{stroke-width:1.5;stroke-opacity:.75}svg .whisker{stroke-width:9;stroke-opacity:.45}
svg .outer,svg .inner,svg .ceiling{stroke-width:1.5;stroke-dasharray:9 6}
svg .dot{stroke-width:11;stroke-linecap:round}svg .small{stroke-width:6}
.reference .line{stroke-width:1.5}.reference .thread{stroke-opacity:.2}
.reference .dot{stroke-width:5;stroke-linecap:square}
.uncertified .line,.asymptotic .line{stroke-dasharray:3 7}
figcaption p{margin:.1em .5em;font-size:.87em}
"""
#: A notebook has its own fonts and colours, light or dark, and its other cells must keep theirs.
_NOTEBOOK_STYLE = """
.mo-lss .wide{overflow-x:auto}.mo-lss table{border-collapse:collapse;table-layout:auto;margin:0}
.mo-lss th,.mo-lss td{padding:.3em .6em;text-align:right;white-space:nowrap;max-width:none}
.mo-lss th.t,.mo-lss td.t{text-align:left}.mo-lss th[colspan]{text-align:center}
"""
_SCRIPT = """
const heads = document.querySelectorAll("th[scope=col]");
for (const head of heads) head.addEventListener("click", () => {
  const was = head.getAttribute("aria-sort"), text = head.classList.contains("t");
  const down = was ? was === "ascending" : "down" in head.dataset;
  for (const other of head.parentNode.cells) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", down ? "descending" : "ascending");
  const key = (row) => {
    const cell = row.cells[head.cellIndex];
    return text ? cell.textContent : parseFloat(cell.dataset.v);
  };
  const body = head.closest("table").tBodies[0];
  body.append(...[...body.rows].sort((p, q) => {
    const a = key(p), b = key(q);
    if (Number.isNaN(a) || Number.isNaN(b)) return Number.isNaN(a) - Number.isNaN(b);
    const order = text ? a.localeCompare(b, "en", {numeric: true}) : (a > b) - (a < b);
    return down ? -order : order;
  }));
});
"""


def _heading(column: Column, sortable: bool) -> str:
    marks = ("" if column.numeric else ' class="t"') + (" data-down" if column.better > 0 else "")
    text = f"<button>{html_text(str(column))}</button>" if sortable else html_text(str(column))
    return f'<th scope="col"{marks}>{text}</th>'


def _head(columns: Sequence[Column], sortable: bool) -> str:
    rows = ["".join(_heading(column, sortable) for column in columns)]
    if any(column.group for column in columns):
        groups = groupby(column.group for column in columns)
        cells = (f'<th colspan="{len(list(its))}">{html_text(name)}</th>' for name, its in groups)
        rows.insert(0, "".join(cells))
    return f"<thead>{''.join(f'<tr>{row}</tr>' for row in rows)}</thead>"


def _cell(cell: Cell, column: Column) -> str:
    marks = "" if column.numeric else ' class="t"'
    if cell.value is not None:
        marks += f' data-v="{cell.value:.10g}"'.replace("inf", "Infinity")
    spread = f" <small>± {cell.spread}</small>" if cell.spread else ""
    detail = f" <small>({html_text(cell.detail)})</small>" if cell.detail else ""
    text = f"<b>{html_text(cell.text)}</b>" if cell.bold else html_text(cell.text)
    return f"<td{marks}>{text}{spread}{detail}</td>"


def _grid(table: Table, *, sortable: bool) -> str:
    lines, board = [], table.subject if isinstance(table.subject, Board) else None
    for k, row in enumerate(table.rows):
        standing = board.rows[k].method.standing if board else "certified"
        lines.append(f'<tr class="{standing}">{"".join(map(_cell, row, table.columns))}</tr>\n')
    head = _head(table.columns, sortable)
    return f'<div class="wide"><table>{head}<tbody>\n{"".join(lines)}</tbody></table></div>\n'


def _paragraphs(texts: Sequence[str]) -> str:
    return "".join(f"<p>{html_text(text)}</p>" for text in texts)


def _section(index: int, table: Table) -> str:
    return (
        f'<section id="t{index}"><h2>{html_text(table.title)}</h2>'
        f"<p>{html_text(table.caption)}</p>\n"
        f"{_grid(table, sortable=True)}{_paragraphs(table.notes)}"
        f"{figure(table.subject) if table.subject else ''}</section>\n"
    )


def fragment(tables: Sequence[Table]) -> str:
    """The tables for a notebook, with no script."""
    parts = []
    for table in tables:
        parts.append(f"<p><b>{html_text(table.title)}.</b> {html_text(table.caption)}</p>")
        parts.append(_grid(table, sortable=False))
        notes = _paragraphs([*table.notes, key_of([table])])
        parts.append(f"<details><summary>Notes</summary>{notes}</details>")
    return f'<div class="mo-lss {NO_MATHS}"><style>{_NOTEBOOK_STYLE}</style>{"".join(parts)}</div>'


def page(tables: Sequence[Table]) -> str:
    """The whole document."""
    digest = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    links = "".join(f'<a href="#t{k}">{html_text(t.title)}</a>' for k, t in enumerate(tables))
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<meta name="viewport" content="width=device-width,initial-scale=1">\n'
        f'<title>Leaderboard</title><link rel="icon" href="data:,"><style>{_STYLE}</style></head>\n'
        f"<body><h1>Leaderboard</h1><p>Click a heading to sort. The key is at the end.</p>\n"
        f"{f'<nav>{links}</nav>' if len(tables) > 3 else ''}\n"
        f"{''.join(_section(k, table) for k, table in enumerate(tables))}"
        f"<footer><p>{html_text(key_of(tables))}</p></footer>"
        f"<script>{_SCRIPT}</script></body></html>\n"
    )
