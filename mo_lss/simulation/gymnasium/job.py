"""The job that runs any policy through a Gymnasium environment, by the quickest way allowed."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from mo_lss.objects.generators import moved, positions, seed_all, undisturbed
from mo_lss.objects.snapshots import Scope
from mo_lss.objects.walking import Variable
from mo_lss.policies.preferences import family_numbers, together
from mo_lss.policies.protocol import hook, is_declared_deterministic, is_ours, missing_batch_hook
from mo_lss.simulation.gymnasium.batches import BatchPlayer, Lane, play_together
from mo_lss.simulation.gymnasium.originals import Instance
from mo_lss.simulation.gymnasium.plain_loop import Episode, episode_seeds, failure
from mo_lss.simulation.gymnasium.runner import Runner
from mo_lss.simulation.gymnasium.tallying import Runs
from mo_lss.simulation.gymnasium.traces import ARRAY_SPACES, Recorder
from mo_lss.simulation.tasks import BatchFailed, Played, Task
from mo_lss.statistics.boxes import widened


class Way(IntEnum):
    """How episodes are played, from the quickest way to the slowest. Each drops one shortcut."""

    #: Many at once, if a policy has `act_batch`.
    BATCHES = 0
    #: One at a time, in workers' copies if there are workers.
    WORKERS = 1
    #: One after another, in one instance in this process.
    ONE_INSTANCE = 2
    #: Each from an untouched start.
    UNTOUCHED = 3


class _Block(NamedTuple):
    which: int
    seeds: list[int]


class GymnasiumJob(Runner):
    """Makes the blocks of runs of a task.

    Attributes:
        way: The quickest that the audit still allows.
        replayable: Whether a run is a function of its seed, as far as the audit has seen.
        drawing: The generators that episodes are known to draw from. Seeding the others would
            change nothing, and takes longer than a short episode.
    """

    block = 32
    compiled = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.way, self.replayable = Way.BATCHES, True
        self.drawing: set[str] = set()
        self.families: Sequence[int] = family_numbers(self.policies or ())
        self._lanes: list[tuple[Instance, Lane]] = []
        self._learns = any(
            hook(policy, "observe") or hook(policy, "observe_batch")
            for policy in self.policies or ()
            if not is_ours(policy)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self.target, self.prototype, self.policies, self.labels, self.originals.env
        return type(self), arguments, (self.way, self.drawing, self.originals.fixed_draws)

    def __setstate__(self, state: tuple[Way, set[str], set[str]]) -> None:
        self.way, self.drawing, self.originals.fixed_draws = state

    def before_sending(self) -> tuple[Sequence[Variable], None]:
        """Workers get the objects as they were handed over. The audit tests what they play."""
        self.put_back()
        return list(self.originals.snapshot.walk.variables.values()), None

    @property
    def scope(self) -> Scope:
        """What an untouched start puts back. A resource's state only as the last resort."""
        return Scope.ALL if self.way is Way.UNTOUCHED else Scope.OWN | Scope.SHARED

    def put_back(self) -> None:
        """Give the caller's objects their state back.

        Shared state is taken for logs and left, unless it did harm or a policy can learn.
        """
        shared_too = self.way is Way.UNTOUCHED or self._learns
        self.originals.snapshot.restore(self.scope if shared_too else Scope.OWN)
        if self.originals.env is not None:
            self.drop_reused()

    def close(self) -> None:
        """Close the environments that were made for this job, and put the caller's back."""
        self.drop_reused()
        while self._lanes:
            self.originals.release(self._lanes.pop()[0])
        self.put_back()

    def _is_declared_deterministic(self, which: int) -> bool:
        """Whether a policy is taken to draw no random number."""
        if self.policies is None or self.target.deterministic == "user":
            return True
        return is_declared_deterministic(self.policies[which])

    def is_batched(self, which: int) -> bool:
        """Whether a policy's episodes advance together."""
        return (
            self.way is Way.BATCHES
            and self.policies is not None
            and missing_batch_hook(self.policies[which]) is None
            and isinstance(self.target.action_space, ARRAY_SPACES)
        )

    def is_within_bounds(self, episode: Episode) -> bool:
        """Whether its returns are numbers that keep to their bounds, once they are clipped."""
        returns, (low, high) = np.array(episode.returns), widened(self.target.bounds)
        clipped = np.clip(returns, *self.target.clip_ends)
        return bool((np.isfinite(returns) & (low <= clipped) & (clipped <= high)).all())

    def __call__(self, task: Task) -> Played:
        positions_in_task, numbers = task.runs()
        seeds = iter(episode_seeds(task.keys[positions_in_task], numbers).tolist())
        pairs = zip(task.which.tolist(), task.counts.tolist(), strict=True)
        blocks = [_Block(which, [next(seeds) for _ in range(count)]) for which, count in pairs]
        with undisturbed():
            if self.way is Way.UNTOUCHED:
                runs = self.originals.afresh(Scope.ALL, lambda: self._play(task, blocks))
            else:
                runs = self._play_seeding_few(task, blocks)
        return runs.played(task, self.label)

    def _play_seeding_few(self, task: Task, blocks: list[_Block]) -> Runs:
        """Play, and play again if a generator that was not seeded turns out to have drawn."""
        held = (self.originals.held_by(which) for which in {block.which for block in blocks})
        seeded = set[str]().union(*held) if self.policies else set()
        while True:
            generators = self.originals.generators(self.reused)
            idle = {k: generators[k] for k in generators.keys() - self.drawing - seeded}
            before, runs = positions(idle), self._play(task, blocks)
            if not (drawn := moved(idle, before)):
                return runs
            self.drawing |= drawn

    def _may_be_exact(self, task: Task, which: int) -> bool:
        """A model's environment counts its draws. Any other has to be declared deterministic."""
        env_may_be_exact = self.target.model is not None or self.target.deterministic is not None
        return task.stop_if_exact and env_may_be_exact and self._is_declared_deterministic(which)

    def _is_a_batch(self, task: Task, group: list[_Block]) -> bool:
        which, runs = group[0].which, sum(len(block.seeds) for block in group)
        if runs == 1 or task.alone or not self.is_batched(which):
            return False
        if not self._may_be_exact(task, which):
            return True
        # Only single runs show that a value is exact. But in a model, a policy that is asked for
        # several runs has been seen to draw random numbers already.
        return self.target.model is not None and len(group) == 1

    def _play(self, task: Task, blocks: list[_Block]) -> Runs:
        groups: list[list[_Block]] = []
        for number, block in enumerate(blocks):
            if number not in task.joining:
                groups.append([])
            groups[-1].append(block)
        runs = Runs(self.target)
        seeding: dict[int | None, dict[str, Any]] = {}
        for group in groups:
            if self._is_a_batch(task, group):
                self._play_batch(runs, group, task.recorded)
                continue
            for which, seeds in group:
                key = None if self.policies is None else which
                if key not in seeding:
                    seeding[key] = self._to_seed(which)
                may_be_exact = self._may_be_exact(task, which)
                for seed in seeds:
                    drew = self._play_one(runs, which, seed, seeding[key], seed in task.recorded)
                    exact = may_be_exact and not drew
                    if exact:
                        break
                runs.end_block(random=not exact)
        return runs

    def _to_seed(self, which: int) -> dict[str, Any]:
        if self.way is Way.UNTOUCHED:
            return {}
        names = self.drawing | self.originals.held_by(which)
        generators = self.originals.generators(self.reused) if names else {}
        return {name: generators[name] for name in names & generators.keys()}

    def _play_one(
        self, runs: Runs, which: int, seed: int, generators: dict[str, Any], recorded: bool
    ) -> bool:
        """Add an episode to the runs. Says whether a model drew a random number in it."""
        if self.way is Way.UNTOUCHED:
            with self.originals.untouched(seed, Scope.ALL, warm_up=False) as instance:
                return self._play_in(instance, runs, which, seed, recorded)
        if generators:
            seed_all(generators, seed)
        return self._play_in(self.reused, runs, which, seed, recorded)

    def _play_in(
        self, instance: Instance, runs: Runs, which: int, seed: int, recorded: bool
    ) -> bool:
        target, env = self.target, instance.env
        draws = env.draws if target.model else 0
        if recorded:
            recording, episode = self.record(instance, which, seed)
            runs.recordings.append(recording)
        else:
            # Seeding takes longer than some episodes, and a deterministic environment ignores it.
            episode = self.play(env, which, seed, seeded=not target.known_deterministic)
        runs.add(episode, seed, env)
        return target.model is not None and (env.draws != draws or not self.replayable)

    def _some_lanes(self, count: int) -> list[Lane]:
        if len(self._lanes) < count:
            self.put_back()  # lanes may be copies of the caller's environment
        while len(self._lanes) < count:
            instance = self.stripped(self.originals.lane(len(self._lanes)))
            lane = Lane(instance.env, instance.generators, np.random.MT19937(0))
            self._lanes.append((instance, lane))
        return [lane for _, lane in self._lanes[:count]]

    def _play_batch(self, runs: Runs, group: list[_Block], recorded: frozenset[int]) -> None:
        seeds = [seed for block in group for seed in block.seeds]
        policy = together([(self.policies or ())[x.which] for x in group for _ in x.seeds])
        label, space = self.label(group[0].which), self.target.action_space
        try:
            lanes = self._some_lanes(len(seeds))
        except Exception as error:
            raise BatchFailed(f"no further instances can be made ({error})") from error
        watched = [
            lane._replace(env=Recorder(lane.env, space)) if seed in recorded else lane
            for lane, seed in zip(lanes, seeds, strict=True)
        ]
        common = self.originals.common_generators()
        before = positions(common)
        try:
            episodes = play_together(watched, self.target, BatchPlayer(policy, label, space), seeds)
        except Exception as error:
            raise BatchFailed(f"in a batch, {failure(self.target, error)}") from error
        if drawn := moved(common, before):
            raise BatchFailed(
                f"the episodes of a batch would share a random generator ({min(drawn)})"
            )
        played = zip(lanes, watched, episodes, strict=True)
        for which, own_seeds in group:
            for seed, (lane, seen, episode) in zip(own_seeds, played, strict=False):
                runs.add(episode, seed, lane.env)
                if seed in recorded:
                    runs.recordings.append(seen.env.recording(which, seed, episode))
            runs.end_block(random=True)
