"""Train morl-baselines agents on MO-Gymnasium's grid worlds, and certify what they learn.

    python scripts/experiment_baselines.py [FOLDER]

Each result goes to FOLDER/ENVIRONMENT/AGENT.json (results/baselines by default). A cell whose file
exists is skipped. All are certified at γ = 1 with the default bounds. The budgets are small and
there is one seed: a cell shows what an agent had learnt by then, not what it can learn.
"""

import contextlib
import io
import random
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import mo_gymnasium as mo_gym
import numpy as np

import mo_lss

SEED = 1
RUNS = 2000
# Q-learning needs a discount: without one, walking in circles looks as good as arriving.
Q_GAMMA = 0.99


class Setting(NamedTuple):
    reference: tuple[float, ...]  # below every return that matters; steers PQL's exploration
    highest: tuple[float, ...]  # PCN clips its commands to this
    scale: tuple[float, ...]  # PCN's scaling of each objective, and of the horizon
    steps: int  # for an agent that learns tables; PCN gets a third, Envelope (costly) a tenth
    tables: int  # how many weight vectors MPMOQLearning shares its steps among
    weights: int  # how many policies are taken from an agent that acts on a weight vector
    agents: tuple[str, ...]
    learning_rate: float = 0.3  # MPMOQLearning's; lower where outcomes are random


LINEAR = ("MPMOQL-OLS", "MPMOQL-GPI-LS")
SETTINGS = {
    "deep-sea-treasure-v0": Setting(
        (0, -25), (23.7, -1), (0.1, 0.1, 0.04), 100_000, 16, 32,
        ("PQL", *LINEAR, "PCN", "Envelope"),
    ),
    # Weighted sums reach only the two ends of this front, so one such agent is enough.
    "deep-sea-treasure-concave-v0": Setting(
        (0, -25), (124, -1), (0.1, 0.1, 0.04), 100_000, 16, 32,
        ("PQL", "MPMOQL-OLS", "PCN"),
    ),
    # OLS and GPI-LS work through every corner weight after each table, and six objectives have
    # too many. Random weights stand in for them.
    "fruit-tree-v0": Setting(
        (-1,) * 6, (10,) * 6, (0.1,) * 7, 30_000, 100, 256,
        ("PQL", "MPMOQL-random", "PCN", "Envelope"),
    ),
    # PQL makes a row for every point of the observation space, here 14^14. PCN is left out for
    # its cost: it gives up to 100 policies, each checked on episodes of 200 steps.
    "four-room-v0": Setting(
        (-1,) * 3, (5,) * 3, (0.5, 0.5, 0.5, 0.01), 100_000, 5, 10,
        LINEAR,
    ),
    # PQL keeps one successor for each action, so it cannot learn a risk, and it ignores the end
    # of an episode, which here is the start state.
    "resource-gathering-v0": Setting(
        (-1.1, -0.1, -0.1), (0, 1, 1), (1, 1, 1, 0.1), 60_000, 6, 10,
        (*LINEAR, "PCN"), learning_rate=0.1,
    ),
    # PQL refuses dictionaries, and the flattened observations leave their declared space.
    "breakable-bottles-v0": Setting(
        (-101, -1, -2), (0, 50, 0), (0.1, 0.1, 1, 0.1), 40_000, 5, 10,
        (*LINEAR, "PCN"), learning_rate=0.1,
    ),
    # PQL's sets grow without end, as the observation shows neither the time nor the end. PCN is
    # left out for its cost: a pass through its network at each of 200 steps of every run.
    "fishwood-v0": Setting(
        (-1, -1), (200, 200), (0.1, 0.01, 0.01), 20_000, 4, 5,
        (*LINEAR, "Envelope"), learning_rate=0.1,
    ),
}  # fmt: skip


class AsArrays(gym.Wrapper):
    """The same rewards as arrays. MPMOQLearning fails on the lists of breakable bottles."""

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, np.array(reward, np.float32), terminated, truncated, info


def make(name: str) -> gym.Env:
    env = mo_gym.make(name)
    if isinstance(env.observation_space, gym.spaces.Dict):
        env = gym.wrappers.FlattenObservation(AsArrays(env))
    env.reset(seed=SEED)
    env.action_space.seed(SEED)
    return env


