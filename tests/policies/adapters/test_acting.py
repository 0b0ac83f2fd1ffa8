"""Policies act as their agents do. What an agent's own methods do is the expected value."""

import functools
import threading

import mo_gymnasium as mo_gym
import numpy as np
import pytest
from policies.adapters.agents import (
    AGENTS,
    CAR,
    SEA,
    SEA_FRONT,
    SMALL,
    WEIGHTS,
    gpi,
    make,
    morld,
    new_eupg,
    observations,
    play,
    pql,
    trained,
)
from scipy import stats

import mo_lss
from mo_lss.errors import InputError
from mo_lss.policies.adapters import policies_of

# isort: split
import torch
from morl_baselines.multi_policy.gpi_pd.gpi_pd import GPILS
from morl_baselines.multi_policy.gpi_pd.gpi_pd_continuous_action import (
    GPILSContinuousAction,
)
from morl_baselines.multi_policy.pareto_q_learning.pql import PQL
from morl_baselines.multi_policy.pcn.pcn import PCN


@pytest.mark.parametrize(
    "kind",
    ["tabular gpi", "envelope", "gpi-ls", "gpi-pd", "continuous gpi-ls", "capql"],
)
def test_weighted_policies_act_as_the_agent_does(kind):
    agent = trained(kind)
    answers = set()
    for weights, policy in zip(WEIGHTS, policies_of(agent, weights=WEIGHTS), strict=True):
        for observation in 2 * observations(AGENTS[kind][0]):
            assert policy(observation) == pytest.approx(agent.eval(observation, weights), abs=1e-5)
            answers.add(str(policy(observation)))
    assert len(answers) > 1


def test_continuous_gpi_acts_as_the_agent_does_without_dropout():
    agent = gpi(make(CAR), GPILSContinuousAction, use_gpi=True)
    agent.set_weight_support(list(WEIGHTS))
    policies = policies_of(agent, weights=WEIGHTS)
    assert agent.q_nets[0].training
    agent.q_nets[0].eval()
    for weights, policy in zip(WEIGHTS, policies, strict=True):
        for observation in observations(CAR):
            assert policy(observation) == pytest.approx(agent.eval(observation, weights), abs=1e-5)


@pytest.mark.parametrize("kind", ["ols", "chebyshev"])
def test_each_table_gives_its_greedy_policy(kind):
    agent = trained(kind)
    for learner, policy in zip(agent.policies, policies_of(agent), strict=True):
        for state in learner.q_table:  # lets the Chebyshev scalarisation see the best values
            learner.eval(state)
        for state in learner.q_table:
            assert policy(np.array(state)) == learner.eval(state)
        assert policy(np.array([11, 0])) == 0  # never visited


