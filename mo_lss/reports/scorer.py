"""The scores that tables show, and their values for one result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mo_lss.fronts import utility, volumes
from mo_lss.fronts.dominance import sorted_front
from mo_lss.results.metrics import metrics_of, utilities
from mo_lss.results.records import maximised
from mo_lss.results.result import Result
from mo_lss.solver.references import Reference
from mo_lss_envs.model import Objective, signs


class ScoreKind(NamedTuple):
    """What a table has to know of a score.

    Attributes:
        heading: Its short name.
        meaning: Its name in a sentence.
        better: 1 if more is better, −1 if less is, and otherwise 0.
        monotone: Whether better points never score worse, so that the boxes bound the true score.
    """

    heading: str
    meaning: str
    better: int = 0
    monotone: bool = False


NORMALISED = "normalised_hypervolume"
SCORES = {
    "hypervolume": ScoreKind("HV", "hypervolume", 1, True),
    "normalised_hypervolume": ScoreKind(
        "normalised HV", "hypervolume as a share of the reference front's", 1, True
    ),
    "convex_hypervolume": ScoreKind(
        "convex HV", "hypervolume of all mixtures of policies", 1, True
    ),
    "epsilon": ScoreKind("ε", "factor by which the reference front is missed", -1, True),
    "convex_epsilon": ScoreKind("convex ε", "ε of all mixtures of policies", -1, True),
    "epsilon_1": ScoreKind("ε₁", "ε after adding 1 to each cost that can be 0", -1, True),
    "convex_epsilon_1": ScoreKind("convex ε₁", "ε₁ of all mixtures of policies", -1, True),
    "additive_epsilon": ScoreKind(
        "additive ε", "amount by which the reference front is missed", -1
    ),
    "convex_additive_epsilon": ScoreKind("convex additive ε", "additive ε of all mixtures", -1),
    "expected_utility": ScoreKind("EU", "expected utility", 1, True),
    "achieved_utility": ScoreKind("AU", "achieved utility", 1, True),
    "igd": ScoreKind("IGD", "inverted generational distance", -1),
    "maximum_utility_loss": ScoreKind("MUL", "maximum utility loss", -1, True),
    "sparsity": ScoreKind("sparsity", "mean squared gap between neighbouring points", -1),
    "cardinality": ScoreKind("cardinality", "size of the front of the means"),
    "points": ScoreKind("points", "size of the front"),
    "runs": ScoreKind("runs", "episodes of the evaluation, and of any search by mo-lss"),
    "steps": ScoreKind("steps", "environment steps of the evaluation, and of any search by mo-lss"),
    "training_steps": ScoreKind("training steps", "environment steps spent on training an agent"),
    "seconds": ScoreKind("seconds", "time that mo-lss took, which leaves out an agent's training"),
}
#: The scores that only the means have, and the corners of boxes do not.
WITHOUT_CORNERS = ("achieved_utility", "cardinality")
_COSTS = ("runs", "steps", "training_steps", "seconds")

Values = dict[str, float | None]

#: Beyond three objectives, a front with more points than this may keep its stored scores.
_CHEAP_POINTS = 200
_VOLUMES = ("hypervolume", "convex_hypervolume")
_EPSILONS = tuple(name for name in SCORES if "epsilon" in name)


def achieved(results: Sequence[Result]) -> np.ndarray:
    """The front of the finite pessimistic corners of all `results`, maximised and sorted."""
    return sorted_front(np.vstack([maximised(result) for result in results]))


class Scorer:
    """Scores results for one problem against one reference front. Equal fronts are scored once.

    Attributes:
        full_volume: The hypervolume of the reference front, which normalises the others.
        convex: Whether that is the hypervolume of its mixtures, as only its vertices are known.
    """

    def __init__(
        self,
        objectives: Sequence[Objective],
        reference_point: Sequence[float] | None,
        reference: Reference | None,
        is_known: bool,
    ) -> None:
        self.objectives, self.reference_point = objectives, reference_point
        self.reference, self.is_known = reference, is_known
        self.origin = None if reference_point is None else signs(objectives) * reference_point
        few = len(objectives) <= volumes.MAX_CONVEX_OBJECTIVES
        self.convex = reference is not None and reference.convex and few
        self.full_volume = None
        if reference is not None and self.origin is not None:
            volume = volumes.convex_hypervolume if self.convex else volumes.hypervolume
            self.full_volume = volume(reference.points, self.origin)
        self._of_front: dict[bytes, Values] = {}
        self._of_points: dict[bytes, Values] = {}
        self._of_result: dict[int, Values] = {}

    def _scores(self, points: np.ndarray, result: Result | None = None) -> Values:
        """Scores from the points, but for costly ones that `result` holds and that still apply."""
        reference, stored = self.reference, result.metrics if result else {}
        cheap = len(self.objectives) <= 3 or len(points) <= _CHEAP_POINTS
        if result is None or cheap or stored.get("hypervolume") is None:
            return metrics_of(
                points, self.objectives, self.reference_point, reference, extended=True
            )
        same = reference and self.is_known and {"kind": reference.kind, "source": reference.source}
        if result.reference != same or not stored.keys() >= set(_EPSILONS):
            found = metrics_of(points, self.objectives, None, reference, extended=True)
        else:
            found = {name: stored[name] for name in _EPSILONS} | utilities(points, reference)
        return found | {name: stored.get(name) for name in _VOLUMES}

    def _pessimistic(self, result: Result) -> Values:
        if id(result) not in self._of_result:
            points = achieved([result])
            if (key := points.tobytes()) not in self._of_front:
                self._of_front[key] = self._scores(points, result)
            self._of_result[id(result)] = self._of_front[key]
        return self._of_result[id(result)]

    def of_points(self, points: np.ndarray, result: Result) -> Values:
        """The scores of a result's means or best corners. Costly volumes are left out."""
        points = sorted_front(points)
        if np.array_equal(points, achieved([result])):
            return self._pessimistic(result)
        if (key := points.tobytes()) not in self._of_points:
            few = len(self.objectives) <= volumes.MAX_CONVEX_OBJECTIVES
            origin = self.reference_point if few else None
            found = metrics_of(points, self.objectives, origin, self.reference, extended=True)
            self._of_points[key] = found
        return self._of_points[key]

    def share(self, volume: float | None) -> float | None:
        """A hypervolume as a share of the reference front's. Nothing passes an exact front."""
        if volume is None or not self.full_volume or self.reference is None:
            return None
        share = volume / self.full_volume
        return min(share, 1.0) if self.reference.kind == "exact" else share

    def at(self, corner: str, result: Result, name: str) -> float | None:
        """A score of the pessimistic corners, or a monotone one of the optimistic ones or means.

        An open optimistic side allows any score, so it gives the best there is: infinity.
        """
        if name in _COSTS:  # What an imported front cost is unknown, not nothing.
            return None if result.guarantee == "none" else result.cost.get(name)
        if name == "points":
            return len(result.points)
        if name in WITHOUT_CORNERS:
            return None
        if name == NORMALISED:
            return self.share(self.at(corner, result, "hypervolume"))
        if corner == "pessimistic":
            return self._pessimistic(result)[name]
        points = maximised(result, corner)
        floor = self.origin if name == "hypervolume" and self.origin is not None else -math.inf
        points, best = points[(points > floor).all(axis=1)], SCORES[name].better * math.inf
        if not np.isfinite(points).all():
            return best
        if all(point.pessimistic == point.optimistic for point in result.points):
            return self._pessimistic(result)[name]
        if name == "hypervolume":
            return (
                None
                if self.origin is None
                else volumes.hypervolume(sorted_front(points), self.origin)
            )
        if name == "expected_utility":
            return utility.expected_utility(points)
        value = self._scores(sorted_front(points))[name]
        return best if value is None else value
