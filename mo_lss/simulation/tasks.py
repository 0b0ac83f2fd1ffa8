"""The unit of work: blocks of runs, cut the same way however many workers there are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mo_lss.errors import SimulationError
from mo_lss.objects.walking import Variable
from mo_lss.policies.hashing import GOLDEN, mix
from mo_lss.statistics.samples import Episodes
from mo_lss_envs.model import Objective


class Stage(IntEnum):
    """What runs are for. Each stage has its own seeds."""

    SEARCH = 1
    PROBE = 2
    PILOT = 3
    CERTIFY = 4
    CHECK = 5
    SCREEN = 6
    LEARN = 7
    SAMPLE = 8
    AUDIT = 9


#: The stages whose runs a result's numbers come from.
CERTIFYING = (Stage.CERTIFY, Stage.CHECK)


def phase_key(seed: int, stage: Stage, index: int) -> int:
    """The key of the `index`-th batch of runs in a stage."""
    return mix(mix(mix(seed + GOLDEN) + stage * GOLDEN) + index * GOLDEN)


@dataclass(frozen=True)
class Task:
    """Some blocks of runs; block b runs policy `which[b]` for `counts[b]` runs from `firsts[b]`.

    Attributes:
        which: Strategy ids, or positions in the job's list of policies.
        keys: For each block, the key of its policy's seeds in this phase.
        stop_if_exact: Whether a policy that is declared deterministic stops after one run.
        alone: Whether batches are ruled out, since their rounding would make equal runs differ.
        keep: Whether each episode is wanted, beside the sums.
        recorded: The seeds of the episodes that will be replayed.
        joining: The blocks that may share a batch with the one before them.
    """

    which: NDArray[np.int64]
    keys: NDArray[np.uint64]
    firsts: NDArray[np.int64]
    counts: NDArray[np.int64]
    stop_if_exact: bool = True
    alone: bool = False
    keep: bool = False
    recorded: frozenset[int] = frozenset()
    joining: frozenset[int] = frozenset()

    def runs(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """For each run, its block and its number among its policy's runs."""
        blocks = np.repeat(np.arange(len(self.counts)), self.counts)
        starts = np.cumsum(self.counts) - self.counts
        return blocks, self.firsts[blocks] + np.arange(len(blocks)) - starts[blocks]


class Recording(NamedTuple):
    """An episode that can be compared with its replay.

    Attributes:
        digest: The checksum of its observations, actions, rewards and end.
        actions: If it ran in a batch, those that it took.
    """

    which: int
    seed: int
    digest: int
    actions: bytes = b""


class Played(NamedTuple):
    """A tally's row for each block of a task; its episodes, by their blocks; and the recordings."""

    rows: NDArray[np.float64]
    episodes: Episodes | None = None
    recordings: Sequence[Recording] = ()


class EpisodeError(SimulationError):
    """A fault in the episode of policy `which` with this `seed`."""

    which = seed = 0


class AuditError(SimulationError):
    """The runs are not those of the plain loop, and no slower way is left to try."""


class BatchFailed(Exception):
    """A batch cannot stand in for the plain loop, for the reason given."""


class RunsVoid(Exception):
    """The runs so far are dropped, and the work must start over in a slower way."""


class Job(Protocol):
    """Runs tasks for one target and one set of policies. It can be sent to another process."""

    #: The runs in a full block.
    block: int
    #: Whether it releases the GIL, so that threads serve as workers.
    compiled: bool
    #: The policies, or None if tasks name strategy ids.
    policies: Sequence[Any] | None
    #: For each of them, a number that is equal for those of one *family*: one agent with several
    #: preferences, which can share a batch. It is empty if the job has no batches.
    families: Sequence[int]

    def __call__(self, task: Task) -> Played:
        """Make a task's runs."""

    def before_sending(self) -> tuple[Sequence[Variable], Task | None]:
        """Get ready to be copied: the variables to send along, and runs that a copy must repeat."""


def in_episode(cause: object, label: str, which: int, seed: int) -> EpisodeError:
    """The error that says where `cause` happened, so that `reset(seed=…)` shows it again."""
    error = EpisodeError(f"{cause} (in the episode of {label} with seed {seed})")
    error.which, error.seed = which, seed
    return error


def bad_return(objective: Objective, value: float) -> str:
    """What is wrong with a return, maximised, that is no number or lies outside its bounds."""
    if not np.isfinite(value):
        return f"a reward of {objective.name} is {'NaN' if np.isnan(value) else 'infinite'}"
    low, high = objective.total
    return (
        f"the return of {objective.name} is {value * objective.sign + 0.0:.8g}, outside its bounds "
        f"[{low:g}, {high:g}]: declare bounds that hold with --bounds LO:HI,…"
    )
