"""The standard protocol: the discount, reference point and clip of the field's papers.

docs/gymnasium.md gives the source of each figure.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from mo_lss.arguments import one_of
from mo_lss.errors import InputError
from mo_lss.targets.bounds import discounted_steps
from mo_lss.targets.known import Known, known_for
from mo_lss.targets.target import Target
from mo_lss_envs.model import Objective, Range

PROTOCOLS = ("standard",)


def is_asked(protocol: str | None) -> bool:
    """Whether the option names a protocol. An unknown one is refused."""
    if protocol is not None:
        one_of("protocol", protocol, PROTOCOLS)
    return protocol is not None


def facts(target: Target) -> Known:
    """The table's entry for the environment, whatever wrappers are around it."""
    known = known_for(target.name, target.arguments)
    if known is None or target.built or len(known.totals) != len(target.objectives):
        raise InputError(
            f"the standard protocol is for MO-Gymnasium's environments and their objectives: "
            f"for {target.name}, give --gamma, --reference-point and --clip instead"
        )
    return known


def reference_point(target: Target) -> tuple[float, ...] | None:
    """The customary point, or else the worst undiscounted returns, if they are known."""
    known = facts(target)
    worst = tuple(low for low, _ in known.totals.values())
    usual = known.standard_point or known.reference_point
    return usual or (worst if all(map(math.isfinite, worst)) else None)


def clip(
    target: Target, objectives: Sequence[Objective], origin: Sequence[float] | None
) -> list[Range] | None:
    """A range for each side of `objectives` that has no bound, or only a distant one.

    The floor is the reference point, or the user's `origin` where that is lower, so that a policy
    whose every run is clipped adds no hypervolume.
    """
    known = facts(target)
    if not (known.ceilings and known.standard_point):
        return None
    floors = map(min, known.standard_point, origin or known.standard_point)
    steps = math.ceil(discounted_steps(target.horizon or known.horizon, target.gamma))
    return [
        (
            floor if known.clips_all or math.isinf(objective.total[0]) else -math.inf,
            ceiling * steps if known.clips_all or math.isinf(objective.total[1]) else math.inf,
        )
        for objective, floor, ceiling in zip(objectives, floors, known.ceilings, strict=True)
    ]
