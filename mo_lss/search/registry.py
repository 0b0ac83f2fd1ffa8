"""The search algorithms by name. This module imports none of them, so `--help` stays quick."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any


def _lazy(place: str) -> Callable[..., Any]:
    """The function at MODULE:NAME in this package, imported when it is first called."""
    return lambda *args, **keywords: resolve_name(f"mo_lss.search.{place}")(*args, **keywords)


@dataclass(frozen=True)
class Algorithm:
    """A search. Once in `ALGORITHMS`, it runs from `mo_lss.run`, the command line and suites.

    Attributes:
        name: What `--algorithm` calls it, in lower case.
        search: `(simulator, settings) -> candidates`, in a form that `api/candidates.py` lists.
        options: Settings that only it takes, each with its type (`list` for several numbers) and
            a line of help. Each becomes a keyword and a flag, and arrives in `settings.own`.
        check: `(target, **options given) -> settings.own`; it adds defaults, and refuses mistakes.
        budget: `(target, compiled) -> (strategies, runs, iterations)`, the default budget.
        learns_grid: Whether it finds its own grid, so that the default one can hide nothing.
    """

    name: str
    search: Callable[..., Any]
    options: Mapping[str, tuple[type, str]] = field(default_factory=dict)
    check: Callable[..., Mapping[str, Any]] = lambda target, **given: given
    budget: Callable[..., tuple[int, int, int]] = field(default=_lazy("settings:sampling_budget"))
    learns_grid: bool = False


_BUILT_IN = (
    Algorithm("fsb", _lazy("fsb:fsb")),
    Algorithm("fib", _lazy("fib:fib")),
    Algorithm("wvr", _lazy("wvr:wvr")),
    Algorithm(
        "incremental",
        _lazy("incremental:incremental"),
        {
            "precision": (list, "the half-width of the intervals, for all objectives or for each."),
            "time_limit": (float, "the seconds after which to stop. With inf, Ctrl-C stops it."),
        },
        _lazy("incremental:check_options"),
        _lazy("incremental:batch_budget"),
    ),
    Algorithm(
        "guided",
        _lazy("guided.algorithm:guided"),
        {"max_states": (int, "the most states to remember; by default 2,000,000.")},
        _lazy("settings:check_max_states"),
        _lazy("settings:learning_budget"),
        learns_grid=True,
    ),
)
ALGORITHMS = {algorithm.name: algorithm for algorithm in _BUILT_IN}


def option_owners() -> dict[str, Algorithm]:
    """The name of every algorithm's own setting, with an algorithm that takes it."""
    return {name: algorithm for algorithm in ALGORITHMS.values() for name in algorithm.options}
