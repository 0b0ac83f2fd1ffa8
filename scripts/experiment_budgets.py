"""How much of an agent's score is certified, against the episodes spent.

    python scripts/experiment_budgets.py [WORK_FOLDER]

It writes results/budgets.png and the table of results/budgets.md. The networks in results/budgets/
come from `experiment_budgets_training.py`. WORK_FOLDER (runs/budgets by default) keeps each
measurement, and what exists already is not measured again.
"""

import json
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from experiment_summary import replace_tables, span, table
from matplotlib.figure import Figure

import mo_lss
from mo_lss.fronts.utility import even_weights
from mo_lss.fronts.volumes import hypervolume

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "results"
WEIGHTS = 100
TOTALS = (200, 500, 1000, 5000)
USUAL_RUNS = 5  # of each policy, as in most papers
YARDSTICK_SEED = 1000
SCORES = ("hypervolume", "achieved_utility")

NOISE = 0.05
MISHAP_CHANCE = 0.03
MISHAP_FACTOR = 0.1


class Sphere(gym.Env):
    """One step, whose reward is the action with noise and a rare mishap."""

    def __init__(self, objectives: int) -> None:
        self.observation_space = gym.spaces.Discrete(1)
        self.action_space = gym.spaces.Box(0, 1, (objectives,), np.float64)
        self.reward_space = gym.spaces.Box(0, 2, (objectives,))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict]:
        super().reset(seed=seed)
        return 0, {}

    def step(self, action: np.ndarray) -> tuple[int, np.ndarray, bool, bool, dict]:
        reward = action * (1 + NOISE * self.np_random.standard_normal(len(action)))
        if self.np_random.random() < MISHAP_CHANCE:
            reward *= MISHAP_FACTOR
        return 0, reward.clip(0, 2), True, False, {}


def towards_weights(observation: int, weights: np.ndarray) -> np.ndarray:
    return weights / np.linalg.norm(weights)


class Problem(NamedTuple):
    """An agent in an environment.

    Attributes:
        arguments: Those of `certify`.
        seeds: How often each budget is certified.
        truth: The true scores, if they are known.
        yardstick_runs: Otherwise, the runs of each policy whose plain scores stand in for them.
    """

    arguments: dict[str, Any]
    seeds: int = 5
    truth: dict[str, float] | None = None
    yardstick_runs: int = 100


def sphere(objectives: int) -> Problem:
    weights, origin = even_weights(objectives, WEIGHTS), np.zeros(objectives)
    radius = 1 - MISHAP_CHANCE * (1 - MISHAP_FACTOR)
    values = radius * weights / np.linalg.norm(weights, axis=1, keepdims=True)
    truth = {
        "hypervolume": hypervolume(values, origin),
        "achieved_utility": (values * weights).sum(axis=1).mean(),
    }
    arguments = {"target": partial(Sphere, objectives), "policies": towards_weights, "horizon": 1}
    return Problem(arguments | {"reference_point": origin}, seeds=10, truth=truth)


def network(name: str, **options: Any) -> dict[str, Any]:
    path = RESULTS / "budgets" / f"{name}.onnx"
    return {"target": name, "policies": path, "protocol": "standard"} | options


def measured(work: Path, name: str, problem: Problem, **budget: int) -> dict[str, Any]:
    """One certification: each score's estimate, its lower end, and that by the corners alone."""
    path = work / f"{name} {' '.join(f'{key}={x}' for key, x in budget.items())}.json"
    if not path.exists():
        began = time.process_time()
        result = mo_lss.certify(**problem.arguments, weights=WEIGHTS, workers=1, **budget)
        points = [*result.points, *result.dominated]
        utilities = [np.dot(point.weights, point.pessimistic) for point in points]
        record = {
            "estimate": {score: result.scores[score].estimate for score in SCORES},
            "direct": {score: result.scores[score].low for score in SCORES},
            "corners": {
                "hypervolume": result.metrics["hypervolume"],
                "achieved_utility": np.mean(utilities),
            },
            "processor seconds": time.process_time() - began,
            "printed": str(result),
        }
        path.write_text(json.dumps(record), encoding="utf-8")
        print(f"{path.stem}: {record['processor seconds']:.1f} s", flush=True)
    return json.loads(path.read_text(encoding="utf-8"))


