"""`mo_lss.certify`: boxes for anyone's policies, and verdicts on what is claimed of them."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from mo_lss.api.aiming import Aim
from mo_lss.api.assembly import assemble, points_of, warn
from mo_lss.api.budgets import DEFAULT_RUNS, Budget
from mo_lss.api.checkpoints import open_checkpoint
from mo_lss.api.claims import claimed_rows, judged
from mo_lss.api.given import labelled, preferences
from mo_lss.api.methods import bounds_scores, chosen_interval
from mo_lss.api.recorded import certify_recorded, refuse_beside_episodes
from mo_lss.api.reporting import Reporting
from mo_lss.api.signatures import check_keywords, keywords_of
from mo_lss.api.spending import Spending
from mo_lss.api.waiting import Stopwatch, trials_within, with_time_left
from mo_lss.arguments import checked_alpha, checked_seed, whole_number
from mo_lss.certification.certificate import Certificate
from mo_lss.certification.ledger import Shares
from mo_lss.errors import InputError, SimulationError
from mo_lss.files import PathLike
from mo_lss.objects.generators import keeping_generators
from mo_lss.policies import saved
from mo_lss.policies.protocol import Policy
from mo_lss.results.measures import Report
from mo_lss.results.queries import Require, floors_of
from mo_lss.results.references import read_reference
from mo_lss.results.result import Result
from mo_lss.simulation.checkpoints import stored_settings
from mo_lss.simulation.simulator import Progress, Simulator
from mo_lss.simulation.workers import Workers
from mo_lss.statistics.tallies import STEPS
from mo_lss.targets.options import TargetOptions
from mo_lss.targets.resolving import resolve


def _policy_warnings(policies: Sequence[Policy], gamma: float) -> list[str]:
    messages = [str(text) for policy in policies for text in getattr(policy, "warnings", ())]
    for theirs in (getattr(policy, "gamma", gamma) for policy in policies):
        if isinstance(theirs, int | float | np.number) and not math.isclose(
            theirs, gamma, rel_tol=1e-7
        ):
            messages.append(
                f"the agent was trained with gamma {theirs:g}, but evaluated with gamma {gamma:g}"
            )
    return list(dict.fromkeys(messages))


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
    began = time.perf_counter()
    alpha, seed = checked_alpha(alpha), checked_seed(seed)
    if training_seed is not None:
        training_seed = checked_seed(training_seed, "the training seed")
    if training_steps is not None:
        training_steps = whole_number("the training steps", training_steps, 0, 10**15)
    if episodes is not None:
        refuse_beside_episodes(policies=policies, runs=runs, total_runs=total_runs)
        refuse_beside_episodes(precision=precision, time_limit=time_limit, claims=claims)
        refuse_beside_episodes(save_policies=save_policies, checkpoint=checkpoint)
        facts = {"name": name and str(name), "seed": seed, "training_seed": training_seed}
        return certify_recorded(
            target,
            episodes,
            options,
            method={key: fact for key, fact in facts.items() if fact not in (None, "")},
            cost={} if training_steps is None else {"training_steps": training_steps},
            alpha=alpha,
            interval=interval,
            weights=weights,
            report=report,
            require=require,
            reference=reference,
        )
    if policies is None:
        raise InputError("give the policies to certify, or their recorded --episodes")
    with trials_within(time_limit):
        target = resolve(target, **options)
    reporting = Reporting.of(target, report, require)
    budget = Budget.of(runs, precision, time_limit, total_runs, len(target.objectives))
    weights = preferences(weights, target)
    policies, labels = labelled(policies, target, weights)
    is_default = runs is None and bool(budget.fixed)
    budget = reporting.limited(budget, len(policies), is_default=is_default)
    asked, budget, stored = budget, budget.for_policies(len(policies)), stored_settings(checkpoint)
    interval = chosen_interval(interval, target, budget, len(policies), stored)
    has_scores = bounds_scores(interval, target, budget, len(policies), stored)
    shares = Shares.of(alpha, len(policies), scores=has_scores, measures=bool(reporting))
    cautions = (*target.warnings, *_policy_warnings(policies, target.gamma))
    target = dataclasses.replace(target, warnings=cautions)
    thresholds, claimed = reporting.thresholds, claimed_rows(claims, labels, target)
    floors = floors_of(thresholds, target.objectives)[0]
    if reference is not None:
        reference = read_reference(reference, target.objectives, target.record())
    warn(cautions)
    training = max(int(getattr(policy, "training_steps", 0) or 0) for policy in policies) or None
    training = training if training_steps is None else training_steps
    if save_policies is not None:
        policies = saved.save_policies(policies, labels, save_policies, target)

    settings = {"seed": seed, "algorithm": "certify", "interval": interval} | asked.record()
    needed = ~np.isnan(claimed[:, 0])
    # The time limit of a resumed certification may change, but not whether it has one.
    steering = {
        "alpha": alpha,
        "timed": bool(time_limit),
        "claims": np.flatnonzero(needed).tolist(),
    } | ({"direct_bounds": True} if shares.scores else {})
    if reporting:
        steering["report"] = [measure.text for measure in reporting.measures]
    deadline = time.monotonic() + (budget.time_limit or math.inf)
    if budget.time_limit:
        progress = with_time_left(progress, deadline)
    elif runs is None and precision is None and total_runs is None:
        progress = Stopwatch(progress, DEFAULT_RUNS, len(policies))

    def result_of(boxes: Certificate) -> Result:
        points, has_runs = points_of(target, policies, labels, boxes, alpha), boxes.tally.runs > 0
        front = np.zeros(len(points), bool)
        front[has_runs] = boxes[has_runs].unbeaten()
        for row in np.flatnonzero(has_runs & needed & (boxes.premise is not None)):
            length = boxes.tally.data[row, STEPS] / boxes.tally.runs[row]
            points[row] = judged(points[row], claimed[row], target, length)
        facts = {"training_seed": training_seed, "interrupted": boxes.interrupted or None}
        given = {key: fact for key, fact in facts.items() if fact is not None}
        return assemble(
            simulator,
            {"name": str(name or "policies")} | settings | given,
            alpha,
            boxes,
            points,
            front=front.tolist(),
            began=began,
            reference=reference,
            cost=None if training is None else {"training_steps": training},
            thresholds=thresholds,
            weights=weights,
            reporting=reporting,
        )

    planned = budget.total_runs or (budget.runs or DEFAULT_RUNS) * len(policies)
    with (
        Workers(workers, scheduler) as pool,
        Simulator(target, seed, pool, progress=progress, planned=planned) as simulator,
    ):
        simulator.jobs.labels = dict(zip(map(id, policies), labels, strict=True))
        open_checkpoint(checkpoint, simulator, settings | steering, policies)
        spending = Spending(
            simulator=simulator,
            policies=policies,
            budget=budget,
            interval=interval,
            shares=shares,
            aim=Aim.of(target, weights, seed) if shares.scores else None,
            needed=needed,
            floors=floors if thresholds and np.isinf(floors).sum() <= 1 else None,
            deadline=deadline,
        )
        try:
            boxes = simulator.starting_over(spending.certify)
        except SimulationError as error:
            if isinstance(error.sampled, Certificate) and error.sampled.tally.runs.any():
                error.result = result_of(error.sampled)
            raise
    return result_of(boxes)
