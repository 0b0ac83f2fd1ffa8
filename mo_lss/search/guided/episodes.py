"""Stepping a Gymnasium environment for a search: seeds, action masks, goals and checks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from mo_lss.errors import SimulationError
from mo_lss.objects.exits import as_fault
from mo_lss.objects.generators import SEEDS, seed_all, undisturbed
from mo_lss.policies.actions import Actions, enabled_actions
from mo_lss.policies.hashing import GOLDEN, mix
from mo_lss.policies.observations import entries_of, goal_bits
from mo_lss.simulation.gymnasium.job import GymnasiumJob, Way
from mo_lss.simulation.gymnasium.plain_loop import ENDLESS, as_list, failure
from mo_lss.simulation.gymnasium.players import with_masks
from mo_lss.simulation.simulator import Simulator
from mo_lss.simulation.tasks import bad_return


class Episodes:
    """An environment, one episode at a time. If the audit asks for that, each starts untouched.

    Attributes:
        observation: The latest.
        enabled: The positions of the actions that it allows, or None for all.
        bits: The goals reached so far.
        steps: Those of this episode.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.target = simulator.target
        self.horizon = self.target.horizon or ENDLESS
        self.actions = Actions.of(self.target.action_space)
        job = simulator.running(np.zeros(0)).job
        assert isinstance(job, GymnasiumJob)
        self._job, self._start = job, ExitStack()
        self._env: Any = None
        self._rewards = len(self.target.objectives) - len(self.target.goals)
        self.observation: Any = None
        self.enabled: list[int] | None = None
        self.bits = self.steps = self._paid = self._key = self._runs = 0

    @contextmanager
    def batch(self, key: int) -> Iterator[None]:
        """The episodes within this context draw their random numbers from `key`."""
        self._key, self._runs = key, 0
        job = self._job
        with undisturbed(), self._start:
            try:
                if job.way is not Way.UNTOUCHED:
                    self._env = with_masks(job.reused.given)
                    seed_all(job.originals.generators(job.reused), key)
                yield
            except SystemExit as stop:
                raise as_fault(stop) from None
            except Exception as error:
                raise failure(self.target, error) from error.__cause__ or error

    def reset(self) -> None:
        """Start the batch's next episode."""
        job, seed = self._job, mix(self._key + self._runs * GOLDEN)
        seed = seed if self.target.stock else seed % SEEDS
        if job.way is Way.UNTOUCHED:
            self._start.close()
            self._env = self._start.enter_context(job.originals.untouched(seed, job.scope)).env
        if self._runs and self.target.stock and job.way is not Way.UNTOUCHED:
            observation, info = self._env.reset()  # these need only one seed, and seeding is slow
        else:
            observation, info = self._env.reset(seed=seed)
        self._runs += 1
        self.bits = self.steps = self._paid = 0
        self._see(observation, info)

    def _see(self, observation: Any, info: Any) -> None:
        self.observation = observation
        self.enabled = enabled_actions(info) if info and self.actions.scalar else None
        if self.target.goals:
            self.bits = goal_bits(self.target.goals, observation, self.bits)

    def step(self, action: Any) -> tuple[list[float], bool, bool]:
        """The maximised reward, and whether the environment says it has ended or is truncated."""
        observation, reward, ended, truncated, info = self._env.step(action)
        self.steps += 1
        self._see(observation, None if ended else info)
        gained, objectives = as_list(reward, self._rewards), self.target.objectives
        if self.target.goals:
            new, self._paid = self.bits ^ self._paid, self.bits
            gained += [(new >> k & 1) * o.sign for k, o in enumerate(objectives[self._rewards :])]
        if not math.isfinite(sum(gained)):
            k = [*map(math.isfinite, gained), False].index(False) % len(gained)
            raise SimulationError(f"{bad_return(objectives[k], gained[k])} in the guided search")
        return gained, bool(ended), bool(truncated)

    def point(self) -> list[float]:
        """The observation's entries, then 0 or 1 for each goal."""
        point = entries_of(self.observation)
        if self.target.goals:
            point += [self.bits >> k & 1 for k in range(len(self.target.goals))]
        return point
