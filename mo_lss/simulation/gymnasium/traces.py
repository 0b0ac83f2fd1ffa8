"""Recording episodes, so that a replay can be compared with them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any
from zlib import crc32

import numpy as np
from gymnasium import spaces

from mo_lss.simulation.gymnasium.plain_loop import Episode
from mo_lss.simulation.tasks import Recording
from mo_lss.targets.foreign import wrong_step

#: The spaces whose actions can be recorded.
ARRAY_SPACES = (spaces.Discrete, spaces.Box, spaces.MultiDiscrete, spaces.MultiBinary)


def checksum(value: Any, digest: int = 0) -> int:
    """A checksum that goes on from `digest`, over the numbers and text in a value."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return crc32(value.tobytes(), digest)
    if isinstance(value, int | float | str | bytes):
        return crc32(ascii(value).encode(), digest)
    if isinstance(value, list | tuple | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            digest = checksum(item, digest)
    elif hasattr(value, "tolist"):
        return checksum(value.tolist(), digest)
    return digest


def _stored_type(space: Any) -> np.dtype[Any]:
    if isinstance(space, spaces.Discrete) and 0 <= space.start <= 256 - space.n:
        return np.dtype(np.uint8)
    return np.dtype(space.dtype).newbyteorder("<")


def recorded_actions(recording: Recording, space: Any) -> Iterator[Any]:
    """The actions of an episode that ran in a batch, as the environment was given them."""
    actions = np.frombuffer(recording.actions, _stored_type(space)).reshape(-1, *space.shape)
    return map(int, actions) if isinstance(space, spaces.Discrete) else map(np.array, actions)


class Recorder:
    """Stands in for an environment, and sums up all that passes in a checksum.

    Given the action space, it also keeps the actions.
    """

    def __init__(self, env: Any, space: Any = None) -> None:
        self._env, self._digest, self._actions = env, 0, bytearray()
        self._type = None if space is None else _stored_type(space)

    def reset(self, **options: Any) -> tuple[Any, Any]:
        """Start an episode."""
        observation, info = self._env.reset(**options)
        self._digest = checksum(observation)
        return observation, info

    def step(self, action: Any) -> Any:
        """Take an action."""
        digest = checksum(action, self._digest)
        if self._type is not None:
            self._actions += np.asarray(action, self._type).tobytes()
        outcome = self._env.step(action)
        if len(outcome) != 5:
            raise wrong_step(outcome)
        self._digest = checksum(outcome[1], checksum(outcome[0], digest))
        return outcome

    def recording(self, which: int, seed: int, episode: Episode) -> Recording:
        """That of the episode that has just ended."""
        return Recording(which, seed, checksum(episode, self._digest), bytes(self._actions))
