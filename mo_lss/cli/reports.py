"""The commands that compare results: leaderboard and plot."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import mo_lss
from mo_lss.cli import options as o
from mo_lss.cli.options import option


def leaderboard(
    paths: Annotated[
        list[str], typer.Argument(metavar="PATH", help="Result files, or folders of them.")
    ],
    format: Annotated[
        str | None, option("KIND", "md, csv, tex or html; by default that of --out, or md.")
    ] = None,
    reference: o.Reference = None,
    out: Annotated[str | None, option("FILE", "Write the leaderboard here.")] = None,
    score: Annotated[
        str | None,
        option(
            "NAME,...",
            "Give one compact table of methods by targets for these scores, such as hypervolume, "
            "normalised_hypervolume, expected_utility or convex_epsilon_1.",
        ),
    ] = None,
    tables: Annotated[
        str | None,
        option(
            "NAME,...",
            "Which tables to give: compact, iqm (interquartile means), improvement (probability "
            "of improvement), ranks, targets (a table for each) or pairs (which of two methods is "
            "better, or how many runs would tell).",
        ),
    ] = None,
    columns: Annotated[
        str | None,
        option("NAME,...", "Give each target's table with these columns: rank, seeds or scores."),
    ] = None,
    transpose: Annotated[
        bool, typer.Option("--transpose", help="Give the compact table with a row for each target.")
    ] = False,
    caption: Annotated[str | None, option("TEXT", "The title, if there is one table.")] = None,
    label: Annotated[str | None, option("KEY", "The label of a LaTeX table.")] = None,
    floor: Annotated[
        bool, typer.Option("--floor", help="Add to each estimate the least that is certified.")
    ] = False,
    challenger: Annotated[
        str | None, option("NAME", "Compare only this method with each of the others.")
    ] = None,
    training_steps: Annotated[
        int | None,
        option("N", "Take each training's last checkpoint within N steps, not its very last."),
    ] = None,
) -> None:
    """Compare results in tables.

    Scores come with intervals. One method is ranked above another only if the evidence shows it.
    """
    from mo_lss.cli import output
    from mo_lss.files import write_atomically
    from mo_lss.results.writing import refuse_overwriting_result

    output.check_outputs(out, None, reference, *paths)
    if out is not None:
        refuse_overwriting_result(out)
    suffix = Path(out or "").suffix.lower()
    if suffix in output.FOREIGN_SUFFIXES:
        raise mo_lss.InputError(
            f"a leaderboard is saved as .md, .csv, .tex or .html, not {suffix}; "
            f"`mo-lss plot` makes figures"
        )
    format = format or output.TABLE_FORMATS.get(suffix, "md")
    text = mo_lss.leaderboard(
        paths,
        format=format,
        reference=reference,
        score=score,
        tables=tables,
        columns=columns,
        transpose=transpose,
        caption=caption,
        label=label,
        floor=floor,
        challenger=challenger,
        training_steps=training_steps,
    )
    if out is None:
        sys.stdout.buffer.write(text.encode(errors="backslashreplace"))
    else:
        write_atomically(out, text)


def plot(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="PATH", help="Result files, or folders of them."),
    ],
    out: Annotated[str, option("FILE", "The figure: .png, .pdf or .svg.")],
    reference: o.Reference = None,
    title: Annotated[str | None, option("TEXT", "The title; by default the target's name.")] = None,
    kind: Annotated[
        str | None,
        option(
            "NAME",
            "pairs (a panel for each pair of objectives; the default for up to three), parallel "
            "(parallel coordinates), curve (a score against training steps, with a panel for each "
            "target) or profile (performance profiles, over any number of targets).",
        ),
    ] = None,
    objectives: Annotated[
        str | None, option("NAME,...", "The objectives to show, by name or by position from 1.")
    ] = None,
    size: Annotated[str | None, option("W,H", "The width and the height in inches.")] = None,
    score: Annotated[
        str | None,
        option("NAME", "What a curve shows: hypervolume (the default), expected_utility, igd, …"),
    ] = None,
    average: Annotated[
        str | None, option("NAME", "How a curve joins the seeds: mean (the default) or iqm.")
    ] = None,
    boxes: Annotated[
        bool, typer.Option("--boxes/--no-boxes", help="Draw the boxes and the certified ends.")
    ] = True,
    colour: Annotated[
        str | None,
        option(
            "NAME", "Colour policies by their `preference`, or by its weight of this objective."
        ),
    ] = None,
    variants: Annotated[
        bool,
        typer.Option("--variants", help="Overlay different problems with the same objectives."),
    ] = False,
    training_steps: Annotated[
        int | None,
        option("N", "Draw each training's last front within N steps, not its very last."),
    ] = None,
) -> None:
    """Draw fronts, learning curves or performance profiles."""
    from mo_lss.cli.parsing import numbers

    inches = numbers("--size", size and size.replace("x", ","))
    mo_lss.plot(
        paths,
        out,
        reference=reference,
        title=title,
        kind=kind,
        objectives=objectives,
        size=inches,
        score=score,
        average=average,
        boxes=boxes,
        colour=colour,
        variants=variants,
        training_steps=training_steps,
    )
