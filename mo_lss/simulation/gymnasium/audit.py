"""The audit: whether a job's runs are those of the plain loop, and what to do if they are not.

Batches, workers and a reused instance are shortcuts. So a random sample of the certifying runs is
played again by the plain loop, from an untouched start. State that no start can put back, such as
a file, may be used up before those runs. So the job's very first episodes, its *witnesses*, must
repeat at every review too.

There is one remedy. On any difference the runs are dropped, and the same seeds are played in the
next slower way. When no way is left, the job is refused.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from mo_lss.objects.generators import undisturbed
from mo_lss.policies.protocol import hook, is_hashed, is_ours
from mo_lss.simulation.blocks import Blocks
from mo_lss.simulation.gymnasium import noise
from mo_lss.simulation.gymnasium.job import GymnasiumJob, Way
from mo_lss.simulation.gymnasium.plain_loop import Episode, episode_seeds
from mo_lss.simulation.gymnasium.replays import Replays
from mo_lss.simulation.gymnasium.runner import Trace
from mo_lss.simulation.gymnasium.witnesses import Witnesses
from mo_lss.simulation.tasks import AuditError, EpisodeError, Recording, RunsVoid
from mo_lss.statistics.samples import Premise
from mo_lss.statistics.tallies import Tally

#: At least this many runs are replayed, if there are so many.
_LEAST_REPLAYS = 8
#: This share of the runs is replayed, as long as that takes under `_CHEAP_STEPS` steps.
_SHARE = 1 / 8
_CHEAP_STEPS = 20_000
#: So many steps cost next to nothing, and spare a small job from resting on a handful of replays.
_FREE_STEPS = 2_000
#: An untouched start counts as this many steps.
_START_STEPS = 40
#: The chance with which a fault as common as `Premise.missable` is missed.
_MISS = 0.05
#: The most repeats of one episode that are spent on telling noise from state.
_MOST_REPEATS = 2000
#: And the most steps in them.
_REPEAT_STEPS = 50_000
#: A checkpoint keeps this many of the latest recordings.
_LATEST = 2000

_ADVICE = "restore all state in reset(), and draw random numbers from its seed"
_UNREPLAYABLE = (
    "runs cannot be replayed, because the environment or a policy draws random numbers that do not "
    "follow the seed: early runs were tested against late ones, but a small dependence between "
    "runs would not show"
)


def sample_size(runs: int, steps: float) -> float:
    """How many of so many runs, of so many steps each, are replayed.

    A box narrows as 1/√runs, and √runs replays find a fault that is a few times as common as that.
    """
    cost = steps + _START_STEPS
    cheap = min(_SHARE * runs, _CHEAP_STEPS / cost)
    return min(runs, max(_LEAST_REPLAYS, math.sqrt(runs), cheap, _FREE_STEPS / cost))


def _such_as(paths: Sequence[str]) -> str:
    """The first path for a message, without the `.env` of each wrapper on the way."""
    if not paths:
        return ""
    path = re.sub(r"(\.env)+(?=\.)", "", paths[0])
    return f" (such as {path[:60]})"


class Audit:
    """Audits one job, of which about `planned` runs will be certified.

    The `earlier` audits are of jobs that have played in the same environment, such as a search's.

    Attributes:
        note: What the user should know about the way that the runs were made, if anything.
        replays: Counts the cost.
        runs: How many certifying runs have passed, of which `replayed` were played again.
        lowest_rate: The lowest chance that any of those runs had of being replayed.
        passed: For a checkpoint: the latest recordings that were repeated, and one of each policy.
    """

    def __init__(self, job: GymnasiumJob, key: int, planned: int, earlier: Sequence[Audit]) -> None:
        self.job, self._key, self.planned, self._earlier = job, key, planned, earlier
        self.replays = Replays(job)
        self.witnesses = Witnesses(job, self.replays)
        self.note: str | None = None
        self._unrepeated_fault: EpisodeError | None = None
        #: The repeats of an episode that showed unseeded noise, if any did.
        self._early: list[Trace] = []
        self._forget_runs()

    def _forget_runs(self) -> None:
        self.runs = self.replayed = 0
        self.lowest_rate = 1.0
        self.passed: list[Recording] = []
        self._drift = noise.DriftTest(self.job, self._early, self.replays.count)

    @property
    def premise(self) -> Premise:
        """What the runs that have passed rest on."""
        whole = self.job.originals.is_whole(self.job.scope)
        if not self.job.replayable:
            return Premise("statistical", self.runs, whole=whole)
        if self.lowest_rate == 0:
            missable = 1.0
        elif self.lowest_rate < 1:  # k faulty runs all go unreplayed with the chance (1 − rate)^k
            missable = min(math.log(_MISS) / math.log1p(-self.lowest_rate) / self.runs, 1.0)
        else:
            missable = 0.0
        return Premise("replayed", self.runs, self.replayed, missable, whole=whole)

    @contextmanager
    def experimenting(self) -> Iterator[None]:
        """Play episodes here that leave the caller's objects, logs and counters as they were."""
        with undisturbed(), self.job.originals.snapshot.keeping_shared():
            try:
                yield
            finally:
                self.job.put_back()

    def open(self) -> None:
        """Play the witnesses, before any other episode."""
        with self.experimenting():
            self.witnesses.record(self._key, self.planned)
            if not self._earlier and self.witnesses.opening_is_gone(self.repeats):
                self._refuse(
                    "its very first episodes cannot be played again, so they or its constructor "
                    "have changed something for good, such as a file, a cache or a counter"
                )
        if self._earlier:  # what was found of the environment holds for these policies too
            slowest = max(self._earlier, key=lambda x: (not x.job.replayable, x.job.way))
            self.job.replayable = slowest.job.replayable
            self.start_in(slowest.job.way, slowest.note)

    def rehearse(self) -> None:
        """Test the reused instance now, so that a search is not misled by state that it keeps."""
        if self.job.way is Way.UNTOUCHED or not self.job.replayable:
            return
        with undisturbed():
            recordings = self.witnesses.played_in_a_row()
        unknown = [x for x in recordings if x not in self.witnesses.recordings]
        if wrong := self.first_unrepeated(unknown):
            self._slow_down(wrong)

    def _rate(self, blocks: Blocks) -> float:
        runs = max(blocks.planned, self.runs + int(blocks.runs.sum()))
        return sample_size(runs, self.witnesses.mean_steps) / runs

    def choose(self, blocks: Blocks) -> frozenset[int]:
        """The seeds of a request's runs that are to be replayed.

        They are a random sample, and one run of each of the caller's policies that has had none.
        Where only our own code acts on a preference, one run speaks for all preferences.
        """
        if not self.job.replayable:
            return frozenset()
        ends = np.cumsum(blocks.runs)
        random = np.random.default_rng([int(blocks.keys[0]), int(blocks.first.sum())])
        places = random.choice(ends[-1], math.ceil(self._rate(blocks) * ends[-1]), replace=False)
        rows = np.searchsorted(ends, places, side="right")
        families, lacking = self.job.families, []
        replayed = {*(recording.which for recording in self.passed), *rows.tolist()}
        covered = {families[row] for row in replayed} if families else set()
        for row, policy in enumerate(self.job.policies or ()):
            is_covered = families[row] in covered if is_ours(policy) else row in replayed
            if blocks.runs[row] and not is_covered and not is_hashed(policy):
                covered.add(families[row])
                lacking.append(row)
        from_the_end = np.r_[ends[rows] - places, 1 + random.integers(blocks.runs[lacking])]
        rows = np.r_[rows, lacking].astype(int)
        numbers = blocks.first[rows] + blocks.runs[rows] - from_the_end
        return frozenset(episode_seeds(blocks.keys[rows], numbers).tolist())

    def observe(self, which: NDArray[np.int64], blocks: Tally) -> None:
        """See finished blocks of certifying runs, in order."""
        if not self.job.replayable:
            for row, policy in enumerate(which.tolist()):
                self._drift.add(policy, blocks[[row]])

    def first_unrepeated(self, recordings: Sequence[Recording]) -> Recording | None:
        """The first recording that the plain loop does not repeat, if any."""

        def replay() -> Recording | None:
            return next((x for x in recordings if not self.replays.repeats(x)), None)

        with self.experimenting():
            return self.job.originals.afresh(self.job.scope, replay)

    def repeat(self, which: Sequence[int], seeds: Sequence[int]) -> list[Episode]:
        """The episodes that the plain loop plays with these policies and seeds."""
        job = self.job

        def play(which: int, seed: int) -> Episode:
            with job.originals.untouched(seed, job.scope) as instance:
                episode = job.play(instance.env, which, seed)
            self.replays.count(episode.steps)
            return episode

        with self.experimenting():
            return job.originals.afresh(job.scope, lambda: list(map(play, which, seeds)))

    def test_witnesses(self) -> None:
        """Slow down unless they all still repeat."""
        with self.experimenting():
            witness = self.witnesses.first_unrepeated() if self.job.replayable else None
        if witness:
            self._slow_down(witness)

    def review(self, blocks: Blocks, recordings: Sequence[Recording], *, here: bool) -> None:
        """Let a finished request stand, or else slow down. `here` is false if workers made it."""
        if self.job.replayable:
            for audit in (*self._earlier, self):
                audit.test_witnesses()
            if wrong := self.first_unrepeated(recordings[::-1]):
                self._drop_a_shortcut(wrong, here=here)
        else:
            # Putting the objects back would make a home-made generator repeat its numbers in each
            # round. Only runs with untouched starts have early repeats, which are played again.
            with self.experimenting() if self._early else nullcontext():
                drifting = self._drift.drifting_policy()
            if drifting is not None:
                label = self.job.label(drifting)
                self._refuse(f"the late runs of {label} earn differently from its early ones")
        self.lowest_rate = min(self.lowest_rate, self._rate(blocks))
        self.runs += int(blocks.runs.sum())
        self.replayed += len(recordings)
        every = [*self.passed, *recordings]
        of_each = {x.which: x for x in every if self.job.policies}
        self.passed = list(dict.fromkeys([*of_each.values(), *every[-_LATEST:]]))

    def after_fault(self, error: EpisodeError, *, here: bool) -> NoReturn:
        """Raise an episode's fault if the plain loop has it too. If not, it is a difference."""
        job = self.job
        if job.way is Way.UNTOUCHED or not job.replayable:
            raise error
        try:
            (episode,) = self.repeat([error.which], [error.seed])
        except EpisodeError:
            raise error from error.__cause__
        if not job.is_within_bounds(episode):
            raise error
        self._unrepeated_fault = error
        self._drop_a_shortcut(Recording(error.which, error.seed, 0), here=here)

    def stop_batches(self, reason: str) -> NoReturn:
        """Go on one episode at a time."""
        self._go_on(Way.WORKERS, f"the policies ran one episode at a time, because {reason}")

    def _drop_a_shortcut(self, wrong: Recording, *, here: bool) -> NoReturn:
        if wrong.actions:  # only a batch records them
            self.stop_batches("a batch does not act as single calls do")
        if not here:
            reason = "the workers' copies do not act like the originals"
            self._go_on(Way.ONE_INSTANCE, f"everything ran in one process, because {reason}")
        self._slow_down(wrong)

    @property
    def repeats(self) -> int:
        """How often an episode is repeated to see whether it varies. More runs meet rarer noise."""
        affordable = min(_MOST_REPEATS, _REPEAT_STEPS / self.witnesses.mean_steps)
        return max(int(min(max(self.planned, self.runs), affordable)), noise.LEAST_REPEATS)

    def _slow_down(self, wrong: Recording) -> NoReturn:
        """Give each episode an untouched start, or else refuse. If it is noise, stop replaying."""
        job, repeats, count = self.job, self.repeats, self.replays.count
        with self.experimenting():
            # Rare noise takes many repeats to show, which are spent only before a refusal.
            is_last = job.way is Way.UNTOUCHED
            self._early = noise.unseeded_repeats(job, wrong, repeats if is_last else 1, count)
            wear = None if self._early else noise.wear(job, wrong, repeats, count)
            if wear and wear.is_noise and not is_last:
                self._early = noise.unseeded_repeats(job, wrong, repeats, count)
        if self._early or wear is None:
            self._give_up_replays(Way.UNTOUCHED, "; each run had an untouched start")
        if is_last:
            self._refuse(f"the same seed gives another episode later on{_such_as(wear.changed)}")
        if wear.is_noise and job.policies and hook(job.policies[wrong.which], "observe"):
            self._refuse(f"a policy learns, or is its own random generator{_such_as(wear.changed)}")
        if wear.is_noise:
            self._give_up_replays(Way.ONE_INSTANCE, "")
        if wear.kept_draws:
            self._refuse(
                f"the first one draws random numbers that the environment or a policy keeps for "
                f"all others{_such_as(sorted(wear.kept_draws))}"
            )
        if wear.changed:
            cause = f"state outlives an episode{_such_as(wear.changed)}"
        else:
            cause = "episodes differ between a new instance and a used one"
        self._go_on(Way.UNTOUCHED, f"{cause}, so each run had an untouched start")

    def _give_up_replays(self, way: Way, remark: str) -> NoReturn:
        # The fault was then a real event. New runs would be a second try, and so hide it.
        if self._unrepeated_fault:
            raise self._unrepeated_fault
        self.job.replayable = False
        self._go_on(way, _UNREPLAYABLE + remark)

    def start_in(self, way: Way, note: str | None) -> None:
        """Forget all runs, and make the next ones in this way."""
        self.job.way, self.note = way, note
        self.job.close()
        self._forget_runs()
        if way is Way.UNTOUCHED and self.job.originals.snapshot.has_tied_env:
            with self.experimenting():  # only now do they start untouched
                self.witnesses.record_all_but_the_first()

    def _go_on(self, way: Way, note: str) -> NoReturn:
        self.start_in(way, note)
        raise RunsVoid

    def _refuse(self, cause: str) -> NoReturn:
        raise AuditError(
            f"episodes of {self.job.target.name} are not independent: {cause}; {_ADVICE}"
        )
