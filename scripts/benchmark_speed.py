"""Steps a second and start-up times, each as a ratio to a peer measured in the same run.

    python scripts/benchmark_speed.py [compiled] [gymnasium] [workers] [scaling] [commands]
                                      [instances] [guided]

Peers and subjects take turns, and the best of several rounds counts, so that a busy moment of
the machine does not decide a ratio.
"""

from __future__ import annotations

import math
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import mo_gymnasium
import numpy as np
from experiment_summary import paper_figures
from numba import njit

import mo_lss
from mo_lss.policies import hashing
from mo_lss.simulation.simulator import Simulator
from mo_lss.simulation.tasks import Stage
from mo_lss.simulation.workers import Workers
from mo_lss.targets.resolving import resolve
from mo_lss_envs import INSTANCES

SEA = "deep_sea_probabilistic.100-5000"
GOLDEN, CLOCK = np.uint64(hashing.GOLDEN), np.uint64(hashing.CLOCK)
MIX_1, MIX_2 = np.uint64(hashing.MIX_1), np.uint64(hashing.MIX_2)
ROW, COL, PRESSURE = hashing.multipliers(3)
LENGTH = np.uint64(3 * hashing.LENGTH & hashing.MASK)


def best_rates(*jobs: Callable[[], int], rounds: int = 5) -> list[float]:
    """The most steps a second of each job, which returns its steps."""
    best = [0.0] * len(jobs)
    for _ in range(rounds):
        for k, job in enumerate(jobs):
            began = time.perf_counter()
            best[k] = max(best[k], job() / (time.perf_counter() - began))
    return best


def bare_loop(name: str, steps: int = 100_000) -> Callable[[], int]:
    """A plain loop of `env.step` over actions that were drawn beforehand."""
    env = mo_gymnasium.make(name)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=steps).tolist()

    def loop() -> int:
        env.reset(seed=0)
        for action in actions:
            _, _, ended, cut, _ = env.step(action)
            if ended or cut:
                env.reset()
        return steps

    return loop


def whole_run(name: str, **options: Any) -> Callable[[], int]:
    """A run from the name to the scored result."""
    return lambda: mo_lss.run(name, **{"seed": 1, "workers": 1} | options).cost["steps"]


