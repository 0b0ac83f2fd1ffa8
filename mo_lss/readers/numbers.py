"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from mo_lss.errors import InputError

_SPELLINGS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity|∞)|#?n/?a|null|none|#[a-z/0]+[!?]", re.IGNORECASE)


class Ambiguous(InputError):
    """A number reads otherwise with a decimal comma than with a point.

    Attributes:
        cell: Where it is, and its text.
    """

    cell = ""


def _pattern(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]++|[1-9][0-9]{{0,2}}(?:[{thousands} '][0-9]{{3}})++"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][+-]?[0-9]++)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def _value(cell: str, mark: str) -> float | None:
    text = cell.translate(_SPELLINGS)
    return float(text.translate(_PLAIN[mark])) if _PATTERNS[mark].fullmatch(text) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with one decimal mark or the other."""
    text = cell.translate(_SPELLINGS)
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or what programs write for a missing or infinite one."""
    return is_number(cell) or bool(_MISSING.fullmatch(cell))


def needs_point(cell: str) -> bool:
    """Whether a cell is a number only if the decimal mark is a point."""
    return _value(cell, ".") is not None and _value(cell, ",") is None


def _quoted(cell: tuple[str, str]) -> str:
    return f"{cell[0]}: {cell[1][:40]!r}"


def _only_mark(cells: Sequence[tuple[str, str]], delimiter: str) -> str:
    """The decimal mark that the cells show. `1,234` alone shows none."""
    needs = {
        mark: next((cell for cell in cells if _value(cell[1], other) is None), None)
        for mark, other in (".,", ",.")
    }
    if needs["."] and needs[","]:
        raise InputError(
            f"{_quoted(needs['.'])} has a decimal point, but {_quoted(needs[','])} has a decimal "
            f"comma: use one of them throughout"
        )
    if needs["."] or needs[","]:
        return "." if needs["."] else ","
    marked = [cell for cell in cells if "." in cell[1] or "," in cell[1]]
    # Points that group thousands come from spreadsheets, which then part cells by ; or a tab.
    grouping = delimiter == ";" or (delimiter == "\t" and len(marked) < len(cells))
    doubtful = next((cell for cell in marked if grouping or "," in cell[1]), None)
    if doubtful is None:
        return "."
    point, comma = (_value(doubtful[1], mark) for mark in ".,")
    error = Ambiguous(
        f"{_quoted(doubtful)} is {point:g} with --decimal . and {comma:g} with --decimal , "
        f"so give one of them"
    )
    error.cell = _quoted(doubtful)
    raise error


def numbers(cells: Sequence[tuple[str, str]], decimal: str | None, delimiter: str) -> list[float]:
    """The values of (place, text) cells that all pass `is_number`, read with one decimal mark."""
    mark, values = decimal or _only_mark(cells, delimiter), []
    for cell in cells:
        value = _value(cell[1], mark)
        if value is None:
            raise InputError(f"{_quoted(cell)} is no number with --decimal {mark} (try the other)")
        if not math.isfinite(value):
            raise InputError(f"{_quoted(cell)} is too large: correct it or delete the line")
        values.append(value)
    return values
