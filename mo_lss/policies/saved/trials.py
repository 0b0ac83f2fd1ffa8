"""Short trial episodes, which show that a policy fits an environment or acts like another."""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Sized
from contextlib import contextmanager
from functools import cached_property
from itertools import count
from typing import Any, Protocol

import numpy as np

from mo_lss.errors import InputError, SimulationError
from mo_lss.objects.generators import global_generators, seed_all, undisturbed
from mo_lss.objects.snapshots import leaving_no_trace
from mo_lss.policies.actions import Actions
from mo_lss.policies.protocol import OWN_REWARD, Policy, hook, takes_mask
from mo_lss.policies.trained.policy import TrainedPolicy
from mo_lss.policies.trained.rules import Rule

#: How many batches a rule is tried on.
BATCHES = 8
BATCH_SIZE = 32
#: Outputs that differ by less, relative to their size or to 1, differ only by rounding.
TOLERANCE = 1e-3
_LONGEST_EPISODE = 250  # so that a trial sees several starts


class Problem(Protocol):
    """What is needed here of a target."""

    @property
    def make_env(self) -> Any: ...
    @property
    def action_space(self) -> Any: ...
    @property
    def horizon(self) -> int | None: ...
    @property
    def objectives(self) -> Sized: ...
    @property
    def goals(self) -> Sized: ...


def alike(one: Any, other: Any) -> bool:
    """Whether two actions or outputs are the same but for rounding."""
    one, other = (np.ravel(x.tolist() if hasattr(x, "tolist") else x) for x in (one, other))
    if one.shape != other.shape:
        return False
    if "f" not in (one.dtype.kind, other.dtype.kind):
        return bool((one == other).all())
    return bool(np.allclose(one, other, TOLERANCE, TOLERANCE))


class Trials:
    """Plays on one instance of a problem. No claim rests on these episodes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.objectives = len(problem.objectives) - len(problem.goals)  # the length of a reward

    @cached_property
    def env(self) -> Any:
        """The instance. It is not closed, as it may be the user's own."""
        with undisturbed():
            return self._problem.make_env()

    @cached_property
    def actions(self) -> Actions:
        """The problem's action space."""
        return Actions.of(self._problem.action_space)

    @contextmanager
    def seeded(self) -> Iterator[None]:
        """Makes a trial repeat, and leaves the environment and all generators as they were."""
        with leaving_no_trace({"env": self.env}) as snapshot:
            seed_all(global_generators() | snapshot.generators, 0)
            yield

    def first_observation(self) -> Any:
        """That of a new episode."""
        return self._checked(self.env.reset, seed=0)[0]

    def play(self, policies: Sequence[Policy], steps: int) -> Iterator[list[Any]]:
        """Each policy's action at each step. The first one steers, and all get the same noise."""
        env, masked = self.env, [takes_mask(policy) for policy in policies]
        longest = min(self._problem.horizon or _LONGEST_EPISODE, _LONGEST_EPISODE)
        for episode in count():
            observation, info = self._checked(env.reset, seed=episode)
            _call_each(policies, "reset")
            for _ in range(longest):
                if not steps:
                    return
                mask = self._mask(info) if any(masked) else None
                actions = []
                for policy, wants_mask in zip(policies, masked, strict=True):
                    np.random.seed(steps)
                    keywords = {"action_mask": mask} if wants_mask else {}
                    actions.append(policy(observation, **keywords))
                yield actions
                observation, reward, terminated, truncated, info = self._step(
                    policies[0], actions[0]
                )
                _call_each(policies, "observe", (info or {}).get(OWN_REWARD, reward))
                steps -= 1
                if terminated or truncated:
                    break

    def batches_alike(self, policy: TrainedPolicy, rule: Rule | None) -> bool:
        """Whether `rule`, given many rows at once, gives what the policy's rule does one by one.

        The policy is played even if `rule` is None, since that raises if it does not fit.
        """
        with self.seeded():
            steps = self.play([policy], BATCHES * BATCH_SIZE)
            rows = [[x.copy() for x in policy.inputs] for _ in steps]
            policy.reset_batch(0)
            for first in range(BATCHES):  # each batch has steps from all over the trial
                inputs = list(map(np.concatenate, zip(*rows[first::BATCHES], strict=True)))
                if rule is None or not _gives(rule, inputs, policy.rule(inputs)):
                    return False
        return True

    def _mask(self, info: Any) -> Any:
        mask = info.get("action_mask") if info else None
        if mask is None and self.env.has_wrapper_attr("action_masks"):
            return self.env.get_wrapper_attr("action_masks")()
        return mask

    def _step(self, policy: Policy, action: Any) -> Any:
        space = self._problem.action_space
        converted = action.tolist() if hasattr(action, "tolist") else action
        converted = np.asarray(converted, space.dtype)[()]
        if not space.contains(converted):
            label = getattr(policy, "label", "the policy")
            raise InputError(f"{label} chose the action {action!r}, outside the space {space}")
        return self._checked(self.env.step, int(converted) if self.actions.scalar else converted)

    @staticmethod
    def _checked(method: Any, *arguments: Any, **keywords: Any) -> Any:
        try:
            return method(*arguments, **keywords)
        except InputError:
            raise
        except Exception as error:
            raise SimulationError(
                f"the environment raised {type(error).__name__}: {error}"
            ) from error


def _gives(rule: Rule, inputs: Sequence[np.ndarray], expected: Sequence[np.ndarray]) -> bool:
    try:
        pairs = zip(rule(inputs), expected, strict=True)
        return all(len(output) == BATCH_SIZE and alike(output, other) for output, other in pairs)
    except Exception:  # it was written for one observation at a time
        return False


def _call_each(policies: Sequence[Policy], name: str, *arguments: Any) -> None:
    for policy in policies:
        if method := hook(policy, name):
            method(*arguments)
