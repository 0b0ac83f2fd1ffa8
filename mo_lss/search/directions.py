"""Weight vectors that a search may look along."""

from __future__ import annotations

import numpy as np

from mo_lss.fronts.hulls import facets
from mo_lss.policies.hashing import GOLDEN, mix_array

#: Beyond this many objectives, a hull costs too much.
_MOST_HULL_OBJECTIVES = 3
#: How many weight vectors then stand in for its normals.
_STAND_INS = 256


def spread_weights(count: int, d: int) -> np.ndarray:
    """The axes, then weights spread over the simplex: shape (count, d), always the same."""
    if d == 2:  # steps of the golden ratio fill an interval evenly, however many are taken
        share = (np.arange(count) * (5**0.5 - 1) / 2 + 0.5) % 1
        inside = np.c_[share, 1 - share]
    else:  # exponential draws, divided by their sum, are uniform on the simplex
        words = mix_array(np.arange(1, count * d + 1, dtype=np.uint64) * np.uint64(GOLDEN))
        inside = -np.log(((words >> np.uint64(12)) + 0.5) / 2**52).reshape(count, d)
    return np.vstack([np.eye(d), inside / inside.sum(axis=1, keepdims=True)])[:count]


def directions_of(points: np.ndarray) -> np.ndarray:
    """The normals of the points' hull, or evenly spread weights where that is too costly."""
    d = points.shape[1]
    return facets(points)[0] if d <= _MOST_HULL_OBJECTIVES else spread_weights(_STAND_INS, d)
