"""Small models and environments whose values are known in closed form."""

import random

import gymnasium
import numpy as np
from gymnasium import spaces

from mo_lss_envs import Model, Objective

SMALL = {"strategies": 60, "runs": 20, "iterations": 3}


def _gamble(state, action, i, chances):
    """Action a wins 1 with chance chances[a] and costs a; a loss costs 10 more."""
    if i == 0:
        return chances[action], state, (1.0, float(action)), True
    return 1.0 - chances[action], state, (0.0, action + 10.0), True


def gamble(chances, *, binary=True, bounded=True):
    cost = (0, 10 + len(chances)) if bounded else (0, np.inf)
    return Model(
        name="gamble",
        objectives=[
            Objective("win", step=(0, 1), total=(0, 1), binary=binary),
            Objective("cost", "min", step=cost),
        ],
        variables={"x": (0, 0)},
        starts=[(0,)],
        actions=len(chances),
        horizon=1,
        branch=_gamble,
        params=np.array(chances, dtype=float),
        memory="none",
    )


def gamble_value(chances, action):
    return chances[action], action + 10 * (1 - chances[action])


def holds(point, truth):
    ends = zip(point.pessimistic, point.optimistic, truth, strict=True)
    return all(min(a, b) - 1e-9 <= x <= max(a, b) + 1e-9 for a, b, x in ends)


def numbers(result):
    """All that must repeat under one seed."""
    return [(p.label, p.runs, p.mean, p.pessimistic, p.optimistic) for p in result.points]


class Cliff(gymnasium.Env):
    """One step. Action 0 pays (0.5, 1); action 1 pays (1, 0), or with chance `risk` (−100, 0)."""

    def __init__(self, risk=0.005, source="own", spoil=None):
        self.observation_space = spaces.Discrete(1)
        self.action_space = spaces.Discrete(2)
        self.reward_space = spaces.Box(np.float32([-100, 0]), np.float32([1, 1]))
        self.risk, self.source, self.spoil = risk, source, spoil
        self.private = np.random.default_rng(0)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        sources = {"own": self.np_random, "numpy": np.random, "python": random}
        falls = sources.get(self.source, self.private).random() < self.risk
        reward = np.array([-100.0 if falls else 1.0, 0.0] if action else [0.5, 1.0])
        return 0, reward if self.spoil is None else self.spoil(reward), True, False, {}


class Corridor(gymnasium.Env):
    """Walks 0..length, with any spaces. The reward is (1, whether the action is the first seen)."""

    def __init__(self, action_space=None, observe=int, length=3, mask=None):
        self.observation_space = spaces.Discrete(10**6)
        self.action_space = action_space or spaces.Discrete(2)
        self.reward_space = spaces.Box(0, 1, (2,))
        self.observe, self.length = observe, length
        self.info = {} if mask is None else {"action_mask": np.int8(mask)}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.at = 0
        return self.observe(0), self.info

    def step(self, action):
        assert self.action_space.contains(action)
        if self.info:
            assert self.info["action_mask"][action - self.action_space.start]
        self.at += 1
        high = float(np.sum(action) > 0)
        return self.observe(self.at), [high, 1 - high], self.at == self.length, False, self.info


def replay(env, policy, episodes, gamma=1.0):
    """The mean return of a plain loop, and its standard error."""
    returns = []
    for episode in range(episodes):
        observation, _ = env.reset(seed=episode)
        policy.reset()
        total, discount, done = 0.0, 1.0, False
        while not done:
            observation, reward, ended, cut, _ = env.step(policy(observation))
            total, discount = total + discount * np.asarray(reward, float), discount * gamma
            done = ended or cut
        returns.append(total)
    return np.mean(returns, axis=0), np.std(returns, axis=0) / episodes**0.5
