"""What `report=` and a chance in `require=` ask of a certification, checked before it starts."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mo_lss.certification.measures import Measure, Report, measures_of
from mo_lss.errors import InputError
from mo_lss.results.measured import measured, with_safer_points
from mo_lss.results.records import Chance
from mo_lss.results.result import Result
from mo_lss.statistics.samples import MAX_EPISODES
from mo_lss.targets.bounds import as_range, at_horizon
from mo_lss.targets.target import Target
from mo_lss_envs.model import OPEN, Objective, Range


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
        chances: Those that are required. Their events are among the measures.
        undiscounted: The bounds of each objective's undiscounted return.
    """

    measures: tuple[Measure, ...]
    chances: tuple[Chance, ...]
    undiscounted: list[Range]

    @classmethod
    def of(cls, target: Target, report: Report, chances: tuple[Chance, ...]) -> Reporting:
        """The user's options, checked."""
        given = report if isinstance(report, list | tuple) else [] if report is None else [report]
        asked, plain = [*given, *(chance.event for chance in chances)], _undiscounted_bounds(target)
        record = {"gamma": target.gamma, "clip": target.clip}
        measures = _measures(asked, target.objectives, record, plain)
        for measure in measures:
            if measure.is_function and any(measure.text == chance.event for chance in chances):
                raise InputError(f"a function cannot be called {measure.text}")
        return cls(measures, chances, plain)

    def __bool__(self) -> bool:
        return bool(self.measures)

    def check_size(self, episodes: int) -> None:
        """Refuse more episodes than are kept."""
        if self and episodes > MAX_EPISODES:
            raise InputError(
                f"measures need each episode, and at most {MAX_EPISODES:,} are kept, not "
                f"{episodes:,}: use fewer runs or fewer policies"
            )

    def added_to(self, result: Result, ratio: float) -> Result:
        """`result` with the measures, which have `ratio` times as much α as its boxes."""
        if not self or result.basis is None:
            return result
        record = {
            "ratio": ratio,
            "count": len(self.measures),
            "texts": [measure.text for measure in self.measures if not measure.is_function],
            "undiscounted": [
                [None if x in OPEN else x for x in ends] for ends in self.undiscounted
            ],
        }
        result = dataclasses.replace(result, basis=result.basis | {"measures": record})
        result = measured(result, self.measures)
        return with_safer_points(result, self.chances) if self.chances else result


def measured_again(result: Result) -> Result:
    """A result with those of its measures that are text, computed afresh from its episodes."""
    record = (result.basis or {})["measures"]
    plain = [as_range(ends, "a return") for ends in record["undiscounted"]]
    return measured(result, _measures(record["texts"], result.objectives, result.target, plain))
