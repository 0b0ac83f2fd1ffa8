"""Objects that act as environments without being a `gymnasium.Env`, and other APIs."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import mo_lss
from mo_lss import InputError
from mo_lss.targets.resolving import resolve

SMALL = {"runs": 40, "horizon": 2, "workers": 1}


class Team:
    """As MOMAland's central agent, whose `reset` gives a list in place of `info`."""

    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(2)
    reward_space = spaces.Box(0, 1, (2,))

    def __init__(self, skill=0.5):
        self.skill = skill

    def reset(self, seed=None):
        self.random = np.random.default_rng(seed)
        return 0, [{}, {}]

    def step(self, action):
        return 0, np.array([self.random.random() < self.skill, action]), np.False_, False, {}


def one(observation):
    return 1


@pytest.mark.parametrize("target", [Team, Team(), lambda: Team()])
def test_its_episodes_are_those_of_a_plain_loop(target):
    result, team = mo_lss.certify(target, one, **SMALL), Team()
    for seed, returns in zip(result.episodes.seed, result.episodes.returns, strict=True):
        team.reset(int(seed))
        assert (returns == team.step(1)[1] + team.step(1)[1]).all()
    assert result.target["name"] == "Team" and result.premise.kind == "replayed"
    assert result.objectives[0].total == (0, 2)
    assert mo_lss.verify(result, target=Team(), policies=one, runs=40, workers=1)


def test_its_settings_make_the_problem():
    difference = resolve(Team(0.5)).spec.difference(resolve(Team(0.5001)).spec)
    assert difference == "skill 0.5, not 0.5001"


def test_its_leak_is_found_and_it_comes_back_as_it_was():
    class Tires(Team):
        def step(self, action):
            self.skill /= 2
            return 0, np.array([self.skill, 0]), False, False, {}

    team = Tires(1.0)
    assert mo_lss.certify(team, one, **SMALL).points[0].mean == (0.75, 0)
    assert team.skill == 1


def test_its_action_masks_reach_the_policy():
    class Masks(Team):
        def action_masks(self):
            return [False, True]

    result = mo_lss.certify(Masks, lambda _, action_mask: int(action_mask.argmax()), **SMALL)
    assert result.points[0].mean[1] == 2


class NoSeed(Team):
    def reset(self):
        return 0


class OnlyObservation(Team):
    def reset(self, **options):
        return 0


class FourValues(Team, gymnasium.Env):
    def reset(self, seed=None):
        return 0, {}

    def step(self, action):
        return 0, np.ones(2), True, {}


class SixValues(FourValues):
    def step(self, action):
        return 0, 1.0, 0.5, True, False, {}


class OldSpaces(Team):
    action_space = type("Discrete", (), {"__module__": "gym.spaces.discrete"})()


class Agents(Team):
    possible_agents = ("a", "b")

    def observation_space(self, agent):
        return spaces.Discrete(1)


@pytest.mark.parametrize(
    ("kind", "remedy"),
    [
        (NoSeed, "GymV21Compat"),
        (OnlyObservation, "GymV21Compat"),
        (FourValues, "GymV21Compat"),
        (OldSpaces, "GymV26Compat"),
        (SixValues, "min:cost=cost"),
        (Agents, "CentraliseAgent"),
    ],
)
def test_another_api_is_refused_with_the_remedy(kind, remedy):
    with pytest.raises(InputError, match=remedy):
        mo_lss.certify(kind, one, **SMALL)
