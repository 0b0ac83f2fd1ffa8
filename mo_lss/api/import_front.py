"""`mo_lss.import_front`: fronts that were computed elsewhere, as results without a guarantee."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from mo_lss.api.import_target import import_target
from mo_lss.api.signatures import check_keywords, keywords_of
from mo_lss.arguments import whole_number
from mo_lss.errors import InputError
from mo_lss.fronts.dominance import nondominated
from mo_lss.policies.storage import Absent
from mo_lss.readers.fronts import Columns, Front, Origin, read_fronts
from mo_lss.readers.layout import words
from mo_lss.results.records import clamped, versions
from mo_lss.results.references import fault_of
from mo_lss.results.result import Point, Result
from mo_lss.results.scoring import scored
from mo_lss.targets.options import TargetOptions
from mo_lss.targets.resolving import resolve
from mo_lss.targets.target import Target
from mo_lss_envs.model import Objective, signs


def _negated(objectives: Sequence[Objective], negate: str | Sequence[str]) -> np.ndarray:
    names = [objective.name for objective in objectives]
    factors = np.ones(len(names))
    for given in [negate] if isinstance(negate, str) else negate:
        for name in [given] if given in names else str(given).split(","):
            if words(name) not in map(words, names):
                raise InputError(f"cannot negate {name!r}: the objectives are {', '.join(names)}")
            factors[list(map(words, names)).index(words(name))] = -1
    return factors


def _check(front: Front, values: np.ndarray, target: Target, named: Sequence[Objective]) -> None:
    """Refuse values that cannot be right, naming the flags that would repair them."""
    pairs = zip(target.objectives, named, strict=True)
    objectives = [replace(own, name=given.name) for own, given in pairs]
    fault = fault_of(front, values, objectives, target.record())
    if fault is None:
        return
    if fault.repair is None:
        bounds = "" if target.model or target.listed else ", or give the true --bounds"
        raise InputError(f"{fault.message}: check the target, its horizon and gamma{bounds}")
    order, negated = fault.repair
    flags = [f"--negate {name}" for name in negated]
    if order != sorted(order):
        flags.insert(0, "--columns " + ",".join(front.columns[k] for k in order))
    keep = f" (--columns {','.join(front.columns)} keeps this order)" if fault.possible else ""
    raise InputError(
        f"{fault.message}: the file fits with {' '.join(flags) or 'no --negate'}{keep}"
    )


def _seed_in(labels: Sequence[str]) -> int | None:
    """The number in a run's label: the one after `seed`, or else its only one."""
    text = " ".join(labels)
    found = re.findall(r"seed\D?([0-9]+)", text, re.IGNORECASE) or re.findall("[0-9]+", text)
    return int(found[0]) if len(found) == 1 and len(found[0]) < 19 else None


def _seeds(origins: Sequence[Origin], first: int | None) -> list[int | None]:
    """A seed for each run, by which leaderboards tell the runs of a method apart."""
    rows = defaultdict(list)
    for row, origin in enumerate(origins):
        rows[origin.method].append(row)
    seeds: dict[int, int | None] = {}
    for some in rows.values():
        own = [origins[row].seed for row in some]
        if None in own and len(some) > 1:
            own = [_seed_in(origins[row].labels) for row in some]
        if first is not None or (len(some) > 1 and len(set(own) - {None}) < len(some)):
            own = [k + (1 if first is None else int(first)) for k in range(len(some))]
        seeds.update(zip(some, own, strict=True))
    return [seeds[row] for row in range(len(origins))]


def _as_checkpoints(
    results: Sequence[Result], origins: Sequence[Origin], first: int | None, every: int | None
) -> list[Result]:
    """The results with their runs' seeds, and with their steps: as logged, or `every` apart."""
    runs: dict[object, list[int]] = defaultdict(list)
    for row, origin in enumerate(origins):
        if origin.step is None:
            raise InputError(
                f"{origin} has no steps: --checkpoints reads a folder of W&B's tables, or a table "
                f"with a column `step` or `global_step`"
            )
        runs[origin.method, origin.labels].append(row)
    seeds = _seeds([origins[rows[0]] for rows in runs.values()], first)
    checkpoints = []
    for seed, rows in zip(seeds, runs.values(), strict=True):
        seed = 1 if seed is None else seed
        for number, row in enumerate(rows, 1):
            steps = origins[row].step if every is None else number * every
            result = results[row]
            method = result.method | {"seed": seed, "training_seed": seed}
            cost = result.cost | {"training_steps": steps or 0}
            checkpoints.append(replace(result, method=method, cost=cost))
    return checkpoints


def _point(number: int, values: list[float]) -> Point:
    label, vector = f"point {number}", tuple(values)
    policy = Absent({"kind": "external", "label": label})
    return Point(
        policy=policy, label=label, runs=0, mean=vector, pessimistic=vector, optimistic=vector
    )


