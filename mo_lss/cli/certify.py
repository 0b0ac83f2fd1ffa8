"""The commands that simulate given policies: certify and verify."""

from typing import Annotated, Any

import typer

import mo_lss
from mo_lss.api.signatures import keywords_of
from mo_lss.cli import options as o
from mo_lss.cli.options import option


@keywords_of(o.OutputFlags, o.CertifyingFlags, o.TargetFlags)
def certify(
    target: o.Target,
    policies: Annotated[
        str | None,
        typer.Argument(
            metavar="POLICIES",
            help="MODULE:ATTRIBUTE, naming a policy, a trained agent, a list or dict of them, or a "
            "function without arguments that returns one of those. Or FILE.onnx, or a folder of "
            "saved policies.",
        ),
    ] = None,
    episodes: Annotated[
        str | None,
        option("FILE", "In place of POLICIES: episodes recorded elsewhere, as CSV, JSONL or .npz."),
    ] = None,
    report: Annotated[
        list[str] | None,
        option(
            "MEASURE",
            "Also certify 'cvar(NAME,0.1)', 'quantile(NAME,0.9)', 'P(NAME<=1)', 'mean(FORMULA)' "
            "or undiscounted. Repeat it for more.",
        ),
    ] = None,
    weights: o.Weights = None,
    runs: Annotated[
        int | None,
        option(
            "N",
            "Runs (episodes) of each policy; by default 10,000. With another budget, the most to "
            "make.",
        ),
    ] = None,
    total_runs: Annotated[
        int | None,
        option("N", "Runs of all policies together, spent where they tighten the scores."),
    ] = None,
    precision: Annotated[
        str | None,
        option("E,E", "Go on until intervals have this half-width, for all objectives or each."),
    ] = None,
    time_limit: Annotated[
        float | None,
        option("S", "Stop after S seconds. The runs go where they tighten the scores."),
    ] = None,
    checkpoint: o.Checkpoint = None,
    save_policies: Annotated[
        str | None, option("DIR", "Export the policies there, so that anyone can verify them.")
    ] = None,
    claims: Annotated[
        str | None,
        option("FILE", "Returns claimed for the policies, a row each, to confirm or refute."),
    ] = None,
    training_seed: Annotated[
        int | None, option("S", "The seed that the policies were trained with, for leaderboards.")
    ] = None,
    training_steps: Annotated[
        int | None, option("N", "The steps that they were trained for: which checkpoint this is.")
    ] = None,
    **given: Any,
) -> None:
    """Certify your own policies.

    Runs each policy on fresh episodes, and gives a confidence interval for its expected return in
    each objective. Ctrl-C gives what is certified so far.
    """
    from mo_lss.cli import output, parsing

    def work(**options: Any) -> mo_lss.Result:
        options.setdefault("name", policies)
        return mo_lss.certify(
            target,
            precision=parsing.numbers("--precision", precision),
            policies=policies and parsing.policies(policies),
            episodes=episodes,
            report=report,
            weights=parsing.weights(weights),
            runs=runs,
            total_runs=total_runs,
            time_limit=time_limit,
            checkpoint=checkpoint,
            save_policies=save_policies,
            claims=claims,
            training_seed=training_seed,
            training_steps=training_steps,
            **options,
        )

    output.evaluate(work, given, target, policies, episodes, claims, checkpoint)


def verify(
    file: Annotated[str, typer.Argument(metavar="FILE.json", help="A result file.")],
    seed: Annotated[int, option("S", "Seeds the new runs. They never repeat the result's.")] = 0,
    runs: Annotated[int | None, option("N", "Runs of each policy; by default as before.")] = None,
    alpha: Annotated[float, option("A", "The probability of refuting a right result.")] = 0.001,
    target: Annotated[
        str | None, option("NAME", "The target, if its file has moved or it is given as MODULE:ID.")
    ] = None,
    policies: Annotated[
        str | None,
        option(
            "MODULE:ATTRIBUTE", "Your policies, if they were certified without --save-policies."
        ),
    ] = None,
    goal: o.Goals = None,
    models: o.Models = None,
    workers: o.Workers = None,
) -> None:
    """Check a result on its own episodes and on fresh ones.

    Exits with 1 if its confidence intervals do not follow from its episodes, if those do not repeat
    from their seeds, or if a policy's new intervals do not overlap its stored ones.
    """
    from mo_lss.cli import output, parsing
    from mo_lss.results.summary import table
    from mo_lss.results.text import one_line

    parsing.allow_local_modules()
    result = mo_lss.load(file)
    with output.progress() as progress:
        verification = mo_lss.verify(
            result,
            seed=seed,
            runs=runs,
            alpha=alpha,
            target=target,
            policies=policies and parsing.policies(policies),
            models=models,
            goals=parsing.goals(goal),
            workers=workers,
            progress=progress,
        )
    checked, replayed = len(verification.checked), verification.replayed
    if verification and not checked:
        print("verified: the result follows from its recorded episodes, which cannot be replayed")
        return
    if verification:
        agreeing = "the box agrees" if checked == 1 else f"all {checked} boxes agree"
        print(f"verified: {agreeing} with fresh runs")
        if replayed:
            print(f"{replayed - verification.rounded} of {replayed} stored episodes were repeated")
        if verification.rounded:
            print("the others differ with no bias, as rounding on another machine can make them")
        return
    for fault in verification.faults:
        print(f"refuted: {one_line(fault)}")
    if not verification.refuted:
        raise typer.Exit(1)
    stored, fresh = zip(*verification.refuted, strict=True)
    print(f"refuted: {len(stored)} of {checked} boxes disagree with fresh runs")
    print("\nThe file says:", *table(result, stored), sep="\n")
    print("\nFresh runs say:", *table(result, fresh), sep="\n")
    raise typer.Exit(1)
