"""How long recorded episodes take, against NumPy's reading of the same CSV file."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_seconds

import mo_lss
from mo_lss.readers.episodes import read_episodes

POLICIES = 100
BOUNDS = [(0, 1), (0, 1)]


def written(folder: str, rows: int) -> Path:
    """A file with so many episodes."""
    path, numbers = Path(folder, f"{rows}.csv"), np.arange(rows)
    table = np.c_[numbers % POLICIES, numbers, np.random.default_rng(0).random((rows, 2))]
    np.savetxt(path, table, "%d,%d,%.9g,%.9g", header="policy,seed,gain,cost", comments="")
    return path


def main() -> None:
    """Print processor times as ratios."""
    with tempfile.TemporaryDirectory() as folder:
        seconds = {}
        for rows in (100_000, 1_000_000):
            path = written(folder, rows)
            numpy, *seconds[rows] = best_seconds(
                partial(np.loadtxt, path, delimiter=",", skiprows=1),
                partial(read_episodes, path, ["gain", "cost"]),
                partial(
                    mo_lss.certify, "task", episodes=path, objectives="gain,cost", bounds=BOUNDS
                ),
            )
            reading, certifying = np.divide(seconds[rows], numpy)
            print(
                f"{rows:>9,} rows: numpy.loadtxt {numpy:.2f} s; reading {reading:.1f} times that, "
                f"and with certifying {certifying:.1f} times"
            )
    reading, certifying = np.divide(seconds[1_000_000], seconds[100_000])
    print(f"ten times the rows: reading {reading:.1f} times as long, all {certifying:.1f} times")


if __name__ == "__main__":
    main()