def _result(
    front: Front,
    values: np.ndarray,
    target: Target,
    name: str,
    seed: int | None,
    remarks: Sequence[str],
) -> Result:
    inside, origin = clamped(values, target.record()), front.origin
    kept = inside[nondominated(inside * signs(target.objectives))]
    source = Path(origin.path).name if origin.path else "data in Python"
    run = f", run {' '.join(origin.labels)}" if origin.labels else ""
    notes = [f"imported from {source}{run}; no value is certified", *remarks, *origin.notes]
    if moved := (inside != values).sum():
        notes.append(f"values outside the clip were moved to its edge: {moved} of {values.size}")
    if len(kept) < len(values):
        dropped = f"{len(values) - len(kept)} of {len(values)} points"
        hint = "; if blank lines part runs, give --runs-by blank" if front.spaced else ""
        notes.append(f"{dropped} were left out, as others match or beat them{hint}")
    name = f"{name}: {origin.method}" if origin.method else name
    result = Result(
        target=target.record(),
        method={"name": name, "seed": seed, "algorithm": "import"},
        alpha=0.0,
        guarantee="none",
        objectives=target.objectives,
        points=tuple(_point(k, row) for k, row in enumerate(sorted(kept.tolist()), 1)),
        cost={"runs": 0, "steps": 0, "seconds": 0.0},
        reference_point=target.reference_point,
        notes=tuple(notes),
        versions=versions(),
    )
    return scored(result)


@keywords_of(resolve)
def import_front(
    path: Any,
    target: Any,
    *,
    name: str,
    seed: int | None = None,
    columns: Columns | None = None,
    negate: str | Sequence[str] = (),
    decimal: str | None = None,
    runs_by: str | int | None = None,
    checkpoints: str | int | None = None,
    **options: Unpack[TargetOptions],
) -> Result | list[Result]:
    """A front from elsewhere as a scored result, with the guarantee `"none"`.

    A source with several runs gives a list, with a result for each.

    Args:
        path: Points in the objectives' own units: a CSV, JSON, `.npy` or `.npz` file, a Weights &
            Biases table, a folder or list of such files, an array, a list or a data frame.
        target: What the front is for, as in `mo_lss.run`.
        name: What tables and plots call the method.
        seed: The seed that the front was made with. Several runs are numbered from it; by default
            they keep their own seeds, or are numbered from 1.
        columns: Each objective's column, by its name or its position from 1. By default columns
            are matched by the objectives' names, and failing that by position.
        negate: The objectives whose sign is the wrong way round, such as a cost given as a reward.
        decimal: `"."` or `","`, for a file whose numbers do not show it.
        runs_by: The column that tells runs apart, `"blank"` for blank lines, or `"none"`. By
            default it is a column such as `run` or `seed`, or blank lines in moocore's format.
        checkpoints: Gives a result for every evaluation of a run, for learning curves. Their
            training steps are `"logged"`, in the names of W&B's tables or in a column, or else
            this many apart.
        objectives: Their names, as `min:NAME` if minimised, for a target that is not installed.
            MO-Gymnasium's own need none.
        **options: What defines the target, as in `mo_lss.run`: `horizon`, `gamma` and so on.

    >>> import_front([[1, -1], [124, -19]], "deep-sea-treasure-concave-v0", name="theirs")
    <Result of theirs on deep-sea-treasure-concave-v0: 2 points, none>
    """
    check_keywords(import_front, options)
    if not isinstance(name, str) or not name.strip():
        raise InputError("an imported front needs a name")
    if seed is not None and (isinstance(seed, bool) or not isinstance(seed, Integral)):
        raise InputError(f"the seed must be a whole number, not {seed!r}")
    problem, named, notes = import_target(target, options)
    factors = _negated(named, negate)
    every = None
    if checkpoints not in (None, "logged"):
        given = int(checkpoints) if str(checkpoints).isdecimal() else checkpoints
        every = whole_number("--checkpoints, unless it is `logged`,", given, 1, 10**12)
    fronts = read_fronts(
        path,
        named,
        columns=columns,
        decimal=decimal,
        runs_by=runs_by,
        checkpoints=bool(checkpoints),
    )
    values = [front.values * factors + 0.0 for front in fronts]
    for front, points in zip(fronts, values, strict=True):
        _check(front, points, problem, named)
    seeds = _seeds([front.origin for front in fronts], seed)
    results = [
        _result(front, points, problem, name, own, notes)
        for front, points, own in zip(fronts, values, seeds, strict=True)
    ]
    if checkpoints:
        results = _as_checkpoints(results, [front.origin for front in fronts], seed, every)
    return results if len(results) > 1 else results[0]
