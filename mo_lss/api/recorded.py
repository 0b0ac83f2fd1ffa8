"""`certify(episodes=…)`: the same certification, of episodes that were played elsewhere."""

from __future__ import annotations

import dataclasses
import math
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mo_lss.api import recorded_checks as checks
from mo_lss.api.assembly import points_of, scored_result
from mo_lss.api.budgets import Budget
from mo_lss.api.far_floors import far_floor_note
from mo_lss.api.given import distinct, preferences
from mo_lss.api.import_target import import_target
from mo_lss.api.methods import bounds_scores, chosen_interval
from mo_lss.api.reporting import Reporting
from mo_lss.api.request import Request
from mo_lss.certification.basis import tally_of
from mo_lss.certification.ledger import Ledger, Shares
from mo_lss.certification.loop import Fixed, certify
from mo_lss.errors import InputError, warn_caller
from mo_lss.policies.storage import Absent
from mo_lss.readers.episodes import Recording, read_episodes
from mo_lss.results.records import clamped
from mo_lss.results.references import read_reference
from mo_lss.results.result import Result
from mo_lss.statistics.samples import MAX_EPISODES, Episodes, Premise, Sample
from mo_lss.statistics.tallies import CLIPPED, RANDOM, RUNS, STEPS, Tally
from mo_lss.targets.options import TargetOptions
from mo_lss.targets.target import Target
from mo_lss_envs.model import signs

MAX_POLICIES = 10_000
#: The Bernstein bound is tuned on the first episodes of a policy: one in so many.
_ONE_IN = 20
#: But no more than this.
_MOST_PILOT = 500
_RELATED = (
    "different policies share their seeds or their luck. The boxes hold all the same, but the "
    "scores rest on them alone: give each episode a seed of its own for tighter scores"
)


class Recorded:
    """The `Source` of a recording's episodes, all of which make one round.

    Args:
        rows: Those of each policy.
        tunes: Whether the first of them are set apart as a pilot.

    Attributes:
        runs: How many of each policy's episodes that round has.
    """

    block = 1

    def __init__(
        self, recording: Recording, rows: checks.Rows, target: Target, tunes: bool
    ) -> None:
        self._recording, self._target, self.objectives = recording, target, target.objectives
        self._inside = clamped(recording.returns, target.record())
        self._is_exact = target.deterministic == "user"
        counts = np.array([len(own) for own in rows])
        first = np.zeros_like(counts)
        if self._is_exact:
            first = counts
        elif tunes:
            first = np.minimum(np.ceil((counts - 1) / _ONE_IN), _MOST_PILOT).astype(np.int64)
        piloting = [own[:n] for own, n in zip(rows, first, strict=True)]
        self._rows = [own[n:] for own, n in zip(rows, first, strict=True)]
        self.runs: NDArray[np.int64] = counts - first
        self.pilot = self._tally(piloting)
        self.exact = self._episodes(piloting if self._is_exact else [rows[0][:0]])
        self.premise = Premise("declared", episodes=int(counts.sum()))

    def _tally(self, rows: checks.Rows) -> Tally:
        recording, inside = self._recording, self._inside
        counts, every = Tally.empty(len(rows), len(self.objectives)), np.concatenate(rows)
        owner = recording.policy[every]
        counts.data[:, RUNS] = np.bincount(owner, minlength=len(rows))
        counts.data[:, RANDOM] = 0 if self._is_exact else counts.runs
        if self._target.clip:
            changed = (inside[every] != recording.returns[every]).any(axis=1)
            counts.data[:, CLIPPED] = np.bincount(owner, changed, len(rows))
        if recording.steps is not None:
            counts.data[:, STEPS] = np.bincount(owner, recording.steps[every], len(rows))
        return tally_of([inside[own] * signs(self.objectives) for own in rows], counts)

    def _episodes(self, rows: checks.Rows) -> Episodes | None:
        recording, every = self._recording, np.concatenate(rows)
        if len(every) > MAX_EPISODES:
            return None
        returns = recording.returns[every]
        undiscounted = returns if self._target.gamma == 1 else np.full_like(returns, np.nan)
        if recording.undiscounted is not None:
            undiscounted = recording.undiscounted[every]
        return Episodes(
            policy=recording.policy[every],
            seed=every.astype(np.uint64) if recording.seed is None else recording.seed[every],
            steps=0 * every if recording.steps is None else recording.steps[every],
            returns=returns,
            undiscounted=undiscounted,
        )

    def draw(
        self, runs: NDArray[np.int64], first: NDArray[np.int64], onto: Sample, planned: int
    ) -> Sample:
        """All episodes but the pilot's."""
        assert np.array_equal(runs, self.runs) and not first.any()
        return Sample(self._tally(self._rows), onto.offsets, self._episodes(self._rows))


