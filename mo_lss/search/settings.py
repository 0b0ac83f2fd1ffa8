"""The settings of a search, with the paper's configurations and the defaults."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mo_lss.arguments import whole_number
from mo_lss.targets.target import Target

#: The paper's (strategies m, runs n, iterations I).
CONFIGS = {"c1": (100, 1000, 10), "c2": (1000, 100, 10), "c3": (3333, 30, 10)}
MAX_RUNS = 10**12
LIMITS = {"strategies": 10**7, "runs": MAX_RUNS, "iterations": 10**5}
DEFAULT_STATES = 2_000_000

#: The default (m, n, I) where runs go through Python.
_THROUGH_GYMNASIUM = (400, 5, 5)
#: With a longer horizon, the default number of strategies shrinks in proportion.
_USUAL_HORIZON = 200
#: An observation with more entries is taken for an image.
_LARGE_OBSERVATION = 10_000
#: With images, the default number of strategies is divided by this.
_IMAGE_COST = 20
_FEWEST_STRATEGIES = 4


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that a search and its certification depend on, beside the target and seed."""

    heuristic: str
    strategies: int
    runs: int
    iterations: int
    alpha: float
    interval: str
    #: For a query: the least maximised value that is asked of each objective, or −∞.
    floors: tuple[float, ...] | None = None
    #: Whether many strategies run until the horizon cuts them, which makes their runs costly.
    looping: bool = False
    #: The algorithm's own options.
    own: Mapping[str, Any] = field(default_factory=dict)

    @property
    def budget(self) -> int:
        """I·m·n: the runs of the search, and those of certification."""
        return self.iterations * self.strategies * self.runs

    @property
    def max_states(self) -> int:
        """The most states that the guided search remembers."""
        return self.own.get("max_states", DEFAULT_STATES)


def check_max_states(target: Target, max_states: int = DEFAULT_STATES) -> dict[str, int]:
    """The guided search's own options."""
    return {"max_states": whole_number("max_states", max_states, 1, 10**8)}


def _scaled(target: Target, strategies: int, runs: int, iterations: int) -> tuple[int, int, int]:
    """Fewer strategies where episodes are long or observations are images."""
    share = min(1.0, _USUAL_HORIZON / (target.horizon or _USUAL_HORIZON))
    if target.observation_size > _LARGE_OBSERVATION:
        share /= _IMAGE_COST
    return max(math.ceil(strategies * share), _FEWEST_STRATEGIES), runs, iterations


def learning_budget(target: Target, compiled: bool) -> tuple[int, int, int]:
    """(m, n, I): C3 where runs are compiled, and fewer where they go through Python."""
    return CONFIGS["c3"] if compiled else _scaled(target, *_THROUGH_GYMNASIUM)


def sampling_budget(target: Target, compiled: bool) -> tuple[int, int, int]:
    """The same, but C3 on a deterministic environment too, where a strategy costs one run."""
    if target.deterministic and not compiled:
        return _scaled(target, *CONFIGS["c3"])
    return learning_budget(target, compiled)
