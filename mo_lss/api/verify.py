"""`mo_lss.verify`: simulate a result's policies afresh, and see whether any box is refuted."""

from __future__ import annotations

import dataclasses
import itertools
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from mo_lss.api.assembly import points_of
from mo_lss.api.given import labelled
from mo_lss.api.stored_runs import recomputing_faults, replay
from mo_lss.arguments import checked_alpha, checked_seed, whole_number
from mo_lss.certification.certificate import Certificate
from mo_lss.certification.ledger import Ledger
from mo_lss.certification.loop import Fixed, certify
from mo_lss.errors import InputError, SimulationError
from mo_lss.files import PathLike
from mo_lss.legacy.targets import DETAILS
from mo_lss.objects.generators import keeping_generators
from mo_lss.policies.actions import Actions
from mo_lss.policies.hashing import mix
from mo_lss.policies.observations import Goal
from mo_lss.policies.protocol import Policy
from mo_lss.policies.saved import as_policies
from mo_lss.policies.storage import Absent, from_record
from mo_lss.results.reading import load
from mo_lss.results.result import Point, Result, maximised
from mo_lss.search.settings import MAX_RUNS
from mo_lss.simulation.pilots import pilot_size, run_pilot
from mo_lss.simulation.sampler import Sampler
from mo_lss.simulation.simulator import Progress, Simulator
from mo_lss.simulation.workers import Workers
from mo_lss.statistics.boxes import ROUNDING
from mo_lss.targets.resolving import rebuild, with_bounds
from mo_lss.targets.spec import TargetSpec
from mo_lss.targets.target import Target
from mo_lss_envs.model import signs

#: Keeps these runs apart from the result's own, whatever seed is given.
_FRESH = 0x766572696679
_LEAST_RUNS, _LEAST_TIMED_RUNS, _MOST_RUNS = 200, 16, 10**6
#: The runs that look for the event that showed a declaration of determinism to be false.
_RUNS_AGAINST_EXACT = 4000
_SOLVER_PRECISION = 2e-4
_FIRST_RELEASE = "0.1.0"


@dataclass(frozen=True)
class Verification:
    """What `verify` found. It is true if no box was refuted, and the result has no fault.

    Attributes:
        checked: Each point of the result, beside the same policy's fresh point.
        refuted: Those pairs whose boxes do not meet.
        alpha: The probability of refuting a result whose boxes are all right.
        faults: How the result disagrees with its own episodes, or those with their replays.
        replayed: How many of its episodes were played again from their seeds.
        rounded: How many of those came out otherwise, in no direction more than the other. Another
            machine, or a batch, rounds differently, and that can change an episode's course.
    """

    checked: tuple[tuple[Point, Point], ...]
    refuted: tuple[tuple[Point, Point], ...]
    alpha: float
    faults: tuple[str, ...] = ()
    replayed: int = 0
    rounded: int = 0

    def __bool__(self) -> bool:
        return not (self.refuted or self.faults)


def _refuse_strange_import(name: str) -> None:
    """A file may have a module imported only if that module's source registers the id."""
    module, colon, env_id = name.partition(":")
    if not colon or name.startswith("mo_lss_envs:") or Path(name).exists():
        return
    if module in sys.modules and env_id in gymnasium.registry:
        return
    path: Any = None
    for part in module.split("."):
        spec = PathFinder.find_spec(part, path) if part.isidentifier() else None
        path = (spec and spec.submodule_search_locations) or []
    source = Path(spec.origin).read_bytes() if spec and spec.origin else b""
    if (
        b"register" not in source
        or env_id.rpartition("/")[2].rpartition("-v")[0].encode() not in source
    ):
        raise InputError(
            f"the result asks to import {module!r}, which does not seem to register {env_id}; "
            f"if you trust it, say so with --target {name}"
        )


def _same_problem(result: Result, target: Target) -> Target:
    """The target, once it is shown to be the result's problem under the same view."""
    stored = TargetSpec.from_record(result.target)
    if result.versions.get("mo-lss") == _FIRST_RELEASE:
        # That release did not record changes to an environment after it was made.
        stored = dataclasses.replace(stored, unrecorded=stored.unrecorded | DETAILS)
        if target.spec.views and target.model is None and "model" in target.bound_sources[0]:
            return _as_any_environment(target)
    if result.episodes is not None:  # their replays allow better for another machine's rounding
        stored = dataclasses.replace(stored, behaviour=())
    if stored.digest not in (None, target.digest):
        raise InputError(f"{target.name} has changed since the result was made")
    if difference := target.spec.difference(stored, views=True):
        raise InputError(f"the target is not the result's problem: it has {difference}")
    return target