def train_pql(name: str, setting: Setting) -> Any:
    from morl_baselines.multi_policy.pareto_q_learning.pql import PQL

    agent = PQL(
        make(name),
        np.array(setting.reference),
        gamma=1.0,
        epsilon_decay_steps=setting.steps,
        final_epsilon=0.2,
        seed=SEED,
        log=False,
    )
    agent.train(setting.steps, make(name))
    return agent


def train_q_learning(selection: str, name: str, setting: Setting) -> Any:
    from morl_baselines.multi_policy.multi_policy_moqlearning.mp_mo_q_learning import MPMOQLearning

    agent = MPMOQLearning(
        make(name),
        learning_rate=setting.learning_rate,
        gamma=Q_GAMMA,
        initial_epsilon=1.0,
        final_epsilon=0.1,
        epsilon_decay_steps=setting.steps // 2,
        weight_selection_algo=selection,
        epsilon_ols=0.0 if selection == "ols" else None,
        use_gpi_policy=selection == "gpi-ls",
        dyna=True,
        seed=SEED,
        log=False,
    )
    agent.train(
        setting.steps,
        make(name),
        np.array(setting.reference),
        timesteps_per_iteration=setting.steps // setting.tables,
        num_eval_weights_for_front=agent.reward_dim,  # only logging uses them
    )
    return agent


def train_pcn(name: str, setting: Setting) -> Any:
    from morl_baselines.multi_policy.pcn.pcn import PCN

    agent = PCN(
        make(name), np.array(setting.scale), learning_rate=0.01, batch_size=64, seed=SEED, log=False
    )
    agent.train(
        setting.steps // 3,
        make(name),
        np.array(setting.reference),
        num_er_episodes=50,
        max_return=np.array(setting.highest, np.float32),
        num_points_pf=1,  # only logging uses them
    )
    return agent


def train_envelope(name: str, setting: Setting) -> Any:
    from morl_baselines.multi_policy.envelope.envelope import Envelope

    steps = setting.steps // 10
    agent = Envelope(
        make(name),
        learning_rate=0.001,
        gamma=Q_GAMMA,
        initial_epsilon=1.0,
        final_epsilon=0.1,
        epsilon_decay_steps=steps,
        homotopy_decay_steps=steps,
        target_net_update_freq=100,
        net_arch=[64, 64],
        batch_size=32,
        buffer_size=steps,
        seed=SEED,
        log=False,
    )
    agent.train(steps, num_eval_weights_for_front=agent.reward_dim)
    return agent


TRAINERS: dict[str, Callable[[str, Setting], Any]] = {
    "PQL": train_pql,
    "MPMOQL-OLS": partial(train_q_learning, "ols"),
    "MPMOQL-GPI-LS": partial(train_q_learning, "gpi-ls"),
    "MPMOQL-random": partial(train_q_learning, "random"),
    "PCN": train_pcn,
    "Envelope": train_envelope,
}


def train(label: str, name: str, setting: Setting) -> Any:
    """Train one agent repeatably, without its printing and the checkpoints that PCN writes."""
    import torch

    torch.set_num_threads(1)
    random.seed(SEED)
    np.random.seed(SEED)
    torch.manual_seed(SEED)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        return TRAINERS[label](name, setting)


def main(out: Path) -> None:
    """Write each missing result to out/ENVIRONMENT/AGENT.json."""
    for name, setting in SETTINGS.items():
        for label in setting.agents:
            path = out / name / f"{label}.json"
            if path.exists():
                continue
            start = time.process_time()
            agent = train(label, name, setting)
            policies = mo_lss.policies_of(
                agent, weights=setting.weights, max_return=setting.highest
            )
            result = mo_lss.certify(
                name, policies, runs=RUNS, gamma=1.0, seed=SEED, name=label, workers=1
            )
            path.parent.mkdir(parents=True, exist_ok=True)
            result.save(path)
            print(
                f"{name} {label}: hypervolume {result.metrics['hypervolume']}, "
                f"{len(result.points)} points, {result.cost['training_steps']} training steps, "
                f"{result.cost['steps']} certification steps, {time.process_time() - start:.0f} s",
                flush=True,
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "results" / "baselines")
