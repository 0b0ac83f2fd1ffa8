"""Reference fronts and claims that users bring, read and checked as imported fronts are."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.files import PathLike
from mo_lss.fronts.dominance import finite_rows, nondominated
from mo_lss.readers.checks import Fault, out_of_bounds, out_of_order
from mo_lss.readers.contents import Stored, load
from mo_lss.readers.fronts import Front, read_fronts
from mo_lss.results.reading import from_document
from mo_lss.results.records import clamped, maximised
from mo_lss.results.result import Result
from mo_lss.results.writing import MAX_BYTES
from mo_lss.solver.references import Reference, known_reference
from mo_lss.targets.spec import TargetSpec
from mo_lss_envs.model import OPEN, Objective, Range, signs

Record = Mapping[str, Any]


def _unclipped(objective: Objective, clip: Range) -> Objective:
    """Without the bounds that only the clip sets, since other people report unclipped returns."""
    low, high = objective.total
    total = OPEN[0] if low == clip[0] else low, OPEN[1] if high == clip[1] else high
    return dataclasses.replace(objective, total=total, binary=False)


def fault_of(
    front: Front, values: np.ndarray, objectives: Sequence[Objective], target: Record | None
) -> Fault | None:
    """Why a front's `values` cannot be what they seem, by the target's bounds and true front."""
    name = target["name"] if target else "the target"
    if target and (clip := TargetSpec.from_record(target).clip):
        objectives = list(map(_unclipped, objectives, clip))
    fault = out_of_bounds(front, values, objectives, name)
    if fault is None and front.guessed and target:
        truth = known_reference(target, objectives)
        if truth is not None and truth.kind == "exact":
            return out_of_order(front, values, objectives, name, truth.points)
    return fault


def _remedy(fault: Fault, objectives: Sequence[Objective]) -> str:
    if fault.repair is None:
        return "check the target, its horizon and gamma"
    order, negated = fault.repair
    steps = [f"change the sign of {name}" for name in negated]
    if order != sorted(order):
        names = ",".join(objectives[k].name for k in np.argsort(order))
        steps.insert(0, f"its columns seem swapped, so name them {names} or reorder them")
    return ", and ".join(steps)


def _fronts(
    source: Any, objectives: Sequence[Objective], target: Record | None, *, claimed: bool
) -> list[Front]:
    """All the points in a source, in its order. A claim may be impossible, unless by a slip."""
    try:
        fronts = read_fronts(source, objectives, runs_by="none")
    except InputError as error:
        if " --" not in str(error):
            raise
        raise InputError(
            f"{error} (only `mo-lss import` has such flags; here, name the objectives in a header "
            f"and write numbers plainly, as in 1250.5)"
        ) from None
    for front in fronts:
        fault = fault_of(front, front.values, objectives, target)
        if fault and (fault.repair or not claimed):
            raise InputError(f"{fault.message}: {_remedy(fault, objectives)}")
    return fronts


def read_claims(
    path: PathLike, objectives: Sequence[Objective], target: Record, labels: Collection[str] = ()
) -> tuple[np.ndarray, list[str] | None]:
    """The values claimed for policies, a row each in their own units, and their names if any.

    Those are in a column of policies, or are the keys of JSON that has some of the `labels`.
    """
    source: Any = path if os.path.isdir(path) else load(path)  # noqa: PTH112
    content, names = getattr(source, "content", None), None
    if isinstance(content, dict) and not content.keys().isdisjoint(labels):
        if content.keys() == {objective.name for objective in objectives}:
            raise InputError(
                f"the keys of {path} name both policies and objectives: give a CSV file"
            )
        claims = {name: claim for name, claim in content.items() if claim is not None}
        source, names = Stored(path, list(claims.values())), list(claims)
    fronts = _fronts(source, objectives, target, claimed=True)
    rows = np.vstack([front.values for front in fronts])
    if names is None:
        return rows, [name for front in fronts for name in front.policies or ()] or None
    if len(names) != len(rows):
        raise InputError(f"{path} must have {len(objectives)} numbers under each policy's label")
    return rows, names


def _check_directions(directions: Any, objectives: Sequence[Objective], source: str) -> None:
    wanted = [objective.direction for objective in objectives]
    if directions != wanted:
        raise InputError(f"{source} has the directions {str(directions)[:80]}, not {wanted}")


def _check_vertices(document: Record, objectives: Sequence[Objective], source: str) -> None:
    if "directions" in document:
        _check_directions(document["directions"], objectives, source)
    try:
        points = np.array(document["vertices"])
    except (TypeError, ValueError):
        points = np.array(None)
    if points.size == 0:
        raise InputError(f"{source} has no points to measure against")
    if points.dtype.kind not in "iuf" or points.ndim != 2 or not np.isfinite(points).all():
        raise InputError(f"{source} must hold rows of {len(objectives)} finite numbers")
    if points.shape[1] != len(objectives):
        raise InputError(f"{source} has {points.shape[1]} objectives, not {len(objectives)}")


def _of_result(
    result: Result, objectives: Sequence[Objective], source: str, target: Record | None
) -> Reference:
    its = TargetSpec.from_record(result.target)
    wanted = its if target is None else TargetSpec.from_record(target)
    theirs = [o.name for o in its.named(result.objectives)]
    ours = [o.name for o in wanted.named(objectives)]
    if theirs != ours:
        raise InputError(f"{source} has the objectives {', '.join(theirs)}, not {', '.join(ours)}")
    _check_directions([o.direction for o in result.objectives], objectives, source)
    if difference := its.difference(wanted):
        raise InputError(f"{source} is for another problem: {difference}")
    points = finite_rows(maximised(result))
    if len(points) == 0:
        raise InputError(f"{source} has no points to measure against")
    solved = result.method["name"] == "exact" and result.guarantee == "exact"
    convex = solved and bool(result.method.get("convex"))
    return Reference(points[nondominated(points)], "exact" if solved else "given", source, convex)


def read_reference(
    path: Any, objectives: Sequence[Objective], target: Record | None = None
) -> Reference:
    """A reference front from a result, its file, or anything that `mo_lss.import_front` reads.

    Several runs count as their union. JSON with `vertices` and, if it likes, `directions` is a
    convex front. With the record of a `target`, a result for another problem is refused.
    """
    if isinstance(path, Reference):
        if path.points.shape[1:] != (len(objectives),):
            raise InputError(f"the reference front does not have {len(objectives)} objectives")
        return path
    if isinstance(path, Result):
        return _of_result(path, objectives, f"the result of {path.method['name']}", target)
    source, name = path, "the given front"
    if isinstance(path, str | os.PathLike):
        name = Path(path).name or os.fspath(path)
        source = path if os.path.isdir(path) else load(path, MAX_BYTES)  # noqa: PTH112
    if isinstance(source, Stored) and source.is_result:
        return _of_result(from_document(source.content, path), objectives, name, target)
    content = source.content if isinstance(source, Stored) else source
    content = content.tolist() if getattr(content, "ndim", 0) == 1 else content
    convex = isinstance(content, dict) and "vertices" in content
    if convex:
        _check_vertices(content, objectives, name)
    elif isinstance(content, list | tuple) and any(isinstance(x, Real) for x in content):
        raise InputError(f"{name} is neither a result nor rows of {len(objectives)} numbers")
    rows = np.vstack([x.values for x in _fronts(source, objectives, target, claimed=False)])
    points = clamped(rows, target) * signs(objectives) + 0.0
    return Reference(points[nondominated(points)], "given", name, convex)
