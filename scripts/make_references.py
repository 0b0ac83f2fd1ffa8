#!/usr/bin/env python
"""Write the reference fronts and the utility weights that ship in mo_lss/fronts/data."""

from __future__ import annotations

import argparse
import json
from collections.abc import Mapping

from mo_lss.api.exact import exact
from mo_lss.errors import InputError
from mo_lss.files import write_atomically
from mo_lss.fronts.shipped import FOLDER, shipped
from mo_lss.fronts.utility import USUAL_COUNT, even_weights
from mo_lss.solver.finite import front_key, solved_entry
from mo_lss_envs.catalogue import FILE_INSTANCES, INSTANCES
from mo_lss_envs.finite import MODELS

#: The fruit trees' fronts have a closed form, so they need no file.
SOLVED = ["example", *(name for name in INSTANCES if not name.startswith("fruit_tree"))]
MAX_STATES = 12_000_000
WEIGHTED_OBJECTIVES = range(2, 7)
#: The fronts of MO-Gymnasium's finite problems ship at these discounts.
GAMMAS = (1.0, 0.99)


def write(name: str, entries: Mapping[str, object]) -> None:
    """Save a data file with a line for each entry."""
    lines = (
        f'"{key}":{json.dumps(entries[key], separators=(",", ":"))}' for key in sorted(entries)
    )
    write_atomically(FOLDER / f"{name}.json", "{\n" + ",\n".join(lines) + "\n}\n")


def solve(name: str, models: str | None, workers: int | None) -> dict[str, object]:
    """One instance's entry, to twelve digits."""
    result = exact(name, models=models, max_states=MAX_STATES, workers=workers)
    cost = result.cost
    print(
        f"{name}: {len(result.points)} points, {cost['states']:,} states, {cost['seconds']:.1f} s"
    )
    entry = {
        "horizon": None if name in FILE_INSTANCES else result.target["horizon"],
        "digest": result.target.get("digest"),
        "directions": [objective.direction for objective in result.objectives],
        "convex": result.method["convex"],
        "points": [[float(f"{x:.12g}") for x in point.mean] for point in result.points],
    }
    return {key: value for key, value in entry.items() if value is not None}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="instances, 'weights' or 'finite'; by default all")
    parser.add_argument("--models", help="the folder of the model-checking instances' files")
    parser.add_argument("--workers", type=int, help="threads; by default one for each core")
    options = parser.parse_args()
    names = options.names or [
        "weights",
        "finite",
        *SOLVED,
        *(FILE_INSTANCES if options.models else ()),
    ]
    instances = dict(shipped("instances"))
    for name in names:
        if name == "weights":
            write(
                name, {str(d): even_weights(d, USUAL_COUNT).tolist() for d in WEIGHTED_OBJECTIVES}
            )
            continue
        if name == "finite":
            settings = [(model, gamma) for model in MODELS.values() for gamma in GAMMAS]
            write(name, {front_key(*setting): solved_entry(*setting) for setting in settings})
            continue
        try:
            instances[name] = solve(name, options.models, options.workers)
        except InputError as error:
            parser.exit(2, f"{error}\n")
        write("instances", instances)


if __name__ == "__main__":
    main()
