"""What tracking costs: an evaluation beside a user's own loop, memory over many, and curves.

Usage: python scripts/benchmark_tracking.py [evaluate] [memory] [curves]
"""

import dataclasses
import gc
import resource
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import mo_gymnasium
import numpy as np
import torch
from timing import best_seconds

import mo_lss

WEIGHTS, RUNS = 32, 5
TARGETS = ("deep-sea-treasure-v0", "mo-mountaincar-v0", "minecart-v0", "mo-hopper-v5")


class Network(torch.nn.Module):
    """Two layers of 256, from observations and weights to actions or their values."""

    def __init__(self, observations: int, objectives: int, actions: int, discrete: bool) -> None:
        super().__init__()
        self.discrete = discrete
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(observations + objectives, 256),
            torch.nn.ReLU(),
            torch.nn.Linear(256, 256),
            torch.nn.ReLU(),
            torch.nn.Linear(256, actions),
        )

    def forward(self, observation: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        """The actions."""
        output = self.layers(torch.cat([observation.float(), weights], -1))
        return output.argmax(-1) if self.discrete else output.tanh()


def own_loop(envs: list, network: Network, weights: np.ndarray) -> np.ndarray:
    """What a user would write: an environment for each weight, kept from call to call."""
    returns, rows = np.zeros_like(weights), torch.as_tensor(weights, dtype=torch.float32)
    for _ in range(RUNS):
        observations = np.array([env.reset()[0] for env in envs])
        live = list(range(len(envs)))
        while live:
            with torch.no_grad():
                actions = network(torch.as_tensor(observations[live]), rows[live]).numpy()
            stepped, live = live, []
            for k, action in zip(stepped, actions, strict=True):
                observations[k], reward, terminated, truncated, _ = envs[k].step(action)
                returns[k] += reward
                if not (terminated or truncated):
                    live.append(k)
    return returns / RUNS


def setting(target: str) -> tuple[list, Network, np.ndarray]:
    """The user's environments, an untrained network, and the weights."""
    torch.manual_seed(0)
    envs = [mo_gymnasium.make(target) for _ in range(WEIGHTS)]
    space, objectives = envs[0].action_space, envs[0].unwrapped.reward_space.shape[0]
    actions = space.shape[0] if space.shape else int(space.n)
    network = Network(envs[0].observation_space.shape[0], objectives, actions, not space.shape)
    return envs, network, np.random.default_rng(0).dirichlet(np.ones(objectives), WEIGHTS)


def evaluate(folder: Path) -> None:
    """After the first call, against 1.5 times the user's loop plus 0.2 s."""
    for target in TARGETS:
        envs, network, weights = setting(target)
        tracker = mo_lss.Tracker(target, folder / target, weights=weights, runs=RUNS)
        episodes = len(tracker.evaluate(network, 0).episodes)
        own, ours = best_seconds(
            partial(own_loop, envs, network, weights), partial(tracker.evaluate, network, 1)
        )
        share = ours / (1.5 * own + 0.2)
        times = f"own {own:5.2f} s  evaluate {ours:5.2f} s"
        print(f"{target:22} {episodes} runs  {times}  {share:.2f} of the limit")


def memory(folder: Path) -> None:
    """Python's blocks of memory, and the process' peak size, after 100 calls and after 1,000."""
    _, network, weights = setting(TARGETS[0])
    tracker = mo_lss.Tracker(TARGETS[0], folder, weights=weights[:2], runs=2, horizon=5)
    tracker.evaluate(network, 0)
    for step in range(1, 1001):
        tracker.evaluate(network, step)
        if step in (100, 1000):
            gc.collect()
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            print(f"{step:5} calls  {sys.getallocatedblocks():,} blocks  peak size {peak:,}")


def curves(folder: Path) -> None:
    """500 and 5,000 result files of five methods, as they add checkpoints or seeds."""
    _, network, weights = setting(TARGETS[0])
    sample = mo_lss.certify(TARGETS[0], network, weights=weights[:8], runs=RUNS, workers=1)
    for shape in ("checkpoints", "seeds"):
        times = []
        for count in (500, 500, 5000):  # The first pays for the imports.
            place, seeds = (
                folder / f"{shape}{len(times)}",
                5 if shape == "checkpoints" else count // 100,
            )
            place.mkdir()
            for k in range(count):
                method = {"name": f"method {k % 5}", "training_seed": k // 5 % seeds, "seed": k}
                cost = {"training_steps": 1000 * (k // 5 // seeds)}
                result = dataclasses.replace(sample, method=sample.method | method, cost=cost)
                result.save(place / f"{k}.json")
            began = time.process_time()
            mo_lss.plot(place, folder / "curve.pdf", kind="curve", average="iqm")
            times.append(time.process_time() - began)
        _, few, many = times
        print(f"{shape:12} {few:5.2f} s {many:5.2f} s  ratio {many / few:.1f}")


def main() -> None:
    """Run the parts that are named, or all."""
    torch.set_num_threads(1)
    for part in (evaluate, memory, curves):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder))


if __name__ == "__main__":
    main()
