"""What a reader has to know about a table or a plot, in sentences."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from mo_lss.reports.checkpoints import steps_of
from mo_lss.reports.digits import percent
from mo_lss.reports.estimates import lost_policies
from mo_lss.reports.evidence import Evidence, compared, confidence, tested
from mo_lss.reports.methods import training_seed
from mo_lss.reports.problems import spec_of
from mo_lss.reports.standings import Board, Row, challenger_of
from mo_lss.results.result import Result

_OVER_SEEDS = (
    "Over seeds, a method's held-out scores must beat the other's plain ones in a t-test with "
    "Holm's correction."
)
_SINGLE = (
    "With one seed each, a certified floor must beat the other's ceiling. That compares these "
    "policies; another training may differ."
)
_TOO_FEW = "Some pairs have too few seeds for a verdict: it takes 3 against 3, or 2 against 4."


def clipped_share(results: Sequence[Result]) -> tuple[float, float] | None:
    """The largest share of a policy's runs that were clipped, and the largest upper bound."""
    points = [p for r in results if r.guarantee != "none" for p in r.points]
    if not points or not spec_of(results[0]).clip:
        return None
    return max(p.clipped for p in points), max(p.clipped_bound for p in points)


def clipped_text(results: Sequence[Result]) -> str:
    """That share with its bound, or nothing if there is no clip."""
    share = clipped_share(results)
    return f"{percent(share[0])} (≤ {percent(share[1], math.ceil)})" if share else ""


def _is_open(row: Row) -> bool:
    points = (point for result in row.results for point in result.points)
    return any(math.isinf(x) for point in points for x in point.pessimistic)


def _repeats_seed(row: Row) -> bool:
    unnamed = [r.method for r in row.results if r.method.get("training_seed") is None]
    seeds = Counter(method.get("seed") for method in unnamed)
    return any(count > 1 for seed, count in seeds.items() if seed is not None)


def _mixes_steps(row: Row) -> bool:
    return len({steps_of(r) for r in row.results if training_seed(r) is None}) > 1


def _checkpoint_notes(board: Board) -> list[str]:
    """Which checkpoints were taken where there was a choice, and which trainings had none."""
    taken, missing, limit = [], [], board.training_steps
    for method, chosen in sorted(board.checkpoints.items()):
        steps = sorted({x for x in map(steps_of, chosen.results) if x is not None})
        if steps and (chosen.passed_over or limit is not None):
            at = " to ".join(f"{x:,.0f}" for x in sorted({steps[0], steps[-1]}))
            taken.append(f"{method.marked} at {at} steps")
        if chosen.too_late:
            missing.append(f"{chosen.too_late} of {method.marked}")
    within = "" if limit is None else f" within {limit:,} steps"
    notes = []
    if taken:
        notes.append(f"Each training's last checkpoint{within} is taken: {'; '.join(taken)}.")
    if missing:
        notes.append(f"Trainings without a checkpoint{within} are left out: {'; '.join(missing)}.")
    return notes


def warnings_of(board: Board) -> list[str]:
    """Reasons to doubt a board's numbers, each with the rows that it applies to."""

    def scores_nothing(row: Row) -> bool:
        return row.merit("hypervolume", "estimate") == 0 and any(r.points for r in row.results)

    def lacks_ceiling(row: Row) -> bool:
        has_rival = row.competes and len(board.field) > 1
        return has_rival and math.inf in row.evidence(board.ranked_by).high

    def hides_training_seed(row: Row) -> bool:
        unnamed = any(training_seed(result) is None for result in row.results)
        return unnamed and board.checkpoints[row.method].passed_over > 0

    findings: dict[str, Callable[[Row], bool]] = {
        "Points beyond the reference front": lambda row: row.is_beyond,
        "No point beats the reference point in all objectives, so the HV is 0": scores_nothing,
        "The hypervolume is sampled, so only bounds on it are compared": lambda r: r.is_estimate,
        "No upper end covers all that was given or found, so these cannot be beaten": lacks_ceiling,
        "Their guarantee rests on episodes that were recorded elsewhere": (
            lambda row: row.method.standing == "declared"
        ),
        "Results that share a seed and have no --training-seed count as checkpoints of one "
        "training, as their steps differ": hides_training_seed,
        "Results with different steps count as separate trainings; if they are checkpoints, give "
        "--training-seed": _mixes_steps,
        "Boxes with an open pessimistic side add to no pessimistic score": _is_open,
        "Results that share a seed and have no --training-seed count as separate trainings": (
            _repeats_seed
        ),
    }
    notes = _checkpoint_notes(board)
    for finding, applies in findings.items():
        if labels := [row.method.marked for row in board.rows if applies(row)]:
            notes.append(f"{finding}: {'; '.join(labels)}.")
    if board.estimator.mixed_weights:
        notes.append("The results' weights differ, so the EU is over the usual ones for all.")
    return notes


