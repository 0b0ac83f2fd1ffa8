"""Which checkpoint of each training a table takes. Scores play no part in the choice."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from mo_lss.reports.methods import canonical, training_seed
from mo_lss.results.result import Result


class Chosen(NamedTuple):
    """One method's results at one checkpoint of each training.

    Attributes:
        results: Those that are taken.
        passed_over: How many are of other checkpoints of the same trainings.
        too_late: How many trainings have no checkpoint as early as was asked for.
    """

    results: list[Result]
    passed_over: int = 0
    too_late: int = 0


def steps_of(result: Result) -> float | None:
    """The training steps behind a result, if it says."""
    return result.cost.get("training_steps")


def chosen_checkpoints(results: Sequence[Result], limit: int | None = None) -> Chosen:
    """Of one method's results, each training's last checkpoint, or its last within `limit` steps.

    Without a training seed, results that share their evaluation's seed and differ in their steps
    count as checkpoints of one training. Taking them for seeds would invent evidence.
    """
    trainings = defaultdict(list)
    for result in results:
        seed = training_seed(result)
        key = ("evaluation", result.method.get("seed")) if seed is None else ("training", seed)
        trainings[canonical(key)].append(result)
    taken: list[Result] = []
    passed_over = too_late = 0
    for training in trainings.values():
        steps = [x for x in map(steps_of, training) if x is not None]
        allowed = [x for x in steps if limit is None or x <= limit]
        if steps and not allowed:
            too_late += 1
            continue
        last = max(allowed, default=None)
        own = [result for result in training if steps_of(result) == last]
        taken += own
        passed_over += len(training) - len(own)
    return Chosen(taken, passed_over, too_late)
