"""Which weight vector to learn or plan for next. Nothing here depends on the objectives' units.

An aim is a vector of weights, which turns rewards into one number to maximise. Every weight is
divided by the size of its objective: the magnitude of the value found for it, plus a floor that
keeps it off zero (the objective's shift, or else 1% of its largest value). So a typical weighted
return is about 1 in any units, and every bonus, charge and tolerance is a share of that. Each
objective keeps at least a thousandth of the weight, to break ties.

An extreme is the aim at one objective alone. Other aims are normals of the faces of the convex hull
of the values so far. The next face is the one with the most log(1 + extent) ÷ (1 + times tried)²,
where the extent is measured in sizes. With over three objectives, evenly spread weights stand in
for the faces. A query draws most aims towards its thresholds.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mo_lss.fronts.hulls import facets
from mo_lss.search.directions import spread_weights
from mo_lss.search.guided.kernels import inner, kernel
from mo_lss.targets.target import Target

#: An aim gives every objective at least this share of the weight, to break its ties.
_TIE_BREAK = 1e-3


@dataclass(frozen=True)
class Aim:
    """A weight vector, and the size of a typical weighted return near its optimum."""

    weights: np.ndarray
    scale: float


class Scales:
    """Weighs objectives by the sizes of their values, so that their units cancel.

    While all values of an objective are 0, its size is that of the largest of the `rewards`
    seen, else that of its bounds.
    """

    def __init__(self, target: Target, rewards: np.ndarray) -> None:
        self.shifts = np.array([objective.shift for objective in target.objectives])
        seen = np.maximum(rewards.max(axis=0, initial=0), -rewards.min(axis=0, initial=0))
        declared = np.abs(np.nan_to_num(target.bounds, posinf=0, neginf=0)).max(axis=0)
        self._spare = np.where(seen > 0, seen, np.where(declared > 0, declared, 1.0))

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """What differences between `values` are relative to: their magnitudes, kept off zero."""
        floor = 0.01 * np.abs(values).max(axis=0)
        floor = np.where(floor > 0, floor, self._spare)
        return np.abs(values) + np.where(self.shifts > 0, self.shifts, floor)

    def extreme(self, k: int, values: np.ndarray) -> Aim:
        """The aim at objective `k` alone, given the values found so far."""
        size = self.sizes(values)
        weights = np.where(np.arange(len(self.shifts)) == k, 1.0, _TIE_BREAK) / size.max(axis=0)
        return Aim(weights, float(weights @ size[values[:, k].argmax()]))

    def along(self, weights: np.ndarray, values: np.ndarray) -> Aim:
        """The aim with about these weights, scaled by the best of the `values` for them."""
        return _aim(weights, self.sizes(values)[(values @ weights).argmax()])

    def faces(self, values: np.ndarray, tried: Sequence[Aim]) -> list[tuple[Aim, int]]:
        """Normals of the hull's faces with how often each was tried, the most promising first.

        A face is the more promising the larger it is on a log scale, and the less it was tried.
        """
        size, d = self.sizes(values), len(self.shifts)
        faces = list(zip(*facets(values), strict=True)) if d <= 3 else []
        faces = [(normal, span) for normal, span in faces if np.count_nonzero(normal) > 1]
        if not faces:
            spread = spread_weights(d + len(tried) + 8, d)[d:] / size.max(axis=0)
            faces = [(w, np.array([np.argmax(values @ w)])) for w in spread]
        before = np.array([aim.weights for aim in tried]).reshape(-1, d)
        ranked: list[tuple[float, int, Aim, int]] = []
        for normal, span in faces:
            unit = size[span].mean(axis=0)
            shares = normal * unit / (normal @ unit)
            earlier = before * unit / (before @ unit)[:, None]
            tries = int((np.abs(earlier - shares).max(axis=1) < 0.01).sum())
            extent = np.ptp(values[span], axis=0) / np.sqrt(size[span].min(0) * size[span].max(0))
            promise = (np.log1p(np.linalg.norm(extent)) + 1e-3) / (1 + tries) ** 2
            ranked.append((-promise, len(ranked), _aim(normal, unit), tries))
        return [(aim, tries) for _, _, aim, tries in sorted(ranked)]


def _aim(weights: np.ndarray, unit: np.ndarray) -> Aim:
    return Aim(np.maximum(weights * unit / (weights @ unit), _TIE_BREAK) / unit, 1.0)


@inner
def _cover(unit: np.ndarray, row: int, gap: np.ndarray, excess: np.ndarray) -> int:
    """Lower each point's gap to its lead over the point `row`. Returns the widest gap's point."""
    for k in range(len(unit)):
        column, level = unit[k], unit[k, row]
        for i in range(len(gap)):
            excess[i] = max(excess[i], column[i] - level) if k else column[i] - level
    widest = 0
    for i in range(len(gap)):
        gap[i] = min(gap[i], excess[i])
        if gap[i] > gap[widest]:
            widest = i
    return widest


@kernel(lambda unit, bests, most, *_: unit.size * most / 2)
def _spread(
    unit: np.ndarray, bests: np.ndarray, most: int, scratch: np.ndarray, chosen: np.ndarray
) -> None:
    row = np.int64(0)
    for turn in range(most):
        if turn < len(bests):
            row = bests[turn]
        elif scratch[0, row] <= 0:
            break
        chosen[row] = True
        row = _cover(unit, row, scratch[0], scratch[1])


def spread_out(points: np.ndarray, most: int) -> np.ndarray:
    """At most `most` rows: the best in each column, then always the point least well covered."""
    spans = np.ptp(points, axis=0)
    unit = (points - points.min(axis=0)) / np.where(spans > 0, spans, 1.0)
    unit = np.ascontiguousarray(unit.T, np.float32)
    chosen = np.zeros(len(points), bool)
    _spread(unit, unit.argmax(axis=1), most, np.full((2, len(points)), np.inf, np.float32), chosen)
    return np.flatnonzero(chosen)
