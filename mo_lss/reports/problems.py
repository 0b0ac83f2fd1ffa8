"""Which results are about the same problem, and which front they are measured against."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mo_lss.errors import InputError
from mo_lss.reports.methods import canonical, shown
from mo_lss.results import Result

if TYPE_CHECKING:
    from mo_lss.fronts.references import Reference


def _arguments(result: Result) -> dict[str, Any]:
    arguments = dict(result.target.get("arguments") or {})
    if isinstance(constants := arguments.get("constants"), str):
        arguments["constants"] = ",".join(sorted("".join(constants.split()).split(",")))
    return arguments


def problem_key(result: Result) -> tuple[str, ...]:
    """Equal for results whose values can be compared. A file counts by its content."""
    target = result.target
    objectives = [(o.name, o.direction, o.shift) for o in result.objectives]
    parts = target["horizon"], target["gamma"], _arguments(result), objectives
    return (target.get("digest") or target["name"], *map(canonical, parts))


def arguments_text(result: Result) -> str:
    """The target's arguments as `key=value, …`."""
    return ", ".join(f"{key}={shown(x)}" for key, x in sorted(_arguments(result).items()))


def conditions(result: Result) -> str:
    """The horizon, the discount and the arguments."""
    horizon = result.target["horizon"]
    parts = ["no horizon" if horizon is None else f"horizon {horizon}"]
    parts += [f"γ = {shown(result.target['gamma'])}", arguments_text(result)]
    return ", ".join(filter(None, parts))


def objectives_text(result: Result) -> str:
    """The objectives with their directions."""
    return ", ".join(f"{o.name} ({o.direction})" for o in result.objectives)


def check_one_problem(results: Sequence[Result], why: str) -> None:
    """Refuse results that are about different problems, naming two of them."""
    first = results[0]
    for other in results:
        if problem_key(other) != problem_key(first):
            names = [f"{r.target['name']} ({conditions(r)})" for r in (first, other)]
            if names[0] != names[1]:
                raise InputError(f"{why}, but these are of {names[0]} and of {names[1]}")
            same_file = first.target.get("digest") == other.target.get("digest")
            what = "objectives" if same_file else "contents of the file"
            raise InputError(f"{why}, but these are of {names[0]} with different {what}")


def given_reference(reference: Any, results: Sequence[Result]) -> Reference:
    """The front that a user gave for one problem's results, as a path or a `Reference`."""
    from mo_lss.fronts.references import Reference
    from mo_lss.scoring import read_reference

    objectives = results[0].objectives
    if isinstance(reference, str | os.PathLike):
        return read_reference(reference, objectives)
    if not isinstance(reference, Reference):
        raise InputError(f"a reference front is a file's path, not {type(reference).__name__}")
    if reference.points.shape[1:] != (len(objectives),):
        raise InputError(f"the reference front needs {len(objectives)} objectives")
    return reference


def shipped_reference(results: Sequence[Result]) -> Reference | None:
    """The front that mo-lss knows for one problem's results, if any."""
    from mo_lss.fronts.references import known_reference

    by_name = min(results, key=lambda result: result.target.get("kind") == "object")
    return known_reference(by_name.target, by_name.objectives)
