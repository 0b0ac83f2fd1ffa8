"""The plain loop, which defines what a policy is worth, and the seeds of its episodes."""

from __future__ import annotations

import math
from itertools import accumulate, repeat
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mo_lss.errors import CutOff, InputError, SimulationError
from mo_lss.objects.exits import as_fault
from mo_lss.objects.generators import SEEDS
from mo_lss.policies.hashing import mix_array
from mo_lss.policies.observations import goal_bits
from mo_lss.policies.protocol import OWN_REWARD
from mo_lss.simulation.gymnasium.players import Player
from mo_lss.statistics.boxes import ROUNDING
from mo_lss.targets.target import Target

#: An episode that goes on this long past any horizon is taken never to end.
ENDLESS = 100_000
#: Rewards are added up after this many steps, so that memory does not grow with the horizon.
STRETCH = 128


def episode_seeds(keys: NDArray[np.uint64], runs: NDArray[np.int64]) -> NDArray[np.uint64]:
    """The seed of each run. Every step here is one to one, so a key never gives a seed twice."""
    seeds, mask = runs.astype(np.uint64), np.uint64(SEEDS - 1)
    for _ in range(4):
        keys = mix_array(keys)
        seeds = (seeds + keys) * (keys >> np.uint64(32) | np.uint64(1)) & mask
        seeds ^= seeds >> np.uint64(15)
    return seeds


class Episode(NamedTuple):
    """The maximised returns, the steps, and whether it ended rather than was cut."""

    returns: list[float]
    undiscounted: list[float]
    steps: int
    ended: bool


class Account:
    """Adds up one episode's rewards, which come a stretch of steps at a time, in one flat list."""

    __slots__ = ("_discount", "_fault", "_length", "_returns", "_steps", "_sums", "_target")

    def __init__(self, target: Target, length: int) -> None:
        self._target, self._length, self._steps, self._discount = target, length, 0, 1.0
        self._returns = self._sums = [0.0] * length
        self._fault: tuple[int, float] | None = None

    def add(self, rewards: list[float]) -> None:
        """Take a stretch."""
        length, gamma, steps = self._length, self._target.gamma, len(rewards) // self._length
        columns = [rewards[k::length] for k in range(length)]
        self._sums = list(map(sum, columns, self._sums))
        self._steps += steps
        if gamma != 1:
            *discounts, self._discount = accumulate(
                repeat(gamma, steps), mul, initial=self._discount
            )
            pairs = zip(columns, self._returns, strict=True)
            self._returns = [sum(map(mul, column, discounts), before) for column, before in pairs]
        if self._target.step_checks and rewards:
            for k, (low, high) in enumerate(self._target.step_checks):
                if min(columns[k]) < low - ROUNDING * abs(low):
                    self._fault = k, min(columns[k])
                elif max(columns[k]) > high + ROUNDING * abs(high):
                    self._fault = k, max(columns[k])

    def close(self, reached: int, ended: bool) -> Episode:
        """The episode, given the bits of the goals that it reached."""
        target, sums = self._target, self._sums
        returns = sums if target.gamma == 1 else self._returns
        if target.step_checks:
            self._check_premise_of_bounds(returns)
        if target.goals:
            goals = enumerate(target.objectives[self._length :])
            extra = [(reached >> k & 1) * objective.sign for k, objective in goals]
            returns, sums = returns + extra, sums + extra
        return Episode(returns, sums, self._steps, bool(ended))

    def _check_premise_of_bounds(self, returns: list[float]) -> None:
        """Bounds from `reward_space` hold only if each step keeps to it, and to the horizon."""
        target = self._target
        if self._steps > (target.horizon or math.inf):
            raise SimulationError(
                f"an episode took {self._steps} steps, but its bounds come from reward_space and "
                f"a horizon of {target.horizon}: declare bounds with --bounds LO:HI,…"
            )
        if self._fault and target.step_checks:
            k, paid = self._fault
            sign, (floor, ceiling) = target.objectives[k].sign, target.bounds[:, k]
            low, high = sorted(sign * end + 0.0 for end in target.step_checks[k])
            if floor <= returns[k] <= ceiling or target.clip:  # else the return itself is named
                raise SimulationError(
                    f"a step paid {sign * paid:.8g} of {target.objectives[k].name}, outside the "
                    f"reward_space [{low:g}, {high:g}] that its bounds come from: correct that "
                    f"space, or declare bounds with --bounds LO:HI,…"
                )


