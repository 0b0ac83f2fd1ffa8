"""Telling unseeded noise from state that outlives an episode.

Both make a replay differ. An untouched start mends state, but would freeze a home-made random
generator at its first numbers, and certify those. So before episodes get untouched starts, one of
them is repeated with the same seed, to see whether it varies as noise does.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mo_lss.objects.generators import global_generators
from mo_lss.objects.snapshots import Scope
from mo_lss.simulation.gymnasium.job import GymnasiumJob
from mo_lss.simulation.gymnasium.runner import Trace
from mo_lss.simulation.tasks import EpisodeError, Recording
from mo_lss.statistics.independence import drifts, is_patterned, is_periodic
from mo_lss.statistics.tallies import COLLECTED, Tally

#: It takes this many repeats to tell noise from a pattern.
LEAST_REPEATS = 48
#: Runs that cannot be replayed are summed up in at most this many consecutive groups a policy.
_GROUPS = 64


class Wear(NamedTuple):
    """What repeats of one episode showed, in objects that were not put back in between.

    Attributes:
        is_noise: Whether its returns varied as noise does.
        changed: The paths of the state that differed between the first repeat and the last.
        kept_draws: The objects' own generators from which only the first repeat drew. Such numbers
            may be a map, whose seed the user has fixed, or a stock of noise.
    """

    is_noise: bool
    changed: list[str]
    kept_draws: set[str]


def _is_noise(traces: list[Trace]) -> bool:
    """Whether the returns go on varying, neither in a cycle nor by following their neighbours."""
    returns = np.array([trace.episode.returns for trace in traces])
    varies = all(np.ptp(half, axis=0).any() for half in np.array_split(returns[1:], 2))
    return varies and not is_periodic(returns.tolist()) and not is_patterned(returns)


def wear(job: GymnasiumJob, run: Recording, repeats: int, count: Callable[[int], None]) -> Wear:
    """Repeat an episode in one instance. `count` is given the steps of each repeat."""
    originals, traces = job.originals, list[Trace]()
    originals.snapshot.restore(Scope.ALL)
    with originals.untouched(run.seed, Scope.ALL) as instance:
        for number in range(repeats):
            try:
                traces.append(job.trace(instance, run.which, run.seed))
            except EpisodeError:
                return Wear(False, [], set())
            count(traces[-1].episode.steps)
            if number == 0:
                after_first = originals.snapshot_with(instance)
        changed = after_first.differences()
    drawn_later = set[str]().union(*(trace.drawn for trace in traces[1:]))
    kept = traces[0].drawn - drawn_later - global_generators().keys()
    return Wear(_is_noise(traces), changed, {x for x in kept if "._np_random" not in x})


def _untouched_repeats(
    job: GymnasiumJob, run: Recording, count: Callable[[int], None]
) -> list[Trace]:
    traces = []
    for _ in range(LEAST_REPEATS):
        job.originals.snapshot.restore(Scope.ALL)
        with job.originals.untouched(run.seed, Scope.ALL) as instance:
            traces.append(job.trace(instance, run.which, run.seed))
        count(traces[-1].episode.steps)
    return traces


def unseeded_repeats(
    job: GymnasiumJob, run: Recording, repeats: int, count: Callable[[int], None]
) -> list[Trace]:
    """An episode's repeats if they vary as noise does, though each starts untouched; else none."""
    traces: list[Trace] = []
    while len(traces) < repeats:
        traces += _untouched_repeats(job, run, count)
        digests = [trace.recording.digest for trace in traces]
        # A leak that runs its course changes the episode for good. Noise comes and goes.
        distinct, changes = len(set(digests)), np.count_nonzero(np.diff(digests))
        comes_back = distinct <= changes
        if comes_back or distinct > len(digests) / 2:
            returns = np.array([trace.episode.returns for trace in traces])
            is_cycle = is_periodic(digests) and len(set(digests[len(digests) // 4 :])) > 1
            return [] if is_cycle or is_patterned(returns) else traces
    return []


class DriftTest:
    """For runs that cannot be replayed: each policy's early runs against its late ones.

    A drift may be over before the certifying runs begin. So the `early` repeats of one episode,
    which showed the noise, are tested against new ones too.
    """

    def __init__(self, job: GymnasiumJob, early: list[Trace], count: Callable[[int], None]) -> None:
        self._job, self._early, self._count = job, early, count
        self._groups: dict[int, list[Tally]] = {}

    def add(self, which: int, block: Tally) -> None:
        """Take a policy's next block of runs."""
        groups = self._groups.setdefault(which, [])
        if len(groups) > 1 and groups[-1].runs[0] < groups[0].runs[0]:
            block = groups.pop().merged(block)
        groups.append(block)
        if len(groups) == _GROUPS:
            groups[:] = [a.merged(b) for a, b in zip(groups[::2], groups[1::2], strict=True)]

    def drifting_policy(self) -> int | None:
        """The first policy whose early and late runs differ by more than chance allows, if any."""
        for which, groups in self._groups.items():
            tally = Tally(np.vstack([group.data for group in groups]))
            span = tally.greatest.max(axis=0) - tally.least.min(axis=0)
            if drifts(tally.runs, tally.mean[:, COLLECTED], tally.m2[:, COLLECTED], span):
                return which
        if self._early:
            run = self._early[0].recording
            traces = self._early + _untouched_repeats(self._job, run, self._count)
            returns = np.array([trace.episode.returns for trace in traces])
            if drifts(np.ones(len(returns)), returns, 0 * returns, np.ptp(returns, axis=0)):
                return run.which
        return None
