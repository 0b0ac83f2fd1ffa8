"""What a figure holds, whatever draws it: panels of marks, and the series that colour them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mo_lss.reports.evidence import CONFIDENCE

#: Okabe and Ito's colours, which colour-blind readers can tell apart, and two of Paul Tol's.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933")
INK = "#222222"
#: The series of the reference front's marks.
REFERENCE = -1

_LARGEST = 1e300


class Kind(NamedTuple):
    """How a kind of mark is drawn (`"area"`, `"line"` or `"dots"`), and its words in a legend."""

    shape: str
    legend: str = ""


#: The arrowheads at a box's open sides, by Matplotlib's markers for them.
ARROWS = ("<", ">", "v", "^")
KINDS = {
    "hull": Kind("line", "convex hull of the means"),
    "median": Kind("line", "median attainment"),
    "curve": Kind("line"),
    "profile": Kind("line", "by certified lower ends"),
    "thread": Kind("line", "a policy's mean returns"),
    "band": Kind("area", "worst to best seed"),
    "bootstrap": Kind("area", f"{CONFIDENCE:.0%} bootstrap band over seeds"),
    "student": Kind("area", f"{CONFIDENCE:.0%} t interval over seeds"),
    "partial": Kind("line", "only some of the seeds"),
    "level": Kind("line", "no training steps"),
    "box": Kind("area", "confidence box"),
    "whisker": Kind("line", "confidence interval"),
    "inner": Kind("line", "pessimistic corners"),
    "outer": Kind("line", "optimistic corners"),
    "ceiling": Kind("line", "by certified upper ends"),
    "floor": Kind("line", "certified floor, each checkpoint by itself"),
    "dot": Kind("dots"),
    **dict.fromkeys(ARROWS, Kind("dots", "open side (no bound)")),
}
#: The kinds that show a certified end, with a thin dashed line.
DASHED = ("inner", "outer", "ceiling", "floor")
#: The kinds that show what is certified, which a figure can leave out.
CERTIFIED = (*DASHED, "box", "whisker", *ARROWS)


class Mark(NamedTuple):
    """Dots of shape (dots, 2), or lines or areas of shape (how many, vertices, 2).

    `shades` has a number for each, if that colours them in place of the series.
    """

    kind: str
    series: int
    data: np.ndarray
    shades: np.ndarray | None = None


class Series(NamedTuple):
    """A method as a legend names it."""

    label: str
    standing: str


@dataclass(frozen=True)
class Panel:
    """One pair of axes.

    Attributes:
        marks: In the order of drawing.
        view: The lower and the upper limits, as rows of x and y.
        labels: Of x and y. An axis without a label has no ticks.
        place: Its row and column in the figure.
        scales: For parallel coordinates, each axis' label and its values at 0 and 1.
        title: Its own, if it shares no axis with the other panels.
    """

    marks: list[Mark]
    view: np.ndarray
    labels: tuple[str, str] = ("", "")
    place: tuple[int, int] = (0, 0)
    scales: Sequence[tuple[str, float, float]] = field(default_factory=tuple)
    title: str = ""


@dataclass(frozen=True)
class Scene:
    """A figure.

    Attributes:
        reference: Names the reference front.
        level: Follows the legend's words for what is certified, as in ` (α = 0.05)`.
        shading: What the marks' `shades` are.
        is_curve: Whether x counts training steps.
    """

    panels: list[Panel]
    series: list[Series]
    reference: str = ""
    level: str = ""
    shading: str = ""
    is_curve: bool = False

    def key(self) -> dict[str, str]:
        """The legend's words for the kinds of marks that the methods really have."""
        drawn = {m.kind for panel in self.panels for m in panel.marks if m.series != REFERENCE}
        qualified = ("box", "whisker", "floor") if "box" in drawn else ("inner", "whisker", "floor")
        words = {
            kind.legend + (self.level if name in qualified else ""): name
            for name, kind in KINDS.items()
            if name in drawn and kind.legend
        }
        return {name: text for text, name in words.items()}

    def without(self, kinds: Sequence[str]) -> Scene:
        """The scene with no marks of these kinds."""
        panels = [
            replace(panel, marks=[mark for mark in panel.marks if mark.kind not in kinds])
            for panel in self.panels
        ]
        return replace(self, panels=panels)


def colour(series: int) -> str:
    """The colour of a series."""
    return INK if series == REFERENCE else COLOURS[series % len(COLOURS)]


def level_text(alphas: set[float]) -> str:
    """A scene's `level`: the α of its results, if they all have the same."""
    return f" (α = {min(alphas):g})" if len(alphas) == 1 else ""


def visible(marks: Sequence[Mark]) -> list[Mark]:
    """The marks that draw something. A line needs two vertices."""
    return [
        mark
        for mark in marks
        if len(mark.data) and (KINDS[mark.kind].shape == "dots" or mark.data.shape[1] > 1)
    ]


def limits(values: np.ndarray, margin: float = 0.06) -> tuple[float, float]:
    """The ends of an axis that shows all the finite `values`."""
    finite = np.clip(values[np.isfinite(values)], -_LARGEST, _LARGEST)
    if len(finite) == 0:
        return 0.0, 1.0
    low, high = float(finite.min()), float(finite.max())
    size = max(abs(low), abs(high))
    if high - low <= 1e-9 * size:
        return low - 0.06 * (size or 1.0), high + 0.06 * (size or 1.0)
    return low - margin * (high - low), high + margin * (high - low)
