"""The suites that have names, in the form of a parsed TOML file."""

from __future__ import annotations

from mo_lss_envs.catalogue import FILE_INSTANCES, INSTANCES

NAMES = ("quick", "paper", "mo-gymnasium")

_GRID_WORLDS = [
    "deep-sea-treasure-v0",
    "deep-sea-treasure-concave-v0",
    "deep-sea-treasure-mirrored-v0",
    "fruit-tree-v0",
    "four-room-v0",
    "resource-gathering-v0",
    "fishwood-v0",
    "breakable-bottles-v0",
]
_CONTINUOUS = ["minecart-v0", "minecart-deterministic-v0", "mo-mountaincar-v0"]


def built_in(name: str, *, with_files: bool) -> dict[str, object]:
    """One of `NAMES`. `with_files` adds the paper's instances that are read from model files."""
    if name == "quick":
        return {
            "seeds": [1, 2, 3],
            "targets": ["example", "deep_sea_probabilistic.5-100", "puddle_world_tiny.10"],
            "methods": ["wvr", "fib", "fsb"],
            "defaults": {"strategies": 500, "runs": 30, "iterations": 5},
        }
    if name == "paper":
        papers_methods = [
            {"algorithm": algorithm, "heuristic": "simple", "config": "c3"}
            for algorithm in ("wvr", "fib", "fsb")
        ]
        return {
            "seeds": [1, 2, 3],
            "targets": [*INSTANCES, *(FILE_INSTANCES if with_files else ())],
            "methods": [*papers_methods, "guided"],
        }
    return {
        "seeds": [1, 2, 3],
        "targets": _GRID_WORLDS + _CONTINUOUS,
        "methods": ["fsb", {"algorithm": "guided", "targets": _GRID_WORLDS}],
    }