def _least_sure_pair(field: Sequence[Evidence]) -> float:
    """The confidence of the two riskiest methods, of the single results or of the others."""
    kinds = [x for x in field if x.seeds == 1], [x for x in field if x.seeds > 1]
    return min(confidence(sorted(kind, key=lambda x: -x.risk)[:2]) for kind in kinds)


def _how_sure(fields: Sequence[Sequence[Evidence]], approximate: bool, where: str) -> str:
    pair, joint = min(map(_least_sure_pair, fields)), min(map(confidence, fields))
    roughly = "about" if approximate else "at least"
    if joint == 1:
        return "The values are exact, so the comparisons are certain."
    if joint == pair:
        level = percent(joint, math.floor)
        return f"Confidence: {roughly} {level} for all comparisons{where} together."
    text = f"Confidence: {roughly} {percent(pair, math.floor)} for each comparison, and "
    text += f"{percent(joint, math.floor) if joint else 'none'} for all{where} together"
    return text + ("; a smaller --alpha raises both." if joint < 0.9 else ".")


def confidence_note(boards: Sequence[Board], scores: Sequence[str | None] = (None,)) -> list[str]:
    """How the methods are compared in these scores, and how sure that is where it is least so."""
    boards = [board for board in boards if len(board.field) > 1]
    if not boards or not scores:
        return []
    has_tests = has_singles = has_gaps = False
    for board in boards:
        field = board.evidence(scores[0])
        pairs, is_single = compared(len(field), board.challenger), [x.seeds == 1 for x in field]
        tests, singles = tested(field, board.challenger), pairs & np.outer(is_single, is_single)
        has_tests |= bool(tests.any())
        has_singles |= bool(singles.any())
        has_gaps |= bool((pairs & ~tests & ~singles).any())
    where = " in one score" if len(scores) > 1 else ""
    if len(boards) > 1:
        where += " on one target"
    fields = [board.evidence(score) for board in boards for score in scores]
    parts = [_how_sure(fields, has_tests, where)] if has_tests or has_singles else []
    if has_tests:
        parts.append(_OVER_SEEDS)
    if has_singles:
        parts.append(_SINGLE)
    if has_gaps:
        parts.append(_TOO_FEW)
    if challenger := challenger_of(boards):
        parts.append(f"Where {challenger.marked} takes part, only pairs with it are compared.")
    return [" ".join(parts)]


def settling(board: Board, one: Row, other: Row) -> str:
    """What would settle an open pair."""
    need, pair = board.need([one, other]), (one, other)
    if need is None:
        behind, ahead = sorted(pair, key=lambda row: row.merit(board.ranked_by, "estimate"))
        is_open = math.inf in behind.evidence(board.ranked_by).high
        points = (point for result in behind.results for point in result.points)
        if _is_open(ahead) or (is_open and any(np.isinf(p.optimistic).any() for p in points)):
            return "a box is open, so give --bounds or --clip"
        if is_open and any(map(lost_policies, behind.results)):
            return "certify again, so that every policy gets a box"
        return "compare them over several seeds" if is_open else "tied, or too close to settle"
    parts = []
    if need.runs:
        now = " and ".join(f"{row.runs:,.0f}" if row.runs else "exact" for row in pair)
        parts.append(f"{need.runs:,} runs of each policy (now {now})")
    if need.seeds:
        parts.append(f"{need.seeds:,} seeds each (now {len(one.seeds)} and {len(other.seeds)})")
    advice = [f"about {' and '.join(parts)}"] if parts else []
    if any(row.shares_episodes for row in pair):
        advice.append("another --seed to evaluate each training")
    return ", with ".join(advice) or "a few more runs or seeds"
