"""Many episodes that advance together, so that a network is called once for all of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from mo_lss.errors import SimulationError
from mo_lss.objects.exits import as_fault
from mo_lss.objects.generators import NUMPY, global_generators, seed_all
from mo_lss.policies.observations import goal_bits
from mo_lss.policies.protocol import OWN_REWARD, hook, takes_mask
from mo_lss.policies.trained.policy import TrainedPolicy
from mo_lss.simulation.gymnasium.plain_loop import (
    STRETCH,
    Account,
    Episode,
    as_list,
    endless,
    is_cut,
    most_steps,
)
from mo_lss.simulation.gymnasium.players import as_rows, checked_action, guarded
from mo_lss.targets.target import Target

# The bit generator behind NumPy's global functions, which its type stubs leave out.
_drawn_from = np.random.get_bit_generator  # type: ignore[attr-defined]
_draw_from = np.random.set_bit_generator  # type: ignore[attr-defined]


class Lane(NamedTuple):
    """Where one episode of a batch is played.

    Attributes:
        generators: Those that its environment holds.
        numpy: Stands in for NumPy's global generator while it steps. So an environment that draws
            from that, as minecart does, draws the numbers that it would draw alone.
    """

    env: Any
    generators: Mapping[str, Any]
    numpy: np.random.MT19937


class BatchPlayer:
    """A policy with `act_batch`, with its mistakes caught and named."""

    def __init__(self, policy: Any, label: str, space: Any) -> None:
        self.policy, self.label, self._space = policy, label, space
        self._act, self.masked = guarded(policy.act_batch, label), takes_mask(policy.act_batch)
        self.reset = guarded(hook(policy, "reset_batch"), label)
        self.observe = guarded(hook(policy, "observe_batch"), label)

    def act(self, observations: list[Any], masks: list[Any]) -> Any:
        """An action for each observation."""
        rows, space, count = as_rows(observations), self._space, len(observations)
        if self.masked:
            given = self._act(rows, action_mask=None if masks[0] is None else np.array(masks))
        else:
            given = self._act(rows)
        actions = given.detach().cpu().numpy() if hasattr(given, "detach") else given
        if type(actions) is np.ndarray and actions.shape == (count, *(space.shape or ())):
            if type(space) is spaces.Discrete and actions.dtype.kind in "iu":
                numbers = actions.tolist()
                if space.start <= min(numbers) and max(numbers) < space.start + space.n:
                    return numbers
            elif type(space) is spaces.Box and actions.dtype.kind == space.dtype.kind == "f":
                actions = actions.astype(space.dtype)
                if ((space.low <= actions) & (actions <= space.high)).all():
                    return actions
        if (
            not (isinstance(actions, Sequence) or getattr(actions, "shape", None))
            or len(actions) != count
        ):
            raise SimulationError(
                f"act_batch of {self.label} must return an action for each of {count} "
                f"observations, not {str(given)[:60]}"
            )
        return [checked_action(space, action, self.label) for action in actions]


def _start(
    lanes: Sequence[Lane], player: BatchPlayer, seeds: Sequence[int]
) -> list[tuple[Any, Any]]:
    """Reset each lane and then the policy. Gives each lane's observation and `info`."""
    policy, numpy = player.policy, {NUMPY: global_generators()[NUMPY]}
    starts, common = [], _drawn_from()
    for lane, seed in zip(lanes, seeds, strict=True):
        _draw_from(lane.numpy)
        seed_all({**numpy, **lane.generators}, seed)
        starts.append(lane.env.reset(seed=seed))
    _draw_from(common)
    if player.reset:
        player.reset(len(lanes))
    if isinstance(policy, TrainedPolicy) and policy.takes_noise:  # as it would draw alone
        policy.streams = [np.random.Generator(lane.numpy) for lane in lanes]
    return starts


def play_together(
    lanes: Sequence[Lane], target: Target, player: BatchPlayer, seeds: Sequence[int]
) -> list[Episode]:
    """Play an episode in each lane."""
    common = _drawn_from()
    try:
        return _play(lanes, target, player, seeds)
    except SystemExit as stop:
        raise as_fault(stop) from None
    finally:
        _draw_from(common)


def _play(
    lanes: Sequence[Lane], target: Target, player: BatchPlayer, seeds: Sequence[int]
) -> list[Episode]:
    """A policy with a state keeps one row for each episode, so it is also shown finished ones."""
    count, goals, array = len(lanes), target.goals, np.ndarray
    length = len(target.objectives) - len(goals)
    shape, steps, masked = (length,), [lane.env.step for lane in lanes], player.masked
    draw_from, common = _draw_from, _drawn_from()
    numpies = [lane.numpy for lane in lanes]
    observations, infos = map(list, zip(*_start(lanes, player, seeds), strict=True))
    masks = [info.get("action_mask") if info else None for info in infos]
    reached = [goal_bits(goals, observation, 0) for observation in observations]
    accounts = [Account(target, length) for _ in lanes]
    rewards: list[list[float]] = [[] for _ in lanes]
    shows_own_reward, own = bool(player.observe and target.built), dict[int, Any]()
    ends, live = [False] * count, list(range(count))
    for clock in range(1, most_steps(target) + 1):
        if len(live) == count or player.reset or player.observe:
            every = player.act(observations, masks)
            actions = every if len(live) == count else [every[k] for k in live]
        else:
            actions = player.act([observations[k] for k in live], [masks[k] for k in live])
        stepped, live = live, []
        for k, action in zip(stepped, actions, strict=True):
            draw_from(numpies[k])
            observation, reward, ends[k], truncated, info = steps[k](action)
            usual = type(reward) is array and reward.shape == shape
            rewards[k] += reward.tolist() if usual else as_list(reward, length)
            if shows_own_reward:
                own[k] = np.atleast_1d(info[OWN_REWARD])
            if goals:
                reached[k] = goal_bits(goals, observation, reached[k])
            if not (ends[k] or truncated):
                live.append(k)
                observations[k] = observation
                if masked:
                    masks[k] = info.get("action_mask") if info else None
        draw_from(common)
        if player.observe:
            last = [own[k] if shows_own_reward else rewards[k][-length:] for k in stepped]
            paid = np.zeros((count, len(last[0])))
            paid[stepped] = last
            player.observe(paid)
        if not live:
            break
        if clock % STRETCH == 0:
            for k in live:
                accounts[k].add(rewards[k])
                rewards[k] = []
    if live and not is_cut(target):
        raise endless(target)
    for account, rest in zip(accounts, rewards, strict=True):
        account.add(rest)
    return list(map(Account.close, accounts, reached, ends))
