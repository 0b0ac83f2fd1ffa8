"""The runs of a certification so far, and the boxes that they give.

Short episodes finish first, so the runs that are done at a deadline are no fair sample. Only whole
rounds count here, in the order they were planned, and the bounds hold after every round at once.
So it does no harm that a round is dropped *because* it was slow. It would do harm to go on with
other runs in its place, and so a resumed certification first finishes the very round that was cut.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mo_lss.statistics import samples, sequential
from mo_lss.statistics.boxes import GAFFKE, confidence_boxes, gaffke_boxes, widened
from mo_lss.statistics.samples import Sample
from mo_lss.statistics.tallies import BEST, WORST, Tally
from mo_lss_envs.model import Objective

#: Each side gets two bounds, with these shares of its δ, and the better one counts. The first is
#: tuned to the runs so far; the second also to a rare large return that they may have missed.
_LOG_SHARES = np.log([0.8, 0.2])[:, None, None, None]
_SIGNS = np.array([1.0, -1.0])[:, None, None]
#: The fields of Evidence that a checkpoint holds as they are.
_PLAIN = ("log_delta", "first", "pending", "stakes")

#: The low and the high corners of maximised values, each of shape (policies, objectives).
Corners = tuple[NDArray[np.float64], NDArray[np.float64]]


class Method(NamedTuple):
    """The kind of interval; the bounds of maximised returns, (2, objectives); which are binary."""

    interval: str
    bounds: NDArray[np.float64]
    binary: NDArray[np.bool_]

    @classmethod
    def of(cls, interval: str, objectives: Sequence[Objective]) -> Method:
        """That for returns with the bounds of these objectives."""
        bounds = np.sort([np.multiply(o.total, o.sign) + 0.0 for o in objectives]).T
        return cls(interval, bounds, np.array([o.binary for o in objectives]))

    def fixed_corners(
        self,
        tally: Tally,
        pilot: Tally,
        log_delta: NDArray[np.float64],
        returns: Sequence[NDArray[np.float64]] | None = None,
    ) -> Corners:
        """For numbers of runs that were fixed beforehand. An exact value needs no δ.

        Without each policy's `returns`, the Bernstein bound stands in for Gaffke's.
        """
        low, high = np.zeros((2, *tally.least.shape))
        log_delta, summed = np.nan_to_num(log_delta, nan=-1.0), np.ones(len(tally), bool)
        if self.interval == GAFFKE and returns is not None:
            summed = tally.exact | (tally.runs == 0)
            kept = list(compress(returns, ~summed))
            low[~summed], high[~summed] = gaffke_boxes(kept, self.bounds, log_delta[~summed])
        for each in np.unique(log_delta[summed]).tolist():
            rows = summed & (log_delta == each)
            low[rows], high[rows] = confidence_boxes(
                tally[rows], pilot[rows], self.bounds, self.binary, self.interval, each
            )
        return low, high


class Round(NamedTuple):
    """The runs of each policy, and the total after which its bounds should be tightest."""

    runs: NDArray[Any]
    aim: NDArray[Any]


def _sides(tally: Tally) -> sequential.Moments:
    """The runs for the lower side and, negated, the upper: (sides, policies, objectives)."""
    mean, m2 = (x[:, [WORST, BEST]].swapaxes(0, 1) for x in (tally.mean, tally.m2))
    return tally.runs[:, None], _SIGNS * mean, m2


@dataclass(frozen=True)
class Evidence:
    """It is replaced whole and never changed, so Ctrl-C never leaves half an update.

    Attributes:
        pilot: The runs that came before. They tune the bounds, and count only for exact values.
        log_delta: ln δ for each end of each policy's box, for bounds that hold whenever one
            stops. It is NaN for a policy that has no such bounds.
        sample: The runs of all finished rounds.
        first: The number of each policy's next run.
        sums: Of `sequential.evidence`: shape (2 sums, 2 bounds, 2 sides, policies, objectives).
        rounds: All that were planned: shape (rounds, 2, policies), with their runs and aims.
        pending: The runs of a round that is planned and not finished.
        stakes: Those of that round.
    """

    method: Method
    pilot: Tally
    log_delta: NDArray[np.float64]
    sample: Sample
    first: NDArray[np.int64]
    sums: NDArray[np.float64]
    rounds: NDArray[np.float64]
    pending: NDArray[np.int64]
    stakes: NDArray[np.float64]

    @classmethod
    def none_yet(
        cls, method: Method, pilot: Tally, log_delta: NDArray[np.float64], *, keep: bool
    ) -> Evidence:
        """Before the first round. With `keep`, the episodes will be kept."""
        count, d = pilot.least.shape
        none, sample = np.zeros(count, np.int64), Sample.empty(count, d, keep=keep)
        sums, rounds = np.zeros((2, 2, 2, count, d)), np.zeros((0, 2, count))
        return cls(method, pilot, log_delta, sample, none, sums, rounds, none, np.zeros(0))

    @cached_property
    def fresh(self) -> Tally:
        """The runs of all finished rounds."""
        return self.sample.tally

    @property
    def seen(self) -> Tally:
        """All runs so far, to plan by."""
        fresh, pilot = self.fresh, self.pilot
        return Tally(np.where(fresh.runs[:, None] > 0, pilot.merged(fresh).data, pilot.data))

    @property
    def counted(self) -> Tally:
        """The runs that the boxes rest on."""
        return Tally(np.where(self.pilot.exact[:, None], self.pilot.data, self.fresh.data))

    def planning(self, plan: Round) -> Evidence:
        """With the next round fixed. Its stakes depend on earlier runs alone."""
        assert not self.pending.any()
        planned = dataclasses.replace(self, pending=plan.runs.astype(np.int64))
        if np.isnan(self.log_delta).all():
            return planned
        low, high = widened(self.method.bounds)
        ends = np.array([low, -high])[:, None], np.array([high, -low])[:, None]
        seen, aim = _sides(self.seen), np.maximum(plan.aim, 1)[:, None]
        with np.errstate(all="ignore"):
            is_unseen = seen[0] == 0
            seen = sequential.with_doubt(sequential.or_ignorance(seen, *ends), ends[0])
            tunings = zip((seen, sequential.with_outlier(seen, *ends)), _LOG_SHARES, strict=True)
            stakes = [
                sequential.stakes(
                    x, aim, *ends, self.method.interval, self.log_delta[:, None] + share
                )
                for x, share in tunings
            ]
        stacked = np.stack(stakes, axis=1)
        # With no run to go by and no range either, nothing is staked on the round.
        stacked = np.where(is_unseen & ~np.isfinite(stacked).all(axis=0), 0.0, stacked)
        rounds = np.concatenate([self.rounds, [plan]])
        return dataclasses.replace(planned, stakes=stacked, rounds=rounds)

    def after(self, sample: Sample, block: int) -> Evidence:
        """With the planned round finished. `sample` has the runs of all rounds."""
        sums = self.sums
        if self.stakes.size:
            with np.errstate(all="ignore"):
                more = sequential.evidence(self.stakes, _sides(self.fresh), _sides(sample.tally))
            sums = sums + more
        first = self.first + -(-self.pending // block) * block
        return dataclasses.replace(
            self, sample=sample, sums=sums, first=first, pending=0 * self.pending
        )

    def corners(self) -> Corners:
        """Of boxes that hold whenever one stops. That of a policy with no runs is to be ignored."""
        tally, bounds = self.counted, self.method.bounds
        fixed = self.method.fixed_corners(tally, self.pilot, self.log_delta)
        if self.method.interval == "normal":
            return fixed
        with np.errstate(all="ignore"):
            log_delta = self.log_delta[:, None] + _LOG_SHARES
            sides = sequential.lower_bound(self.sums, log_delta).max(axis=0)
            # Rounds weigh differently, so the bound may pass the plain mean, which looks wrong.
            sides = np.fmin(sides, _sides(tally)[1])
            seen = np.array([tally.least, -tally.greatest])
            low, high = _SIGNS * np.maximum(sides, np.minimum(_SIGNS * bounds[:, None], seen))
        exact = tally.exact[:, None]
        return np.where(exact, fixed[0], low), np.where(exact, fixed[1], high)

    def as_arrays(self) -> dict[str, NDArray[Any]]:
        """For a checkpoint."""
        arrays = {name: getattr(self, name) for name in _PLAIN} | {"evidence": self.sums}
        arrays |= {"pilot": self.pilot.data, "sums": self.sample.sums.data, "rounds": self.rounds}
        return arrays | {"offsets": self.sample.offsets} | samples.as_arrays(self.sample.episodes)

    @classmethod
    def from_arrays(cls, method: Method, arrays: Mapping[str, NDArray[Any]]) -> Evidence:
        """The evidence that gave `as_arrays`."""
        sample = Sample(Tally(arrays["sums"]), arrays["offsets"], samples.from_arrays(arrays))
        return cls(
            method=method,
            pilot=Tally(arrays["pilot"]),
            sample=sample,
            sums=arrays["evidence"],
            rounds=arrays.get("rounds", np.zeros((0, 2, len(sample.sums)))),
            **{name: arrays[name] for name in _PLAIN},
        )
