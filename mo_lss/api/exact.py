"""The true front of a compiled model, from its reachable states."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral
from typing import Any, Unpack

import numpy as np

from mo_lss.api.signatures import check_keywords, keywords_of
from mo_lss.errors import InputError
from mo_lss.policies.storage import Absent
from mo_lss.results.queries import Require, answer, floors_of, thresholds_of
from mo_lss.results.records import Query, versions
from mo_lss.results.result import Point, Result, maximised, own_units
from mo_lss.results.scoring import scored
from mo_lss.simulation.workers import core_count
from mo_lss.solver.front import MAX_STATES, TrueFront, true_front
from mo_lss.solver.graph import Progress
from mo_lss.solver.references import Reference, model_of
from mo_lss.solver.thresholds import MARGIN, with_tolerance
from mo_lss.targets.options import TARGET_OPTIONS, TargetOptions
from mo_lss.targets.resolving import resolve
from mo_lss.targets.target import Target
from mo_lss_envs.finite import MODELS
from mo_lss_envs.model import Threshold


def _points(target: Target, front: TrueFront) -> tuple[Point, ...]:
    missed = np.zeros(len(front.points)) if front.missed is None else front.missed
    pairs = zip(own_units(front.points, target.objectives), missed.tolist(), strict=True)
    points = []
    for k, (value, share) in enumerate(sorted(pairs), 1):
        policy = Absent({"kind": "optimal", "label": f"optimal {k}"})
        points.append(
            Point(
                policy=policy,
                label=policy.label,
                runs=0,
                mean=value,
                pessimistic=value,
                optimistic=value,
                missed=share,
            )
        )
    return tuple(points)


def _answered(result: Result, thresholds: Sequence[Threshold]) -> Result:
    """The result with its query answered outright, since its points stand for all policies."""
    floors, strict = floors_of(thresholds, result.objectives)

    def answer_if(strict: Sequence[bool]) -> Query:
        moved = with_tolerance(floors, strict, maximised(result)).tolist()
        bounds = zip(result.objectives, moved, strict, strict=True)
        negated = thresholds[0].negated
        return answer(
            result, [Threshold(o.name, o.sign * x, s, negated) for o, x, s in bounds if x > -np.inf]
        )

    query, notes = answer_if(strict), result.notes
    if len({bool(answer_if([each] * len(floors)).weights) for each in (False, True)}) > 1:
        notes += (f"a threshold is within {MARGIN:g} of what can be reached, and counts as equal",)
    if not query.weights:
        verdict = "holds" if thresholds[0].negated else "not achievable"
        query = dataclasses.replace(query, verdict=verdict)
    elif (without_tolerance := answer(result, thresholds)).weights:
        query = without_tolerance
    query = dataclasses.replace(query, thresholds=tuple(thresholds))
    return dataclasses.replace(result, query=query, notes=notes)


def _with_infinite_costs(result: Result, target: Target, solve: Callable[..., TrueFront]) -> Result:
    """A policy that was left out for an infinite cost still answers a query that leaves it free."""
    assert result.query is not None
    thresholds = result.query.thresholds
    free = np.flatnonzero(np.isinf(floors_of(thresholds, result.objectives)[0])).tolist()
    if not free:
        return result
    every = dataclasses.replace(result, points=_points(target, solve(ignoring=free)))
    query = _answered(every, thresholds).query
    if not (query and query.weights):
        return result
    costs = [result.objectives[k].name for k in free if result.objectives[k].direction == "min"]
    note = f"the thresholds are met only by policies with an infinite {' or '.join(costs)}"
    query = dataclasses.replace(result.query, verdict=query.verdict)
    return dataclasses.replace(result, query=query, notes=(*result.notes, note))


@keywords_of(resolve, without=("objectives", "clip", "goals"))
def exact(
    target: Any,
    *,
    require: Require = None,
    max_states: int = MAX_STATES,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[TargetOptions],
) -> Result:
    """The true front of a model, over all strategies, to 1e-4 relative.

    This is the convex front, and for a deterministic model every Pareto-optimal point;
    `method["convex"]` says which. The result holds the values, not the strategies. A query
    with thresholds is answered outright, in `Result.query`.

    Args:
        target: An instance name, a `.track`, `.jani` or `.prism` file, a `Model`, or the id of
            one of MO-Gymnasium's four finite problems, such as `fishwood-v0`. The arguments from
            `horizon` on describe it as they do for `mo_lss.run`.
        require: Thresholds such as `"fuel<=40"`, as for `mo_lss.run`.
        max_states: A model with more reachable states is refused.
        workers: How many threads solve weightings; by default one for each core.
        progress: Called with a stage's name, how much is done, and the total if that is known.

    >>> [point.mean for point in exact("deep_sea.3-20").points]
    [(1000.0, 1.0), (1732.0, 3.0), (2236.0, 5.0)]
    """
    check_keywords(exact, options, *TARGET_OPTIONS)
    began = time.perf_counter()
    workers = core_count(None) if workers is None else workers
    for name, number in (("max_states", max_states), ("workers", workers)):
        if not isinstance(number, Integral) or number < 1:
            raise InputError(f"{name} must be a whole number from 1 up, not {number!r}")
    target = resolve(target, **options)
    if target.goals:
        raise InputError("the exact solver takes no goals: write them into the model as objectives")
    if target.clip:
        raise InputError("the exact solver takes no clip: it adds up rewards step by step")
    model = target.model or model_of(target.record())
    if model is None:
        raise InputError(
            f"the exact solver needs a model's probabilities, and {target.name} is a Gymnasium "
            f"environment: certify a front with `mo-lss run` (only {', '.join(MODELS)} have "
            f"models, with no argument or wrapper)"
        )
    thresholds = thresholds_of(target, require)
    solve = partial(
        true_front,
        model,
        target.gamma,
        floors=floors_of(thresholds, target.objectives) if thresholds else None,
        max_states=max_states,
        workers=int(workers),
        progress=progress,
    )
    front = solve()
    points = _points(target, front)
    notes = front.notes
    if share := max((point.missed for point in points), default=0):
        notes += (
            f"up to {100 * share:.3g}% of a policy's runs never reached the goal of a reward, and "
            f"count with what they collected",
        )
    seconds = time.perf_counter() - began
    result = Result(
        target=target.record(),
        method={
            "name": "exact",
            "seed": None,
            "convex": front.convex,
            "max_states": int(max_states),
        },
        alpha=0.0,
        guarantee="exact",
        objectives=target.objectives,
        points=points,
        cost={"runs": 0, "steps": 0, "seconds": seconds, "states": front.states},
        reference_point=target.reference_point,
        notes=notes,
        versions=versions(),
    )
    if thresholds:
        result = _answered(result, thresholds)
    if front.finite_only and result.query and result.query.verdict == "not achievable":
        result = _with_infinite_costs(result, target, solve)
    if not (front.whole and points and np.isfinite(front.points).all()):
        return scored(result)
    return scored(result, Reference(front.points + 0.0, "exact", "mo-lss exact", front.convex))
