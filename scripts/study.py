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

STEPS, EVERY, FINAL_EPISODES = 30_000, 6_000, 5_000
#: Each agent's class, and where its constructor and its `train` differ from the authors' defaults.
AGENTS = {
    "CAPQL": (CAPQL, {}, {}),
    "GPI-LS": (GPILSContinuousAction, {"gradient_updates": 1}, {"timesteps_per_iter": EVERY}),
}


def main(name: str, env_id: str, seed: int, folder: Path) -> None:
    torch.set_num_threads(1)
    env, eval_env = mo_gymnasium.make(env_id), mo_gymnasium.make(env_id)
    for set_seed in (random.seed, np.random.seed, torch.manual_seed, env.action_space.seed):
        set_seed(seed)
    env.reset(seed=seed)
    eval_env.reset(seed=1000 + seed)

    options = {"name": name, "training_seed": seed, "weights": 100, "protocol": "standard"}
    tracker = mo_lss.Tracker(env_id, folder / "curves" / env_id, **options)
    agent_class, settings, training = AGENTS[name]
    env = tracker.wrap(env, lambda: agent, every=EVERY)
    agent = agent_class(env, seed=seed, log=False, **settings)
    agent.train(STEPS, eval_env, ref_point=None, checkpoints=False, **training)
    tracker.evaluate(agent, STEPS)  # again, since the agent learnt once more after its last step

    final = folder / "final" / env_id / f"{name}.{seed}"
    options |= {"total_runs": FINAL_EPISODES, "seed": seed, "save_policies": final, "workers": 1}
    mo_lss.certify(env_id, agent, **options).save(f"{final}.json")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), Path(sys.argv[4]))
