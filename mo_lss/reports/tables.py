"""Tables of text, which each format then only has to write down."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from mo_lss.reports.aggregates import Grid
from mo_lss.reports.digits import Scale, number
from mo_lss.reports.evidence import CONFIDENCE
from mo_lss.reports.scorer import SCORES, WITHOUT_CORNERS
from mo_lss.reports.standings import Board, Row

Numbers = dict[str, float | None]

UNDEFINED = "–"
#: The scores that are shown with both ends unless another is asked for.
BOUNDED = ("hypervolume", "normalised_hypervolume", "expected_utility", "achieved_utility")

_ESTIMATE = "A score is an estimate, from the policies' mean returns."
_ENDS = (
    "In parentheses: what is certified of the true score, as a mean over seeds (noise of "
    "evaluation)."
)
_SPREAD = f"±: the {CONFIDENCE:.0%} t interval of the mean over seeds (noise of training)."


@dataclass(frozen=True)
class Cell:
    """One entry.

    Attributes:
        text: Words, a number or an interval.
        value: The number that it sorts by; None for words.
        spread: What follows a ±.
        detail: A remark in smaller type.
        bold: Whether it stands out.
        numbers: Gives further values for CSV, by what they add to the column's name. That under ""
            takes the place of `value` there.
    """

    text: str
    value: float | None = None
    spread: str = ""
    detail: str = ""
    bold: bool = False
    numbers: Callable[[], Numbers] = dict

    def __str__(self) -> str:
        return f"{self.text} ± {self.spread}" if self.spread else self.text


@dataclass(frozen=True)
class Column:
    """A heading.

    Attributes:
        better: 1 where more is better, −1 where less is, and otherwise 0.
        unit: The power of ten that the entries are multiples of.
        group: A heading above it, which its neighbours may share.
    """

    title: str
    numeric: bool = True
    better: int = 0
    unit: str = ""
    group: str = ""

    @property
    def arrow(self) -> str:
        """What follows the title to say which way is better."""
        return {1: " ↑", -1: " ↓", 0: ""}[self.better]

    def __str__(self) -> str:
        return self.title + self.arrow + (f" ({self.unit})" if self.unit else "")


@dataclass(frozen=True)
class Table:
    """A table whose first column names its rows.

    Attributes:
        name: Unique in a leaderboard, for LaTeX's label.
        title: Its heading.
        caption: What it shows, in a line or two.
        columns: The headings.
        rows: The entries.
        notes: Sentences that go below it.
        key: Sentences that explain its notation, which a document gives once.
        subject: What the HTML page draws beside it.
    """

    name: str
    title: str
    caption: str
    columns: list[Column]
    rows: list[list[Cell]]
    notes: list[str]
    key: list[str] = field(default_factory=list)
    subject: Board | Grid | None = None


def whole(value: int) -> Cell:
    """A count."""
    return Cell(str(value), value)


def certified_numbers(row: Row, name: str) -> Numbers:
    """A score's `estimate`, `low` and `high` for CSV. An end that nothing bounds is left empty."""
    found, ends = row.score(name, "estimate"), row.ends(name) or (math.inf, math.inf)
    low, high = (x if math.isfinite(x) else None for x in ends)
    return {"estimate": found and found.mean, "low": low, "high": high}


def _numbers(row: Row, name: str) -> Numbers:
    if name in WITHOUT_CORNERS:
        return certified_numbers(row, name)
    corners = row.score(name)
    numbers = {"": corners and corners.mean, "optimistic": row.optimistic(name)}
    return numbers | {"ci95": corners and corners.half_width} | certified_numbers(row, name)


def _count_cell(row: Row, name: str) -> Cell:
    found = row.score(name, "estimate")
    if found is None:
        return Cell(UNDEFINED)
    is_whole = name != "seconds" and float(found.mean).is_integer() and found.mean < 1e7
    return Cell(f"{found.mean:.0f}" if is_whole else number(found.mean, 3), found.mean)


def _certified(row: Row, name: str, scale: Scale, shown: str) -> str:
    ends = None if shown == "none" else row.ends(name)
    if ends is None:
        return ""
    if shown == "both":
        return "" if ends[0] == ends[1] else scale.between(*ends)
    if SCORES[name].better > 0:
        return f"≥ {scale.text(ends[0], math.floor)}"
    return f"≤ {scale.text(ends[1], math.ceil)}"


def score_cells(
    rows: Sequence[Row], name: str, ends: Literal["none", "floor", "both"]
) -> tuple[str, list[Cell]]:
    """A column's power of ten, and each row's estimate with those certified `ends`."""
    if SCORES[name].better == 0:
        return "", [_count_cell(row, name) for row in rows]
    scores = [row.score(name, "estimate") for row in rows]
    defined = [score for score in scores if score is not None]
    scale = Scale.of([x.mean for x in defined], [x.half_width or 0 for x in defined])
    cells = []
    for row, score in zip(rows, scores, strict=True):
        if score is None:
            cells.append(Cell(UNDEFINED))
            continue
        spread = "" if score.half_width is None else scale.spread(score.half_width)
        detail = _certified(row, name, scale, ends)
        numbers = partial(_numbers, row, name)
        cells.append(Cell(scale.text(score.mean), score.mean, spread, detail, numbers=numbers))
    return scale.unit, cells


def notation(rows: Sequence[Sequence[Cell]]) -> list[str]:
    """The sentences that explain the scores in these rows."""
    cells = [cell for row in rows for cell in row if cell.value is not None]
    ends = _ENDS if any(cell.detail for cell in cells) else ""
    spread = _SPREAD if any(cell.spread for cell in cells) else ""
    return [sentence for sentence in (_ESTIMATE, spread, ends) if sentence]


def key_of(tables: Sequence[Table]) -> str:
    """The key to all `tables`, with each sentence once."""
    return " ".join(dict.fromkeys(sentence for table in tables for sentence in table.key))
