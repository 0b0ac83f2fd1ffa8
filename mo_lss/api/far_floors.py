"""Saying when boxes are wide because returns *could* be far worse than any that was seen."""

from __future__ import annotations

import math

import numpy as np

from mo_lss.api.open_sides import beyond, clip_flag
from mo_lss.certification.certificate import Certificate
from mo_lss.targets.target import Target

#: A floor is far if it lies this many times the returns' own size below them.
_FAR = 2
#: It is worth a note if it takes more than this share of that size off a pessimistic corner.
_MUCH = 0.05


def far_floor_note(target: Target, boxes: Certificate) -> list[str]:
    """A note with the clip, and the number of runs, that would narrow such boxes."""
    boxes = boxes[(boxes.tally.runs > 0) & ~boxes.tally.exact & ~np.isnan(boxes.log_delta)]
    if not len(boxes) or boxes.interval == "normal":
        return []
    tally, floors = boxes.tally, target.bounds[0]
    least, greatest = tally.least.min(axis=0), tally.greatest.max(axis=0)
    with np.errstate(all="ignore"):
        size = np.max([greatest - least, np.abs(least), np.abs(greatest)], axis=0)
        # Runs that are all alike still leave room for so great a chance of the floor.
        chance = -np.expm1(boxes.log_delta / tally.runs)[:, None]
        cost = np.median(chance * (boxes.mean - floors), axis=0)
        is_far = np.isfinite(floors) & (size > 0) & (least - floors > _FAR * size)
        is_far &= (cost > _MUCH * size) & (cost > np.median(boxes.mean - boxes.low, axis=0) / 3)
    if not is_far.any():
        return []
    ranges = [list(ends) for ends in target.clip or [(-math.inf, math.inf)] * len(floors)]
    causes, runs = [], 0.0
    for k in np.flatnonzero(is_far):
        objective, sign = target.objectives[k], target.objectives[k].sign
        ranges[k][sign < 0] = -sign * beyond(-least[k], greatest[k] - least[k]) + 0.0
        causes.append(
            f"{objective.name} could be {sign * floors[k]:.4g}, though no run was worse than "
            f"{sign * least[k]:.4g}"
        )
        runs = max(runs, -boxes.log_delta.min() * (greatest[k] - floors[k]) / (_MUCH * size[k]))
    return [
        f"the boxes are wide because {', and '.join(causes)}. About {float(f'{runs:.2g}'):,.0f} "
        f"runs of each policy would bring the cost of that under {_MUCH:.0%}. Or certify clamped "
        f"returns, with {clip_flag(ranges)} and another seed"
    ]
