"""Steps a second, start-up times and memory, as ratios to a peer measured in the same run.

    python scripts/benchmark_speed.py [PART ...] [--peer CHECKOUT]

Work on one core is timed by processor time. The parts that use two cores go by the wall clock, and
need an idle machine: workers, network_workers, commands and instances.
"""

from __future__ import annotations

import argparse
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import mo_gymnasium
import numpy as np
from benchmark_networks import network_memory, network_workers, networks
from benchmark_small_jobs import long_episodes, small_jobs
from experiment_summary import paper_figures
from numba import njit
from timing import Job, Process, best_rates, timed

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
#: Each environment, with strategies enough for a few seconds of FSB.
ENVIRONMENTS = {
    "deep-sea-treasure-v0": None,
    "fruit-tree-v0": None,
    "four-room-v0": 300,
    "resource-gathering-v0": 200,
    "breakable-bottles-v0": 100,
    "fishwood-v0": 40,
    "mo-mountaincar-v0": 20,
}


def bare_loop(name: str, steps: int = 100_000) -> Job:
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

    return timed(loop)


def steps_of(name: str, **options: Any) -> str:
    """The source of a run from the name to the scored result, whose value is its steps.

    Those that the audit plays again do not count.
    """
    run = f"mo_lss.run({name!r}, **{ {'seed': 1, 'workers': 1} | options })"
    return f"(cost := {run}.cost)['steps'] - cost.get('audit_steps', 0)"


def whole_run(name: str, clock: Callable[[], float] = time.process_time, **options: Any) -> Job:
    """Such a run in this process."""
    return timed(lambda: eval(steps_of(name, **options)), clock)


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
        simulator.simulate(ids, 50_000, Stage.PILOT)
        return simulator.steps - before

    by_hand, ours = best_rates(
        timed(lambda: fused(hashing.strategy_keys(ids), 50_000)[0]), timed(generic)
    )
    print(f"generic loop: {ours / 1e6:.0f} M steps/s, {ours / by_hand:.2f} × a fused loop")


def solving(name: str) -> Callable[[], int]:
    """The exact solver's value iteration for one batch of weights."""
    from mo_lss.solver.graph import explore
    from mo_lss.solver.iteration import Solver

    target = resolve(name)
    solver = Solver(
        explore(target.model, target.horizon, 10**7, lambda *_: None), target.horizon, 1
    )
    return lambda: len(solver.best(np.random.default_rng(0).random((8, len(target.objectives)))))


def internals() -> None:
    """What each part of `mo_lss_envs.numba_internals` gains, by leaving it out."""
    fruit = steps_of("fruit_tree_2.30", strategies=1000)
    for what, removal, work in [
        ("forced inlining, on a deep sea", "del LEAN['forceinline']", steps_of(SEA)),
        ("uncounted references, on a fruit tree", "del LEAN['_nrt']", fruit),
        ("prefetching, in the solver", "del FASTER['prefetch']", "solve()"),
        ("all vector code, in the solver", "FASTER.clear()", "solve()"),
    ]:
        setup = "import mo_lss; from mo_lss_envs.numba_internals import FASTER, LEAN; {}"
        if work == "solve()":
            setup += (
                "; from benchmark_speed import solving; solve = solving('puddle_world_ring.60')"
            )
        with (
            tempfile.TemporaryDirectory() as empty,
            Process(setup.format("pass")) as whole,
            Process(setup.format(removal), NUMBA_CACHE_DIR=empty) as without,
        ):
            faster, slower = best_rates(whole.job(work), without.job(work))
        print(f"{what}: {faster / slower:.2f} × as fast", flush=True)


def gymnasium() -> None:
    """Whole runs through Gymnasium against bare loops on the same environments."""
    for name, strategies in ENVIRONMENTS.items():
        bare, ours = best_rates(bare_loop(name), whole_run(name, strategies=strategies))
        print(f"{name}: {ours / 1e3:.0f} k steps/s, {ours / bare:.2f} × a bare loop", flush=True)


def peer(checkout: Path) -> None:
    """Whole runs against those of another checkout of mo-lss."""
    compiled = {SEA: None, "puddle_world_barto_small.50": 500, "fruit_tree_2.30": 1000}
    with Process("import mo_lss") as here, Process("import mo_lss", checkout) as there:
        for name, strategies in (compiled | ENVIRONMENTS).items():
            work = steps_of(name, strategies=strategies)
            ours, theirs = best_rates(here.job(work), there.job(work))
            print(f"{name}: {ours / theirs:.2f} × the steps a second of the peer", flush=True)


def audit() -> None:
    """The share of a default run's steps that the audit plays."""
    for name in ENVIRONMENTS:
        cost = mo_lss.run(name, seed=1, workers=1).cost
        print(f"{name}: the audit plays {cost['audit_steps'] / cost['steps']:.1%}", flush=True)


def workers() -> None:
    """Two workers against one."""
    for name, options in [
        (SEA, {}),
        (SEA, {"runs": 1000}),
        ("puddle_world_ring.60", {}),
        ("fishwood-v0", {"strategies": 150}),
    ]:
        jobs = (whole_run(name, time.perf_counter, workers=n, **options) for n in (1, 2))
        one, two = best_rates(*jobs, rounds=2)
        print(f"{name} {options}: two workers are {two / one:.2f} × as fast as one")


def measured(name: str, **options: Any) -> tuple[float, float]:
    """The seconds of a run that is not its process's first, and that process's peak MiB."""
    with Process("import mo_lss") as process:
        process.evaluate(steps_of(name, strategies=9, runs=1))
        return process.evaluate(steps_of(name, **options))[1], process.peak()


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
        (rate,) = best_rates(timed(lambda job=job: bool(job()), time.perf_counter), rounds=2)
        print(f"mo-lss {line}: {1 / rate:.2f} s")


def instances() -> None:
    """The seconds of a default run on all cores, beside the paper's, as a Markdown table."""
    theirs = paper_figures()
    for name in INSTANCES:
        mo_lss.run(name, strategies=2, runs=1, iterations=1)
        seconds = mo_lss.run(name, seed=1).cost["seconds"]
        print(f"| {name} | {seconds:.1f} s | {theirs[name]['time']} |", flush=True)


def main() -> None:
    """Run the parts that are asked for, or all."""
    every = [compiled, internals, gymnasium, audit, small_jobs, long_episodes, networks]
    every += [network_memory, scaling]
    every += [workers, network_workers, commands, instances]
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--peer", type=Path, help="another checkout to compare whole runs with")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    if given.peer:
        if not (given.peer / "mo_lss").is_dir():
            parser.error(f"{given.peer} is not a checkout of mo-lss")
        peer(given.peer.absolute())
    for name in given.parts or (() if given.peer else parts):
        parts[name]()


if __name__ == "__main__":
    main()
