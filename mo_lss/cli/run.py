"""The commands that find a front: run and exact."""

from collections.abc import Callable
from dataclasses import dataclass, make_dataclass
from functools import partial
from typing import Annotated, Any

import mo_lss
from mo_lss.api.signatures import keywords_of
from mo_lss.cli import options as o
from mo_lss.cli.options import option
from mo_lss.search.registry import ALGORITHMS, option_owners


def run_command() -> Callable[..., None]:
    """`mo-lss run`, with the names and the flags of the algorithms that are registered now."""
    flags, lists = [], []
    for name, owner in option_owners().items():
        kind, text = owner.options[name]
        flag = option({list: "X,...", int: "N"}.get(kind, "X"), f"For {owner.name}: {text}")
        flags.append((name, Annotated[(str if kind is list else kind) | None, flag], None))
        lists += [name] * (kind is list)

    own = make_dataclass("AlgorithmFlags", flags, kw_only=True)

    @keywords_of(o.OutputFlags, _SearchFlags, own, o.CertifyingFlags, o.TargetFlags)
    def run(
        target: o.Target,
        algorithm: Annotated[str, option("NAME", f"The search: {', '.join(ALGORITHMS)}.")] = "fsb",
        **given: Any,
    ) -> None:
        """Search for policies and certify their front.

        Four searches sample random deterministic policies, called strategies: fsb (fixed strategy
        budget), fib (fixed iteration budget), wvr (weight vector refinement) and incremental. The
        guided search learns from its episodes, and usually finds a better front.
        """
        from mo_lss.cli import output, parsing

        given |= {name: parsing.numbers(f"--{name}", given[name]) for name in lists}
        work = partial(mo_lss.run, target, algorithm=algorithm)
        output.evaluate(work, given, target, given["checkpoint"])

    return run


@dataclass(kw_only=True)
class _SearchFlags:
    heuristic: Annotated[
        str,
        option(
            "RULE",
            "How far behind another a strategy must be to be discarded. From eager to cautious: "
            "simple, fe, ffe, ffw, ffeo or cf.",
        ),
    ] = "simple"
    config: Annotated[
        o.Text,
        option(
            "NAME",
            "A preset for the next three flags: c1 (100, 1000, 10), c2 (1000, 100, 10) or c3 "
            "(3333, 30, 10). By default c3, or less for a Gymnasium environment.",
        ),
    ] = None
    strategies: Annotated[int | None, option("M", "Strategies (policies) tried at a time.")] = None
    runs: Annotated[int | None, option("N", "Runs (episodes) of each in an iteration.")] = None
    iterations: Annotated[
        int | None, option("I", "Iterations. Search and certification get I*M*N runs each.")
    ] = None
    memory: Annotated[
        o.Text,
        option("KIND", "clock if strategies see the step count, or none; by default the target's."),
    ] = None
    grid: Annotated[
        o.Text,
        option("W,...", "The cell width, or one for each entry, that observations are rounded to."),
    ] = None
    checkpoint: o.Checkpoint = None


@keywords_of(o.TargetFlags, o.OutputFlags, without=("objectives", "clip", "goals", "deterministic"))
def exact(
    target: o.Target,
    max_states: Annotated[int | None, option("N", "Refuse a model with more states.")] = None,
    require: o.Require = None,
    workers: o.Workers = None,
    **given: Any,
) -> None:
    """Compute a model's true front.

    The target is a built-in model, a model file, or MO-Gymnasium's fishwood, resource gathering,
    breakable bottles or four rooms.
    """
    from mo_lss.cli import output

    given |= {"max_states": max_states, "require": require, "workers": workers}
    output.evaluate(partial(mo_lss.exact, target), given, target)
