"""Turns the result files of experiments.py into results/searches.md."""

from __future__ import annotations

import csv
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from scipy.stats import rankdata

import mo_lss
from mo_lss.search.heuristics import HEURISTICS

ALGORITHMS = ("wvr", "fib", "fsb")
CONFIGS = ("c1", "c2", "c3")
Results = Sequence[mo_lss.Result]


def paper_figures() -> dict[str, dict[str, str]]:
    """The paper's time and ε for each instance."""
    lines = Path(__file__).with_name("paper_figures.csv").read_text(encoding="utf-8").splitlines()
    return {row["instance"]: row for row in csv.DictReader(x for x in lines if x[0] != "#")}


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def grouped(folder: Path) -> dict[str, dict[str, list[mo_lss.Result]]]:
    """Results by target and method."""
    found: dict[str, dict[str, list[mo_lss.Result]]] = defaultdict(lambda: defaultdict(list))
    for path in sorted(folder.rglob("*.json")):
        result = mo_lss.load(path)
        found[result.target["name"]][result.method["name"]].append(result)
    return found


def span(values: Iterable[float], form: str = ".4g") -> str:
    """The least and the greatest of some numbers, or one of them if they read alike."""
    ordered = sorted(values)
    ends = ["∞" if math.isinf(x) else format(x, form) for x in ordered[:1] + ordered[-1:]]
    return " to ".join(dict.fromkeys(ends)) or "–"


def metric(results: Results, name: str) -> list[float]:
    """Its value in each result."""
    return [result.metrics[name] for result in results]


def instances(runs: Path) -> str:
    """ε on each instance, beside the paper's."""
    methods, paper, rows = (*ALGORITHMS, "guided"), paper_figures(), []
    for name, found in grouped(runs / "instances").items():
        ours = [span(metric(found[method], "convex_epsilon_1")) for method in methods]
        plain = span(metric(found["fsb"], "convex_epsilon"))
        rows.append([f"`{name}`", *ours, plain, paper[name]["epsilon"]])
    heads = ["WVR ε₁", "FIB ε₁", "FSB ε₁", "guided ε₁", "FSB ε", "the paper's ε"]
    return table(["instance", *heads], rows)


def continuous(runs: Path) -> str:
    """The guided search where no true front is known."""
    rows = []
    for name, found in grouped(runs / "guided").items():
        results = found["guided"]
        first = [max(point.pessimistic[0] for point in result.points) for result in results]
        rows.append([f"`{name}`", span(metric(results, "hypervolume"), ",.0f"), span(first, ".3g")])
    return table(["environment", "hypervolume", "the best first objective"], rows)


def grid(runs: Path) -> str:
    """The mean rank of the settings with each algorithm, configuration and heuristic."""
    ranks: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for methods in grouped(runs / "grid").values():
        volumes: dict[int, dict[str, float]] = defaultdict(dict)
        for method, results in methods.items():
            for result in results:
                volumes[result.method["seed"]][method] = result.metrics["convex_hypervolume"]
        for seed, by_method in volumes.items():
            places = rankdata([-volume for volume in by_method.values()])
            for method, rank in zip(by_method, places, strict=True):
                for level in method.split():
                    ranks[level][seed].append(rank)
    rows = [
        [f"`{level}`", span(map(fmean, ranks[level].values()), ".1f")]
        for level in (*ALGORITHMS, *CONFIGS, *HEURISTICS)
    ]
    return table(["all settings with", "mean rank"], rows)


def incremental(runs: Path) -> str:
    """The incremental scheme's ε as its batches go on."""
    rows = []
    for name, methods in grouped(runs / "incremental").items():
        by_strategies = defaultdict(list)
        for result in methods["incremental"]:
            by_strategies[result.method["batches"] * result.method["strategies"]].append(result)
        for count, results in sorted(by_strategies.items()):
            precision = ", ".join(f"{e:g}" for e in results[0].method["precision"])
            spent = span((result.cost["runs"] for result in results), ",.0f")
            epsilon = span(metric(results, "convex_epsilon"))
            rows.append([f"`{name}`", precision, f"{count:,}", spent, epsilon])
    return table(["instance", "precision", "strategies", "runs", "convex ε"], rows)


def replace_tables(page: Path, tables: Sequence[str]) -> None:
    """Put these in place of a page's tables, in their order, and keep its text."""
    texts = re.split(r"(?m)(?:^\|.*\n)+", page.read_text(encoding="utf-8"))
    parts = [f"{new}\n{text}" for new, text in zip(tables, texts[1:], strict=True)]
    page.write_text(texts[0] + "".join(parts), encoding="utf-8")


def main(runs: Path, out: Path) -> None:
    """Write every table."""
    tables = [make(runs) for make in (instances, continuous, grid, incremental)]
    replace_tables(out / "searches.md", tables)
