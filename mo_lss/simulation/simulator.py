"""The one interface through which every search and every certification runs policies."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mo_lss.errors import CutOff, OutOfTime, SimulationError
from mo_lss.policies.lss import LSSPolicy
from mo_lss.policies.observations import Goal, Grid
from mo_lss.simulation.blocks import Blocks
from mo_lss.simulation.checkpoints import Checkpoint
from mo_lss.simulation.interrupts import cut_off_at, sigterm_as_ctrl_c
from mo_lss.simulation.jobs import Jobs, Running
from mo_lss.simulation.missed_goals import without_unproven_bounds
from mo_lss.simulation.requests import Answer, Policies, Request
from mo_lss.simulation.tasks import (
    CERTIFYING,
    AuditError,
    BatchFailed,
    EpisodeError,
    RunsVoid,
    Stage,
    phase_key,
)
from mo_lss.simulation.workers import Workers
from mo_lss.statistics.samples import Sample
from mo_lss.statistics.tallies import Tally
from mo_lss.targets.target import Target

__all__ = ["Policies", "Progress", "Simulator"]

T = TypeVar("T")
Progress = Callable[[str, int, int | None], None]

#: An episode or a replay that is under way at the deadline gets this many seconds to finish.
_GRACE = 2.0


class View(TypedDict):
    """What strategies see of an episode: the keywords of `LSSPolicy`."""

    memory: str
    grid: Grid
    goals: Sequence[Goal]


class Simulator(ExitStack):
    """Runs policies on a target, compiled where it can, and tallies their returns.

    Leaving its context gives the caller's objects back as they were handed over.

    Attributes:
        runs: How many runs have been simulated, besides the audit's.
        steps: And how many steps.
        deadline: A `time.monotonic()` after which `simulate` raises `OutOfTime`.
        notes: What the user should know about how the work was done.
        jobs: One for each list of policies, with its audit.

    `planned` is about how many runs will be certified.
    """

    def __init__(
        self,
        target: Target,
        seed: int,
        workers: Workers,
        *,
        memory: str = "clock",
        grid: Grid = None,
        progress: Progress | None = None,
        planned: int = 0,
    ) -> None:
        super().__init__()
        target, self.notes = without_unproven_bounds(target)
        self.target, self.seed, self.workers = target, seed, workers
        self.view = View(memory=memory, grid=grid, goals=target.goals)
        self.checkpoint = Checkpoint()
        self.runs = self.steps = 0
        self.deadline = math.inf
        self.jobs = Jobs(target, workers, phase_key(seed, Stage.AUDIT, 0), planned)
        self._progress = progress
        self._task: tuple[str, int | None] = ("", None)
        self._done = 0

    def __enter__(self) -> Simulator:
        self.enter_context(sigterm_as_ctrl_c())
        self.callback(self.jobs.close)
        self.callback(lambda: self.checkpoint.save())
        return self

    @property
    def compiled(self) -> bool:
        """Whether strategies run compiled."""
        return self.target.runs_compiled(self.view["grid"])

    @property
    def declared_deterministic(self) -> bool:
        """Whether strategies are exact by declaration. A model needs none: it counts its draws."""
        return self.target.model is None and self.target.deterministic is not None

    def strategy(self, strategy_id: int) -> LSSPolicy:
        """The policy that an id stands for."""
        return LSSPolicy(strategy_id, self.target.action_space, **self.view)

    def begin(self, task: str, runs: int | None) -> None:
        """Say what the coming `runs` runs are for, for the progress bar."""
        self._task, self._done = (task, runs), 0
        self.advance(0)

    def advance(self, runs: int) -> None:
        """Count runs as done, for the progress bar."""
        self._done += runs
        if self._progress:
            self._progress(self._task[0], self._done, self._task[1])

    def count(self, runs: int, steps: int) -> None:
        """Add runs that were simulated elsewhere to the cost."""
        self.runs, self.steps = self.runs + runs, self.steps + steps

    @contextmanager
    def time_limit(self, seconds: float | None) -> Iterator[None]:
        """Within this context, `simulate` raises `OutOfTime` once the seconds have passed."""
        before = self.deadline
        self.deadline = before if seconds is None else time.monotonic() + seconds
        try:
            yield
        finally:
            self.deadline = before

    @contextmanager
    def _cut_off(self) -> Iterator[None]:
        try:
            with cut_off_at(self.deadline + _GRACE):
                yield
        except CutOff as stop:
            work = stop.episode or "an episode of a batch, a worker or the audit"
            self.notes.append(
                f"{work} was still under way {_GRACE:g} seconds after the time limit, and was "
                f"abandoned with the other runs of its round"
            )
            raise

    def running(self, policies: Policies) -> Running:
        """The job that runs these policies. It is made when first asked for."""
        if (running := self.jobs.get(policies)) is not None:
            return running
        with self._cut_off():
            return self.jobs.add(policies, self.strategy, self.compiled, self.checkpoint)

    def starting_over(self, work: Callable[[], T]) -> T:
        """Do the work, and do it all again whenever the audit has dropped its runs."""
        dropped = 0, 0
        while True:
            try:
                outcome = work()
            except RunsVoid:
                dropped = dropped[0] + self.runs, dropped[1] + self.steps
                self.runs = self.steps = 0
                self.checkpoint.forget_claims()
                self.jobs.after_slowing_down(self.checkpoint)
            except AuditError:
                self.checkpoint.forget_claims()  # they must not pass by being resumed
                raise
            else:
                self.jobs.dropped = dropped
                return outcome

    def simulate(self, policies: Policies, runs: ArrayLike, stage: Stage, index: int = 0) -> Tally:
        """Tally `runs` runs of each policy; `runs` is a number, or one for each policy.

        A policy that draws no random number stops after one run. These runs steer, and no claim
        rests on them. The certifying seeds are out of reach here.
        """
        if stage in CERTIFYING:
            raise ValueError(f"only a Sampler makes runs of the stage {stage.name}")
        count = len(policies)
        runs = np.broadcast_to(np.asarray(runs, dtype=np.int64), count)
        if isinstance(policies, np.ndarray) and self.declared_deterministic:
            self._done += int(np.maximum(runs - 1, 0).sum())
            runs = np.minimum(runs, 1)
        nothing = Sample.empty(count, len(self.target.objectives), keep=False)
        first = np.zeros(count, np.int64)
        return self.answer(Request(policies, runs, stage, index, first, nothing)).tally

    def answer(self, request: Request) -> Sample:
        """Make a request's runs. Certifying ones are audited, and may raise RunsVoid."""
        if not request.runs.any():
            return request.onto
        running = self.running(request.policies)
        # A declaration of determinism is checked anew whenever work is resumed.
        is_saved = self.checkpoint.path is not None and request.stage is not Stage.CHECK
        name = request.name if is_saved else ""
        answer = Answer(request.onto, self.checkpoint.get(name))
        saved_blocks = answer.blocks
        if saved_blocks:
            self.advance(answer.cost[0])
        try:
            with self._cut_off():
                self._audited(running, request, answer, name)
        except SimulationError as error:
            if request.stage is Stage.CERTIFY and answer.is_whole:
                error.sampled = answer.sample
            raise
        finally:
            self.count(*answer.cost)
            is_new = answer.blocks > saved_blocks or (answer.passed and answer.recordings)
            if is_saved and is_new and answer.is_whole:
                self.checkpoint.keep(name, answer.as_arrays())
        return answer.sample

    def _audited(self, running: Running, request: Request, answer: Answer, name: str) -> None:
        """Add the missing blocks to `answer`, which the checkpoint keeps under any `name`."""
        key, audit = phase_key(self.seed, request.stage, request.index), running.audit
        job = running.job
        blocks = Blocks(request.which, request.runs, request.first, key, job.block, job.families)
        blocks.stop_if_exact, blocks.keep = request.stop_if_exact, answer.keeps_episodes
        blocks.alone = request.stage is Stage.CHECK
        blocks.next, blocks.planned = answer.blocks, request.planned
        reviewer = audit if request.stage in CERTIFYING and not answer.passed else None
        if reviewer:
            blocks.recorded = reviewer.choose(blocks)
        try:
            with closing(running.results(blocks)) as results:
                for rows, task, played in results:
                    answer.add(rows, played)
                    if reviewer:
                        reviewer.observe(task.which, Tally(played.rows))
                    if name and self.checkpoint.due:
                        self.checkpoint.keep(name, answer.as_arrays())
                    self.advance(int(task.counts.sum()))
                    # A round that is complete is worth its review, even past the deadline.
                    is_complete = request.stage is Stage.CERTIFY and answer.blocks == blocks.total
                    if time.monotonic() > self.deadline and not is_complete:
                        raise OutOfTime
        except BatchFailed as failure:
            assert audit is not None
            audit.stop_batches(str(failure))
        except EpisodeError as error:
            if audit is None:
                raise
            audit.after_fault(error, here=not running.dispatcher.is_spread)
        if reviewer:
            reviewer.review(blocks, answer.recordings, here=not running.dispatcher.is_spread)
            answer.passed = True
            running.remember(self.checkpoint)
