"""A certified front, and all that it takes to repeat and to judge it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mo_lss.errors import InputError
from mo_lss.files import PathLike
from mo_lss.fronts.constraints import best_mixture
from mo_lss.policies.mixture import Mixture
from mo_lss.results.best import Utility, choose
from mo_lss.results.display import as_html
from mo_lss.results.frames import frame_of
from mo_lss.results.logs import logs_of
from mo_lss.results.queries import Require
from mo_lss.results.records import Point, Query, ResultData, maximised, own_units
from mo_lss.results.summary import summary
from mo_lss.results.text import printable
from mo_lss.results.writing import write

__all__ = ["Point", "Query", "Result", "maximised", "own_units"]


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(ResultData):
    """A front. With probability 1 − `alpha`, all its boxes hold their policies' true values.

    Attributes:
        target: What was evaluated: `name`, `horizon`, `gamma` and whatever else defines it.
        method: How: `name`, `seed` and every setting.
        alpha: The probability that any box is wrong.
        guarantee: `"exact"`, `"sound"`, `"asymptotic"` or `"none"`; or `"declared"`, which is
            sound if recorded episodes are as their maker declares.
        objectives: Their names and directions; `total` holds the return bounds that were used.
        points: The front.
        dominated: Other policies given to `certify` that got a box, under the same guarantee.
        metrics: Scores of the pessimistic corners. An undefined one is None.
        cost: The `runs` and `steps` that were simulated, of which `audit_runs` and `audit_steps`
            were the audit's, and the `seconds` that it took.
        reference_point: Where hypervolumes are measured from, if the target has such a point.
        reference: The `kind` and `source` of the front that ε was measured against, if any.
        notes: What a reader should know about this result.
        versions: Of mo-lss and the libraries that it used.
        query: The answer, if there were thresholds: from `require`, or a model file's property.
        episodes: The certifying runs, as arrays `policy`, `seed`, `steps`, `returns` and
            `undiscounted`. It is None if there were over 200,000, of which only sums are kept.
        premise: Why those runs count as independent episodes of the objects that were given.
        scores: A `Score` of all the policies together, by its name: `hypervolume`,
            `expected_utility`, `achieved_utility` if they follow preferences, `sparsity` and
            `cardinality`; with a reference front, `igd`, `maximum_utility_loss` and `epsilon`.
        weights: The preferences that the utilities are means over, if any were given.
        basis: The sums, shares of α and tuning from which `verify` computes the boxes again.
    """

    def __repr__(self) -> str:
        what = f"{self.method['name']} on {self.target['name']}"
        return f"<Result of {what}: {len(self.points)} points, {self.guarantee}>"

    def __str__(self) -> str:
        return printable(summary(self))

    def _repr_html_(self) -> str:
        return as_html(self)

    def logs(self) -> dict[str, float]:
        """The scores as flat, finite numbers for a logger, under morl-baselines' keys.

        `eval/hypervolume` is the estimate, and `eval/hypervolume_low` and `_high` are its certified
        ends. Whatever is undefined or unbounded is left out.
        """
        return logs_of(self)

    def to_frame(self, rows: str = "points") -> Any:
        """A pandas data frame of the `"points"`, beaten ones included, or of the `"episodes"`."""
        return frame_of(self, rows)

    def save(self, path: PathLike) -> None:
        """Write the result as JSON, or its front as a table if the name ends in `.csv`.

        A failure leaves an existing file as it was.
        """
        write(self, path)

    def best(
        self,
        *,
        weights: ArrayLike | None = None,
        utility: Utility | None = None,
        require: Require = None,
    ) -> Point:
        """The single policy with the highest certified utility, of those shown to qualify.

        If none is, this raises an `InputError` that says so.

        Args:
            weights: How much each objective counts. A minimised one counts negated.
            utility: Of the expected returns: `"linear"`, `"max-min"`, `"gini"`, `"nash"`, or a
                function of them, in their own units, that never falls as one gets better. With
                neither this nor weights, the objective that `require` leaves free decides.
            require: Bounds such as `"fuel<=40"`, or `"P(fuel<=40)>=0.95"` if that chance was
                reported; by default those of the result's query.
        """
        return choose(self, weights, utility, require).point

    def mixture(
        self, point: Sequence[float | None] | None = None, *, seed: int | None = None
    ) -> Mixture:
        """A policy that is certified to match or beat `point`, which may lie between the points.

        `None` for an objective asks nothing of it; if just one is None, the mixture is the best
        for that one. Without a point, it is the mixture that answers the result's query.
        """
        if point is not None:
            weights = self._weights_reaching(point)
        elif self.query and self.query.weights:
            weights = np.array(self.query.weights)
        else:
            raise InputError("no mixture is certified to answer a query: give the point to reach")
        used = np.flatnonzero(weights)
        return Mixture([self.points[k].policy for k in used], weights[used].tolist(), seed=seed)

    def _weights_reaching(self, point: Sequence[float | None]) -> np.ndarray:
        if len(point) != len(self.objectives):
            raise InputError(f"the point needs {len(self.objectives)} values, not {len(point)}")
        pairs = zip(point, self.objectives, strict=True)
        wanted = np.array([-np.inf if x is None else x * o.sign for x, o in pairs])
        corners, free = maximised(self), np.flatnonzero(wanted == -np.inf).tolist()
        goal = free[0] if len(free) == 1 else None
        # A point that the caller worked out from the corners may be beyond them by rounding.
        size = np.abs(np.where(np.isfinite(corners), corners, 0.0)).max(axis=0, initial=0.0)
        if self.guarantee != "none" and (wanted < np.inf).all():
            for floors in (wanted, wanted - 1e-9 * size):
                weights = best_mixture(corners, floors, [False] * len(wanted), goal)
                if weights is not None:
                    return weights / weights.sum()
        raise InputError(f"no mixture of these policies is certified to reach {tuple(point)}")
