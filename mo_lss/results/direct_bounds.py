"""The bounds on a result's scores that come straight from its episodes, not from its boxes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mo_lss.certification import scores
from mo_lss.certification.achieved import achieved_utility
from mo_lss.certification.basis import Basis
from mo_lss.certification.evidence import Method
from mo_lss.certification.guesses import weighted
from mo_lss.certification.ledger import Ledger
from mo_lss.certification.tapes import Tapes
from mo_lss.fronts.volumes import MAX_OBJECTIVES
from mo_lss.results.episodes import maximised_returns, rows_by_label
from mo_lss.results.records import ResultData, all_points
from mo_lss.results.scores import Ends, utility_weights
from mo_lss.statistics.boxes import widened
from mo_lss.statistics.tallies import COLLECTED
from mo_lss_envs.model import signs

Floats = NDArray[np.float64]

#: How the α for scores is split over the ends that are bounded directly.
_SHARES = {"hypervolume": 0.45, "expected": 0.15, "achieved, low": 0.3, "achieved, high": 0.1}


def returns_by_label(result: ResultData, labels: Sequence[str]) -> list[Floats] | None:
    """Each policy's maximised and clamped returns in their order, if the episodes were kept."""
    if result.episodes is None:
        return None
    values = maximised_returns(result, result.episodes)
    return [values[rows] for rows in rows_by_label(result.episodes, labels)]


def _rounds(basis: Basis, rows: NDArray[np.bool_] | slice) -> scores.Rounds:
    """The stored plan of each round for these policies. Fixed runs are one round."""
    runs = basis.tally.runs * ~basis.tally.exact
    plans = np.array([[runs, runs]]) if basis.rounds is None else basis.rounds
    return [(runs[rows].astype(np.int64), aims[rows]) for runs, aims in plans]


def _closed(end: float) -> float | None:
    return end if math.isfinite(end) else None


def direct_bounds(result: ResultData) -> dict[str, Ends]:
    """The ends of the scores, if some of the result's α was set aside for them."""
    record, d = result.basis or {}, len(result.objectives)
    # The policies keep the order in which they were given: that of the points depends on the runs.
    labels = record.get("labels", ())
    returns = returns_by_label(result, labels) if record.get("scores") else None
    if returns is None:
        return {}
    basis, ledger = Basis.read(record, labels, d), Ledger(record["scores"])
    floors, ceilings = widened(Method.of(record["interval"], result.objectives).bounds)
    random = np.random.default_rng(result.method.get("seed") or 0)

    def log_delta(end: str) -> float:
        return ledger.take(end, math.log(_SHARES[end] * ledger.alpha))

    def achieved(weights: Floats, ends: Floats, sign: int, end: str) -> float:
        """The lower end (`sign` 1) or the upper one (−1). Exact policies add their known values."""
        followed = weights.any(axis=1)
        rows, known = followed & ~basis.tally.exact, followed & basis.tally.exact
        total = (weights * basis.tally.mean[:, COLLECTED])[known].sum()
        if rows.any():
            tapes = Tapes([returns[k] for k in np.flatnonzero(rows)], basis.pilot[rows])
            signed, least = sign * weights[rows], sign * weighted(weights[rows], ends)
            rounds = _rounds(basis, rows)
            bound = achieved_utility(tapes, rounds, signed, least, log_delta(end), random)
            total += sign * bound * rows.sum()
        return float(total / followed.sum())

    rounds, found = _rounds(basis, slice(None)), dict[str, Ends]()
    if result.reference_point is not None and d <= MAX_OBJECTIVES:
        origin = signs(result.objectives) * result.reference_point
        tapes = Tapes(returns, basis.pilot)
        low = scores.hypervolume(tapes, rounds, origin, floors, log_delta("hypervolume"), random)
        found["hypervolume"] = _closed(low), None
    weights, tapes = utility_weights(result), Tapes(returns, basis.pilot)
    low = scores.expected_utility(tapes, rounds, weights, floors, log_delta("expected"), random)
    found["expected_utility"] = _closed(low), None
    own = {point.label: point.weights for point in all_points(result)}
    if any(own.values()):
        weights = np.array([own[label] or np.zeros(d) for label in labels])
        found["achieved_utility"] = (
            _closed(achieved(weights, floors, 1, "achieved, low")),
            _closed(achieved(weights, ceilings, -1, "achieved, high")),
        )
    return found
