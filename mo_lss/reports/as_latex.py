"""A leaderboard as LaTeX floats that need only booktabs, and fit an article's page.

A paper has no room for the notes, so they are comments in the source.
"""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from mo_lss.errors import InputError
from mo_lss.reports.digits import SUPERSCRIPTS
from mo_lss.reports.tables import Cell, Column, Table
from mo_lss.results.text import one_line

#: The digits that fit across an article's page in \footnotesize.
_WIDTH = 81
#: The lines that fit down it.
_HEIGHT = 48
#: The digits that fit across one of two columns.
_COLUMN_WIDTH = 52
#: The letters in three lines of a caption there.
_COLUMN_CAPTION = 130
#: The widths of characters in Computer Modern, as multiples of a digit's. Others take 1.
_LETTERS = {
    **dict.fromkeys("[].,:;'!il", 0.56),
    **dict.fromkeys(" \xa0()fjrst", 0.8),
    **dict.fromkeys("ABCDEFGHKLNOPQRSTUVXYZw±≤≥×+=<>&#", 1.56),
    **dict.fromkeys("MWm%∞", 1.9),
}
#: A label that takes more lines is cut short.
_MOST_LINES = 12
#: The width of \scriptsize type, as a share of \footnotesize.
_SCRIPT = 0.94
#: LaTeX can hold back only so many floats.
_FLOATS = 12


class _Layout(NamedTuple):
    """A way to set a table.

    Attributes:
        size: The command for the size of type.
        scale: The width of that type, as a share of \\footnotesize.
        gap: Half the space between columns, in points.
        label: The letters in a line of a label.
        split: Whether the ± goes below its number.
        roomy: Whether headings and remarks may be as wide as a label, whatever their column holds.
    """

    size: str
    scale: float
    gap: int
    label: int
    split: bool
    roomy: bool = False


_USUAL = _Layout(r"\footnotesize", 1.0, 4, 26, False)
#: The first in which a table fits across the page is used. If none does, it is cut into bands.
_LAYOUTS = (
    _USUAL._replace(label=36, roomy=True),
    _USUAL,
    _Layout(r"\scriptsize", _SCRIPT, 3, 16, False),
    _Layout(r"\footnotesize", 1.0, 4, 18, True),
    _Layout(r"\scriptsize", _SCRIPT, 3, 14, True),
    _Layout(r"\scriptsize", _SCRIPT, 2, 14, True),
)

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
        "×": r"$\times$",
        "±": r"$\pm$",
        "↑": r"$\uparrow$",
        "↓": r"$\downarrow$",
        "∞": r"$\infty$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "−": "$-$",
        "–": "--",
        "\xa0": "~",
    }
)


_LOWERED = str.maketrans({raised: plain for plain, raised in SUPERSCRIPTS.items()})


def _escaped(text: str) -> str:
    parts = re.split("(?<=-)(?=-)", unicodedata.normalize("NFC", one_line(text)))
    code = "{}".join(part.translate(_ESCAPES) for part in parts)
    raised = f"[{''.join(SUPERSCRIPTS.values())}]+"
    return re.sub(raised, lambda found: f"$^{{{found[0].translate(_LOWERED)}}}$", code)


def _number(text: str) -> str:
    """A number in maths; a range or a percentage as text."""
    if "–" in text or "%" in text or " to " in text:
        return _escaped(text)
    text = re.sub(r"e(-?\d+)", r"{\\cdot}10^{\1}", text)
    return "$" + text.replace("∞", r"\infty").replace("±", r"\pm") + "$"


class _Box(NamedTuple):
    """An entry as LaTeX, with its size in digits and lines."""

    code: str
    width: float
    height: int


def _stacked(lines: Sequence[str], width: float, side: str, anchor: str = "t") -> _Box:
    if len(lines) < 2:
        return _Box("".join(lines), width, 1)
    body = r"\\".join(lines)
    code = rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{body}\end{{tabular}}"
    return _Box(code, width, len(lines))


def _width(text: str) -> float:
    return sum(_LETTERS.get(letter, 1.0) for letter in text)


def _number_width(text: str) -> float:
    return _width(text) + 3 * text.count("e") + 0.6 * text.count("-")