@pytest.mark.parametrize("kind", ["pcn", "continuous pcn", "lcn"])
@pytest.mark.parametrize("max_return", [None, [2.0, -1.0]])
def test_pcn_updates_its_command_as_in_training(kind, max_return):
    agent, name = trained(kind), AGENTS[kind][0]
    commands = sorted({(tuple(e[0].reward), len(e)) for _, _, e in agent.experience_replay})
    policies = policies_of(agent, max_return=max_return)
    for (wanted, steps), policy in zip(commands, policies, strict=True):
        seeded = mo_gym.make(name)
        seeded.reset = functools.partial(seeded.reset, seed=0)
        limit = np.float32(max_return or 100)
        episode = agent._run_episode(seeded, np.float32(wanted), steps, limit, eval_mode=True)
        expected = np.array([step.action for step in episode])
        expected = np.clip(expected, -1, 1) if name == CAR else expected
        assert play(policy, name)[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("kind", ["pgmorl", "morld", "discrete morld", "mosac"])
def test_sampling_policies_draw_as_the_agent_does(kind):
    agent, name = trained(kind), AGENTS[kind][0]
    policy = policies_of(agent)[-1]
    observation = seen = observations(name)[0]
    if kind == "pgmorl":
        # Both copies of the environment made as many steps, so they count alike.
        tallies = [env.get_wrapper_attr("obs_rms") for env in agent.env.envs]
        mean = np.mean([t.mean for t in tallies], axis=0)
        variance = np.mean([t.var + t.mean**2 for t in tallies], axis=0) - mean**2
        seen = np.clip((observation - mean) / np.sqrt(variance + 1e-8), -10, 10)
        member = agent.archive.individuals[-1]
        centre = member.networks.actor_mean(torch.tensor(seen).float()).item()
        assert policies_of(agent, sample=False)[-1](observation) == pytest.approx(centre, rel=1e-3)
        theirs = [member.eval(seen, None).clip(-1, 1) for _ in range(1000)]
    else:
        learner = agent if kind == "mosac" else agent.archive.individuals[-1].wrapped
        theirs = [learner.eval(seen) for _ in range(1000)]
    np.random.seed(5)
    policy.reset()
    ours = [policy(observation) for _ in range(1000)]
    assert np.std(ours) > 0
    assert stats.ks_2samp(np.ravel(ours), np.ravel(theirs), method="asymp").pvalue > 0.001
    np.random.seed(5)
    policy.reset()
    assert np.array_equal([policy(observation) for _ in range(1000)], ours)


def test_converged_pql_certifies_to_the_ten_treasures():
    agent = PQL(make(SEA), np.array([0, -25]), 1.0, 1.0, 30_000, 0.2, seed=1, log=False)
    agent.train(30_000, agent.env)
    result = mo_lss.certify(SEA, policies_of(agent), seed=1, workers=1)
    assert result.guarantee == "exact"
    found = sorted(tuple(point.pessimistic) for point in result.points)
    assert np.array(found) == pytest.approx(np.array(SEA_FRONT), abs=1e-5)


@pytest.mark.parametrize("locked", [False, True])
def test_pql_starts_from_the_start_state_not_from_state_zero(locked):
    name = "deep-sea-treasure-mirrored-v0"
    agent = pql(make(name))
    if locked:
        agent.env.lock = threading.Lock()  # cannot be copied
    start = np.ravel_multi_index(make(name).reset()[0], agent.env_shape)
    targets = sorted(agent.get_local_pcs(start))
    assert start != 0 and len(targets) > 1
    for target, policy in zip(targets, policies_of(agent), strict=True):
        assert play(policy, name)[1] == pytest.approx(agent.track_policy(target, make(name)))


def test_the_default_weights_include_the_agents_own():
    agent = gpi(make(SEA), GPILS)
    agent.set_weight_support([np.array([1.0, 0.0]), np.array([0.123, 0.877])])
    labels = [policy.label for policy in policies_of(agent)]
    assert len(labels) == 33
    assert labels[-1] == "GPILS 33: weights (0.123, 0.877)"
    assert len(policies_of(agent, weights=5)) == 5


def test_checkpoints_count_as_trained():
    trained("gpi-ls").save(save_dir=".", filename="gpi")
    agent = GPILS(make(SEA), log=False, drop_rate=0.3, **SMALL)
    agent.load("gpi.tar")
    policy = policies_of(agent, weights=WEIGHTS)[1]
    assert not hasattr(policy, "training_steps")
    for observation in observations(SEA):
        assert policy(observation) == trained("gpi-ls").eval(observation, WEIGHTS[1])

    trained("pcn").save(save_dir=".", filename="pcn")
    agent = PCN(make(SEA), np.ones(3), log=False)
    agent.load("pcn.pt")
    with pytest.raises(InputError, match="set_desired_return_and_horizon"):
        policies_of(agent)
    agent.set_desired_return_and_horizon(np.array([8.2, -3.0]), 3)
    assert [policy.label for policy in policies_of(agent)] == ["PCN 1: return (8.2, -3) in 3 steps"]


def test_q_learning_gives_its_greedy_policy():
    agent = trained("q-learning")
    [policy] = policies_of(agent)
    actions = [policy(np.array(state)) for state in agent.q_table]
    assert actions == [agent.eval(state) for state in agent.q_table]
    assert len(set(actions)) > 1


def test_moppo_takes_its_actors_mean_on_normalised_observations():
    agent = trained("moppo")
    [policy] = policies_of(agent, sample=False)
    tallies = [env.get_wrapper_attr("obs_rms") for env in agent.envs.envs]
    mean = np.mean([t.mean for t in tallies], axis=0)
    variance = np.mean([t.var + t.mean**2 for t in tallies], axis=0) - mean**2
    for observation in observations(CAR, 5):
        seen = np.clip((observation - mean) / np.sqrt(variance + 1e-8), -10, 10)
        centre = agent.networks.actor_mean(torch.tensor(seen).float()).item()
        assert policy(observation) == pytest.approx(centre, rel=1e-3)


def shares_of_actions(policy, observation, rewards, count=20_000):
    np.random.seed(0)
    policy.reset_batch(count)
    for reward in rewards:
        policy.observe_batch(np.tile(reward, (count, 1)))
    return np.bincount(policy.act_batch(np.tile(observation, (count, 1))), minlength=4) / count


def chances(network, observation, accrued):
    with torch.no_grad():
        return network(torch.tensor(observation).float(), torch.tensor(accrued))[0].numpy()


def test_eupg_is_given_the_discounted_accrued_reward():
    agent = new_eupg(make(SEA))  # its gamma is 0.5
    agent.train(40)
    with torch.no_grad():  # action 0 is likely while the first objective has accrued under 2.5
        for parameter in agent.net.parameters():
            parameter.zero_()
        first, _, last = agent.net.net
        first.weight[0, 2], first.bias[0] = -4, 10
        last.weight[:, 0] = torch.tensor([3.0, -3, -3, -3])
    [policy] = policies_of(agent)
    expected = chances(agent.net, [0, 0], [1 + 0.5 * 2, 0])
    assert expected[0] > 0.8 > 0.1 > chances(agent.net, [0, 0], [3.0, 0])[0]
    assert shares_of_actions(policy, [0, 0], [[1, 0], [2, 0]]) == pytest.approx(expected, abs=0.015)


def test_eupg_policies_of_morld_are_those_that_its_archive_evaluated():
    agent = morld(make(SEA), "EUPG")
    agent.archive.individuals, agent.archive.evaluations = [], []
    expected = []
    for number, member in enumerate([1, 0, 1]):  # another length and order than the population's
        network = agent.population[member].wrapped.net
        with torch.no_grad():
            network.net[-1].bias[:] = torch.eye(4)[number] * 6 - 3
        expected.append(chances(network, [1, 2], [0.0, 0.0]))
        agent.archive.add(agent.population[member], np.array([number, -number]))
    for policy, shares in zip(policies_of(agent), expected, strict=True):
        assert shares_of_actions(policy, [1, 2], []) == pytest.approx(shares, abs=0.015)
        assert not policy.warnings

    agent.save(save_dir=".", filename="morld")
    agent.load("morld.tar")
    policies = policies_of(agent)
    assert len(policies) == 2 and "policies of its population" in policies[0].warnings[0]


def test_ipro_acts_on_its_preferences_and_the_discounted_reward():
    agent = trained("ipro")
    policies = policies_of(agent, sample=False)
    preferences = [agent.agent.pref, *torch.eye(2)]
    answers = set()
    for preference, policy in zip(preferences, policies, strict=False):
        for observation in observations(SEA, 10):
            policy.reset()
            policy.observe([0, -1])
            policy.observe([0, -100])
            seen = torch.tensor(observation), torch.tensor([0, -1 - 100 * agent.agent.gamma])
            action = agent.agent.agent.get_greedy_action(*seen, preference).item()
            assert policy(observation) == action
            answers.add(action)
    assert len(answers) > 1 and len(policies) >= 3
