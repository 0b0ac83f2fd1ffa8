"""A scene drawn by Matplotlib."""

from __future__ import annotations

import io
import textwrap
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.offsetbox import HPacker, VPacker
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from mo_lss.reports.digits import count as brief
from mo_lss.reports.scenes import COLOURS, DASHED, KINDS, REFERENCE, Mark, Panel, Scene, colour
from mo_lss.results.text import one_line

#: Matplotlib's keyword arguments.
Style = dict[str, Any]
#: A legend's sample and its words.
Entry = tuple[Artist, str]

#: There is no square, which would pass for a confidence box.
_MARKERS = "oDX*Pph"
MAX_METHODS = len(COLOURS) * len(_MARKERS)
#: Users' labels are neither maths nor TeX.
_TEXT: Style = {"parse_math": False, "usetex": False}
#: More points than this in all panels are embedded in PDF and SVG as an image.
_VECTOR_POINTS = 5000
_GREY = "#777777"
#: The width of a legend's sample and the gaps around it, in letters.
_SWATCH = 6
#: Marks get fainter if there are more than this.
_CROWD = 60
#: So do boxes whose areas add up to more than this many panels.
_COVER = 1.5
#: Figures narrower than this many inches are for one column of a paper.
NARROW = 4.5


class InlineFigure(Figure):
    """A figure that a notebook shows, though pyplot does not know of it."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=200)
        return image.getvalue(), {"width": round(100 * self.get_figwidth())}


def _wrapped(text: str, width: float, lines: int = 3) -> str:
    return textwrap.fill(one_line(text), max(int(width), 8), max_lines=lines, placeholder="…")


def _style(scene: Scene, kind: str, series: int, count: float = 1) -> Style:
    """The look of a mark. It depends on a method only for the colour, marker and standing."""
    ink, shape = colour(series), KINDS[kind].shape
    if scene.shading and len(scene.series) == 1 and series != REFERENCE:
        ink = _GREY  # Colour means the preference.
    fade = min(1.0, (_CROWD / count) ** 0.5)
    if kind == "box":
        edge, face = to_rgba(ink, 0.4 * fade), 0.07 * fade**2
        # An opacity has only 255 levels, so many faint faces would add up to a dark one.
        return {
            "facecolor": to_rgba(ink, face if face > 0.02 else 0),
            "edgecolor": edge,
            "linewidth": 0.4,
        }
    if shape == "area":
        return {"facecolor": to_rgba(ink, 0.15), "edgecolor": "none", "linewidth": 0}
    if shape == "dots":
        largest = min(5, rcParams["font.size"] / 2)
        size = float(np.clip(largest * 2.6 / count**0.3, 1.5, largest))
        marker = "+" if series == REFERENCE else _MARKERS[series % len(_MARKERS)]
        # Markers are hollow, so that methods with equal points all stay visible.
        style = {"color": ink, "linestyle": "none", "markersize": size, "markeredgewidth": size / 6}
        own = {"marker": marker, "markerfacecolor": "none"}
        return style | (own if kind == "dot" else {"marker": kind, "clip_on": False})
    if series == REFERENCE:
        many = kind == "thread"
        return {"color": to_rgba(_GREY, 0.35 * fade) if many else ink, "linewidth": 0.6}
    if kind in DASHED:
        return {"color": ink, "linewidth": 0.7, "linestyle": "-." if kind == "outer" else "--"}
    if kind in ("partial", "level"):
        return {"color": to_rgba(ink, 0.55), "linewidth": 0.6 if kind == "partial" else 2}
    if kind == "whisker":
        return {"color": to_rgba(ink, 0.3 * fade**2), "linewidth": 3.5}
    line = "-" if scene.series[series].standing == "certified" else ":"
    if kind == "thread":
        return {"color": to_rgba(ink, 0.75 * fade), "linewidth": 0.8, "linestyle": line}
    return {"color": ink, "linewidth": 1.2, "linestyle": line}


def _shading(scene: Scene) -> ScalarMappable:
    shades = [m.shades for panel in scene.panels for m in panel.marks if m.shades is not None]
    every = np.concatenate([[0, 1], *shades])
    return ScalarMappable(Normalize(np.nanmin(every), np.nanmax(every)), "viridis")


def _draw_shaded(axes: Axes, mark: Mark, style: Style, colours: np.ndarray) -> None:
    if mark.kind != "dot":
        lines = LineCollection(list(mark.data), **style | {"color": colours}, zorder=2)
        axes.add_collection(lines, autolim=False)
        return
    look = {"marker": style["marker"], "s": style["markersize"] ** 2, "linewidths": 0.3}
    look |= {"edgecolors": style["color"], "rasterized": style["rasterized"]}
    axes.scatter(mark.data[:, 0], mark.data[:, 1], c=colours, **look, zorder=3)


def _crowding(boxes: Mark, view: np.ndarray) -> float:
    """The number of boxes, or more if they are large enough to tint the whole panel."""
    sides = np.ptp(boxes.data.clip(*view), axis=1) / (view[1] - view[0])
    return max(len(boxes.data), _CROWD * sides.prod(axis=1).sum() / _COVER)


def _draw_mark(axes: Axes, mark: Mark, style: Style) -> None:
    shape, paths = KINDS[mark.kind].shape, list(mark.data)
    if shape == "area":
        axes.add_collection(PolyCollection(paths, **style, zorder=1), autolim=False)
    elif shape == "dots":
        axes.plot(*mark.data.T, **style, zorder=4 if mark.series == REFERENCE else 3)
    elif len(paths) == 1:
        axes.plot(*paths[0].T, **style, zorder=2)
    else:
        axes.add_collection(LineCollection(paths, **style, zorder=2), autolim=False)


def _draw_scales(axes: Axes, panel: Panel, inches: float) -> None:
    """The axes of parallel coordinates, each with its worst and best value."""
    size = "small" if inches / len(panel.scales) > 0.45 else "x-small"
    for x, (_, *ends) in enumerate(panel.scales):
        axes.vlines(x, 0, 1, color=_GREY, linewidth=0.6, zorder=0)
        for y, value, side in zip((-0.04, 1.04), ends, ("top", "bottom"), strict=True):
            axes.text(x, y, f"{value:.4g}", ha="center", va=side, fontsize=size, **_TEXT)
    room = 14 * inches / len(panel.scales)
    names = [_wrapped(name, max(room, 10), 4) for name, *_ in panel.scales]
    axes.set_xticks(range(len(names)), names, fontsize="small", **_TEXT)
    axes.set_ylabel("better →", **_TEXT)
    axes.tick_params(length=0, pad=8)
    axes.spines[:].set_visible(False)
    axes.grid(False)


def _draw_panel(axes: Axes, scene: Scene, panel: Panel) -> None:
    """Draw one panel of a scene."""
    dots = [m for p in scene.panels for m in p.marks if m.kind in ("dot", "thread")]
    dense = sum(len(mark.data) for mark in dots) > _VECTOR_POINTS
    # All methods' dots have one size, which falls with their number.
    crowd = max((len(m.data) for m in dots if m.series != REFERENCE), default=1)
    crowd *= len(scene.panels)
    for mark in panel.marks:
        count: float = crowd if mark.kind == "dot" and mark.series != REFERENCE else len(mark.data)
        if mark.kind == "box":
            count = _crowding(mark, panel.view)
        many = len(mark.data) > 1
        style = _style(scene, mark.kind, mark.series, count) | {"rasterized": dense and many}
        if mark.shades is None:
            _draw_mark(axes, mark, style)
        else:
            _draw_shaded(axes, mark, style, _shading(scene).to_rgba(mark.shades))
    axes.set(xlim=panel.view[:, 0], ylim=panel.view[:, 1])
    inches = np.array(axes.get_window_extent().size) / axes.figure.dpi
    for axis, label, length in zip((axes.xaxis, axes.yaxis), panel.labels, inches, strict=True):
        axis.set_label_text(_wrapped(label, max(14 * length, 22)), **_TEXT)
        if not label:
            axis.set_ticks([])
    if panel.scales:
        _draw_scales(axes, panel, inches[0])
    if panel.title:
        axes.set_title(_wrapped(panel.title, max(15 * inches[0], 24), 4), size="medium", **_TEXT)
    if scene.is_curve:
        axes.xaxis.set_major_formatter(FuncFormatter(lambda steps, _: brief(steps)))
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    if all(mark.series == REFERENCE for mark in panel.marks):
        axes.text(0.5, 0.5, "no points", ha="center", color=_GREY, transform=axes.transAxes)


def _swatch(scene: Scene, kinds: list[str], series: int) -> Artist:
    """The legend's sample of marks of these kinds, drawn on top of each other."""
    styles = {KINDS[kind].shape: _style(scene, kind, series) for kind in kinds}
    if "area" in styles:
        return Patch(**styles["area"])
    style = styles.get("dots", {})
    style["linestyle"] = "-" if "line" in styles else "none"
    return Line2D([], [], **style | styles.get("line", {}))