def _as_any_environment(target: Target) -> Target:
    """A wrapped model as the first release took it: with costs negated, and all maximised."""
    pairs = zip(target.objectives, target.bounds.T.tolist(), strict=True)
    objectives = [dataclasses.replace(o, direction="max", total=tuple(ends)) for o, ends in pairs]
    return dataclasses.replace(target, objectives=tuple(objectives))


def _target(result: Result, given: Any, models: PathLike | None, goals: Sequence[Goal]) -> Target:
    record = result.target
    if [goal.name for goal in goals] != record.get("goals", []):
        raise InputError(f"verify needs the result's goals again: {record.get('goals', [])}")
    if given is None:
        _refuse_strange_import(record["name"])
    target = _same_problem(result, rebuild(record, given, models=models, goals=goals))
    ours, theirs = ([o.direction for o in x.objectives] for x in (target, result))
    if ours != theirs:
        raise InputError(f"the result's objectives are {theirs}, but {target.name} has {ours}")
    return target


def _with_premises(result: Result, target: Target) -> Target:
    """The target with the bounds and the declaration that the result rests on."""
    target = with_bounds(target, [objective.total for objective in result.objectives])
    declared = result.target.get("deterministic") == "user"
    return dataclasses.replace(target, deterministic="user" if declared else target.deterministic)


def _without_premises(target: Target) -> Target:
    """The target with no bound that rests on `reward_space`."""
    objectives = [
        dataclasses.replace(
            objective,
            total=(
                -math.inf if low == "reward_space" else objective.total[0],
                math.inf if high == "reward_space" else objective.total[1],
            ),
        )
        for objective, (low, high) in zip(target.objectives, target.bound_sources, strict=True)
    ]
    return dataclasses.replace(target, objectives=tuple(objectives), step_checks=None)


def _policies(result: Result, points: Sequence[Point], target: Target, given: Any) -> list[Any]:
    """Each point's policy: the one `given` under its label, or else the result's own."""
    supplied: dict[str, Policy] = {}
    if given is not None:
        size = len(target.objectives) - len(target.goals)
        weights = np.array(result.weights)[:, :size] if result.weights else None
        policies, labels = labelled(given, target, weights)
        labels = [points[0].label] if len(policies) == len(points) == 1 else labels
        supplied = dict(zip(labels, policies, strict=True))
        if supplied.keys().isdisjoint(point.label for point in points):
            raise InputError(
                f"none of the given policies has a label of the result, such as {points[0].label!r}"
            )
    policies = []
    for point in points:
        policy = supplied.get(point.label, point.policy)
        if isinstance(policy, Absent):
            if supplied and "id" not in policy.record:
                raise InputError(
                    f"the result has a policy {point.label!r}, and the given ones are only "
                    f"{', '.join(map(repr, supplied))[:200]}"
                )
            _refuse_absent(point)
            actions = Actions.of(target.action_space)
            policy = from_record(policy.record, result.method, actions, target.goals)
        policies.append(policy)
    return list(as_policies(policies, target))


def _refuse_absent(point: Point) -> None:
    if isinstance(point.policy, Absent) and "id" not in point.policy.record:
        raise InputError(
            f"verify needs the policy itself, and the result holds only the label and numbers of "
            f"{point.label!r}: give it with --policies, or certify with --save-policies"
        )


def _solved_again(result: Result, target: Target, workers: int | None) -> list[Point]:
    """For each of the exact solver's points, the nearest of a new solution."""
    from mo_lss.api.exact import MAX_STATES, exact

    limit = whole_number("max_states", result.method.get("max_states", MAX_STATES), 1, 10**9)
    model: Any = target.model
    if result.query:  # with three objectives or more, the points depend on the thresholds
        model = dataclasses.replace(model, thresholds=result.query.thresholds)
    again = exact(model, gamma=target.gamma, max_states=limit, workers=workers)
    values, stored = (
        np.nan_to_num(maximised(x), posinf=1e300, neginf=-1e300) for x in (again, result)
    )
    scale = np.maximum(np.abs(values).max(axis=0), 1e-12)
    nearest = [np.abs((values - x) / scale).max(axis=1).argmin() for x in stored]
    return [again.points[row] for row in nearest]


def _apart(old: Point, new: Point, sign: np.ndarray, tolerance: float) -> bool:
    room = tolerance * np.nan_to_num(np.abs(new.mean), posinf=0)
    too_good = sign * old.pessimistic > sign * new.optimistic + room
    return bool((too_good | (sign * old.optimistic < sign * new.pessimistic - room)).any())


