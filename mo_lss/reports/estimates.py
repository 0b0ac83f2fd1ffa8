"""One result's scores as a table shows and compares them: an estimate, and what lies around it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from mo_lss.fronts import utility, volumes
from mo_lss.reports import held_out
from mo_lss.reports.held_out import Floats, Noise, Runs
from mo_lss.reports.scorer import NORMALISED, SCORES, Scorer
from mo_lss.results.records import Score, all_maximised, all_points
from mo_lss.results.result import Result
from mo_lss.results.scores import own_rivals, scores_of

#: The values that a result has of each score:
#: - estimate: the plain figure, from the means;
#: - floor and ceiling: the certified ends on its worse and its better side;
#: - cautious and generous: for tests over seeds; on average no better and no worse than the truth.
PARTS = ("estimate", "floor", "ceiling", "cautious", "generous")
#: The scores that a result bounds itself, and whose noise its episodes show.
DIRECT = ("hypervolume", "expected_utility", "achieved_utility")


def lost_policies(result: Result) -> bool:
    """Whether some policies that were given to `certify` are missing from its result."""
    return result.method.get("algorithm") == "certify" and own_rivals(result) is None


def _preferences(result: Result) -> tuple[tuple[float, ...], ...] | None:
    return tuple(sorted(result.weights)) if result.weights else None


class Estimator:
    """The `PARTS` of the scores of one problem's results.

    Attributes:
        scorer: It has the reference front, and scores points against it.
        mixed_weights: Whether the results' preferences differ. Their expected utilities are then
            over the usual weights, since those over their own cannot be compared.
    """

    def __init__(self, scorer: Scorer, results: Sequence[Result]) -> None:
        preferences = set(map(_preferences, results))
        self.scorer, self.mixed_weights = scorer, len(preferences) > 1
        # Achieved utilities can be compared only over the same preferences.
        self._follow_alike = len(preferences - {None}) == 1
        self._shared = None if self.mixed_weights else results[0].weights
        self._stored: dict[int, dict[str, Score]] = {}
        self._runs: dict[int, Runs | None] = {}

    @property
    def weights(self) -> Floats:
        """Those of the expected utility."""
        if self._shared:
            return np.array(self._shared)
        return utility.usual_weights(len(self.scorer.objectives))

    def runs(self, result: Result) -> Runs | None:
        """Its episodes, if they can be used."""
        if id(result) not in self._runs:
            self._runs[id(result)] = held_out.runs_of(result)
        return self._runs[id(result)]

    def _own(self, result: Result, name: str) -> Score:
        """One of the `DIRECT` scores, as the result states it."""
        if id(result) not in self._stored:
            found = dict(result.scores or scores_of(result, rivals=own_rivals(result)))
            if self.mixed_weights and result.weights:
                usual = dataclasses.replace(result, weights=None, reference_point=None)
                again = scores_of(usual, rivals=own_rivals(result))
                found["expected_utility"] = again["expected_utility"]
            if not self._follow_alike:
                found.pop("achieved_utility", None)
            self._stored[id(result)] = found
        return self._stored[id(result)].get(name, Score(None))

    def at(self, part: str, result: Result, name: str) -> float | None:
        """One of the `PARTS` of a score, or None if it is undefined. An open end is infinite."""
        if name == NORMALISED:
            return self.scorer.share(self.at(part, result, "hypervolume"))
        if part == "estimate":
            return self._estimate(result, name)
        if result.guarantee == "none" or not SCORES[name].monotone:
            return None
        if self._estimate(result, name) is None:
            return None
        parts = {
            "floor": self._floor,
            "ceiling": self._ceiling,
            "cautious": self._cautious,
            "generous": self._generous,
        }
        return parts[part](result, name)

    def _estimate(self, result: Result, name: str) -> float | None:
        if name not in DIRECT and name != "cardinality":
            if SCORES[name].better == 0:
                return self.scorer.at("mean", result, name)
            return self.scorer.of_points(all_maximised(result, "mean"), result)[name]
        found = self._own(result, name)
        if found.estimate is not None and result.guarantee == "exact":
            # A sampled hypervolume may have missed the bounds on it.
            return float(np.clip(found.estimate, found.low or -math.inf, found.high or math.inf))
        return found.estimate

    def _floor(self, result: Result, name: str) -> float:
        if name in DIRECT:
            found = self._own(result, name).low
        else:
            found = self.scorer.at("pessimistic", result, name)
        return -SCORES[name].better * math.inf if found is None else found

    def _ceiling(self, result: Result, name: str) -> float:
        """Only an end that covers all the policies that were given or found."""
        if name in DIRECT:
            found = self._own(result, name).high
        else:
            found = None if own_rivals(result) is None else self._of_boxes(result, name)
        return SCORES[name].better * math.inf if found is None else found

    def _of_boxes(self, result: Result, name: str) -> float:
        """The best score that the boxes of the listed policies allow."""
        points, found = all_maximised(result, "optimistic"), None
        if name in DIRECT:
            usual = dataclasses.replace(result, weights=self._shared or None)
            found = scores_of(usual, rivals=points).get(name, Score(None)).high
        elif np.isfinite(points).all():
            found = self.scorer.of_points(points, result)[name]
        return SCORES[name].better * math.inf if found is None else found

    def _cautious(self, result: Result, name: str) -> float:
        """A held-out score. A search has none, since it chose its front on both halves."""
        runs, plain = self.runs(result), self._estimate(result, name)
        if name == "achieved_utility" and plain is not None and held_out.has_plain_means(result):
            return plain
        if name not in DIRECT or plain is None or own_rivals(result) is None:
            return self._floor(result, name)
        if runs is None or runs.exact.all():
            return self._floor(result, name)
        if name == "hypervolume" and self.scorer.origin is not None:
            return min(plain, held_out.held_out_hypervolume(runs, self.scorer.origin))
        return min(plain, held_out.held_out_utility(runs, self.weights))

    def _generous(self, result: Result, name: str) -> float:
        """The plain score, where it errs on the method's side. Noise counts against ε and MUL."""
        plain = self._estimate(result, name)
        if lost_policies(result):
            return self._ceiling(result, name)
        if name not in DIRECT or plain is None or not held_out.has_plain_means(result):
            return self._of_boxes(result, name)
        if name == "hypervolume" and self.scorer.origin is not None:
            means = all_maximised(result, "mean")
            return held_out.generous_hypervolume(self.runs(result), means, self.scorer.origin)
        return plain

    def _slopes(self, result: Result, name: str, means: Floats) -> Floats:
        """The derivatives of one of the `DIRECT` scores in the means."""
        plain, origin = self._estimate(result, name), self.scorer.origin
        if plain is None:
            return np.zeros_like(means)
        if name == "hypervolume" and origin is not None:
            return held_out.hypervolume_slopes(means, origin, plain)
        if name == "expected_utility":
            return held_out.utility_slopes(means, self.weights)
        return np.array([p.weights for p in all_points(result)]) / len(means)

    def noise(self, result: Result, name: str) -> Noise | None:
        """How each episode seed moves a score, if the episodes show that."""
        runs = self.runs(result)
        if runs is None or name not in DIRECT:
            return None
        return runs.noise(self._slopes(result, name, runs.means))

    def root_share(self, result: Result, name: str, corner: str) -> float:
        """The share of a certified margin that shrinks with the root of the runs.

        That is the normal interval's part. The rest allows for rare returns at a far bound, and
        shrinks in proportion to the runs.
        """
        runs = self.runs(result)
        if runs is None or name not in DIRECT or runs.exact.all():
            return 1.0
        margins = np.abs(all_maximised(result, corner) - runs.means)
        if not np.isfinite(margins).all():
            return 1.0
        z = -NormalDist().inv_cdf(max(result.alpha / (2 * margins.size), 1e-300))
        slopes = self._slopes(result, name, runs.means)
        whole = (slopes * margins).sum()
        normal = (slopes * np.minimum(z * runs.standard_errors(), margins)).sum()
        return float(normal / whole) if whole > 0 else 1.0

    def is_sampled(self, result: Result) -> bool:
        """Whether the result has too many points for an exact hypervolume."""
        origin = self.scorer.origin
        return origin is not None and volumes.is_estimate(all_maximised(result, "mean"), origin)