def _words(text: str, letters: int, side: str, anchor: str = "t") -> _Box:
    # textwrap does not break at the hyphen of "room-v0", so a tab marks each for a moment.
    spaced = one_line(text).replace("-", "-\t")
    wrapper = textwrap.TextWrapper(letters + 1, expand_tabs=False, replace_whitespace=False)
    lines = [line.replace("\t", "") for line in wrapper.wrap(spaced)]
    if len(lines) > _MOST_LINES:
        lines = [*lines[:_MOST_LINES], "..."]
    return _stacked(list(map(_escaped, lines)), max(map(_width, lines), default=0), side, anchor)


def _cell(cell: Cell, side: str, layout: _Layout) -> _Box:
    """What does not have to be beside a number goes below it, which keeps a table narrow."""
    if cell.value is None:
        return _words(
            f"{cell.text} ({cell.detail})" if cell.detail else cell.text, layout.label, side
        )
    below = bool(cell.spread) and layout.split
    main = cell.text if below else str(cell)
    first = rf"{{\boldmath {_number(main)}}}" if cell.bold else _number(main)
    small = [f"±{cell.spread}"] if below else []
    if cell.detail:
        narrow = 9 if layout.split else 18
        letters = layout.label if layout.roomy else narrow
        small += textwrap.wrap(re.sub("(?<=[≤≥]) ", "", f"({cell.detail})"), letters)
    lines = [first, *(rf"\scriptsize {_escaped(line.replace('-', '−'))}" for line in small)]
    widths = [_SCRIPT / layout.scale * _width(line) for line in small]
    return _stacked(lines, max([_number_width(main) * (1.16 if cell.bold else 1), *widths]), side)


def _heading(text: str, room: float, layout: _Layout, side: str) -> _Box:
    """It wraps within the `room` that the entries below it take, but not inside a word."""
    text = re.sub(" (?=[↑↓])", "\xa0", text)
    word = min(max(map(len, re.split(" |(?<=-)", text))), layout.label)
    return _words(text, max(layout.label if layout.roomy else word, 1, int(room)), side, "b")


class _Block(NamedTuple):
    """Neighbouring columns that stay together, under one heading if they have a group.

    Attributes:
        entries: For each column, its own heading and then its cells.
        width: In digits, with the gaps before its columns.
    """

    columns: list[Column]
    entries: list[list[_Box]]
    heading: _Box | None
    width: float


def _block(columns: list[Column], cells: Sequence[Sequence[Cell]], layout: _Layout) -> _Block:
    entries = []
    for column, its in zip(columns, cells, strict=True):
        side = "r" if column.numeric else "l"
        boxes = [_cell(cell, side, layout) for cell in its]
        entries.append([_heading(str(column), max(x.width for x in boxes), layout, side), *boxes])
    gap = layout.gap / 2
    width = sum(layout.scale * max(box.width for box in boxes) + gap for boxes in entries)
    if not columns[0].group:
        return _Block(columns, entries, None, width)
    heading = _heading(columns[0].group, width - gap, layout._replace(roomy=False), "c")
    return _Block(columns, entries, heading, max(width, layout.scale * heading.width + gap))


def _blocks(table: Table, layout: _Layout) -> list[_Block]:
    """The first has the columns that name the rows. A group too wide for a page comes apart."""
    cells = list(zip(*table.rows, strict=True))
    labels = 2 if [x.title for x in table.columns[:2]] == ["target", "score"] else 1
    blocks = [_block(table.columns[:labels], cells[:labels], layout)]
    others = range(labels, len(cells))
    for _, group in groupby(others, lambda k: table.columns[k].group or k):
        places = list(group)
        whole = _block([table.columns[k] for k in places], [cells[k] for k in places], layout)
        if blocks[0].width + whole.width <= _WIDTH:
            blocks.append(whole)
        else:
            blocks += [_block([table.columns[k]], [cells[k]], layout) for k in places]
    return blocks


def _bands(table: Table, layout: _Layout) -> list[list[_Block]]:
    """The blocks in groups that fit across the page, each with the first."""
    first, *others = _blocks(table, layout)
    bands: list[list[_Block]] = []
    room = 0.0
    for block in others:
        if block.width > room:
            bands.append([first])
            room = _WIDTH + layout.gap / 2 - first.width
        bands[-1].append(block)
        room -= block.width
    return bands


