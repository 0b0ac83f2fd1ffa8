"""`certify(policies=…)`: playing the policies' episodes here, and certifying them."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from mo_lss.api.aiming import Aim
from mo_lss.api.assembly import assemble, points_of
from mo_lss.api.budgets import DEFAULT_RUNS, Budget
from mo_lss.api.checkpoints import open_checkpoint
from mo_lss.api.claims import claimed_rows, judged
from mo_lss.api.given import labelled, preferences
from mo_lss.api.methods import bounds_scores, chosen_interval
from mo_lss.api.reporting import Reporting, floors_to_aim_at
from mo_lss.api.request import Request
from mo_lss.api.spending import Spending
from mo_lss.api.timing import Stopwatch, trials_within, with_time_left
from mo_lss.certification.certificate import Certificate
from mo_lss.certification.ledger import Shares
from mo_lss.errors import SimulationError, warn_caller
from mo_lss.files import PathLike
from mo_lss.policies import saved
from mo_lss.policies.protocol import Policy
from mo_lss.results.references import read_reference
from mo_lss.results.result import Point, Result
from mo_lss.simulation.checkpoints import stored_settings
from mo_lss.simulation.simulator import Progress, Simulator
from mo_lss.simulation.workers import Workers
from mo_lss.statistics.tallies import STEPS
from mo_lss.targets.options import TargetOptions
from mo_lss.targets.resolving import resolve
from mo_lss.targets.target import Target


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


def _points_and_front(
    target: Target,
    policies: Sequence[Policy],
    labels: Sequence[str],
    boxes: Certificate,
    alpha: float,
    claimed: np.ndarray,
) -> tuple[list[Point], list[bool]]:
    """A point for each policy, with the verdict on its claim, and a mask of the unbeaten."""
    points, has_runs = points_of(target, policies, labels, boxes, alpha), boxes.tally.runs > 0
    front = np.zeros(len(points), bool)
    front[has_runs] = boxes[has_runs].unbeaten()
    if boxes.premise is not None:
        for row in np.flatnonzero(has_runs):
            length = boxes.tally.data[row, STEPS] / boxes.tally.runs[row]
            points[row] = judged(points[row], claimed[row], target, length)
    return points, front.tolist()


def _steering(
    alpha: float, budget: Budget, shares: Shares, has_claim: np.ndarray, reporting: Reporting
) -> dict[str, object]:
    """What else decides where the runs and α go, and so must be the same after resuming."""
    # The time limit of a resumed certification may change, but not whether it has one.
    steering: dict[str, object] = {"alpha": alpha, "timed": bool(budget.time_limit)}
    steering["claims"] = np.flatnonzero(has_claim).tolist()
    if shares.scores:
        steering["direct_bounds"] = True
    if reporting:
        steering["report"] = [measure.text for measure in reporting.measures]
    return steering


def certify_played(
    target: Any,
    options: TargetOptions,
    request: Request,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
    *,
    policies: Any,
    runs: int | None,
    total_runs: int | None,
    precision: float | Sequence[float] | None,
    time_limit: float | None,
    claims: Any,
    save_policies: PathLike | None,
    checkpoint: PathLike | None,
) -> Result:
    """See `certify`. Whatever is wrong with the arguments is refused before any certifying run."""
    began, alpha, seed = time.perf_counter(), request.alpha, request.seed
    with trials_within(time_limit):
        target = resolve(target, **options)
    reporting = Reporting.of(target, request.report, request.require)
    asked = Budget.of(runs, precision, time_limit, total_runs, len(target.objectives))
    weights = preferences(request.weights, target)
    policies, labels = labelled(policies, target, weights)

    is_default = runs is None and bool(asked.fixed)
    asked = reporting.limited(asked, len(policies), is_default=is_default)
    budget, stored = asked.for_policies(len(policies)), stored_settings(checkpoint)
    interval = chosen_interval(request.interval, target, budget, len(policies), stored)
    has_scores = bounds_scores(interval, target, budget, len(policies), stored)
    shares = Shares.of(alpha, len(policies), scores=has_scores, measures=bool(reporting))

    cautions = (*target.warnings, *_policy_warnings(policies, target.gamma))
    target = dataclasses.replace(target, warnings=cautions)
    claimed = claimed_rows(claims, labels, target)
    has_claim = ~np.isnan(claimed[:, 0])
    floors = floors_to_aim_at(reporting.thresholds, target)
    reference = request.reference
    if reference is not None:
        reference = read_reference(reference, target.objectives, target.record())
    warn_caller(*cautions)
    training = request.training
    if training.steps is None:
        steps = max(int(getattr(policy, "training_steps", 0) or 0) for policy in policies)
        training = training._replace(steps=steps or None)
    if save_policies is not None:
        policies = saved.save_policies(policies, labels, save_policies, target)

    settings = {"seed": seed, "algorithm": "certify", "interval": interval} | asked.record()
    deadline = time.monotonic() + (budget.time_limit or math.inf)
    if budget.time_limit:
        progress = with_time_left(progress, deadline)
    elif is_default:
        progress = Stopwatch(progress, DEFAULT_RUNS, len(policies))

    def result_of(boxes: Certificate) -> Result:
        points, front = _points_and_front(target, policies, labels, boxes, alpha, claimed)
        method = {"name": request.name or "policies"} | settings | training.for_method()
        if boxes.interrupted:
            method["interrupted"] = True
        return assemble(
            simulator,
            method,
            alpha,
            boxes,
            points,
            front=front,
            began=began,
            reference=reference,
            cost=training.for_cost(),
            thresholds=reporting.thresholds,
            weights=weights,
            reporting=reporting,
        )

    planned = budget.total_runs or (budget.runs or DEFAULT_RUNS) * len(policies)
    with (
        Workers(workers, scheduler) as pool,
        Simulator(target, seed, pool, progress=progress, planned=planned) as simulator,
    ):
        simulator.jobs.labels = dict(zip(map(id, policies), labels, strict=True))
        steering = _steering(alpha, budget, shares, has_claim, reporting)
        open_checkpoint(checkpoint, simulator, settings | steering, policies)
        spending = Spending(
            simulator=simulator,
            policies=policies,
            budget=budget,
            interval=interval,
            shares=shares,
            aim=Aim.of(target, weights, seed) if shares.scores else None,
            has_claim=has_claim,
            floors=floors,
            deadline=deadline,
        )
        try:
            boxes = simulator.starting_over(spending.certify)
        except SimulationError as error:
            if isinstance(error.sampled, Certificate) and error.sampled.tally.runs.any():
                error.result = result_of(error.sampled)
            raise
    return result_of(boxes)
