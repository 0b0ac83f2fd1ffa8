"""The wrapper that counts the steps of a Stable-Baselines3 vector environment."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.vec_env import VecEnvWrapper


class VecTracked(VecEnvWrapper):
    """Passes everything through, and reports a step for each environment."""

    def __init__(self, venv: Any, report: Callable[[int], None]) -> None:
        super().__init__(venv)
        self._report = report

    def reset(self) -> Any:
        """Reset the environments."""
        return self.venv.reset()

    def step_wait(self) -> Any:
        """Finish a step, and report it."""
        outcome = self.venv.step_wait()
        self._report(self.num_envs)
        return outcome
