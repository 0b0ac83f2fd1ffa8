"""Adding up single runs into blocks, to the very digits that the compiled loop gives."""

from __future__ import annotations

import numpy as np

from mo_lss.statistics.tallies import COUNTS, Tally


def summed(runs: Tally, counts: np.ndarray) -> Tally:
    """A row for each block, from a row for each run. Block b has the next `counts[b]` runs."""
    blocks, starts = Tally.empty(len(counts), runs.least.shape[1]), np.cumsum(counts) - counts
    blocks.data[:, :COUNTS] = np.add.reduceat(runs.data[:, :COUNTS], starts)
    blocks.least[:] = np.minimum.reduceat(runs.least, starts)
    blocks.greatest[:] = np.maximum.reduceat(runs.greatest, starts)
    with np.errstate(invalid="ignore"):
        for count in np.unique(counts):
            rows = np.flatnonzero(counts == count)
            values = runs.mean[starts[rows, None] + np.arange(count)]
            gaps = values - values[:, :1]
            # Unlike `sum`, `cumsum` adds in order, as the loop does.
            total, squares = gaps.cumsum(axis=1)[:, -1], (gaps * gaps).cumsum(axis=1)[:, -1]
            blocks.mean[rows] = values[:, 0] + total / count
            blocks.m2[rows] = np.maximum(squares - total / count * total, 0.0)
    return blocks
