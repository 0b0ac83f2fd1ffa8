"""The problems of the stored files in this folder. They must stay as they are."""

import numpy as np


def angler(observation, weights):
    return 0 if weights[0] > 0.6 else 1


def push_right(observation):
    return 1


WEIGHTS = [[1.0, 0.0], [0.7, 0.3], [0.5, 0.5], [0.0, 1.0]]
FISH = {"target": "fishwood-v0", "policies": angler, "weights": WEIGHTS, "horizon": 10}
#: By the name of each result and its checkpoint, the arguments of `certify`.
PLAYED = {
    "fixed": FISH | {"runs": 12, "training_seed": 3, "training_steps": 1000},
    "total": FISH | {"total_runs": 120},
    "measures": FISH | {"runs": 30, "report": "cvar(wood,0.5)", "require": "P(wood>=5)>=0.5"},
    "many": FISH | {"weights": [[k / 19, 1 - k / 19] for k in range(20)], "runs": 40},
    "built": {
        "target": "CartPole-v1",
        "policies": push_right,
        "objectives": "time=reward,min:effort=2*reward",
        "bounds": [(0, 20), (0, 40)],
        "horizon": 20,
        "runs": 10,
    },
}
RECORDED = {
    "target": "robot",
    "episodes": np.sin(np.arange(60.0) ** 2).reshape(3, 10, 2),
    "objectives": "gain,min:cost",
    "bounds": [(-1, 1), (-1, 1)],
}
