"""Lightweight strategy sampling: a policy that is nothing but a 32-bit id.

`LSSPolicy` is exported, so it shows only what a user needs. The functions below it are what the
rest of mo-lss may ask of one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeGuard

import numpy as np

from mo_lss.errors import InputError
from mo_lss.policies.actions import Actions, enabled_actions
from mo_lss.policies.hashing import CLOCK, MASK, MIX_1, MIX_2, mix, strategy_key
from mo_lss.policies.observations import Goal, Grid, Observer, checked_grid, goal_bits, with_goals

#: The most choices that `fast_player` carries from one episode into the next.
_CACHED_CHOICES = 2**14


def clock_tick(memory: str) -> int:
    """What each step adds to the hashed word of a strategy with this memory."""
    return CLOCK if memory == "clock" else 0


class LSSPolicy:
    """The deterministic policy that hashes its id with each observation into an action.

    Call `reset()` before each episode, and the policy once a step.

    Args:
        strategy_id: From 0 to 2³² − 1.
        action_space: A Discrete, MultiDiscrete, MultiBinary or Box space.
        memory: With `"clock"` the step count is hashed too; with `"none"` it is not.
        grid: The width of the cells that observations are rounded to, for all entries or for
            each. By default integers stay as they are and the rest is rounded to sixteenths.
        goals: Goals whose having been reached is hashed too.

    >>> from gymnasium.spaces import Discrete
    >>> policy = LSSPolicy(7, Discrete(4), memory="none")
    >>> policy([1, 2]) == policy((1.0, 2.0))
    True
    """

    deterministic = True
    #: Gives the mask of an observation when the caller passes none.
    _masks: Callable[[Any], Any] | None = None

    def __init__(
        self,
        strategy_id: int,
        action_space: Any,
        *,
        memory: str = "clock",
        grid: Grid = None,
        goals: Sequence[Goal] = (),
    ) -> None:
        if not isinstance(strategy_id, int | np.integer) or not 0 <= strategy_id < 2**32:
            raise InputError(f"a strategy id is an integer from 0 to 2³² − 1, not {strategy_id!r}")
        if memory not in ("clock", "none"):
            raise InputError(f"the memory is 'clock' or 'none', not {memory!r}")
        self.id = int(strategy_id)
        self._key = strategy_key(self.id)
        self.memory = memory
        self.grid = checked_grid(grid)
        self.goals = tuple(goals)
        self._actions = Actions.of(action_space)
        self._observer = Observer(self.grid)
        self._tick = clock_tick(memory)
        self._clock = self._bits = 0

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_observer": Observer(self.grid)}  # drops its cache

    @property
    def label(self) -> str:
        """What tables call the policy."""
        return f"lss {self.id}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id}, memory={self.memory!r}>"

    def _record(self) -> dict[str, object]:
        return {"kind": "lss", "id": self.id}

    def _identity(self) -> tuple[Any, ...]:
        return self._record(), self.memory, self.grid, self._actions.record

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LSSPolicy) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return self.id

    def reset(self) -> None:
        """Start an episode."""
        self._clock = self._bits = 0

    def __call__(self, observation: Any, action_mask: Any = None) -> Any:
        """The next action. Where actions can be disabled, pass the mask or the whole `info`."""
        key = self._observer.key(observation)
        if self.goals:
            self._bits = goal_bits(self.goals, observation, self._bits)
            key = with_goals(key, self._bits)
        self._clock += 1
        return self._act(key, self._clock - 1, self._enabled(observation, action_mask))

    def _enabled(self, observation: Any, action_mask: Any) -> list[int] | None:
        """The positions of the enabled actions, or None if no mask applies."""
        if action_mask is None and self._masks:
            action_mask = self._masks(observation)
        if action_mask is None or not self._actions.scalar:
            return None
        return enabled_actions(action_mask)

    def _act(self, key: int, clock: int, enabled: list[int] | None) -> Any:
        return self._actions.hashed(mix(key + clock * self._tick + self._key), enabled)


def is_built_in(policy: object, actions: object) -> TypeGuard[LSSPolicy]:
    """Whether `policy` is of one of our own classes, and made for the space recorded as `actions`.

    Such a policy only chooses valid actions, so they need no check.
    """
    ours = type(policy).__module__.startswith("mo_lss.")
    return ours and isinstance(policy, LSSPolicy) and policy._actions.record == actions


def become(policy: LSSPolicy, strategy_id: int) -> None:
    """Turn `policy` into another strategy, which is cheaper than making one."""
    policy.id, policy._key = strategy_id, strategy_key(strategy_id)


def attach_masks(policy: LSSPolicy, masks: Callable[[Any], Any] | None) -> None:
    """Let `policy` get an observation's action mask from `masks` when its caller passes none."""
    policy._masks = masks


def base_record(policy: LSSPolicy) -> dict[str, Any]:
    """The policy as a result file holds it, but for its memory, grid and goals."""
    return policy._record()


def identity_text(policy: LSSPolicy) -> str:
    """All that defines a policy but its goals. Checkpoint keys are made from it: keep it."""
    return repr(policy._identity())


def fast_player(
    policy: LSSPolicy, *, repeated: bool
) -> tuple[Callable[[], None], Callable[[Any, Any], Any]]:
    """Functions that do what `policy.reset()` and `policy(observation, mask)` do, but faster.

    For a policy that is `repeated` over many episodes, its choices are remembered.
    """
    if type(policy) is not LSSPolicy or policy.goals or policy._masks or not policy._actions.scalar:
        return policy.reset, policy.__call__
    # All that `act` needs is bound here, to spare the look-ups at each step.
    observer, tick = policy._observer, policy._tick
    count, start = policy._actions.count or 1, policy._actions.start
    array, cached_key = np.ndarray, observer.arrays.get
    salt = 0  # what the id and the step count add to an observation's key
    chosen: dict[int, int] = {}

    def reset() -> None:
        nonlocal salt
        salt = policy._key - tick
        if len(chosen) > _CACHED_CHOICES:
            chosen.clear()

    def act(observation: Any, mask: Any) -> Any:
        nonlocal salt
        salt += tick
        key = None
        if type(observation) is array and observation.dtype is observer.dtype:
            key = cached_key(observation.tobytes())
        if key is None:
            key = observer.key(observation)
        word = key + salt
        if mask is not None:
            return policy._actions.hashed(mix(word), enabled_actions(mask))
        if repeated and word in chosen:
            return chosen[word]
        # `below(mix(word), count)`, written out. Only the top 32 bits of the hash are needed.
        z = word & MASK
        z = (z ^ (z >> 30)) * MIX_1 & MASK
        z = ((z ^ (z >> 27)) * MIX_2 & MASK) >> 32
        product = (z ^ (z >> 31)) * count
        if product & 0xFFFFFFFF < count:  # rare: a uniform choice may need another hash
            return policy._actions.hashed(mix(word), None)
        if repeated:
            chosen[word] = start + (product >> 32)
        return start + (product >> 32)

    return reset, act
