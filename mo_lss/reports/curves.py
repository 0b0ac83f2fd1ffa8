"""Learning curves: a score of each checkpoint against its training steps, over the seeds."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mo_lss.arguments import one_of
from mo_lss.errors import InputError
from mo_lss.reports.checkpoints import steps_of
from mo_lss.reports.digits import span
from mo_lss.reports.evidence import CONFIDENCE, half_width
from mo_lss.reports.methods import Method, by_method
from mo_lss.reports.problems import described, point_text, spec_of
from mo_lss.reports.scenes import Mark, Panel, Scene, Series, level_text, limits, visible
from mo_lss.reports.variants import by_problem, differences
from mo_lss.results.result import Result
from mo_lss.results.scores import scores_of
from mo_lss.statistics.aggregates import interquartile_mean

MAX_PANELS = 24
#: A curve over several seeds is worked out at no more steps than this.
_MOST_STEPS = 1000
#: How many markers a curve gets along its full length.
_MARKERS = 5
_LABELS = {"igd": "IGD", "epsilon": "ε"}
#: The field that results must share for a score to be comparable, and its name in a message.
_MEASURED_BY = {
    "hypervolume": ("reference_point", "reference points"),
    **dict.fromkeys(("achieved_utility", "utility_gap"), ("weights", "preferences")),
    **dict.fromkeys(("igd", "maximum_utility_loss", "epsilon"), ("reference", "reference fronts")),
}


class Training(NamedTuple):
    """One seed's checkpoints by rising steps. A score that is undefined is NaN."""

    steps: np.ndarray
    estimates: np.ndarray
    lows: np.ndarray


