"""Episodes in CSV and its relatives.

NumPy reads each stretch of lines that is plain. Any other stretch is read cell by cell, by the
rules for imported fronts, which take what spreadsheets write and name the line of a fault.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mo_lss.errors import InputError
from mo_lss.readers import layout
from mo_lss.readers.episodes.tables import Cells, check_size, no_number
from mo_lss.readers.layout import MAX_PREAMBLE, Row
from mo_lss.readers.numbers import Ambiguous, is_number, is_value, needs_point, numbers

#: The lines that are read at a time. One odd line slows down only its own stretch.
_STRETCH = 20_000


class _Stretch(NamedTuple):
    numbers: NDArray[np.float64]
    others: list[list[str]]
    lines: NDArray[np.int64]


class Delimited:
    """The table in a text, whose header should have the `names`."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        check_size(max(text.count("\n") - MAX_PREAMBLE, 1))
        self._lines = layout.lines_of(text)
        head = self._lines[: 2 * MAX_PREAMBLE]
        self._delimiter, header, self._sample = layout.read_head(head, names)
        if header is None:
            raise InputError(f"it needs a header, such as policy,{','.join(names)}")
        check_size(len(self._sample))
        # Every line below the header is read, so that a faulty first episode is never skipped.
        self.header, self._start = header.cells, header.line
        # R leaves the column of row names out of the header.
        is_one_short = all(len(row.cells) == len(self.header) + 1 for row in self._sample)
        if is_one_short and layout.counts_rows(self._sample, 0):
            self.header = ["", *self.header]
        self._last_comments: list[Row] = []
        self._drop_footer()

    def _drop_footer(self) -> None:
        """Take off the blank lines, comments and remarks at the end, and keep the comments."""
        while len(self._lines) > self._start + 1:
            rows = layout.split_rows(self._lines[-1:], self._delimiter, len(self._lines))
            if rows and rows[0].comment:
                self._last_comments.append(rows[0])
            elif rows:
                layout.refuse_summary(rows[0])
                # A lone word may be the label of an episode whose line was cut short.
                is_remark = layout.is_footer(rows[0]) and " " in rows[0].cells[0]
                if not is_remark or self._lines[-2].startswith(self._lines[-1]):
                    return
            self._lines.pop()

    def _plain(
        self, start: int, numeric: Sequence[int], others: Sequence[int], has_point: bool
    ) -> _Stretch | None:
        """The stretch from a line on, if each line is a row and each number is as Python's."""
        lines = self._lines[start : start + _STRETCH]
        text = "\n".join(lines)
        may_be_comment = "#" in text and any(line.lstrip().startswith("#") for line in lines)
        may_group_digits = self._delimiter in ";\t" and "." in text and not has_point
        if may_be_comment or may_group_digits or not text.strip():
            return None
        kinds = [(str(k), "f8" if k in numeric else "O") for k in range(len(self.header))]
        try:
            rows = np.loadtxt(
                lines, kinds, comments=None, delimiter=self._delimiter, quotechar='"', ndmin=1
            )
        except ValueError:
            return None
        if len(rows) != len(lines):
            return None
        return _Stretch(
            np.column_stack([rows[str(k)] for k in numeric]),
            [rows[str(k)].tolist() for k in others],
            start + 1 + np.arange(len(lines)),
        )

    def _check_width(self, row: Row) -> None:
        width, line = len(self.header), self._lines[row.line - 1]
        ends_in_blanks = self._delimiter != " " and line.count(self._delimiter) >= width - 1
        if len(row.cells) > width or (len(row.cells) < width and not ends_in_blanks):
            raise InputError(
                f"line {row.line}: {line[:40]!r} has {len(row.cells)} cells, but the header has "
                f"{width}"
            )

    def _cell_by_cell(self, start: int, numeric: Sequence[int], others: Sequence[int]) -> _Stretch:
        lines = self._lines[start : start + _STRETCH]
        rows = layout.split_rows(lines, self._delimiter, start + 1)
        # A recorder that appends to its file may write the header each time.
        rows = [row for row in rows if row.cells != self.header]
        self._check_comments(rows, numeric)
        rows = [row for row in rows if not row.comment]
        cells = []
        for row in rows:
            self._check_width(row)
            for k in numeric:
                if not is_number(row.cell(k)):
                    raise no_number(f"line {row.line}", self.header[k], row.cell(k))
                cells.append((f"line {row.line}", row.cells[k]))
        try:
            values = numbers(cells, None, self._delimiter)
        except Ambiguous as error:
            raise InputError(
                f"{error.cell} may have decimals or thousands: write the file with commas between "
                f"cells, decimal points, and no marks for thousands"
            ) from None
        return _Stretch(
            np.reshape(values, (len(rows), len(numeric))),
            [[row.cell(k) for row in rows] for k in others],
            np.array([row.line for row in rows], np.int64),
        )

    def _check_comments(self, rows: Sequence[Row], numeric: Sequence[int]) -> None:
        """To comment an episode out would be selection, so refuse a comment that looks like one."""
        for row in rows:
            if not row.comment or len(row.cells) != len(self.header):
                continue
            if is_number(row.cells[-1]) or all(is_value(row.cells[k]) for k in numeric):
                raise InputError(
                    f"line {row.line}: an episode begins with #: no episode may be left out"
                )

    def read(self, numeric: Sequence[int], others: Sequence[int]) -> Cells:
        """The columns at these positions."""
        has_point = any(needs_point(row.cell(k)) for row in self._sample for k in numeric)
        stretches = [
            self._plain(start, numeric, others, has_point)
            or self._cell_by_cell(start, numeric, others)
            for start in range(self._start, len(self._lines), _STRETCH)
        ]
        self._check_comments(self._last_comments, numeric)
        lines = np.concatenate([stretch.lines for stretch in stretches])
        check_size(len(lines))
        columns: list[list[Any]] = [[] for _ in others]
        for stretch in stretches:
            for column, cells in zip(columns, stretch.others, strict=True):
                column += cells
        values = np.concatenate([stretch.numbers for stretch in stretches])
        return Cells(values, columns, lambda row: f"line {lines[row]}")
