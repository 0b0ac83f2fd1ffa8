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
#: So few runs of each policy show too little to steer by, and a fixed number has tighter bounds.
_FEW_EACH = 8


@dataclass(frozen=True)
class Budget:
    """When certification stops: at the first of these that is reached.

    Attributes:
        runs: Fresh runs of each policy.
        precision: The half-width of each objective's intervals.
        time_limit: Seconds.
        total_runs: Runs of all policies together, those of a pilot included.
        spare: How many policies get one run more, where a total has been split evenly.
    """

    runs: int | None
    precision: tuple[float, ...] | None
    time_limit: float | None
    total_runs: int | None = None
    spare: int = 0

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
        return {name: limit for name, limit in limits.items() if limit}

    @property
    def fixed(self) -> int | None:
        """The number of runs, if it is settled before any is made."""
        return None if self.precision or self.time_limit or self.total_runs else self.runs

    def for_policies(self, count: int) -> Budget:
        """The budget for so many policies. A total that leaves little choice is split evenly."""
        if self.total_runs is None:
            return self
        if self.total_runs < count:
            raise InputError(
                f"{self.total_runs:,} runs are too few to run each of {count:,} policies once"
            )
        each, spare = divmod(self.total_runs, count)
        if self.runs is not None and self.runs <= each:
            return dataclasses.replace(self, total_runs=None)
        if (count == 1 or each < _FEW_EACH) and not (self.precision or self.time_limit):
            return dataclasses.replace(self, runs=each, total_runs=None, spare=spare)
        return self