def _entries(scene: Scene) -> list[Entry]:
    """The methods, the reference front, and then the kinds of marks in grey."""
    marks = [mark for panel in scene.panels for mark in panel.marks]
    named = {k: series.label for k, series in enumerate(scene.series)}
    if scene.reference:
        named[REFERENCE] = scene.reference
    entries = []
    for series, label in named.items():
        own = {mark.kind for mark in marks if mark.series == series}
        kinds = own & {"hull", "median", "profile", "curve", "level", "thread", "dot"}
        entries.append((_swatch(scene, sorted(kinds), series), label))
    for kind, text in scene.key().items():
        swatch = _swatch(scene, [kind], 0)
        if isinstance(swatch, Patch) and len(scene.series) > 1:
            face, edge = (to_rgba(x)[3] for x in (swatch.get_facecolor(), swatch.get_edgecolor()))
            swatch.set(facecolor=(_GREY, face), edgecolor=(_GREY, edge))
        elif isinstance(swatch, Line2D) and len(scene.series) > 1:
            swatch.set_color((_GREY, to_rgba(swatch.get_color())[3]))
            if swatch.get_linestyle() == ":":  # That marks the first method, not the kind.
                swatch.set_linestyle("-")
        entries.append((swatch, text))
    return entries


def _legend(owner: Figure | Axes, entries: list[Entry], **layout: Any) -> Legend:
    # Matplotlib drops labels that start with an underscore, so they are put in afterwards.
    legend = owner.legend([swatch for swatch, _ in entries], ["-"] * len(entries), **layout)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **_TEXT)
    return legend


