"""Measure mo-lss on PRISM files: speed against stormpy's simulator, compiling, and memory.

    python scripts/benchmark_model_files.py --models DIR

Every measurement is a fresh process, and the first for each model starts with an empty numba cache.
Speeds are per second of processor time, so that other load on the machine matters less. The exit
status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import random
import resource
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from mo_lss_envs import InputError
from mo_lss_envs.jani.instances import INSTANCES

SPEED_UP = 30
#: One model with 0.4 and with 10.7 million states, and how much more memory the second may take.
SMALL, LARGE, MEMORY_RATIO = "energy_aware_scheduling.3-2", "energy_aware_scheduling.3-4", 1.1


def _seconds() -> float:
    """Processor time so far, with that of Storm's conversion."""
    return sum(os.times()[:4])


def ours(name: str, models: str) -> dict[str, float]:
    """A whole run with the default budget: reading, search and certification."""
    from numba.core import event

    import mo_lss

    run, start = mo_lss.run, _seconds()
    with event.install_recorder("numba:compile") as compiles:
        result = run(name, models=models, seed=1, workers=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "seconds": _seconds() - start,
        "steps": result.cost["steps"],
        "length": result.cost["steps"] / result.cost["runs"],
        "compiles": sum(each.is_start for _, each in compiles.buffer),
        "MiB": peak / (2**20 if sys.platform == "darwin" else 2**10),
    }


def storms(name: str, models: str, length: int) -> float:
    """The steps a second of stormpy's simulator, in runs of at most `length` random choices."""
    import stormpy
    from stormpy.simulator import create_simulator

    instance = INSTANCES[name]
    program = stormpy.parse_prism_program(instance.find(name, models))
    program = stormpy.instantiate_constants(program, instance.constants)[0]
    program = program.substitute_formulas().substitute_constants()
    simulator, unmoved = (create_simulator(program, seed=1) for _ in range(2))
    # A plain restart() rebuilds the whole generator, which would take most of the time. The
    # state is a view that follows its simulator, so it is taken from one that stays at the start.
    initial = unmoved._get_current_state()
    rng, steps, start = random.Random(1), 0, _seconds()
    while _seconds() - start < 1.5:
        simulator.restart(initial)
        for _ in range(length):
            if not (count := simulator.nr_available_actions()):
                break
            simulator.step(int(rng.random() * count))
            steps += 1
    return steps / (_seconds() - start)


def _fresh(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> int:
    """Print one row for each instance."""
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("--models", required=True, metavar="DIR", help="folder of the PRISM files")
    parser.add_argument("names", nargs="*", metavar="INSTANCE", help="default: all seven")
    options = parser.parse_args()
    names = options.names or list(INSTANCES)
    for name in names:
        if name not in INSTANCES:
            parser.error(f"unknown instance {name!r}; there are: {', '.join(INSTANCES)}")
        try:
            INSTANCES[name].find(name, options.models)
        except InputError as error:
            parser.error(str(error))

    print("| instance | cold s | cached s | compiled again | M steps/s | stormpy | ratio | MiB |")
    print("|---" * 8 + "|")
    missed, memory = [], {}
    for name in names:
        with tempfile.TemporaryDirectory() as cache:
            os.environ["NUMBA_CACHE_DIR"] = cache
            cold, warm = (_fresh(ours, name, options.models) for _ in range(2))
        speed = warm["steps"] / warm["seconds"]
        theirs = _fresh(storms, name, options.models, round(warm["length"]))
        memory[name] = warm["MiB"]
        print(
            f"| {name} | {cold['seconds']:.1f} | {warm['seconds']:.1f} | {warm['compiles']} "
            f"| {speed / 1e6:.1f} | {theirs / 1e6:.3f} | {speed / theirs:.0f} "
            f"| {warm['MiB']:.0f} |",
            flush=True,
        )
        if speed < SPEED_UP * theirs:
            missed.append(f"{name} is less than {SPEED_UP} times as fast as stormpy")
        if warm["compiles"]:
            missed.append(f"{name} was compiled again")
    if {SMALL, LARGE} <= memory.keys() and memory[LARGE] > MEMORY_RATIO * memory[SMALL]:
        missed.append("memory grows with the state space")
    for line in missed:
        print(f"missed: {line}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
