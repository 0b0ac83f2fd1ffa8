"""Results with chosen numbers."""

import csv
import dataclasses
import io

import numpy as np

from mo_lss.policies.storage import Absent
from mo_lss.reports.leaderboards import leaderboard
from mo_lss.results.result import Point, Result, maximised
from mo_lss.results.scores import scores_of
from mo_lss.statistics.samples import Episodes
from mo_lss_envs.model import Objective

GOLD_AND_FUEL = (Objective("gold"), Objective("fuel", "min"))
AWKWARD = ["<script>alert(1)</script>", "a|b", "5%_a & b", "=2+3", r"_$\frac$ *x* [y](z) `#~^{"]


def made(
    corners, name="fsb", seed=1, *, target="mine", horizon=10, gamma=1.0, width=0.0, **changes
):
    """A result whose pessimistic corners are `corners`, with boxes of the given width."""
    objectives = changes.pop("objectives", GOLD_AND_FUEL)
    better = np.array([o.sign for o in objectives]) * width
    points = tuple(
        Point(
            policy=Absent({"kind": "external", "label": f"p{k}"}),
            label=f"p{k}",
            runs=100,
            mean=tuple((corner + better / 2).tolist()),
            pessimistic=tuple(corner.tolist()),
            optimistic=tuple((corner + better).tolist()),
        )
        for k, corner in enumerate(np.array(corners, dtype=float))
    )
    record = {"name": target, "horizon": horizon, "gamma": gamma} | changes.pop("record", {})
    fields = {
        "target": record,
        "method": {"name": name, "seed": seed} | changes.pop("settings", {}),
        "alpha": 0.1,
        "guarantee": "sound",
        "objectives": objectives,
        "points": points,
        "cost": {"runs": 100, "steps": 1000, "seconds": 0.5},
        "reference_point": tuple(0.0 if o.sign > 0 else 10.0 for o in objectives),
    }
    result = Result(**fields | changes)
    return with_points(result, result.points)


def with_points(result, points):
    """The result with these points, which are all that its method found."""
    result = dataclasses.replace(result, points=tuple(points))
    return dataclasses.replace(
        result, scores=scores_of(result, rivals=maximised(result, "optimistic"))
    )


def worth(volume, *args, **kwargs):
    """A result with that hypervolume."""
    return made([[volume, 9]], *args, **kwargs)


def played(returns, name="mine", seed=1, *, first_seed=None, **changes):
    """What `certify` would make of `returns` in [0, 1], of shape (policies, episodes, objectives).

    Its boxes are Hoeffding's. Each result has episode seeds of its own, unless they are given.
    """
    policies, runs, d = returns.shape
    means, radius = returns.mean(axis=1), np.sqrt(np.log(2 * policies * d / 0.1) / (2 * runs))
    settings = {"algorithm": "certify", "training_seed": seed} | changes.pop("settings", {})
    objectives = tuple(Objective(f"o{k}", total=(0, 1)) for k in range(d))
    result = made(means, name, seed, objectives=objectives, settings=settings, **changes)
    points = [
        dataclasses.replace(
            point,
            runs=runs,
            pessimistic=tuple((mean - radius).clip(0)),
            optimistic=tuple((mean + radius).clip(None, 1)),
        )
        for point, mean in zip(result.points, means, strict=True)
    ]
    first, rows = 10**6 * seed if first_seed is None else first_seed, returns.reshape(-1, d)
    labels = np.array([point.label for point in points], dtype=object).repeat(runs)
    seeds = first + np.arange(len(rows), dtype=np.uint64)
    episodes = Episodes(labels, seeds, np.ones(len(rows), np.int64), rows, rows)
    return with_points(dataclasses.replace(result, episodes=episodes), points)


def table(results, **options):
    return list(csv.DictReader(io.StringIO(leaderboard(results, format="csv", **options))))


def column(rows, name):
    return {row["method"]: float(row[name]) if row[name] else None for row in rows}
