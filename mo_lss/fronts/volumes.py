"""Hypervolumes: how much finite, maximised points dominate above a reference point."""

from __future__ import annotations

import sys

import numpy as np

from mo_lss.fronts.hulls import facets, hull_2d

#: The most objectives for which the convex hypervolume is computed.
MAX_CONVEX_OBJECTIVES = 3
#: The most for the plain one.
MAX_OBJECTIVES = 31
#: By the number of objectives, the most points whose hypervolume is computed exactly.
_EXACT_UP_TO = {4: 50_000, 5: 5_000, 6: 1_000, 7: 200, 8: 100, 9: 50, 10: 40}
_EXACT_OTHERWISE = 12
#: The directions that an estimate samples.
_SAMPLES = 2**18
#: It samples fewer if directions times points would pass this.
_SAMPLE_WORK = 2**32


def most_exact(objectives: int) -> int:
    """The most points whose hypervolume is computed exactly."""
    return sys.maxsize if objectives <= 3 else _EXACT_UP_TO.get(objectives, _EXACT_OTHERWISE)


def is_estimate(points: np.ndarray, origin: np.ndarray) -> bool:
    """Whether `hypervolume` estimates, because the exact value would take too long."""
    d, count = len(origin), int((points > origin).all(axis=1).sum())
    return d <= MAX_OBJECTIVES and count > most_exact(d)


def hypervolume(points: np.ndarray, origin: np.ndarray) -> float | None:
    """pymoo's hypervolume, or moocore's deterministic quasi-Monte Carlo estimate of it."""
    if len(origin) > MAX_OBJECTIVES:
        return None
    points = points[(points > origin).all(axis=1)]
    if is_estimate(points, origin):
        import moocore

        # The estimate samples directions, so it is best when all columns have one scale.
        sides = points.max(axis=0) - origin
        unit, samples = (points - origin) / sides, min(_SAMPLES, _SAMPLE_WORK // len(points))
        share = moocore.hv_approx(unit, np.zeros(len(origin)), maximise=True, nsamples=samples)
        return float(share * sides.prod())
    from pymoo.indicators.hv import HV

    return float(HV(ref_point=-origin)(-points))


def hypervolume_bound(points: np.ndarray, origin: np.ndarray, *, upper: bool) -> float | None:
    """The hypervolume where it is exact, and else a bound that errs to the side asked for."""
    points = points[(points > origin).all(axis=1)]
    if len(origin) <= MAX_OBJECTIVES and not is_estimate(points, origin):
        return hypervolume(points, origin)
    boxes = (points - origin).prod(axis=1)
    if upper:  # no union is larger than its parts together, or than the box around it
        around = (points.max(axis=0, initial=-np.inf) - origin).clip(0).prod()
        return float(min(boxes.sum(), around))
    largest = points[np.argsort(-boxes)[: most_exact(len(origin))]]
    return hypervolume(largest, origin) or float(boxes.max(initial=0.0))


def convex_hypervolume(points: np.ndarray, origin: np.ndarray) -> float | None:
    """The hypervolume of all mixtures of the points, those of points below `origin` included."""
    if len(origin) > MAX_CONVEX_OBJECTIVES:
        return None
    if len(points) == 0 or (points.max(axis=0) <= origin).any():
        return 0.0
    sides = points.max(axis=0) - origin
    if len(origin) == 1:
        return float(sides[0])
    unit = (points - origin) / sides
    share = _area(unit) if len(origin) == 2 else _volume(unit)
    return float(share * sides.prod())


def _area(points: np.ndarray) -> float:
    x, y = points[hull_2d(points)].T
    end = np.interp(0.0, y[::-1], x[::-1])
    if end <= 0:
        return 0.0
    knots = np.r_[0.0, x[(x > 0) & (x < end)], end]
    heights = np.interp(knots, x, y)
    return float(np.diff(knots) @ (heights[1:] + heights[:-1]) / 2)


def _volume(points: np.ndarray) -> float:
    from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

    normals, spans = facets(points)
    best = np.array([(points[span] @ w).max() for w, span in zip(normals, spans, strict=True)])
    if best.min() < 1e-9:
        return 0.0
    d = points.shape[1]
    halfspaces = np.vstack([np.c_[normals, -best], np.c_[-np.eye(d), np.zeros(d)]])

    def volume(options: str) -> float:
        body = HalfspaceIntersection(halfspaces, np.full(d, best.min() / 2), qhull_options=options)
        return float(ConvexHull(body.intersections, qhull_options=options).volume)

    try:
        return volume("Qt")
    except QhullError:  # nearly coincident faces; joggling them always succeeds
        return volume("QJ")
