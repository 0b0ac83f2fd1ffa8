"""What the speed benchmarks share: taking turns, and work in processes of its own."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

ROOT = Path(__file__).parents[1]
#: A job does some work, and returns its steps and its seconds.
Job = Callable[[], tuple[float, float]]

_SERVE = """
import sys, time, warnings
warnings.simplefilter("ignore")
exec(sys.argv[1])
for line in sys.stdin:
    began = time.process_time()
    print(float(eval(line)), time.process_time() - began, flush=True)
"""


def timed(work: Callable[[], float], clock: Callable[[], float] = time.process_time) -> Job:
    """Work that returns its steps, timed by the processor time of this process or another clock."""

    def job() -> tuple[float, float]:
        began = clock()
        return work(), clock() - began

    return job


def best_rates(*jobs: Job, rounds: int = 3) -> list[float]:
    """The most steps a second of each job. They take turns, so a busy moment decides no ratio."""
    best = [0.0] * len(jobs)
    for _ in range(rounds):
        for k, job in enumerate(jobs):
            steps, seconds = job()
            best[k] = max(best[k], steps / seconds)
    return best


def best_seconds(*works: Callable[[], object]) -> list[float]:
    """The least processor time of each piece of work."""

    def once(work: Callable[[], object]) -> int:
        work()
        return 1

    return [1 / rate for rate in best_rates(*(timed(partial(once, work)) for work in works))]


class Process(subprocess.Popen):
    """A Python process that imports the packages of a checkout, runs `setup`, and awaits work."""

    def __init__(self, setup: str, checkout: Path = ROOT, **variables: str) -> None:
        path = os.pathsep.join(map(str, (checkout, checkout / "envs", ROOT / "scripts")))
        super().__init__(
            # A child starts with its parent's peak of memory, so a small shell stands between.
            ["sh", "-c", '"$@"; true', "sh", sys.executable, "-P", "-c", _SERVE, setup],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | variables | {"PYTHONPATH": path},
        )

    def evaluate(self, expression: str) -> tuple[float, float]:
        """The value of an expression, and the processor time that it took."""
        print(expression, file=self.stdin, flush=True)
        value, seconds = map(float, self.stdout.readline().split())
        return value, seconds

    def job(self, expression: str) -> Job:
        """The job of an expression whose value is its steps."""
        return lambda: self.evaluate(expression)

    def peak(self) -> float:
        """The most memory that the process has held, in MiB."""
        size = self.evaluate("(r := __import__('resource')).getrusage(r.RUSAGE_SELF).ru_maxrss")[0]
        return size / (2**20 if sys.platform == "darwin" else 2**10)
