"""Scenes as light inline SVG for the HTML page. Their size does not grow with the fronts."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Sequence

import numpy as np

from mo_lss.reports.aggregates import Grid
from mo_lss.reports.composition import PAIRED_OBJECTIVES, Fronts, profiles
from mo_lss.reports.scenes import ARROWS, COLOURS, KINDS, REFERENCE, Mark, Panel, Scene, colour
from mo_lss.reports.standings import Board, Row
from mo_lss.results.text import one_line

#: The most dots, boxes or vertices of a line that one series has in one panel.
_MARKS = 200
#: The most policies of one series in parallel coordinates.
_THREADS = 64
_MOST_OBJECTIVES = 12
#: The margins around a panel's axes. Coordinates are whole numbers of half pixels.
_LEFT = 130
_RIGHT = 30
_TOP = 16
_BOTTOM = 84


def _text(text: str, width: int | None = None) -> str:
    text = one_line(text)
    return html.escape(textwrap.fill(text, width, max_lines=1, placeholder="…") if width else text)


def _ticks(low: float, high: float, most: int) -> list[float]:
    unit = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(unit * k for k in (1, 2, 5, 10, 20) if (high - low) / (unit * k) <= most)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _thinned(pixels: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the marks along the first axis: one from each cell of a coarse grid."""
    rows, cell, flat = np.arange(len(pixels)), 1, pixels.reshape(len(pixels), -1)
    while len(rows) > most:
        rows = rows[np.unique(flat[rows] // cell, axis=0, return_index=True)[1]]
        cell += 1 + cell // 3
    return pixels[np.sort(rows)]


def _shortened(line: np.ndarray) -> np.ndarray:
    """A line without the vertices that are in the same cell as the one before."""
    cell = 1
    while len(line) > 2 * _MARKS:
        moved = np.diff(line // cell, axis=0).any(axis=1)
        line, cell = line[np.r_[True, moved[:-1], True]], cell + 1 + cell // 3
    return line


def _attributes(scene: Scene, series: int) -> str:
    standing = "reference" if series == REFERENCE else scene.series[series].standing
    return f'class="{standing}" style="color:{colour(series)}"'


class _Canvas:
    """The SVG of one panel."""

    def __init__(self, panel: Panel, size: tuple[int, int]) -> None:
        self.panel, self.size = panel, size
        self.start = np.array([_RIGHT if panel.scales else _LEFT, size[1] - _BOTTOM])
        self.end = np.array([size[0] - _RIGHT, _TOP])

    def pixels(self, points: np.ndarray) -> np.ndarray:
        low, high = self.panel.view
        share = (np.clip(points, low, high) - low) / (high - low)
        return np.rint(self.start + share * (self.end - self.start)).astype(int)

    def axes(self) -> str:
        (left, bottom), (right, top), view = self.start, self.end, self.panel.view
        grid, labels = "", ""
        for k in (0, 1):
            for tick in _ticks(view[0, k], view[1, k], self.size[k] // (150, 100)[k] + 1):
                x, y = self.pixels(np.array([tick, tick]))
                grid += f"M{x} {top}V{bottom}" if k == 0 else f"M{left} {y}H{right}"
                place = f'x="{x}" y="{bottom + 30}"'
                place = place if k == 0 else f'x="{left - 10}" y="{y + 7}" class="y"'
                labels += f"<text {place}>{tick:.6g}</text>"
        across, up = (_text(label, 40) for label in self.panel.labels)
        return (
            f'<path class="grid" d="{grid}"/>'
            f'<path class="axis" d="M{left} {top}V{bottom}H{right}"/>'
            f'{labels}<text x="{(left + right) // 2}" y="{bottom + 68}">{across}</text>'
            f'<text transform="rotate(-90)" x="{-(top + bottom) // 2}" y="26">{up}</text>'
        )

    def scales(self) -> str:
        parts, room = [], self.size[0] // len(self.panel.scales) // 11
        for k, (label, worst, best) in enumerate(self.panel.scales):
            (x, bottom), (_, top) = self.pixels(np.array([[k, 0], [k, 1]]))
            name, _, direction = label.rpartition(" (")
            texts = f"{best:.4g}", f"{worst:.4g}", _text(name, room), _text(f"({direction}", room)
            parts.append(f'<path class="axis" d="M{x} {top}V{bottom}"/>')
            for y, text in zip(
                (top - 12, bottom + 28, bottom + 60, bottom + 86), texts, strict=True
            ):
                parts.append(f'<text x="{x}" y="{y}">{text}</text>')
        return "".join(parts)

    def path(self, mark: Mark) -> str:
        shape = KINDS[mark.kind].shape
        pixels = _thinned(self.pixels(mark.data), _THREADS if mark.kind == "thread" else _MARKS)
        if shape == "dots":
            steps = "".join(f"M{x} {y}h0" for x, y in pixels)
            look = "dot small" if len(pixels) >= 50 else "dot"
            return f'<path class="{look}" d="{steps}"/>'
        lines = (" ".join(f"{x} {y}" for x, y in _shortened(line)) for line in pixels)
        closing = "z" if shape == "area" else ""
        steps = "".join(f"M{line}{closing}" for line in lines)
        return f'<path class="{shape} {mark.kind}" d="{steps}"/>'

    def svg(self, scene: Scene) -> str:
        panel, (width, height), layers = self.panel, self.size, []
        for series in dict.fromkeys(mark.series for mark in panel.marks):
            label = scene.reference if series == REFERENCE else scene.series[series].label
            # An open side runs to the edge, which needs no arrowhead.
            marks = [m for m in panel.marks if m.series == series and m.kind not in ARROWS]
            paths = "".join(map(self.path, marks))
            layers.append(
                f"<g {_attributes(scene, series)}><title>{_text(label)}</title>{paths}</g>"
            )
        name = "parallel coordinates" if panel.scales else " against ".join(panel.labels[::-1])
        return (
            f'<svg viewBox="0 0 {width} {height}" width="{width // 2}" role="img" '
            f'aria-label="{_text(name)}">{self.scales() if panel.scales else self.axes()}'
            f"{''.join(layers)}</svg>"
        )


def _figure(scene: Scene, left_out: int) -> str:
    size = (1100, 680) if len(scene.panels) == 1 else (720, 560)
    if scales := scene.panels[0].scales:
        size = max(720, 150 * len(scales)), 480
    panels = "".join(_Canvas(panel, size).svg(scene) for panel in scene.panels)
    named = [*enumerate(series.label for series in scene.series), (REFERENCE, scene.reference)]
    legend = "".join(f"<li><i {_attributes(scene, k)}></i>{_text(x)}</li>" for k, x in named if x)
    key = "".join(
        f'<p><svg viewBox="0 0 48 20" width="24"><path class="{KINDS[kind].shape} {kind}" d="'
        f'{"M1 1H47V19H1z" if KINDS[kind].shape == "area" else "M0 10H48"}"/></svg> {_text(x)}</p>'
        for kind, x in scene.key().items()
        if KINDS[kind].shape != "dots"
    )
    if left_out:
        key += f"<p>{left_out} more methods are not drawn.</p>"
    return f"<figure>{panels}<figcaption><ul>{legend}</ul>{key}</figcaption></figure>"


def _shown(rows: Sequence[Row]) -> list[Row]:
    """As many rows as there are colours: the best, with room for two that are not ranked."""
    others = [row for row in rows if not row.competes]
    ranked = [row for row in rows if row.competes][: len(COLOURS) - len(others[:2])]
    return (ranked + others)[: len(COLOURS)]


def figure(subject: Board | Grid) -> str:
    """A `<figure>` of a target's fronts, or of the performance profiles over targets."""
    if isinstance(subject, Grid):
        methods = list(subject.means)[: len(COLOURS)]
        return _figure(profiles(subject, methods), len(subject.rows) - len(methods))
    rows, count = _shown(subject.rows), len(subject.sample.objectives)
    if not 2 <= count <= _MOST_OBJECTIVES:
        return ""
    fronts = Fronts({row.method: row.results for row in rows}, subject.reference)
    scene = (fronts.pairs if count <= PAIRED_OBJECTIVES else fronts.parallel)(range(count))
    return _figure(scene, len(subject.rows) - len(rows))
