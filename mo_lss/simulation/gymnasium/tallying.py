"""From the episodes of a task to a tally's row for each block."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mo_lss.simulation.gymnasium.plain_loop import Episode
from mo_lss.simulation.tasks import Played, Recording, Task, bad_return, in_episode
from mo_lss.statistics.boxes import widened
from mo_lss.statistics.samples import Episodes
from mo_lss.statistics.tallies import CLIPPED, CUT, HUGE, MISSED, RANDOM, RUNS, STEPS, Tally
from mo_lss.targets.target import Target
from mo_lss_envs.model import signs


class Runs:
    """The runs of a task so far, and the `recordings` of those that will be replayed."""

    def __init__(self, target: Target) -> None:
        self.target, self._open_ended = target, target.open_ended
        self.recordings: list[Recording] = []
        self._episodes: list[Episode] = []
        self._seeds: list[int] = []
        #: For each run of an open-ended model: the least and the most that it could still collect,
        #: whether it missed a goal, and whether it ended.
        self._outlooks: list[tuple[Any, ...]] = []
        self._ends: list[tuple[int, bool]] = []

    def add(self, episode: Episode, seed: int, env: Any) -> None:
        """Add an episode that has just stopped in `env`."""
        self._episodes.append(episode)
        self._seeds.append(seed)
        if self._open_ended:
            self._outlooks.append((*env.outlook(), episode.ended))

    def end_block(self, random: bool) -> None:
        """Close a block, saying whether its runs may have drawn a random number."""
        self._ends.append((len(self._seeds), random))

    def _layers(self, raw: np.ndarray, collected: np.ndarray, clip: np.ndarray) -> np.ndarray:
        """What each run collected, and the worst and the best that it could have come to."""
        target = self.target
        least, most, _, ended = map(np.array, zip(*self._outlooks, strict=True))
        rest = np.where(ended[:, None], 0.0, [least, most]) * signs(target.objectives)
        worst, best = (np.clip(raw + x, *clip) for x in (rest.min(axis=0), rest.max(axis=0)))
        worst = np.maximum(worst, np.minimum(collected, target.bounds[0]))
        best = np.minimum(best, np.maximum(collected, target.bounds[1]))
        return np.stack([collected, worst, best], axis=1)

    def played(self, task: Task, label: Callable[[int], str]) -> Played:
        """The task's outcome. A return that is no number or out of bounds is an error."""
        target, d = self.target, len(self.target.objectives)
        ends, random = np.array(self._ends).T
        runs = np.diff(ends, prepend=0)
        starts, block_of = ends - runs, np.repeat(np.arange(len(runs)), runs)
        returns, undiscounted, steps, _ = zip(*self._episodes, strict=True)
        raw, (low, high) = np.array(returns, dtype=float), widened(target.bounds)
        clip, finite = target.clip_ends, np.isfinite(raw)
        for k in target.model.must_reach if target.model else ():
            lost = [ended and most[k] == np.inf for _, most, _, ended in self._outlooks]
            raw[lost, k] = target.objectives[k].sign * np.inf
        collected = np.where(finite, np.clip(raw, *clip), raw)
        wrong = ~((collected >= low) & (collected <= high) & finite)
        if wrong.any():
            row, k = np.argwhere(wrong)[0]
            cause, which = bad_return(target.objectives[k], collected[row, k]), task.which[block_of]
            raise in_episode(cause, label(which[row]), int(which[row]), self._seeds[row])
        tally, values = Tally.empty(len(runs), d), collected[:, None]
        tally.data[:, RUNS], tally.data[:, RANDOM] = runs, runs * random
        counts = {STEPS: steps, CLIPPED: (collected != raw).any(axis=1)}
        if self._open_ended:
            values = self._layers(raw, collected, clip)
            values = np.where(np.isinf(collected[:, None]), np.sign(values) * HUGE, values)
            counts[MISSED] = [missed for _, _, missed, _ in self._outlooks]
            counts[CUT] = [not ended for *_, ended in self._outlooks]
        for column, count in counts.items():
            tally.data[:, column] = np.add.reduceat(np.array(count, dtype=float), starts)
        with np.errstate(invalid="ignore"):
            gaps = values - values[starts][block_of]
            shift = np.add.reduceat(gaps, starts) / runs[:, None, None]
            tally.mean[:] = values[starts] + shift
            tally.m2[:] = np.add.reduceat((gaps - shift[block_of]) ** 2, starts)
        tally.least[:] = np.minimum.reduceat(collected, starts)
        tally.greatest[:] = np.maximum.reduceat(collected, starts)
        if not task.keep:
            return Played(tally.data, None, self.recordings)
        plain = raw if target.gamma == 1 else np.array(undiscounted, dtype=float)
        in_own_units = (x * signs(target.objectives) + 0.0 for x in (raw, plain))
        seeds = np.array(self._seeds, np.uint64)
        episodes = Episodes(block_of, seeds, np.array(steps, np.int64), *in_own_units)
        return Played(tally.data, episodes, self.recordings)