@njit(inline="always")
def mix(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * MIX_1
    z = (z ^ (z >> np.uint64(27))) * MIX_2
    return z ^ (z >> np.uint64(31))


@njit(error_model="numpy")
def fused(keys: np.ndarray, runs: int) -> tuple[int, float]:
    """The same strategies on the same sea, with everything written out in one loop."""
    steps, found = 0, 0.0
    for key in keys:
        for run in range(runs):
            counter, salt = mix(key + np.uint64(run) * GOLDEN), key + LENGTH
            row = col = pressure = 0
            for _ in range(5000):
                steps += 1
                word = np.uint64(row) * ROW + np.uint64(col) * COL + np.uint64(pressure) * PRESSURE
                action = mix(word + salt) >> np.uint64(62)
                salt += CLOCK
                if action == 1:
                    if pressure:
                        counter += GOLDEN
                        if np.int64(mix(counter) >> np.uint64(11)) * 2.0**-53 < 0.005 * pressure:
                            break
                    row, pressure = row + 1, min(pressure + 2, 10)
                else:
                    pressure = max(pressure - 1, 0)
                    if action == 0:
                        row = max(row - 1, 0)
                    else:
                        col = max(col - 1, 0) if action == 2 else min(col + 1, 99)
                if row > col:
                    found += math.floor(1000 * math.sqrt(row + col))
                    break
    return steps, found


def compiled() -> None:
    """A whole run against a Python loop, and the generic loop against a fused one."""
    plain, ours = best_rates(bare_loop("deep-sea-treasure-v0"), whole_run(SEA))
    print(f"whole run on {SEA}: {ours / 1e6:.0f} M steps/s, {ours / plain:.0f} × a plain loop")
    ids = np.array([p.policy.id for p in mo_lss.run(SEA, seed=1).points if p.runs > 1])
    simulator = Simulator(resolve(SEA), 1, Workers(1, None))

    def generic() -> int:
        before = simulator.steps
        simulator.simulate(ids, 50_000, Stage.CERTIFY)
        return simulator.steps - before

    by_hand, ours = best_rates(lambda: fused(hashing.strategy_keys(ids), 50_000)[0], generic)
    print(f"generic loop: {ours / 1e6:.0f} M steps/s, {ours / by_hand:.2f} × a fused loop")


def gymnasium() -> None:
    """Whole runs through Gymnasium against bare loops on the same environments."""
    for name, strategies in [
        ("deep-sea-treasure-v0", None),
        ("fruit-tree-v0", None),
        ("four-room-v0", 300),
        ("resource-gathering-v0", 200),
        ("breakable-bottles-v0", 50),
        ("fishwood-v0", 40),
        ("mo-mountaincar-v0", 10),
    ]:
        bare, ours = best_rates(bare_loop(name), whole_run(name, strategies=strategies), rounds=3)
        print(f"{name}: {ours / 1e3:.0f} k steps/s, {ours / bare:.2f} × a bare loop")


def workers() -> None:
    """Two workers against one."""
    for name, options in [
        (SEA, {}),
        (SEA, {"runs": 1000}),
        ("puddle_world_ring.60", {}),
        ("fishwood-v0", {"strategies": 150}),
    ]:
        one, two = best_rates(*(whole_run(name, workers=n, **options) for n in (1, 2)), rounds=2)
        print(f"{name} {options}: two workers are {two / one:.2f} × as fast as one")


def measured(name: str, **options: Any) -> tuple[float, float]:
    """The seconds of a run that is not its process's first, and that process's peak MiB."""
    code = (
        f"import mo_lss, resource; mo_lss.run({name!r}, strategies=9, runs=1);"
        f"print(mo_lss.run({name!r}, workers=1, **{options}).cost['seconds'],"
        f"resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)"
    )
    # A child starts with its parent's peak, so a small shell stands between.
    output = subprocess.check_output(["sh", "-c", '"$@"; true', "sh", sys.executable, "-c", code])
    seconds, peak = map(float, output.split())
    return seconds, peak


def scaling() -> None:
    """Time and memory at ten times the runs, the strategies and the states."""
    name = "puddle_world_barto_small.50"
    seconds, peak = measured(name)
    print(f"{name}: {seconds:.1f} s, {peak:.0f} MiB")
    for options in ({"runs": 300}, {"strategies": 33_330}):
        longer, more = measured(name, **options)
        print(
            f"  with {options}: {longer / seconds:.1f} × the time, {more / peak:.2f} × the memory"
        )
    usual, large = (
        measured(f"deep_sea_probabilistic.{size}")[1] for size in ("101-5000", "1010-50000")
    )
    print(f"a sea ten times as wide: {large / usual:.2f} × the memory")


def commands() -> None:
    """Whole commands, with compiled code cached."""
    for line in [
        "--help",
        "run example",
        "run fruit_tree_6.14",
        "run fruit_tree_6.30",
        "exact puddle_world_ring.60",
    ]:
        command = [sys.executable, "-m", "mo_lss", *line.split()]
        job = partial(subprocess.run, command, check=True, capture_output=True)
        (rate,) = best_rates(lambda job=job: 1 + job().returncode, rounds=2)
        print(f"mo-lss {line}: {1 / rate:.2f} s")


def instances() -> None:
    """The seconds of a default run on all cores, beside the paper's, as a Markdown table."""
    theirs = paper_figures()
    for name in INSTANCES:
        mo_lss.run(name, strategies=2, runs=1, iterations=1)
        seconds = mo_lss.run(name, seed=1).cost["seconds"]
        print(f"| {name} | {seconds:.1f} s | {theirs[name]['time']} |", flush=True)


def guided() -> None:
    """The seconds of the guided search on the built-in instances that take it longest."""
    mo_lss.run("puddle_world_tiny.5", algorithm="guided", strategies=20)
    for name in ("puddle_world_hansen.80", "puddle_world_hansen.1000"):
        seconds = mo_lss.run(name, algorithm="guided", seed=1).cost["seconds"]
        print(f"guided on {name}: {seconds:.0f} s")


if __name__ == "__main__":
    every = (compiled, gymnasium, workers, scaling, commands, instances, guided)
    parts = {part.__name__: part for part in every}
    for part_name in sys.argv[1:] or parts:
        parts[part_name]()
