"""Direct bounds on scores: how often they are wrong, and how tight they are."""

import dataclasses
import functools
import math

import gymnasium as gym
import numpy as np
import pytest

import mo_lss
from mo_lss.api.stored_runs import recomputing_faults
from mo_lss.certification import scores
from mo_lss.certification.achieved import achieved_utility
from mo_lss.certification.tapes import Tapes
from mo_lss.fronts.rays import Outline, reach
from mo_lss.results.scoring import scored
from mo_lss.statistics.tallies import Tally

DELTA, TRIALS = 0.05, 60
#: A right bound is wrong more often than this with a chance under 1%.
ALLOWED = 7
WEIGHTS = np.array([[0.9, 0.1], [0.5, 0.5], [0.1, 0.9]])
CONVEX = np.array([[1.0, 0.3], [0.8, 0.8], [0.3, 1.0]])
CONCAVE = np.array([[1.0, 0.2], [0.4, 0.4], [0.2, 1.0]])
#: The true values, the floor, and draws of a factor with a mean of 1.
WORLDS = {
    "skewed": (CONVEX, 0, lambda random, n: random.gamma(2, 0.5, n)),
    "rare catastrophes": (CONVEX, 0, lambda random, n: (random.random(n) > 0.03) / 0.97),
    "concave": (CONCAVE, 0, lambda random, n: 2.0 * (random.random(n) > 0.5)),
    "under the reference point": (
        CONVEX,
        -0.5,
        lambda random, n: np.where(random.random(n) < 0.2, -0.5, 1.375),
    ),
}


def area(points):
    """The hypervolume from 0 in two objectives, by a sweep."""
    total = height = 0.0
    for x, y in sorted(map(tuple, points), reverse=True):
        total, height = total + x * max(y - height, 0), max(y, height)
    return total


def luck_chasing_rounds(returns):
    """Three rounds, in which the policy that has been luckiest gets most runs."""
    rounds, done = [], np.zeros(3, np.int64)
    for _ in range(3):
        runs = np.full(3, 16)
        if done.any():
            runs[np.argmax([x[:n].mean() for x, n in zip(returns, done, strict=True)])] = 32
        rounds.append((runs, np.full(3, 60.0)))
        done += runs
    return rounds, [x[:n] for x, n in zip(returns, done, strict=True)]


def misses(score, world, delta):
    values, floor, factor = WORLDS[world]
    floors, wrong = np.full(2, floor - 1e-9), 0
    for seed in range(TRIALS):
        random = np.random.default_rng(seed)
        rounds, returns = luck_chasing_rounds([factor(random, 80)[:, None] * x for x in values])
        tapes, rest = Tapes(returns, Tally.empty(3, 2)), (math.log(delta), random)
        if score == "hypervolume":
            wrong += scores.hypervolume(tapes, rounds, np.zeros(2), floors, *rest) > area(values)
        elif score == "expected":
            truth = (values @ WEIGHTS.T).max(axis=0).mean()
            wrong += scores.expected_utility(tapes, rounds, WEIGHTS, floors, *rest) > truth
        else:
            truth = (values * WEIGHTS).sum(axis=1).mean()
            wrong += achieved_utility(tapes, rounds, WEIGHTS, WEIGHTS @ floors, *rest) > truth
    return wrong


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("score", ["hypervolume", "expected", "achieved"])
def test_a_bound_keeps_its_level_and_would_not_without_its_factor(score, world):
    assert misses(score, world, DELTA) <= ALLOWED
    assert misses(score, world, 19 * DELTA) > ALLOWED


def test_one_run_of_each_policy_keeps_the_level():
    def misses_at(delta):
        ones, wrong = np.ones(200, np.int64), 0
        for seed in range(200):
            random = np.random.default_rng(seed)
            tapes = Tapes(list((random.random((200, 1, 1)) > 0.02) * 1.0), Tally.empty(200, 1))
            given = [(ones, ones)], np.ones((200, 1)), np.full(200, -1e-9), math.log(delta)
            bound = achieved_utility(tapes, *given, random)
            wrong += bound > 0.98 * 0.97  # 3% of the policies are given up
        return wrong

    assert misses_at(DELTA) <= 18 < misses_at(19 * DELTA)


@pytest.mark.parametrize("guess", [CONVEX, np.array([[1, 0.01], [0.01, 1]])])
def test_directions_weigh_as_the_volume_does(guess):
    """Whatever the guess, its volume times the mean squared reach is the true area."""
    outline, truth = Outline(guess), guess * [[1.0, 1.5]]
    directions = outline.directions(20_000, np.random.default_rng(0))
    reaches = reach(truth, directions[:, None]).max(axis=1)
    assert outline.volume * (reaches**2).mean() == pytest.approx(area(truth), rel=0.01)


