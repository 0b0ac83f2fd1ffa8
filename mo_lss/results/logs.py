"""A result as flat numbers, for a logger."""

from __future__ import annotations

import math

from mo_lss.results.records import ResultData

#: What morl-baselines plots its logs against.
STEP = "global_step"
#: The scores that morl-baselines logs under other names.
_THEIR_NAMES = {"expected_utility": "eum", "maximum_utility_loss": "mul"}
_COSTS = {"runs": "episodes", "steps": "steps", "seconds": "seconds"}


def logs_of(result: ResultData) -> dict[str, float]:
    """Each score with its ends, what the evaluation cost, and the training steps."""
    found: dict[str, float | None] = {}
    for name, score in result.scores.items():
        key = f"eval/{_THEIR_NAMES.get(name, name)}"
        found |= {key: score.estimate, f"{key}_low": score.low, f"{key}_high": score.high}
    found |= {f"eval/{key}": result.cost.get(name) for name, key in _COSTS.items()}
    logs = {key: float(x) for key, x in found.items() if x is not None and math.isfinite(x)}
    if (steps := result.cost.get("training_steps")) is not None:
        logs[STEP] = int(steps)
    return logs
