"""The table of a paper: methods by targets, for one score or several."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from mo_lss.reports.aggregates import Grid
from mo_lss.reports.digits import count, counted, span
from mo_lss.reports.evidence import CONFIDENCE, separated
from mo_lss.reports.methods import Method
from mo_lss.reports.notes import clipped_text, confidence_note, warnings_of
from mo_lss.reports.overview_tables import aggregate_cells
from mo_lss.reports.scorer import NORMALISED, SCORES
from mo_lss.reports.standings import Board, Row, challenger_of
from mo_lss.reports.tables import UNDEFINED, Cell, Column, Table, notation, score_cells
from mo_lss.reports.target_tables import setting_text

#: A heading and each method's entry under it.
Line = tuple[Column, dict[Method, Cell]]

#: The scores that need no reference front.
_ABSOLUTE = (
    "hypervolume",
    "convex_hypervolume",
    "expected_utility",
    "achieved_utility",
    "sparsity",
)


def _unbeaten(board: Board, score: str) -> set[Method]:
    if not SCORES[score].monotone:
        return set()
    beaten = separated(board.evidence(score), board.challenger).any(axis=0)
    return {board.field[k].method for k in np.flatnonzero(~beaten)}


def _heading(target: str, score: str, several: bool, unit: str = "") -> Column:
    if several:
        return Column(SCORES[score].heading, True, SCORES[score].better, unit, group=target)
    return Column(target, unit=unit)


def _marked(cell: Cell, bold: bool) -> Cell:
    return dataclasses.replace(
        cell, bold=bold, numbers=lambda: cell.numbers() | {"unbeaten": int(bold)}
    )


def _line(board: Board, target: str, score: str, several: bool, floor: bool) -> Line:
    unit, cells = score_cells(board.rows, score, "floor" if floor else "none")
    unbeaten, entries = _unbeaten(board, score), {}
    for row, cell in zip(board.rows, cells, strict=True):
        bold = row.method in unbeaten and cell.value is not None
        entries[row.method] = _marked(cell, bold)
    return _heading(target, score, several, unit), entries


def _iqm_line(grid: Grid, several: bool) -> Line:
    entries = {}
    for method, mean in grid.means.items():
        own, over_seeds = aggregate_cells(mean)
        entries[method] = dataclasses.replace(
            own, detail="" if over_seeds.value is None else over_seeds.text
        )
    return _heading("IQM", NORMALISED, several), entries


def _effort(row: Row, with_seeds: bool) -> str:
    parts = [counted(len(row.seeds), "seed")] if with_seeds else []
    if budget := row.budget:
        parts.append(f"{'≤ ' if budget.is_upper_bound else ''}{count(budget.steps)} steps")
    return ", ".join(parts)


def _target_note(board: Board, title: str, scores: Sequence[str], with_seeds: bool) -> str:
    text = f"{title}: {setting_text(board)}"
    scorer = board.estimator.scorer
    if scorer.reference and any(SCORES[x].better and x not in _ABSOLUTE for x in scores):
        text += f", {scorer.reference.kind} reference front"
        if NORMALISED in scores and scorer.convex:
            text += " with its mixtures"
    efforts = [f"{r.method.marked} {x}" for r in board.rows if (x := _effort(r, with_seeds))]
    if efforts:
        text += f". Training or search: {'; '.join(efforts)}"
    shares = [f"{r.method.marked} {x}" for r in board.rows if (x := clipped_text(r.results))]
    if shares:
        text += f". Largest share of a policy's runs clipped (upper bound): {'; '.join(shares)}"
    return " ".join([f"{text}.", *warnings_of(board)])


def _title(scores: Sequence[str]) -> str:
    """Several scores are named in full only while that stays short."""
    about = [SCORES[score] for score in scores]
    if len(about) == 1:
        text = about[0].meaning if about[0].meaning.isascii() else about[0].heading
    else:
        names = [
            x.meaning if len(x.meaning) <= len("expected utility") else x.heading for x in about
        ]
        names = names if len(about) == 2 else [x.heading for x in about]
        text = f"{', '.join(names[:-1])} and {names[-1]}"
    return text[0].upper() + text[1:] if text[0].isascii() else text


def _caption(boards: Sequence[Board], scores: Sequence[str], floor: bool) -> str:
    seeds = sorted({len(row.seeds) for board in boards for row in board.rows})
    if seeds == [1]:
        parts = ["One seed each"]
    else:
        parts = [f"Mean ± {CONFIDENCE:.0%} interval over {span(seeds[0], seeds[-1])} seeds"]
    if len(scores) == 1 and SCORES[scores[0]].better < 0:
        parts[0] += "; less is better"
    if any(SCORES[score].monotone for score in scores):
        if floor:
            parts.append("In parentheses: certified")
        challenger = challenger_of(boards)
        tests = f" in tests against {challenger.name}" if challenger else ""
        parts.append(f"Bold: not shown to be beaten{tests}")
    if any(clipped_text(row.results) for board in boards for row in board.rows):
        parts.append("Returns are clipped")
    if any(x.passed_over for board in boards for x in board.checkpoints.values()):
        limit = boards[0].training_steps
        parts.append(
            "Last checkpoints" + ("" if limit is None else f" within {count(limit)} steps")
        )
    return ". ".join(parts) + "."


def _laid_out(
    lines: Sequence[Line], methods: Sequence[Method], transpose: bool
) -> tuple[list[Column], list[list[Cell]]]:
    body = [[cells.get(method, Cell(UNDEFINED)) for method in methods] for _, cells in lines]
    if not transpose:
        pairs = zip(methods, zip(*body, strict=True), strict=True)
        rows = [[Cell(method.marked), *cells] for method, cells in pairs]
        return [Column("method", False), *(heading for heading, _ in lines)], rows
    rows = []
    for (heading, _), cells in zip(lines, body, strict=True):
        labels = [Cell(heading.group)] if heading.group else []
        rows.append([*labels, Cell(heading.title + heading.arrow, detail=heading.unit), *cells])
    sides = ("target", "score") if lines[0][0].group else ("target",)
    return [*(Column(x, False) for x in sides), *(Column(m.marked) for m in methods)], rows


def paper_table(
    names: dict[Board, str],
    scores: Sequence[str],
    order: Sequence[Method],
    grid: Grid | None,
    *,
    transpose: bool,
    floor: bool,
) -> Table:
    """The `scores` of each method (in `order`, as far as it goes) on each target."""
    every = sorted((row for board in names for row in board.rows), key=lambda r: not r.competes)
    methods, several = list(dict.fromkeys([*order, *(r.method for r in every)])), len(scores) > 1
    lines = [_line(b, title, x, several, floor) for b, title in names.items() for x in scores]
    key = notation([list(cells.values()) for _, cells in lines])
    if any(row.budget and row.budget.is_upper_bound for row in every):
        key.append("≤ before a number of steps: it includes those of certification.")
    if NORMALISED in scores and grid and len(grid.boards) > 1:
        lines.append(_iqm_line(grid, several))
        some = "all" if len(grid.boards) == len(names) else ", ".join(names[x] for x in grid.boards)
        key.append(
            f"IQM: the interquartile mean over seeds and targets ({some}), and in "
            f"parentheses its {CONFIDENCE:.0%} bootstrap interval if there are several seeds."
        )
    if several:
        key += [f"{SCORES[x].heading}: {SCORES[x].meaning}." for x in scores]
    notes = confidence_note(list(names), [score for score in scores if SCORES[score].monotone])
    if unbounded := [SCORES[score].heading for score in scores if not SCORES[score].monotone]:
        notes.append(f"Nothing is bold where no interval bounds a figure: {', '.join(unbounded)}.")
    with_seeds = len({len(row.seeds) for row in every}) > 1
    notes += [_target_note(board, title, scores, with_seeds) for board, title in names.items()]
    caption = _caption(list(names), scores, floor)
    columns, rows = _laid_out(lines, methods, transpose)
    return Table("-".join(scores), _title(scores), caption, columns, rows, notes, key)
