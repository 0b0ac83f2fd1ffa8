"""The budget of `certify`: runs of each policy or in all, a precision or a time limit."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from mo_lss.arguments import checked_precision, whole_number
from mo_lss.errors import InputError
from mo_lss.search.settings import MAX_RUNS

DEFAULT_RUNS = 10_000


@dataclass(frozen=True)
class Budget:
    """When certification stops: at the first of these that is reached.

    Attributes:
        runs: Fresh runs of each policy.
        precision: The half-width of each objective's intervals.
        time_limit: Seconds.
        total_runs: Fresh runs of all policies together.
    """

    runs: int | None
    precision: tuple[float, ...] | None
    time_limit: float | None
    total_runs: int | None = None

    @classmethod
    def of(
        cls,
        runs: int | None,
        precision: float | Sequence[float] | None,
        time_limit: float | None,
        total_runs: int | None,
        objectives: int,
    ) -> Budget:
        """The user's options, checked."""
        if time_limit is not None and not (
            isinstance(time_limit, Real) and 0 < float(time_limit) < math.inf
        ):
            raise InputError(
                f"the time limit must be a positive number of seconds, not {time_limit!r}"
            )
        if runs is None and precision is None and time_limit is None and total_runs is None:
            runs = DEFAULT_RUNS
        return cls(
            None if runs is None else whole_number("runs", runs, 1, MAX_RUNS),
            None if precision is None else checked_precision(precision, objectives),
            time_limit and float(time_limit),
            None if total_runs is None else whole_number("the total runs", total_runs, 1, MAX_RUNS),
        )

    def record(self) -> dict[str, object]:
        """The limits that were set, as a result's `method` holds them."""
        limits = vars(self) | {"precision": self.precision and list(self.precision)}
        return {name: limit for name, limit in limits.items() if limit is not None}

    @property
    def fixed(self) -> int | None:
        """The number of runs, if it is settled before any is made."""
        return None if self.precision or self.time_limit or self.total_runs else self.runs

    def for_policies(self, count: int) -> Budget:
        """The budget for so many policies. A total that leaves no choice is a fixed number."""
        if self.total_runs is None:
            return self
        if self.total_runs < count:
            raise InputError(
                f"{self.total_runs:,} runs are too few to run each of {count:,} policies once"
            )
        if (
            count == 1
            or self.total_runs == count
            or (self.runs or math.inf) * count <= self.total_runs
        ):
            each = min(self.total_runs // count, self.runs or MAX_RUNS)
            return dataclasses.replace(self, runs=each, total_runs=None)
        return self
