"""The statistics of a certification: its kind of interval, and how its α is split."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mo_lss.api.budgets import Budget
from mo_lss.arguments import one_of
from mo_lss.errors import InputError
from mo_lss.statistics.boxes import GAFFKE, INTERVALS
from mo_lss.statistics.samples import MAX_EPISODES
from mo_lss.targets.target import Target


def _keeps_episodes(budget: Budget, policies: int) -> bool:
    """Under a precision or a time limit, that is not known beforehand."""
    return (budget.total_runs or (budget.fixed or 0) * policies + budget.spare) <= MAX_EPISODES


def chosen_interval(
    asked: str | None,
    target: Target,
    budget: Budget,
    policies: int,
    stored: Mapping[str, Any] | None,
) -> str:
    """The one asked for, else that of a checkpoint's `stored` settings, else the tightest."""
    obstacle = None
    if not budget.fixed:
        obstacle = "a number of runs that is fixed beforehand, so only --runs"
    elif not _keeps_episodes(budget, policies):
        obstacle = f"each episode, and at most {MAX_EPISODES:,} are kept"
    elif target.open_ended:
        obstacle = "whole episodes, and here some may be cut"
    if asked is None:
        was_default = stored is not None and stored.get("interval") == "bernstein"
        return "bernstein" if obstacle or was_default else GAFFKE
    if one_of("interval", asked, (*INTERVALS, GAFFKE)) == GAFFKE and obstacle:
        raise InputError(f"the interval gaffke needs {obstacle}")
    return asked


def bounds_scores(
    interval: str, target: Target, budget: Budget, policies: int, stored: Mapping[str, Any] | None
) -> bool:
    """Whether the scores get a share of α. With one policy, its box says all there is to say."""
    if stored is not None and "direct_bounds" not in stored:
        return False  # the checkpoint's boxes have taken all of α
    is_possible = bool(np.isfinite(target.bounds[0]).all()) and not target.open_ended
    is_wanted = policies > 1 and interval in (GAFFKE, "bernstein")
    return is_possible and is_wanted and _keeps_episodes(budget, policies)
