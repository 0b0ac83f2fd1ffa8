"""The arguments and options that several commands share, each declared once.

A command takes a group of them with `@keywords_of(Group)`. Each has the name of the library's
keyword, and `parsing.keywords` turns its text into that keyword's value.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import typer


def option(metavar: str, text: str, *names: str) -> Any:
    """An option that takes a value."""
    return typer.Option(*names, metavar=metavar, help=text)


Text = str | None
Texts = list[str] | None
Target = Annotated[
    str,
    typer.Argument(
        metavar="TARGET",
        help="The environment: a Gymnasium id or MODULE:ID, a built-in model (see `mo-lss list`), "
        "or a .track, .jani or .prism file.",
    ),
]
Seed = Annotated[int, option("S", "Fixes every random number.")]
Models = Annotated[Text, option("DIR", "The folder with the model files that `mo-lss list` names.")]
Goals = Annotated[
    Texts,
    option(
        "NAME=MODULE:FUNCTION",
        "A further objective: the probability of an observation for which the function is true. "
        "Write min:NAME to minimise it. Repeat for more.",
        "--goal",
    ),
]
Reference = Annotated[
    Text,
    option("FILE", "The front to score against, as a result or a table; by default a known one."),
]
Require = Annotated[
    Texts, option("BOUND", "A bound on an expected return, such as 'fuel<=40'. Repeat for more.")
]
Weights = Annotated[
    Text,
    option(
        "N|ROWS|FILE",
        "Preferences for an agent of (observation, weights): N evenly spread ones, rows such as "
        "'1,0;0.5,0.5', or a file of rows. They are also the weights of the expected utility.",
    ),
]
Workers = Annotated[int | None, option("N", "Threads or processes; by default all cores.")]
Scheduler = Annotated[Text, option("ADDRESS", "Run on the Dask cluster of this scheduler.")]
Checkpoint = Annotated[Text, option("FILE", "Save progress here, and resume from it if it exists.")]


@dataclass(kw_only=True)
class TargetFlags:
    """What describes a target."""

    objectives: Annotated[
        Text,
        option(
            "NAME[=SOURCE],...",
            "Name the objectives, or build them from the reward and info, as in "
            "'gain=reward,min:cost=info.cost'. Write min:NAME to minimise one.",
        ),
    ] = None
    horizon: Annotated[
        int | None, option("H", "The most steps of an episode; by default the target's.")
    ] = None
    gamma: Annotated[float | None, option("G", "The discount; by default 1.")] = None
    bounds: Annotated[
        Text,
        option(
            "LO:HI,...",
            "The least and the greatest possible return of each objective. A side may be empty.",
        ),
    ] = None
    clip: Annotated[
        Text,
        option(
            "LO:HI,...",
            "For returns without bounds: clamp each to this range, and certify that. A side "
            "may be empty.",
        ),
    ] = None
    protocol: Annotated[
        Text, option("standard", "Use the discount, reference point and clip usual in papers.")
    ] = None
    env_args: Annotated[
        Texts,
        option(
            "KEY=VALUE", "An argument for a Gymnasium environment. Repeat for more.", "--env-arg"
        ),
    ] = None
    goals: Goals = None
    deterministic: Annotated[
        bool,
        typer.Option(
            "--deterministic",
            help="Declare that no episode draws a random number, which gives exact values.",
        ),
    ] = False
    constants: Annotated[Text, option("K=V,...", "Values for a model file's open constants.")] = (
        None
    )
    property: Annotated[
        Text,
        option(
            "TEXT_OR_NAME", "A model file's objectives: multi(...), a name in it, or a .props file."
        ),
    ] = None
    models: Models = None
    reference_point: Annotated[
        Text, option("X,Y,...", "Where hypervolumes are measured from; by default the target's.")
    ] = None


@dataclass(kw_only=True)
class CertifyingFlags:
    """What `run` and `certify` share."""

    alpha: Annotated[
        float, option("A", "The probability that any interval is wrong: 0.05 is 95% confidence.")
    ] = 0.1
    seed: Seed = 0
    interval: Annotated[
        Text,
        option(
            "KIND",
            "bernstein, hoeffding or (for certify with --runs) gaffke, which all hold for any "
            "number of runs; or normal. By default the tightest that applies.",
        ),
    ] = None
    require: Require = None
    name: Annotated[Text, option("LABEL", "What leaderboards call the method.")] = None
    reference: Reference = None
    workers: Workers = None
    scheduler: Scheduler = None


@dataclass(kw_only=True)
class OutputFlags:
    """Where a result goes."""

    out: Annotated[Text, option("FILE", "Save the result as JSON, or its front as .csv.")] = None
    plot: Annotated[Text, option("FILE", "Draw the front as .png, .pdf or .svg.")] = None
