"""The wrappers that an agent was trained behind."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from policies.adapters.agents import CAR, SEA, WEIGHTS, envelope, make, observations, trained

from mo_lss.errors import InputError
from mo_lss.policies.adapters import policies_of

# isort: split
import torch
from gymnasium.wrappers import vector
from mo_gymnasium.wrappers import MONormalizeReward
from mo_gymnasium.wrappers.vector import MOSyncVectorEnv
from morl_baselines.single_policy.ser.mo_ppo import MOPPO, MOPPONet


def test_an_observation_gives_one_action_however_it_is_spelt():
    policy = policies_of(trained("envelope"), weights=[0.5, 0.5])[0]
    for x in observations(SEA):
        spellings = [x.tolist(), tuple(x), x.astype(">i4"), x.astype(np.int64), x.astype(float)]
        assert {policy(spelling) for spelling in spellings} == {policy(x)}


def test_normalised_observations_are_reproduced():
    env = gym.wrappers.NormalizeObservation(make(SEA))
    agent = envelope(env)
    policy = policies_of(agent, weights=WEIGHTS)[2]
    env.update_running_mean = False
    expected = [agent.eval(env.observation(x), WEIGHTS[2]) for x in observations(SEA)]
    assert expected != [agent.eval(x, WEIGHTS[2]) for x in observations(SEA)]
    assert [policy(x) for x in observations(SEA)] == expected
    assert policy.deterministic


def test_a_users_transformation_after_the_normaliser_is_not_called_deterministic():
    env = gym.wrappers.NormalizeObservation(make(SEA))
    env = gym.wrappers.TransformObservation(env, lambda x: x + np.random.normal(size=2), None)
    assert not policies_of(envelope(env), weights=2)[0].deterministic


def test_flattened_observations_are_taken_either_way():
    name = "breakable-bottles-v0"
    env = gym.wrappers.FlattenObservation(make(name))
    agent = envelope(env, steps=40)
    weights = np.array([0.2, 0.5, 0.3])
    [policy] = policies_of(agent, weights=weights)
    assert not policy.warnings
    for observation in observations(name):
        flat = env.observation(observation)
        assert policy(observation) == policy(flat) == agent.eval(flat, weights)


@pytest.mark.parametrize(
    ("wrap", "words"),
    [
        (lambda env: MONormalizeReward(env, 0), "rewards normalised or changed by MONormalizeR"),
        (gym.wrappers.TimeAwareObservation, "behind TimeAwareObservation"),
        (lambda env: gym.wrappers.StickyAction(env, 0.1), "behind StickyAction"),
        (
            lambda env: gym.wrappers.TimeAwareObservation(gym.wrappers.NormalizeObservation(env)),
            "cannot reproduce",
        ),
    ],
)
def test_wrappers_that_matter_are_named(wrap, words):
    [warning] = policies_of(envelope(wrap(make(SEA)), steps=40), weights=2)[0].warnings
    assert words in warning


@pytest.mark.parametrize("observation", [np.zeros(3), {"x": 1}, "ab", None, ["a", "b"]])
def test_an_observation_of_another_environment_is_named(observation):
    with pytest.raises(InputError, match=r"trained on observations of shape \(2,\)"):
        policies_of(trained("pql"))[0](observation)


def moppo_behind(wrap):
    envs = wrap(MOSyncVectorEnv([lambda: make(CAR)] * 2))
    network = MOPPONet((2,), (1,), 2, [8])
    agent = MOPPO(0, network, np.float32([0.5, 0.5]), envs, False, 32, 2, 1, device="cpu")
    agent.train(0, 1, 1)
    return agent


def test_a_vector_environments_normaliser_is_reproduced_for_a_deep_copy_too():
    def wrap(envs):
        turned = vector.TransformObservation(
            vector.NormalizeObservation(envs), lambda x: x[:, ::-1] / 2
        )
        return vector.ClipAction(turned)

    agent = moppo_behind(wrap)
    normaliser = agent.envs.env.env
    normaliser.update_running_mean = False
    seen = np.array(observations(CAR))
    shown = torch.from_numpy(normaliser.observations(seen)[:, ::-1] / 2)
    expected = agent.networks.actor_mean(shown).detach().numpy().clip(-1, 1)
    for each in (agent, copy.deepcopy(agent)):
        [policy] = policies_of(each, sample=False)
        assert policy.act_batch(seen) == pytest.approx(expected, abs=1e-6)
        assert ["normalise observations themselves" in x for x in policy.warnings] == [True]


def test_other_wrappers_of_a_vector_environment_are_named():
    agent = moppo_behind(lambda envs: vector.RescaleAction(envs, np.float32(0), np.float32(2)))
    assert "behind RescaleAction" in policies_of(agent)[0].warnings[0]
