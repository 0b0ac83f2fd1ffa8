"""The parts of benchmark_speed.py that certify a 256×256 network, with torch, MuJoCo and Box2D."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import mo_gymnasium
import numpy as np
from gymnasium.spaces import Discrete
from timing import Process, best_rates, timed

import mo_lss
from mo_lss.simulation.gymnasium.job import GymnasiumJob

#: The runs that take each environment's bare loop about twenty seconds.
RUNS = {
    "mo-mountaincar-v0": 8192,
    "minecart-v0": 1024,
    "mo-lunar-lander-v3": 8192,
    "mo-hopper-2obj-v5": 8192,
    "mo-halfcheetah-v5": 512,
}


class Network:
    """An untrained network with two hidden layers, wrapped as a user would."""

    def __init__(self, name: str) -> None:
        import torch
        from torch.nn import Linear, ReLU, Sequential

        torch.set_num_threads(1)
        torch.manual_seed(0)
        env = mo_gymnasium.make(name)
        self.discrete = isinstance(env.action_space, Discrete)
        outputs = env.action_space.n if self.discrete else env.action_space.shape[0]
        inputs = env.observation_space.shape[0]
        self.layers = Sequential(
            Linear(inputs, 256), ReLU(), Linear(256, 256), ReLU(), Linear(256, outputs)
        )

    def act_batch(self, observations: np.ndarray) -> np.ndarray:
        """An action for each row."""
        import torch

        with torch.inference_mode():
            output = self.layers(torch.as_tensor(observations, dtype=torch.float32))
            return (output.argmax(1) if self.discrete else output.tanh()).numpy()

    def __call__(self, observation: np.ndarray) -> Any:
        return self.act_batch(observation[None])[0]


def replay(name: str, runs: int) -> Callable[[], int]:
    """A bare loop of `env.step` over the network's own actions, which were recorded beforehand."""
    env, network, episodes = mo_gymnasium.make(name), Network(name), []
    for seed in range(8):
        (observation, _), actions, over = env.reset(seed=seed), [], False
        while not over:
            action = network(observation)
            actions.append(int(action) if network.discrete else action)
            observation, _, ended, cut, _ = env.step(actions[-1])
            over = ended or cut
        episodes.append(actions)

    def loop() -> int:
        for run in range(runs):
            env.reset(seed=run % 8)
            for action in episodes[run % 8]:
                env.step(action)
        return sum(len(episodes[run % 8]) for run in range(runs))

    return loop


def certifying(name: str, runs: int, workers: int = 1) -> Callable[[], int]:
    """A whole call of `certify`, with its audit and pilot."""
    network, options = Network(name), {"protocol": "standard", "workers": workers}

    def own_steps() -> int:
        cost = mo_lss.certify(name, network, runs=runs, **options).cost
        return cost["steps"] - cost["audit_steps"]

    return own_steps


def inference(name: str) -> Callable[[], int]:
    """The network alone, on batches of the size that `certify` gives it."""
    network, observation = Network(name), mo_gymnasium.make(name).reset(seed=0)[0]
    batch = np.array([observation] * GymnasiumJob.block)
    return lambda: sum(len(network.act_batch(batch)) for _ in range(2000))


def networks() -> None:
    """Certifying a batched network on one core, against a bare loop."""
    for name, runs in RUNS.items():
        bare, alone, short, ours = best_rates(
            timed(replay(name, runs // 8)),
            timed(inference(name)),
            timed(certifying(name, runs // 4)),
            timed(certifying(name, runs)),
            rounds=2,
        )
        print(
            f"{name}: {ours / 1e3:.1f} k steps/s, {ours / bare:.2f} × a bare loop; "
            f"{short / bare:.2f} on a quarter of the runs; "
            f"the network's own time allows {alone / (alone + bare):.2f}",
            flush=True,
        )


def network_workers() -> None:
    """Two workers against one, by the wall clock, once the workers have started."""
    for name, runs in RUNS.items():
        certifying(name, 64, 2)()  # idle workers stop, so the two go first
        jobs = (timed(certifying(name, runs, n), time.perf_counter) for n in (2, 1))
        two, one = best_rates(*jobs, rounds=1)
        print(f"{name}: two workers are {two / one:.2f} × as fast as one", flush=True)


def network_memory() -> None:
    """The peak of memory after some runs, and after ten times as many."""
    for name in ("mo-mountaincar-v0", "mo-hopper-2obj-v5"):
        with Process("from benchmark_networks import certifying") as process:
            peaks = []
            for runs in (RUNS[name] // 16, 10 * RUNS[name] // 16):
                process.evaluate(f"certifying({name!r}, {runs})()")
                peaks.append(process.peak())
        print(f"{name}: {peaks[0]:.0f} MiB, and {peaks[1] / peaks[0]:.2f} × at ten times the runs")
