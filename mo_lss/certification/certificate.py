"""A Certificate: some policies' boxes, with all that it takes to compute them again."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mo_lss.certification.ledger import Ledger
from mo_lss.fronts.dominance import beaten
from mo_lss.statistics import samples
from mo_lss.statistics.intervals import share_upper_bound
from mo_lss.statistics.samples import Episodes, Premise
from mo_lss.statistics.tallies import CLIPPED, COLLECTED, Tally

#: The fields of a Certificate that have a row for each policy.
_ROWS = ("tally", "low", "high", "log_delta", "pilot")


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """A row for each policy. Only `loop.certify` makes one; the methods here select and join rows.

    Attributes:
        interval: The kind of confidence interval.
        tally: The runs that the boxes rest on.
        low: The low corners of the maximised values: shape (policies, objectives).
        high: The high corners.
        log_delta: ln of the probability that one end of the policy's box is wrong; NaN if exact.
        pilot: The earlier runs that tuned the intervals.
        rounds: As in `Evidence`, if the boxes hold whenever one stops. It is None if the numbers of
            runs were fixed beforehand.
        episodes: The runs themselves, by their policies' rows; None if they were too many.
        premise: What they rest on; None if the work ended in a fault, and nothing is certified.
        interrupted: Whether Ctrl-C ended the work.
        for_scores: The α that is left for direct bounds on the scores of all these policies.
    """

    interval: str
    tally: Tally
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    log_delta: NDArray[np.float64]
    pilot: Tally
    rounds: NDArray[np.float64] | None
    episodes: Episodes | None
    premise: Premise | None
    interrupted: bool = False
    for_scores: float = 0.0

    def __len__(self) -> int:
        return len(self.tally)

    def __getitem__(self, rows: Any) -> Certificate:
        rows, episodes = np.arange(len(self))[rows], self.episodes
        if episodes is not None:
            places = np.full(len(self), -1)
            places[rows] = np.arange(len(rows))
            episodes = samples.renamed(episodes[places[episodes.policy] >= 0], places)
        return dataclasses.replace(
            self,
            **{name: getattr(self, name)[rows] for name in _ROWS},
            rounds=None if self.rounds is None else self.rounds[..., rows],
            episodes=episodes,
            # Which policies are left may depend on their runs.
            for_scores=self.for_scores if len(rows) == len(self) else 0.0,
        )

    def joined(self, other: Certificate) -> Certificate:
        """These boxes followed by the others. Both have fixed numbers of runs, and one ledger."""
        assert self.rounds is None and other.rounds is None
        mine, theirs = self.as_arrays(), other.as_arrays()
        both = {name: np.concatenate([mine[name], theirs[name]]) for name in _ROWS}
        later = samples.renamed(other.episodes, np.arange(len(other)) + len(self))
        episodes = samples.concatenated([self.episodes, later])
        return other.with_arrays(both | samples.as_arrays(episodes))

    @property
    def guarantee(self) -> str:
        """`"exact"`, `"sound"`, `"declared"`, `"asymptotic"` or `"none"`."""
        if self.premise is None:
            return "none"
        if self.premise.is_recorded:
            return "asymptotic" if self.interval == "normal" else "declared"
        if len(self) and self.tally.exact.all() and (self.low == self.high).all():
            return "exact"
        return "asymptotic" if self.interval == "normal" else "sound"

    @property
    def mean(self) -> NDArray[np.float64]:
        """The mean collected returns."""
        return self.tally.or_infinite(self.tally.mean[:, COLLECTED])

    def clipped(self, alpha: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The share of each policy's runs that `--clip` changed, and an upper bound on its chance.

        The bounds all hold with probability 1 − α. That is a statement apart from the boxes'.
        """
        runs, count = self.tally.runs, self.tally.data[:, CLIPPED]
        share, boxes = count / np.maximum(runs, 1), max(len(runs), 1)
        log_amount = Ledger(alpha).take("shares of clipped runs", math.log(alpha))
        bound = share_upper_bound(runs, count, log_amount - math.log(boxes))
        return share, np.where(self.tally.exact, share, bound)

    def unbeaten(self) -> NDArray[np.bool_]:
        """A mask of the boxes whose high corner no low corner dominates; of equal ones, one."""
        keep = np.zeros(len(self), dtype=bool)
        keep[np.unique(np.c_[self.low, self.high, self.mean], axis=0, return_index=True)[1]] = True
        return keep & ~beaten(self.high, self.low)

    def as_arrays(self) -> dict[str, NDArray[Any]]:
        """The rows, for a checkpoint."""
        rows = {name: getattr(self, name) for name in _ROWS}
        rows |= {"tally": self.tally.data, "pilot": self.pilot.data}
        return rows | samples.as_arrays(self.episodes)

    def with_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> Certificate:
        """A certificate like this one, with the rows that gave `as_arrays`."""
        rows: dict[str, Any] = {name: arrays[name] for name in _ROWS}
        rows |= {"tally": Tally(arrays["tally"]), "pilot": Tally(arrays["pilot"])}
        return dataclasses.replace(self, **rows, episodes=samples.from_arrays(arrays))