class Sphere(gym.Env):
    """Pays its action in some units, with 5% of noise, and in 3% of episodes only a tenth."""

    observation_space = gym.spaces.Discrete(1)

    def __init__(self, units):
        self.units = np.array(units)
        self.action_space = gym.spaces.Box(0, 1, self.units.shape, float)
        self.reward_space = gym.spaces.Box(0 * self.units, 2 * self.units, dtype=float)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        noise = 1 + 0.05 * self.np_random.standard_normal(len(action))
        luck = 0.1 if self.np_random.random() < 0.03 else 1
        return 0, self.units * action * noise * luck, True, False, {}


def follower(observation, weights):
    return weights / np.linalg.norm(weights)


HUNDRED = np.c_[np.linspace(0, 1, 100), np.linspace(1, 0, 100)]
TRUTH = 0.973 * HUNDRED / np.linalg.norm(HUNDRED, axis=1)[:, None]


def certified(agent=follower, units=(1.0, 1.0), **budget):
    make = functools.partial(Sphere, units)
    return mo_lss.certify(make, agent, weights=HUNDRED, horizon=1, workers=1, **budget)


def test_five_runs_of_a_hundred_preferences_bound_the_utility():
    result, truth = certified(runs=5), (TRUTH * HUNDRED).sum(axis=1).mean()
    score = result.scores["achieved_utility"]
    assert 0.95 * truth < score.low < truth < score.high < 1.1 * truth
    assert result.scores["expected_utility"].low >= score.low
    assert "achieved utility" in str(result) and len(result.points) == 100


@pytest.mark.parametrize("units", [(1.0, 1.0), (1e-6, 1e5)])
def test_a_thousand_runs_bound_the_hypervolume_in_any_units(units):
    result, truth = certified(units=units, total_runs=1000), area(TRUTH * units)
    points = [*result.points, *result.dominated]
    assert len(points) == 100 and sum(point.runs for point in points) == 1000
    assert 0.85 * truth < result.scores["hypervolume"].low < truth
    assert result.metrics["hypervolume"] < 0.5 * truth  # that of the corners, as ever


def test_an_agent_that_confuses_its_preferences_shows_a_gap():
    result = certified(lambda observation, w: follower(observation, w[::-1]), runs=5)
    best, own = (TRUTH * HUNDRED).sum(axis=1).mean(), (TRUTH[::-1] * HUNDRED).sum(axis=1).mean()
    gap = result.scores["utility_gap"]
    assert 0.6 * (best - own) < gap.low < best - own < gap.high
    assert certified(runs=5).scores["utility_gap"].low == 0


def test_a_network_that_holds_its_preference_in_single_precision_shows_its_gap():
    result = certified(lambda observation, w: follower(observation, w[::-1]), runs=5)
    points = tuple(
        dataclasses.replace(point, weights=tuple(np.float32(point.weights).tolist()))
        for point in (*result.points, *result.dominated)
    )
    gap = scored(dataclasses.replace(result, points=points, dominated=())).scores["utility_gap"]
    best, own = (TRUTH * HUNDRED).sum(axis=1).mean(), (TRUTH[::-1] * HUNDRED).sum(axis=1).mean()
    assert 0.6 * (best - own) < gap.low < best - own < gap.high


def test_stakes_suit_a_front_on_which_one_policy_is_best_in_most_directions():
    """The 29 others tie with it only in one direction, so its own runs are all that count."""
    values, runs = np.array([[1.0, 1.0], *[[1.0, 0.2]] * 29]), np.full(30, 100)
    weights, random = np.c_[np.linspace(0, 1, 11), np.linspace(1, 0, 11)], np.random.default_rng(0)
    tapes = Tapes([x * random.uniform(0.99, 1.01, (100, 2)) for x in values], Tally.empty(30, 2))
    low = scores.expected_utility(
        tapes, [(runs, 1.0 * runs)], weights, np.zeros(2), math.log(0.01), random
    )
    # No bound on 100 runs passes 0.01 ** (1 / 100) = 0.955: the floor may have gone unseen.
    assert 0.9 < low < 0.96


def test_verify_computes_the_scores_again(tmp_path):
    certified(total_runs=400).save(tmp_path / "result.json")
    result = mo_lss.load(tmp_path / "result.json")
    assert recomputing_faults(result) == []
    score = result.scores["hypervolume"]
    for name, factor in (("low", 1.01), ("high", 0.99), ("estimate", 1.01)):
        edited = dataclasses.replace(score, **{name: factor * getattr(score, name)})
        changed = dataclasses.replace(result, scores=result.scores | {"hypervolume": edited})
        assert "hypervolume" in recomputing_faults(changed)[0]
