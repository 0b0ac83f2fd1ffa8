"""Stable-Baselines3's `VecFrameStack` as a state of the policy, so that it needs no wrapper.

That stack starts as zeros and joins frames on an axis that they already have. Gymnasium's own
wrapper does neither, so no environment that a user could easily make would show the same.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.preprocessing import is_image_space
from stable_baselines3.common.vec_env import VecFrameStack, VecTransposeImage
from torch import Tensor

from mo_lss.policies.trained import rules
from mo_lss.policies.trained.rules import Input
from mo_lss.policies.trained.spelling import Reader
from mo_lss.policies.trained.torch_rules import TorchRule


class Stack(NamedTuple):
    """The stack of one observation, or of one entry of a dictionary, as the network sees it.

    Attributes:
        shape: Of the whole stack.
        axis: Along which the frames are joined, the newest last.
        depth: How many frames it holds.
        normaliser: The mean, deviation and limit of a `VecNormalize` around the stack, if any.
    """

    shape: tuple[int, ...]
    axis: int
    depth: int
    normaliser: tuple[Tensor, Tensor, float] | None = None

    @property
    def frame(self) -> tuple[int, ...]:
        """The shape of one frame."""
        return tuple(n // self.depth if k == self.axis else n for k, n in enumerate(self.shape))


def stacks_of(layers: Sequence[Any], space: Any) -> dict[str | None, Stack]:
    """By their keys, the stacks in a model's observations. `layers` come outermost first.

    There are none unless just one `VecFrameStack` is among them.
    """
    found = [k for k, layer in enumerate(layers) if type(layer) is VecFrameStack]
    if len(found) != 1:
        return {}
    stacked = layers[found[0]].stacked_obs
    may_transpose = any(type(x) is VecTransposeImage and not x.skip for x in layers[: found[0]])
    parts = stacked.sub_stacked_observations if isinstance(space, spaces.Dict) else {None: stacked}
    stacks = {}
    for key, part in parts.items():
        whole = space if key is None else space[key]
        axis = 0 if part.channels_first else len(whole.shape) - 1
        if may_transpose and is_image_space(part.stacked_observation_space):
            axis = (axis + 1) % 3  # an image's channels were moved to the front
        stacks[key] = Stack(whole.shape, axis, part.n_stack)
    return stacks


def frame_space(space: Any, stacks: dict[str | None, Stack]) -> spaces.Space:
    """A space with the shapes of single frames."""
    frames = {key: spaces.Box(-np.inf, np.inf, stack.frame) for key, stack in stacks.items()}
    if None in frames:
        return frames[None]
    return spaces.Dict([(key, frames[key]) for key in space])


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameReader(Reader):
    """Reads a frame, or the newest one if the environment stacks them too."""

    stack: Stack

    def __call__(self, observations: Any, wanted: Input) -> np.ndarray:
        first = observations[0]
        if self.key is not None and isinstance(first, dict):
            first = first.get(self.key)
        if self.stack.depth == 1 or np.size(first) != math.prod(self.stack.shape):
            return super().__call__(observations, wanted)
        whole = Reader(self.stack.shape, self.complaint, self.key)
        rows = whole(observations, wanted._replace(dtype="float64"))
        newest = np.split(rows, self.stack.depth, self.stack.axis + 1)[-1]
        return Reader.__call__(replace(self, key=None), newest, wanted)


def stacking(rule: TorchRule, stacks: Sequence[Stack]) -> TorchRule:
    """A rule that takes frames, from one whose first inputs are their stacks."""
    states = [Input(f"frames_{k}", rules.STATE, stack.shape) for k, stack in enumerate(stacks)]
    function = partial(_step, rule.function, list(stacks))
    return TorchRule(function, [*rule.inputs, *states], pure=rule.pure)


def _step(act: Callable[..., Any], stacks: list[Stack], *inputs: Tensor) -> tuple[Tensor, ...]:
    """Push each frame onto its stack, and act on the stacks.

    `inputs` are the frames, the other inputs of `act`, and the stacks as the last step left them.
    """
    count = len(stacks)
    moved, seen = [], []
    for stack, frame, before in zip(stacks, inputs, inputs[-count:], strict=False):
        axis, size = stack.axis + 1, stack.frame[stack.axis]
        kept = before.narrow(axis, size, size * (stack.depth - 1))
        moved.append(torch.cat([kept, frame], axis))
        if stack.normaliser is None:
            seen.append(moved[-1])
        else:
            mean, deviation, limit = stack.normaliser
            seen.append(((moved[-1].double() - mean) / deviation).float().clamp(-limit, limit))
    return *act(*seen, *inputs[count:-count]), *moved