def refuse_beside_episodes(options: Mapping[str, Any]) -> None:
    """These are for episodes that are yet to be played."""
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f"{name.replace('_', '-')} cannot be given with episodes: they have been played"
            )


def _rows_of(recording: Recording) -> checks.Rows:
    if len(recording.labels) > MAX_POLICIES:
        raise InputError(f"{recording.origin}: more than {MAX_POLICIES:,} policies, the limit")
    order = np.argsort(recording.policy.astype(np.uint16), kind="stable")
    return np.split(order, np.bincount(recording.policy).cumsum()[:-1])


def _weights(recording: Recording, given: Any, target: Target) -> NDArray[np.float64] | None:
    """The preferences that the utilities are means over."""
    own = recording.weights
    if own is None:
        return preferences(given, target)
    if given is not None:
        raise InputError(f"{recording.origin} has weights of its own: leave out --weights")
    if len(wrong := np.flatnonzero((own < 0).any(axis=1) | ~own.any(axis=1))):
        row = int(np.argmax(recording.policy == wrong[0]))
        raise recording.error(row, "weights must not be negative, nor all zero")
    return own


def _check(recording: Recording, rows: checks.Rows, target: Target) -> None:
    checks.check_bounds(recording, clamped(recording.returns, target.record()), target)
    checks.check_undiscounted(recording, target)
    if target.deterministic == "user":
        checks.check_alike(recording, rows)
    else:
        checks.check_independence(recording, rows, [o.name for o in target.objectives])


def certify_recorded(
    target: Any, episodes: Any, options: TargetOptions, request: Request
) -> Result:
    """See `certify`."""
    began, alpha, reference = time.perf_counter(), request.alpha, request.reference
    target, named, remarks = import_target(target, options)
    reporting = Reporting.of(target, request.report, request.require)
    if reference is not None:
        reference = read_reference(reference, target.objectives, target.record())
    given = vars(episodes) if isinstance(episodes, Episodes) else episodes
    recording = read_episodes(given, [objective.name for objective in named])
    rows, total = _rows_of(recording), len(recording.policy)
    reporting.check_size(total)
    if recording.undiscounted is None and target.gamma != 1:
        reporting.refuse_undiscounted(f"{recording.origin} has no columns like undiscounted_0")
    _check(recording, rows, target)
    weights = _weights(recording, request.weights, target)

    # To the choice of statistics, only the number of all episodes matters.
    interval = chosen_interval(request.interval, target, Budget(total, None, None), 1, None)
    has_scores = bounds_scores(interval, target, Budget(None, None, None, total), len(rows), None)
    shares = Shares.of(alpha, len(rows), scores=has_scores, measures=bool(reporting))
    are_related = has_scores and checks.are_related(recording, rows)
    source = Recorded(recording, rows, target, tunes=interval == "bernstein")
    # α is split as for episodes that are played here, so that those give the same boxes again.
    stopping = Fixed(source.runs, interruptible=True)
    for_scores = 0.0 if are_related else shares.scores
    boxes = certify(
        source, interval, stopping, Ledger(alpha), math.log(shares.boxes), for_scores=for_scores
    )
    if boxes.interrupted:
        raise KeyboardInterrupt

    labels = distinct(recording.labels)
    policies = [Absent({"kind": "external", "label": label}) for label in labels]
    points = points_of(target, policies, labels, boxes, alpha)
    if recording.weights is not None:
        pairs = zip(points, recording.weights.tolist(), strict=True)
        points = [dataclasses.replace(point, weights=tuple(own)) for point, own in pairs]
    notes = [*remarks, *recording.notes, *far_floor_note(target, boxes)]
    if are_related:
        notes.append(_RELATED)
    if piloting := total - int(boxes.tally.runs.sum()):
        notes.append(f"the first episodes of each policy, {piloting:,} in all, only tuned its box")
    warn_caller(*target.warnings)
    name = Path(episodes).stem if isinstance(episodes, str | os.PathLike) else "policies"
    method = {"name": request.name or name, "algorithm": "certify", "interval": interval}
    result = scored_result(
        target,
        method | {"recorded": True, "seed": request.seed} | request.training.for_method(),
        alpha,
        boxes,
        points,
        notes=notes,
        front=boxes.unbeaten().tolist(),
        reference=reference,
        thresholds=reporting.thresholds,
        weights=weights,
        reporting=reporting,
    )
    steps = {} if recording.steps is None else {"steps": int(recording.steps.sum())}
    spent = {"runs": total, **steps, "seconds": time.perf_counter() - began}
    return dataclasses.replace(result, cost={**spent, **request.training.for_cost()})
