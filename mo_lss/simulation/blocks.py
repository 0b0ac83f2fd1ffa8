"""Cutting a request for runs into tasks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mo_lss.policies.hashing import GOLDEN, mix_array
from mo_lss.simulation.tasks import Task

#: Tasks aim at this many seconds: long enough to hide their overhead, short enough for Ctrl-C.
_TASK_SECONDS = 0.1
#: Towards the end tasks shrink, so that the workers finish together, but not below this.
_LEAST_SECONDS = _TASK_SECONDS / 30
#: The pace of a small task may mislead, so a task is at most this many times the one before.
_GROWTH = 8
_MAX_BLOCKS = 4096


class Blocks:
    """The blocks of one request, handed out as tasks of a size that suits how long they take.

    Row r asks for `runs[r]` runs of policy `which[r]`, numbered from `first[r]`. They are cut into
    blocks of `size` runs. `families` are as in a Job.

    Attributes:
        keys: For each row, the key of its seeds.
        next: The number of the next block to hand out, of `total`.
        pace: The seconds that a block took lately.
        keep: As in a Task, like `stop_if_exact`, `alone` and `recorded`.
        planned: How many runs the whole certification will have, if that is known.
    """

    def __init__(
        self,
        which: NDArray[np.int64],
        runs: NDArray[np.int64],
        first: NDArray[np.int64],
        key: int,
        size: int,
        families: Sequence[int] = (),
    ) -> None:
        self.which, self.runs, self.first, self.size = which, runs, first, size
        self.stop_if_exact = True
        self.alone = self.keep = False
        self.recorded = frozenset[int]()
        self.keys = mix_array(np.uint64(key) + which.astype(np.uint64) * np.uint64(GOLDEN))
        self._per_row = -(-runs // size)
        self._ends = np.cumsum(self._per_row)
        self.total = int(self._per_row.sum())
        self.next = self.planned = 0
        self.pace = math.nan
        self._joining = self._sharing_a_batch(families)
        # The size of the latest task. The first has about half a full block's runs.
        self._last = max(1, size * self.total // max(int(runs.sum()), 1) // 2)

    def _sharing_a_batch(self, families: Sequence[int]) -> set[int]:
        """The small blocks that follow one of the same family, while together they fit in one.

        A batch's rounding depends on its rows, so this must not depend on how tasks are cut.
        """
        if not families:
            return set()
        joining, family, room = set(), None, 0
        for row in np.flatnonzero(self.runs).tolist():
            if families[row] == family and self.runs[row] <= room:
                joining.add(int(self._ends[row]) - 1)
            else:
                family, room = families[row], self.size
            room -= self.runs[row]
        return joining

    def take(self, workers: int) -> tuple[NDArray[np.int64], Task]:
        """The row of each block of the next task, and that task."""
        count = self._last
        if self.pace > 0:
            share = (self.total - self.next) / (2 * workers) if workers > 1 else math.inf
            wanted = min(_TASK_SECONDS / self.pace, max(share, _LEAST_SECONDS / self.pace))
            count = self._last = int(max(1, min(wanted, _GROWTH * count, _MAX_BLOCKS)))
        while self.next + count in self._joining:
            count += 1
        numbers = np.arange(self.next, min(self.next + count, self.total))
        self.next += len(numbers)
        rows = np.searchsorted(self._ends, numbers, side="right")
        done = (numbers - self._ends[rows] + self._per_row[rows]) * self.size
        counts = np.minimum(self.runs[rows] - done, self.size)
        columns = self.which[rows], self.keys[rows], self.first[rows] + done, counts
        joining = frozenset(
            k for k, number in enumerate(numbers.tolist()) if number in self._joining
        )
        return rows, Task(
            *columns, self.stop_if_exact, self.alone, self.keep, self.recorded, joining
        )
