"""Which results come from one method, and what to call it."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mo_lss.results.result import Result
from mo_lss.search.settings import CONFIGS

#: Entries of a method's record that do not make it another method.
_INCIDENTAL = frozenset({"name", "seed", "training_seed", "batches", "interrupted"})
#: The settings that best tell methods apart, tried first.
_TELLING = ("algorithm", "heuristic", "config", "alpha", "interval", "strategies", "runs")
_STANDING = {"exact": "certified", "sound": "certified", "none": "uncertified"}


@dataclass(frozen=True, order=True)
class Method:
    """A row of a table or a series of a plot.

    Attributes:
        label: The name, with the settings that tell it from others of that name.
        standing: `"certified"`, `"declared"`, `"asymptotic"` or `"uncertified"`.
        name: The name alone.
    """

    label: str
    standing: str
    name: str

    @property
    def marked(self) -> str:
        """The label, with a warning unless the numbers are certified."""
        return self.label if self.standing == "certified" else f"{self.label} [{self.standing}]"


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def canonical(value: Any) -> str:
    """JSON that is the same for equal values, such as 1 and 1.0 or a list and a tuple."""
    return json.dumps(_plain(value), sort_keys=True, ensure_ascii=False, default=str)


def shown(value: Any) -> str:
    """A setting or an argument as people write it."""
    return value if isinstance(value, str) else canonical(value)


def settings(result: Result) -> dict[str, str]:
    """All that makes a result's method what it is, but for its name and seed."""
    found = {**result.method, "alpha": result.alpha}
    budget = tuple(map(found.get, ("strategies", "runs", "iterations")))
    found.setdefault("config", next((x for x, its in CONFIGS.items() if its == budget), None))
    if result.guarantee != "none":
        found["bounds"] = ",".join(
            f"{o.total[0]:.10g}:{o.total[1]:.10g}" for o in result.objectives
        )
    return {k: shown(x) for k, x in found.items() if k not in _INCIDENTAL and x is not None}


def training_seed(result: Result) -> int | None:
    """The seed that made a result's policies, if known. That of `certify` only draws its runs."""
    method = result.method
    own = None if method.get("algorithm") == "certify" else method.get("seed")
    given = method.get("training_seed")
    return own if given is None else given


def by_seed(results: Sequence[Result]) -> list[list[Result]]:
    """One method's results, with those together that evaluate the same training."""
    groups: dict[object, list[Result]] = {}
    for index, result in enumerate(results):
        seed = result.method.get("training_seed")
        groups.setdefault(index if seed is None else canonical(seed), []).append(result)
    return list(groups.values())


def _telling_keys(rivals: Sequence[Sequence[dict[str, str]]]) -> list[str]:
    """Few settings that tell apart the different variants within each list."""

    def variants(keys: Sequence[str]) -> int:
        return sum(len({tuple(map(found.get, keys)) for found in group}) for group in rivals)

    present = {key for group in rivals for found in group for key in found}
    chosen: list[str] = []
    for key in [*_TELLING, *sorted(present.difference(_TELLING))]:
        if variants([*chosen, key]) > variants(chosen):
            chosen.append(key)
    return chosen


def by_method(groups: Sequence[Sequence[Result]]) -> list[dict[Method, list[Result]]]:
    """Split each problem's results into methods, which have the same labels in all the problems."""
    described = [
        [(r, r.method["name"], _STANDING.get(r.guarantee, r.guarantee), settings(r)) for r in group]
        for group in groups
    ]
    rivals: dict[str, dict[Any, list[dict[str, str]]]] = defaultdict(lambda: defaultdict(list))
    for index, group in enumerate(described):
        for _, name, standing, found in group:
            rivals[name][index, standing].append(found)
    keys = {name: _telling_keys(list(lists.values())) for name, lists in rivals.items()}
    split: list[dict[Method, list[Result]]] = []
    for group in described:
        split.append({})
        for result, name, standing, found in group:
            detail = ", ".join(f"{key}={found[key]}" for key in keys[name] if key in found)
            label = f"{name} ({detail})" if detail else name
            split[-1].setdefault(Method(label, standing, name), []).append(result)
    return split
