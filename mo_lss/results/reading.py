"""Reading a result file, which docs/files.md describes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mo_lss.errors import InputError, ResultFileError
from mo_lss.files import PathLike
from mo_lss.policies.actions import Actions
from mo_lss.policies.lss import LSSPolicy, attach_masks
from mo_lss.policies.observations import Goal
from mo_lss.policies.storage import from_record
from mo_lss.results.episodes import episodes_from
from mo_lss.results.records import (
    CORNERS,
    GUARANTEES,
    VERDICTS,
    Chance,
    Point,
    Query,
    Score,
    Vector,
)
from mo_lss.results.result import Result
from mo_lss.results.scores import own_rivals, scores_of
from mo_lss.results.writing import FORMAT, MAX_BYTES, MAX_DEPTH
from mo_lss.statistics.samples import PREMISES, Episodes, Premise
from mo_lss.targets.masks import ModelMasks
from mo_lss.targets.spec import TargetSpec
from mo_lss_envs.model import Objective, Threshold
from mo_lss_envs.text import read_json

_NUMBER = (int, float)
_NULL = type(None)
_NEEDED = object()


class NoResult(ResultFileError):
    """A file holds JSON, but of something else."""


def _get(record: Any, key: str, kinds: Any, default: Any = _NEEDED) -> Any:
    """A field of a JSON object, which must have one of these types and, if a number, be finite."""
    if not isinstance(record, dict):
        raise InputError(f"an object with {key!r} was expected, not {str(record)[:40]}")
    value = record.get(key, default)
    if value is _NEEDED:
        raise InputError(f"{key!r} is missing")
    wrong = not isinstance(value, kinds) or (isinstance(value, bool) and kinds is not bool)
    if value is not default and (wrong or (isinstance(value, _NUMBER) and not abs(value) < 1e308)):
        raise InputError(f"{key!r} cannot be {str(value)[:40]!r}")
    return value


def _vector(record: Any, key: str, nulls: Sequence[float | None]) -> Vector:
    """A list of numbers, in which `null` stands for the entry of `nulls` where that is one."""
    values = _get(record, key, list)
    if len(values) != len(nulls):
        raise InputError(f"{key!r} has {len(values)} values instead of {len(nulls)}")
    vector = []
    for x, null in zip(values, nulls, strict=True):
        is_infinite_corner = key in CORNERS and x in ("inf", "-inf")
        if is_infinite_corner or (type(x) in _NUMBER and math.isfinite(x)):
            vector.append(float(x))
        elif x is None and null is not None:
            vector.append(null)
        else:
            raise InputError(f"{key!r} cannot hold {str(x)[:40]!r}")
    return tuple(vector)


def _objective(record: Any) -> Objective:
    name, direction = _get(record, "name", str), _get(record, "direction", str)
    bounds = _vector({"bounds": [None, None]} | record, "bounds", (-math.inf, math.inf))
    return Objective(
        name,
        direction,
        total=(bounds[0], bounds[1]),
        binary=_get(record, "binary", bool, False),
        shift=_get(record, "shift", _NUMBER, 0.0),
    )


def _target(document: Any) -> Any:
    target = _get(document, "target", dict)
    _get(target, "name", str)
    horizon, gamma = _get(target, "horizon", (int, _NULL)), _get(target, "gamma", _NUMBER)
    if not 0 <= gamma <= 1 or (horizon is not None and horizon < 1):
        raise InputError(f"the horizon {horizon} or the gamma {gamma} is impossible")
    for key, kind in (("arguments", dict), ("kind", str), ("digest", str), ("models", str)):
        _get(target, key, kind, None)
    clip = TargetSpec.from_record(target).clip
    if clip and len(clip) != len(_get(document, "objectives", list)):
        raise InputError("the clip does not fit the objectives")
    return target


def _chance(record: Any) -> Chance:
    comparison = _get(record, "comparison", str)
    if comparison not in ("<", "<=", ">", ">="):
        raise InputError(f"there is no comparison {comparison[:40]!r}")
    return Chance(_get(record, "event", str), comparison, float(_get(record, "value", _NUMBER)))


def _query(record: Any, objectives: Sequence[Objective], points: int) -> Query:
    thresholds = tuple(
        Threshold(
            _get(entry, "objective", str),
            float(_get(entry, "value", _NUMBER)),
            *(_get(entry, key, bool, False) for key in ("strict", "negated")),
        )
        for entry in _get(record, "thresholds", list)
    )
    verdict, objective = _get(record, "verdict", str), _get(record, "objective", str, None)
    names, mixture = [o.name for o in objectives], _get(record, "mixture", list, [])
    weights = {_get(x, "point", int): float(_get(x, "weight", _NUMBER)) for x in mixture}
    if (
        verdict not in VERDICTS
        or not {objective, *(t.objective for t in thresholds)} <= {None, *names}
        or not all(0 <= k < points and x > 0 for k, x in weights.items())
        or (weights and not math.isclose(sum(weights.values()), 1))
    ):
        raise InputError("the query does not fit the objectives or the points")
    chances = tuple(map(_chance, _get(record, "chances", list, [])))
    query = Query(thresholds=thresholds, chances=chances, verdict=verdict, objective=objective)
    if not weights:
        return query
    corner = _vector(record, "pessimistic", [-o.sign * math.inf for o in objectives])
    return dataclasses.replace(
        query,
        value=None if objective is None else corner[names.index(objective)],
        weights=tuple(weights.get(k, 0.0) for k in range(points)),
        pessimistic=corner,
    )


def _score(record: Any) -> Score:
    def number(key: str) -> Any:
        is_infinite = isinstance(record, dict) and record.get(key) == "inf"
        return math.inf if is_infinite else _get(record, key, (*_NUMBER, _NULL))

    return Score(number("estimate"), number("low"), number("high"))


def _premise(record: Any) -> Premise | None:
    if record is None:
        return None
    if (kind := _get(record, "kind", str)) not in PREMISES:
        raise InputError(f"there is no premise {kind[:40]!r}")
    counts = {key: _get(record, key, int) for key in ("episodes", "replayed", "agreeing")}
    missable, whole = _get(record, "missable", _NUMBER), _get(record, "whole", bool)
    return Premise(kind, missable=missable, whole=whole, **counts)


def _episodes(document: Any, objectives: int) -> Episodes | None:
    if (record := _get(document, "episodes", dict, None)) is None:
        return None
    return episodes_from(_get(record, "labels", list), _get(record, "rows", str), objectives)


def _result(document: Any, goals: Sequence[Goal], folder: Path) -> Result:
    target, method = _target(document), _get(document, "method", dict)
    _get(method, "name", str)
    for key in ("seed", "training_seed"):
        _get(method, key, (int, _NULL), None)
    objectives = tuple(map(_objective, _get(document, "objectives", list)))
    guarantee, alpha = _get(document, "guarantee", str), _get(document, "alpha", _NUMBER)
    if guarantee not in GUARANTEES or not 0 <= alpha < 1 or not objectives:
        raise InputError("the guarantee, alpha or the objectives are impossible")
    actions = Actions(target["actions"]) if target.get("actions") else None
    closed, best = [None] * len(objectives), [o.sign * math.inf for o in objectives]
    worst = [-x for x in best]
    masks = ModelMasks(target) if target.get("masked") else None

    def point(record: Any) -> Point:
        described = _get(record, "policy", dict)
        _get(described, "kind", str)
        policy: Any = from_record(described, method, actions, goals, folder)
        if isinstance(policy, LSSPolicy):
            attach_masks(policy, masks)
        return Point(
            policy=policy,
            label=_get(described, "label", str, policy.label),
            runs=_get(record, "runs", int),
            mean=_vector(record, "mean", closed),
            pessimistic=_vector(record, "pessimistic", worst),
            optimistic=_vector(record, "optimistic", best),
            cut=_get(record, "cut", _NUMBER, 0.0),
            missed=_get(record, "missed", _NUMBER, 0.0),
            claim=_vector(record, "claim", closed) if "claim" in record else None,
            verdict=_get(record, "verdict", str, None),
            clipped=_get(record, "clipped", _NUMBER, 0.0),
            clipped_bound=_get(record, "clipped_bound", _NUMBER, 0.0),
            weights=_vector(record, "weights", closed) if "weights" in record else None,
            measures={text: _score(x) for text, x in _get(record, "measures", dict, {}).items()},
        )

    metrics, cost = _get(document, "metrics", dict, {}), _get(document, "cost", dict, {})
    points, query = tuple(map(point, _get(document, "points", list))), document.get("query")
    has_origin = document.get("reference_point") is not None
    weights = [
        _vector({"weights": x}, "weights", closed) for x in _get(document, "weights", list, [])
    ]
    result = Result(
        target=target,
        method=method,
        alpha=alpha,
        guarantee=guarantee,
        objectives=objectives,
        points=points,
        dominated=tuple(map(point, _get(document, "dominated", list, []))),
        metrics={
            name: math.inf if x == "inf" else _get(metrics, name, (*_NUMBER, _NULL))
            for name, x in metrics.items()
        },
        cost={name: _get(cost, name, (*_NUMBER, _NULL)) for name in cost},
        reference_point=_vector(document, "reference_point", closed) if has_origin else None,
        reference=_get(document, "reference", (dict, _NULL), None),
        notes=tuple(map(str, _get(document, "notes", list, []))),
        versions=_get(document, "versions", dict, {}),
        query=None if query is None else _query(query, objectives, len(points)),
        episodes=_episodes(document, len(objectives)),
        premise=_premise(_get(document, "premise", dict, None)),
        basis=_get(document, "basis", dict, None),
        scores={name: _score(x) for name, x in _get(document, "scores", dict, {}).items()},
        weights=tuple(weights) or None,
    )
    if "scores" in document:
        return result
    return dataclasses.replace(result, scores=scores_of(result, rivals=own_rivals(result)))


def from_document(document: Any, path: PathLike, goals: Sequence[Goal] = ()) -> Result:
    """The result in the parsed JSON of the file at `path`."""
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise NoResult(f"{path} is not a mo-lss result file: it has no format number")
    if version > FORMAT:
        raise ResultFileError(
            f"{path} has format {version}, newer than this mo-lss reads ({FORMAT}): upgrade mo-lss"
        )
    try:
        return _result(document, goals, Path(path).parent)
    except KeyError as error:
        raise ResultFileError(f"{path} is damaged: {error} is missing") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise ResultFileError(f"{path} is damaged: {error}") from None


def load(path: PathLike, *, goals: Sequence[Goal] = ()) -> Result:
    """Read a result file. Nothing in it is run.

    A file cannot hold the functions of goals; give `goals` to run strategies that depend on them.
    """
    try:
        document = read_json(path, MAX_BYTES, MAX_DEPTH)
    except InputError as error:
        raise ResultFileError(str(error)) from None
    return from_document(document, path, goals)
