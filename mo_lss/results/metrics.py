"""The metrics of a set of points, such as a result's pessimistic corners. They have no interval."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mo_lss.fronts import epsilon, utility, volumes
from mo_lss.fronts.dominance import beaten, finite_rows, nondominated
from mo_lss.solver.references import Reference
from mo_lss_envs.model import Objective, signs

#: Relative differences below this are the rounding of float32 rewards.
_ROUNDING = 2.5e-7
#: A point beats a reference front only by more than this share of each objective's size.
_BEATING = 2e-4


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


def metrics_of(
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
    igd = loss = None
    if reference is not None:
        igd = utility.igd(points, reference.points)
        loss = utility.maximum_utility_loss(points, reference.points)
    return {
        "expected_utility": utility.expected_utility(points),
        "sparsity": utility.sparsity(points),
        "igd": igd,
        "maximum_utility_loss": loss,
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
