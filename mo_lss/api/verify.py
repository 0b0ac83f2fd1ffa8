"""`mo_lss.verify`: simulate a result's policies afresh, and see whether any box is refuted."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mo_lss.api.assembly import points_of
from mo_lss.api.given import labelled, reward_size
from mo_lss.api.stored_runs import recomputing_faults, replay
from mo_lss.api.stored_target import target_of, with_premises, without_premises
from mo_lss.arguments import checked_alpha, checked_seed, whole_number
from mo_lss.certification.certificate import Certificate
from mo_lss.certification.ledger import Ledger
from mo_lss.certification.loop import Fixed, certify
from mo_lss.errors import InputError, SimulationError
from mo_lss.files import PathLike
from mo_lss.objects.generators import keeping_generators
from mo_lss.policies.actions import Actions
from mo_lss.policies.hashing import mix
from mo_lss.policies.observations import Goal
from mo_lss.policies.protocol import Policy
from mo_lss.policies.saved import as_policies
from mo_lss.policies.storage import Absent, from_record
from mo_lss.results.reading import load
from mo_lss.results.records import all_points
from mo_lss.results.result import Point, Result, maximised
from mo_lss.search.settings import MAX_RUNS
from mo_lss.simulation.pilots import pilot_size, run_pilot
from mo_lss.simulation.sampler import Sampler
from mo_lss.simulation.simulator import Progress, Simulator
from mo_lss.simulation.workers import Workers
from mo_lss.statistics.boxes import ROUNDING
from mo_lss.targets.target import Target
from mo_lss_envs.model import signs

#: Keeps these runs apart from the result's own, whatever seed is given.
_FRESH = 0x766572696679
#: By default a policy gets as many runs as in the result, within these limits.
_LEAST_RUNS = 200
_MOST_RUNS = 10**6
#: A time limit gives some policies few runs, because more would have taken too long.
_LEAST_TIMED_RUNS = 16
#: The runs that look for the event that showed a declaration of determinism to be false.
_RUNS_AGAINST_EXACT = 4000
_SOLVER_PRECISION = 2e-4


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


def _policies(result: Result, points: Sequence[Point], target: Target, given: Any) -> list[Any]:
    """Each point's policy: the one `given` under its label, or else the result's own."""
    supplied: dict[str, Policy] = {}
    if given is not None:
        weights = np.array(result.weights)[:, : reward_size(target)] if result.weights else None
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
    checked = tuple(zip(all_points(result), fresh, strict=True))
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
    points = all_points(result)
    if result.guarantee == "none" or not points:
        raise InputError("verify needs policies, and this result holds only numbers or nothing")
    if result.premise and result.premise.is_recorded and policies is None:
        return Verification((), (), alpha, tuple(recomputing_faults(result)))
    least = _LEAST_TIMED_RUNS if result.method.get("time_limit") else _LEAST_RUNS
    each = np.clip([min(point.runs, _MOST_RUNS) for point in points], least, None)
    if runs is not None:
        each[:] = whole_number("runs", runs, 1, MAX_RUNS)
    solved = all(getattr(p.policy, "record", {}).get("kind") == "optimal" for p in points)
    if policies is None and not solved:
        for point in points:
            _refuse_absent(point)
    target = target_of(result, target, models, goals)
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
        return attempt(with_premises(result, target), interval, each)
    except SimulationError:
        # A bound or a declaration of the result may be false. Runs without them can refute it.
        bare = without_premises(target)
        interval = interval if np.isfinite(bare.bounds).all() else "normal"
        exact = np.array([point.pessimistic == point.optimistic for point in points])
        if second := attempt(bare, interval, np.maximum(each, exact * _RUNS_AGAINST_EXACT)):
            raise
        return second