def _compared(
    result: Result, fresh: Sequence[Point], alpha: float, varied: Sequence[bool] = ()
) -> Verification:
    """An exact value says that all runs are alike, so it is also refuted if they `varied`."""
    checked = tuple(zip([*result.points, *result.dominated], fresh, strict=True))
    sign, sampled = signs(result.objectives), result.guarantee != "asymptotic"
    tolerance = _SOLVER_PRECISION if result.method["name"] == "exact" and not varied else 1e-9
    refuted = [
        (old, new)
        for (old, new), differed in itertools.zip_longest(checked, varied)
        if _apart(old, new, sign, tolerance)
        or (differed and sampled and old.pessimistic == old.optimistic)
    ]
    return Verification(checked, tuple(refuted), alpha)


@keeping_generators
def verify(
    result: Result | PathLike,
    *,
    seed: int = 0,
    runs: int | None = None,
    alpha: float = 0.001,
    target: Any = None,
    policies: Any = None,
    models: PathLike | None = None,
    goals: Sequence[Goal] = (),
    workers: int | None = None,
    progress: Progress | None = None,
) -> Verification:
    """Check a result against its own episodes, replay some of them, and make new boxes.

    A box that its new one does not meet is refuted. Of recorded episodes, only the first check
    can be made, unless `policies` are given.

    Args:
        result: A Result or its file.
        seed: For the new runs, which are never the result's own.
        runs: For each policy; by default as many as the result took, within 200 to a million.
        alpha: The probability of refuting a result whose boxes are all right.
        target: The environment, if its name is not enough to build it, or a file that has moved.
        policies: The policies as `certify` was given them, if the result holds only their labels.
        models: The folder of the paper's model files, if it has moved.
        goals: The result's goals, whose functions a file cannot hold.
        workers: As for `run`.
        progress: As for `run`.
    """
    result = result if isinstance(result, Result) else load(result)
    alpha, seed = checked_alpha(alpha), checked_seed(seed)
    points = [*result.points, *result.dominated]
    if result.guarantee == "none" or not points:
        raise InputError("verify needs policies, and this result holds only numbers or nothing")
    if result.premise and result.premise.is_recorded and policies is None:
        return Verification((), (), alpha, tuple(recomputing_faults(result)))
    # A time limit gives some policies few runs, because more would have taken too long.
    least = _LEAST_TIMED_RUNS if result.method.get("time_limit") else _LEAST_RUNS
    each = np.clip([min(point.runs, _MOST_RUNS) for point in points], least, None)
    if runs is not None:
        each[:] = whole_number("runs", runs, 1, MAX_RUNS)
    solved = all(getattr(p.policy, "record", {}).get("kind") == "optimal" for p in points)
    for point in points if policies is None and not solved else ():
        _refuse_absent(point)
    target = _target(result, target, models, goals)
    if solved and target.model is not None:
        return _compared(result, _solved_again(result, target, workers), alpha)
    policies, labels = _policies(result, points, target, policies), [p.label for p in points]

    def attempt(target: Target, interval: str, each: np.ndarray) -> Verification:
        with (
            Workers(workers, None) as pool,
            Simulator(
                target, mix(seed + _FRESH), pool, progress=progress, planned=int(each.sum())
            ) as simulator,
        ):
            simulator.jobs.labels = dict(zip(map(id, policies), labels, strict=True))
            tuning = pilot_size(int(np.median(each)))

            def fresh_boxes() -> tuple[Ledger, Certificate]:
                simulator.begin("verifying", int(each.sum()) + tuning * len(each))
                source = Sampler(simulator, policies, run_pilot(simulator, policies, tuning), runs)
                ledger, stopping = Ledger(alpha), Fixed(~source.pilot.exact * each)
                return ledger, certify(source, interval, stopping, ledger, math.log(alpha / 2))

            ledger, boxes = simulator.starting_over(fresh_boxes)
            log_alpha = ledger.take("replays", math.log(alpha / 2))
            replays = replay(result, simulator, policies, labels, log_alpha)
        spread = boxes.tally.greatest - boxes.tally.least
        varied = (spread > ROUNDING * np.abs(boxes.mean)).any(axis=1).tolist()
        fresh = points_of(target, policies, labels, boxes, alpha)
        return dataclasses.replace(
            _compared(result, fresh, alpha, varied),
            faults=(*recomputing_faults(result), *replays.faults),
            replayed=replays.episodes,
            rounded=replays.rounded,
        )

    interval = "normal" if result.guarantee == "asymptotic" else "bernstein"
    try:
        return attempt(_with_premises(result, target), interval, each)
    except SimulationError:
        # A bound or a declaration of the result may be false. Runs without them can refute it.
        bare = _without_premises(target)
        interval = interval if np.isfinite(bare.bounds).all() else "normal"
        exact = np.array([point.pessimistic == point.optimistic for point in points])
        if second := attempt(bare, interval, np.maximum(each, exact * _RUNS_AGAINST_EXACT)):
            raise
        return second
