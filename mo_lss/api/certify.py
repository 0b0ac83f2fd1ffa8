"""`mo_lss.certify`: boxes for anyone's policies, and verdicts on what is claimed of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

from mo_lss.api.played import certify_played
from mo_lss.api.recorded import certify_recorded, refuse_beside_episodes
from mo_lss.api.request import Request, Training
from mo_lss.api.signatures import check_keywords, keywords_of
from mo_lss.arguments import checked_alpha, checked_seed
from mo_lss.errors import InputError
from mo_lss.files import PathLike
from mo_lss.objects.generators import keeping_generators
from mo_lss.results.measures import Report
from mo_lss.results.queries import Require
from mo_lss.results.result import Result
from mo_lss.simulation.simulator import Progress
from mo_lss.targets.options import TargetOptions
from mo_lss.targets.resolving import resolve


@keywords_of(resolve)
@keeping_generators
def certify(
    target: Any,
    policies: Any = None,
    *,
    episodes: Any = None,
    weights: Any = None,
    runs: int | None = None,
    total_runs: int | None = None,
    precision: float | Sequence[float] | None = None,
    time_limit: float | None = None,
    alpha: float = 0.1,
    seed: int = 0,
    interval: str | None = None,
    claims: Any = None,
    report: Report = None,
    require: Require = None,
    name: str | None = None,
    training_seed: int | None = None,
    training_steps: int | None = None,
    reference: Any = None,
    save_policies: PathLike | None = None,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[TargetOptions],
) -> Result:
    """Certify any policies on fresh runs.

    A policy is a callable from observation to action. If it has `reset()`, that is called before
    each episode, and `observe(reward)` after each step. If it has a parameter `action_mask`, it
    is given the environment's. Policies whose boxes show them beaten are in `result.dominated`.
    After Ctrl-C, the result holds what is certified so far.

    Args:
        target: As for `run`, like all arguments that are not listed here.
        policies: A callable, a trained agent, an ONNX file or a folder of them; or a list of
            those, or a dict from labels to them.
        episodes: In place of policies, returns that were recorded elsewhere: a CSV, JSON Lines or
            `.npz` file or a data frame with a row an episode, or an array of policy × episode ×
            objective. The target may then be any name, with `objectives` and `bounds`.
        report: Measures to certify with the boxes, as `point.measures`: `"cvar(gain,0.1)"`,
            `"quantile(cost,0.9)"`, `"P(cost<=1)"`, `"mean(min(a,b))"`, `"undiscounted"`, or
            `{name: (function of an episode's return, low, high)}`; or a list of those.
        require: As for `run`, and also chances, as in `"P(cost<=25)>=0.95"`.
        weights: Preferences, each a weight for every objective: how many evenly spread ones, or
            the rows themselves, or a file of them. A function or torch module of (observation,
            weights), an object with `eval(obs, w)`, a trained agent or an ONNX file then gives one
            policy for each. They are also the weights of the expected utility.
        runs: Fresh runs of each policy: 10,000 by default. With another budget it is the most
            that a policy gets.
        total_runs: Fresh runs of all policies together. They go where they tighten the scores.
        precision: Go on until every interval's half-width is at most this, given for all
            objectives or for each.
        time_limit: Stop after this many seconds. The runs go where they tighten the scores.
        interval: `"gaffke"`, the default for a fixed number of runs; `"bernstein"`, the default
            otherwise; `"hoeffding"`; or `"normal"` for an asymptotic guarantee.
        claims: The value claimed for each policy (or None), as a list, by label or in a file.
            Each point then has a `verdict`.
        save_policies: A folder to export the policies to. The exports are certified, and the
            result refers to them, so that `verify` can replay them.
        checkpoint: A file to save progress in, and to resume from if it exists.
        name: What leaderboards call the method.
        training_seed: The seed that the policies were trained with. Leaderboards then count the
            result as that training's, whatever `seed` evaluated it.
        training_steps: The environment steps that they had been trained for, which says which
            checkpoint of a training this is. By default it is what the policies say themselves.
        deterministic: Declares that neither the environment nor a policy draws random numbers.
            A policy can declare it for itself with the attribute `deterministic = True`.

    >>> certify("deep_sea.3-20", [lambda state: 1], deterministic=True).points[0].mean
    (1000.0, 1.0)
    """
    check_keywords(certify, options)
    request = Request(
        alpha=checked_alpha(alpha),
        seed=checked_seed(seed),
        training=Training.of(training_seed, training_steps),
        name=str(name) if name else None,
        interval=interval,
        weights=weights,
        report=report,
        require=require,
        reference=reference,
    )
    for_playing: dict[str, Any] = {
        "policies": policies,
        "runs": runs,
        "total_runs": total_runs,
        "precision": precision,
        "time_limit": time_limit,
        "claims": claims,
        "save_policies": save_policies,
        "checkpoint": checkpoint,
    }
    if episodes is not None:
        refuse_beside_episodes(for_playing)
        return certify_recorded(target, episodes, options, request)
    if policies is None:
        raise InputError("give the policies to certify, or their recorded --episodes")
    return certify_played(target, options, request, workers, scheduler, progress, **for_playing)
