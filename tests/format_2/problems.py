"""The problems of the stored files in this folder. They must stay as they are."""

import gymnasium
import mo_gymnasium
import numpy as np

from mo_lss import Goal


class Toss(gymnasium.Env):
    observation_space, action_space = gymnasium.spaces.Discrete(3), gymnasium.spaces.Discrete(2)
    reward_space = gymnasium.spaces.Box(0, 1, (2,))

    def __init__(self, p=0.5, coin="gold", wear=0.1):
        self.chance, self.metal, self.marks = p, coin, np.linspace(0, wear, 20)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t = 0
        return 0, {}

    def step(self, action):
        self.t += 1
        heads = self.np_random.random() < self.chance
        return self.t, np.array([heads, not heads], float), self.t == 2, False, {}


class Scaled(gymnasium.Wrapper):
    def __init__(self, env, scale):
        super().__init__(env)
        self.scale = scale

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, self.scale * reward, *rest


def changed(woodproba=0.5):
    env = mo_gymnasium.make("fishwood-v0")
    env.unwrapped._woodproba = woodproba
    return env


def is_deep(observation):
    return observation[0] > 0


#: For each file, its target and that target's options.
PROBLEMS = {
    "own_environment": (lambda: Toss(0.7), {"horizon": 2}),
    "wrapped": (lambda: Scaled(Toss(0.7), 0.5), {"horizon": 2}),
    "passed_through": (lambda: Scaled(mo_gymnasium.make("fishwood-v0"), 1), {"horizon": 5}),
    "changed": (changed, {"horizon": 5}),
    "goal": ("deep-sea-treasure-v0", {"horizon": 5, "goals": [Goal("deep", is_deep)]}),
}
SEARCH = {"strategies": 6, "runs": 10, "iterations": 1, "workers": 1, "seed": 1}
