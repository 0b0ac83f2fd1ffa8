"""Runs the paper's experiments and ours, and summarises them in results/.

    python scripts/experiments.py [--models DIR] [--runs DIR] [--workers N] [PART ...]

The parts are instances, guided, grid, incremental and summary; by default all. Result files go to
runs/, which is not under version control, and finished ones are not made again.
"""

from __future__ import annotations

import argparse
import json
import sys
from itertools import product
from pathlib import Path
from typing import Any

import experiment_summary

import mo_lss
from mo_lss.search.heuristics import HEURISTICS

ROOT = Path(__file__).parents[1]
SEEDS = [1, 2, 3, 4, 5]
ALGORITHMS = ("wvr", "fib", "fsb")
#: The paper has three sizes of each built-in family, and this is the middle one.
INSTANCES = (
    "breakable_bottles.10-100",
    "deep_sea.30-1000",
    "deep_sea_probabilistic.30-1000",
    "fruit_tree_2.10",
    "fruit_tree_6.14",
    "puddle_world_barto_big.50",
    "puddle_world_barto_small.100",
    "puddle_world_hansen.500",
    "puddle_world_ring.150",
    "puddle_world_river.50",
    "puddle_world_tiny.10",
)
#: The smallest instance of each of its model files.
FILE_INSTANCES = (
    "care_home.1-160",
    "energy_aware_scheduling.3-2",
    "mars_rover.10-1",
    "resource_gathering.2-1-1-1",
)
#: Environments with continuous observations, for the guided search.
CONTINUOUS = (
    {"name": "minecart-v0", "protocol": "standard"},
    {"name": "minecart-deterministic-v0", "protocol": "standard"},
    {"name": "mo-mountaincarcontinuous-v0"},
)
GRID_INSTANCES = ("breakable_bottles.5-2", "deep_sea_probabilistic.5-100", "puddle_world_tiny.10")
INCREMENTAL = {"deep_sea.30-1000": [1, 1], "deep_sea_probabilistic.30-1000": [50, 5]}
BATCHES = (1, 3, 10, 30, 100)


def toml(value: Any) -> str:
    """Lists, tables, texts and numbers as TOML."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def suites(with_files: bool) -> dict[str, dict[str, Any]]:
    """Each part's suite."""
    files = FILE_INSTANCES if with_files else ()
    grid = product(ALGORITHMS, HEURISTICS, ("c1", "c2", "c3"))
    return {
        "instances": {
            "targets": INSTANCES + files,
            "methods": [
                {"algorithm": "wvr", "targets": INSTANCES},
                {"algorithm": "fib", "targets": INSTANCES},
                "fsb",
                "guided",
            ],
        },
        "guided": {"targets": CONTINUOUS, "methods": ["guided"]},
        "grid": {
            "targets": GRID_INSTANCES,
            "methods": [
                {"name": f"{a} {h} {c}", "algorithm": a, "heuristic": h, "config": c}
                for a, h, c in grid
            ],
        },
        "incremental": {
            "targets": [{"name": name, "precision": e} for name, e in INCREMENTAL.items()],
            "methods": [{"algorithm": "incremental", "iterations": n} for n in BATCHES],
        },
    }


def main() -> None:
    """Run the parts that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--models", type=Path)
    parser.add_argument("--runs", type=Path, default=ROOT / "runs")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    known = suites(given.models is not None)
    given.runs.mkdir(exist_ok=True)
    for part in given.parts or [*known, "summary"]:
        if part == "summary":
            experiment_summary.main(given.runs, ROOT / "results")
            continue
        path = given.runs / f"{part}.toml"
        suite = {"seeds": SEEDS, **known[part]}
        path.write_text("".join(f"{key} = {toml(x)}\n" for key, x in suite.items()))
        report = mo_lss.bench(
            path,
            given.runs / part,
            models=given.models,
            workers=given.workers,
            progress=lambda what, done, total: print(f"{done}/{total} {what}", file=sys.stderr),
        )
        print(f"{part}: {report}")


if __name__ == "__main__":
    main()
