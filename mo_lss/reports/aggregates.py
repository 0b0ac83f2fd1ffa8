"""Methods over seeds and targets: the interquartile mean, profiles and chances of improvement."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from mo_lss.reports.evidence import CONFIDENCE
from mo_lss.reports.methods import Method
from mo_lss.reports.problems import is_solved
from mo_lss.reports.scorer import NORMALISED
from mo_lss.reports.standings import Board, Row
from mo_lss.statistics import aggregates

_ENDS = ("floor", "ceiling")


class Span(NamedTuple):
    """From a figure that errs low to one that errs high.

    Attributes:
        interval: From the bootstrap's lower end for `low` to its upper end for `high`, which adds
            the noise of training. None if no target has a second seed.
    """

    low: float
    high: float
    interval: tuple[float, float] | None


class Aggregate:
    """A figure over seeds and targets, such as an interquartile mean.

    A part is which value of a score is taken, as in `Row.values`. A span's low end takes the
    method's worse part and any rival's better one, and its high end the reverse.
    """

    def __init__(self, rows: Sequence[Row], figure: Callable[[str, str], np.ndarray]) -> None:
        """`figure` takes the method's part and a rival's, and gives its value and interval."""
        self._resampled, self._figure = any(len(row.seeds) > 1 for row in rows), cache(figure)

    def _span(self, worse: str, better: str) -> Span:
        low, high = self._figure(worse, better), self._figure(better, worse)
        interval = (float(low[1]), float(high[2])) if self._resampled else None
        return Span(float(low[0]), float(high[0]), interval)

    @property
    def plain(self) -> Span:
        """Of the estimates, so both ends are the same."""
        return self._span("estimate", "estimate")

    @property
    def certified(self) -> Span | None:
        """Of the certified ends, if there are any."""
        span = self._span(*_ENDS)
        return None if np.isnan(span.low) else span

    @property
    def corners(self) -> Span | None:
        """Of the boxes' corners, if they have a score."""
        span = self._span("pessimistic", "optimistic")
        return None if np.isnan(span.low) else span


@dataclass(frozen=True)
class Grid:
    """Methods that all have a normalised hypervolume on the same targets.

    Attributes:
        boards: Those targets.
        rows: Each method's row on each of them.
        missing: The other methods, which lack one of the targets.
    """

    boards: list[Board]
    rows: dict[Method, list[Row]]
    missing: list[Method]

    def _scores(self, method: Method, part: str) -> list[np.ndarray]:
        return [row.values(NORMALISED, part) for row in self.rows[method]]

    def _ends(self, method: Method) -> list[list[np.ndarray]]:
        """The certified floors and ceilings. An uncertified method has only its estimates."""
        parts = ("estimate", "estimate") if method.standing == "uncertified" else _ENDS
        return [self._scores(method, part) for part in parts]

    def _mean(self, method: Method) -> Aggregate:
        def figure(part: str, _: str) -> np.ndarray:
            scores = self._scores(method, part)
            if any(np.isnan(x).any() for x in scores):
                return np.full(3, np.nan)
            return aggregates.interquartile_mean(scores, CONFIDENCE)

        return Aggregate(self.rows[method], figure)

    @cached_property
    def means(self) -> dict[Method, Aggregate]:
        """Each method's interquartile mean: ranked ones first, and the best first."""
        found = {method: self._mean(method) for method in self.rows}
        order = sorted(found, key=lambda m: (not self.rows[m][0].competes, -found[m].plain.low))
        return {method: found[method] for method in order}

    def levels(self) -> np.ndarray:
        """The normalised hypervolumes from 0 to a little over the best, at which profiles step."""
        steps = np.concatenate([x for m in self.rows for end in self._ends(m) for x in end])
        end = 1.04 * max(1.0, *(x.max() for m in self.rows for x in self._ends(m)[0]))
        return np.unique(np.r_[0.0, steps[steps < end], end])

    def profile(self, method: Method, levels: np.ndarray) -> np.ndarray:
        """The shares above each level: by floors, by ceilings, and the bootstrap band's ends."""
        ends = self._ends(method)
        low, high = (aggregates.performance_profile(x, levels, CONFIDENCE) for x in ends)
        return np.array([low[0], high[0], low[1], high[2]])


def grid(boards: Sequence[Board]) -> Grid | None:
    """The largest full grid of methods and targets. Scores play no part in the choice.

    The targets are those of one method, or those that all share. A grid with rivals comes first.
    """
    rows: dict[Method, dict[int, Row]] = defaultdict(dict)
    for index, board in enumerate(boards):
        for row in board.rows:
            if row.score(NORMALISED, "estimate") and not is_solved(row.results[0]):
                rows[row.method][index] = row
    if not rows:
        return None
    covered = Counter(frozenset(its) for its in rows.values())

    def size(targets: frozenset[int]) -> tuple[bool, int, int, list[int]]:
        methods = sum(count for its, count in covered.items() if targets <= its)
        return methods > 1 and len(targets) > 0, methods * len(targets), methods, sorted(targets)

    chosen = sorted(max([*covered, frozenset.intersection(*covered)], key=size))
    full = {
        m: [its[k] for k in chosen] for m, its in sorted(rows.items()) if its.keys() >= {*chosen}
    }
    return Grid([boards[k] for k in chosen], full, sorted(rows.keys() - full.keys()))


def improvement(
    boards: Sequence[Board], one: Method, other: Method
) -> tuple[int, Aggregate] | None:
    """The number of targets that two methods share, and the chance that `one` does better there."""
    met = []
    for board in boards:
        if one in board.ranks and other in board.ranks:
            field = {row.method: row for row in board.field}
            met.append((board.ranked_by, field[one], field[other]))

    def figure(my_part: str, their_part: str) -> np.ndarray:
        mine = [row.merits(name, my_part) for name, row, _ in met]
        theirs = [row.merits(name, their_part) for name, _, row in met]
        return aggregates.probability_of_improvement(mine, theirs, CONFIDENCE)

    rows = [row for _, mine, theirs in met for row in (mine, theirs)]
    return (len(met), Aggregate(rows, figure)) if met else None
