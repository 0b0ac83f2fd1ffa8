"""A result's episodes: by policy, and as its file holds them (see docs/files.md)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.policies.table import pack_planes, unpack_planes
from mo_lss.results.records import ResultData, clamped
from mo_lss.statistics.samples import MAX_EPISODES, Episodes
from mo_lss_envs.model import signs

#: Deflating harder takes many times as long, and saves little on floats.
_LEVEL = 1


def rows_by_label(episodes: Episodes, labels: Sequence[str]) -> list[list[int]]:
    """For each of these policies, the rows of its episodes in the order of their playing."""
    rows = defaultdict(list)
    for row, label in enumerate(episodes.policy):
        rows[label].append(row)
    return [rows[label] for label in labels]


def maximised_returns(result: ResultData, episodes: Episodes) -> np.ndarray:
    """The returns as a result's boxes count them, clamped: shape (episodes, objectives)."""
    return clamped(episodes.returns, result.target) * signs(result.objectives)


def _row_type(objectives: int) -> np.dtype[Any]:
    returns = [(name, "<f8", (objectives,)) for name in ("returns", "undiscounted")]
    return np.dtype([("policy", "<u4"), ("seed", "<u8"), ("steps", "<i8"), *returns])


def episodes_record(episodes: Episodes) -> dict[str, object]:
    """For the file."""
    places = {label: k for k, label in enumerate(dict.fromkeys(episodes.policy))}
    rows = np.zeros(len(episodes), _row_type(episodes.returns.shape[1]))
    for name, column in vars(episodes).items():
        rows[name] = [places[label] for label in column] if name == "policy" else column
    planes = rows.view(np.uint8).reshape(len(rows), rows.itemsize)
    return {"labels": list(places), "rows": pack_planes(planes, _LEVEL)}


def episodes_from(labels: list[Any], text: str, objectives: int) -> Episodes:
    """The episodes of a record."""
    kind = _row_type(objectives)
    try:
        rows = unpack_planes(text, kind.itemsize, MAX_EPISODES).copy().view(kind)[:, 0]
    except InputError:
        raise InputError(f"its episodes cannot be read, or are over {MAX_EPISODES:,}") from None
    if not all(isinstance(label, str) for label in labels) or (rows["policy"] >= len(labels)).any():
        raise InputError("its episodes do not fit their labels")
    columns = {name: rows[name].copy() for name in kind.names or ()}
    return Episodes(**columns | {"policy": np.array(labels, dtype=object)[rows["policy"]]})
