"""Installs mo-lss with the oldest versions that pyproject.toml allows, and runs quick tests there.

    python scripts/check_floors.py [--venv DIR] [PYTEST ARGUMENT ...]

It covers the dependencies and the light extras. Their own dependencies take the newest versions
that fit, as they would for a user. Use Python 3.11: newer ones have no wheels of some old versions.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXTRAS = ("onnx", "cluster")
#: Between them these use every dependency, and they compile few models.
QUICK = (
    "tests/cli",
    "tests/envs/test_compiling.py",
    "tests/fronts",
    "tests/readers",
    "tests/reports/test_plots.py",
    "tests/results",
    "tests/simulation/test_workers.py",
    "tests/statistics",
    "tests/targets",
)


def floors() -> list[str]:
    """Each requirement, pinned to its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    required = [*project["dependencies"], *(line for extra in EXTRAS for line in extras[extra])]
    if unbounded := [line for line in required if ">=" not in line]:
        sys.exit(f"no lower bound on {', '.join(unbounded)}")
    return [line.replace(">=", "==") for line in required]


def main() -> int:
    """Install, then test. The exit status is that of the step that failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--venv", type=Path, default=ROOT / ".venv-floors")
    given, tests = parser.parse_known_args()
    python = given.venv.absolute() / "bin" / "python"
    if not python.exists():
        venv.create(given.venv, with_pip=True)
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    # Compiled code is cached beside the source, where another numba's would be overwritten.
    clean["NUMBA_CACHE_DIR"] = str(given.venv.absolute() / "numba-cache")
    tools = ("pytest", "hypothesis", "markdown-it-py", "pandas", "ipykernel")
    for command in (
        ["pip", "install", "--quiet", "--no-compile", "--editable", ".", *floors(), *tools],
        ["pytest", "-q", *(tests or QUICK)],
    ):
        if status := subprocess.call([python, "-m", *command], cwd=ROOT, env=clean):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
