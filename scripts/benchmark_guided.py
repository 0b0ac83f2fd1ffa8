"""The guided search's scores and times, with default flags. Writes results/guided.md.

    python scripts/benchmark_guided.py [--models DIR] [--runs DIR] [--seeds N] [ROW ...]

Times are processor times on one worker. Measurements go to runs/, which is not under version
control. Finished ones are reported and not made again: empty the folder after changing the search.
"""

from __future__ import annotations

import argparse
import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

from timing import ROOT, Process

import mo_lss
from mo_lss_envs.catalogue import FILE_INSTANCES

SEA, CONSENSUS = "deep_sea_probabilistic.80-150", "consensus.2.prism"
CONTINUOUS_CAR, COLD = "mo-mountaincarcontinuous-v0", "deep-sea-treasure-v0"

#: A measuring process. Its small runs compile what the timed one needs, or load it from the cache.
SETUP = """
import mo_lss
def run(target, **options):
    return mo_lss.run(target, algorithm="guided", workers=1, **options)
def warm_up(target, **options):
    run("deep_sea_probabilistic.5-100", strategies=20)
    run(target, strategies=4, iterations=1, **options)
def score(metric, path, target, **options):
    result = run(target, **options)
    result.save(path)
    if metric == "first":
        return max(point.pessimistic[0] for point in result.points)
    return result.metrics[metric]
"""
#: Each score's name.
SCORES = {
    "hypervolume": "hypervolume",
    "first": "the best first objective",
    "convex_epsilon": "convex ε",
    "convex_epsilon_1": "convex ε₁",
}


@dataclass(frozen=True)
class Row:
    """A target with the options that describe it, and a key of `SCORES`."""

    target: str
    score: str
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return Path(self.target).name


def rows(models: Path | None, runs: Path) -> list[Row]:
    """All rows; without `models`, only those that need no model file."""
    car = {"gamma": 0.99, "reference_point": [-200] * 3}
    cart = {"gamma": 0.98, "reference_point": [-1, -1, -200]}
    table = [
        Row("mo-mountaincar-v0", "hypervolume", car),
        Row("minecart-deterministic-v0", "hypervolume", cart),
        Row("minecart-v0", "hypervolume", cart),
        # A car that never reaches the flag earns −999 for time.
        Row(CONTINUOUS_CAR, "first"),
        Row(SEA, "convex_epsilon_1", {"reference": str(runs / f"{SEA}.front.json")}),
    ]
    if models is None:
        return table
    front = models / "fronts" / "consensus.2-2.json"
    stored = json.loads(front.read_text())
    options = {key: stored[key] for key in ("constants", "property")} | {"reference": str(front)}
    table.append(Row(str(models / CONSENSUS), "convex_epsilon", options))
    folder = {"models": str(models)}
    return table + [Row(name, "convex_epsilon_1", folder) for name in FILE_INSTANCES]


def measure(row: Row, seeds: int, path: Path) -> list[Any]:
    """For seeds 1, 2, …: the score and the seconds."""
    done = json.loads(path.read_text()) if path.exists() else {}
    missing = [seed for seed in range(1, seeds + 1) if str(seed) not in done]
    if missing:
        with Process(SETUP, ROOT) as process:
            given = f"{row.target!r}, **{row.options}"
            process.evaluate(f"warm_up({given})")
            for seed in missing:
                result = str(path.with_suffix(f".seed{seed}.json"))
                work = f"score({row.score!r}, {result!r}, {given}, seed={seed})"
                done[str(seed)] = process.evaluate(work)
                path.write_text(json.dumps(done))
                print(path.stem, seed, done[str(seed)], file=sys.stderr)
    return list(done.values())


def cold_start(path: Path) -> list[float]:
    """The seconds of a whole command with an empty numba cache, and then with what it left."""
    if not path.exists():
        command = [sys.executable, "-P", "-m", "mo_lss", "run", COLD, "--algorithm", "guided"]
        packages, seconds = os.pathsep.join(map(str, (ROOT, ROOT / "envs"))), []
        with tempfile.TemporaryDirectory() as empty:
            variables = os.environ | {"NUMBA_CACHE_DIR": empty, "PYTHONPATH": packages}
            for _ in range(2):
                before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
                subprocess.run(
                    [*command, "--workers", "1"], check=True, capture_output=True, env=variables
                )
                seconds.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
        path.write_text(json.dumps(seconds))
    return json.loads(path.read_text())


def number(x: float) -> str:
    """A score with four digits or so."""
    return f"{x / 1e6:.3f} M" if x > 1e6 else f"{x:.3f}" if abs(x) < 10 else f"{x:.1f}"


def line(row: Row, measured: list[list[float]]) -> str:
    """A row of the table."""
    name = SCORES[row.score]
    target = f"`{row.name}`" + (f", γ {row.options['gamma']}" if "gamma" in row.options else "")
    if not measured:
        return f"| {target} | {name} | not measured | – | – |"
    score, seconds = (median(column) for column in zip(*measured, strict=True))
    by_seed = ", ".join(number(x) for x, _ in measured)
    return f"| {target} | {name} | {number(score)} | {by_seed} | {seconds:.1f} |"


def processor() -> str:
    """What the machine calls its processor."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [x.partition(":")[2].strip() for x in lines if x.startswith("model name")]
    return names[0] if names else platform.machine()


def page(lines: list[str], empty: float, full: float) -> str:
    """The whole of results/guided.md."""
    return "\n".join(
        [
            "# The guided search's scores and times",
            "",
            "Made by `scripts/benchmark_guided.py`;",
            "[the docs](../docs/method.md#what-it-reaches) discuss it.",
            "",
            "Certified scores with default flags. Hypervolumes are from −200 for each objective of",
            "the car, and from (−1, −1, −200) for minecart. The continuous car's first objective",
            "is −999 unless it reaches the flag. Seconds are the median processor time of a run on",
            f"one worker ({processor()}), with compiled code cached.",
            "",
            "| target | score | median | by seed, from 1 | seconds |",
            "|---|---|---|---|---|",
            *lines,
            "",
            "## The cold start",
            "",
            f"`mo-lss run {COLD} --algorithm guided --workers 1` takes",
            f"{empty:.1f} s of processor time with an empty numba cache,",
            f"and {full:.1f} s with a full one.",
            "",
        ]
    )


def main() -> None:
    """Measure the rows that are asked for. The page is written only if that is all of them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help="the start of a target's name")
    parser.add_argument("--models", type=Path, help="the model files, with their fronts/")
    parser.add_argument("--runs", type=Path, default=ROOT / "runs" / "guided-goals")
    parser.add_argument("--seeds", type=int, default=3, help="0 only reports what is finished")
    given = parser.parse_args()
    runs = given.runs.absolute()
    runs.mkdir(parents=True, exist_ok=True)
    table = rows(given.models and given.models.absolute(), runs)
    table = [row for row in table if row.name.startswith(tuple(given.rows) or "")]
    if not table:
        parser.error("no row has such a name; the model files need --models")
    lines = []
    for row in table:
        if row.target == SEA and not Path(row.options["reference"]).exists():
            mo_lss.exact(SEA, workers=1).save(row.options["reference"])
        lines.append(line(row, measure(row, given.seeds, runs / f"{row.name}.json")))
        print(lines[-1], flush=True)
    if not given.rows:
        empty, full = cold_start(runs / "cold.json")
        (ROOT / "results" / "guided.md").write_text(page(lines, empty, full), encoding="utf-8")


if __name__ == "__main__":
    main()
