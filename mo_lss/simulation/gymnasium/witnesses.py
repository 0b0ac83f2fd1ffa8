"""A job's very first episodes, which must still repeat after all others.

They show state that no untouched start can put back, such as a file, a cache or a compiled
simulator. If a search or a pilot has used such a leak up, all later runs agree with each other.
The target's `opening` does the same for the trials that came before the job.
"""

from __future__ import annotations

import math

import numpy as np

from mo_lss.policies.hashing import GOLDEN, mix
from mo_lss.simulation.gymnasium.job import GymnasiumJob
from mo_lss.simulation.gymnasium.plain_loop import episode_seeds
from mo_lss.simulation.gymnasium.replays import Replays
from mo_lss.simulation.gymnasium.runner import Trace
from mo_lss.simulation.tasks import EpisodeError, Recording
from mo_lss.targets.built import BuiltRewards
from mo_lss.targets.opening import Opening, opening_of

#: How many witnesses a job has.
_FEWEST = 2
_MOST = 16
#: There are more than the fewest only while they take under this many steps together.
_STEPS = 1000
#: A search in a user's environment is rehearsed with this many, under the same limit on steps.
_REHEARSED = 64
#: Before a refusal, the opening is played again at most this often. Each time takes a snapshot.
_MOST_OPENINGS = 500


class Witnesses:
    """The first episodes, each from an untouched start.

    Attributes:
        recordings: Of those episodes.
        mean_steps: Their mean length.
    """

    def __init__(self, job: GymnasiumJob, replays: Replays) -> None:
        self._job, self._replays = job, replays
        self.recordings: list[Recording] = []
        self.mean_steps = 1.0
        self._first: Trace
        self._runs: list[tuple[int, int]] = []
        self._others: list[tuple[int, int]] = []

    def _trace(self, which: int, seed: int) -> Trace:
        job = self._job
        with job.originals.untouched(seed, job.scope) as instance:
            trace = job.trace(instance, which, seed)
        self._replays.count(trace.episode.steps)
        job.drawing |= trace.drawn - job.originals.held_by(which)
        return trace

    def record(self, key: int, planned: int) -> None:
        """Play them: the more, the more runs are `planned`. They go round the policies."""
        job, originals = self._job, self._job.originals
        seeds = episode_seeds(np.full(_REHEARSED, key, np.uint64), np.arange(_REHEARSED)).tolist()
        size = len(job.policies or ())
        runs = self._runs = [
            (k % size if size else mix(key + k * GOLDEN) >> 32, seed)
            for k, seed in enumerate(seeds)
        ]
        first = self._trace(*runs[0])
        originals.find_fixed_draws(first.drawn)
        if originals.fixed_draws:  # an untouched start now has a warm-up
            originals.snapshot.restore(job.scope)
            first = self._trace(*runs[0])
        wanted = min(math.sqrt(planned) / 2, _STEPS / first.episode.steps, _MOST)
        self._first, self._others = first, runs[1 : max(int(wanted), _FEWEST)]
        self.record_all_but_the_first()

    def record_all_but_the_first(self) -> None:
        """Play those that follow the very first one."""
        job = self._job
        others = job.originals.afresh(job.scope, lambda: [self._trace(*x) for x in self._others])
        traces = [self._first, *others]
        self.recordings = [trace.recording for trace in traces]
        self.mean_steps = float(np.mean([trace.episode.steps for trace in traces]))

    def played_in_a_row(self) -> list[Recording]:
        """The same episodes in the reused instance, and more of them if they are short."""
        job, recordings = self._job, []
        affordable = 0 if job.target.stock else int(_STEPS / self.mean_steps)
        for which, seed in self._runs[: max(len(self.recordings), affordable)]:
            try:
                trace = job.trace(job.reused, which, seed)
            except EpisodeError:
                recordings.append(Recording(which, seed, -1))  # no replay has this checksum
            else:
                recordings.append(trace.recording)
                self._replays.count(trace.episode.steps)
        return recordings

    def _opening_again(self, seed: int, steps: int) -> Opening | None:
        originals = self._job.originals
        originals.snapshot.restore(self._job.scope)
        instance = originals.instance(seed, warm_up=False)
        env = instance.given.env if isinstance(instance.given, BuiltRewards) else instance.given
        try:
            again = opening_of(env, steps)
        finally:
            originals.discard(instance)
        for taken, _ in again.episodes if again else ():
            self._replays.count(taken)
        return again

    def opening_is_gone(self, repeats: int) -> bool:
        """Whether one of the target's first episodes has given way to another for good.

        One that differs by chance comes back, or goes on varying, within so many repeats.
        """
        first, previous = self._job.target.opening, None
        if first is None:
            return False
        gone = set(range(len(first.episodes)))
        for seed in range(min(repeats, _MOST_OPENINGS)):
            again = self._opening_again(seed, first.steps)
            if again is None or again.generators != first.generators:
                return False
            now, previous = again.episodes, previous or again.episodes
            gone = {k for k in gone if first.episodes[k] != now[k] == previous[k]}
            if not gone:
                return False
        return True

    def _first_draws_as_before(self) -> bool:
        """Whether the very first episode repeats, and draws the same random numbers.

        If it now draws fewer, it has kept some, and all later episodes share that one draw.
        """
        try:
            again = self._trace(*self._first.recording[:2])
        except EpisodeError:
            return False
        return (again.recording, again.positions) == (self._first.recording, self._first.positions)

    def first_unrepeated(self) -> Recording | None:
        """The first of them that does not repeat now, if any."""

        def replay() -> Recording | None:
            if not self._first_draws_as_before():
                return self.recordings[0]
            return next((x for x in self.recordings[1:] if not self._replays.repeats(x)), None)

        return self._job.originals.afresh(self._job.scope, replay)
