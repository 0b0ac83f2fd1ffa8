"""A simulator's jobs: one for each list of policies, with its audit and its workers."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mo_lss.policies.lss import LSSPolicy, identity_text, is_built_in
from mo_lss.simulation.blocks import Blocks
from mo_lss.simulation.checkpoints import AUDIT, FORMAT, Checkpoint
from mo_lss.simulation.dispatch import Dispatcher
from mo_lss.simulation.gymnasium import resuming
from mo_lss.simulation.gymnasium.audit import Audit
from mo_lss.simulation.gymnasium.cautions import cautions
from mo_lss.simulation.gymnasium.job import GymnasiumJob, Way
from mo_lss.simulation.requests import Policies
from mo_lss.simulation.tasks import Job, Played, Task
from mo_lss.simulation.workers import Workers
from mo_lss.targets.target import Target


@dataclass
class Running:
    """A job and what runs it. A compiled one needs no audit. `name` is for a checkpoint."""

    job: Job
    audit: Audit | None
    dispatcher: Dispatcher
    name: str

    @property
    def _stays_here(self) -> bool:
        return self.audit is not None and self.audit.job.way > Way.WORKERS

    def start_workers(self) -> None:
        """Start any that were asked for now, so that this takes nothing from a time limit."""
        if not self._stays_here:
            self.dispatcher.spread_if_worthwhile()

    def results(self, blocks: Blocks) -> Generator[tuple[NDArray[np.int64], Task, Played]]:
        """As a Dispatcher gives them, from workers if the audit still allows those."""
        yield from self.dispatcher.results(blocks, here=self._stays_here)

    def remember(self, checkpoint: Checkpoint) -> None:
        """Keep the episodes by which resumed work will be recognised."""
        if self.audit and checkpoint.path is not None:
            checkpoint.keep(self.name, resuming.state_of(self.audit))


class Jobs:
    """Makes jobs when they are first needed.

    Attributes:
        labels: What errors call the policies, by their `id()`.
        dropped: The runs and the steps that the audit has dropped.
    """

    def __init__(self, target: Target, workers: Workers, key: int, planned: int) -> None:
        self._target, self._workers, self._key, self._planned = target, workers, key, planned
        self._running: dict[tuple[int, ...] | None, Running] = {}
        self._notes: list[str] = []
        self.labels: dict[int, str] = {}
        self.dropped = 0, 0

    @staticmethod
    def _identity(policies: Policies) -> tuple[int, ...] | None:
        return None if isinstance(policies, np.ndarray) else tuple(map(id, policies))

    def get(self, policies: Policies) -> Running | None:
        """The job of these policies, if there is one."""
        return self._running.get(self._identity(policies))

    @property
    def _audits(self) -> list[Audit]:
        return [running.audit for running in self._running.values() if running.audit]

    def add(
        self,
        policies: Policies,
        strategy: Callable[[int], LSSPolicy],
        compiled: bool,
        checkpoint: Checkpoint,
    ) -> Running:
        """A new job. `strategy` makes the policy of an id, and `compiled` says how those run."""
        target, earlier = self._target, self._audits
        listed = None if isinstance(policies, np.ndarray) else list(policies)
        actions, audit = target.record().get("actions"), None
        all_compile = all(is_built_in(p, actions) and not (p.grid or p.goals) for p in listed or ())
        job: Job
        if compiled and all_compile:
            from mo_lss.simulation.compiled.audit import refuse_if_not_repeatable
            from mo_lss.simulation.compiled.job import CompiledJob

            job = CompiledJob(target, strategy(0).memory, listed)
            refuse_if_not_repeatable(job)
        else:
            for other in earlier:
                other.job.put_back()
            labels = [self.labels[id(p)] for p in listed] if listed and self.labels else None
            job = GymnasiumJob(target, strategy(0) if listed is None else None, listed, labels)
            audit = Audit(job, self._key, self._planned, earlier)
        hashed = (identity_text(p) for p in listed or () if isinstance(p, LSSPolicy))
        name = f"{AUDIT} {zlib.crc32(''.join(hashed).encode()) if audit else 0}"
        running = Running(job, audit, Dispatcher(job, self._workers), name)
        if audit:
            self._open(audit, name, checkpoint)
            running.remember(checkpoint)
        self._running[self._identity(policies)] = running
        return running

    def _open(self, audit: Audit, name: str, checkpoint: Checkpoint) -> None:
        try:
            audit.open()
            self._notes += cautions(audit)
            saved = checkpoint.get(name)
            if saved and not resuming.resume(audit, saved, checkpoint) and checkpoint.has_claims:
                checkpoint.forget_claims()
                self._notes.append(resuming.RUNS_DROPPED)
            if checkpoint.has_claims and (checkpoint.format_read or FORMAT) < FORMAT:
                audit.lowest_rate = 0.0  # those formats kept no episodes to replay
        except BaseException:
            audit.job.close()
            raise

    def after_slowing_down(self, checkpoint: Checkpoint) -> None:
        """Bring the workers and the checkpoint up to date with an audit that dropped its runs."""
        for running in self._running.values():
            running.dispatcher.recall()
            running.remember(checkpoint)

    def close(self) -> None:
        """Give the caller's objects back. The first job has seen them as they were handed over."""
        for audit in reversed(self._audits):
            audit.job.close()

    @property
    def notes(self) -> list[str]:
        """What the user should know about how the runs were made."""
        obstacles = [running.dispatcher.obstacle for running in self._running.values()]
        notes = [f"everything ran in one process, because {x}" for x in obstacles if x]
        notes += [audit.note for audit in self._audits if audit.note]
        return list(dict.fromkeys(notes + self._notes))

    @property
    def audit_cost(self) -> tuple[int, int]:
        """The runs and the steps that the audit has played, or dropped."""
        replays = [audit.replays for audit in self._audits]
        runs, steps = sum(x.runs for x in replays), sum(x.steps for x in replays)
        return runs + self.dropped[0], steps + self.dropped[1]
