"""A set of strategies with the statistics that a search has gathered about them."""

from __future__ import annotations

import math

import numpy as np

from mo_lss.policies.hashing import mix_array
from mo_lss.search.heuristics import select
from mo_lss.search.queries import contenders
from mo_lss.search.settings import Settings
from mo_lss.simulation.simulator import Simulator
from mo_lss.simulation.tasks import Stage, phase_key
from mo_lss.statistics.boxes import log_share, steering_radii
from mo_lss.statistics.tallies import CUT, Tally


def strategy_ids(seed: int, first: int, count: int) -> np.ndarray:
    """Entries of the seed's random permutation of all 32-bit ids (a Feistel network)."""
    numbers = np.arange(first, first + count, dtype=np.uint64)
    left, right = (numbers >> np.uint64(16)) & np.uint64(0xFFFF), numbers & np.uint64(0xFFFF)
    for round_ in range(4):
        key = np.uint64(phase_key(seed, Stage.SAMPLE, round_))
        left, right = right, left ^ (mix_array(right + key) >> np.uint64(48))
    return (left << np.uint64(16) | right).astype(np.int64)


def cut_shares(tally: Tally) -> np.ndarray:
    """The share of each policy's runs that the horizon cut short."""
    return tally.data[:, CUT] / np.maximum(tally.runs, 1)


class Pool:
    """The strategies under consideration. Statistics accumulate over all of a strategy's runs."""

    def __init__(self, simulator: Simulator, settings: Settings) -> None:
        self._simulator, self._settings = simulator, settings
        self._d = len(simulator.target.objectives)
        self._log_delta = log_share(math.log(settings.alpha), settings.strategies, self._d)
        self._sampled = self._batches = 0
        self.ids = np.zeros(0, np.int64)
        self.tally = Tally.empty(0, self._d)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def means(self) -> np.ndarray:
        """The sample means, maximised: shape (strategies, objectives)."""
        return self.tally.estimate

    @property
    def radii(self) -> np.ndarray:
        """The half-widths of the boxes that steer the search."""
        return steering_radii(self.tally, self._log_delta)

    def sample(self, count: int) -> None:
        """Add the next `count` strategies."""
        self.ids = np.r_[self.ids, strategy_ids(self._simulator.seed, self._sampled, count)]
        self.tally = Tally(np.vstack([self.tally.data, Tally.empty(count, self._d).data]))
        self._sampled += count

    def evaluate(self, runs: int | np.ndarray, rows: slice | np.ndarray = slice(None)) -> None:
        """Run the strategies `rows` some more. Those whose value is exact need no more."""
        if self._settings.looping:
            # A run that never ends costs the whole horizon, so stop if the first two are cut.
            self._run(np.minimum(runs, 2), rows)
            runs = np.where(cut_shares(self.tally[rows]) < 1, np.maximum(runs - 2, 0), 0)
        self._run(runs, rows)

    def _run(self, runs: int | np.ndarray, rows: slice | np.ndarray) -> None:
        known = self.tally[rows]
        fresh = self._simulator.simulate(
            self.ids[rows], np.where(known.exact, 0, runs), Stage.SEARCH, self._batches
        )
        self._simulator.advance(int(np.where(known.exact, runs, 0).sum()))
        self.tally.data[rows] = known.merged(fresh).data
        self._batches += 1

    def discard(self) -> None:
        """Keep the strategies that the heuristic finds promising."""
        settings, means, radii = self._settings, self.means, self.radii
        keep = select(settings.heuristic, means, radii)
        if settings.floors is not None:
            keep[keep] = contenders(means[keep], radii[keep], settings.floors)
        if settings.looping:
            # A cut run can look cheap, so it must not push out the strategies whose runs end.
            ending = np.flatnonzero(cut_shares(self.tally) == cut_shares(self.tally).min())
            keep[ending] |= select(settings.heuristic, means[ending], radii[ending])
        self.ids, self.tally = self.ids[keep], self.tally[keep]
