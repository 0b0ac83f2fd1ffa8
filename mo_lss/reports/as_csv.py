"""A leaderboard as one flat CSV table, with numbers at full precision."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from mo_lss.reports.methods import canonical, one_line
from mo_lss.reports.problems import arguments_text, objectives_text
from mo_lss.reports.ranks import League, Overall
from mo_lss.reports.standings import Board, Row
from mo_lss.reports.tables import SCORES, alpha_of, guarantee_text

# Some spreadsheets also start a cell after a semicolon.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-=+@＝＋－＠])')


def _guarded(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe. Numbers stay numbers."""
    return _FORMULA.sub(r"\1'", one_line(value)) if isinstance(value, str) else value


def _record(board: Board, row: Row, overall: Overall | None) -> dict[str, Any]:
    sample, reference = board.sample, board.reference
    record = {
        "target": sample.target["name"],
        "method": row.method.label,
        "guarantee": guarantee_text(row),
        "alpha": alpha_of(row),
        "seeds": len(row.results),
        "rank": row.rank,
    }
    for name in SCORES:
        record[name], record[f"{name}_ci95"] = row.scores[name] or (None, None)
    return record | {
        "mean_rank": overall and overall.rank,
        "mean_rank_convex_epsilon_1": overall and overall.epsilon_rank,
        "horizon": sample.target["horizon"],
        "gamma": sample.target["gamma"],
        "arguments": arguments_text(sample),
        "digest": sample.target.get("digest"),
        "objectives": objectives_text(sample),
        "reference_point": sample.reference_point and canonical(sample.reference_point),
        "reference": reference and reference.kind,
        "reference_source": reference and reference.source,
        "ranked_by": board.ranked_by,
        "notes": " ".join(board.notes),
    }


def flat_table(boards: Sequence[Board], leagues: Sequence[League]) -> str:
    """A line for each method on each target."""
    overall = {entry.method: entry for league in leagues for entry in league.entries}
    records = [_record(b, row, overall.get(row.method)) for b in boards for row in b.rows]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(records[0])
    writer.writerows(map(_guarded, record.values()) for record in records)
    return text.getvalue()
