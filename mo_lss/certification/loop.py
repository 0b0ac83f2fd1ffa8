"""The one loop that runs rounds of episodes, and the only maker of certificates."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mo_lss.certification.certificate import Certificate
from mo_lss.certification.evidence import Corners, Evidence, Method, Round
from mo_lss.certification.ledger import Ledger, even_split
from mo_lss.errors import OutOfTime, SimulationError
from mo_lss.statistics import samples
from mo_lss.statistics.boxes import GAFFKE
from mo_lss.statistics.samples import MAX_EPISODES, Episodes, Premise, Sample
from mo_lss.statistics.tallies import COLLECTED, Tally
from mo_lss_envs.model import Objective, signs

#: The boxes of a fixed number of runs hold only once all are made. Those that Ctrl-C gives instead
#: are a further chance to err, so this share of α is set aside for them.
_INTERRUPTED = 0.01


class Source(Protocol):
    """Where the episodes of some policies come from.

    Attributes:
        objectives: With the bounds that all its returns keep to.
        block: Rounds of a multiple of this many runs continue one unbroken series of seeds.
        pilot: Runs that share no seed with those of `draw`. A policy that is exact in it is so.
        exact: One episode of each of those policies.
    """

    objectives: tuple[Objective, ...]
    block: int
    pilot: Tally
    exact: Episodes | None

    def draw(
        self, runs: NDArray[np.int64], first: NDArray[np.int64], onto: Sample, planned: int
    ) -> Sample:
        """`onto` with so many more runs of each policy, numbered from `first`, of `planned`."""

    @property
    def premise(self) -> Premise:
        """What the runs so far rest on."""


#: Who gets the runs of the next round. None ends the work.
Allocation = Callable[[Evidence], Round | None]


@dataclass(frozen=True)
class Fixed:
    """The stopping rule of a number of runs for each policy that is settled before any is made.

    Attributes:
        interruptible: Whether Ctrl-C gives boxes of the runs so far.
        tuning: Gives further pilot runs once all others are made, so that Ctrl-C finds runs.
    """

    runs: NDArray[np.int64]
    interruptible: bool = False
    tuning: Callable[[], Tally] | None = None

    def all_at_once(self, evidence: Evidence) -> Round | None:
        """The allocation of a single round."""
        if evidence.fresh.runs.any() or not self.runs.any():
            return None
        return Round(self.runs, self.runs)


@dataclass(frozen=True)
class AnyTime:
    """The stopping rule that allows any reason: a precision, a deadline or Ctrl-C.

    `shares` is each policy's share of α, relative to an even one, and 0 for one that gets no runs.
    """

    shares: NDArray[np.float64]


def _first_evidence(
    source: Source, method: Method, stopping: Fixed | AnyTime, log_alpha: float
) -> Evidence:
    d = len(source.objectives)
    if isinstance(stopping, AnyTime):
        boxed = stopping.shares > 0
        log_delta = even_split(log_alpha, boxed, d) + np.log(np.where(boxed, stopping.shares, 1))
        return Evidence.none_yet(method, source.pilot, log_delta, keep=True)
    boxed = (stopping.runs > 0) & stopping.interruptible
    log_delta = even_split(log_alpha, boxed, d) + math.log(_INTERRUPTED)
    keep = stopping.runs.sum() <= MAX_EPISODES
    return Evidence.none_yet(method, source.pilot, log_delta, keep=keep)


def certify(
    source: Source,
    interval: str,
    stopping: Fixed | AnyTime,
    ledger: Ledger,
    log_alpha: float,
    *,
    for_scores: float = 0.0,
    allocation: Allocation | None = None,
    resumed: Evidence | None = None,
    remember: Callable[[Evidence], None] = lambda evidence: None,
) -> Certificate:
    """Boxes that all hold their policies' values, except with probability exp(`log_alpha`).

    The policies, the pilot and the rules may depend on anything that went before, because the runs
    here are fresh. An exact value takes no share of α. A policy with no runs takes none either,
    and its box is to be ignored. `remember` is given each state that work can be `resumed` from.
    `for_scores` is a further amount of α, which the certificate keeps for bounds on scores.
    """
    method, d = Method.of(interval, source.objectives), len(source.objectives)
    fixed = stopping if isinstance(stopping, Fixed) else None
    evidence = resumed or _first_evidence(source, method, stopping, log_alpha)
    ledger.take_for_boxes("boxes that hold at any time", evidence.log_delta, d)
    if for_scores:
        ledger.take("scores", math.log(for_scores))
    planned = int(fixed.runs.sum()) if fixed else 0
    allocation = allocation or (fixed.all_at_once if fixed else lambda evidence: None)
    interrupted = False
    try:
        while True:
            if not evidence.pending.any():
                if (plan := allocation(evidence)) is None:
                    break
                evidence = evidence.planning(plan)
                remember(evidence)
            sample = source.draw(evidence.pending, evidence.first, evidence.sample, planned)
            evidence = evidence.after(sample, source.block)
            remember(evidence)
        if fixed:
            certificate = _of_fixed_runs(source, evidence, fixed, ledger, log_alpha)
            return dataclasses.replace(certificate, for_scores=for_scores)
    except (KeyboardInterrupt, OutOfTime) as stop:
        interrupted = isinstance(stop, KeyboardInterrupt)
        has_nothing = not evidence.counted.runs.any()
        if (fixed and not fixed.interruptible) or (interrupted and has_nothing):
            raise
    except SimulationError as error:
        error.sampled = _uncertified(source, evidence, error.sampled or evidence.sample)
        raise
    finished = evidence.rounds[:-1] if evidence.pending.any() else evidence.rounds
    certificate = _certificate(
        source,
        evidence,
        evidence.corners(),
        evidence.log_delta,
        evidence.pilot,
        finished,
        interrupted,
    )
    # The scores' share was for the whole of a fixed number of runs, and cannot be used twice.
    return dataclasses.replace(certificate, for_scores=0.0 if fixed else for_scores)


def _returns(source: Source, evidence: Evidence) -> list[NDArray[np.float64]]:
    """Each policy's maximised returns, clamped as those in its tally were."""
    episodes, tally = evidence.sample.episodes, evidence.fresh
    assert episodes is not None
    episodes = episodes[np.argsort(episodes.policy, kind="stable")]
    values = episodes.returns * signs(source.objectives)
    values = values.clip(tally.least[episodes.policy], tally.greatest[episodes.policy])
    return np.split(values, tally.runs.cumsum()[:-1].astype(int))


