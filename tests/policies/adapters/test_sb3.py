"""Stable-Baselines3 models. What `predict` does is the expected value."""

import os
import pickle

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from mo_gymnasium.wrappers import LinearReward
from scipy import stats

import mo_lss
from mo_lss.errors import InputError
from mo_lss.policies.adapters import is_agent, policies_of
from mo_lss.policies.saved import save_policies
from mo_lss.targets.resolving import resolve

if os.environ.get("CI") != "true":
    pytest.importorskip("sb3_contrib")
    pytest.importorskip("onnxruntime")

import torch
from sb3_contrib import ARS, QRDQN, TQC, CrossQ, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

VECTOR, IMAGE = spaces.Box(-4, 5, (3,)), spaces.Box(0, 255, (36, 36, 3), np.uint8)
KEYED = spaces.Dict(a=VECTOR, b=spaces.Discrete(3))
THREE, FORCES = spaces.Discrete(3), spaces.Box(np.float32([-1, 0]), np.float32([2, 0.5]))


class Noise(gym.Env):
    """Random observations of any space, and a mask that forbids one entry at random."""

    reward_space = spaces.Box(0, 1, (2,))

    def __init__(self, observations=VECTOR, actions=THREE):
        self.observation_space, self.action_space = (
            pickle.loads(pickle.dumps(observations)),
            actions,
        )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.observation_space.seed(int(self.np_random.integers(1000)))
        self.time = 0
        return self.observation_space.sample(), {}

    def step(self, action):
        self.time += 1
        return self.observation_space.sample(), np.float32([0, 1]), self.time == 5, False, {}

    def action_masks(self):
        return np.arange(spaces.flatdim(self.action_space)) != self.time % 3


def scalar(*given):
    return LinearReward(Noise(*given), np.array([0.25, 0.75]))


