"""The tables of one target: its methods' scores, and its pairs of methods."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations

from mo_lss.reports.digits import percent, span
from mo_lss.reports.evidence import CONFIDENCE, compared, confidence
from mo_lss.reports.forecasts import Need
from mo_lss.reports.notes import clipped_share, clipped_text, confidence_note, settling, warnings_of
from mo_lss.reports.problems import conditions_of, objectives_text, point_text, spec_of
from mo_lss.reports.scorer import SCORES
from mo_lss.reports.standings import Board, Row
from mo_lss.reports.tables import (
    BOUNDED,
    UNDEFINED,
    Cell,
    Column,
    Table,
    notation,
    score_cells,
    whole,
)

COLUMNS = ("rank", "guarantee", "seeds", *SCORES, "clipped")
#: The most open pairs that a table's notes name.
_NAMED_PAIRS = 5
#: The most methods on a target whose pairs get a row.
_PAIRED_METHODS = 50

#: A column is left out if its values equal those of one of these.
_MAY_REPEAT = {
    "normalised_hypervolume": ["hypervolume"],
    "points": ["cardinality"],
    "convex_hypervolume": ["hypervolume"],
    "convex_epsilon": ["epsilon"],
    "epsilon_1": ["epsilon"],
    "convex_epsilon_1": ["epsilon", "convex_epsilon", "epsilon_1"],
    "convex_additive_epsilon": ["additive_epsilon"],
}
_MEANINGS = {
    "rank": "the best and the worst place among the certified methods that the evidence allows",
    "clipped": "the largest share of a policy's runs whose return was clipped, with its upper "
    "confidence bound",
    **{name: score.meaning for name, score in SCORES.items()},
}


def guarantee_text(row: Row) -> str:
    """The row's guarantee. If only some seeds were exact, it says how many."""
    counts = Counter(result.guarantee for result in row.results)
    if len(counts) == 1:
        return row.results[0].guarantee
    return " + ".join(f"{count} {name}" for name, count in sorted(counts.items()))


def alpha_of(row: Row) -> float | None:
    """The α of each of the row's results, if they rest on one."""
    statistical = any(result.guarantee not in ("exact", "none") for result in row.results)
    return row.results[0].alpha if statistical else None


def _traits(board: Board) -> list[str]:
    """All that may tell a board from another of the same name, the most readable first."""
    sample, spec = board.sample, spec_of(board.sample)
    return [
        *conditions_of(sample, every=True),
        f"from {point_text(sample)}",
        objectives_text(sample),
        f"{'file' if spec.digest else 'code'} {(spec.digest or spec.code or 'unknown')[:8]}",
    ]


def titles(boards: Sequence[Board]) -> dict[Board, str]:
    """Each target's name. Different problems of one name get what tells them apart."""
    namesakes: dict[str, list[Board]] = defaultdict(list)
    for board in boards:
        namesakes[spec_of(board.sample).name].append(board)
    found = {}
    for name, group in namesakes.items():
        traits = list(map(_traits, group))
        shared = set.intersection(*map(set, traits))
        for board, its in zip(group, traits, strict=True):
            own = ", ".join(trait for trait in its if trait not in shared)
            found[board] = f"{name} ({own})" if own else name
    return {board: found[board] for board in boards}


def setting_text(board: Board) -> str:
    """The problem's conditions and its reference point."""
    sample, parts = board.sample, conditions_of(board.sample)
    if sample.reference_point is None:
        return ", ".join([*parts, "no reference point and so no hypervolume"])
    return ", ".join([*parts, f"reference point {point_text(sample)}"])


def _description(board: Board) -> str:
    scorer = board.estimator.scorer
    setting, reference = setting_text(board), scorer.reference
    parts = [setting[0].upper() + setting[1:], f"Objectives: {objectives_text(board.sample)}"]
    if reference is None:
        parts.append("No reference front: none is known, and no result here is certified")
    else:
        vertices = "; convex vertices only" if reference.convex else ""
        parts.append(f"Reference front: {reference.kind} ({reference.source}{vertices})")
    if volume := scorer.full_volume:
        parts[-1] += f", whose {'convex ' if scorer.convex else ''}HV is {volume:.6g}"
    return ". ".join(parts) + "."


def _cell(board: Board, row: Row, name: str) -> Cell:
    if name == "rank" and (rank := board.ranks.get(row.method)):
        return Cell(span(rank.best, rank.worst), board.rows.index(row) + 1)
    if name == "guarantee":
        alpha = alpha_of(row)
        return Cell(guarantee_text(row) + ("" if alpha is None else f", α = {alpha:g}"))
    if name == "seeds":
        return whole(len(row.seeds))
    if name == "clipped" and (share := clipped_share(row.results)):
        return Cell(clipped_text(row.results), share[0])
    return Cell(UNDEFINED)


