"""Writing a result as JSON or its front as CSV, which docs/files.md describes."""

from __future__ import annotations

import csv
import dataclasses
import io
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mo_lss.errors import InputError
from mo_lss.files import PathLike, write_atomically
from mo_lss.policies.storage import to_record
from mo_lss.results.best import best_single
from mo_lss.results.episodes import episodes_record
from mo_lss.results.records import CORNERS, Point, Query, ResultData, Score
from mo_lss.results.text import spreadsheet_text
from mo_lss_envs.text import read_json

#: The newest format. A file gets the oldest one whose release would not misread it.
FORMAT = 3
MAX_BYTES = 256 * 2**20
MAX_DEPTH = 32
#: The fields of a `Point` that are shares of its runs. They are written only if they are not 0.
_SHARES = ("cut", "missed", "clipped", "clipped_bound")


def _numbers(values: Sequence[float], nulls: Sequence[float]) -> list[float | str | None]:
    """For strict JSON: an open side, as in `nulls`, is null, and any other infinity is text."""
    numbers: list[float | str | None] = []
    for x, null in zip(map(float, values), nulls, strict=True):
        if x == null:
            numbers.append(None)
        else:
            numbers.append(str(x) if math.isinf(x) else x)
    return numbers


def _worst(result: ResultData) -> list[float]:
    return [-objective.sign * math.inf for objective in result.objectives]


def _point_record(point: Point, result: ResultData, folder: Path) -> dict[str, object]:
    worst = _worst(result)
    record: dict[str, object] = {
        "policy": to_record(point.policy, point.label, result.method, folder),
        "runs": point.runs,
        "mean": _numbers(point.mean, [math.nan] * len(worst)),
        "pessimistic": _numbers(point.pessimistic, worst),
        "optimistic": _numbers(point.optimistic, [-x for x in worst]),
    }
    if point.measures:
        record["measures"] = {text: _score_record(x) for text, x in point.measures.items()}
    extras = (*_SHARES, "claim", "verdict", "weights")
    return record | {name: getattr(point, name) for name in extras if getattr(point, name)}


def _score_record(score: Score) -> dict[str, object]:
    return {name: "inf" if x == math.inf else x for name, x in vars(score).items()}


def _query_record(query: Query, result: ResultData) -> dict[str, object]:
    corner = query.pessimistic and _numbers(query.pessimistic, _worst(result))
    names = [objective.name for objective in result.objectives]
    return {
        "verdict": query.verdict,
        "value": corner[names.index(query.objective)] if corner and query.objective else None,
        "objective": query.objective,
        "thresholds": list(map(dataclasses.asdict, query.thresholds)),
        **({"chances": list(map(dataclasses.asdict, query.chances))} if query.chances else {}),
        "mixture": [{"point": k, "weight": x} for k, x in enumerate(query.weights) if x],
        "best": single.label if (single := best_single(result)) else None,
        "pessimistic": corner,
    }


def _is_new_policy(policy: Mapping[str, Any]) -> bool:
    """Whether the first release would call a file with this policy damaged."""
    unknown = "id" in policy and policy["kind"] not in ("lss", "table")
    return unknown or any(map(_is_new_policy, policy.get("policies", ())))


def _format(result: ResultData, records: Sequence[Mapping[str, Any]]) -> int:
    infinite = any(isinstance(x, str) for point in records for key in CORNERS for x in point[key])
    new_policy = any(_is_new_policy(point["policy"]) for point in records)
    is_recorded = result.premise is not None and result.premise.is_recorded
    if is_recorded or (result.query and result.query.chances) or result.target.get("objectives"):
        return 3
    return 2 if result.target.get("clip") or infinite or new_policy else 1


def to_json(result: ResultData, folder: Path) -> str:
    """The text of a result's file in `folder`, with a line for each point."""
    lists = {
        key: [_point_record(point, result, folder) for point in getattr(result, key)]
        for key in ("points", "dominated")
    }
    document = {
        "format": _format(result, lists["points"] + lists["dominated"]),
        "target": result.target,
        "method": result.method,
        "alpha": result.alpha,
        "guarantee": result.guarantee,
        "objectives": [
            {
                "name": o.name,
                "direction": o.direction,
                "bounds": [x if math.isfinite(x) else None for x in o.total],
            }
            | ({"binary": True} if o.binary else {})
            | ({"shift": o.shift} if o.shift else {})
            for o in result.objectives
        ],
        "metrics": {name: "inf" if x == math.inf else x for name, x in result.metrics.items()},
        "scores": {name: _score_record(score) for name, score in result.scores.items()},
        **({"weights": result.weights} if result.weights else {}),
        "reference_point": result.reference_point,
        "reference": result.reference,
        "cost": result.cost,
        "notes": result.notes,
        "versions": result.versions,
        **({"premise": dataclasses.asdict(result.premise)} if result.premise else {}),
    } | ({"query": _query_record(result.query, result)} if result.query else {})
    encode = json.JSONEncoder(allow_nan=False).encode
    lines = [f' "{key}": {encode(value)}' for key, value in document.items()]
    for key, records in lists.items():
        rows = ",".join(f"\n  {encode(record)}" for record in records)
        lines.append(f' "{key}": [{rows}]')
    runs = {"basis": result.basis, "episodes": result.episodes and episodes_record(result.episodes)}
    lines += [f' "{key}": {encode(value)}' for key, value in runs.items() if value]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def to_csv(result: ResultData) -> str:
    """The front as a table: a row for each point, and three columns for each objective."""
    shares = [name for name in _SHARES if any(getattr(point, name) for point in result.points)]
    names = [f"{o.name}_{corner}" for o in result.objectives for corner in CORNERS]
    measures = list(dict.fromkeys(text for point in result.points for text in point.measures))
    last = [f"{text}_{end}" for text in measures for end in vars(Score(None))]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        map(spreadsheet_text, ["policy", "runs", *names, *shares, "guarantee", "alpha", *last])
    )
    for point in result.points:
        boxes = zip(point.mean, point.pessimistic, point.optimistic, strict=True)
        row = [spreadsheet_text(point.label), point.runs, *(x for box in boxes for x in box)]
        row += [*(getattr(point, x) for x in shares), result.guarantee, result.alpha]
        scores = [point.measures.get(text, Score(None)) for text in measures]
        writer.writerow([*row, *(x for score in scores for x in vars(score).values())])
    return text.getvalue()


def is_table(path: PathLike) -> bool:
    """Whether a result saved under this name is written as CSV."""
    return Path(path).suffix.lower() == ".csv"


def refuse_overwriting_result(path: PathLike) -> None:
    """Refuse to put a table or a figure where a result file lies, of whatever name or format."""
    try:
        document = read_json(path, MAX_BYTES, MAX_DEPTH) if Path(path).is_file() else None
    except (InputError, OSError):
        return
    if isinstance(document, dict) and document.keys() >= {"format", "points"}:
        raise InputError(f"{path} is a result file, and would be lost: choose another name")


def write(result: ResultData, path: PathLike) -> None:
    """Save a result in the form that the file's name asks for."""
    if is_table(path):
        refuse_overwriting_result(path)
    write_atomically(path, to_csv(result) if is_table(path) else to_json(result, Path(path).parent))
