"""A leaderboard as one CSV table, with numbers at full precision."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence

from mo_lss.reports.aggregates import Aggregate, grid
from mo_lss.reports.evidence import confidence
from mo_lss.reports.methods import canonical
from mo_lss.reports.notes import clipped_share, warnings_of
from mo_lss.reports.problems import arguments_of, clip_text, objectives_text
from mo_lss.reports.ranks import Overall, leagues
from mo_lss.reports.scorer import SCORES, WITHOUT_CORNERS
from mo_lss.reports.standings import Board, Row
from mo_lss.reports.tables import Table, certified_numbers
from mo_lss.reports.target_tables import alpha_of, guarantee_text
from mo_lss.results.text import spreadsheet_text

Record = dict[str, object]

#: Scripts may read a column by its position, so the order is fixed. These scores follow the ranks.
_AFTER_RANKS = ("normalised_hypervolume", "sparsity")
_WITH_OPTIMISTIC = ("hypervolume", "normalised_hypervolume", "expected_utility")
_ESTIMATED = (
    *_WITH_OPTIMISTIC,
    *WITHOUT_CORNERS,
    "sparsity",
    "igd",
    "maximum_utility_loss",
    "epsilon",
)
#: The suffixes of a score's estimate and certified ends. These columns go last.
_ESTIMATE_SUFFIXES = ("estimate", "low", "high", "estimate_ci95")
#: What a score cannot be read without, so that no choice of columns leaves it out.
_CONDITIONS = ("reference_point", "clip", "clipped", "clipped_bound")
#: The suffixes of the other columns that come with a chosen one.
_SUFFIXES = ("", "_ci95", "_optimistic", "_best", "_worst", "_confidence")


def _written(lines: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [spreadsheet_text(x) if isinstance(x, str) else x for x in line] for line in lines
    )
    return text.getvalue()


def _scores(row: Row, names: Iterable[str]) -> Record:
    record: Record = {}
    for name in names:
        record[name], record[f"{name}_ci95"] = row.score(name) or (None, None)
    return record


def _estimates(row: Row, names: Iterable[str]) -> Record:
    record: Record = {}
    for name in names:
        record |= {f"{name}_{end}": x for end, x in certified_numbers(row, name).items()}
        found = row.score(name, "estimate")
        record[f"{name}_estimate_ci95"] = found and found.half_width
    return record


def _record(
    board: Board, row: Row, sure: float, notes: str, overall: Overall | None, mean: Aggregate | None
) -> Record:
    sample, reference, rank = board.sample, board.reference, board.ranks.get(row.method)
    clipped, iqm = clipped_share(row.results), mean and mean.corners
    return {
        "target": sample.target["name"],
        "method": row.method.label,
        "guarantee": guarantee_text(row),
        "alpha": alpha_of(row),
        "seeds": len(row.seeds),
        "rank": rank and rank.place,
        **_scores(row, (name for name in SCORES if name not in (*_AFTER_RANKS, *WITHOUT_CORNERS))),
        "mean_rank": overall and overall.rank,
        "mean_rank_convex_epsilon_1": overall and overall.epsilon_rank,
        "horizon": sample.target["horizon"],
        "gamma": sample.target["gamma"],
        "arguments": ", ".join(arguments_of(sample)),
        "digest": sample.target.get("digest"),
        "objectives": objectives_text(sample),
        "reference_point": sample.reference_point and canonical(sample.reference_point),
        "reference": reference and reference.kind,
        "reference_source": reference and reference.source,
        "ranked_by": board.ranked_by,
        "notes": notes,
        "rank_best": rank and rank.best,
        "rank_worst": rank and rank.worst,
        "rank_confidence": rank and sure,
        **_scores(row, _AFTER_RANKS),
        **{f"{name}_optimistic": row.optimistic(name) for name in _WITH_OPTIMISTIC},
        "iqm": iqm and iqm.low,
        "iqm_optimistic": iqm and iqm.high,
        "iqm_ci95_low": iqm and iqm.interval and iqm.interval[0],
        "iqm_ci95_high": iqm and iqm.interval and iqm.interval[1],
        "clip": clip_text(sample).partition(": ")[2],
        "clipped": clipped and clipped[0],
        "clipped_bound": clipped and clipped[1],
        "iqm_estimate": mean and mean.plain.low,
    }


def flat_records(boards: Sequence[Board], chosen: Sequence[str] | None) -> list[Record]:
    """A line for each method on each target, with all columns or those of the `chosen` figures."""
    overall = {entry.method: entry for league in leagues(boards) for entry in league.entries}
    shared = grid(boards)
    iqms = shared.means if shared else {}
    records = []
    estimated = [
        name
        for name in chosen or _ESTIMATED
        if name in _ESTIMATED or (name in SCORES and SCORES[name].better)
    ]
    for board in boards:
        sure = confidence(board.evidence()) if len(board.field) > 1 else 1.0
        notes = " ".join(warnings_of(board))
        for row in board.rows:
            over_targets = overall.get(row.method), iqms.get(row.method)
            records.append(
                _record(board, row, sure, notes, *over_targets) | _estimates(row, estimated)
            )
    names = list(records[0])
    if chosen:
        first = [x + end for x in chosen for end in _SUFFIXES]
        last = [f"{x}_{end}" for x in chosen for end in _ESTIMATE_SUFFIXES]
        wanted = ["target", "method", *first, *_CONDITIONS, *last]
        names = [name for name in dict.fromkeys(wanted) if name in names]
    return [{name: record[name] for name in names} for record in records]


def flat_table(records: Sequence[Record]) -> str:
    """The text of `flat_records`."""
    return _written([records[0], *(record.values() for record in records)])


def plain_table(table: Table) -> str:
    """Any other table. A cell's further numbers get columns of their own."""
    first: list[list[object]] = []
    last: list[list[object]] = []
    for column, cells in zip(table.columns, zip(*table.rows, strict=True), strict=True):
        title = f"{column.group} {column.title}" if column.group else column.title
        numbers = [{"": x.value if column.numeric else x.text} | x.numbers() for x in cells]
        for end in dict.fromkeys(end for its in numbers for end in its):
            entries = [f"{title}_{end}" if end else title, *(its.get(end) for its in numbers)]
            (last if end in _ESTIMATE_SUFFIXES else first).append(entries)
    return _written(zip(*first, *last, strict=True))