def _column(board: Board, name: str, floor: bool) -> tuple[Column, list[Cell]]:
    if name not in SCORES:
        return Column(name, name != "guarantee"), [_cell(board, row, name) for row in board.rows]
    if floor:
        unit, cells = score_cells(board.rows, name, "floor")
    else:
        unit, cells = score_cells(board.rows, name, "both" if name in BOUNDED else "none")
    return Column(SCORES[name].heading, True, SCORES[name].better, unit), cells


def _without_repeats(cells: dict[str, list[Cell]]) -> tuple[list[str], list[str]]:
    """The columns that add something, and a note on those that repeat another."""
    kept: list[str] = []
    repeats = []

    def equal(one: Cell, other: Cell) -> bool:
        if one.value is None or other.value is None:
            return one.value is other.value
        return math.isclose(one.value, other.value, rel_tol=1e-9)

    for name, column in cells.items():
        if all(cell.text == UNDEFINED for cell in column):
            continue
        twins = [
            x for x in _MAY_REPEAT.get(name, ()) if x in kept and all(map(equal, column, cells[x]))
        ]
        if twins:
            repeats.append(f"{SCORES[name].heading} = {SCORES[twins[0]].heading}")
        else:
            kept.append(name)
    return kept, [f"Left out as repeats: {'; '.join(repeats)}."] if repeats else []


def _open_pairs(board: Board) -> list[str]:
    pairs, notes = board.open_pairs(), []
    for i, j in pairs[:_NAMED_PAIRS]:
        one, other = board.field[i], board.field[j]
        notes.append(f"{one.method.label} and {other.method.label}: {settling(board, one, other)}")
    if len(pairs) > _NAMED_PAIRS:
        notes.append(f"Further pairs: {len(pairs) - _NAMED_PAIRS:,} (see --tables pairs)")
    lead = "Pairs that are not separated, and what might settle them if the means stay the same."
    return [f"{lead} {'. '.join(notes)}."] if notes else []


def scores_table(board: Board, title: str, chosen: Sequence[str] | None, floor: bool) -> Table:
    """A row for each method, with the `chosen` columns or else all that add something."""
    headings, cells = {}, {}
    for name in [*(chosen or COLUMNS), "clipped"]:
        headings[name], cells[name] = _column(board, name, floor)
    names, notes = (list(chosen), []) if chosen else _without_repeats(cells)
    if "clipped" not in names and any(clipped_share(row.results) for row in board.rows):
        names.append("clipped")
    if "additive_epsilon" in names:
        notes.append("Where an objective has values of both signs, only the additive ε is defined.")
    if "rank" in names:
        notes = [*confidence_note([board]), *_open_pairs(board), *notes]
    rows = [
        [Cell(row.method.marked), *(cells[name][k] for name in names)]
        for k, row in enumerate(board.rows)
    ]
    columns = [Column("method", False), *(headings[name] for name in names)]
    key = [f"{headings[name].title}: {_MEANINGS[name]}." for name in names if name in _MEANINGS]
    key = [*notation(rows), *key]
    key += [f"↑: more is better. ↓: less is better. {UNDEFINED}: undefined."]
    caption = f"Ranked by {SCORES[board.ranked_by].meaning}."
    if any(cell.spread for row in rows for cell in row):
        caption += f" Mean ± {CONFIDENCE:.0%} interval over seeds."
    if any(cell.detail for row in rows for cell in row):
        caption += " In parentheses: certified."
    notes = [_description(board), *warnings_of(board), *notes]
    return Table(title, title, caption, columns, rows, notes, key, board)


def pairs_table(names: dict[Board, str]) -> list[Table]:
    """A row for each pair of certified methods on each target, if there is any."""
    rows = []
    for board, title in names.items():
        evidence, pairs = board.evidence(), compared(len(board.field), board.challenger)
        for i, j in combinations(range(min(len(board.field), _PAIRED_METHODS)), 2):
            if not pairs[i, j]:
                continue
            pair = board.field[i], board.field[j]
            pair = pair[::-1] if board.wins[j, i] else pair
            cells = [Cell(title), *(Cell(row.method.marked) for row in pair)]
            if board.wins[i, j] or board.wins[j, i]:
                sure, need = confidence([evidence[i], evidence[j]]), Need()
                cells += [Cell("better"), Cell(percent(sure, math.floor), sure)]
            else:
                need = board.need(pair) or Need()
                cells += [Cell("open"), Cell(UNDEFINED)]
            rows.append(cells + [whole(x) if x else Cell(UNDEFINED) for x in need])
    columns = [Column(x, False) for x in ("target", "method", "rival", "verdict")]
    columns += [Column(x) for x in ("confidence", "runs to settle", "seeds to settle")]
    caption = "Each verdict's confidence, or roughly the runs and seeds that would settle it."
    notes = confidence_note(list(names))
    if any(len(board.field) > _PAIRED_METHODS for board in names):
        notes.append(f"Only the first {_PAIRED_METHODS} methods on a target are listed.")
    return [Table("pairs", "Pairs of methods", caption, columns, rows, notes)] if rows else []
