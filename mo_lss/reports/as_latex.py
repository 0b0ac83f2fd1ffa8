"""A leaderboard as LaTeX floats that need only booktabs, and fit an article's page."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from mo_lss.reports.methods import one_line
from mo_lss.reports.tables import KEY, UNDEFINED, Cell, Table

#: What fits in \footnotesize: characters across, of which the methods' column, and lines down.
_WIDTH, _LABEL_WIDTH, _HEIGHT = 84, 34, 44
_GAP = 2
#: LaTeX can hold back only so many floats.
_FLOATS = 12

_SMALL_GREEK = "αβγδζηθικλμνξπρστυφχψω"
_CAPITAL_GREEK = "ΓΔΘΛΞΠΣΥΦΨΩ"


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name if letter.islower() else name.title()}$"


_ESCAPES = str.maketrans(
    {
        **{mark: "\\" + mark for mark in "&%$#_{}"},
        **{mark: "{" + mark + "}" for mark in "[]*"},
        **{letter: _greek(letter) for letter in _SMALL_GREEK + _CAPITAL_GREEK},
        **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "ε": r"$\varepsilon$",
        "±": r"$\pm$",
        "↑": r"$\uparrow$",
        "↓": r"$\downarrow$",
        "∞": r"$\infty$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "−": "$-$",
        "–": "--",
    }
)


def _escaped(text: str) -> str:
    parts = re.split("(?<=-)(?=-)", unicodedata.normalize("NFC", one_line(text)))
    return "{}".join(part.translate(_ESCAPES) for part in parts)


def _cell(cell: Cell) -> str:
    if cell.value is None:
        return _escaped(cell.text)
    text = cell.text + (rf" \pm {cell.spread}" if cell.spread else "")
    return "$" + re.sub(r"e(-?\d+)", r"{\\cdot}10^{\1}", text).replace("∞", r"\infty") + "$"


def _bands(table: Table, label_width: int) -> list[list[int]]:
    """The columns that hold anything, in groups that fit beside the methods."""
    bands: list[list[int]] = []
    room = 0
    for k, column in enumerate(table.columns[1:], 1):
        texts = [str(row[k]) for row in table.rows]
        if set(texts) == {UNDEFINED}:
            continue
        width = _GAP + max(len(str(column)), *(len(x) + 3 * x.count("e") for x in texts))
        if width > room:
            bands.append([])
            room = _WIDTH - label_width
        bands[-1].append(k)
        room -= width
    return bands


def _tabular(table: Table, rows: Sequence[list[Cell]], band: list[int], wrapped: bool) -> str:
    first = rf"p{{{_LABEL_WIDTH // 2}em}}" if wrapped else "l"
    ragged = r"\raggedright " if wrapped else ""
    kinds = "".join("r" if table.columns[k].numeric else "l" for k in band)
    head = " & ".join(_escaped(str(table.columns[k])) for k in (0, *band))
    body = [ragged + " & ".join(_cell(row[k]) for k in (0, *band)) + r" \\" for row in rows]
    top = [rf"\begin{{tabular}}{{{first}{kinds}}}", r"\toprule", head + r" \\", r"\midrule"]
    return "\n".join([*top, *body, r"\bottomrule", r"\end{tabular}\par\medskip"])


def _floats(table: Table, notes: Sequence[str]) -> list[str]:
    longest = max(len(row[0].text) for row in (*table.rows, [Cell("method")]))
    wrapped = longest > _LABEL_WIDTH
    lines = -(-longest // (_LABEL_WIDTH - 6)) if wrapped else 1
    step = max(1, (_HEIGHT - 3) // lines)
    pages: list[list[str]] = []
    room = 0
    for band in _bands(table, min(longest, _LABEL_WIDTH)):
        for start in range(0, len(table.rows), step):
            rows = table.rows[start : start + step]
            if 3 + lines * len(rows) > room:
                pages.append([])
                room = _HEIGHT
            pages[-1].append(_tabular(table, rows, band, wrapped))
            room -= 3 + lines * len(rows)
    if notes:
        pages[-1].append(rf"\parbox{{\linewidth}}{{{_escaped(' '.join(notes))}}}")
    captions = [f"{table.title}. {table.caption}"] + [f"{table.title}, continued."] * len(pages)
    return [
        "\n".join(
            [
                r"\begin{table}[htbp]",
                r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                rf"\caption{{{_escaped(caption)}}}\smallskip",
                *page,
                r"\end{table}",
            ]
        )
        for page, caption in zip(pages, captions, strict=False)
    ]


def latex(tables: Sequence[Table]) -> str:
    """Floats to `\\input`. The first table of scores carries the key."""
    keyed = next(table for table in tables if table.board)
    floats = [x for t in tables for x in _floats(t, [*t.notes, KEY] if t is keyed else t.notes)]
    groups = ["\n\n".join(floats[k : k + _FLOATS]) for k in range(0, len(floats), _FLOATS)]
    return "% Needs \\usepackage{booktabs}.\n" + "\n\n\\clearpage\n\n".join(groups) + "\n"
