"""Finding the delimiter, the header and the data in a table that someone else wrote."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

from mo_lss.errors import InputError
from mo_lss.readers.numbers import is_number, is_value

MAX_ROWS = 100_000
MAX_COLUMNS = 1000
#: The data must start within this many lines that are not blank.
MAX_PREAMBLE = 200

_DELIMITERS = ("\t", ";", ",", "|", " ")
_FILLER = re.compile(r'[\s,;|"]*$|\s*#')
_SUMMARY = re.compile(r"((grand|sub) ?)?totals?:?|(sum|mean|average|std):?", re.IGNORECASE)


class Row(NamedTuple):
    """A line's number and its cells, up to the last that holds something."""

    line: int
    cells: list[str]
    comment: bool = False

    def cell(self, column: int) -> str:
        """The cell in a column, which is empty past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """A table's rows of data.

    Attributes:
        header: The names of its columns, if it has any.
        rows: At least one.
        delimiter: What parts the cells; empty for a table that was never text.
        gaps: The rows, by index, that have a blank or comment line above them.
        sets: Those of the gaps that begin a new run, if the text has moocore's format.
    """

    header: list[str] | None
    rows: list[Row]
    delimiter: str = ""
    gaps: Sequence[int] = ()
    sets: Sequence[int] = ()

    def place(self, row: Row) -> str:
        """Where a row is, for messages."""
        return f"{'line' if self.delimiter else 'row'} {row.line}"

    def title(self, column: int) -> str:
        """A column's name, or else its position from 1."""
        return (self.header[column] if self.header else "") or str(column + 1)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.header or self.rows[0].cells)


def words(name: str) -> tuple[str, ...]:
    """A name without its case and punctuation."""
    return tuple(re.findall(r"[^\W_]+", name.casefold())) or (name.strip(),)


def counts_rows(rows: Sequence[Row], column: int) -> bool:
    """Whether a column runs 0, 1, 2, … or 1, 2, 3, …"""
    cells = [row.cell(column) for row in rows]
    return any(cells == [str(k + start) for k in range(len(rows))] for start in (0, 1))


