"""Certifies trained agents and our own searches alike, and makes their tables.

    python scripts/experiment_baselines.py FOLDER [--only TEXT ...]

FOLDER holds what experiment_training.py has trained. Each result goes to
results/baselines/ENVIRONMENT/METHOD.SEED.json, unless it is there already. The tables are made once
every result is.
"""

from __future__ import annotations

import argparse
import dataclasses
import json
import pickle
import time
from collections import defaultdict
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import mo_gymnasium as mo_gym
from experiment_summary import table
from experiment_training import PROBLEMS, SEEDS, cells, episode, policies_of
from matplotlib.figure import Figure

import mo_lss

OUT = Path(__file__).parents[1] / "results"
SEARCHES = ("fsb", "guided")
#: The fresh runs of each policy of every method, where outcomes are random.
RUNS = {"resource-gathering-v0": 2000, "breakable-bottles-v0": 2000, "fishwood-v0": 500}
#: Policies that earn the same in each of this many episodes count as one.
SAME = 30
OPTIONS = {"protocol": "standard", "workers": 1}


def candidates(folder: Path, name: str, method: str, seed: int) -> tuple[list[Any], int]:
    """A method's policies, and all the steps that it took to find them."""
    if method in SEARCHES:
        found = mo_lss.run(name, algorithm=method, seed=1000 + seed, **OPTIONS)
        return [point.policy for point in found.points], found.cost["steps"]
    path = folder / name / f"{method}.{seed}.json"
    agent = pickle.loads(path.with_suffix(".pickle").read_bytes())  # written by our own script
    return policies_of(agent, PROBLEMS[name]), json.loads(path.read_text())["curve"][-1][0]


def distinct(name: str, policies: list[Any]) -> list[Any]:
    """One of each kind. Copies of a policy would share the error budget, and widen its box."""
    env, seeds = mo_gym.make(name), range(1 if PROBLEMS[name].deterministic else SAME)
    return list({tuple(episode(env, p, n).tobytes() for n in seeds): p for p in policies}.values())


def certified(folder: Path, name: str, method: str, seed: int) -> mo_lss.Result:
    """One training's result."""
    policies, steps = candidates(folder, name, method, seed)
    result = mo_lss.certify(
        name,
        distinct(name, policies),
        runs=RUNS.get(name, 1),
        deterministic=PROBLEMS[name].deterministic or None,
        name=method,
        seed=seed,
        training_seed=seed,
        **OPTIONS,
    )
    return dataclasses.replace(result, cost={**result.cost, "training_steps": steps})


def curves(folder: Path) -> str:
    """Draw the learning curves, and return a table of how the trainings ended."""
    trainings = defaultdict(list)
    for name, label, _, path in cells(folder):
        trainings[name, label].append(json.loads(path.read_text()))
    colours = {label: f"C{k}" for k, label in enumerate(dict.fromkeys(x for _, x in trainings))}
    figure, rows = Figure(figsize=(11, 6), layout="constrained"), []
    panels = {name: figure.add_subplot(2, 3, k) for k, name in enumerate(PROBLEMS, 1)}
    for (name, label), seeds in trainings.items():
        for k, training in enumerate(seeds):
            steps, values = zip(*training["curve"], strict=True)
            style = {"color": colours[label], "alpha": 0.7, "marker": "o", "markevery": [-1]}
            panels[name].plot([x / 1000 for x in steps], values, label="_" * k + label, **style)
        ends, steps = [x["end"] for x in seeds], sorted(x["curve"][-1][0] for x in seeds)
        rows.append(
            [
                name,
                label,
                ", ".join(f"{ends.count(end)} {end}" for end in sorted(set(ends))),
                f"{steps[0]:,} to {steps[-1]:,}",
                median(x["seconds"] for x in seeds),
            ]
        )
    for name, axes in panels.items():
        axes.set(title=name, xlabel="thousand steps", ylabel="hypervolume of the mean returns")
        axes.set_xlim(left=0)
        axes.legend()
    figure.savefig(OUT / "curves.png", dpi=90)
    return table(["environment", "agent", "why the trainings ended", "steps", "median CPU s"], rows)


def write_pages(folder: Path) -> None:
    """The compact tables, the learning curves and the whole leaderboard."""
    results = OUT / "baselines"
    compact = [
        mo_lss.leaderboard(results, score=score, transpose=True)
        for score in ("normalised_hypervolume", "convex_hypervolume")
    ]
    (OUT / "agents.md").write_text(
        f"""# morl-baselines' agents beside FSB and the guided search

Made by `scripts/experiment_baselines.py`.
[The docs](../docs/experiments.md#small-agents-and-our-searches) give the method and its limits.

{"".join(text + chr(10) for text in compact)}## Learning curves

Each line is one training, and its dot is where it ended. Its best checkpoint was certified.

![Hypervolume against training steps](curves.png)

{curves(folder)}
""",
        encoding="utf-8",
    )
    for kind in ("md", "html"):
        text = mo_lss.leaderboard(results, format=kind)
        (OUT / f"leaderboard-gymnasium.{kind}").write_text(text, encoding="utf-8")


def main(folder: Path, only: tuple[str, ...] = ("",)) -> None:
    """Make the results that are missing, of those whose path contains a text in `only`."""
    trained = [cell[:3] for cell in cells(folder)]
    searched = [(name, method, seed) for method, seed, name in product(SEARCHES, SEEDS, PROBLEMS)]
    paths = {cell: OUT / "baselines/{}/{}.{}.json".format(*cell) for cell in trained + searched}
    for cell, path in paths.items():
        if not path.exists() and any(part in str(path.relative_to(OUT)) for part in only):
            start, result = time.process_time(), certified(folder, *cell)
            path.parent.mkdir(parents=True, exist_ok=True)
            result.save(path)
            seconds, volume = time.process_time() - start, result.metrics["hypervolume"]
            print(*cell, f"{volume:.6g}, {result.guarantee}, {seconds:.0f} s", flush=True)
    if all(path.exists() for path in paths.values()):
        write_pages(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of ENVIRONMENT/METHOD.SEED")
    main(**vars(parser.parse_args()))
