"""`mo_lss.plot`: figures of fronts, learning curves and performance profiles."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mo_lss.arguments import checked_training_steps, one_of
from mo_lss.errors import InputError
from mo_lss.files import PathLike, check_writable, write_atomically
from mo_lss.reports.aggregates import grid
from mo_lss.reports.checkpoints import chosen_checkpoints, steps_of
from mo_lss.reports.collecting import Results, collect
from mo_lss.reports.composition import PAIRED_OBJECTIVES, Fronts, profiles
from mo_lss.reports.curves import curves
from mo_lss.reports.digits import count
from mo_lss.reports.methods import Method, by_method
from mo_lss.reports.problems import (
    check_one_problem,
    clip_text,
    described,
    fixed_reference,
    is_solved,
    objectives_of,
    point_text,
)
from mo_lss.reports.scenes import CERTIFIED, Scene
from mo_lss.reports.standings import boards
from mo_lss.reports.target_tables import titles
from mo_lss.reports.variants import overlaid
from mo_lss.results.result import Result
from mo_lss.results.writing import refuse_overwriting_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The most objectives that each kind of figure of fronts shows.
MAX_OBJECTIVES = {"pairs": 10, "parallel": 32}
#: The options that only some kinds of figure take.
_OWN_OPTIONS = {
    **dict.fromkeys(
        MAX_OBJECTIVES, ("reference", "objectives", "colour", "variants", "training_steps")
    ),
    "profile": ("reference",),
    "curve": ("score", "average"),
}
#: The least and the greatest side of a figure.
_INCHES = 1.0, 50.0

#: Each format's metadata. Without dates, equal figures are equal files.
_FORMATS: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
_SAVING: dict[Any, Any] = {
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.hashsalt": "mo-lss",
}
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#ececec",
}


def check_plot_path(path: PathLike) -> None:
    """Refuse now, before any work, a path that `plot` could not or should not write."""
    if Path(path).suffix[1:].lower() not in _FORMATS:
        raise InputError(f"cannot write the plot {path}: its name must end in .png, .pdf or .svg")
    check_writable(path)
    refuse_overwriting_result(path)


def _checked_size(size: Any) -> tuple[float, float]:
    try:
        width, height = map(float, size)
    except (TypeError, ValueError):
        width = height = 0.0
    if isinstance(size, str) or not all(_INCHES[0] <= x <= _INCHES[1] for x in (width, height)):
        low, high = _INCHES
        raise InputError(
            f"the size is a width and a height of {low:g} to {high:g} inches, not {size!r}"
        )
    return width, height


def _chosen(names: list[str], objectives: Any) -> list[int]:
    """The columns of the objectives that are given by name, or by position from 1."""
    if objectives is None:
        return list(range(len(names)))
    if isinstance(objectives, str) and objectives not in names:
        objectives = [part.strip() for part in objectives.split(",")]
    places = {str(k + 1): k for k in range(len(names))} | {x: k for k, x in enumerate(names)}
    asked = [objectives] if isinstance(objectives, str | Integral) else list(objectives)
    chosen = [places[str(x)] for x in asked if str(x) in places]
    if not asked or len(set(chosen)) < len(asked):
        raise InputError(
            f"choose different objectives from {', '.join(names)}, by name or by position from 1, "
            f"not {asked!r}"
        )
    return chosen


def _shaded_by(results: Sequence[Result], names: list[str], colour: Any, first: int) -> int | None:
    """The objective whose weight colours the policies."""
    if colour is None:
        return None
    if not any(point.weights for result in results for point in result.points):
        raise InputError("no policy here follows a preference: certify an agent with --weights")
    if colour == "preference" and colour not in names:
        return first
    if str(colour) not in names:
        raise InputError(f"colour by preference, or by the weight of one of {', '.join(names)}")
    return names.index(colour)


def _at_checkpoints(methods: dict[Method, list[Result]], limit: Any) -> dict[Method, list[Result]]:
    """One checkpoint of each training, as in a table. The label says which, if there were more."""
    limit = checked_training_steps(limit)
    found = {}
    for method, results in methods.items():
        chosen = chosen_checkpoints(results, limit)
        if not chosen.results:
            raise InputError(f"{method.label} has no checkpoint within {limit:,} steps")
        if chosen.passed_over:
            steps = [steps_of(result) or 0 for result in chosen.results]
            span = "–".join(dict.fromkeys(map(count, (min(steps), max(steps)))))
            method = replace(method, label=f"{method.label}, at {span} steps")
        found[method] = chosen.results
    return found


def _fronts(
    results: Sequence[Result],
    kind: str | None,
    one_panel: bool,
    boxes: bool,
    *,
    reference: Any = None,
    objectives: Any = None,
    colour: Any = None,
    variants: bool = False,
    training_steps: int | None = None,
) -> tuple[Scene, str]:
    if variants:
        if reference is not None:
            raise InputError("a reference front is for one problem, and not for its variants")
        (methods, title), front = overlaid(results), None
    else:
        check_one_problem(results, "a plot shows results of one target (or give --variants)")
        methods, title = by_method([results])[0], described(results[0])
        front = fixed_reference(results, reference)
    if reference is None and any(map(is_solved, results)):
        front = None  # It is drawn as one of the results.
    names = [objective.name for objective in objectives_of(results[0])]
    chosen = _chosen(names, objectives)
    shaded_by = _shaded_by(results, names, colour, chosen[0])
    fronts = Fronts(
        _at_checkpoints(methods, training_steps), front, boxes=boxes, shaded_by=shaded_by
    )
    if kind is None:
        most_paired = 2 if one_panel else PAIRED_OBJECTIVES
        kind = "pairs" if len(chosen) <= most_paired else "parallel"
    most = 2 if one_panel and kind == "pairs" else MAX_OBJECTIVES[kind]
    if len(chosen) > most:
        raise InputError(
            f"this plot shows at most {most} objectives, not {len(chosen)}: choose some"
        )
    scene = fronts.pairs(chosen) if kind == "pairs" else fronts.parallel(chosen, one_panel)
    return scene, title


def _profiles(results: Sequence[Result], reference: Any) -> tuple[Scene, str]:
    found = boards(results, reference)
    if (shared := grid(found)) is None:
        raise InputError("a profile needs normalised hypervolumes, and these results have none")
    names = titles(found)
    title = "Hypervolumes on " + ", ".join(
        f"{names[b]}{' (clipped)' if clip_text(b.sample) else ''} from {point_text(b.sample)}"
        for b in shared.boards
    )
    if shared.missing:
        title = f"Without {', '.join(m.marked for m in shared.missing)} (targets missing). {title}"
    return profiles(shared, list(shared.rows)), title


def plot(
    results: Results,
    out: PathLike | None = None,
    *,
    reference: Any = None,
    title: str | None = None,
    kind: str | None = None,
    objectives: str | Sequence[str | int] | None = None,
    size: Sequence[float] | None = None,
    ax: Axes | None = None,
    score: str | None = None,
    average: str | None = None,
    boxes: bool = True,
    colour: str | None = None,
    variants: bool = False,
    training_steps: int | None = None,
) -> Figure:
    """Draw fronts, learning curves or performance profiles, and return the Matplotlib figure.

    A front is drawn by its mean returns, over a light layer of what is certified. Several seeds
    get their median attainment curve, with a band from the worst seed to the best.

    Args:
        results: A result, a result file, a folder, a list of those, or a dict from the methods'
            names to those.
        out: A file to save the figure in, ending in `.png`, `.pdf` or `.svg`.
        reference: A file with the front to compare with. By default the target's known front.
        title: Replaces the target's name and settings; `""` leaves the title out.
        kind: `"pairs"` for a panel for each pair of objectives, which is the default for up to
            three; `"parallel"` for parallel coordinates; `"curve"` for a score against
            training steps, with a panel for each target; or `"profile"` for performance profiles
            of the normalised hypervolume, over any number of targets.
        objectives: Which to show and in what order, by name or by position from 1.
        size: The width and the height in inches.
        ax: Matplotlib axes to draw in, in place of a new figure.
        score: What a curve shows: one of `result.scores`, by default the hypervolume.
        average: How a curve joins the seeds: `"mean"`, which is the default, or `"iqm"`.
        boxes: False leaves out the boxes, and the lines that show certified ends.
        colour: Colours each policy by the weight that its preference gives to this objective;
            `"preference"` stands for the first that is shown.
        variants: Overlays the fronts of different problems that have the same objectives.
        training_steps: Draws each training's last front within so many steps, not its very last.
    """
    import matplotlib
    from matplotlib.axes import Axes

    from mo_lss.reports.as_matplotlib import MAX_METHODS, NARROW, draw_into, new_figure

    if out is not None:
        check_plot_path(out)
    kind = None if kind is None else one_of("kind of plot", kind, _OWN_OPTIONS)
    inches = None if size is None else _checked_size(size)
    if ax is not None and (inches or not isinstance(ax, Axes)):
        raise InputError("ax takes one Matplotlib Axes, whose figure already has its size")
    options = {"reference": reference, "objectives": objectives, "colour": colour}
    options |= {"score": score, "average": average, "variants": variants or None}
    options["training_steps"] = training_steps
    options = {name: value for name, value in options.items() if value is not None}
    if misplaced := options.keys() - set(_OWN_OPTIONS[kind or "pairs"]):
        flag = min(misplaced).replace("_", "-")
        kinds = [name for name, own in _OWN_OPTIONS.items() if min(misplaced) in own]
        raise InputError(f"--{flag} is only for --kind {' or '.join(kinds)}")
    found, is_narrow = collect(results), inches is not None and inches[0] < NARROW
    if kind == "curve":
        scene, usual = curves(found, across=2 if is_narrow else 4, boxes=boxes, **options)
    elif kind == "profile":
        scene, usual = _profiles(found, reference)
    else:
        scene, usual = _fronts(found, kind, ax is not None, boxes, **options)
    if not boxes:
        scene = scene.without(CERTIFIED)
    if ax is not None and len(scene.panels) > 1:
        raise InputError(f"ax holds one panel, and these results need {len(scene.panels)}")
    if len(scene.series) > MAX_METHODS:
        raise InputError(f"a plot shows at most {MAX_METHODS} methods, not {len(scene.series)}")
    title = usual if title is None else str(title)

    font = 7 if is_narrow else 9
    with matplotlib.rc_context(_SAVING | (_STYLE | {"font.size": font} if ax is None else {})):
        if ax is None:
            figure = new_figure(scene, title, inches, font)
            if out is None:  # Ticks take their style when they are first drawn.
                figure.draw_without_rendering()
        else:
            draw_into(ax, scene, title)
            figure = ax.figure.figure  # The axes may be in a subfigure.
        if out is not None:
            suffix, image = Path(out).suffix[1:].lower(), io.BytesIO()
            figure.savefig(image, format=suffix, dpi=200, metadata=_FORMATS[suffix])
            write_atomically(out, image.getvalue())
    return figure
