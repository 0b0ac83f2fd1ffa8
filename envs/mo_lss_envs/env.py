"""The Gymnasium class that runs any Model."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium import spaces

from mo_lss_envs import rendering
from mo_lss_envs.errors import InputError
from mo_lss_envs.model import FIRST_TRAP_TEST, TOLERANCE, Model, State, signs

if TYPE_CHECKING:
    from mo_lss_envs.stepping import Dynamics

Info = dict[str, np.ndarray]

_WORD, _GOLDEN = 2**64 - 1, 0x9E3779B97F4A7C15


def _mix(z: int) -> int:
    """SplitMix64's finaliser."""
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9 & _WORD
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB & _WORD
    return z ^ (z >> 31)


class ModelEnv(gymnasium.Env[np.ndarray, Any]):
    """A Model as an MO-Gymnasium environment.

    The observation is the state. The reward vector negates the minimised objectives, and the
    episode is truncated at the model's horizon. `info["action_mask"]` marks the enabled actions;
    a disabled action `a` stands for enabled action number `a` modulo their count, so that agents
    that ignore masks can run too. Its random numbers are those of the compiled loop, so
    `reset(seed=…)` repeats a compiled run from its seed.

    Attributes:
        model: The model.
        draws: How many random numbers have been drawn so far.
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(self, model: Model, render_mode: str | None = None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"the render mode is 'ansi' or 'rgb_array', not {render_mode!r}")
        self.model = model
        self.render_mode = render_mode
        self.draws = 0
        ranges = np.array(list(model.variables.values()), dtype=np.int64)
        self._dtype: Any = np.int32 if np.array_equal(ranges, ranges.astype(np.int32)) else np.int64
        self.observation_space = spaces.Box(ranges[:, 0], ranges[:, 1], dtype=self._dtype)
        self.action_space = spaces.Discrete(model.actions)
        self._signs = signs(model.objectives)
        steps = np.array([objective.step for objective in model.objectives]) * self._signs[:, None]
        self.reward_space = spaces.Box(steps.min(axis=1), steps.max(axis=1), dtype=np.float64)
        self.reward_dim = len(model.objectives)
        self._state: State = tuple(map(int, model.starts[0]))
        self._clock = self._next_test = self._counter = 0
        self._mask = np.ones(model.actions, np.int8)

    @cached_property
    def _dynamics(self) -> Dynamics:
        from mo_lss_envs.stepping import Dynamics

        return Dynamics(self.model)

    def _is_trapped(self, state: State) -> bool:
        from mo_lss_envs.traps import trap_test

        self._next_test = min(4 * self._clock, self.model.horizon)
        return trap_test(self.model)(state, self._clock)

    def _draw(self) -> int:
        self.draws += 1
        self._counter = (self._counter + _GOLDEN) & _WORD
        return _mix(self._counter)

    def _draw_below(self, count: int) -> int:
        word = self._draw()
        while (word >> 32) * count & 0xFFFFFFFF < 2**32 % count:
            word = _mix((word + _GOLDEN) & _WORD)
        return (word >> 32) * count >> 32

    def _enter(self, state: State) -> tuple[np.ndarray, Info]:
        self._state = state
        self._mask = self._dynamics.mask(state)
        return np.array(state, dtype=self._dtype), {"action_mask": self._mask.copy()}

    def reset(self, *, seed: int | None = None, options: object = None) -> tuple[np.ndarray, Info]:
        """Start an episode."""
        super().reset(seed=seed)
        self._counter = int(self.np_random.integers(2**63)) if seed is None else seed & _WORD
        starts = self.model.starts
        start = starts[self._draw_below(len(starts)) if len(starts) > 1 else 0]
        self._clock, self._next_test = 0, min(FIRST_TRAP_TEST, self.model.horizon)
        return self._enter(tuple(map(int, start)))

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, Info]:
        """Take one action."""
        number = int(action)
        if number != action or not 0 <= number < self.model.actions:
            raise InputError(f"the action {action!r} is outside {self.action_space}")
        if not self._mask[number]:
            enabled = np.flatnonzero(self._mask)
            number = int(enabled[number % len(enabled)])
        total, state, reward, ended = self._dynamics.branch(self._state, number, 0, 0.0)
        if total < 1.0:
            u, i = (self._draw() >> 11) * 2.0**-53, 0
            while total <= u and total < 1.0 - TOLERANCE:
                i += 1
                total, state, reward, ended = self._dynamics.branch(self._state, number, i, total)
        self._clock += 1
        if self.model.outlook and not ended and self._clock == self._next_test:
            ended = self._is_trapped(state)
        observation, info = self._enter(state)
        truncated = not ended and self._clock >= self.model.horizon
        return observation, self._signs * reward + 0.0, ended, truncated, info

    def outlook(self) -> tuple[tuple[float, ...], tuple[float, ...], bool]:
        """`Model.outlook` of the current state."""
        return self._dynamics.outlook(self._state)

    def render(self) -> Any:
        """The current state as text or as an RGB image, by the render mode."""
        if self.render_mode == "ansi":
            return rendering.as_text(self.model, self._state)
        if self.render_mode == "rgb_array":
            return rendering.as_image(self.model, self._state)
        return None
