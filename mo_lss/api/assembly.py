"""From certified boxes to a scored Result."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from mo_lss.api.given import over_all_objectives
from mo_lss.api.reporting import Reporting
from mo_lss.arguments import alpha_warnings
from mo_lss.certification.basis import basis_of
from mo_lss.certification.certificate import Certificate
from mo_lss.policies.preferences import weights_of
from mo_lss.policies.protocol import Policy
from mo_lss.results.queries import answer
from mo_lss.results.records import versions
from mo_lss.results.result import Point, Result, own_units
from mo_lss.simulation.simulator import Simulator
from mo_lss.statistics.samples import renamed
from mo_lss.statistics.tallies import CUT, MISSED
from mo_lss.targets.target import Target
from mo_lss_envs.model import Threshold


def points_of(
    target: Target,
    policies: Sequence[Policy],
    labels: Sequence[str],
    boxes: Certificate,
    alpha: float,
) -> list[Point]:
    """A Point for each box. The bounds on the shares of clipped runs err with probability α."""
    corners = (own_units(x, target.objectives) for x in (boxes.mean, boxes.low, boxes.high))
    runs = boxes.tally.runs
    shares = boxes.tally.data[:, [CUT, MISSED]] / np.maximum(runs, 1)[:, None]
    clipping = np.zeros_like(shares)
    if target.clip and boxes.premise and len(runs):
        clipping = np.transpose(boxes.clipped(alpha))
    return [
        Point(
            policy=policy,
            label=label,
            runs=int(n),
            mean=mean,
            pessimistic=low,
            optimistic=high,
            cut=cut,
            missed=missed,
            clipped=clipped,
            clipped_bound=bound,
            weights=over_all_objectives(weights_of(policy), target),
        )
        for policy, label, n, (cut, missed, clipped, bound), mean, low, high in zip(
            policies, labels, runs, np.c_[shares, clipping].tolist(), *corners, strict=True
        )
    ]


def _notes(target: Target, points: Sequence[Point]) -> list[str]:
    notes = []
    for k, objective in enumerate(target.objectives):
        # An infinite mean is the value itself, and no open side.
        values = [x for p in points for x in (p.pessimistic[k], p.optimistic[k]) if x != p.mean[k]]
        if sides := [name for name, x in (("lower", -np.inf), ("upper", np.inf)) if x in values]:
            notes.append(
                f"{objective.name} has an open {' and '.join(sides)} side: close it by clamping "
                f"the return (--clip LO:HI,…) or declaring its bounds (--bounds LO:HI,…), or "
                f"accept an asymptotic guarantee (--interval normal)"
            )
    infinite = [
        target.objectives[k].name for k in (target.model.must_reach if target.model else ())
    ]
    missed = "never reached the goal of a reward, and count with what they collected"
    if infinite:
        missed = f"never reached the goal of {' or '.join(infinite)}, which makes it infinite"
    for name, what in (
        ("cut", f"were cut at the horizon of {target.horizon}, and count at their worst and best"),
        ("missed", missed),
    ):
        if share := max((getattr(point, name) for point in points), default=0):
            notes.append(f"up to {100 * share:.3g}% of a policy's runs {what}")
    return notes


def _cost(simulator: Simulator, began: float) -> dict[str, float]:
    runs, steps = simulator.jobs.audit_cost
    cost = {"runs": simulator.runs + runs, "steps": simulator.steps + steps}
    audit = {"audit_runs": runs, "audit_steps": steps} if runs else {}
    return {**cost, "seconds": time.perf_counter() - began, **audit}


def assemble(
    simulator: Simulator,
    method: Mapping[str, Any],
    alpha: float,
    certificate: Certificate,
    points: Sequence[Point],
    *,
    began: float,
    cost: Mapping[str, float] | None = None,
    **details: Any,
) -> Result:
    """The `scored_result` of a simulator's work, which began at `time.perf_counter()` = `began`."""
    notes = [*simulator.jobs.notes, *simulator.notes]
    if simulator.checkpoint.trouble:
        notes.append(simulator.checkpoint.trouble)
    result = scored_result(
        simulator.target, method, alpha, certificate, points, notes=notes, **details
    )
    return dataclasses.replace(result, cost={**_cost(simulator, began), **(cost or {})})


def scored_result(
    target: Target,
    method: Mapping[str, Any],
    alpha: float,
    certificate: Certificate,
    points: Sequence[Point],
    *,
    notes: Sequence[str],
    front: Sequence[bool] | None = None,
    reference: Any,
    thresholds: Sequence[Threshold] = (),
    rivals: np.ndarray | None = None,
    weights: np.ndarray | None = None,
    reporting: Reporting | None = None,
) -> Result:
    """The result of a certificate, with its scores, its measures and the answer to its query.

    There is a point for each row of the certificate. Those that had no runs are left out, and
    those that are not in the mask `front` are the result's `dominated`.
    """
    from mo_lss.results.scoring import scored

    rows = np.flatnonzero(certificate.tally.runs > 0).tolist()
    certificate, every = certificate[rows], [points[k] for k in rows]
    leading = [front is None or front[k] for k in rows]
    labels = [point.label for point in every]
    episodes = certificate.episodes
    if episodes is not None:
        episodes = episodes[np.argsort(episodes.policy, kind="stable")]
    episodes = renamed(episodes, np.array(labels, dtype=object))
    basis = None
    if certificate.premise:
        basis = basis_of(certificate, labels, episodes, method.get("seed"))
    preferences = None
    if weights is not None:
        preferences = tuple(over_all_objectives(row, target) or () for row in weights.tolist())
    notes = [*target.warnings, *alpha_warnings(alpha), *notes, *_notes(target, every)]
    result = Result(
        target=target.record(),
        method=dict(method),
        alpha=alpha,
        guarantee=certificate.guarantee,
        objectives=tuple(dataclasses.replace(o, step=(-np.inf, np.inf)) for o in target.objectives),
        points=tuple(sorted(compress(every, leading), key=lambda point: point.mean)),
        dominated=tuple(compress(every, np.logical_not(leading))),
        reference_point=target.reference_point,
        notes=tuple(dict.fromkeys(notes)),
        versions=versions(),
        episodes=episodes,
        weights=preferences,
        premise=certificate.premise,
        basis=basis,
    )
    chances = reporting.chances if reporting else ()
    if reporting:
        result = reporting.added_to(result)
    query = answer(result, thresholds, chances) if thresholds or chances else None
    return scored(dataclasses.replace(result, query=query), reference, rivals=rivals)
