"""The parts of benchmark_speed.py that set a small certification beside the user's own loop."""

from __future__ import annotations

import itertools
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import mo_gymnasium
import numpy as np
from benchmark_networks import Network
from timing import best_seconds

import mo_lss

NAME, POLICIES, EPISODES = "mo-mountaincar-v0", 16, 20


def own_loop(policies: Sequence[Any]) -> None:
    """One episode after another."""
    env = mo_gymnasium.make(NAME)
    for policy, seed in itertools.product(policies, range(EPISODES)):
        (observation, _), total, done = env.reset(seed=seed), np.zeros(3), False
        while not done:
            observation, reward, ended, cut, _ = env.step(policy(observation))
            total, done = total + reward, ended or cut


def own_batched_loop(policies: Sequence[Any]) -> None:
    """Each policy's episodes together. Untrained policies all drive until the time limit."""
    envs = [mo_gymnasium.make(NAME) for _ in range(EPISODES)]
    for policy in policies:
        observations = [env.reset(seed=seed)[0] for seed, env in enumerate(envs)]
        totals = np.zeros((EPISODES, 3))
        for _ in range(envs[0].spec.max_episode_steps):
            actions = policy.act_batch(np.array(observations))
            outcomes = [env.step(action) for env, action in zip(envs, actions, strict=True)]
            observations = [outcome[0] for outcome in outcomes]
            totals += [outcome[1] for outcome in outcomes]


def q_table() -> Callable[[np.ndarray], int]:
    """A greedy policy over a dict of 300 × 300 cells."""
    rng = np.random.default_rng(0)
    table = {cell: rng.random(3) for cell in itertools.product(range(300), repeat=2)}
    return lambda x: int(table[int((x[0] + 1.2) * 166), int((x[1] + 0.07) * 2130)].argmax())


def small_jobs() -> None:
    """The processor time of `certify` on 16 policies of 20 episodes, and of the user's loop."""
    networks, table = [Network(NAME) for _ in range(POLICIES)], q_table()
    jobs = {
        "networks": ([network.__call__ for network in networks], own_loop),
        "networks with act_batch": (networks, own_batched_loop),
        "a Q-table of 90,000 entries": ([partial(table) for _ in range(POLICIES)], own_loop),
    }
    for what, (policies, loop) in jobs.items():
        certify = partial(mo_lss.certify, NAME, policies, runs=EPISODES, workers=1)
        theirs, ours = best_seconds(partial(loop, policies), certify)
        print(f"{what}: {ours:.2f} s against {theirs:.2f} s, {ours / theirs:.2f} ×", flush=True)


def long_episodes() -> None:
    """The memory that a batch takes, at one horizon and at ten times that."""
    network, peaks = Network(NAME), []
    for horizon in (10, 1000, 10_000):  # the first only loads what is needed
        tracemalloc.start()
        mo_lss.certify(NAME, network, runs=32, horizon=horizon, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    print(f"a batch: {peaks[1] / 2**20:.1f} MiB, and {peaks[2] / peaks[1]:.2f} × at 10,000 steps")
