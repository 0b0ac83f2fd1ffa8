"""What a result keeps so that anyone can compute its boxes again, and that computation."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mo_lss.certification.certificate import Certificate
from mo_lss.certification.evidence import Corners, Evidence, Method, Round
from mo_lss.policies.table import pack_planes, unpack_planes
from mo_lss.statistics.samples import Episodes, Premise, Sample
from mo_lss.statistics.tallies import COUNTS, CUT, HUGE, RUNS, Tally, width

#: A basis with more rounds than this is damaged.
_MAX_ROUNDS = 10_000


def checksum(episodes: Episodes) -> str:
    """Text that changes with any entry."""
    numbers = (np.asarray(x, "<f8").tobytes() for k, x in vars(episodes).items() if k != "policy")
    seeds, labels = episodes.seed.astype("<u8").tobytes(), ascii(episodes.policy.tolist()).encode()
    return hashlib.sha256(b"".join([labels, seeds, *numbers])).hexdigest()


def stamp(premise: Premise | None, seed: int | None) -> str:
    """Text that changes with what a result says of how its runs were made."""
    counts = premise and [premise.episodes, premise.replayed, premise.agreeing]
    claims = premise and [premise.kind, float(premise.missable), bool(premise.whole)]
    return hashlib.sha256(json.dumps([seed, counts, claims], default=int).encode()).hexdigest()


def basis_of(
    certificate: Certificate, labels: Sequence[str], episodes: Episodes | None, seed: int | None
) -> dict[str, Any]:
    """A row for each label: ln δ, the tally, the pilot's, and each round's runs and aim."""
    rounds = certificate.rounds
    plans = (
        np.zeros((0, len(labels)))
        if rounds is None
        else rounds.reshape(2 * len(rounds), len(labels))
    )
    rows = np.c_[certificate.log_delta, certificate.tally.data, certificate.pilot.data, plans.T]
    return {
        "interval": certificate.interval,
        "rounds": None if rounds is None else len(rounds),
        "checksum": None if episodes is None else checksum(episodes),
        "stamp": stamp(certificate.premise, seed),
        "scores": certificate.for_scores,
        "labels": list(labels),
        "rows": pack_planes(np.ascontiguousarray(rows, "<f8").view(np.uint8)),
    }


class Basis(NamedTuple):
    """The fields of a Certificate that its boxes follow from."""

    log_delta: NDArray[np.float64]
    tally: Tally
    pilot: Tally
    rounds: NDArray[np.float64] | None

    @classmethod
    def read(cls, record: Mapping[str, Any], labels: Sequence[str], objectives: int) -> Basis:
        """The rows of these labels. A damaged record raises a ValueError, KeyError or TypeError."""
        count, columns = min(record["rounds"] or 0, _MAX_ROUNDS), width(objectives)
        size = 8 * (1 + 2 * columns + 2 * count)
        rows = unpack_planes(record["rows"], size, len(record["labels"])).copy().view("<f8")
        places = dict(zip(record["labels"], range(len(rows)), strict=True))
        rows = rows[[places[label] for label in labels]]
        tally, pilot, plans = np.hsplit(rows[:, 1:], [columns, 2 * columns])
        rounds = None if record["rounds"] is None else plans.T.reshape(count, 2, len(labels))
        return cls(rows[:, 0], Tally(tally), Tally(pilot), rounds)


def tally_of(returns: Sequence[NDArray[np.float64]], like: Tally) -> Tally:
    """That of each policy's maximised and clamped returns, with the other counts of `like`."""
    tally = Tally.empty(*like.least.shape)
    tally.data[:, :COUNTS] = like.data[:, :COUNTS]
    for row, values in enumerate(returns):
        tally.data[row, RUNS] = len(values)
        if len(values):
            finite = values.clip(-HUGE, HUGE) if np.isinf(values).any() else values
            tally.mean[row], tally.m2[row] = finite.mean(axis=0), len(values) * finite.var(axis=0)
            tally.least[row], tally.greatest[row] = values.min(axis=0), values.max(axis=0)
    return tally


def corners_from(
    basis: Basis, method: Method, returns: Sequence[NDArray[np.float64]] | None
) -> Corners | None:
    """The boxes, from each policy's returns, or else from the sums; None if those are too little.

    A run that was cut has a worst and a best return, which only the sums hold.
    """
    if basis.tally.data[:, CUT].any():
        returns = None
    if (np.isnan(basis.log_delta) & ~basis.tally.exact).any():
        return None
    if basis.rounds is None:
        tally = basis.tally if returns is None else tally_of(returns, basis.tally)
        return method.fixed_corners(tally, basis.pilot, basis.log_delta, returns)
    if returns is None:
        return None
    evidence = Evidence.none_yet(method, basis.pilot, basis.log_delta, keep=False)
    for plan, done in zip(basis.rounds, basis.rounds[:, 0].cumsum(axis=0).astype(int), strict=True):
        tally = tally_of([x[:n] for x, n in zip(returns, done, strict=True)], basis.tally)
        sample = Sample(tally, np.zeros_like(tally.mean), None)
        evidence = evidence.planning(Round(*plan)).after(sample, 1)
    return evidence.corners()
