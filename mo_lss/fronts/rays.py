"""A front as it looks along rays from the reference point, which is at 0 here."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mo_lss.fronts import volumes
from mo_lss.fronts.dominance import nondominated

Floats = NDArray[np.float64]

#: An outline has at most this many corners.
_MOST_CORNERS = 256
#: Points are proposed so many at a time, at most.
_MOST_PROPOSED = 8192


def reach(points: Floats, directions: Floats) -> Floats:
    """How many times its direction fits under each point. The arguments broadcast.

    It is concave in the point, so by Jensen's inequality noise never raises its expected value.
    """
    least = points[..., 0] / directions[..., 0]
    for k in range(1, points.shape[-1]):
        least = np.minimum(least, points[..., k] / directions[..., k])
    return least


class Outline:
    """The region that some points dominate, or a part of it whose volume is quick to compute.

    Attributes:
        corners: The points that span it; none if no point is above the reference point.
        volume: Its exact volume.
    """

    def __init__(self, points: Floats) -> None:
        d = points.shape[1]
        corners = np.unique(points[((points > 0) & np.isfinite(points)).all(axis=1)], axis=0)
        corners = corners[nondominated(corners)]
        most = min(_MOST_CORNERS, max(volumes.most_exact(d) // 4, 10))
        self.corners = corners[:: len(corners) // most + 1]
        self.volume = volumes.hypervolume(self.corners, np.zeros(d)) or 0.0

    def directions(self, count: int, random: np.random.Generator) -> Floats:
        """Independent points of its surface, each on the ray through a uniform point within it.

        They are proposed in the box around it, or else in its corners' own boxes, where only the
        first box that holds a point may keep it (Karp and Luby, 1983): whichever wastes fewer.
        """
        corners, around = self.corners, self.corners.max(axis=0)[None]
        boxes = min(around, corners, key=lambda x: x.prod(axis=1).sum())
        sizes, found = boxes.prod(axis=1), np.zeros((0, corners.shape[1]))
        while len(found) < count:
            needed = min(1.2 * (count - len(found)) * sizes.sum() / self.volume, _MOST_PROPOSED)
            chosen = random.choice(len(boxes), int(needed) + 4, p=sizes / sizes.sum())
            points = boxes[chosen] * (1 - random.random((len(chosen), corners.shape[1])))
            reaches = reach(corners, points[:, None])
            furthest = reaches.max(axis=1)
            kept = furthest >= 1 if boxes is around else (reaches >= 1).argmax(axis=1) == chosen
            found = np.r_[found, (points * furthest[:, None])[kept]]
        return found[:count]
