"""Several problems in one figure: what tells them apart, and their fronts laid over each other."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from mo_lss.errors import InputError
from mo_lss.reports.methods import Method, by_method
from mo_lss.reports.problems import (
    conditions_of,
    described,
    natural,
    objectives_text,
    problems_of,
    spec_of,
)
from mo_lss.results.result import Result


def by_problem(results: Sequence[Result]) -> list[list[Result]]:
    """The results of each problem, in the natural order of the problems' descriptions."""
    groups: dict[object, list[Result]] = {}
    for problem, result in zip(problems_of(results), results, strict=True):
        groups.setdefault(problem, []).append(result)
    return sorted(groups.values(), key=lambda group: natural(described(group[0])))


def differences(samples: Sequence[Result]) -> list[str]:
    """For a result of each problem, the name and the conditions that not all of them share."""
    traits = [[spec_of(x).name, *conditions_of(x, every=True)] for x in samples]
    shared = set.intersection(*map(set, traits))
    texts = [", ".join(x for x in its if x not in shared) or "as by default" for its in traits]
    uses = Counter(texts)  # Problems may differ only in their code.
    return [f"variant {k}: {x}" if uses[x] > 1 else x for k, x in enumerate(texts, 1)]


def overlaid(results: Sequence[Result]) -> tuple[dict[Method, list[Result]], str]:
    """A series for each method on each problem, and a title that says what they share."""
    kinds = list(dict.fromkeys(map(objectives_text, results)))
    if len(kinds) > 1:
        raise InputError(f"variants need the same objectives, not {kinds[0]} and {kinds[1]}")
    groups = by_problem(results)
    split = by_method(groups)
    if len(groups) == 1:
        return split[0], described(results[0])
    methods = {method for some in split for method in some}
    series = {}
    for variant, some in zip(differences([group[0] for group in groups]), split, strict=True):
        for method, its in some.items():
            label = f"{method.label}, {variant}" if len(methods) > 1 else variant
            series[replace(method, label=label)] = its
    title = ", ".join(dict.fromkeys(spec_of(group[0]).name for group in groups))
    return series, title if len(methods) > 1 else f"{methods.pop().label} on {title}"
