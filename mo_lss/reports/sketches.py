"""Light inline SVG plots for the HTML page. Their size does not grow with the fronts."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from mo_lss.reports.methods import one_line
from mo_lss.reports.series import COLOURS, axis_label, corners, hull_line, limits
from mo_lss.reports.standings import Board, Row
from mo_lss_envs.model import Objective, signs

#: The marks that one series may have in all its panels, and the least that it has in each.
_MARKS, _LEAST_MARKS = 300, 60
_MOST_PANELS = 15
#: Coordinates are whole numbers of half pixels.
_LEFT, _RIGHT, _TOP, _BOTTOM = 130, 30, 16, 84
_INK = "#222"


def _text(text: str) -> str:
    return html.escape(one_line(text))


def _ticks(low: float, high: float, most: int) -> list[float]:
    unit = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(unit * k for k in (1, 2, 5, 10, 20) if (high - low) / (unit * k) <= most)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _thinned(pixels: np.ndarray, most: int) -> np.ndarray:
    """The rows of at most `most` marks, one from each cell of a grid that is coarse enough."""
    rows, cell = np.arange(len(pixels)), 1
    while len(rows) > most:
        rows = rows[np.unique(pixels[rows] // cell @ [2**16, 1], return_index=True)[1]]
        cell += 1 + cell // 3
    return np.sort(rows)


class _Panel:
    """The plot of one pair of objectives."""

    def __init__(
        self, two: list[Objective], view: np.ndarray, size: tuple[int, int], marks: int
    ) -> None:
        self.two, self.view, self.size, self.marks = two, view, size, marks
        self.start = np.array([_LEFT, size[1] - _BOTTOM])
        self.end = np.array([size[0] - _RIGHT, _TOP])

    def pixels(self, points: np.ndarray) -> np.ndarray:
        share = (np.clip(points, *self.view) - self.view[0]) / (self.view[1] - self.view[0])
        return np.rint(self.start + share * (self.end - self.start)).astype(int)

    def axes(self) -> str:
        (left, bottom), (right, top) = self.start, self.end
        grid, labels = "", ""
        for k in (0, 1):
            for tick in _ticks(self.view[0, k], self.view[1, k], self.size[k] // (150, 100)[k] + 1):
                x, y = self.pixels(np.array([tick, tick]))
                grid += f"M{x} {top}V{bottom}" if k == 0 else f"M{left} {y}H{right}"
                place = f'x="{x}" y="{bottom + 30}"'
                place = place if k == 0 else f'x="{left - 10}" y="{y + 7}" class="y"'
                labels += f"<text {place}>{tick:.6g}</text>"
        across, up = (
            _text(textwrap.fill(axis_label(o), 40, max_lines=1, placeholder="…")) for o in self.two
        )
        return (
            f'<path class="grid" d="{grid}"/>'
            f'<path class="axis" d="M{left} {top}V{bottom}H{right}"/>'
            f'{labels}<text x="{(left + right) // 2}" y="{bottom + 68}">{across}</text>'
            f'<text transform="rotate(-90)" x="{-(top + bottom) // 2}" y="26">{up}</text>'
        )

    def series(self, mean: np.ndarray, worst: np.ndarray, best: np.ndarray) -> str:
        hull = self.pixels(hull_line(worst, self.two))
        line = " ".join(f"{x} {y}" for x, y in hull[_thinned(hull, self.marks)])
        rows = _thinned(self.pixels(mean), self.marks)
        dots = "".join(f"M{x} {y}h0" for x, y in self.pixels(mean[rows]))
        low, high = np.sort([self.pixels(worst[rows]), self.pixels(best[rows])], axis=0)
        seen = np.hstack([low, high])[(high - low).max(axis=1, initial=0) > 6]
        boxes = "".join(f"M{x0} {y0}H{x1}V{y1}H{x0}z" for x0, y0, x1, y1 in seen)
        dot = "dot" if len(rows) < 50 else "dot small"
        paths = {"box": boxes, "hull": line and f"M{line}", dot: dots}
        return "".join(f'<path class="{kind}" d="{d}"/>' for kind, d in paths.items() if d)


def _shown(rows: Sequence[Row]) -> list[Row]:
    """As many rows as there are colours: the best, with room for two that are not ranked."""
    others = [row for row in rows if not row.competes]
    ranked = [row for row in rows if row.competes][: len(COLOURS) - len(others[:2])]
    return (ranked + others)[: len(COLOURS)]


def figure(board: Board) -> str:
    """A `<figure>` of each method's median seed and the reference front."""
    objectives, rows = board.sample.objectives, _shown(board.rows)
    d, reference = len(objectives), board.reference
    if d < 2:
        return ""
    series = [
        (
            row.method.marked,
            f'class="{row.method.standing}" style="color:{colour}"',
            [corners(row.typical, corner) for corner in ("mean", "pessimistic", "optimistic")],
        )
        for row, colour in zip(rows, COLOURS, strict=False)
    ]
    if reference is not None:
        truth = [reference.points * signs(objectives)] * 3
        style = f'class="reference" style="color:{_INK}"'
        series.append((f"reference front ({reference.kind})", style, truth))
    cloud = np.vstack([points for *_, sides in series for points in sides])
    view = np.array([limits(column) for column in cloud.T]).T
    pairs = list(combinations(range(d), 2))
    pairs = pairs if len(pairs) <= _MOST_PANELS else list(pairwise(range(d)))[:_MOST_PANELS]
    width, height = (1100, 680) if d == 2 else (720, 560) if d == 3 else (520, 420)
    panels = []
    for pair in map(list, pairs):
        two, marks = [objectives[k] for k in pair], max(_LEAST_MARKS, _MARKS // len(pairs))
        panel = _Panel(two, view[:, pair], (width, height), marks)
        layers = [
            f"<g {style}><title>{_text(label)}</title>"
            f"{panel.series(*(points[:, pair] for points in sides))}</g>"
            for label, style, sides in reversed(series)
        ]
        name = _text(f"{two[1].name} against {two[0].name}")
        panels.append(
            f'<svg viewBox="0 0 {width} {height}" width="{width // 2}" role="img" '
            f'aria-label="{name}">{panel.axes()}{"".join(layers)}</svg>'
        )
    legend = "".join(f"<li><i {style}></i>{_text(label)}</li>" for label, style, _ in series)
    if len(rows) < len(board.rows):
        legend += f"<li>{len(board.rows) - len(rows)} more methods are not drawn</li>"
    return f"<figure>{''.join(panels)}<figcaption><ul>{legend}</ul></figcaption></figure>"
