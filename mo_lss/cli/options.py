"""The arguments and options that several commands share."""

from typing import Annotated, Any

import typer


def option(metavar: str, text: str, *names: str) -> Any:
    """An option that takes a value."""
    return typer.Option(*names, metavar=metavar, help=text)


Target = Annotated[
    str,
    typer.Argument(
        metavar="TARGET",
        help="An instance name (see `mo-lss list`), a Gymnasium id or MODULE:ID, or a .track, "
        ".jani or .prism file.",
    ),
]
Alpha = Annotated[float, option("A", "The probability that any box is wrong.")]
Seed = Annotated[int, option("S", "Fixes every random number.")]
Interval = Annotated[
    str, option("KIND", "bernstein or hoeffding (sound), or normal (only asymptotic).")
]
Name = Annotated[str | None, option("LABEL", "What leaderboards call the method.")]
Horizon = Annotated[
    int | None, option("H", "The most steps of an episode; by default the target's.")
]
Gamma = Annotated[float, option("G", "The discount.")]
Bounds = Annotated[
    str | None, option("LO:HI,...", "The bounds of each objective's return. A side may be empty.")
]
EnvArgs = Annotated[
    list[str] | None,
    option("KEY=VALUE", "An argument for a Gymnasium environment. Repeat for more.", "--env-arg"),
]
Constants = Annotated[str | None, option("K=V,...", "Values for a model file's open constants.")]
Property = Annotated[
    str | None,
    option(
        "TEXT_OR_NAME", "A model file's objectives: multi(...), a name in it, or a .props file."
    ),
]
Models = Annotated[str | None, option("DIR", "The folder with the paper's JANI and PRISM files.")]
Goals = Annotated[
    list[str] | None,
    option(
        "NAME=MODULE:FUNCTION",
        "A further objective: the probability of an observation for which the function is true. "
        "Write min:NAME to minimise it. Repeat for more.",
        "--goal",
    ),
]
Deterministic = Annotated[
    bool,
    typer.Option(
        "--deterministic", help="Declare that no episode draws a random number. It is spot-checked."
    ),
]
Reference = Annotated[
    str | None,
    option("FILE", "The front to measure epsilon against (JSON or CSV); by default a known one."),
]
ReferencePoint = Annotated[
    str | None, option("X,Y,...", "Where hypervolumes are measured from; by default the target's.")
]
Workers = Annotated[int | None, option("N", "Threads or processes; by default all cores.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on the Dask cluster of this scheduler.")]
Out = Annotated[str | None, option("FILE.json", "Save the result.")]
Plot = Annotated[str | None, option("FILE", "Draw the front as .png, .pdf or .svg.")]
