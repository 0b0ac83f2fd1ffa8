"""The numbers of a leaderboard: for each problem, each method's scores over its seeds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np

from mo_lss.errors import InputError
from mo_lss.fronts import volumes
from mo_lss.fronts.dominance import sorted_front
from mo_lss.reports.checkpoints import Chosen, chosen_checkpoints, steps_of
from mo_lss.reports.estimates import PARTS, Estimator
from mo_lss.reports.evidence import (
    ONE_SIDED,
    Evidence,
    compared,
    half_width,
    mean_and_variance,
    separated,
    tested,
)
from mo_lss.reports.forecasts import Need, Side, to_settle
from mo_lss.reports.held_out import Noise
from mo_lss.reports.methods import Method, by_method, by_seed, canonical
from mo_lss.reports.problems import (
    check_one_problem,
    fixed_reference,
    is_solved,
    natural,
    objectives_of,
    problems_of,
)
from mo_lss.reports.scorer import NORMALISED, SCORES, Scorer, achieved
from mo_lss.results.metrics import beats
from mo_lss.results.records import all_maximised
from mo_lss.results.result import Result
from mo_lss.solver.references import Reference
from mo_lss.statistics.aggregates import lead

#: The guarantees of the results that are ranked.
_RANKED = ("exact", "sound", "declared")


class Estimate(NamedTuple):
    """A mean over seeds, and half the width of its interval if there is one."""

    mean: float
    half_width: float | None


def estimate(values: np.ndarray) -> Estimate | None:
    """The mean with Student's t interval, or None if a value is undefined (NaN)."""
    mean, variance = mean_and_variance(values)
    if math.isnan(mean):
        return None
    lone = len(values) == 1 or math.isinf(mean)
    return Estimate(mean, None if lone else half_width(variance, len(values)))


class Budget(NamedTuple):
    """Mean steps over seeds. They are only an upper bound if they include certification."""

    steps: float
    is_upper_bound: bool


@dataclass(eq=False)
class Row:
    """One method on one problem. Scores are worked out when they are first asked for.

    A score has the `PARTS` that tables show and compare. The `scorer` adds those of the boxes'
    `"pessimistic"` and `"optimistic"` corners, which are columns of the CSV.
    """

    method: Method
    results: list[Result]
    scorer: Scorer
    estimator: Estimator
    _values: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)
    _evidence: dict[str, Evidence] = field(default_factory=dict)

    @cached_property
    def seeds(self) -> list[list[Result]]:
        """The results of each seed. Evaluations of one training are one seed."""
        return by_seed(self.results)

    @property
    def competes(self) -> bool:
        """Whether it is ranked: its numbers have bounds, and it is not the exact solver's."""
        return self.results[0].guarantee in _RANKED and not is_solved(self.results[0])

    def _per_seed(self, measure: Callable[[Result], float | None]) -> np.ndarray:
        values = ([math.nan if x is None else x for x in map(measure, s)] for s in self.seeds)
        return np.array([sum(some) / len(some) for some in values])

    def values(self, name: str, part: str = "pessimistic") -> np.ndarray:
        """A score for each seed, NaN where it is undefined."""
        if (name, part) not in self._values:
            source = self.estimator if part in PARTS else self.scorer
            self._values[name, part] = self._per_seed(lambda r: source.at(part, r, name))
        return self._values[name, part]

    def score(self, name: str, part: str = "pessimistic") -> Estimate | None:
        """A score over seeds. It is None if it is undefined for any."""
        return estimate(self.values(name, part))

    def ends(self, name: str) -> tuple[float, float] | None:
        """The means over seeds of the certified lower and upper end, if the score has such."""
        floor, ceiling = self.score(name, "floor"), self.score(name, "ceiling")
        if floor is None or ceiling is None:
            return None
        return min(floor.mean, ceiling.mean), max(floor.mean, ceiling.mean)

    def optimistic(self, name: str) -> float | None:
        """The mean optimistic score, if the row has boxes and they bound that score."""
        if self.method.standing == "uncertified" or not SCORES[name].monotone:
            return None
        found = self.score(name) and estimate(self.values(name, "optimistic"))
        return found.mean if found else None

    def merits(self, name: str, part: str = "pessimistic") -> np.ndarray:
        """A score for each seed such that more is better, and undefined is worst."""
        values = SCORES[name].better * self.values(name, part)
        return np.where(np.isnan(values), -np.inf, values)

    def merit(self, name: str, part: str = "pessimistic") -> float:
        """The mean of the `merits`."""
        return mean_and_variance(self.merits(name, part))[0]

    @cached_property
    def is_estimate(self) -> bool:
        """Whether a hypervolume is not exact."""
        return any(map(self.estimator.is_sampled, self.results))

    @cached_property
    def is_beyond(self) -> bool:
        """Whether it beats a reference front that it had no part in."""
        reference = self.scorer.reference
        if reference is None or (reference.kind == "best known" and self.competes):
            return False
        return beats(achieved(self.results), reference)

    @property
    def shares_episodes(self) -> bool:
        """Whether its trainings were evaluated with one seed, whose noise their spread hides."""
        noisy = [[r for r in seed if r.guarantee != "exact"] for seed in self.seeds]
        drawn = [s for seed in noisy for s in {canonical(r.method.get("seed")) for r in seed}]
        return len(set(drawn)) < len(drawn)

    def _shared_noise(self, name: str) -> Noise | None:
        """That of the mean over seeds, if all the results' episodes show theirs."""
        seeds, effects = [], []
        for seed in self.seeds:
            for result in seed:
                if (noise := self.estimator.noise(result, name)) is None:
                    return None
                seeds.append(noise.seeds)
                effects.append(noise.effects / len(seed) / len(self.seeds))
        return Noise(np.concatenate(seeds), np.concatenate(effects))

    def evidence(self, name: str) -> Evidence:
        """What is known of a monotone score. A share is compared as the hypervolume itself."""
        name = "hypervolume" if name == NORMALISED else name
        if name not in self._evidence:
            alphas = [0.0 if r.guarantee == "exact" else r.alpha for r in self.results]
            shared = None
            if len(self.seeds) == 1:
                parts, risk = ("floor", "ceiling"), sum(alphas)
            elif self.shares_episodes and (shared := self._shared_noise(name)) is None:
                # Neither the spread nor the episodes show the common noise, so take the bounds.
                parts, risk = ("floor", "ceiling"), max(alphas)
            else:
                parts, risk = ("cautious", "generous"), 0.0
            low, high = (self.merits(name, part) for part in parts)
            self._evidence[name] = Evidence(low, np.maximum(low, high), risk, shared)
        return self._evidence[name]

    def side(self, name: str, *, ahead: bool) -> Side:
        """What a forecast needs to know of the method, as the leader of a pair or as its rival."""
        evidence, share = self.evidence(name), 1.0
        if len(self.seeds) == 1:
            corner = "pessimistic" if ahead else "optimistic"
            share = fmean(self.estimator.root_share(r, name, corner) for r in self.results)
        ends = evidence.low if ahead else evidence.high
        return Side(self.merit(name, "estimate"), ends, self.runs, share)

    @property
    def runs(self) -> float:
        """The median number of runs behind a box."""
        points = (point for result in self.results for point in result.points)
        return median([p.runs for p in points if p.pessimistic != p.optimistic] or [0])

    @property
    def budget(self) -> Budget | None:
        """What its training or search took, if all its results say."""
        for key in ("training_steps", "search_steps", "steps"):
            spent = [result.cost.get(key) or 0 for result in self.results]
            searched = self.results[0].method.get("algorithm") != "certify"
            if all(spent) and (searched or key == "training_steps"):
                return Budget(fmean(spent), is_upper_bound=key == "steps")
        return None


