"""The policy around a decision rule."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.policies.trained import rules
from mo_lss.policies.trained.rules import Rule, digest_of
from mo_lss.policies.trained.spelling import EachRow, Reader, Speller

_BELOW_ONE = 1 - 2.0**-24  # a larger draw would be rounded to 1 in float32


@dataclass(frozen=True)
class Source:
    """The file of a rule, with the SHA-256 of its bytes and of the data files that it names."""

    path: Path
    sha256: str | None = None
    data_sha256: str | None = None


@dataclass(frozen=True)
class Details:
    """What tells a policy from others with the same rule, and how it was trained.

    Attributes:
        label: What tables call it.
        values: By the input's name, each constant and the first value of a state that is not zero.
        gamma: The discount in training, if known. It discounts the accrued reward.
        training_steps: The environment steps that training took, or 0 if they are not known.
        warnings: What a user should know before certifying it.
    """

    label: str
    values: Mapping[str, np.ndarray] = field(default_factory=dict)
    gamma: float | None = None
    training_steps: int = 0
    warnings: Sequence[str] = ()


class TrainedPolicy:
    """Call it with an observation to get an action, or `act_batch` with those of many episodes.

    Any noise comes from NumPy's global generator, so `np.random.seed` repeats it.

    Attributes:
        inputs: The rule's latest inputs, with a row for each episode. They hold its memory.
        pure: Whether it runs no code of a user's, so that all its noise is known to come from here.
    """

    def __init__(
        self,
        rule: Rule,
        readers: Sequence[Reader],
        speller: Speller,
        details: Details,
        source: Source | None = None,
    ) -> None:
        self.rule, self.readers, self.speller, self.source = rule, readers, speller, source
        self.label, self.warnings = details.label, list(details.warnings)
        self.values = {name: np.array(value) for name, value in details.values.items()}
        if details.gamma is not None:
            self.gamma = details.gamma
        if details.training_steps:
            self.training_steps = details.training_steps
        self._discount = 1.0 if details.gamma is None else details.gamma
        #: By role, the positions among the rule's inputs.
        self._places: dict[str, list[int]] = {}
        for place, wanted in enumerate(rule.inputs):
            self._places.setdefault(wanted.role, []).append(place)
        #: The position of the weights, if it takes any.
        self._weights = next(
            (k for k, wanted in enumerate(rule.inputs) if wanted.name == rules.WEIGHTS), None
        )
        self.pure = rule.pure and not any(
            isinstance(step, EachRow) for reader in readers for step in reader.transforms
        )
        self.takes_noise = self._takes(rules.NORMAL, rules.UNIFORM)
        self.deterministic = self.pure and not self.takes_noise
        self.reset_batch(0)

    @property
    def details(self) -> Details:
        """With the label and warnings as they are now."""
        gamma, steps = getattr(self, "gamma", None), getattr(self, "training_steps", 0)
        return Details(self.label, self.values, gamma, steps, tuple(self.warnings))

    @property
    def digest(self) -> str:
        """Text that changes with whatever the policy's actions depend on."""
        transforms = [reader.transforms for reader in self.readers]
        values = {name: value.astype(float) for name, value in sorted(self.values.items())}
        return digest_of(self.rule.digest, values, transforms, self._discount)

    def __repr__(self) -> str:
        return f"<policy {self.label}>"

    def __getstate__(self) -> dict[str, object]:
        """A copy starts between episodes."""
        between = {"_count": 0, "inputs": [], "_accrued": 0.0, "_factor": 1.0, "streams": []}
        return vars(self) | between

    def reset(self) -> None:
        """Start an episode."""
        self.reset_batch(1)

    def reset_batch(self, count: int) -> None:
        """Start `count` episodes."""
        self._count = count
        self._factor = 1.0  # the discount on the next reward
        self._accrued: np.ndarray | float = 0.0
        #: Each episode's source of noise. Whoever runs a batch may set them.
        self.streams: list[np.random.Generator] = []
        self.inputs = [np.zeros((count, *x.shape), x.dtype) for x in self.rule.inputs]
        for rows, wanted in zip(self.inputs, self.rule.inputs, strict=True):
            if wanted.name in self.values:
                rows[:] = self.values[wanted.name].reshape(-1, *wanted.shape)

    def __call__(self, observation: Any) -> Any:
        return self._act_once(observation, None)

    def act_batch(self, observations: Any) -> np.ndarray:
        """An action for each observation."""
        return self._act(observations, None)

    @property
    def observe(self) -> Callable[[Any], None]:
        """Takes a step's reward. Only a policy that uses rewards has this and `observe_batch`."""
        observe_batch = self.observe_batch
        return lambda reward: observe_batch([reward])

    @property
    def observe_batch(self) -> Callable[[Any], None]:
        """Takes each episode's reward."""
        if not self._takes(rules.REWARD, rules.ACCRUED):
            raise AttributeError("this policy does not use rewards")
        return self._observe

    def _takes(self, *roles: str) -> bool:
        return any(role in self._places for role in roles)

    def _observe(self, rewards: Any) -> None:
        rewards = np.asarray(rewards, float)
        if len(rewards) != self._count:
            self._resize(len(rewards))
        self._fill(rules.REWARD, rewards)
        if rules.ACCRUED in self._places:
            self._accrued = self._accrued + self._factor * rewards
            self._factor *= self._discount
            self._fill(rules.ACCRUED, self._accrued)

    def _resize(self, count: int) -> None:
        if self._count and self._takes(rules.STATE, rules.REWARD, rules.ACCRUED, rules.STEP):
            raise InputError(
                f"{self.label} is in the middle of {self._count} episodes, not {count}: call "
                f"reset_batch({count}) first"
            )
        self.reset_batch(count)

    def _fill(self, role: str, rows: Any) -> None:
        for place in self._places.get(role, ()):
            wanted, array = self.rule.inputs[place], np.asarray(rows)
            if array.size != self.inputs[place].size:
                raise InputError(
                    f"{self.label} takes {role} of shape {wanted.shape}, but the environment's "
                    f"has shape {array.shape[1:]}"
                )
            self.inputs[place] = array.astype(wanted.dtype).reshape(self._count, *wanted.shape)

    def _draw_noise(self) -> None:
        common = np.random.get_bit_generator()  # type: ignore[attr-defined]
        streams = self.streams or [np.random.Generator(common)] * self._count
        for place in self._places.get(rules.NORMAL, ()):
            shape = self.rule.inputs[place].shape
            self._fill(rules.NORMAL, [stream.standard_normal(shape) for stream in streams])
        for place in self._places.get(rules.UNIFORM, ()):
            draws = [stream.random(self.rule.inputs[place].shape) for stream in streams]
            self._fill(rules.UNIFORM, np.minimum(draws, _BELOW_ONE))

    def _act_once(self, observation: Any, mask: Any) -> Any:
        if self._count != 1:
            self.reset()
        rows = observation[None] if type(observation) is np.ndarray else [observation]
        action = self._act(rows, None if mask is None else [mask])[0]
        return int(action) if self.speller.actions.scalar else action

    def _act(self, observations: Any, masks: Any) -> np.ndarray:
        count = len(observations)
        places, rule = self._places, self.rule
        if count != self._count:
            self._resize(count)
        inputs = self.inputs
        for place, reader in zip(places[rules.OBSERVATION], self.readers, strict=True):
            inputs[place] = reader(observations, rule.inputs[place])
        for place in places.get(rules.MASK, ()):
            unmasked = masks is None or masks[0] is None
            self._fill(rules.MASK, np.ones_like(inputs[place]) if unmasked else masks)
        if self.takes_noise:
            self._draw_noise()
        outputs = rule(inputs)
        for number, place in enumerate(places.get(rules.STATE, ()), 1):
            if outputs[number].size != inputs[place].size:
                raise InputError(
                    f"{self.label} takes {rule.inputs[place].name} of shape "
                    f"{inputs[place].shape}, but gives one of shape {outputs[number].shape}"
                )
            inputs[place] = outputs[number].reshape(inputs[place].shape)
        for place in places.get(rules.STEP, ()):
            inputs[place] = inputs[place] + 1
        weights = None if self._weights is None else inputs[self._weights]
        return self.speller(outputs[0], count, weights)


class MaskedPolicy(TrainedPolicy):
    """A policy whose rule takes the action mask. Without a mask, every action is enabled."""

    def __call__(self, observation: Any, action_mask: Any = None) -> Any:
        return self._act_once(observation, action_mask)

    def act_batch(self, observations: Any, action_mask: Any = None) -> np.ndarray:
        """An enabled action for each observation."""
        return self._act(observations, action_mask)


def policy_around(
    rule: Rule,
    readers: Sequence[Reader],
    speller: Speller,
    details: Details,
    source: Source | None = None,
) -> TrainedPolicy:
    """The policy of a rule, with a reader for each of its inputs that is an observation."""
    masked = any(wanted.role == rules.MASK for wanted in rule.inputs)
    return (MaskedPolicy if masked else TrainedPolicy)(rule, readers, speller, details, source)