def _group_row(band: Sequence[_Block]) -> list[str]:
    """The headings above several columns, and the rules under them."""
    headings, rules, start = [], [], 1
    for block in band:
        span, code = len(block.columns), block.heading.code if block.heading else ""
        headings.append(rf"\multicolumn{{{span}}}{{c}}{{{code}}}")
        if block.heading:
            rules.append(rf"\cmidrule(l){{{start}-{start + span - 1}}}")
        start += span
    return [" & ".join(headings) + r" \\", "".join(rules)] if rules else []


def _tabulars(band: Sequence[_Block], layout: _Layout) -> list[tuple[str, float]]:
    """A band in pieces that fit on a page, each with its height in lines."""
    kinds = "".join("r" if x.numeric else "l" for block in band for x in block.columns)
    lines = list(zip(*(boxes for block in band for boxes in block.entries), strict=True))
    heights = [max(box.height for box in line) for line in lines]
    head, *body = (" & ".join(box.code for box in line) + r" \\" for line in lines)
    above = 2 + heights[0] + max(block.heading.height if block.heading else 0 for block in band)
    tallest = max(heights[1:])
    between, each = ("\n\\addlinespace[3pt]\n", tallest + 0.3) if tallest > 1 else ("\n", 1.0)
    top = [rf"\begin{{tabular}}{{@{{}}{kinds}@{{}}}}", r"\toprule", *_group_row(band)]
    top += [head, r"\midrule"]
    step, pieces = max(1, int((_HEIGHT - above) / each)), []
    for start in range(0, len(body), step):
        rows = body[start : start + step]
        code = "\n".join([*top, between.join(rows), r"\bottomrule", r"\end{tabular}\par\medskip"])
        pieces.append((code, layout.scale**2 * (above + each * len(rows))))
    return pieces


def _comment(notes: Sequence[str]) -> list[str]:
    """The notes as LaTeX in ASCII, ready to be moved into the text."""
    text = " ".join(map(_escaped, notes)).encode("ascii", "backslashreplace").decode()
    return [f"% {line}" for line in textwrap.wrap(text, 98, break_on_hyphens=False)]


def _floats(table: Table, notes: Sequence[str], label: str) -> list[str]:
    layout = next((x for x in _LAYOUTS if len(_bands(table, x)) == 1), _USUAL)
    bands = _bands(table, layout)
    pages: list[list[str]] = []
    room = 0.0
    for code, height in (piece for band in bands for piece in _tabulars(band, layout)):
        if height > room:
            pages.append([])
            room = _HEIGHT
        pages[-1].append(code)
        room -= height
    title = table.title.rstrip(".")
    caption = f"{title}. {table.caption}"
    first = rf"\caption{{{_escaped(caption)}}}\label{{{label}}}"
    later = rf"\caption{{{_escaped(title)}, continued.}}"
    width = max(sum(block.width for block in band) for band in bands)
    is_wide = width > _COLUMN_WIDTH or len(caption) > _COLUMN_CAPTION
    kind, place = ("table*", "tp") if is_wide else ("table", "htbp")
    start = (
        rf"\begin{{{kind}}}[{place}]",
        rf"\centering{layout.size}\setlength{{\tabcolsep}}{{{layout.gap}pt}}",
    )
    floats = [
        "\n".join([*start, (later if k else first) + r"\smallskip", *page, rf"\end{{{kind}}}"])
        for k, page in enumerate(pages)
    ]
    floats[-1] = "\n".join([floats[-1], *_comment(notes)])
    return floats


def latex(tables: Sequence[Table], label: str | None = None) -> str:
    """Floats to `\\input`. A sentence of the key follows the first table that needs it."""
    if label is not None and not re.fullmatch(r"[A-Za-z0-9:._/-]+", str(label)):
        raise InputError(f"a label holds only letters, digits and : . _ / -, not {label!r}")
    floats, explained, uses = [], set[str](), Counter[str]()
    for table in tables:
        slug = re.sub("[^a-z0-9]+", "-", table.name.lower()).strip("-") or "target"
        uses[slug] += 1
        if uses[slug] > 1:
            slug += f":{uses[slug]}"
        own = label if label and len(tables) == 1 else f"{label or 'tab'}:{slug}"
        key = [sentence for sentence in table.key if sentence not in explained]
        explained.update(key)
        floats += _floats(table, [*table.notes, *key], own)
    groups = ["\n\n".join(floats[k : k + _FLOATS]) for k in range(0, len(floats), _FLOATS)]
    return "% Needs \\usepackage{booktabs}.\n" + "\n\n\\clearpage\n\n".join(groups) + "\n"