def _colour_bar(figure: Any, axes: list[Axes], scene: Scene) -> None:
    if scene.shading:
        bar = figure.colorbar(_shading(scene), ax=axes, aspect=30, pad=0.02)
        bar.set_label(_wrapped(scene.shading, 40), **_TEXT)
        bar.outline.set_visible(False)


def draw_into(axes: Axes, scene: Scene, title: str) -> None:
    """Draw a scene of one panel in the user's axes, with its legend."""
    _draw_panel(axes, scene, scene.panels[0])
    _colour_bar(axes.figure, [axes], scene)
    entries = [(swatch, _wrapped(label, 44)) for swatch, label in _entries(scene)]
    _legend(axes, entries, fontsize="x-small", framealpha=0.7)
    if title:
        inches = axes.get_window_extent().width / axes.figure.dpi
        axes.set_title(_wrapped(title, 14 * inches), fontsize="medium", **_TEXT)


def _usual_size(scene: Scene, rows: int, columns: int) -> tuple[float, float]:
    """In inches, without the legend."""
    first = scene.panels[0]
    if first.scales:
        return max(6.0, 0.7 * len(first.scales) * columns), 3.4 if rows == 1 else 0.5 + 1.9 * rows
    if first.title:
        return max(6.0, 2.5 * columns), 2.4 * rows
    width = max(6.0, 1.7 * columns + 0.6)
    if rows > 1:
        return width, 0.9 * width
    return width, 4.0 if first.labels[1] else 2.2  # one objective has no y axis


def _rows_of(entries: list[Entry], letters: float) -> list[list[Entry]]:
    """The legend's entries, flowing like words into rows of so many letters."""
    rows: list[list[Entry]] = []
    used = letters
    for swatch, label in entries:
        text = _wrapped(label, letters - _SWATCH)
        length = _SWATCH + max(map(len, text.split("\n")))
        if used + length > letters:
            rows.append([])
            used = 0
        rows[-1].append((swatch, text))
        used += length
    return rows


def _flowing_legend(figure: Figure, rows: list[list[Entry]], font: float) -> None:
    """One legend below the panels. Matplotlib's columns would all be as wide as the longest."""
    entries = [entry for row in rows for entry in row]
    spacing = {"handlelength": 1.6, "handletextpad": 0.4, "borderpad": 0, "frameon": False}
    legend = _legend(figure, entries, loc="outside lower center", **spacing)
    (column,) = (box for box in legend.findobj(VPacker) if box.align == "baseline")
    items = iter(column.get_children())
    column.get_children()[:] = [
        HPacker(sep=font, align="center", children=[next(items) for _ in row]) for row in rows
    ]
    column.align, column.sep = "center", 0.35 * font


def new_figure(scene: Scene, title: str, size: tuple[float, float] | None, font: float) -> Figure:
    """A figure of all panels, with the legend below them."""
    rows, columns = 1 + np.max([panel.place for panel in scene.panels], axis=0)
    width, height = size or _usual_size(scene, rows, columns)
    letter = font / 135  # inches
    legend = _rows_of(_entries(scene), (width - 0.1) / letter)
    figure = InlineFigure(size or (width, height + 0.19 * len(legend)), layout="constrained")
    cells = figure.add_gridspec(rows, columns)
    places = {panel.place for panel in scene.panels}
    for panel in scene.panels:
        (row, column), axes = panel.place, figure.add_subplot(cells[panel.place])
        _draw_panel(axes, scene, panel)
        if len(places) > 1 and not panel.scales:
            axes.locator_params("x", nbins=3 if width / columns < 1.8 else 4)
            axes.locator_params("y", nbins=5 if scene.is_curve else 4)
        if (row + 1, column) in places:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=bool(panel.title))
        if column:
            axes.set_ylabel("")
            axes.tick_params(labelleft=bool(panel.title))
    figure.align_labels()
    _colour_bar(figure, figure.axes, scene)
    if title:
        figure.suptitle(_wrapped(title, 0.9 * width / letter, 6), fontsize=font, **_TEXT)
    _flowing_legend(figure, legend, font)
    return figure
