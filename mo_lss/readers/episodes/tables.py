"""What every form of recorded episodes is turned into: named columns, with a row an episode."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mo_lss.errors import InputError

MAX_ROWS = 2_000_000
MAX_BYTES = 256 * 2**20

#: From a row to where it is in its source, for messages: `line 7`.
Place = Callable[[int], str]


class Cells(NamedTuple):
    """Some columns of a table.

    Attributes:
        numbers: Shape (rows, columns). An entry may be NaN or infinite.
        others: The columns that were not asked for as numbers, as they are written.
        place: Where each row is.
    """

    numbers: NDArray[np.float64]
    others: list[list[Any]]
    place: Place


class Table(Protocol):
    """Columns that are read only once it is known which hold numbers.

    Attributes:
        header: Their names. The entries of a vector are `returns[0]`, `returns[1]` and so on.
    """

    header: list[str]

    def read(self, numeric: Sequence[int], others: Sequence[int]) -> Cells:
        """The columns at these positions."""


def check_size(rows: int) -> None:
    """Refuse a table with too many rows, or none."""
    if rows > MAX_ROWS:
        raise InputError(f"more than {MAX_ROWS:,} episodes, the limit")
    if not rows:
        raise InputError("there are no episodes")


def no_number(place: str, column: str, cell: object) -> InputError:
    """The error for a cell. To drop its episode would be selection, so that is no remedy."""
    text = "" if cell is None else str(cell)
    fault = f"is {text[:40]!r}, not a finite number" if text else "is missing"
    return InputError(f"{place}: {column} {fault}")
