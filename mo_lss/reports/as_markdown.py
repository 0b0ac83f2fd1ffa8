"""A leaderboard in GitHub's Markdown, aligned so that it also reads well as it is."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mo_lss.reports.tables import Cell, Table, key_of
from mo_lss.results.text import one_line

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
# An underscore inside a word starts no emphasis, and brackets alone make no link.
_SPECIAL = re.compile(r"[&<>\\`*|~#$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[:])|\[(?=[\^!])")


def _escaped(text: str) -> str:
    return _SPECIAL.sub(lambda found: _ENTITIES.get(found[0], "\\" + found[0]), one_line(text))


def _paragraph(text: str) -> str:
    """A note may start with a user's label, which must not make it a list, a rule or code."""
    return re.sub(r"^(\d*)([-+=.)])", r"\1\\\2", _escaped(text).lstrip())


def _cell(cell: Cell) -> str:
    text = f"**{_escaped(str(cell))}**" if cell.bold else _escaped(str(cell))
    return f"{text} ({_escaped(cell.detail)})" if cell.detail else text


def _grid(table: Table) -> str:
    lines = [[_escaped(f"{x.group}: {x}" if x.group else str(x)) for x in table.columns]]
    lines += [list(map(_cell, row)) for row in table.rows]
    padded = []
    for column, texts in zip(table.columns, zip(*lines, strict=True), strict=True):
        width = max(4, *map(len, texts))
        head, *body = (text.rjust(width) if column.numeric else text.ljust(width) for text in texts)
        padded.append([head, "-" * (width - 1) + (":" if column.numeric else "-"), *body])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*padded, strict=True))


def markdown(tables: Sequence[Table]) -> str:
    """A section for each table, and the key."""
    blocks = ["# Leaderboard"] if len(tables) > 1 or tables[0].subject else []
    for table in tables:
        blocks += [f"## {_escaped(table.title)}", _escaped(table.caption), _grid(table)]
        blocks += map(_paragraph, table.notes)
    return "\n\n".join(filter(None, [*blocks, key_of(tables)])) + "\n"