def _values(result: Result, score: str) -> np.ndarray:
    """The estimate and the lower end, which only a certified result has."""
    found = result.scores.get(score)
    is_certified = result.guarantee not in ("none", "asymptotic")
    pair = (found.estimate, found.low if is_certified else None) if found else (None, None)
    values = np.array(pair, dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _trainings(results: Sequence[Result], score: str) -> list[Training]:
    """Evaluations of one checkpoint are averaged.

    Results with no training seed are trainings of their own, so the k-th at each step are joined.
    """
    found: dict[object, dict[float, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    unnamed: Counter[float] = Counter()
    for result in results:
        seed, steps = result.method.get("training_seed"), steps_of(result) or 0
        if seed is None:
            unnamed[steps] += 1
            seed = "unnamed", unnamed[steps]
        found[seed][steps].append(_values(result, score))
    trainings = []
    for checkpoints in found.values():
        order = sorted(checkpoints)
        estimates, lows = np.array([np.mean(checkpoints[x], axis=0) for x in order]).T
        trainings.append(Training(np.array(order, dtype=float), estimates, lows))
    return trainings


def _averaged(values: np.ndarray, average: str) -> np.ndarray:
    """The average of the seeds' values and the ends of its interval; NaN if a value is."""
    if len(values) == 0 or np.isnan(values).any():
        return np.full(3, np.nan)
    if len(values) == 1:
        return values.repeat(3)
    if average == "iqm":
        return interquartile_mean([values], CONFIDENCE)
    spread = half_width(values.var(ddof=1), len(values))
    return values.mean() + np.array([0, -spread, spread])


def _stretches(shown: np.ndarray) -> list[np.ndarray]:
    """The positions of each unbroken run of True."""
    rows = np.flatnonzero(shown)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []


def _line(kind: str, series: int, steps: np.ndarray, values: np.ndarray) -> list[Mark]:
    """A line, which is broken where a value is NaN."""
    if np.isnan(values).all():
        return []
    return [Mark(kind, series, np.c_[steps, values][None])]


def _curve(trainings: Sequence[Training], series: int, average: str, phase: float) -> list[Mark]:
    """At each step, a training counts with its latest checkpoint, unless it has ended by then.

    The average jumps when a seed drops out, so it is drawn in full only where all are there.
    `phase` staggers the markers, which tell apart curves that coincide.
    """
    steps = np.unique(np.concatenate([training.steps for training in trainings]))
    if len(trainings) > 1 and len(steps) > _MOST_STEPS:
        steps = steps[np.linspace(0, len(steps) - 1, _MOST_STEPS).round().astype(int)]
    present = np.array([(x.steps[0] <= steps) & (steps <= x.steps[-1]) for x in trainings])
    latest = [(x, x.steps.searchsorted(steps, "right") - 1) for x in trainings]
    estimates = np.array([x.estimates[rows] for x, rows in latest])
    lows = np.array([x.lows[rows] for x, rows in latest])
    middle, under, over = np.transpose(
        [_averaged(estimates[present[:, k], k], average) for k in range(len(steps))]
    )
    is_full = present.all(axis=0)
    # As in the interquartile mean of the estimates, a quarter of the seeds is cut from each end.
    cut = len(trainings) // 4 if average == "iqm" else 0
    floor = np.sort(lows, axis=0)[cut : len(trainings) - cut].mean(axis=0)
    floor[~is_full | np.isnan(lows).any(axis=0)] = np.nan

    marks = []
    for rows in _stretches(is_full & (under < over)):
        outline = np.r_[np.c_[steps, over][rows], np.c_[steps, under][rows[::-1]]]
        marks.append(Mark("bootstrap" if average == "iqm" else "student", series, outline[None]))
    if not np.allclose(floor, middle, rtol=1e-9, atol=0, equal_nan=True):
        marks += _line("floor", series, steps, floor)
    if not is_full.all():
        beside = np.convolve(~is_full, np.ones(3))[1:-1] > 0
        marks += _line("partial", series, steps, np.where(beside, middle, np.nan))
    marks += _line("curve", series, steps, np.where(is_full, middle, np.nan))
    for rows in _stretches(np.isfinite(middle)):
        count = max(round(_MARKERS * len(rows) / len(steps)), 1)
        spots = rows[np.unique(((np.arange(count) + phase) / count * len(rows)).astype(int))]
        marks.append(Mark("dot", series, np.c_[steps, middle][spots]))
    return marks


def _comparable(results: list[Result], score: str) -> list[Result]:
    """One problem's results, with a score that is measured alike in all."""
    name = spec_of(results[0]).name
    scored = [result for result in results if score in result.scores]
    if not any(np.isfinite(_values(result, score)[0]) for result in scored):
        have = {x for r in results for x, its in r.scores.items() if its.estimate is not None}
        raise InputError(
            f"no result for {name} has a {score}: choose from {', '.join(sorted(have))}"
        )
    if score in _MEASURED_BY:
        field, what = _MEASURED_BY[score]
        if any(getattr(result, field) != getattr(scored[0], field) for result in scored):
            raise InputError(f"the results for {name} have different {what}, so no common {score}")
    if score == "expected_utility" and any(r.weights != results[0].weights for r in results):
        usual = (replace(result, weights=None) for result in results)
        return [replace(result, scores=scores_of(result)) for result in usual]
    return results


def _panel(
    methods: dict[Method, list[Result]], order: list[Method], score: str, average: str, boxes: bool
) -> tuple[list[Mark], np.ndarray, dict[Method, int]]:
    """One problem's marks, their view, and each method's number of seeds."""
    every = [steps_of(result) for results in methods.values() for result in results]
    width = limits(np.array([0, *filter(None, every)], dtype=float), 0.02)
    marks, heights, seeds = [], [], {}
    for method, results in methods.items():
        series, trainings = order.index(method), _trainings(results, score)
        seeds[method] = len(trainings)
        heights += [training.estimates for training in trainings]
        unknown = [steps_of(result) is None for result in results]
        if all(unknown):  # such as a search's result, or the exact solver's
            level = _averaged(np.concatenate([x.estimates for x in trainings]), average)[0]
            marks += _line("level", series, np.array(width), np.full(2, level))
        elif any(unknown):
            raise InputError(f"some results of {method.label} do not say their --training-steps")
        else:
            marks += _curve(trainings, series, average, (series + 0.5) / len(order))
    # The t interval of two or three seeds would dwarf the curves, so it may run out of the view.
    if boxes:
        heights += [mark.data[0, :, 1] for mark in marks if mark.kind == "floor"]
    return visible(marks), np.c_[width, limits(np.concatenate(heights))], seeds


def _titles(samples: Sequence[Result]) -> list[str]:
    """Each target's name. Different problems of one name get what tells them apart."""
    names = [spec_of(sample).name for sample in samples]
    titles = list(names)
    for name in [name for name, uses in Counter(names).items() if uses > 1]:
        rows = [k for k, other in enumerate(names) if other == name]
        for row, text in zip(rows, differences([samples[k] for k in rows]), strict=True):
            titles[row] += f" ({text})"
    return [f"{x}, clipped" if spec_of(r).clip else x for x, r in zip(titles, samples, strict=True)]


def _heading(samples: Sequence[Result], score: str) -> str:
    """A hypervolume means nothing without its reference point."""
    points = ", ".join(map(point_text, samples))
    if len(samples) > 1:
        return f"Hypervolumes from {points}" if score == "hypervolume" else ""
    return described(samples[0]) + (f", from {points}" if score == "hypervolume" else "")


def _series(method: Method, counts: list[int]) -> Series:
    seeds = span(min(counts), max(counts))
    label = f"{method.marked}, {seeds} seeds" if max(counts) > 1 else method.marked
    return Series(label, method.standing)


def curves(
    results: Sequence[Result],
    *,
    across: int,
    boxes: bool = True,
    score: str | None = None,
    average: str = "mean",
) -> tuple[Scene, str]:
    """A panel for each problem, in rows of at most `across`, and the figure's title."""
    average = one_of("average", average, ("mean", "iqm"))
    if all(steps_of(result) is None for result in results):
        raise InputError(
            "a curve needs checkpoints: use mo_lss.Tracker, certify with --training-steps, or "
            "import with --checkpoints"
        )
    if score is None:
        has_volumes = all(result.reference_point is not None for result in results)
        score = "hypervolume" if has_volumes else "expected_utility"
    # An evaluation that was cut short is still one of its training's checkpoints.
    results = [replace(r, method=r.method | {"interrupted": None}) for r in results]
    groups = [_comparable(group, str(score)) for group in by_problem(results)]
    if len(groups) > MAX_PANELS:
        raise InputError(f"curves show at most {MAX_PANELS} targets, not {len(groups)}")
    split = by_method(groups)
    order = list(dict.fromkeys(method for methods in split for method in methods))
    name = _LABELS.get(score, score.replace("_", " "))
    labels = "training steps", f"{name} (IQM)" if average == "iqm" else name
    titles = _titles([group[0] for group in groups]) if len(groups) > 1 else [""]
    rows = math.ceil(len(groups) / across)
    columns = math.ceil(len(groups) / rows)
    panels, counts = [], defaultdict(list)
    for k, (methods, title) in enumerate(zip(split, titles, strict=True)):
        marks, view, seeds = _panel(methods, order, score, average, boxes)
        panels.append(Panel(marks, view, labels, divmod(k, columns), title=title))
        for method, count in seeds.items():
            counts[method].append(count)
    alphas = {result.alpha for result in results if result.guarantee == "sound"}
    series = [_series(method, counts[method]) for method in order]
    scene = Scene(panels, series, level=level_text(alphas), is_curve=True)
    return scene, _heading([group[0] for group in groups], score)
