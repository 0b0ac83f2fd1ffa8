"""The samples counted on a grid, with borrowed outcomes for the actions not tried in a cell.

A tried pair goes by its counts. An untried one takes a loan from the two nearest steps with that
action: it gets their reward, and makes their move from its own place. Nearness is measured on a
second grid, learnt in the same way to predict moves, so entries that do not affect a move are
ignored. A move that ends in an unknown cell counts as reaching the nearest known one.

A cell merges states that differ, so plans must not trust it fully. A pair's doubt is 1/n after n
tries; for a loan it is 1 plus the squared distances that were bridged. Each plan draws a caution
between 0.003 and 0.1, and assumes that a pair goes as modelled with chance exp(-caution x doubt).
Otherwise the run gains nothing more, and pays the average step's cost for good.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from mo_lss.policies.cells import IGNORED, MAX_SPAN, cells_of
from mo_lss.search.guided.continuous.grids import keys_of, refine
from mo_lss.search.guided.continuous.samples import ENDED, Samples
from mo_lss.search.guided.value_iteration import Estimate

#: A grid is learnt from at most this many steps, and leaves each of their cells so many on average.
_FITTED_ON, _STEPS_PER_CELL = 30_000, 4
#: How many of the nearest steps lend their outcome.
_LENDERS = 2
#: Loans are made anew each time the samples have grown by this factor.
_STALE = 1.2
#: In the matrices of outcomes, column 0 is the episode's end and column c + 1 is cell c.
_END = 0


def _tree(points: np.ndarray) -> KDTree:
    return KDTree(points, leafsize=24, balanced_tree=False, compact_nodes=False)


class CellModel:
    """Where each action leads from each cell that was met, and what it pays.

    A pair is a cell with an action. One that has been tried goes by its counts. One that has not
    borrows from the nearest steps with that action: it gets their reward, and makes their move.

    Attributes:
        widths: The grid.
        cells: The coordinates of each cell.
        visits: How often each was met.
    """

    def __init__(self, samples: Samples, widths: np.ndarray | None, most_cells: int) -> None:
        self._samples, self._most, count = samples, most_cells, samples.count
        rows = np.flatnonzero(samples.choices >= 0)
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _FITTED_ON).astype(int))]
        here, there, choices = samples.points[rows], samples.points[rows + 1], samples.choices[rows]
        # An action either moves an entry by some amount, or sets it regardless of where it was.
        self._carried = np.ones((count, here.shape[1]))
        for action in np.unique(choices):
            before, after = here[choices == action], there[choices == action]
            self._carried[action] = (after - before).var(axis=0) <= after.var(axis=0)
        paid = np.c_[samples.rewards[rows], samples.choices[rows + 1] == ENDED]
        most = max(min(len(rows) / _STEPS_PER_CELL, most_cells / 4), 16)
        self.widths = refine(here, choices, np.c_[there, paid], most) if widths is None else widths
        moves = there - self._carried[choices] * here
        self._lending_widths = refine(here, choices, np.c_[moves, paid], most)

        self._index: dict[int, int] = {}
        self.cells = np.zeros((0, len(self.widths)), np.int64)
        self._latest = np.zeros(0, np.int64)
        self.visits, self._starts = np.zeros(0), np.zeros(0)
        self._masks = samples.masks[:0]
        self._counts, self._loans = sparse.csr_array((0, 1)), sparse.csr_array((0, 1))
        self._sums = self._loan_rewards = samples.rewards[:0]
        self._loan_distances = np.zeros(0)
        self._lenders: list[tuple[np.ndarray, KDTree | None]] = []
        self._counted = self._lent_at = 0

    @property
    def full(self) -> bool:
        """Whether no more cells are added."""
        return len(self.cells) >= self._most

    def _place(self, points: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Points in units of cells, without the entries that are ignored."""
        used = widths < IGNORED
        return points[:, used] / widths[used] if used.any() else np.zeros((len(points), 1))

    def _locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each point, or else the nearest known one and the distance to it."""
        keys = keys_of(points, self.widths).tolist()
        found = np.array([self._index.get(key, -1) for key in keys], np.int64)
        distances, lost = np.zeros(len(found)), found < 0
        if lost.any():
            tree = _tree(self._place(self._samples.points[self._latest], self.widths))
            distances[lost], found[lost] = tree.query(
                self._place(points[lost], self.widths), eps=0.5
            )
        return found, distances

    def _count(self) -> None:
        """Count the samples that have come since the last time."""
        samples, first, count = self._samples, self._counted, self._samples.count
        points, choices = samples.points[first:], samples.choices[first:]
        keys, where = np.unique(keys_of(points, self.widths)[choices != ENDED], return_index=True)
        where = np.flatnonzero(choices != ENDED)[where]
        new = np.sort(where[[key not in self._index for key in keys.tolist()]])
        cells = cells_of(points[new], self.widths)
        origin = cells_of(samples.points[0], self.widths)
        near = (np.abs(cells - origin) <= MAX_SPAN // 2).all(axis=1)
        new, cells = (x[near][: self._most - len(self.cells)] for x in (new, cells))
        known, n = len(self.cells), len(self.cells) + len(new)
        self._index.update(
            zip(keys_of(points[new], self.widths).tolist(), range(known, n), strict=True)
        )
        self.cells, self._latest = np.vstack([self.cells, cells]), np.r_[self._latest, first + new]

        def grown(array: np.ndarray, length: int) -> np.ndarray:
            return np.concatenate(
                [array, np.zeros((length - len(array), *array.shape[1:]), array.dtype)]
            )

        live = np.flatnonzero(choices != ENDED)
        cell = np.full(len(points), _END - 1)
        cell[live], strayed = self._locate(points[live])
        self._latest[cell[live[strayed == 0]]] = first + live[strayed == 0]
        self.visits = grown(self.visits, n) + np.bincount(cell[live], minlength=n)
        opens = np.r_[True, choices[:-1] < 0]
        self._starts = grown(self._starts, n) + np.bincount(cell[opens], minlength=n)
        self._masks = grown(self._masks, n)
        np.bitwise_or.at(self._masks, cell[live], samples.masks[first:][live])
        steps = np.flatnonzero(choices >= 0)
        pairs, shape = cell[steps] * count + choices[steps], (n * count, n + 1)
        self._sums = grown(self._sums, n * count)
        np.add.at(self._sums, pairs, samples.rewards[first:][steps])
        self._counts.resize(shape)
        self._counts += sparse.csr_array((np.ones(len(steps)), (pairs, cell[steps + 1] + 1)), shape)
        self._counted = samples.size

    def _find_lenders(self) -> None:
        """For each action, the steps that took it, one for each small patch, in a search tree."""
        samples, widths = self._samples, self._lending_widths
        keys = keys_of(samples.points, np.minimum(widths, self.widths) / 2)
        self._lenders = []
        for action in range(samples.count):
            rows = np.flatnonzero(samples.choices == action)
            rows = rows[np.unique(keys[rows], return_index=True)[1]]
            tree = _tree(self._place(samples.points[rows], widths)) if len(rows) else None
            self._lenders.append((rows, tree))

    def _borrow(self, wanted: np.ndarray) -> None:
        """Make loans to the `wanted` pairs that have none."""
        samples, count = self._samples, self._samples.count
        if samples.size >= _STALE * self._lent_at:
            self._find_lenders()
            self._lent_at, self._loans = samples.size, sparse.csr_array(self._counts.shape)
            self._loan_rewards, self._loan_distances = self._sums[:0], np.zeros(0)
        more = len(wanted) - len(self._loan_distances)
        self._loans.resize(self._counts.shape)
        self._loan_rewards = np.vstack([self._loan_rewards, np.zeros((more, self._sums.shape[1]))])
        self._loan_distances = np.r_[self._loan_distances, np.zeros(more)]
        wanted = wanted & (np.diff(self._loans.indptr) == 0)
        parts = []
        for action, (rows, tree) in enumerate(self._lenders):
            cells = np.flatnonzero(wanted[action::count])
            if tree is not None and len(cells):
                here = samples.points[self._latest[cells]]
                nearest = 1 + np.arange(min(_LENDERS, len(rows)))
                apart, lenders = tree.query(
                    self._place(here, self._lending_widths), nearest, eps=0.5
                )
                shares = 1 / (apart**2 + 0.1)
                shares /= shares.sum(axis=1, keepdims=True)
                pairs = np.repeat(cells * count + action, len(nearest))
                parts.append((pairs, rows[lenders].ravel(), apart.ravel(), shares.ravel()))
        if not parts:
            return
        pairs, lenders, apart, shares = map(np.concatenate, zip(*parts, strict=True))
        offsets = samples.points[self._latest[pairs // count]] - samples.points[lenders]
        there, strayed = self._locate(
            samples.points[lenders + 1] + self._carried[pairs % count] * offsets
        )
        ends = samples.choices[lenders + 1] == ENDED
        self._loans += sparse.csr_array(
            (shares, (pairs, np.where(ends, _END, there + 1))), self._loans.shape
        )
        np.add.at(self._loan_rewards, pairs, shares[:, None] * samples.rewards[lenders])
        np.add.at(self._loan_distances, pairs, shares * (apart**2 + ~ends * strayed**2))

    def estimate(self) -> tuple[Estimate, np.ndarray]:
        """The model with all samples so far, and how much each of its pairs is in doubt."""
        if self._counted < self._samples.size:
            self._count()
        count, n = self._samples.count, len(self.cells)
        tries = self._counts.sum(axis=1)
        enabled = np.unpackbits(self._masks, axis=1, count=count).ravel().astype(bool)
        self._borrow(enabled & (tries == 0))
        pairs = np.flatnonzero((tries > 0) | (np.diff(self._loans.indptr) > 0))
        tries, tried = tries[pairs], tries[pairs] > 0
        outcomes = sparse.vstack([self._counts, self._loans], "csr")[pairs + ~tried * n * count]
        divisors = np.maximum(tries, 1)
        model = Estimate(
            first_pair=np.searchsorted(pairs, np.arange(n + 1) * count).astype(np.uint32),
            rank=(pairs % count).astype(np.uint16),
            tries=tries.astype(np.float32),
            rewards=np.where(tried[:, None], self._sums[pairs], self._loan_rewards[pairs])
            / divisors[:, None],
            first_edge=outcomes.indptr.astype(np.uint32),
            successor=np.where(outcomes.indices == _END, n, outcomes.indices - 1).astype(np.uint32),
            chance=outcomes.data / np.repeat(divisors, np.diff(outcomes.indptr)),
            start=self._starts / self._starts.sum(),
        )
        return model, np.where(tried, 1 / divisors, 1 + self._loan_distances[pairs])
