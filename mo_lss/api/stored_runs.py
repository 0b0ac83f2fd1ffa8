"""Checking a result against its own episodes, and those against the plain loop."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mo_lss.api.reporting import faults_of_measures
from mo_lss.certification.basis import Basis, checksum, corners_from, stamp, tally_of
from mo_lss.certification.evidence import Method
from mo_lss.certification.ledger import Overspent
from mo_lss.policies.protocol import Policy
from mo_lss.results.direct_bounds import direct_bounds, returns_by_label
from mo_lss.results.measured import check_account
from mo_lss.results.metrics import metrics_of
from mo_lss.results.records import Score, all_points
from mo_lss.results.result import Result, maximised
from mo_lss.results.scores import scores_of
from mo_lss.simulation.gymnasium.audit import sample_size
from mo_lss.simulation.simulator import Simulator
from mo_lss.solver.references import known_reference
from mo_lss.statistics.samples import Episodes
from mo_lss.statistics.tallies import COLLECTED
from mo_lss_envs.model import signs

#: Sums that are made in another order agree to this share of their size.
_SUMS = 1e-9
#: A box that is computed again from such sums agrees to this share of its width.
_WIDTHS = 1e-5
#: Returns that agree to this share of their size are the same but for a simulator's rounding.
_SIMULATORS = 1e-5
#: Every certified result since this version has a basis.
_FIRST_WITH_A_BASIS = (0, 3)


def _differ(
    one: NDArray[np.float64], other: NDArray[np.float64], room: np.ndarray | float = 0.0
) -> np.ndarray:
    """For each row, whether any entries differ by more than rounding and `room`."""
    with np.errstate(invalid="ignore"):
        close = np.abs(one - other) <= room + _SUMS * np.maximum(np.abs(other), 1e-3)
    return ~((one == other) | (close & np.isfinite(other))).all(axis=1)


def _faults_of_boxes(result: Result, basis: Basis, interval: str) -> list[str]:
    points, sign = all_points(result), signs(result.objectives)
    mean, low, high = (
        np.array([getattr(point, corner) for point in points]) * sign
        for corner in ("mean", "pessimistic", "optimistic")
    )
    returns = returns_by_label(result, [point.label for point in points])
    tally = basis.tally if returns is None else tally_of(returns, basis.tally)
    wrong = _differ(mean, tally.or_infinite(tally.mean[:, COLLECTED]))
    wrong |= tally.runs != [point.runs for point in points]
    if corners := corners_from(basis, Method.of(interval, result.objectives), returns):
        with np.errstate(invalid="ignore"):
            room = _WIDTHS * np.nan_to_num(np.abs(np.subtract(*corners)), posinf=0)
        wrong |= _differ(low, corners[0], room) | _differ(high, corners[1], room)
    return [
        f"the box of {points[k].label} does not follow from its runs" for k in np.flatnonzero(wrong)
    ]


def _claims_more(stored: Score, again: Score, *, upper: bool) -> bool:
    """Whether a score has another estimate, or an end that is tighter than the one computed."""
    centre = again.estimate or 0.0
    if not math.isclose(stored.estimate or 0.0, centre, rel_tol=_SUMS, abs_tol=1e-300):
        return True
    sides = [(1, stored.low, again.low)]
    if upper:
        sides.append((-1, stored.high, again.high))
    for sign, end, due in sides:
        if end is not None and (
            due is None or sign * (end - due) > _WIDTHS * abs(centre - due) + _SUMS * abs(due)
        ):
            return True
    return False


def _faults_of_scores(result: Result) -> list[str]:
    """An exact reference front caps upper ends. The file does not hold one that was given."""
    known = known_reference(result.target, result.objectives)
    used = result.reference or {}
    is_known = known is not None and used.get("source") == known.source
    points = all_points(result)
    highs = np.array([point.optimistic for point in points]) * signs(result.objectives)
    again = scores_of(result, known if is_known else None, direct_bounds(result), highs)
    upper = is_known or used.get("kind") != "exact"
    return [
        f"the {name.replace('_', ' ')} does not follow from the runs"
        for name, stored in result.scores.items()
        if (name in again or stored.low is not None)
        and _claims_more(stored, again.get(name, Score(None)), upper=upper)
    ]


def recomputing_faults(result: Result) -> list[str]:
    """Whatever in a result does not follow from its own episodes, or from their sums."""
    version = tuple(map(int, re.findall(r"\d+", str(result.versions.get("mo-lss")))[:2]))
    if result.basis is None:
        return ["the result lacks its runs"] if version >= _FIRST_WITH_A_BASIS else []
    labels, d = [x.label for x in all_points(result)], len(result.objectives)
    try:
        # The bounds on scores are of all policies together, so none may be left out afterwards.
        if missing := set(result.basis["labels"]) - set(labels):
            return [f"the policy {min(missing)} has been taken out of the result"]
        basis, interval = Basis.read(result.basis, labels, d), result.basis["interval"]
        faults = _faults_of_boxes(result, basis, interval)
        check_account(result, basis)
        if not faults:
            faults = _faults_of_scores(result) + faults_of_measures(result)
    except Overspent:
        return [f"the boxes were made for a larger alpha than {result.alpha:g}"]
    except (KeyError, TypeError, ValueError, IndexError):
        return ["the result's points do not fit the record of its runs"]
    if result.basis.get("checksum") != (result.episodes and checksum(result.episodes)):
        faults.append("the episodes have been changed")
    if result.basis.get("stamp") != stamp(result.premise, result.method.get("seed")):
        faults.append("the premise or the seed has been changed")
    is_recorded = bool(result.premise and result.premise.is_recorded)
    earned = "asymptotic" if interval == "normal" else "declared" if is_recorded else "sound"
    if result.guarantee != earned and (is_recorded or not basis.tally.exact.all()):
        faults.append(f"the runs give the guarantee {earned}, not {result.guarantee}")
    volume = metrics_of(maximised(result), result.objectives, result.reference_point, None)[
        "hypervolume"
    ]
    if (result.metrics.get("hypervolume") or 0) > (volume or 0) * (1 + 1e-6):
        faults.append("the hypervolume does not follow from the boxes")
    return faults


class Replayed(NamedTuple):
    """How many stored episodes were played again, how many came out otherwise, and any fault."""

    episodes: int = 0
    rounded: int = 0
    faults: tuple[str, ...] = ()


def _played_again(
    simulator: Simulator, policies: Sequence[Policy], which: NDArray[np.int64], stored: Episodes
) -> NDArray[np.float64]:
    running = simulator.running(policies)
    if running.audit is None:
        return running.job.repeat(which, stored.seed).returns  # type: ignore[attr-defined]
    episodes = running.audit.repeat(which.tolist(), stored.seed.tolist())
    return np.array([episode.returns for episode in episodes]) * signs(simulator.target.objectives)


def replay(
    result: Result,
    simulator: Simulator,
    policies: Sequence[Policy],
    labels: Sequence[str],
    log_alpha: float,
) -> Replayed:
    """Play a sample of the stored episodes again from their seeds.

    Rounding differs between machines, and can send an episode on another course. But it is as
    likely to raise a return as to lower it, which a sign test checks at the level α.
    """
    from scipy.stats import binom

    episodes, places = result.episodes, {label: k for k, label in enumerate(labels)}
    premise = result.premise
    if not episodes or not premise or premise.kind == "statistical" or premise.is_recorded:
        return Replayed()
    known = np.flatnonzero([label in places for label in episodes.policy])
    count = math.ceil(sample_size(len(known), max(float(episodes.steps.mean()), 1.0)))
    stored = episodes[np.random.default_rng(simulator.seed).choice(known, count, replace=False)]
    if not count:
        return Replayed()
    which = np.array([places[label] for label in stored.policy])
    again, finite = _played_again(simulator, policies, which, stored), np.isfinite(stored.returns)
    theirs = np.where(finite, stored.returns, 0.0)
    gaps = theirs - np.where(finite, again, 0.0)
    gaps[np.abs(gaps) <= _SIMULATORS * np.abs(theirs).max(axis=0)] = 0
    above, below = (gaps > 0).sum(axis=0), (gaps < 0).sum(axis=0)
    chance = 2 * gaps.shape[1] * binom.cdf(np.minimum(above, below), above + below, 0.5).min()
    differing = int(gaps.any(axis=1).sum())
    is_compiled = simulator.running(policies).audit is None
    if chance < math.exp(log_alpha) or (differing and is_compiled):
        fault = f"{differing} of {count} stored episodes do not repeat from their seeds"
        return Replayed(count, 0, (fault,))
    return Replayed(count, differing)
