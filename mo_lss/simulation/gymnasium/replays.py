"""The one test: a recorded episode is played again by the plain loop, from an untouched start."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from mo_lss.simulation.gymnasium.job import GymnasiumJob
from mo_lss.simulation.gymnasium.traces import recorded_actions
from mo_lss.simulation.tasks import EpisodeError, Recording

#: A product of float32 matrices differs in its last digits with the size of the batch. Real
#: actions may differ by this much, relative to their size or to 1.
_ROUNDING = 1e-4
#: That rounding can also tip a tie between two discrete actions. It is taken for one if the single
#: call tips too, when its observation moves by `_ROUNDING` in one of this many directions.
_NUDGES = 8
#: Ties are rare. More than one in this many steps is a rule that the batch lacks.
_STEPS_PER_TIE = 10_000


def _nudged(observation: Any, direction: int) -> Any:
    if not isinstance(observation, np.ndarray) or observation.dtype.kind != "f":
        return observation
    signs = np.random.default_rng(direction // 2).choice([-1, 1], observation.shape)
    move = _ROUNDING * signs * (-1) ** direction * np.maximum(np.abs(observation), 0.1)
    return (observation + move).astype(observation.dtype)


class _Follower:
    """Takes a batch's recorded actions, and compares each with that of a single call.

    `nudges` gives, for some steps, the direction in which the single call's observation is moved.

    Attributes:
        first_difference: The first step at which they differed, if they did.
    """

    def __init__(self, act: Any, actions: Iterator[Any], nudges: dict[int, int]) -> None:
        self._act, self._actions, self._nudges, self._step = act, actions, nudges, 0
        self.first_difference: int | None = None

    def act(self, observation: Any, mask: Any) -> Any:
        if self._step in self._nudges:
            observation = _nudged(observation, self._nudges[self._step])
        alone = self._act(observation, mask)
        recorded = next(self._actions, alone)  # a longer episode has another checksum
        if self.first_difference is None and not _is_alike(alone, recorded):
            self.first_difference = self._step
        self._step += 1
        return recorded


def _is_alike(alone: Any, recorded: Any) -> bool:
    if isinstance(recorded, np.ndarray):
        room = _ROUNDING * np.maximum(np.abs(recorded), 1) if recorded.dtype.kind == "f" else 0
        return bool(((alone == recorded) | (np.abs(alone * 1.0 - recorded) <= room)).all())
    return bool(alone == recorded)


class Replays:
    """Plays recordings again, within `Originals.afresh`.

    Attributes:
        runs: How many episodes that has taken.
        steps: And how many steps.
    """

    def __init__(self, job: GymnasiumJob) -> None:
        self._job = job
        self.runs = self.steps = self._ties = 0

    def count(self, steps: int) -> None:
        """Add an episode to the cost."""
        self.runs, self.steps = self.runs + 1, self.steps + steps

    def _replay(self, recording: Recording, nudges: dict[int, int]) -> tuple[bool, int | None]:
        """Whether the checksum is the same, and the first step with another action."""
        job, which, seed = self._job, recording.which, recording.seed
        player, follower = job.player(which), None
        if recording.actions:
            actions = recorded_actions(recording, job.target.action_space)
            follower, player = _Follower(player.act, actions, nudges), copy.copy(player)
            player.act = follower.act
        with job.originals.untouched(seed, job.scope) as instance:
            again, episode = job.record(instance, which, seed, player)
        self.count(episode.steps)
        return again.digest == recording.digest, follower.first_difference if follower else None

    def repeats(self, recording: Recording) -> bool:
        """Whether the plain loop has the same observations, actions and rewards."""
        nudges: dict[int, int] = {}
        try:
            same, step = self._replay(recording, nudges)
            while same and step is not None:
                if step not in nudges:
                    self._ties += 1
                nudges[step] = nudges.get(step, -1) + 1
                if nudges[step] == _NUDGES or self._ties > 1 + self.steps // _STEPS_PER_TIE:
                    return False
                same, step = self._replay(recording, nudges)
        except EpisodeError:
            return False
        return same
