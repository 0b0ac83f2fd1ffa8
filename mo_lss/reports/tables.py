"""A leaderboard as titled tables of text, which each format then only has to write down."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from mo_lss.reports.problems import conditions, objectives_text
from mo_lss.reports.ranks import League
from mo_lss.reports.standings import CONFIDENCE, Board, Estimate, Row

#: The heading of each score, and whether more (1) or less (−1) of it is better.
SCORES = {
    "hypervolume": ("HV", 1),
    "convex_hypervolume": ("convex HV", 1),
    "epsilon": ("ε", -1),
    "convex_epsilon": ("convex ε", -1),
    "epsilon_1": ("ε₁", -1),
    "convex_epsilon_1": ("convex ε₁", -1),
    "additive_epsilon": ("additive ε", -1),
    "convex_additive_epsilon": ("convex additive ε", -1),
    "expected_utility": ("EU", 1),
    "igd": ("IGD", -1),
    "maximum_utility_loss": ("MUL", -1),
    "points": ("points", 0),
    "runs": ("runs", 0),
    "steps": ("steps", 0),
    "training_steps": ("training steps", 0),
    "seconds": ("seconds", 0),
}
UNDEFINED = "–"
KEY = (
    f"Scores are those of the pessimistic corners, as a mean over seeds ± half its "
    f"{CONFIDENCE:.0%} Student's t interval. HV: hypervolume. ε: multiplicative ε; ε₁ adds 1 to a "
    f"cost that can be 0. Convex scores allow mixtures of policies. EU: expected utility. IGD: "
    f"inverted generational distance. MUL: maximum utility loss. ↑: more is better. ↓: less is "
    f"better. {UNDEFINED}: undefined. Only certified rows are ranked; ties share their mean rank."
)

_OPTIONAL = ("additive_epsilon", "convex_additive_epsilon", "training_steps")


@dataclass(frozen=True)
class Cell:
    """Text, with the number that it sorts by and the half-width that follows it, if any."""

    text: str
    value: float | None = None
    spread: str = ""

    def __str__(self) -> str:
        return f"{self.text} ± {self.spread}" if self.spread else self.text


@dataclass(frozen=True)
class Column:
    """A heading. `better` is 1 where more is better, −1 where less is, and otherwise 0."""

    title: str
    numeric: bool = True
    better: int = 0

    def __str__(self) -> str:
        return self.title + {1: " ↑", -1: " ↓", 0: ""}[self.better]


@dataclass(frozen=True)
class Table:
    """A table whose first column names the methods. `board` is None for ranks over targets."""

    title: str
    caption: str
    columns: list[Column]
    rows: list[list[Cell]]
    notes: list[str]
    board: Board | None = None


def number(value: float, digits: int = 4) -> str:
    """A number with at least that many significant digits, and an exponent only if it is needed."""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0 or not 1e-4 <= abs(value) < 1e7:
        return f"{value + 0.0:.{digits}g}".replace("e+0", "e").replace("e+", "e").replace("-0", "-")
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def _score_cell(name: str, found: Estimate | None) -> Cell:
    if found is None:
        return Cell(UNDEFINED)
    if SCORES[name][1] == 0:
        whole = name != "seconds" and float(found.mean).is_integer() and found.mean < 1e7
        return Cell(f"{found.mean:.0f}" if whole else number(found.mean, 3), found.mean)
    spread = "" if found.half_width is None else number(found.half_width, 2)
    return Cell(number(found.mean, 5 if "volume" in name else 4), found.mean, spread)


def guarantee_text(row: Row) -> str:
    """The row's guarantee. If only some seeds were exact, it says how many."""
    counts = Counter(result.guarantee for result in row.results)
    if len(counts) == 1:
        return row.results[0].guarantee
    return " + ".join(f"{count} {name}" for name, count in sorted(counts.items()))


def alpha_of(row: Row) -> float | None:
    """The α of each of the row's results, if they rest on one."""
    statistical = any(result.guarantee in ("sound", "asymptotic") for result in row.results)
    return row.results[0].alpha if statistical else None


def _caption(board: Board, twin: bool) -> str:
    sample, reference = board.sample, board.reference
    origin, digest = sample.reference_point, sample.target.get("digest")
    parts = [conditions(sample) + (f", file content {digest[:12]}" if twin and digest else "")]
    parts = [parts[0][0].upper() + parts[0][1:], f"Objectives: {objectives_text(sample)}"]
    if origin is None:
        parts.append("No reference point, so no hypervolume: ranked by expected utility")
    else:
        point = ", ".join(f"{x:.10g}" for x in origin)
        parts.append(f"Ranked by hypervolume from ({point})")
    if reference is None:
        parts.append("No reference front: none is known, and no result here is certified")
    else:
        vertices = "; convex vertices only" if reference.convex else ""
        parts.append(f"Reference front: {reference.kind} ({reference.source}{vertices})")
    return ". ".join(parts) + "."


def _board_table(board: Board, twin: bool) -> Table:
    names = [x for x in SCORES if x not in _OPTIONAL or any(row.scores[x] for row in board.rows)]
    columns = [Column("method", False), Column("rank"), Column("guarantee", False), Column("seeds")]
    columns += [Column(SCORES[name][0], True, SCORES[name][1]) for name in names]
    rows = []
    for row in board.rows:
        alpha = alpha_of(row)
        lead = [
            Cell(row.method.marked),
            Cell(UNDEFINED if row.rank is None else f"{row.rank:g}", row.rank),
            Cell(guarantee_text(row) + ("" if alpha is None else f", α = {alpha:g}")),
            Cell(str(len(row.results)), len(row.results)),
        ]
        rows.append(lead + [_score_cell(name, row.scores[name]) for name in names])
    title = board.sample.target["name"]
    return Table(title, _caption(board, twin), columns, rows, board.notes, board)


def _league_table(league: League) -> Table:
    def rank(value: float | None) -> Cell:
        return Cell(UNDEFINED if value is None else f"{value:.2f}", value)

    columns = [
        Column("method", False),
        Column("mean rank", True, -1),
        Column("mean rank by convex ε₁", True, -1),
        Column("first places", True, 1),
        Column("targets"),
    ]
    rows = [
        [
            Cell(entry.method.label),
            rank(entry.rank),
            rank(entry.epsilon_rank),
            Cell(str(entry.firsts), entry.firsts),
            Cell(str(entry.targets), entry.targets),
        ]
        for entry in league.entries
    ]
    caption = "Certified methods only. Each target is ranked on its own, as in its table."
    return Table(f"Ranks over {league.targets} targets", caption, columns, rows, league.notes)


def tables(boards: Sequence[Board], leagues: Sequence[League]) -> list[Table]:
    """The ranks over targets, where methods met on several, and then a table for each target."""
    names = Counter(board.sample.target["name"] for board in boards)
    overall = [_league_table(league) for league in leagues if league.targets > 1]
    return overall + [_board_table(b, names[b.sample.target["name"]] > 1) for b in boards]