class Curve(NamedTuple):
    """One score of one problem. The lower ends are those of each seed, by budget."""

    truth: float
    direct: dict[int, list[float]]
    corners: dict[int, list[float]]
    above_truth: int


def curves(work: Path, name: str, problem: Problem) -> dict[str, Curve]:
    measure = partial(measured, work, name, problem)
    budgets = {total: {"total_runs": total} for total in TOTALS}
    budgets[WEIGHTS * USUAL_RUNS] = {"runs": USUAL_RUNS}
    records = {
        total: [measure(seed=seed, **budget) for seed in range(problem.seeds)]
        for total, budget in budgets.items()
    }
    truth = problem.truth or measure(seed=YARDSTICK_SEED, runs=problem.yardstick_runs)["estimate"]

    def ends(kind: str, score: str) -> dict[int, list[float]]:
        return {total: [x[kind][score] for x in seeds] for total, seeds in records.items()}

    found = {}
    for score in SCORES:
        above = sum(x["direct"][score] > truth[score] for seeds in records.values() for x in seeds)
        found[score] = Curve(truth[score], ends("direct", score), ends("corners", score), above)
    return found


def table_of(found: dict[str, dict[str, Curve]]) -> str:
    """A utility can be negative or near 0, so it is given in its own units, and not as a share."""
    heads = ["", "whole", *(f"{total:,}" for total in TOTALS)]
    rows = []
    for score, title in zip(SCORES, ("hypervolume, share", "achieved utility"), strict=True):
        rows.append([f"**{title}**", *[""] * (len(heads) - 1)])
        for name, by_score in found.items():
            curve = by_score[score]
            unit = curve.truth if score == "hypervolume" else 1
            digits = 1 if abs(curve.truth / unit) > 10 else 2
            cells = [span(np.divide(curve.direct[x], unit), f".{digits}f") for x in TOTALS]
            whole = f"{curve.truth:,.0f}" if curve.truth > 100 else f"{curve.truth:.3g}"
            rows.append([name, whole, *cells])
    return table(heads, rows)


def figure_of(found: dict[str, dict[str, Curve]]) -> Figure:
    figure = Figure(figsize=(10.5, 5), layout="constrained")
    grid = figure.subplots(len(SCORES), len(found), sharex=True, squeeze=False)
    for column, (name, by_score) in zip(grid.T, found.items(), strict=True):
        for axes, (score, curve) in zip(column, by_score.items(), strict=True):
            unit = curve.truth if score == "hypervolume" else 1
            axes.axhline(curve.truth / unit, color="grey", linestyle="--", label="the whole score")
            for ends, label in ((curve.direct, "directly"), (curve.corners, "by corners")):
                values = np.array([ends[total] for total in TOTALS]) / unit
                axes.semilogx(TOTALS, values.mean(axis=1), marker="o", label=label)
                axes.fill_between(TOTALS, values.min(axis=1), values.max(axis=1), alpha=0.25)
            axes.set_xticks(TOTALS, [str(total) for total in TOTALS], fontsize="small")
            axes.minorticks_off()
            axes.grid(alpha=0.3)
        column[0].set(title=name, ylim=(-0.03, 1.05))
        column[1].set(xlabel="episodes in all")
    grid[0, 0].set(ylabel="certified share of\nthe hypervolume")
    grid[1, 0].set(ylabel="certified\nachieved utility")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def main(work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    problems = {
        "circle": sphere(2),
        "sphere": sphere(3),
        "mountain car": Problem(network("mo-mountaincar-v0")),
        "minecart": Problem(network("minecart-v0")),
    }
    found = {name: curves(work, name, problem) for name, problem in problems.items()}
    above = sum(curve.above_truth for by_score in found.values() for curve in by_score.values())
    print(f"{above} lower ends lie above the whole score")
    figure_of(found).savefig(RESULTS / "budgets.png", dpi=100)
    replace_tables(RESULTS / "budgets.md", [table_of(found)])


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else ROOT / "runs" / "budgets").resolve())
