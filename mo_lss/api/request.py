"""What `certify` is asked, whether it plays the episodes or they were recorded elsewhere."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from mo_lss.arguments import checked_seed, checked_training_steps
from mo_lss.results.measures import Report
from mo_lss.results.queries import Require


class Training(NamedTuple):
    """Which training the policies came from, and after how many steps; None if it is not said."""

    seed: int | None
    steps: int | None

    @classmethod
    def of(cls, seed: int | None, steps: int | None) -> Training:
        """The user's options, checked."""
        if seed is not None:
            seed = checked_seed(seed, "the training seed")
        return cls(seed, checked_training_steps(steps))

    def for_method(self) -> dict[str, int]:
        """What `Result.method` holds of it."""
        return {} if self.seed is None else {"training_seed": self.seed}

    def for_cost(self) -> dict[str, float]:
        """What `Result.cost` holds of it."""
        return {} if self.steps is None else {"training_steps": self.steps}


@dataclass(frozen=True, kw_only=True)
class Request:
    """Arguments of `certify`. Those that can be checked without the target have been."""

    alpha: float
    seed: int
    training: Training
    name: str | None
    interval: str | None
    weights: Any
    report: Report
    require: Require
    reference: Any