def split_rows(lines: Sequence[str], delimiter: str, first: int = 1) -> list[Row]:
    """The rows that hold something, in lines that are numbered from `first`."""
    # A spreadsheet's errors, such as #DIV/0! and #N/A, begin no comment, and nor does #1.
    comments = [bool(re.match(r"\s*#(?![A-Z/0]+[!?]|N/A|\d)", line)) for line in lines]
    # A comment may be the header, as from numpy.savetxt, but its quotes open no cell.
    texts = [
        line.lstrip("# \t").replace('"', "") if comment else line
        for line, comment in zip(lines, comments, strict=True)
    ]
    if delimiter == " ":
        texts = [text.replace("\t", " ").strip() for text in texts]
    reader = csv.reader((t + "\n" for t in texts), delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 0
    try:
        for raw in reader:
            cells = [cell.strip().strip("\ufeff\u200b") for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) > MAX_COLUMNS:
                raise InputError(
                    f"line {start + first}: more than {MAX_COLUMNS:,} columns, the limit"
                )
            if (
                reader.line_num > start + 1
                and "".join(texts[start : reader.line_num]).count('"') % 2
            ):
                raise InputError(f'line {start + first}: a " is never closed; close or remove it')
            if cells:
                rows.append(Row(start + first, cells, comments[start]))
            start = reader.line_num
    except csv.Error:
        raise InputError(
            f'line {start + first}: a cell is too long, or a " is never closed'
        ) from None
    return rows


def _delimiter(lines: Sequence[str], needed: int, decimal: str | None) -> str:
    """The one that leaves the most digits in cells that are numbers."""
    filled = (line for line in lines if line.strip(' \t,;|"'))
    sample = [line[:20_000] for line in islice(filled, MAX_PREAMBLE + 50)]

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            rows = [row for row in split_rows(sample, delimiter) if not row.comment]
        except InputError:
            rows = [Row(0, line.split(delimiter)) for line in sample]
        wide = [row.cells for row in rows if len(row.cells) >= needed]
        digits = sum(sum(map(str.isdigit, x)) for cells in wide for x in cells if is_number(x))
        parted = sum(len(cells) > 1 for cells in wide) if delimiter not in (decimal, " ") else 0
        return digits, parted

    return max(_DELIMITERS, key=merit)


def _looks_like_data(row: Row, needed: int) -> bool:
    filled = list(filter(None, row.cells))
    return is_value(filled[0]) or (len(filled) >= max(needed, 2) and any(map(is_value, filled)))


def _is_numbered_header(row: Row, rest: Sequence[Row]) -> bool:
    """Whether a row is the `0,1` or `,0,1` that pandas writes above unnamed columns."""
    cells = row.cells[1:] if row.cells[0] == "" else row.cells
    if cells != [str(k) for k in range(len(cells))] or len(cells) < 2 or not rest:
        return False
    if row.cells[0] == "" or not any(x.lstrip("-").isdigit() for r in rest for x in r.cells):
        return True
    raise InputError(
        f"line {row.line}: {','.join(cells)!r} may be a point or pandas' column numbers: "
        f"put the objectives' names above it, or in its place"
    )


def _mentions(row: Row, names: Sequence[str]) -> int:
    """How many cells hold one of the names."""
    wanted = [set(words(name)) for name in names]
    return sum(any(name <= set(words(cell)) for name in wanted) for cell in row.cells)


def _header_among(
    above: Sequence[Row], width: int, names: Sequence[str], delimiter: str
) -> Row | None:
    """Of the rows above the data that could head it, the last that names the most objectives."""
    fitting = []
    for row in reversed(above):
        count = len(row.cells)
        one_short = count == width - 1 >= len(names) and not row.comment
        wider = count > width and not row.comment and delimiter != " "
        wider = wider and (row.cells[0] == "" or _mentions(row, names) > 0)
        if count == width or one_short or wider:
            fitting.append(row)
        if count >= width:
            continue
        # A header that was typed apart, as for numpy.savetxt, may have another delimiter.
        for mark in _DELIMITERS:
            cells = [cell.strip() for cell in " ".join(row.cells).split(mark) if cell.strip()]
            other = row._replace(cells=cells)
            if len(cells) == width and _mentions(other, names) >= len(names):
                fitting.append(other)
    return max(fitting, key=lambda row: _mentions(row, names), default=None)


def _header_and_body(
    rows: list[Row], names: Sequence[str], delimiter: str
) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of data. Titles and remarks may come first.

    The data starts at the first full row, which has a value for each name. The header is the
    nearest row above that has all the names, or else one that fits the data's width.
    """
    wanted, head = set(map(words, names)), rows[:MAX_PREAMBLE]

    def after(index: int) -> list[Row]:
        return [row for row in rows[index:] if not row.comment]

    def is_named(row: Row) -> bool:
        return wanted <= set(map(words, row.cells))

    def is_full(k: int) -> bool:
        row = head[k]
        is_title = k == 0 and not is_value(row.cells[0]) and any(map(is_named, head[1:2]))
        return not (row.comment or is_title) and sum(map(is_value, row.cells)) >= len(names)

    first = next(filter(is_full, range(len(head))), None)
    for k in reversed(range(len(head) if first is None else first + 1)):
        row = head[k]
        by_name = is_named(row) and (k != first or "0" in names)
        if by_name and not (row.comment and first and len(row.cells) != len(head[first].cells)):
            return row, after(k + 1)
    if first is None:
        first = next((k for k, row in enumerate(head) if any(map(is_value, row.cells))), None)
    if first is None:
        raise InputError(f"no line holds a number for each of {', '.join(names)}")
    if _is_numbered_header(rows[first], after(first + 1)):
        return rows[first], after(first + 1)
    while first and not rows[first - 1].comment and _looks_like_data(rows[first - 1], len(names)):
        first -= 1
    width = max(len(row.cells) for row in after(first)[:50] or rows[first:])
    return _header_among(rows[:first], width, names, delimiter), after(first)


def _check_rows(sheet: Sheet) -> None:
    ragged_is_fine = sheet.header is not None and sheet.delimiter != " "
    for row in sheet.rows:
        if len(row.cells) > sheet.width or (len(row.cells) < sheet.width and not ragged_is_fine):
            other = "the header" if sheet.header else f"line {sheet.rows[0].line}"
            fix = "give each line the same columns"
            if sheet.delimiter == ",":
                fix += ", and part them by ; if numbers hold commas"
            raise InputError(
                f"line {row.line}: {sheet.delimiter.join(row.cells)[:40]!r} has {len(row.cells)} "
                f"cells, but {other} has {sheet.width}: {fix}"
            )
    if len(sheet.rows) > 1:
        refuse_summary(sheet.rows[-1])


def _gaps(lines: Sequence[str], rows: Sequence[Row]) -> dict[int, Sequence[str]]:
    """The blank and comment lines between each row and the one before, where there are any."""
    between = (lines[above.line : row.line - 1] for above, row in pairwise(rows))
    return {k: gap for k, gap in enumerate(between, 1) if gap and _FILLER.match(gap[-1])}


def _sets(gaps: dict[int, Sequence[str]], count: int) -> list[int]:
    """The gaps that part sets: no spreadsheet's empty rows, and no spacing that every row has."""
    spacing = min(map(len, gaps.values())) if 0 < len(gaps) == count - 1 else 0
    return [k for k, gap in gaps.items() if len(gap) > spacing and not gap[0].startswith("\t")]


def lines_of(text: str) -> list[str]:
    """A text's lines, with Markdown's fences made blank."""
    lines = text.rstrip("\x1a").split("\n")
    return ["" if x.startswith("```") else x for x in lines] if "```" in text else lines


def _delimited(lines: list[str], needed: int, decimal: str | None) -> tuple[str, list[Row]]:
    """The delimiter, and the rows that it gives."""
    if declared := re.fullmatch(r'"?sep=([\t;,| ])"?[;,]*', lines[0]):
        return declared[1], split_rows(["", *lines[1:]], declared[1])
    delimiter = _delimiter(lines, needed, decimal)
    return delimiter, split_rows(lines, delimiter)


def read_head(lines: list[str], names: Sequence[str]) -> tuple[str, Row | None, list[Row]]:
    """The delimiter, the header and the rows in the first lines of a table that may be long."""
    delimiter, rows = _delimited(lines, len(names), None)
    return delimiter, *_header_and_body(rows, names, delimiter)


def is_footer(row: Row) -> bool:
    """Whether a row at the end of a table with several columns is a remark."""
    return len(row.cells) == 1 and row.cells[0][0].isalpha() and not is_value(row.cells[0])


def refuse_summary(last: Row) -> None:
    """A last row of totals or means is no data."""
    if _SUMMARY.fullmatch(last.cells[0]):
        raise InputError(f"line {last.line}: {last.cells[0]!r} marks a summary: delete the line")


def read_sheet(text: str, names: Sequence[str], decimal: str | None, suffix: str = "") -> Sheet:
    """The table in the text of a file with a `suffix`. The columns with the `names` are wanted."""
    if text.count("\n") > 2 * MAX_ROWS + MAX_PREAMBLE:
        raise InputError(f"more than {MAX_ROWS:,} points, the limit")
    lines = lines_of(text)
    delimiter, rows = _delimited(lines, len(names), decimal)
    top, rows = _header_and_body(rows, names, delimiter)
    while len(rows) > 1 and len(names) > 1 and is_footer(rows[-1]):
        rows.pop()
    if not rows:
        raise InputError("there is a header, but no point below it")
    if len(rows) > MAX_ROWS:
        raise InputError(f"more than {MAX_ROWS:,} points, the limit")
    header = top.cells if top else None
    # R leaves the column of row names out of the header. After a comma, it may be a decimal part.
    one_short = header and all(len(row.cells) == len(header) + 1 for row in rows)
    numbered = delimiter != "," and counts_rows(rows, 0)
    if header and one_short and (numbered or not is_value(rows[0].cells[0])):
        header = ["", *header]
    gaps = _gaps(lines, rows)
    spaced = delimiter == " " or (delimiter == "\t" and suffix not in (".csv", ".tsv"))
    is_moocore = spaced and (top is None or top.comment)
    sheet = Sheet(header, rows, delimiter, list(gaps), _sets(gaps, len(rows)) if is_moocore else ())
    _check_rows(sheet)
    return sheet
