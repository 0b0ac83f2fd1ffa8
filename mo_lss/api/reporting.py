"""What `report=` and `require=` ask of a certification, checked before it starts."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mo_lss.api.budgets import Budget
from mo_lss.certification.ledger import MEASURES
from mo_lss.errors import InputError
from mo_lss.results.chances import split_chances
from mo_lss.results.measured import measured, with_safer_points
from mo_lss.results.measures import Measure, Report, measures_of
from mo_lss.results.queries import Require, floors_of, thresholds_of
from mo_lss.results.records import Chance, Score, all_points
from mo_lss.results.result import Result
from mo_lss.statistics.samples import MAX_EPISODES
from mo_lss.targets.bounds import as_range, at_horizon
from mo_lss.targets.target import Target
from mo_lss_envs.model import OPEN, Objective, Range, Threshold


def floors_to_aim_at(thresholds: Sequence[Threshold], target: Target) -> NDArray[np.float64] | None:
    """What a query asks of each maximised objective, if the runs should aim at that.

    With several objectives left free, the whole front is still wanted, and this is None.
    """
    floors = floors_of(thresholds, target.objectives)[0]
    return floors if thresholds and (floors == -math.inf).sum() <= 1 else None


def _undiscounted_bounds(target: Target) -> list[Range]:
    """From the bounds of a step. The user's bounds and a clip are only of the discounted return."""
    bounds = []
    for objective, sources in zip(target.objectives, target.bound_sources, strict=True):
        steps = dataclasses.replace(objective, total=OPEN, binary=False)
        ends = at_horizon(steps, None, None if target.open_ended else target.horizon, 1.0).total
        low, high = (
            end if source in ("table", "model", "reward_space") else no_end
            for end, source, no_end in zip(ends, sources, OPEN, strict=True)
        )
        bounds.append((low, high))
    return bounds


def _measures(
    report: Report, objectives: Sequence[Objective], record: Mapping[str, Any], plain: list[Range]
) -> tuple[Measure, ...]:
    """For the target with this record, whose undiscounted returns have the bounds `plain`."""
    clamped = [objective.total for objective in objectives]
    raw = [OPEN] * len(objectives) if record.get("clip") else clamped
    if record["gamma"] == 1:
        return measures_of(report, objectives, clamped + clamped, raw + raw)
    return measures_of(report, objectives, clamped + plain, raw + plain)


@dataclass(frozen=True)
class Reporting:
    """The measures of one certification. It is false if there are none.

    Attributes:
        thresholds: What is required of the means.
        chances: Those that are required. Their events are among the measures.
        undiscounted: The bounds of each objective's undiscounted return.
    """

    measures: tuple[Measure, ...]
    thresholds: tuple[Threshold, ...]
    chances: tuple[Chance, ...]
    undiscounted: list[Range]

    @classmethod
    def of(cls, target: Target, report: Report, require: Require) -> Reporting:
        """The user's options, checked."""
        chances, rest = split_chances(require, [objective.name for objective in target.objectives])
        thresholds = thresholds_of(target, rest)
        if chances and any(threshold.negated for threshold in thresholds):
            raise InputError("a chance cannot be added to a bound on all policies: use multi(…)")
        given = report if isinstance(report, list | tuple) else [] if report is None else [report]
        asked, plain = [*given, *(chance.event for chance in chances)], _undiscounted_bounds(target)
        record = {"gamma": target.gamma, "clip": target.clip}
        measures = _measures(asked, target.objectives, record, plain)
        for measure in measures:
            if measure.is_function and any(measure.text == chance.event for chance in chances):
                raise InputError(f"a function cannot be called {measure.text}")
        return cls(measures, thresholds, chances, plain)

    def __bool__(self) -> bool:
        return bool(self.measures)

    def check_size(self, episodes: int) -> None:
        """Refuse more episodes than are kept."""
        if self and episodes > MAX_EPISODES:
            raise InputError(
                f"measures need each episode, and at most {MAX_EPISODES:,} are kept, not "
                f"{episodes:,}: use fewer runs or fewer policies"
            )

    def limited(self, budget: Budget, policies: int, *, is_default: bool) -> Budget:
        """The budget, within the episodes that are kept. Numbers that the user gave must fit."""
        if not self:
            return budget
        if is_default:
            runs = max(min(budget.runs or 1, MAX_EPISODES // policies), 1)
            return dataclasses.replace(budget, runs=runs)
        self.check_size(budget.total_runs or (budget.fixed or 0) * policies)
        if budget.fixed:
            return budget
        # A policy that proves exact has one episode, which is no part of the total.
        total = min(budget.total_runs or MAX_EPISODES, MAX_EPISODES - policies)
        return dataclasses.replace(budget, total_runs=total)

    def refuse_undiscounted(self, cause: str) -> None:
        """Refuse a measure of undiscounted returns, since there are none."""
        for measure in self.measures:
            if not measure.is_function and "undiscounted(" in measure.text:
                raise InputError(f"cannot report {measure.text}: {cause}")

    def added_to(self, result: Result) -> Result:
        """`result` with the measures. Its boxes must have left them their share of α."""
        if not self or result.basis is None:
            return result
        record = {
            "ratio": MEASURES,
            "count": len(self.measures),
            "texts": [measure.text for measure in self.measures if not measure.is_function],
            "undiscounted": [
                [None if x in OPEN else x for x in ends] for ends in self.undiscounted
            ],
        }
        result = dataclasses.replace(result, basis=result.basis | {"measures": record})
        result = measured(result, self.measures)
        return with_safer_points(result, self.chances) if self.chances else result


def _are_close(one: Score, other: Score) -> bool:
    pairs = zip(vars(one).values(), vars(other).values(), strict=True)
    return all(
        x == y if x is None or y is None else math.isclose(x, y, rel_tol=1e-6, abs_tol=1e-12)
        for x, y in pairs
    )


def faults_of_measures(result: Result) -> list[str]:
    """Those that do not follow from a result's episodes. A user's function cannot be checked."""
    points = all_points(result)
    if not any(point.measures for point in points):
        return []
    record = (result.basis or {})["measures"]
    plain = [as_range(ends, "a return") for ends in record["undiscounted"]]
    measures = _measures(record["texts"], result.objectives, result.target, plain)
    if max(len(point.measures) for point in points) > record["count"]:
        return ["there are more measures than have a share of alpha"]
    again = measured(result, measures)
    return [
        f"{text} of {point.label} does not follow from its runs"
        for point, fresh in zip(points, (*again.points, *again.dominated), strict=True)
        for text, score in fresh.measures.items()
        if not _are_close(point.measures[text], score)
    ]