class Rank(NamedTuple):
    """A place by mean pessimistic score, and the best and worst that the evidence allows."""

    place: float
    best: int
    worst: int


@dataclass(frozen=True, eq=False)
class Board:
    """One problem's rows: first those that compete, best first by the estimate of `ranked_by`.

    The rows that compete are its `field`.

    Attributes:
        scorer: Scores the boxes' corners.
        estimator: Gives the estimates and the ends around them.
        checkpoints: What was chosen of each method's results, and what was left out.
        training_steps: The most that a checkpoint may have.
        challenger: The place in the field of the only method that the others are compared with.
    """

    rows: list[Row]
    scorer: Scorer
    estimator: Estimator
    ranked_by: str
    checkpoints: dict[Method, Chosen]
    training_steps: int | None
    challenger: int | None

    @property
    def sample(self) -> Result:
        """One of the results, for what they all share."""
        return self.rows[0].results[0]

    @property
    def reference(self) -> Reference | None:
        """The front that the rows are measured against."""
        return self.scorer.reference

    @cached_property
    def field(self) -> list[Row]:
        """The rows that compete."""
        return [row for row in self.rows if row.competes]

    def evidence(self, name: str | None = None) -> list[Evidence]:
        """What is known of the field's scores, by default of the one that ranks them."""
        return [row.evidence(name or self.ranked_by) for row in self.field]

    @cached_property
    def wins(self) -> np.ndarray:
        """A mask over the field, of whether the row's method is shown to beat the column's."""
        return separated(self.evidence(), self.challenger)

    def losses(self, name: str, part: str = "pessimistic") -> np.ndarray:
        """Over the field: 1 where the column's mean score is better than the row's, ½ for a tie."""
        merits = np.array([row.merit(name, part) for row in self.field])
        return (1 - np.sign(lead(merits, merits))) / 2

    @cached_property
    def ranks(self) -> dict[Method, Rank]:
        """The rank of each method in the field."""
        places = 0.5 + self.losses(self.ranked_by).sum(axis=1)
        best, worst = 1 + self.wins.sum(axis=0), len(self.field) - self.wins.sum(axis=1)
        ranks = map(Rank, places.tolist(), best.tolist(), worst.tolist())
        return dict(zip((row.method for row in self.field), ranks, strict=True))

    def open_pairs(self) -> np.ndarray:
        """The places in the field of the pairs that are compared in vain, neighbours first."""
        pairs = compared(len(self.field), self.challenger)
        i, j = np.nonzero(np.triu(pairs & ~(self.wins | self.wins.T), 1))
        return np.c_[i, j][np.argsort(j - i, kind="stable")]

    @cached_property
    def _level(self) -> float:
        """That of the first test under Holm's correction."""
        return ONE_SIDED / max(tested(self.evidence(), self.challenger).sum() // 2, 1)

    def need(self, pair: Sequence[Row]) -> Need | None:
        """What would settle an open pair."""
        name = self.ranked_by
        behind, ahead = sorted(pair, key=lambda row: row.merit(name, "estimate"))
        return to_settle(ahead.side(name, ahead=True), behind.side(name, ahead=False), self._level)


def challenger_of(boards: Sequence[Board]) -> Method | None:
    """The method that all others are compared with, if there is one."""
    return next((b.field[b.challenger].method for b in boards if b.challenger is not None), None)


def _best_known(results: Sequence[Result], corner: str) -> Reference | None:
    """The union of the ranked results' pessimistic corners, or of their means."""
    ranked = [all_maximised(r, corner) for r in results if r.guarantee in _RANKED]
    if not ranked:
        return None
    front = sorted_front(np.vstack(ranked))
    if len(front) == 0:
        return None
    return Reference(front, "best known", "the union of the certified results here")


def _scorers(results: Sequence[Result], given: Any) -> tuple[Scorer, Scorer]:
    """For corners and for estimates. Without a fixed front, each is measured against its kind."""
    objectives, origin = objectives_of(results[0]), results[0].reference_point
    if fixed := fixed_reference(results, given):
        scorer = Scorer(objectives, origin, fixed, is_known=given is None)
        return scorer, scorer
    corners, means = _best_known(results, "pessimistic"), _best_known(results, "mean")
    scorer = Scorer(objectives, origin, corners, is_known=False)
    if corners and means and np.array_equal(corners.points, means.points):
        return scorer, scorer
    return scorer, Scorer(objectives, origin, means, is_known=False)


def _place_of(challenger: str | None, rows: Sequence[Row]) -> int | None:
    """The challenger's place among the rows that compete, by its label or else by its name."""
    methods = [row.method for row in rows if row.competes]
    places = [k for k, method in enumerate(methods) if challenger == method.marked]
    places = places or [k for k, x in enumerate(methods) if challenger in (x.label, x.name)]
    if len(places) > 1:
        labels = "; ".join(methods[k].marked for k in places)
        raise InputError(f"the challenger {challenger!r} is several rows, so name one of: {labels}")
    return places[0] if places else None


def _board(
    checkpoints: dict[Method, Chosen],
    given: Any,
    training_steps: int | None,
    challenger: str | None,
) -> Board:
    methods = {method: x.results for method, x in sorted(checkpoints.items()) if x.results}
    results = [result for group in methods.values() for result in group]
    scorer, of_means = _scorers(results, given)
    estimator = Estimator(of_means, results)
    has_volume = scorer.origin is not None and len(scorer.origin) <= volumes.MAX_OBJECTIVES
    by = "hypervolume" if has_volume else "expected_utility"

    def order(row: Row) -> tuple[bool, bool, float]:
        return not row.competes, row.results[0].guarantee not in _RANKED, -row.merit(by, "estimate")

    rows = sorted((Row(m, group, scorer, estimator) for m, group in methods.items()), key=order)
    return Board(
        rows, scorer, estimator, by, checkpoints, training_steps, _place_of(challenger, rows)
    )


def boards(
    results: Sequence[Result],
    reference: Any = None,
    *,
    training_steps: int | None = None,
    challenger: str | None = None,
) -> list[Board]:
    """A board for each problem and reference point. The arguments are those of `leaderboard`."""
    if training_steps is not None and all(steps_of(result) is None for result in results):
        raise InputError("no result says its training steps: certify with --training-steps N")
    if reference is not None:
        check_one_problem(results, "a reference front is for results of one target")
    groups: dict[object, list[Result]] = {}
    for problem, result in zip(problems_of(results), results, strict=True):
        groups.setdefault((problem, canonical(result.reference_point)), []).append(result)

    def order(key: object) -> tuple[str, str]:
        name = min(result.target["name"] for result in groups[key])
        return natural(name), natural(str(key))

    ordered = [groups[key] for key in sorted(groups, key=order)]
    found = []
    for methods in by_method(ordered):
        checkpoints = {m: chosen_checkpoints(group, training_steps) for m, group in methods.items()}
        if not any(chosen.results for chosen in checkpoints.values()):
            every = [result for group in methods.values() for result in group]
            raise InputError(
                f"{every[0].target['name']} has no checkpoint within {training_steps:,} training "
                f"steps: its first is at {min(steps_of(result) or 0 for result in every):,.0f}"
            )
        found.append(_board(checkpoints, reference, training_steps, challenger))
    if challenger is not None and all(board.challenger is None for board in found):
        ranked = sorted({row.method.label for board in found for row in board.field})
        raise InputError(
            f"the challenger {challenger!r} is none of the ranked methods: "
            f"{'; '.join(ranked[:20]) or 'there are none'}"
        )
    return found
