"""The values that are claimed for policies, and the verdicts on them."""

from __future__ import annotations

import dataclasses
import os
from collections import Counter
from collections.abc import Mapping, Sized
from contextlib import closing, suppress
from types import SimpleNamespace
from typing import Any

import numpy as np

from mo_lss.errors import InputError, warn_caller
from mo_lss.files import PathLike
from mo_lss.objects.generators import undisturbed
from mo_lss.policies.protocol import Policy
from mo_lss.results.references import read_claims
from mo_lss.results.result import Point
from mo_lss.results.text import spreadsheet_text
from mo_lss.simulation.gymnasium.job import GymnasiumJob
from mo_lss.statistics.boxes import ROUNDING
from mo_lss.targets.target import Target
from mo_lss_envs.model import signs

#: Each addition in float32 errs by at most this share of the sum so far.
_FLOAT32 = 2.0**-24


def _from_file(path: PathLike, labels: list[str], target: Target) -> Any:
    """A file's claims by label if it names the policies, and otherwise in its order."""
    rows, names = read_claims(path, target.objectives, target.record(), labels)
    # A result's own CSV guards its labels from spreadsheets, and readers strip spaces.
    known = {spreadsheet_text(x).strip(): x for x in labels} | {x: x for x in labels}
    if names is None or len(names) != len(rows):
        return rows
    if known.keys().isdisjoint(names) and len(rows) == len(labels):
        warn_caller(f"{path} names none of the policies, so its claims are taken in their order")
        return rows
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{path} has {uses} claims for {name!r}")
    return {known.get(name, name): row for name, row in zip(names, rows, strict=True)}


def claimed_rows(claims: Any, labels: list[str], target: Target) -> np.ndarray:
    """A row for each policy, in own units, of NaN where nothing is claimed."""
    d = len(target.objectives)
    rows = np.full((len(labels), d), np.nan)
    if claims is None:
        return rows
    if isinstance(claims, str | os.PathLike):
        claims = _from_file(claims, labels, target)
    if isinstance(claims, Mapping):
        if strangers := set(claims) - set(labels):
            raise InputError(
                f"there is a claim for {min(strangers, key=str)!r}, but no such policy"
            )
        claims = [claims.get(label) for label in labels]
    if not isinstance(claims, Sized) or len(claims) != len(labels):
        count = len(claims) if isinstance(claims, Sized) else "no list of"
        raise InputError(f"there are {count} claims for {len(labels)} policies")
    for row, label, claim in zip(rows, labels, claims, strict=True):  # type: ignore[call-overload]
        if claim is not None:
            try:
                row[:] = np.asarray(claim, dtype=float).reshape(d)
            except (TypeError, ValueError):
                row[:] = np.nan
            if not np.isfinite(row).all():
                raise InputError(f"the claim for {label} must be {d} finite numbers, not {claim!r}")
    _warn_of_negated_costs(rows, target)
    return rows


def _warn_of_negated_costs(rows: np.ndarray, target: Target) -> None:
    """Agents maximise, so they report a cost as a negative reward."""
    for column, objective in zip(rows.T, target.objectives, strict=True):
        if objective.direction == "min" and objective.total[0] >= 0 and (column < 0).any():
            warn_caller(
                f"a claim for {objective.name} is negative, which this cost never is: if it "
                f"is an agent's reward, change its sign"
            )


def _cancelled(target: Target, policy: Policy, steps: float) -> np.ndarray:
    """How far a float32 sum can be off when large rewards of both signs cancel each other."""
    if target.model is not None:
        ranges = np.array([objective.step for objective in target.objectives])
        largest = np.nan_to_num(np.minimum(-ranges[:, 0], ranges[:, 1]).clip(0), posinf=0)
        return _FLOAT32 * steps * (steps / 4 + 2) * largest
    rewards: list[np.ndarray] = []

    def step(action: Any) -> Any:
        outcome = instance.env.step(action)
        rewards.append(target.gamma ** len(rewards) * np.asarray(outcome[1], dtype=float))
        return outcome

    job, room = GymnasiumJob(target, None, [policy]), np.zeros(len(target.objectives))
    with (
        undisturbed(),
        closing(job),
        job.originals.untouched(0, job.scope) as instance,
        suppress(InputError),
    ):
        job.play(SimpleNamespace(reset=instance.env.reset, step=step), 0, 0)
        sizes = (np.abs(np.cumsum(rewards, axis=0)) + 2 * np.abs(rewards)).sum(axis=0)
        room[: len(sizes)] = _FLOAT32 * sizes
    return room


def judged(point: Point, claim: np.ndarray, target: Target, steps: float) -> Point:
    """A claim is confirmed if the policy is certified to earn it, and refuted if it cannot.

    Claims often come from a float32 sum over an episode's `steps`, so there is room for its error.
    """
    if np.isnan(claim).any():
        return point
    sign = signs(target.objectives)
    wanted, room = claim * sign, max(ROUNDING, _FLOAT32 * (steps + 2)) * np.abs(claim)
    if (wanted - room > sign * point.optimistic).any():
        room = np.maximum(room, _cancelled(target, point.policy, steps))
    verdict = "undecided"
    if (wanted - room <= sign * point.pessimistic).all():
        verdict = "confirmed"
    elif (wanted - room > sign * point.optimistic).any():
        verdict = "refuted"
    return dataclasses.replace(point, claim=tuple(claim.tolist()), verdict=verdict)