def _of_fixed_runs(
    source: Source, evidence: Evidence, fixed: Fixed, ledger: Ledger, log_alpha: float
) -> Certificate:
    # An allocation that looked at the runs to stop early would make these boxes wrong.
    assert np.array_equal(evidence.fresh.runs, fixed.runs)
    d, pilot = len(source.objectives), evidence.pilot
    if fixed.tuning:
        pilot = pilot.merged(fixed.tuning())
    if fixed.interruptible:
        log_alpha += math.log1p(-_INTERRUPTED)
    log_delta = ledger.take_for_boxes("boxes", even_split(log_alpha, fixed.runs > 0, d), d)
    returns = _returns(source, evidence) if evidence.method.interval == GAFFKE else None
    corners = evidence.method.fixed_corners(evidence.counted, pilot, log_delta, returns)
    return _certificate(source, evidence, corners, log_delta, pilot, None, False)


def _certificate(
    source: Source,
    evidence: Evidence,
    corners: Corners,
    log_delta: NDArray[np.float64],
    pilot: Tally,
    rounds: NDArray[np.float64] | None,
    interrupted: bool,
) -> Certificate:
    return Certificate(
        interval=evidence.method.interval,
        tally=evidence.counted,
        low=corners[0],
        high=corners[1],
        log_delta=log_delta,
        pilot=pilot,
        rounds=rounds,
        episodes=samples.concatenated([source.exact, evidence.sample.episodes]),
        premise=source.premise,
        interrupted=interrupted,
    )


def _uncertified(source: Source, evidence: Evidence, sample: Sample) -> Certificate:
    """The plain means of what was sampled before a fault, with no premise and so no guarantee."""
    tally, episodes = sample.tally, sample.episodes
    mean = tally.or_infinite(tally.mean[:, COLLECTED])
    return Certificate(
        interval=evidence.method.interval,
        tally=tally,
        low=mean,
        high=mean,
        log_delta=np.full(len(tally), np.nan),
        pilot=source.pilot,
        rounds=None,
        episodes=episodes,
        premise=None,
    )
