"""Environments and policies with the habits of real code. Each true value is a closed form.

An episode has STEPS steps. Each tosses a coin, which pays (1, 0) for heads and (0, 1) for tails.
Heads has the chance p after action 0, and 1 − p after action 1. An environment's `chance` is the
expected p of a new instance, and a policy's `share` is how often it takes action 1 when it is new.
"""

import random

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import EzPickle

STEPS = 2
P = 0.8


class Coins(gymnasium.Env):
    chance = P

    def __init__(self):
        self.observation_space, self.action_space = spaces.Discrete(STEPS + 1), spaces.Discrete(2)
        self.reward_space = spaces.Box(0, 1, (2,))
        self.p = P

    def uniform(self):
        return self.np_random.random()

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t = 0
        return 0, {}

    def step(self, action):
        heads = (self.uniform() < self.p) != bool(action)
        self.t += 1
        return self.t, np.array([heads, not heads], float), self.t == STEPS, False, {}


class FromNumPy(Coins):
    def uniform(self):
        return np.random.random()


class FromPython(Coins):
    def uniform(self):
        return random.random()


class OwnGenerator(Coins):
    def __init__(self):
        super().__init__()
        self.rng = np.random.default_rng(7)

    def uniform(self):
        return self.rng.random()


class SeedsNumPyWhenMade(FromNumPy):
    def __init__(self):
        super().__init__()
        np.random.seed(7)


class CountsEpisodes(Coins):
    episodes = 0

    def reset(self, **options):
        self.episodes += 1
        return super().reset(**options)


class DefaultSeed(Coins):
    def reset(self, *, seed=42, options=None):
        return super().reset(seed=seed)


class IgnoresSeed(Coins):
    def reset(self, *, seed=None, options=None):
        return super().reset()


class LazyMap(Coins):
    """The first reset draws p from a seed of its own, which is part of the problem."""

    chance = np.random.default_rng(4).random()

    def __init__(self):
        super().__init__()
        self.rng, self.p = np.random.default_rng(4), None

    def reset(self, **options):
        self.p = self.p or self.rng.random()
        return super().reset(**options)


class LazyMapAndNoise(LazyMap):
    def uniform(self):
        return self.rng.random()


class SetAfterMaking(Coins, EzPickle):
    chance = 0.3

    def __init__(self):
        Coins.__init__(self)
        EzPickle.__init__(self)


class OwnEntropy(Coins):
    def uniform(self):
        return random.SystemRandom().random()


class HomeMadeGenerator(Coins):
    state = 12345

    def uniform(self):
        self.state = self.state * 48271 % (2**31 - 1)
        return self.state / 2**31


class WearsOut(Coins):
    def step(self, action):
        outcome = super().step(action)
        self.p *= 0.99 if outcome[2] else 1
        return outcome


class Curriculum(CountsEpisodes):
    def reset(self, **options):
        self.p = P if self.episodes < 150 else 0.1
        return super().reset(**options)


class WearsOutUnseeded(WearsOut, OwnEntropy):
    pass


class WearsOutWithGenerator(WearsOut, OwnGenerator):
    pass


class DrawsAtFirstReset(Coins):
    chance, drawn = 0.5, False

    def reset(self, **options):
        outcome = super().reset(**options)
        if not self.drawn:
            self.p, self.drawn = self.np_random.random(), True
        return outcome


class DrawsWhenMade(Coins):
    chance = 0.5

    def __init__(self):
        super().__init__()
        self.p = np.random.random()


class DrawsUnseededWhenMade(DrawsWhenMade):
    def __init__(self):
        super().__init__()
        self.p = np.random.default_rng().random()


class Uncopyable(WearsOut):
    def __init__(self):
        super().__init__()
        self.handle = (x for x in ())


class Tiring(gymnasium.Wrapper):
    episodes = 0

    def reset(self, **options):
        self.episodes += 1
        return super().reset(**options)

    def step(self, action):
        return super().step(action if self.episodes % 3 else 1 - action)


def leak_in_class(after):
    """A class whose instances all change their p once they have had `after` episodes together."""

    class Shared(Coins):
        episodes = 0

        def reset(self, **options):
            Shared.episodes += 1
            self.p = P if Shared.episodes <= after else 0.1
            return super().reset(**options)

    return Shared


def environment(name, as_object):
    """A target, and the chance of heads after action 0 in a new instance of it."""
    if name == "Tiring":
        return Tiring(Coins()) if as_object else lambda: Tiring(Coins()), P
    if name.startswith("leak_in_class"):
        kind = leak_in_class(int(name.removeprefix("leak_in_class")))
    else:
        kind = globals()[name]
    if name == "SetAfterMaking":
        env = kind()
        env.p = kind.chance
        return env, env.p
    if not as_object:
        return kind, kind.chance
    env = kind()
    return env, env.p if issubclass(kind, DrawsWhenMade) else kind.chance


class Dithers:
    share = 0.25

    def __init__(self):
        self.rng = random.Random(1)

    def __call__(self, observation):
        return int(self.rng.random() < self.share)


class Remembers:
    share = 0.5

    def reset(self):
        self.moves = iter([0, 1])

    def __call__(self, observation):
        return next(self.moves)


class Batched:
    share = 0.5

    def __call__(self, observation):
        return observation % 2

    def act_batch(self, observations):
        return observations % 2


class RandomBatched:
    share = 0.25

    def __call__(self, observation):
        return int(np.random.random() < 0.25)

    def act_batch(self, observations):
        return (np.random.random(len(observations)) < 0.25).astype(int)


class OneCoinForAll(RandomBatched):
    def act_batch(self, observations):
        return np.full(len(observations), int(np.random.random() < 0.25))


class OtherwiseInBatches(Batched):
    def act_batch(self, observations):
        return np.ones(len(observations), int)


class Learns:
    share, steps = 0.0, 0

    def __call__(self, observation):
        self.steps += 1
        return int(self.steps > 9)


class LearnsLate(Learns):
    def __call__(self, observation):
        self.steps += 1
        return int(self.steps > 400)


def policy(name):
    """A policy, and how often it takes action 1 in its first episode."""
    if name == "constant":
        return lambda observation: 0, 0.0
    if name == "closure":
        calls = []
        return lambda observation: calls.append(0) or int(len(calls) > STEPS), 0.0
    return globals()[name](), globals()[name].share


def value(chance, share):
    heads = STEPS * (chance * (1 - share) + (1 - chance) * share)
    return heads, STEPS - heads


GOOD_ENVS = ["Coins", "FromNumPy", "FromPython", "OwnGenerator", "SeedsNumPyWhenMade"]
GOOD_ENVS += ["CountsEpisodes", "DefaultSeed", "IgnoresSeed", "LazyMap", "LazyMapAndNoise"]
GOOD_ENVS += ["SetAfterMaking"]
UNSEEDABLE_ENVS = ["OwnEntropy", "HomeMadeGenerator"]
REPAIRABLE_ENVS = ["WearsOut", "Curriculum", "WearsOutUnseeded", "DrawsAtFirstReset", "Tiring"]
REPAIRABLE_ENVS += ["DrawsWhenMade", "DrawsUnseededWhenMade"]
BAD_ENVS = ["WearsOutWithGenerator", "Uncopyable", "leak_in_class5", "leak_in_class300"]
GOOD_POLICIES = ["constant", "Dithers", "Remembers", "Batched", "RandomBatched"]
REPAIRABLE_POLICIES = ["closure", "Learns", "LearnsLate", "OneCoinForAll", "OtherwiseInBatches"]
