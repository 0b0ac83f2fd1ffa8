"""The string that `leaderboard` returns, which a notebook shows as a table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from mo_lss.reports.as_csv import Record
from mo_lss.reports.as_html import fragment
from mo_lss.reports.tables import Table
from mo_lss.results.frames import data_frame

if TYPE_CHECKING:
    import pandas


class Leaderboard(str):
    """A leaderboard's text. Its other forms are made only when they are asked for."""

    _tables: Callable[[], Sequence[Table]]
    _records: Callable[[], list[Record]]

    @classmethod
    def of(
        cls, text: str, tables: Callable[[], Sequence[Table]], records: Callable[[], list[Record]]
    ) -> Leaderboard:
        """The text, with what makes its tables and the lines of its CSV."""
        board = cls(text)
        board._tables, board._records = tables, records
        return board

    def to_frame(self) -> pandas.DataFrame:
        """A row for each method on each target, with the columns of the CSV."""
        return data_frame(self._records())

    def _repr_html_(self) -> str:
        return fragment(self._tables())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """Copies are plain text, since results may hold policies that cannot be copied."""
        return str, (str(self),)