def as_list(reward: Any, length: int) -> list[float]:
    """A reward of any spelling as a list of `length` floats."""
    try:
        vector = np.asarray(reward, dtype=float)
    except (TypeError, ValueError):
        raise SimulationError(f"the reward {reward!r} is not a vector of numbers") from None
    if vector.ndim == 0:
        raise SimulationError(
            f"the environment gave the scalar reward {reward!r}; mo-lss needs a vector with one "
            f"entry an objective, or sources as in --objectives 'gain=reward,min:cost=info.cost'"
        )
    if vector.shape != (length,):
        found = f"length {len(vector)}" if vector.ndim == 1 else f"shape {vector.shape}"
        raise SimulationError(f"the environment gave a reward of {found} for {length} objectives")
    return vector.tolist()


def is_cut(target: Target) -> bool:
    """Whether we end episodes at the horizon. If not, the environment ends them itself."""
    return target.horizon is not None and (target.cuts or target.stock)


def most_steps(target: Target) -> int:
    """After this many steps an episode is cut, or else taken never to end."""
    return (target.horizon or 0) + (0 if is_cut(target) else ENDLESS)


def endless(target: Target) -> SimulationError:
    """The error for an episode that goes on and on."""
    return SimulationError(
        f"an episode of {target.name} did not end within {most_steps(target):,} steps: give a "
        f"horizon with --horizon"
    )


def failure(target: Target, error: Exception) -> Exception:
    """What to raise for an exception from inside an episode."""
    if isinstance(error, InputError):
        return error
    named = SimulationError(f"{target.name} raised {type(error).__name__}: {error}")
    named.__cause__ = error
    return named


def play(env: Any, target: Target, player: Player, seed: int | None) -> Episode:
    """Play one episode. Without a seed, the environment's random numbers go on where they were."""
    try:
        return _play(env, target, player, seed)
    except SystemExit as stop:
        raise as_fault(stop) from None
    except CutOff as stop:
        with_seed = "" if seed is None else f" with seed {seed}"
        stop.episode = f"the episode of {player.label}{with_seed}"
        raise


def _play(env: Any, target: Target, player: Player, seed: int | None) -> Episode:
    act, observe, step, goals = player.act, player.observe, env.step, target.goals
    length, array = len(target.objectives) - len(goals), np.ndarray
    shape, watched, account = (length,), bool(observe or goals), Account(target, length)
    observation, info = env.reset() if seed is None else env.reset(seed=seed)
    if player.reset:
        player.reset()
    reached = goal_bits(goals, observation, 0) if goals else 0
    for left in range(most_steps(target), 0, -STRETCH):
        rewards: list[float] = []
        for _ in range(left if left < STRETCH else STRETCH):
            action = act(observation, info.get("action_mask") if info else None)
            observation, reward, ended, truncated, info = step(action)
            if type(reward) is array and reward.shape == shape:
                rewards += reward.tolist()
            elif type(reward) is list and len(reward) == length:
                rewards += reward
            else:
                rewards += as_list(reward, length)
            if watched:
                reached = goal_bits(goals, observation, reached)
                if observe:
                    observe(info[OWN_REWARD] if target.built else reward)
            if ended or truncated:
                break
        # A list may hold float32s, which would be added as such.
        account.add(rewards if type(reward) is array else list(map(float, rewards)))
        if ended or truncated:
            return account.close(reached, ended)
    if not is_cut(target):
        raise endless(target)
    return account.close(reached, ended=False)
