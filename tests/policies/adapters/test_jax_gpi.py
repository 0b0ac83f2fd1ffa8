"""The JAX versions of GPI-LS. They need morl-baselines' `jax` extra, which is not a requirement."""

import gymnasium as gym
import numpy as np
import pytest
from policies.adapters.agents import CAR, SEA, SMALL, WEIGHTS, make, observations

from mo_lss.errors import InputError
from mo_lss.policies.adapters import policies_of
from mo_lss.policies.saved import save_policies
from mo_lss.targets.resolving import resolve

jax = pytest.importorskip("jax")
discrete = pytest.importorskip("morl_baselines.multi_policy.gpi_ls_jax.gpi_ls_jax")
continuous = pytest.importorskip(
    "morl_baselines.multi_policy.gpi_ls_jax.gpi_ls_continuous_action_jax"
)


def shaken(state, *fields):
    """As after training: every weight and statistic differs from its first value."""
    random = np.random.default_rng(0)

    def shake(x):
        return np.float32(
            x * random.uniform(0.5, 1.5, np.shape(x)) + random.random(np.shape(x)) / 9
        )

    return state.replace(step=1, **{f: jax.tree.map(shake, getattr(state, f)) for f in fields})


def assert_alike(agent, seen, folder):
    agent.set_weight_support(list(np.float32(WEIGHTS[[0, 2, 4]])))
    weights, answers = np.float32(WEIGHTS[[1, 3]]), set()
    policies = policies_of(agent, weights=weights)
    exports = save_policies(policies, ["a", "b"], folder, resolve(agent.env, horizon=12))
    for w, *both in zip(weights, policies, exports, strict=True):
        expected = np.array([agent.eval(x, w) for x in seen])
        answers |= set(map(str, expected))
        for policy in both:
            assert policy.deterministic
            assert policy.act_batch(np.array(seen)) == pytest.approx(expected, abs=1e-4)
    assert len(answers) > 1


@pytest.mark.parametrize(
    "settings", [{}, {"use_gpi": False, "layer_norm": False}, {"gpi_type": "ugpi", "num_nets": 3}]
)
def test_discrete_policies_act_as_the_agent_does(settings, tmp_path):
    agent = discrete.GPILS(make(SEA), seed=0, log=False, **SMALL, **settings)
    with pytest.raises(InputError, match="agent is not trained"):
        policies_of(agent)
    agent.q_state, agent.include_w = shaken(agent.q_state, "params"), "num_nets" in settings
    assert_alike(agent, observations(SEA), tmp_path)


def test_images_are_read_as_the_agent_reads_them(tmp_path):
    space = gym.spaces.Box(0, 255, (2, 44, 36), np.uint8, seed=0)
    env = gym.wrappers.TransformObservation(make(SEA), lambda _: space.sample(), space)
    agent = discrete.GPILS(env, seed=0, log=False, use_gpi=False, **SMALL)
    agent.q_state = agent.q_state.replace(step=1)
    assert_alike(agent, [space.sample() // (k % 9 + 1) for k in range(20)], tmp_path)


@pytest.mark.parametrize("use_gpi", [False, True])
def test_continuous_policies_act_as_the_agent_does(use_gpi, tmp_path):
    agent = continuous.GPILSContinuousAction(make(CAR), seed=0, log=False, use_gpi=use_gpi, **SMALL)
    agent.q_state = shaken(agent.q_state, "params", "batch_stats")
    agent.actor_state = shaken(agent.actor_state, "params", "batch_stats")
    assert_alike(agent, observations(CAR), tmp_path)
