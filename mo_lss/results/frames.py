"""A result's points or episodes as a data frame. pandas is optional."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mo_lss.arguments import one_of
from mo_lss.errors import InputError
from mo_lss.results.records import CORNERS, ResultData, Score, all_points
from mo_lss.statistics.samples import MAX_EPISODES

if TYPE_CHECKING:
    import pandas


def data_frame(table: object) -> pandas.DataFrame:
    """`pandas.DataFrame(table)`, or one line that says how to get pandas."""
    try:
        import pandas
    except ImportError:
        raise InputError("to_frame needs pandas: install mo-lss with its extra `pandas`") from None
    return pandas.DataFrame(table)


def _point_columns(result: ResultData) -> dict[str, Any]:
    """Named as in the result's CSV."""
    points = all_points(result)
    columns: dict[str, Any] = {
        "policy": [point.label for point in points],
        "runs": np.array([point.runs for point in points], dtype=int),
    }
    for k, objective in enumerate(result.objectives):
        for corner in CORNERS:
            values = [getattr(point, corner)[k] for point in points]
            columns[f"{objective.name}_{corner}"] = np.array(values, dtype=float)
    if any(point.weights for point in points):
        for k, objective in enumerate(result.objectives):
            weights = [point.weights[k] if point.weights else np.nan for point in points]
            columns[f"{objective.name}_weight"] = weights
    for name in ("cut", "missed", "clipped", "clipped_bound", "verdict"):
        if any(getattr(point, name) for point in points):
            columns[name] = [getattr(point, name) for point in points]
    for text in dict.fromkeys(text for point in points for text in point.measures):
        scores = [point.measures.get(text, Score(None)) for point in points]
        for end in ("estimate", "low", "high"):
            columns[f"{text}_{end}"] = np.array([getattr(x, end) for x in scores], dtype=float)
    columns["dominated"] = np.arange(len(points)) >= len(result.points)
    return columns | {"guarantee": result.guarantee, "alpha": result.alpha}


def _episode_columns(result: ResultData) -> dict[str, Any]:
    if (episodes := result.episodes) is None:
        raise InputError(
            f"this result holds no episodes: it is imported, exact, of an earlier release, or of "
            f"over {MAX_EPISODES:,} runs"
        )
    columns = {"policy": episodes.policy, "seed": episodes.seed, "steps": episodes.steps}
    for suffix, returns in (("return", episodes.returns), ("undiscounted", episodes.undiscounted)):
        columns |= {f"{o.name}_{suffix}": returns[:, k] for k, o in enumerate(result.objectives)}
    return columns


def frame_of(result: ResultData, rows: str) -> pandas.DataFrame:
    """A row for each of the `"points"` or the `"episodes"`."""
    makers = {"points": _point_columns, "episodes": _episode_columns}
    return data_frame(makers[one_of("kind of rows", rows, makers)](result))
