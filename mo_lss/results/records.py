"""The data of a result. `Result` adds the methods that print, save and use it."""

from __future__ import annotations

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from mo_lss.policies.protocol import Policy
from mo_lss.statistics.samples import Episodes, Premise
from mo_lss.targets.spec import TargetSpec
from mo_lss.version import __version__
from mo_lss_envs.model import Objective, Threshold, signs

GUARANTEES = ("exact", "sound", "declared", "asymptotic", "none")
VERDICTS = ("achievable", "not shown", "not achievable", "violated", "holds")
#: The fields of a `Point` that hold a value for each objective.
CORNERS = ("mean", "pessimistic", "optimistic")

Vector = tuple[float, ...]


@dataclass(frozen=True)
class Score:
    """A figure and its certified interval, which holds together with all of a result's boxes.

    Attributes:
        estimate: The plain figure, from the runs themselves; None if it is undefined.
        low: The least that the true figure can be; None if nothing bounds it.
        high: The greatest.
    """

    estimate: float | None
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True, kw_only=True)
class Point:
    """One policy and the box that holds its expected return, in the objectives' own units.

    Attributes:
        policy: A callable from observation to action.
        label: What tables call the policy.
        runs: The runs behind the box.
        mean: Their mean return.
        pessimistic: The box's worst corner, which is achievable. An open side is infinite.
        optimistic: Its best corner.
        cut: The share of runs that were cut at the horizon of a problem that has none itself.
        missed: The share of runs that never reached the goal of a reward "until a goal".
        claim: The value that was claimed for the policy, if any.
        verdict: On that claim: `"confirmed"`, `"refuted"` or `"undecided"`.
        clipped: The share of runs whose return `clip` changed.
        clipped_bound: An upper confidence bound on the probability of such a run.
        weights: The preference that the policy follows, if it is conditioned on one.
        measures: A `Score` for each measure that `report` asked for, by its text.
    """

    policy: Policy
    label: str
    runs: int
    mean: Vector
    pessimistic: Vector
    optimistic: Vector
    cut: float = 0.0
    missed: float = 0.0
    claim: Vector | None = None
    verdict: str | None = None
    clipped: float = 0.0
    clipped_bound: float = 0.0
    weights: Vector | None = None
    measures: dict[str, Score] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class Chance:
    """A requirement on the chance of an event in an episode, such as `P(cost<=25) >= 0.95`.

    Attributes:
        event: The measure's text.
        comparison: `">="`, `">"`, `"<="` or `"<"`.
        value: What the chance is compared with.
    """

    event: str
    comparison: str
    value: float

    def __str__(self) -> str:
        return f"{self.event} {self.comparison} {self.value:.10g}"

    @property
    def sign(self) -> float:
        """The factor that turns the chance into one to maximise."""
        return 1.0 if self.comparison.startswith(">") else -1.0


@dataclass(frozen=True, kw_only=True)
class Query:
    """The answer to whether expected returns can meet some thresholds.

    Attributes:
        thresholds: What was asked.
        verdict: `"achievable"`, or `"not shown"`, since sampling never proves the opposite; the
            exact solver may say `"not achievable"`. A bound on all policies is `"violated"`,
            `"not shown"`, or by the exact solver `"holds"`.
        objective: The objective that was optimised: the only one without a threshold, if any.
        value: Its best certified value under the thresholds.
        weights: The mixture that meets the thresholds, as the probability of following each of
            the result's points; empty if there is none.
        pessimistic: What that mixture is certified to earn in each objective.
        chances: What was asked besides the thresholds. The mixture meets these too.
    """

    thresholds: tuple[Threshold, ...]
    verdict: str
    objective: str | None = None
    value: float | None = None
    weights: tuple[float, ...] = ()
    pessimistic: Vector | None = None
    chances: tuple[Chance, ...] = ()


@dataclass(frozen=True, kw_only=True, repr=False)
class ResultData:
    """The fields of `Result`, which explains them."""

    target: dict[str, Any]
    method: dict[str, Any]
    alpha: float
    guarantee: str
    objectives: tuple[Objective, ...]
    points: tuple[Point, ...]
    dominated: tuple[Point, ...] = ()
    metrics: dict[str, float | None] = field(default_factory=dict)
    cost: dict[str, float] = field(default_factory=dict)
    reference_point: Vector | None = None
    reference: dict[str, str] | None = None
    notes: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=dict)
    query: Query | None = None
    episodes: Episodes | None = None
    premise: Premise | None = None
    basis: dict[str, Any] | None = None
    scores: dict[str, Score] = field(default_factory=dict)
    weights: tuple[Vector, ...] | None = None


def all_points(result: ResultData) -> list[Point]:
    """The front, and then the policies that it beats."""
    return [*result.points, *result.dominated]


def maximised(
    result: ResultData, corner: str = "pessimistic", points: Sequence[Point] | None = None
) -> np.ndarray:
    """One of the `CORNERS` of the front or of `points`, maximised: shape (points, objectives)."""
    chosen = result.points if points is None else points
    values = np.array([getattr(point, corner) for point in chosen], dtype=float)
    return values.reshape(-1, len(result.objectives)) * signs(result.objectives)


def all_maximised(result: ResultData, corner: str) -> np.ndarray:
    """`maximised` for every policy, in the order of `all_points`."""
    return maximised(result, corner, all_points(result))


def own_units(values: np.ndarray, objectives: Sequence[Objective]) -> list[Vector]:
    """Rows of maximised values as tuples in the objectives' own units."""
    return list(map(tuple, (values * signs(objectives) + 0.0).tolist()))


def clamped(values: np.ndarray, target: Mapping[str, Any] | None) -> np.ndarray:
    """Rows in the objectives' own units, within the target's clip if it has one."""
    clip = target and TargetSpec.from_record(target).clip
    return np.clip(values, *np.transpose(clip)) if clip else values


@cache
def versions() -> dict[str, str]:
    """The versions of what a result depends on."""
    libraries = ("gymnasium", "mo-gymnasium", "numba", "numpy", "pymoo", "scipy")
    found = {name: metadata.version(name) for name in libraries}
    return {"mo-lss": __version__, "python": platform.python_version(), **found}
