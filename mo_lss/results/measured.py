"""The measures of a result's policies, from its episodes.

Each end of a policy's measures gets a fixed multiple of the δ of its box. So the measures together
get that multiple of what the boxes get, in whatever way the work was planned or stopped.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from mo_lss.certification.basis import Basis
from mo_lss.certification.ledger import Ledger
from mo_lss.fronts.dominance import beaten
from mo_lss.results.chances import chance_corners
from mo_lss.results.measures import Measure, Undefined, figure, values_of
from mo_lss.results.records import Chance, Point, Score, all_points, clamped, maximised
from mo_lss.results.result import Result
from mo_lss.statistics.samples import MAX_EPISODES
from mo_lss.statistics.tallies import CUT

_CUT = "no interval is given for the measures of a policy some of whose runs were cut"


def _unbounded_notes(points: Sequence[Point], measures: Sequence[Measure]) -> list[str]:
    notes = []
    for measure in measures:
        scores = [point.measures[measure.text] for point in points if not point.cut]
        if any(x.estimate is not None and None in (x.low, x.high) for x in scores):
            remedy = "more runs would close it"
            if measure.needs_bounds:
                remedy = "it needs bounds (--bounds, --clip, or min and max in a mean)"
            notes.append(f"{measure.text} has an open side: {remedy}")
    return notes


def _log_multiple(record: dict[str, Any], objectives: int) -> float:
    """ln of the δ of one end of a measure, over that of one end of the same policy's box."""
    return math.log(record["ratio"] * objectives / record["count"])


def check_account(result: Result, basis: Basis) -> None:
    """Enter the shares of a result's boxes, scores and measures in a ledger, which may refuse."""
    ledger, record, d = Ledger(result.alpha), result.basis or {}, len(result.objectives)
    ledger.take_for_boxes("boxes", basis.log_delta, d)
    if for_scores := record.get("scores"):
        ledger.take("scores", math.log(for_scores))
    if measures := record.get("measures"):
        log_delta = basis.log_delta + _log_multiple(measures, d)
        ledger.take_for_boxes("measures", log_delta, measures["count"])


def measured(result: Result, measures: Sequence[Measure]) -> Result:
    """`result` with these measures in each point. Its basis says how much α they have."""
    episodes, record, d = result.episodes, result.basis, len(result.objectives)
    if record is None:
        return result
    if episodes is None:
        note = f"there are no measures, since they need the episodes: at most {MAX_EPISODES:,}"
        return dataclasses.replace(result, notes=(*result.notes, note))
    points = all_points(result)
    basis = Basis.read(record, [point.label for point in points], d)
    check_account(result, basis)
    log_deltas = basis.log_delta + _log_multiple(record["measures"], d)
    raw = np.c_[episodes.returns, episodes.undiscounted]
    inside = clamped(episodes.returns, result.target)
    clipped = np.c_[inside, inside if result.target["gamma"] == 1 else episodes.undiscounted]
    rows: dict[str, list[int]] = {point.label: [] for point in points}
    for row, label in enumerate(episodes.policy):
        rows[label].append(row)
    how = {"fixed": basis.rounds is None, "asymptotic": record["interval"] == "normal"}
    found: list[dict[str, Score]] = [{} for _ in points]
    notes = [_CUT] if basis.tally.data[:, CUT].any() else []
    for measure in measures:
        try:
            values = values_of(measure, clipped if measure.needs_bounds else raw)
        except Undefined as cause:
            notes.append(f"{measure.text} is not given, since {cause}")
            for scores in found:
                scores[measure.text] = Score(None)
            continue
        for k, (point, scores) in enumerate(zip(points, found, strict=True)):
            log_delta = None if basis.tally.exact[k] else float(log_deltas[k])
            score = figure(measure, values[rows[point.label]], log_delta, **how)
            scores[measure.text] = Score(score.estimate) if point.cut else score
    points = [dataclasses.replace(p, measures=x) for p, x in zip(points, found, strict=True)]
    return dataclasses.replace(
        result,
        points=tuple(points[: len(result.points)]),
        dominated=tuple(points[len(result.points) :]),
        notes=(*result.notes, *notes, *_unbounded_notes(points, measures)),
    )


def with_safer_points(result: Result, chances: Sequence[Chance]) -> Result:
    """A policy that is beaten in its means joins the front if it may be better in a chance."""
    if not result.dominated:
        return result
    every = all_points(result)
    worst, best = chance_corners(every, chances)
    low = np.c_[maximised(result, "pessimistic", every), worst]
    high = np.c_[maximised(result, "optimistic", every), best]
    is_beaten = beaten(high, low)[len(result.points) :]
    front = [*result.points, *compress(result.dominated, ~is_beaten)]
    return dataclasses.replace(
        result,
        points=tuple(sorted(front, key=lambda point: point.mean)),
        dominated=tuple(compress(result.dominated, is_beaten)),
    )
