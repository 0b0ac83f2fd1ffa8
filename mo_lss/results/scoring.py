"""A result's scores."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from mo_lss.files import PathLike
from mo_lss.fronts import epsilon, utility, volumes
from mo_lss.fronts.dominance import beaten, finite_rows, nondominated
from mo_lss.results.direct_bounds import direct_bounds
from mo_lss.results.records import Score, maximised
from mo_lss.results.references import read_reference
from mo_lss.results.result import Result
from mo_lss.results.scores import own_rivals, scores_of
from mo_lss.solver.references import Reference, known_reference
from mo_lss_envs.model import Objective, signs

#: Relative differences below this are the rounding of float32 rewards.
_ROUNDING = 2.5e-7
#: A point beats a reference front only by more than this share of each objective's size.
_BEATING = 2e-4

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


def _factors(points: np.ndarray, front: np.ndarray) -> tuple[float | None, float | None]:
    """The point-set and the convex multiplicative ε."""
    if epsilon.mixed_signs(points, front).any():
        return None, None
    missing = epsilon.absent(front, points) if points.shape[1] > 3 else front
    if len(missing) == 0 and len(epsilon.absent(points, front)) == 0:
        return 1.0, 1.0
    plain = epsilon.multiplicative(points, front)
    # Reference points that were found need no LP, unless all the others are beaten.
    convex = epsilon.convex_multiplicative(points, missing) if len(missing) else 0.0
    if convex <= 1 and len(missing) < len(front):
        convex = epsilon.convex_multiplicative(points, front)
    plain, convex = (1.0 if abs(x - 1) < _ROUNDING else x for x in (plain, min(convex, plain)))
    return plain, convex


def _amounts(points: np.ndarray, front: np.ndarray) -> tuple[float, float]:
    """The point-set and the convex additive ε."""
    plain, convex = epsilon.additive(points, front), epsilon.convex_additive(points, front)
    noise = _ROUNDING * np.abs(front).max(axis=0).min()
    plain, convex = (0.0 if abs(x) < noise else x for x in (plain, min(convex, plain)))
    return plain, convex


def scores(
    points: np.ndarray,
    objectives: Sequence[Objective],
    reference_point: Sequence[float] | None,
    reference: Reference | None,
    *,
    extended: bool = False,
) -> dict[str, float | None]:
    """The scores of docs/metrics.md. An undefined one is None.

    Args:
        points: Maximised, of shape (points, objectives). There may be none.
        objectives: They give the directions, and the shifts for ε₁.
        reference_point: For the hypervolumes, in the objectives' own units.
        reference: For every kind of ε, the IGD and the utility loss. The additive ε is computed
            only where the multiplicative one is undefined.
        extended: Adds morl-baselines' expected utility, IGD, maximum utility loss and sparsity.
    """
    points = finite_rows(np.asarray(points, dtype=float).reshape(-1, len(objectives)))
    sign = signs(objectives)
    if extended:
        points = points[nondominated(points)]
    found: dict[str, float | None] = {}

    def record(name: str, pair: tuple[float | None, float | None]) -> None:
        found[name], found[f"convex_{name}"] = pair

    for name in ("hypervolume", "epsilon", "epsilon_1", "additive_epsilon"):
        record(name, (None, None))
    if reference_point is not None:
        origin = sign * reference_point
        plain = volumes.hypervolume(points, origin)
        record("hypervolume", (plain, volumes.convex_hypervolume(points, origin)))
    if reference is not None:
        front, shift = reference.points, sign * [objective.shift for objective in objectives]
        factors = _factors(points, front)
        record("epsilon", factors)
        record("epsilon_1", _factors(points + shift, front + shift) if shift.any() else factors)
        if factors[0] is None:
            record("additive_epsilon", _amounts(points, front))
    return found | utilities(points, reference) if extended else found


def utilities(points: np.ndarray, reference: Reference | None) -> dict[str, float | None]:
    """morl-baselines' scores of finite, maximised points, none of which dominates another."""
    best = reference.points if reference else None
    return {
        "expected_utility": utility.expected_utility(points),
        "sparsity": utility.sparsity(points),
        "igd": None if best is None else utility.igd(points, best),
        "maximum_utility_loss": None
        if best is None
        else utility.maximum_utility_loss(points, best),
    }


def beats(points: np.ndarray, reference: Reference) -> bool:
    """Whether finite, maximised `points` go beyond a reference front by more than rounding.

    A point does if no mixture of the reference's points matches it, or if it dominates a point of
    a reference that is not exact.
    """
    points = epsilon.absent(points, reference.points)
    if len(points) == 0:
        return False
    size = np.maximum(np.abs(reference.points).max(axis=0), 1e-9)
    points, front = points / size, reference.points / size
    if reference.kind != "exact" and beaten(front, points - _BEATING).any():
        return True
    return epsilon.convex_additive(front, points, floor=_BEATING) > _BEATING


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
        metrics=scores(maximised(result), result.objectives, result.reference_point, front),
        reference={"kind": front.kind, "source": front.source} if front else None,
        notes=(*kept, *_notes(result, front)),
    )