def trained(kind, env, policy="MlpPolicy", **settings):
    shape = {"net_arch": [8], **settings.pop("shape", {})}
    if kind in (PPO, MaskablePPO, RecurrentPPO):
        settings |= {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
    elif kind not in (A2C, ARS):
        settings |= {"buffer_size": 20, "learning_starts": 5, "batch_size": 4}
    model = kind(policy, env, policy_kwargs=shape, seed=0, **settings).learn(8)
    for parameter in model.policy.parameters():  # so that actions depend on observations
        parameter.data += torch.randn_like(parameter) * {1: 0.1, 2: 0.5}.get(parameter.dim(), 0)
    return model


class Contrary(ActorCriticPolicy):
    def _predict(self, observation, deterministic=False):
        return 2 - super()._predict(observation, deterministic)


LSTM = {"lstm_hidden_size": 4, "n_lstm_layers": 2}
CASES = {
    "ppo": (PPO, VECTOR, THREE, {}),
    "continuous ppo": (PPO, VECTOR, FORCES, {"shape": {"share_features_extractor": False}}),
    "gsde": (PPO, VECTOR, FORCES, {"use_sde": True, "shape": {"squash_output": True}}),
    "multi-discrete": (A2C, spaces.Discrete(4), spaces.MultiDiscrete([2, 3]), {}),
    "multi-binary": (A2C, spaces.MultiDiscrete([2, 3]), spaces.MultiBinary(3), {}),
    "dictionary": (A2C, KEYED, THREE, {"policy": "MultiInputPolicy"}),
    "image": (A2C, IMAGE, FORCES, {"policy": "CnnPolicy"}),
    "own policy": (A2C, VECTOR, THREE, {"policy": Contrary}),
    "dqn": (DQN, VECTOR, THREE, {}),
    "qr-dqn": (QRDQN, VECTOR, THREE, {"shape": {"n_quantiles": 3}}),
    "sac": (SAC, VECTOR, FORCES, {}),
    "tqc": (TQC, VECTOR, FORCES, {}),
    "crossq": (CrossQ, VECTOR, FORCES, {}),
    "td3": (TD3, VECTOR, FORCES, {}),
    "ars": (ARS, VECTOR, FORCES, {"n_delta": 2}),
    "masked": (MaskablePPO, VECTOR, THREE, {}),
    "masked multi-discrete": (MaskablePPO, VECTOR, spaces.MultiDiscrete([2, 3]), {}),
    "recurrent": (RecurrentPPO, VECTOR, FORCES, {"policy": "MlpLstmPolicy", "shape": LSTM}),
}


def model_of(case):
    kind, observations, actions, settings = CASES[case]
    return trained(kind, scalar(observations, actions), **settings)


def samples(space, count):
    space.seed(0)
    return [space.sample() for _ in range(count)]


def exported(policy, folder, monkeypatch, *given):
    monkeypatch.setattr("mo_lss.policies.saved.export.FILE_STEPS", 1)
    monkeypatch.setattr("mo_lss.policies.saved.export.POLICY_STEPS", 10)
    return save_policies([policy], ["saved"], folder, resolve(Noise(*given), horizon=5))[0]


@pytest.mark.parametrize("case", CASES)
def test_a_policy_its_copy_and_its_export_act_as_predict(case, tmp_path, monkeypatch):
    model, (_, observations, actions, _) = model_of(case), CASES[case]
    [policy] = policies_of(model)
    assert is_agent(model) and not policy.warnings
    assert policy.label == f"{type(model).__name__} 1: weights (0.25, 0.75)"
    assert policy.deterministic == (case != "own policy")
    seen, width = samples(observations, 12), spaces.flatdim(actions)
    masks = np.array([np.arange(width) != k % 3 for k in range(12)])
    expected, states = [], [None] * 6
    for k, observation in enumerate(seen):  # two steps of six episodes
        mask = {"action_masks": masks[k]} if "masked" in case else {}
        action, states[k % 6] = model.predict(observation, states[k % 6], None, True, **mask)
        expected.append(action)
    assert len({str(action) for action in expected}) > 1
    for parameter in model.policy.parameters():
        parameter.data.zero_()
    export = exported(policy, tmp_path, monkeypatch, observations, actions)
    for each in (policy, pickle.loads(cloudpickle.dumps(policy)), export):
        each.reset_batch(6)
        for step in (slice(6), slice(6, 12)):
            chosen = each.act_batch(seen[step], *[masks[step]] * ("masked" in case))
            assert chosen == pytest.approx(np.array(expected[step]), abs=1e-4)


@pytest.mark.parametrize(
    "case", ["ppo", "continuous ppo", "multi-discrete", "multi-binary", "sac", "masked"]
)
def test_sampling_draws_as_predict_does(case):
    model = model_of(case)
    [policy] = policies_of(model, sample=True)
    seen = np.repeat([samples(CASES[case][1], 1)[0] * 0], 3000, axis=0)
    masks = [np.tile([True, False, True], (3000, 1))] * (case == "masked")
    np.random.seed(0)
    ours = policy.act_batch(seen, *masks).reshape(3000, -1)
    theirs = model.predict(seen, None, None, False, *masks)[0].reshape(3000, -1)
    assert not policy.deterministic and ours.std(axis=0).all()
    assert stats.ks_2samp(ours, theirs, method="asymp").pvalue.min() > 0.001


@pytest.mark.parametrize("observations", [VECTOR, KEYED])
def test_vec_normalize_is_frozen(observations, tmp_path, monkeypatch):
    keyed = observations is KEYED
    env = DummyVecEnv([lambda: scalar(observations, FORCES)])
    env = VecNormalize(env, clip_obs=1.0, norm_obs_keys=["a"] if keyed else None)
    model = trained(A2C, env, "MultiInputPolicy" if keyed else "MlpPolicy")
    seen = samples(observations, 10)
    expected = np.array([model.predict(env.normalize_obs(x), deterministic=True)[0] for x in seen])
    model.save("model")
    loaded = A2C.load("model")
    assert "vec_normalize=" in policies_of(loaded)[0].warnings[0]
    policies = [*policies_of(model), *policies_of(loaded, vec_normalize=env)]
    model.learn(20)
    for policy in (*policies, exported(policies[0], tmp_path, monkeypatch, observations, FORCES)):
        assert policy.act_batch(seen) == pytest.approx(expected, abs=1e-5)


def test_a_list_of_models_is_a_front_that_cost_all_their_steps():
    policies = policies_of([model_of("ppo"), DQN("MlpPolicy", "CartPole-v1", buffer_size=9)] * 2)
    assert [policy.label[:5] for policy in policies] == ["PPO 1", "DQN 2", "PPO 3", "DQN 4"]
    assert policies[0].training_steps == 16
    assert "no step of training" in policies[1].warnings[0]


STACKS = {
    "vector": (VECTOR, lambda env: VecFrameStack(env, 3), {}),
    "normalised frames": (VECTOR, lambda env: VecFrameStack(VecNormalize(env), 3), {}),
    "normalised stacks": (VECTOR, lambda env: VecNormalize(VecFrameStack(env, 3)), {}),
    "image": (IMAGE, lambda env: VecFrameStack(env, 2), {"policy": "CnnPolicy"}),
    "dictionary": (
        spaces.Dict(a=VECTOR, b=spaces.Box(0, 1, (2, 2))),
        lambda env: VecFrameStack(env, 2),
        {"policy": "MultiInputPolicy"},
    ),
}


@pytest.mark.parametrize("case", STACKS)
def test_a_frame_stack_is_kept_by_the_policy_and_its_export(case, tmp_path, monkeypatch):
    space, wrap, settings = STACKS[case]
    model = trained(A2C, wrap(DummyVecEnv([lambda: scalar(space, FORCES)])), **settings)
    [policy], wrapped, plain = policies_of(model), model.get_env(), Noise(space, FORCES)
    assert not any("wrapped" in warning or "cannot" in warning for warning in policy.warnings)
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    for each in (policy, exported(policy, tmp_path, monkeypatch, space, FORCES)):
        for seed in (1, 2):
            wrapped.seed(seed)
            stacked, frame = wrapped.reset(), plain.reset(seed=seed)[0]
            each.reset()
            for _ in range(4):
                action = model.predict(stacked, deterministic=True)[0]
                assert each(frame) == pytest.approx(action[0], abs=1e-4)
                stacked, frame = wrapped.step(action)[0], plain.step(action[0])[0]


def test_an_environment_that_stacks_frames_too_gives_the_same_actions():
    model = trained(A2C, VecFrameStack(DummyVecEnv([lambda: scalar(VECTOR, FORCES)]), 3))
    plain = Noise(VECTOR, FORCES)
    actions = []
    for env in (plain, gym.wrappers.FrameStackObservation(plain, 3)):
        [policy] = policies_of(model)
        actions.append([policy(env.reset(seed=1)[0]), *(policy(env.step(0)[0]) for _ in range(3))])
    assert np.array_equal(*actions)


def test_what_cannot_be_reproduced_is_named():
    twice = VecFrameStack(VecFrameStack(DummyVecEnv([scalar]), 2), 2)
    [policy] = policies_of(trained(A2C, twice))
    assert "behind VecFrameStack" in policy.warnings[0]
    with pytest.raises(InputError, match="gSDE"):
        policies_of(model_of("gsde"), sample=True)
    with pytest.raises(InputError, match="vec_normalize is a VecNormalize"):
        policies_of(model_of("ppo"), vec_normalize="statistics.pkl")


def test_the_audit_does_not_trust_a_users_layer():
    class OneCoin(FlattenExtractor):  # the episodes of a batch would all be alike
        def forward(self, observations):
            return observations * 0 + 9 * torch.randn(3)

    model = A2C("MlpPolicy", Noise(), policy_kwargs={"features_extractor_class": OneCoin}, seed=0)
    result = mo_lss.certify(Noise, model, horizon=5, runs=100, workers=1)
    assert any("would share a random generator" in note for note in result.notes)
