"""How often leaderboards name a winner, where there is one and where there is none.

    python scripts/experiment_verdicts.py [TABLES]

Every result comes from `certify`. The policies lie on a quarter circle; an episode has 5% noise,
and in most cases 3% of them fall to a tenth. Trainings vary by 0.8% in hypervolume, and the falls
raise the spread of the scores to 1.35%.
"""

from __future__ import annotations

import csv
import sys
from itertools import count
from typing import Any

import gymnasium
import numpy as np

import mo_lss

_TRAININGS = count()


class Noisy(gymnasium.Env[Any, Any]):
    """One step, which pays about the action."""

    observation_space = gymnasium.spaces.Discrete(1)
    action_space = reward_space = gymnasium.spaces.Box(0, 1.5, (2,), np.float64)

    def __init__(self, falls: float) -> None:
        self.falls = falls

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        return 0, {}

    def step(self, action: Any) -> Any:
        paid = action * (1 + 0.05 * self.np_random.normal(size=2)).clip(0.7, 1.3)
        return 0, paid * (0.1 if self.np_random.random() < self.falls else 1), True, False, {}


def training(lead: float, copies: int, runs: int, shared: bool, falls: float) -> mo_lss.Result:
    """Twelve policies, each given `copies` times, with a hypervolume better by the share `lead`."""
    seed = next(_TRAININGS)
    radius = np.sqrt(1 + lead + 0.008 * np.random.default_rng(seed).normal())
    angles = ((np.arange(12) + 0.5) / 12 * np.pi / 2).repeat(copies)
    policies = [lambda _, x=x: radius * np.array([np.cos(x), np.sin(x)]) for x in angles]
    options = {"horizon": 1, "runs": runs, "workers": 1, "training_seed": seed}
    return mo_lss.certify(Noisy(falls), policies, seed=0 if shared else seed, **options)


def has_winner(one: list[mo_lss.Result], other: list[mo_lss.Result]) -> bool:
    """Whether a table of the two separates them."""
    text = mo_lss.leaderboard({"one": one, "other": other}, format="csv", columns="rank")
    return any(row["rank_best"] != "1" for row in csv.DictReader(text.splitlines()))


def main(tables: int) -> None:
    """Print the share of tables with a winner in each case."""
    cases = {
        "a lead of 3%, 100 episodes, no falls": (0.03, 1, 100, False, 0.0),
        "the same with falls": (0.03, 1, 100, False, 0.03),
        "the same, all evaluated with one seed": (0.03, 1, 100, True, 0.03),
        "equal, 100 episodes": (0.0, 1, 100, False, 0.03),
        "equal, one with 25 times the policies, 5 episodes": (0.0, 25, 5, False, 0.03),
    }
    for name, (lead, copies, *alike) in cases.items():
        winners = 0
        for _ in range(tables):
            one = [training(lead, copies, *alike) for _ in range(5)]
            winners += has_winner(one, [training(0.0, 1, *alike) for _ in range(5)])
        print(f"{name}: a winner in {winners} of {tables} tables", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
