"""The command that runs the audit alone."""

from typing import Annotated, Any

import typer

import mo_lss
from mo_lss.api.signatures import keywords_of
from mo_lss.cli import options as o


@keywords_of(o.TargetFlags)
def check(
    target: o.Target,
    policies: Annotated[
        str | None,
        typer.Argument(
            metavar="POLICIES",
            help="MODULE:ATTRIBUTE or saved policies, as for certify; by default random ones.",
        ),
    ] = None,
    weights: o.Weights = None,
    seed: o.Seed = 0,
    workers: Annotated[
        int | None, o.option("N", "Processes that try copies; by default two.")
    ] = None,
    scheduler: o.Scheduler = None,
    **given: Any,
) -> None:
    """Check that an environment and policies can be certified.

    Replays episodes to test that they are independent, and reports the bounds of the returns,
    determinism and speed. Exits with 1 if a certificate would be refused.
    """
    from mo_lss.cli import output, parsing

    with output.progress():
        options = parsing.keywords(given | {"workers": workers, "scheduler": scheduler})
        chosen = policies and parsing.policies(policies)
        report = mo_lss.check(
            target, chosen, weights=parsing.weights(weights), seed=seed, **options
        )
    print(report)
    raise typer.Exit(0 if report else 1)
