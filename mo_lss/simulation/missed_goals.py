"""The premise behind a declared upper bound on the time or the reward until a goal."""

from __future__ import annotations

import dataclasses
import math

from mo_lss.targets.target import Target


def without_unproven_bounds(target: Target) -> tuple[Target, list[str]]:
    """The target without the upper bounds that a missed goal could break, and a note on each.

    A miss makes the return infinite however rare it is, so no sample can show that a bound holds.
    """
    model, objectives, notes = target.model, list(target.objectives), []
    if model is None:
        return target, []
    for k in model.must_reach:
        low, high = objectives[k].total
        clip = target.clip[k][1] if target.clip else math.inf
        if high < clip:
            from mo_lss.solver.infinite import always_reached

            if k not in always_reached(model):
                objectives[k] = dataclasses.replace(objectives[k], total=(low, clip))
                notes.append(
                    f"the upper bound declared for {objectives[k].name} is not used: it could not "
                    f"be shown that every policy reaches the goal, and one miss makes the value "
                    f"infinite; --clip gives a finite one"
                )
    return dataclasses.replace(target, objectives=tuple(objectives)) if notes else target, notes
