"""Train Pareto Q-learning on deep sea treasure, certify its front, and compare it with LSS."""

import argparse
from pathlib import Path

import mo_gymnasium as mo_gym
import numpy as np
from morl_baselines.multi_policy.pareto_q_learning.pql import PQL

import mo_lss

TARGET = "deep-sea-treasure-v0"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000, help="training steps for PQL")
    parser.add_argument("--strategies", type=int, help="strategies for LSS to sample")
    parser.add_argument("--seed", type=int, default=1, help="seed of training and of LSS")
    parser.add_argument("--out", type=Path, default=Path("comparison"), help="folder to write to")
    options = parser.parse_args(arguments)

    env = mo_gym.make(TARGET)
    agent = PQL(
        env,
        ref_point=np.array([0, -25]),
        gamma=1.0,
        epsilon_decay_steps=options.steps,
        final_epsilon=0.2,
        seed=options.seed,
        log=False,
    )
    agent.train(options.steps, eval_env=env)

    learnt = mo_lss.certify(TARGET, mo_lss.policies_of(agent), name="PQL", seed=options.seed)
    sampled = mo_lss.run(TARGET, algorithm="fsb", strategies=options.strategies, seed=options.seed)
    print(learnt, sampled, mo_lss.leaderboard([learnt, sampled]), sep="\n\n")

    options.out.mkdir(parents=True, exist_ok=True)
    learnt.save(options.out / "pql.json")
    sampled.save(options.out / "lss.json")
    mo_lss.plot([learnt, sampled], options.out / "fronts.png")
    print(f"\nThe results and the figure are in {options.out}")


if __name__ == "__main__":
    main()
