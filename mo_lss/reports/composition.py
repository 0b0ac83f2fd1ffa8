"""From results to scenes: fronts by pairs of objectives, parallel coordinates, and profiles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from mo_lss.fronts import volumes
from mo_lss.fronts.attainment import attained, staircase
from mo_lss.fronts.dominance import finite_rows
from mo_lss.fronts.hulls import hull_2d
from mo_lss.reports.aggregates import Grid
from mo_lss.reports.methods import Method, by_seed
from mo_lss.reports.notes import clipped_text
from mo_lss.reports.problems import objectives_of, spec_of
from mo_lss.reports.scenes import REFERENCE, Mark, Panel, Scene, Series, level_text, limits, visible
from mo_lss.reports.scorer import achieved
from mo_lss.results.records import CORNERS, all_points, maximised
from mo_lss.results.result import Result
from mo_lss.solver.references import Reference
from mo_lss_envs.model import signs

#: Up to this many objectives get a panel for each pair, and more get parallel coordinates.
PAIRED_OBJECTIVES = 3
#: Up to this many methods get parallel coordinates of their own.
_OWN_PANELS = 12
#: Boxes widen a view by at most this share of the means' range on each side. Those of a few runs
#: reach nearly to the bounds of the returns, and would squeeze the front into a corner.
_ROOM_FOR_BOXES = 0.25


def _hull(points: np.ndarray) -> np.ndarray:
    finite = finite_rows(points)
    return finite[hull_2d(finite)]


def _boxes(series: int, mean: np.ndarray, ends: np.ndarray, view: np.ndarray) -> list[Mark]:
    """The boxes around means. An open side runs out of the view, where an arrowhead says so."""
    low, high = np.sort(ends, axis=0)
    wide, beyond = (low < high).any(axis=1), view + np.outer([-1, 1], view[1] - view[0])
    (x0, y0), (x1, y1) = (np.clip(side[wide], *beyond).T for side in (low, high))
    outlines = np.transpose([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], (2, 0, 1))
    marks = [Mark("box", series, outlines)]
    for side, edge, arrows in ((low, view[0], "<v"), (high, view[1], ">^")):
        for k, arrow in enumerate(arrows):
            tips = mean[np.isinf(side[:, k])]
            tips[:, k] = edge[k]
            marks.append(Mark(arrow, series, tips))
    return marks


def _median_seed(seeds: Sequence[Result]) -> Result:
    """By hypervolume, or by the number of points if there is none."""

    def merit(result: Result) -> tuple[float, int]:
        if result.reference_point is None:
            return 0.0, len(result.points)
        origin = signs(result.objectives) * result.reference_point
        return volumes.hypervolume(achieved([result]), origin) or 0.0, len(result.points)

    return seeds[0] if len(seeds) == 1 else sorted(seeds, key=merit)[(len(seeds) - 1) // 2]


def _all_as_points(result: Result) -> Result:
    return replace(result, points=tuple(all_points(result)), dominated=())


class Fronts:
    """The methods' results for one problem, from which scenes are made.

    Args:
        methods: Each one's results.
        reference: The front to compare with.
        boxes: Whether the view makes room for them.
        shaded_by: The objective whose weight in a policy's preference colours that policy. Beaten
            policies are then drawn too, since a user with their preference gets them.
    """

    def __init__(
        self,
        methods: Mapping[Method, list[Result]],
        reference: Reference | None,
        *,
        boxes: bool = True,
        shaded_by: int | None = None,
    ) -> None:
        self.methods, self.reference = methods, reference
        self.boxes, self.shaded_by = boxes, shaded_by
        #: Of several evaluations of one training, the one with the most runs stands for it.
        self.seeds = [
            [max(seed, key=lambda r: sum(p.runs for p in r.points)) for seed in by_seed(results)]
            for results in methods.values()
        ]
        if shaded_by is not None:
            self.seeds = [list(map(_all_as_points, seeds)) for seeds in self.seeds]
        sample = self.seeds[0][0]
        self.objectives, self.clip = objectives_of(sample), spec_of(sample).clip
        self.sign = signs(self.objectives)
        self.truth = np.empty((0, len(self.sign))) if reference is None else reference.points
        results = [result for seeds in self.seeds for result in seeds]
        self.means = np.vstack([self.truth, *(maximised(r, "mean") for r in results)])
        self.corners = np.vstack([maximised(r, x) for r in results for x in CORNERS[1:]])

    def _extent(self, k: int) -> np.ndarray:
        """The maximised values of an objective that the view must hold."""
        means, corners = self.means[:, k], self.corners[:, k]
        means, corners = means[np.isfinite(means)], corners[np.isfinite(corners)]
        if not self.boxes:
            return means
        if len(means) and (room := _ROOM_FOR_BOXES * np.ptp(means)):
            corners = corners.clip(means.min() - room, means.max() + room)
        return np.r_[means, corners]

    def _limits(self, k: int) -> tuple[float, float]:
        return limits(self._extent(k) * self.sign[k])

    def _shades(self, results: Sequence[Result]) -> np.ndarray | None:
        preferences = [point.weights for result in results for point in result.points]
        if self.shaded_by is None or not any(preferences):
            return None
        return np.array([w[self.shaded_by] if w else np.nan for w in preferences])

    def _label(self, k: int) -> str:
        clipped = self.clip and np.isfinite(self.clip[k]).any()
        objective = self.objectives[k]
        return f"{objective.name} ({objective.direction}imise{', clipped' if clipped else ''})"

    def _scene(self, panels: list[Panel], several: str) -> Scene:
        """`several` says how a method's seeds are shown, with {} for their number."""
        series = []
        for (method, results), seeds in zip(self.methods.items(), self.seeds, strict=True):
            parts = [method.marked]
            if len(seeds) > 1:
                parts.append(several.format(len(seeds)))
            if not any(result.points for result in results):
                parts.append("no points")
            if share := clipped_text(results):
                parts.append(f"runs clipped: {share}")
            series.append(Series(", ".join(parts), method.standing))
        alphas = {r.alpha for seeds in self.seeds for r in seeds if r.guarantee != "none"}
        level = level_text(alphas)
        name = f"reference front ({self.reference.kind})" if self.reference else ""
        shaded = None if self.shaded_by is None else self.objectives[self.shaded_by]
        return Scene(panels, series, name, level, f"weight of {shaded.name}" if shaded else "")

    def _pair(self, pair: list[int]) -> Panel:
        sign, view = self.sign[pair], np.array([self._limits(k) for k in pair]).T
        floor, roof = np.sort(view * sign, axis=0)
        # A hull would flatter its method beside the others' staircases, so all get the same.
        steps = any(len(seeds) > 1 for seeds in self.seeds)

        def stairs(points: np.ndarray) -> np.ndarray:
            return staircase(np.minimum(points, 2 * roof - floor), floor)[None] * sign

        def edge(fronts: list[np.ndarray], as_steps: bool = steps) -> np.ndarray:
            """Of one front, its hull or staircase; of several, what half of them attain."""
            if not as_steps:
                return _hull(fronts[0])[None] * sign
            median = attained(list(map(finite_rows, fronts)), [(len(fronts) + 1) // 2])[0]
            return stairs(median[(median > floor).all(axis=1)])

        truth, convex = self.truth[:, pair], bool(self.reference and self.reference.convex)
        marks = [Mark("hull", REFERENCE, edge([truth], steps and not convex))]
        marks.append(Mark("dot", REFERENCE, truth * sign))
        for series, seeds in enumerate(self.seeds):
            mean, low, high = ([maximised(r, x)[:, pair] for r in seeds] for x in CORNERS)
            best, worst = attained(list(map(finite_rows, mean)), [1, len(seeds)])
            if not np.array_equal(best, worst):
                inner = stairs(worst) if len(worst) else floor[None, None] * sign
                marks.append(Mark("band", series, np.hstack([stairs(best), inner[:, ::-1]])))
            means, ends = np.vstack(mean), np.array([np.vstack(low), np.vstack(high)])
            boxes = _boxes(series, means * sign, ends * sign, view)
            # Several seeds' boxes would hide each other, so their dashed line stands for them.
            marks += [mark for mark in boxes if len(seeds) == 1 or mark.kind != "box"]
            if not np.array_equal(means, ends[0]):
                marks.append(Mark("inner", series, edge(low)))
            if seeds[0].method.get("algorithm") == "incremental" and not steps:
                marks.append(Mark("outer", series, edge(high)))
            marks.append(Mark("median" if steps else "hull", series, edge(mean)))
            marks.append(Mark("dot", series, means * sign, self._shades(seeds)))
        return Panel(visible(marks), view, (self._label(pair[0]), self._label(pair[1])))

    def _strip(self, k: int) -> Panel:
        """With one objective, each result has a line of its own."""
        lines = [(series, r) for series, seeds in enumerate(self.seeds) for r in seeds]
        view = np.c_[self._limits(k), [-len(lines), 1]]
        best = self.sign[k] * np.sort(self.truth[:, k])[-1:]
        marks = [Mark("hull", REFERENCE, np.array([[[x, y] for y in view[:, 1]] for x in best]))]
        for depth, (series, result) in enumerate(lines):
            mean, *ends = (
                np.c_[
                    self.sign[k] * maximised(result, x)[:, k], [offset - depth] * len(result.points)
                ]
                for x, offset in zip(CORNERS, (0, -0.2, 0.2), strict=True)
            )
            exact = ends[0][:, 0] == ends[1][:, 0]
            ends[1][exact] = ends[0][exact]
            marks += _boxes(series, mean, np.array(ends), view)
            marks.append(Mark("dot", series, mean, self._shades([result])))
        return Panel(visible(marks), view, (self._label(k), ""))

    def pairs(self, chosen: Sequence[int]) -> Scene:
        """A panel for each pair of the `chosen` objectives, in a triangle."""
        panels = [self._strip(chosen[0])] if len(chosen) == 1 else []
        for (column, x), (row, y) in combinations(enumerate(chosen), 2):
            panels.append(replace(self._pair([x, y]), place=(row - 1, column)))
        return self._scene(panels, "{} seeds")

    def parallel(self, chosen: Sequence[int], together: bool = False) -> Scene:
        """Parallel coordinates of each method's median seed. On every axis, better is up."""
        columns, places = list(chosen), np.arange(len(chosen), dtype=float)
        worst, best = np.array([limits(self._extent(k), 0) for k in columns]).T
        view = np.array([[-0.35, -0.1], [len(columns) - 0.65, 1.1]])
        ends = (x * self.sign[columns] + 0.0 for x in (worst, best))
        scales = list(zip(map(self._label, columns), *ends, strict=True))

        def placed(points: np.ndarray, shift: float = 0.0) -> np.ndarray:
            heights = np.clip((points[:, columns] - worst) / (best - worst), *view[:, 1])
            return np.dstack(np.broadcast_arrays(places + shift, heights))

        together = together or len(self.seeds) > _OWN_PANELS
        layers = []
        for series, seeds in enumerate(self.seeds):
            shift = 0.2 * ((series + 0.5) / len(self.seeds) - 0.5) if together else 0.0
            result = _median_seed(seeds)
            corners = [maximised(result, x) for x in CORNERS]
            mean, low, high = (placed(corner, shift) for corner in corners)
            _, no_floor, no_roof = np.isinf(corners)[..., columns]
            layers.append(
                [
                    Mark("thread", series, mean, self._shades([result])),
                    Mark("whisker", series, np.stack([low, high], 2)[(low != high)[..., 1]]),
                    Mark("dot", series, mean.reshape(-1, 2)),
                    Mark("v", series, low[no_floor]),
                    Mark("^", series, high[no_roof]),
                ]
            )
        if together:
            layers = [[mark for layer in layers for mark in layer]]
        truth = Mark("thread", REFERENCE, placed(self.truth))
        across = 2 if len(layers) > 3 and len(columns) <= 8 else 1
        panels = [
            Panel(visible([truth, *layer]), view, place=divmod(k, across), scales=scales)
            for k, layer in enumerate(layers)
        ]
        return self._scene(panels, "median of {} seeds")


def profiles(grid: Grid, methods: Sequence[Method]) -> Scene:
    """Performance profiles: the share of seeds and targets above each normalised hypervolume."""
    levels, marks = grid.levels(), []

    def steps(shares: np.ndarray) -> np.ndarray:
        return np.c_[levels.repeat(2)[1:], shares.repeat(2)[:-1]][None]

    for series, method in enumerate(methods):
        low, high, under, over = grid.profile(method, levels)
        if not np.allclose([under, over], [low, high]):
            marks.append(Mark("bootstrap", series, np.hstack([steps(over), steps(under)[:, ::-1]])))
        if not np.allclose(low, high):
            marks.append(Mark("ceiling", series, steps(high)))
        # Markers at staggered places tell apart curves that coincide.
        spots = (np.arange(5) + (series + 0.5) / len(methods)) / 5 * levels[-1]
        dots = np.c_[spots, low[levels.searchsorted(spots, "right") - 1]]
        marks += [Mark("profile", series, steps(low)), Mark("dot", series, dots)]
    labels = "normalised hypervolume τ", "share of seeds and targets above τ"
    panel = Panel(marks, np.array([[0, -0.03], [levels[-1], 1.03]]), labels)
    return Scene([panel], [Series(method.marked, method.standing) for method in methods])
