"""The commands around results: list, import, bench, leaderboard and plot."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import mo_lss
from mo_lss.cli import options as o
from mo_lss.cli.options import option

_FORMATS = {".md": "md", ".csv": "csv", ".tex": "tex", ".html": "html", ".htm": "html"}


def list_targets() -> None:
    """Show the targets that are known by name."""
    from mo_lss.targets.known import KNOWN
    from mo_lss_envs import catalogue

    print("Built-in models:")
    for name in ("example", *catalogue.INSTANCES):
        goals = ", ".join(
            f"{x.name} ({x.direction})" for x in catalogue.load_model(name).objectives
        )
        print(f"  {name:<34}{goals}")
    for title, names in (
        ("Any other size:", catalogue.patterns()),
        ("From the paper's model files, with --models DIR:", catalogue.FILE_INSTANCES),
        ("MO-Gymnasium environments with known bounds (any other id works too):", KNOWN),
    ):
        print(f"\n{title}", *names, sep="\n  ")


def import_front(
    file: Annotated[str, typer.Argument(metavar="FILE.csv", help="A table with a point a row.")],
    target: Annotated[str, option("NAME", "What the front is for, as in `mo-lss run`.")],
    name: Annotated[str, option("LABEL", "What leaderboards call the method.")],
    seed: Annotated[int | None, option("S", "The seed that the front was made with.")] = None,
    columns: Annotated[
        str | None, option("A,B,...", "The column of each objective, by name or by number from 1.")
    ] = None,
    negate: Annotated[
        list[str] | None, option("OBJECTIVE", "Flip this objective's sign. Repeat for more.")
    ] = None,
    decimal: Annotated[str | None, option("MARK", "The decimal mark: . or ,")] = None,
    horizon: o.Horizon = None,
    gamma: o.Gamma = 1.0,
    bounds: o.Bounds = None,
    env_args: o.EnvArgs = None,
    constants: o.Constants = None,
    property: o.Property = None,
    models: o.Models = None,
    reference_point: o.ReferencePoint = None,
    out: o.Out = None,
) -> None:
    """Turn a front in a CSV file into an uncertified result."""
    given = dict(locals())
    from mo_lss.cli import output, parsing

    output.check_outputs(out, None, file, target)
    result = mo_lss.import_front(
        file,
        target,
        name=name,
        seed=seed,
        columns=columns,
        negate=negate or (),
        decimal=decimal,
        **parsing.target_options(given),
    )
    output.deliver(result, out, None)


def bench(
    suite: Annotated[
        str, typer.Argument(metavar="SUITE", help="quick, paper, mo-gymnasium or a TOML file.")
    ],
    out: Annotated[str, option("DIR", "The folder for the results. Run again to resume.")],
    models: o.Models = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Run targets x methods x seeds. Exit with 1 if a cell failed."""
    from mo_lss.cli import output, parsing

    parsing.allow_local_modules()
    with output.progress() as progress:
        report = mo_lss.bench(
            suite, out, models=models, workers=workers, scheduler=scheduler, progress=progress
        )
    print(report)
    raise typer.Exit(1 if report.failed else 0)


def leaderboard(
    paths: Annotated[
        list[str], typer.Argument(metavar="PATH...", help="Result files, or folders of them.")
    ],
    format: Annotated[
        str | None, option("KIND", "md, csv, tex or html; by default that of --out, or md.")
    ] = None,
    reference: o.Reference = None,
    out: Annotated[str | None, option("FILE", "Write the leaderboard here.")] = None,
) -> None:
    """Compare results in a table."""
    from mo_lss.cli import output
    from mo_lss.files import write_atomically

    output.check_outputs(out, None, reference, *paths)
    format = format or _FORMATS.get(Path(out or "").suffix.lower(), "md")
    text = mo_lss.leaderboard(paths, format=format, reference=reference)
    if out is None:
        sys.stdout.buffer.write(text.encode(errors="backslashreplace"))
    else:
        write_atomically(out, text)


def plot(
    paths: Annotated[
        list[str], typer.Argument(metavar="FILE.json...", help="Results for one target.")
    ],
    out: Annotated[str, option("FILE", "The figure: .png, .pdf or .svg.")],
    reference: o.Reference = None,
    title: Annotated[str | None, option("TEXT", "In place of the target's name.")] = None,
) -> None:
    """Draw results and the reference front in one figure."""
    mo_lss.plot(paths, out, reference=reference, title=title)
