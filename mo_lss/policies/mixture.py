"""A policy that draws one of several policies at the start of each episode."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.policies.protocol import Policy, hook, takes_mask


class Mixture:
    """Follows `policies[k]` for a whole episode, with probability `weights[k]`.

    Its expected return is the weighted mean of theirs. Call `reset()` before each episode.
    """

    label = "mixture"

    def __init__(
        self, policies: Sequence[Policy], weights: Sequence[float], *, seed: int | None = None
    ) -> None:
        shares = np.asarray(weights, dtype=float)
        if (
            shares.shape != (len(policies),)
            or (shares < 0).any()
            or not np.isclose(shares.sum(), 1)
        ):
            raise InputError("a mixture needs one weight a policy, none negative, adding up to 1")
        self.policies = tuple(policies)
        self.weights = tuple((shares / shares.sum()).tolist())
        self._masked = [takes_mask(policy) for policy in policies]
        self._random = np.random.default_rng(seed)
        self._current: int | None = None

    def reset(self) -> None:
        """Draw the policy for the next episode."""
        self._current = int(self._random.choice(len(self.policies), p=self.weights))
        if reset := hook(self.policies[self._current], "reset"):
            reset()

    def __call__(self, observation: Any, action_mask: Any = None) -> Any:
        """The action of this episode's policy."""
        if self._current is None:
            raise InputError("call a mixture's reset() before each episode")
        if self._masked[self._current]:
            return self.policies[self._current](observation, action_mask=action_mask)
        return self.policies[self._current](observation)

    def observe(self, reward: Any) -> None:
        """Pass the reward on to this episode's policy."""
        if observe := hook(self.policies[self._current or 0], "observe"):
            observe(reward)
