"""Handing a job's tasks out, here or to workers, and taking their results back in order."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future

import numpy as np
from numpy.typing import NDArray

from mo_lss.simulation.blocks import Blocks
from mo_lss.simulation.tasks import Job, Played, Task
from mo_lss.simulation.workers import Outcome, Submit, WorkerDied, Workers, timed

#: Worker processes take about this long to start, so shorter work stays here unless asked.
_WORTH_PROCESSES = 2.0
#: A task is given up when this many workers in a row have died.
_TRIES = 3
#: Each worker has this many tasks pending, so that it never runs dry.
_AHEAD = 3

#: A task that was given to a worker, after the rows of its blocks.
_Pending = tuple[NDArray[np.int64], Task, Future[Outcome]]


class Dispatcher:
    """Runs one job's tasks.

    Attributes:
        obstacle: Why the job cannot be given to workers, if it cannot.
    """

    def __init__(self, job: Job, workers: Workers) -> None:
        self._job, self._workers = job, workers
        self._submit: Submit | None = None
        self._busy = 0.0
        self.obstacle: str | None = None

    @property
    def is_spread(self) -> bool:
        """Whether workers are making the runs."""
        return self._submit is not None

    def recall(self) -> None:
        """Take the job back from the workers, because it has changed."""
        self._submit = None

    def spread_if_worthwhile(self, ahead: float = 0.0) -> None:
        """Give the job to the workers, if they were asked for or enough seconds lie `ahead`."""
        workers = self._workers
        if self._submit or self.obstacle or (workers.count == 1 and workers.scheduler is None):
            return
        if self._job.compiled or workers.asked_for or self._busy + ahead > _WORTH_PROCESSES:
            submit = workers.spread(self._job)
            if isinstance(submit, str):
                self.obstacle = submit
            else:
                self._submit = submit

    def results(
        self, blocks: Blocks, *, here: bool
    ) -> Iterator[tuple[NDArray[np.int64], Task, Played]]:
        """The rows, the task and the outcome for all remaining blocks. `here` bars workers."""
        pending: deque[_Pending] = deque()
        try:
            while pending or blocks.next < blocks.total:
                if not here:
                    self.spread_if_worthwhile(blocks.pace * (blocks.total - blocks.next))
                if self._submit is None:
                    rows, task = blocks.take(1)
                    played, seconds = timed(self._job, task)
                else:
                    count = self._workers.count
                    while blocks.next < blocks.total and len(pending) < _AHEAD * count:
                        rows, task = blocks.take(count)
                        pending.append((rows, task, self._submit(task)))
                    played, seconds = self._first_outcome(pending, self._submit)
                    rows, task, _ = pending.popleft()
                blocks.pace = max(seconds, 1e-6) / len(rows)
                self._busy += seconds
                yield rows, task, played
        finally:
            self._workers.abandon(future for _, _, future in pending)

    def _first_outcome(self, pending: deque[_Pending], submit: Submit) -> Outcome:
        """A dead worker takes all pending tasks with it. All are tried again."""
        for _ in range(_TRIES - 1):
            try:
                return self._workers.outcome(pending[0][2])
            except WorkerDied:
                for position, (rows, task, _) in enumerate(list(pending)):
                    pending[position] = rows, task, submit(task)
        return self._workers.outcome(pending[0][2])
