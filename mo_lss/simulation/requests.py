"""A request for runs, and the part of its answer that a checkpoint can hold."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mo_lss.policies.lss import LSSPolicy, identity_text
from mo_lss.policies.protocol import Policy
from mo_lss.simulation.checkpoints import Arrays
from mo_lss.simulation.gymnasium import resuming
from mo_lss.simulation.tasks import Played, Recording, Stage
from mo_lss.statistics import samples
from mo_lss.statistics.samples import Sample
from mo_lss.statistics.tallies import RUNS, STEPS, Tally, add_blocks

#: Strategy ids as an array, or any policies as a list.
Policies = np.ndarray | Sequence[Policy]


@dataclass(frozen=True)
class Request:
    """Some runs of each policy. Their seeds depend only on the seed, the stage and the index.

    Attributes:
        runs: How many of each.
        first: The number of each policy's first run.
        onto: The earlier runs that they are added to.
        stop_if_exact: As in a Task.
        planned: How many runs the whole certification will have, if that is known.
    """

    policies: Policies
    runs: NDArray[np.int64]
    stage: Stage
    index: int
    first: NDArray[np.int64]
    onto: Sample
    stop_if_exact: bool = True
    planned: int = 0

    @property
    def which(self) -> NDArray[np.int64]:
        """What tasks call the policies."""
        if isinstance(self.policies, np.ndarray):
            return self.policies.astype(np.int64)
        return np.arange(len(self.policies))

    @property
    def name(self) -> str:
        """Its key in a checkpoint. Saved runs answer only the request that they were made for."""
        sizes = np.r_[self.runs, self.first] if self.first.any() else self.runs
        digest = hashlib.sha256(self.which.astype("<i8").tobytes() + sizes.astype("<i8").tobytes())
        for policy in () if isinstance(self.policies, np.ndarray) else self.policies:
            if isinstance(policy, LSSPolicy):
                digest.update(identity_text(policy).encode())
        return f"{self.stage.name.lower()} {self.index} {digest.hexdigest()[:16]}"


class Answer:
    """The runs of a request so far, on top of the earlier ones.

    Attributes:
        blocks: How many of its blocks are done.
        recordings: Those that are still to be replayed.
        passed: Whether the audit has let all its runs stand.
        is_whole: False only while a task is being added, when Ctrl-C would leave half a sum.
    """

    def __init__(self, onto: Sample, saved: Arrays | None) -> None:
        self._earlier = onto.sums.data[:, [RUNS, STEPS]].sum(axis=0)
        self._sums, self._offsets = Tally(onto.sums.data.copy()), onto.offsets.copy()
        self._episodes = [onto.episodes]
        self.blocks = 0
        self.passed = False
        self.is_whole = True
        self.recordings: list[Recording] = []
        if saved:
            self._sums, self._offsets = Tally(saved["sums"].copy()), saved["offsets"].copy()
            self.blocks, self.passed = int(saved["blocks"]), "passed" in saved
            if self.blocks:
                self._episodes = [samples.from_arrays(saved)]
            self.recordings = resuming.from_arrays(saved)

    @property
    def keeps_episodes(self) -> bool:
        """Whether each episode is wanted, beside the sums."""
        return self._episodes[0] is not None

    def add(self, rows: NDArray[np.int64], played: Played) -> None:
        """Take a task whose blocks are of the policies in `rows`."""
        self.is_whole = False
        add_blocks(self._sums, self._offsets, rows, Tally(played.rows))
        if self.keeps_episodes:
            self._episodes.append(samples.renamed(played.episodes, rows))
        self.recordings += played.recordings
        self.blocks += len(rows)
        self.is_whole = True

    @property
    def cost(self) -> tuple[int, int]:
        """Its own runs and steps."""
        runs, steps = self._sums.data[:, [RUNS, STEPS]].sum(axis=0) - self._earlier
        return int(runs), int(steps)

    @property
    def sample(self) -> Sample:
        """All runs, the earlier ones included."""
        self._episodes = [samples.concatenated(self._episodes)]
        return Sample(Tally(self._sums.data.copy()), self._offsets.copy(), self._episodes[0])

    def as_arrays(self) -> Arrays:
        """For a checkpoint."""
        sums, offsets, episodes = self.sample
        arrays = {"sums": sums.data, "offsets": offsets, "blocks": np.array(self.blocks)}
        if self.passed:
            arrays["passed"] = np.array(1)
        elif self.recordings:
            arrays |= resuming.as_arrays(self.recordings)
        return arrays | samples.as_arrays(episodes)
