"""What a policy must know of how its agent was trained: spaces, wrappers, γ and steps."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium import spaces, wrappers
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.wrappers import vector

from mo_lss.errors import InputError
from mo_lss.policies.actions import Actions
from mo_lss.policies.trained.policy import Details, TrainedPolicy, policy_around
from mo_lss.policies.trained.rules import OBSERVATION, Input, Rule, is_stock
from mo_lss.policies.trained.spelling import Clip, EachRow, Normalise, Reader, Speller, Transform

#: Each wrapper for one environment, and for a vector environment.
_NORMALISERS = (wrappers.NormalizeObservation, vector.NormalizeObservation)
_TRANSFORMERS = (wrappers.TransformObservation, vector.TransformObservation)
_FLATTENERS = (wrappers.FlattenObservation, vector.FlattenObservation)
_CLIPPERS = (wrappers.ClipAction, vector.ClipAction)


def copies_of(env: Any) -> list[gym.Env]:
    """The environments in a vector environment, or the one given, if they are in this process."""
    if isinstance(env, gym.Env):
        return [env]
    return list(getattr(getattr(env, "unwrapped", env), "envs", ()))


def space_of(env: Any, name: str) -> spaces.Space:
    """The `observation_space` or `action_space` of one member, if it is a vector environment."""
    return getattr(env, f"single_{name}" if isinstance(env, VectorEnv) else name)


def snapshot(function: Any) -> Any:
    """A copy of a function with the values that it closes over, which `deepcopy` would share."""
    try:
        return cloudpickle.loads(cloudpickle.dumps(function))
    except Exception:  # it refers to a lock, a window or the like
        return function


class Training:
    """Makes the policies of an agent. It holds no part of the agent.

    Attributes:
        readers: One for an observation, or for each entry of one that is a dictionary.
        reward_wrappers: The names of the wrappers that changed the rewards.
    """

    def __init__(
        self,
        name: str,
        envs: Sequence[gym.Env],
        observations: spaces.Space,
        actions: spaces.Space,
        gamma: float,
        steps: int,
        vector_env: VectorEnv | None = None,
    ) -> None:
        """`vector_env` is the vector environment that holds `envs`, with its own wrappers."""
        self.name, self.gamma, self.steps = name, float(gamma), int(steps)
        self.warnings: list[str] = []
        if isinstance(observations, spaces.Dict) and observations:
            self.readers = [self._reader(space, key) for key, space in observations.items()]
        else:
            self.readers = [self._reader(observations, None)]
        layers = _wrappers_of(envs[0]) if envs else []
        layers += _wrappers_of(vector_env)
        self._read_actions(actions, layers)
        reproduced = self._read_normaliser(envs, layers)
        self._read_wrappers([layer for layer in layers if layer not in reproduced])

    @property
    def observations(self) -> list[Input]:
        """The inputs that the readers fill."""
        return [
            Input(OBSERVATION if x.key is None else f"{OBSERVATION}.{x.key}", OBSERVATION, x.shape)
            for x in self.readers
        ]

    def policy(self, rule: Rule, label: str, **values: Any) -> TrainedPolicy:
        """The policy that follows a rule with these constants and first states."""
        details = Details(label, values, self.gamma, self.steps, self.warnings)
        return policy_around(rule, self.readers, self._speller, details)

    def untrained(self, advice: str = "call its train method first") -> InputError:
        """The error for an agent that has learnt nothing."""
        return InputError(f"this {self.name} agent is not trained: {advice}")

    def require_updates(self, updated: bool, learning_starts: int | None = None) -> None:
        """Refuse an agent that made no step, and warn of one that made steps but no update."""
        if updated:  # true of a loaded agent too, whose step count is 0
            return
        if not self.steps:
            raise self.untrained("call its train or load method first")
        cause = "" if learning_starts is None else f" (learning_starts is {learning_starts})"
        self.warnings.append(
            f"{self.name} made no update in its {self.steps} steps{cause}, so its networks are "
            f"still random"
        )

    def normalise(self, number: int, *transforms: Transform) -> None:
        """Let a reader repeat the normalisation that observations went through in training."""
        reader = self.readers[number]
        self.readers[number] = replace(reader, transforms=reader.transforms + transforms)
        warning = (
            f"{self.name}'s policies normalise observations themselves, with the statistics at "
            "the end of training: the environment must not normalise them too"
        )
        if warning not in self.warnings:
            self.warnings.append(warning)

    def cannot_normalise(self) -> None:
        """Warn that the policies need normalised observations."""
        self.warnings.append(
            f"{self.name} was trained on normalised observations, which its policies cannot "
            "reproduce: certify on an environment with the same wrappers, its statistics "
            "frozen (update_running_mean = False)"
        )

    def needs_wrappers(self, layers: Sequence[Any]) -> None:
        """Warn of wrappers that the policies do not reproduce, if there are any."""
        if layers:
            self.warnings.append(
                f"{self.name} was trained behind {_names(layers)}: its policies need an "
                "environment that is wrapped in the same way"
            )

    def _reader(self, space: spaces.Space, key: str | None) -> Reader:
        if space.shape is None:
            raise InputError(f"{self.name} has observations of {space}, which must be flattened")
        entry = "" if key is None else f"whose {key!r} is "
        complaint = (
            f"{self.name} was trained on observations {entry}of shape {space.shape}, and this {{}} "
            "is not one; certify it on the environment that it was trained on, with the same "
            "observation wrappers"
        )
        return Reader(space.shape, complaint, key)

    def _read_actions(self, space: spaces.Space, layers: list[Any]) -> None:
        kinds = gym.ActionWrapper, gym.vector.VectorActionWrapper
        acting = [layer for layer in layers if isinstance(layer, kinds)]
        if acting and isinstance(acting[-1], _CLIPPERS):
            space = space_of(acting[-1].env, "action_space")  # ClipAction shows an unbounded space
        if isinstance(space, spaces.Discrete) and space.start != 0:
            raise InputError(
                f"{self.name} numbers actions from 0, but those of its environment start at "
                f"{space.start}"
            )
        self._speller = Speller(Actions.of(space), self.name)

    def _read_normaliser(self, envs: Sequence[gym.Env], layers: list[Any]) -> list[Any]:
        """Freeze an observation normaliser and what follows it. Return the wrappers covered."""
        found = [i for i, x in enumerate(layers) if isinstance(x, _NORMALISERS)]
        if not found:
            return []
        normaliser: Any = layers[found[0]]
        later: list[Any] = [x for x in layers[found[0] + 1 :] if _changes(x, "Observation")]
        shape = self.readers[0].shape
        if not all(isinstance(layer, _TRANSFORMERS) for layer in later) or (
            space_of(normaliser, "observation_space").shape != shape
        ):
            self.cannot_normalise()
            return [normaliser, *later]
        copies: list[Any] = [normaliser]
        if not isinstance(normaliser, VectorWrapper):
            copies = [_wrappers_of(env)[found[0]] for env in envs]
        # Each copy kept its own statistics, so they are pooled.
        counts = [each.obs_rms.count for each in copies]
        mean = np.average([each.obs_rms.mean for each in copies], axis=0, weights=counts)
        spreads = [each.obs_rms.var + (each.obs_rms.mean - mean) ** 2 for each in copies]
        deviation = np.sqrt(np.average(spreads, axis=0, weights=counts) + normaliser.epsilon)
        self.normalise(0, Normalise(mean, deviation), *(_transform(x, shape) for x in later))
        return [normaliser, *later]

    def _read_wrappers(self, layers: list[Any]) -> None:
        observing = [layer for layer in layers if _changes(layer, "Observation")]
        if observing and isinstance(observing[-1], _FLATTENERS):
            space = copy.deepcopy(space_of(observing.pop().env, "observation_space"))
            self.readers[0] = replace(self.readers[0], space=space)
        acting = [
            layer
            for layer in layers
            if _changes(layer, "Action") and not isinstance(layer, _CLIPPERS)
        ]
        self.needs_wrappers(observing + acting)
        self.reward_wrappers = _names([layer for layer in layers if _changes(layer, "Reward")])


def _on_one_row(function: Any, row: Any) -> Any:
    return function(row[None])[0]


def _transform(layer: Any, shape: tuple[int, ...]) -> Transform:
    """What a `TransformObservation` does. The one in morl-baselines is a clip."""
    if isinstance(layer, vector.TransformObservation):
        return EachRow(partial(_on_one_row, snapshot(layer.func)))
    return Clip.like(layer.func, shape) if is_stock(layer.func) else EachRow(snapshot(layer.func))


def _wrappers_of(env: Any) -> list[Any]:
    """Return the wrappers of an environment, innermost first."""
    layers = []
    while isinstance(env, gym.Wrapper | VectorWrapper):
        layers.append(env)
        env = env.env
    return layers[::-1]


def _changes(layer: gym.Wrapper, what: str) -> bool:
    """Tell whether a wrapper changes the "Observation", the "Action" or the "Reward".

    Stateful wrappers derive from the plain Wrapper, so their names have to tell.
    """
    return any(what in base.__name__ for base in type(layer).__mro__)


def _names(layers: Sequence[Any]) -> str:
    return ", ".join(dict.fromkeys(type(layer).__name__ for layer in layers))
