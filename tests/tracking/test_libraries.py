"""Real agents and real loggers. W&B runs offline, and reports nothing."""

import json
import os
import random

import mo_gymnasium
import numpy as np
import pytest
from mo_gymnasium.wrappers import LinearReward

import mo_lss

if os.environ.get("CI") != "true":
    for extra in ("morl_baselines", "stable_baselines3", "tensorboard"):
        pytest.importorskip(extra)

import torch

SEA = "deep-sea-treasure-v0"
pytestmark = pytest.mark.filterwarnings("error:.*(the training goes on|Tracked)")


@pytest.fixture(autouse=True)
def _offline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for name in ("DIR", "CACHE_DIR", "CONFIG_DIR", "DATA_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(tmp_path))


def seed_everything():
    random.seed(0)
    np.random.seed(0)
    torch.manual_seed(0)


def weights_of(network):
    return torch.nn.utils.parameters_to_vector(network.parameters()).tolist()


def curve_steps():
    (axes,) = mo_lss.plot("runs", kind="curve").axes
    return next(x for x in axes.lines if x.get_linestyle() == "-").get_xdata().tolist()


@pytest.mark.parametrize("as_function", [False, True])
def test_a_morl_baselines_agent_ends_with_the_same_weights(as_function):
    from morl_baselines.multi_policy.envelope.envelope import Envelope

    def train(tracked):
        seed_everything()
        env = mo_gymnasium.make("fishwood-v0")
        env.reset(seed=0)
        env.action_space.seed(0)
        if tracked:
            tracker = mo_lss.Tracker("fishwood-v0", "runs", weights=3, gamma=0.99, horizon=8)
            env = tracker.wrap(env, lambda: agent.eval if as_function else agent, every=30)
        agent = Envelope(
            env, net_arch=[8], batch_size=4, buffer_size=99, learning_starts=10, log=False, seed=0
        )
        agent.train(total_timesteps=70, num_eval_weights_for_front=2)
        return weights_of(agent.q_net)

    assert train(True) == train(False)
    assert curve_steps() == [30, 60]


@pytest.mark.parametrize("vector", [False, True])
def test_a_stable_baselines3_model_ends_with_the_same_weights(vector):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv

    def make():
        return LinearReward(mo_gymnasium.make(SEA), np.array([0.9, 0.1]))

    def train(tracked):
        env = DummyVecEnv([make, make]) if vector else make()
        if tracked:
            tracker = mo_lss.Tracker(SEA, "runs", gamma=0.99, horizon=8)
            env = tracker.wrap(env, lambda: model, every=24)
        model = PPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0)
        model.learn(64).save("model")
        return weights_of(model.policy)

    assert train(True) == train(False)
    assert curve_steps() == [24, 48]


def test_a_module_stays_in_training_mode_with_its_statistics():
    layers = torch.nn.Linear(2, 4), torch.nn.BatchNorm1d(4), torch.nn.Dropout()
    network = torch.nn.Sequential(*layers)
    before, state = str(network.state_dict()), torch.get_rng_state()
    with pytest.warns(mo_lss.CertificationWarning, match="certified in evaluation mode"):
        mo_lss.Tracker(SEA, "runs", horizon=5).evaluate(network, 1)
    assert all(layer.training for layer in layers)
    assert str(network.state_dict()) == before
    assert torch.equal(torch.get_rng_state(), state)


def test_tensorboard_and_wandb_get_the_scores(tmp_path):
    import wandb
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
    from torch.utils.tensorboard import SummaryWriter

    quiet = wandb.Settings(x_disable_stats=True, x_disable_meta=True, x_disable_machine_info=True)
    policies = [lambda state: 1, lambda state: 1 if state[1] else 3, lambda state: 0]
    try:
        with wandb.init(mode="offline", settings=quiet) as run, SummaryWriter("board") as writer:
            run.log({"loss": 1}, step=5000)  # W&B would drop what comes with an earlier step.
            tracker = mo_lss.Tracker(SEA, "runs", log=[run, writer], reference_point=(0, -50))
            tracker.evaluate(policies[0], 100)
            tracker.evaluate(policies, 200)
            summary = dict(run.summary)
    finally:
        wandb.teardown()
    volumes = [0.7 * 49, 0.7 * 49 + 7.5 * 47]
    events = EventAccumulator("board").Reload().Scalars("eval/hypervolume")
    assert {x.step: x.value for x in events} == pytest.approx({100: volumes[0], 200: volumes[1]})
    assert (summary["global_step"], summary["eval/hypervolume"]) == (200, pytest.approx(volumes[1]))
    last = max(tmp_path.glob("wandb/offline-*/files/media/table/eval/front_*.table.json"))
    table = json.loads(last.read_text())
    assert table["columns"] == ["objective_1", "objective_2"]
    assert np.array(table["data"]) == pytest.approx(np.array([[0.7, -1], [8.2, -3]]))
