"""Train one agent on one environment, and certify it on the way and at the end.

    python scripts/study.py CAPQL mo-hopper-2obj-v5 1 results/study

The arguments are the agent, the environment, the training's seed and a folder for the results.
"""

import random
import sys
from pathlib import Path

import mo_gymnasium
import numpy as np
import torch
from morl_baselines.multi_policy.capql.capql import CAPQL
from morl_baselines.multi_policy.gpi_pd.gpi_pd_continuous_action import GPILSContinuousAction

import mo_lss

STEPS = 20_000
EVERY = 4_000
EVALUATION = {"weights": 50, "protocol": "standard", "horizon": 500, "workers": 1}
#: Each agent's class, and where its constructor and its `train` differ from the authors' defaults.
AGENTS = {
    "CAPQL": (CAPQL, {}, {}),
    "GPI-LS": (
        GPILSContinuousAction,
        {"gradient_updates": 1},
        {"timesteps_per_iter": EVERY, "num_eval_episodes_for_front": 1},
    ),
}


def main(name: str, env_id: str, seed: int, folder: Path) -> None:
    torch.set_num_threads(1)
    env, eval_env = mo_gymnasium.make(env_id), mo_gymnasium.make(env_id)
    for set_seed in (random.seed, np.random.seed, torch.manual_seed, env.action_space.seed):
        set_seed(seed)
    env.reset(seed=seed)
    eval_env.reset(seed=1000 + seed)

    options = EVALUATION | {"name": name, "training_seed": seed}
    tracker = mo_lss.Tracker(env_id, folder / "curves" / env_id, runs=5, **options)
    env = tracker.wrap(env, lambda: agent, every=EVERY)
    agent_class, settings, training = AGENTS[name]
    agent = agent_class(env, seed=seed, log=False, **settings)
    agent.train(STEPS, eval_env, ref_point=None, checkpoints=False, **training)

    final = folder / "final" / env_id / f"{name}.{seed}"
    result = mo_lss.certify(env_id, agent, runs=50, seed=seed, save_policies=final, **options)
    result.save(f"{final}.json")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), Path(sys.argv[4]))
