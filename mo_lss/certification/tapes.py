"""Kept runs, read in their order, so that every choice rests only on runs that were read before."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mo_lss.statistics.tallies import COLLECTED, Tally

Floats = NDArray[np.float64]


class Tapes:
    """Each policy's maximised returns, and how far they have been read.

    Args:
        returns: For each policy, an array of shape (runs, objectives).
        pilot: Other runs, which count as read. A policy that is exact in it has that value.

    Attributes:
        read: How many runs of each policy have been read.
        exact: A mask of the policies whose value is known. Their tapes never end.
    """

    def __init__(self, returns: Sequence[Floats], pilot: Tally) -> None:
        self._returns, self._pilot, self.exact = returns, pilot, pilot.exact
        self._all = np.concatenate(returns)
        lengths = np.array([len(rows) for rows in returns])
        self._owner = np.repeat(np.arange(len(returns)), lengths)
        self._starts = lengths.cumsum() - lengths
        self._number = np.arange(len(self._all)) - self._starts[self._owner]
        self.read = np.zeros(len(returns), np.int64)

    def mean_of_next(self, policy: int, runs: int) -> Floats:
        """Read so many runs of one policy."""
        if self.exact[policy]:
            return self._pilot.mean[policy, COLLECTED]
        start = self.read[policy]
        self.read[policy] += runs
        return self._returns[policy][start : start + runs].sum(axis=0) / runs

    def next_of_each(self, runs: NDArray[np.int64]) -> tuple[NDArray[np.int64], Floats]:
        """Read so many runs of each policy. Gives each run's policy and its returns."""
        ahead = self._number - self.read[self._owner]
        rows = (ahead >= 0) & (ahead < runs[self._owner])
        self.read = self.read + runs
        return self._owner[rows], self._all[rows]

    def latest(self, otherwise: Floats) -> Floats:
        """The run of each policy that was read last, or else its row of `otherwise`."""
        rows = (self._starts + self.read - 1).clip(0)
        return np.where(self.read[:, None] > 0, self._all[rows], otherwise)

    def seen(self) -> Tally:
        """The numbers, means and squared deviations of the runs that have been read."""
        rows, tally = self._number < self.read[self._owner], Tally.empty(*self._pilot.least.shape)
        owner, values = self._owner[rows], self._all[rows]

        def sums(columns: Floats) -> Floats:
            return np.transpose([np.bincount(owner, x, len(tally)) for x in columns.T])

        means = sums(values) / np.maximum(self.read, 1)[:, None]
        tally.runs[:], tally.mean[:] = self.read, means[:, None]
        tally.m2[:] = sums((values - means[owner]) ** 2)[:, None]
        return self._pilot.merged(tally)
