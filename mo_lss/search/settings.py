"""The settings of a search, with the paper's configurations and the defaults."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.targets.target import Target

ALGORITHMS = ("fsb", "fib", "wvr", "incremental", "guided")
#: The paper's (strategies m, runs n, iterations I).
CONFIGS = {"c1": (100, 1000, 10), "c2": (1000, 100, 10), "c3": (3333, 30, 10)}
MAX_STRATEGIES = 10**7
MAX_RUNS = 10**12
MAX_ITERATIONS = 10**5
DEFAULT_STATES = 2_000_000

_SLOW = (400, 5, 5)
_INCREMENTAL_BATCH = 100
_USUAL_HORIZON = 200
_LARGE_OBSERVATION = 10_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that a search and its certification depend on, beside the target and seed."""

    heuristic: str
    strategies: int
    runs: int
    iterations: int
    alpha: float
    interval: str
    precision: tuple[float, ...] | None = None
    time_limit: float | None = None
    max_states: int = DEFAULT_STATES

    @property
    def budget(self) -> int:
        """I·m·n: the runs of the search, and those of certification."""
        return self.iterations * self.strategies * self.runs


def one_of(what: str, value: Any, choices: Collection[str]) -> str:
    """`value` in lower case, if it is among the choices."""
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"unknown {what} {value!r}: choose from {', '.join(choices)}")
    return value.lower()


def whole_number(what: str, value: Any, least: int, most: int) -> int:
    """`value` as an int, if it is a whole number within the limits."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or not least <= value <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def checked_alpha(alpha: Any) -> float:
    """α as a float, if it lies between 0 and 1."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha must be above 0 and below 1, not {alpha!r}")
    return float(alpha)


def checked_precision(precision: float | Sequence[float], count: int) -> tuple[float, ...]:
    """A half-width for each objective, from one for all or one for each."""
    try:
        values = np.broadcast_to(np.asarray(precision, dtype=float), count)
    except (TypeError, ValueError):
        values = np.zeros(1)
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError(
            f"the precision is a positive number, or one for each of the {count} objectives, "
            f"not {precision!r}"
        )
    return tuple(values.tolist())


def default_budget(target: Target, algorithm: str, compiled: bool) -> tuple[int, int, int]:
    """(m, n, I): C3 where runs are cheap, and fewer where they go through Python."""
    strategies, runs, iterations = CONFIGS["c3"] if compiled else _SLOW
    if algorithm == "incremental":
        return _INCREMENTAL_BATCH if compiled else _INCREMENTAL_BATCH // 10, runs, iterations
    if not compiled:
        if target.deterministic and algorithm != "guided":  # a strategy then costs one run
            strategies, runs, iterations = CONFIGS["c3"]
        share = min(1.0, _USUAL_HORIZON / (target.horizon or _USUAL_HORIZON))
        share /= 20 if target.observation_size > _LARGE_OBSERVATION else 1
        strategies = max(math.ceil(strategies * share), 4)
    return strategies, runs, iterations
