"""The command that picks one policy from a result."""

from typing import Annotated

import typer

import mo_lss
from mo_lss.cli import options as o
from mo_lss.cli.options import option


def best(
    file: Annotated[str, typer.Argument(metavar="FILE.json", help="A result.")],
    weights: Annotated[
        o.Text, option("W,W,...", "How much each objective counts. A minimised one is subtracted.")
    ] = None,
    utility: Annotated[
        o.Text,
        option("NAME", "linear, max-min, gini, nash, or MODULE:FUNCTION of the expected returns."),
    ] = None,
    require: o.Require = None,
) -> None:
    """Name the single policy that is certified best.

    Exits with 1 if no policy is shown to qualify.
    """
    from mo_lss.cli import parsing
    from mo_lss.results.best import NoneQualifies, choose
    from mo_lss.results.summary import choice_summary
    from mo_lss.results.text import one_line

    result = mo_lss.load(file)
    function = parsing.attribute(utility) if utility and ":" in utility else utility
    try:
        choice = choose(result, parsing.numbers("--weights", weights), function, require)
    except NoneQualifies as error:
        print(one_line(str(error)))
        raise typer.Exit(1) from None
    print(choice_summary(result, choice))
