"""The last step of making a result: its `scores`, its `metrics`, and the notes on them."""

from __future__ import annotations

import dataclasses

import numpy as np

from mo_lss.files import PathLike
from mo_lss.fronts import epsilon, volumes
from mo_lss.fronts.dominance import finite_rows
from mo_lss.results.direct_bounds import direct_bounds
from mo_lss.results.metrics import beats, metrics_of
from mo_lss.results.records import Score, maximised
from mo_lss.results.references import read_reference
from mo_lss.results.result import Result
from mo_lss.results.scores import own_rivals, scores_of
from mo_lss.solver.references import Reference, known_reference
from mo_lss_envs.model import signs

_NO_ORIGIN = (
    "There is no hypervolume, because an objective has no known worst value: "
    "give bounds or a reference point."
)
_TOO_MANY = f"There is no hypervolume: it takes at most {volumes.MAX_OBJECTIVES} objectives."
_ESTIMATE = "The hypervolume is an estimate, which may err either way: there are too many points."
_MIXED = "The multiplicative ε is undefined, so the additive one is given. Values of both signs: "
_BEATEN = "A certified point beats the reference front"
_BEYOND = "An uncertified point lies beyond the reference front"
_UNREACHED = "The hypervolume is 0, because no point is better than the reference point"


def _volume_notes(result: Result, points: np.ndarray) -> list[str]:
    if len(result.objectives) > volumes.MAX_OBJECTIVES:
        return [_TOO_MANY]
    if result.reference_point is None:
        return [_NO_ORIGIN]
    origin = signs(result.objectives) * result.reference_point
    worst = [min(o.sign * x for x in o.total) for o in result.objectives]
    # From the worst possible returns, a hypervolume of 0 is no fault of the reference point.
    means = finite_rows(maximised(result, "mean"))
    if len(means) and (origin > worst).any() and not (means > origin).all(axis=1).any():
        place = ", ".join(f"{x:.10g}" for x in result.reference_point)
        missed = [result.objectives[k].name for k in np.flatnonzero(means.max(axis=0) <= origin)]
        return [
            f"{_UNREACHED} ({place}) in {' or '.join(missed) or 'all objectives at once'}. "
            f"--reference-point should be worse than every return of interest."
        ]
    return [_ESTIMATE] if volumes.is_estimate(points, origin) else []


def _notes(result: Result, reference: Reference | None) -> list[str]:
    points = finite_rows(maximised(result))
    notes = _volume_notes(result, points)
    if reference is None:
        return notes
    if (mixed := epsilon.mixed_signs(points, reference.points)).any():
        names = [result.objectives[k].name for k in np.flatnonzero(mixed)]
        notes.append(f"{_MIXED}{', '.join(names)}.")
    if beats(points, reference):
        certified = result.guarantee != "none"
        if reference.kind != "exact":
            meaning = "so that is not" if certified else "so that may not be"
            meaning += " the true front, and ε may flatter the result"
        elif certified:
            meaning = "so one of the two is wrong, as a box may be with probability α"
        else:
            meaning = "so no policy earns it: it may come from lucky runs, or another γ or horizon"
        notes.append(f"{_BEATEN if certified else _BEYOND} ({reference.source}), {meaning}.")
    return notes


def scored(
    result: Result,
    reference: PathLike | Result | Reference | None = None,
    rivals: np.ndarray | None = None,
) -> Result:
    """`result` with its `metrics` and `scores`, in place of any that it had.

    Without a `reference`, the target's known front is used if it has one. See `scores_of` for the
    rest; the `rivals` are by default the result's own policies, if it has all that there were.
    """
    if reference is None:
        front = known_reference(result.target, result.objectives)
    else:
        front = read_reference(reference, result.objectives, result.target)
    ours = (_NO_ORIGIN, _TOO_MANY, _ESTIMATE, _MIXED, _BEATEN, _BEYOND, _UNREACHED)
    kept = [note for note in result.notes if not note.startswith(ours)]
    rivals = own_rivals(result) if rivals is None else rivals
    found = scores_of(result, front, direct_bounds(result), rivals)
    means = finite_rows(maximised(result, "mean"))
    if front is not None and len(means) and not epsilon.mixed_signs(means, front.points).any():
        found["epsilon"] = Score(epsilon.multiplicative(means, front.points))
    return dataclasses.replace(
        result,
        scores=found,
        metrics=metrics_of(maximised(result), result.objectives, result.reference_point, front),
        reference={"kind": front.kind, "source": front.source} if front else None,
        notes=(*kept, *_notes(result, front)),
    )
