"""Who gets the runs of each round of `certify`. All of this steers, and none of it claims."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field

import numpy as np

from mo_lss.api.budgets import Budget
from mo_lss.certification.evidence import Evidence, Round
from mo_lss.errors import InputError
from mo_lss.search.settings import MAX_RUNS
from mo_lss.search.spending import Forecast, half_widths, largest, margins
from mo_lss.simulation.pilots import refuse_if_no_run_ends
from mo_lss.simulation.simulator import Simulator
from mo_lss.statistics.tallies import STEPS, Tally

#: Under a precision, each policy gets at least this many runs.
_LEAST_RUNS = 16
#: Under a time limit, a round takes about this share of the time so far. Ctrl-C loses one round.
_ROUND_SHARE = 0.4
#: But it need not take under this many seconds.
_ROUND_SECONDS = 3.0


def work(tally: Tally) -> np.ndarray:
    """The steps that each policy's runs took, with a reset counted as three."""
    return tally.data[:, STEPS] + 3 * tally.runs


def seconds_each(seen: Tally, pace: float) -> np.ndarray:
    """The seconds that a run of each policy takes."""
    return pace * work(seen) / seen.runs


@dataclass
class Allocator:
    """Plans rounds. Without a time limit, the clock changes no plan.

    Attributes:
        block: Rounds are multiples of this many runs, where time allows.
        floors: What a query asks of each objective, if there is one.
        deadline: The `time.monotonic()` of the time limit.
        pace: The seconds that a unit of `work` took most recently.
    """

    simulator: Simulator
    budget: Budget
    interval: str
    block: int
    floors: np.ndarray | None
    deadline: float
    pace: float
    _began: float = field(default_factory=lambda: time.monotonic())
    #: When the last round was planned, and the work that had been done by then.
    _planned: tuple[float, float] | None = None

    def left(self) -> float:
        """The seconds until the time limit."""
        return self.deadline - time.monotonic()

    def to_count(self, evidence: Evidence, runs: np.ndarray) -> Round | None:
        """The next round towards so many runs of each policy."""
        if evidence.fresh.runs.any():
            refuse_if_no_run_ends(self.simulator, evidence.seen)
        more = self._next_round(evidence, runs, math.inf)
        return (
            Round(more, np.minimum(2 * (evidence.fresh.runs + more), runs)) if more.any() else None
        )

    def to_goal(self, evidence: Evidence) -> Round | None:
        """The next round, until the precision is reached or the time is up."""
        simulator, limit, done = self.simulator, self.budget.time_limit, evidence.fresh.runs
        if np.isnan(evidence.log_delta).all():
            return None
        if done.any():
            refuse_if_no_run_ends(simulator, evidence.seen)
        is_first, worked = self._planned is None, float(work(evidence.fresh).sum())
        if self._planned:
            self.pace = (time.monotonic() - self._planned[0]) / (worked - self._planned[1])
        goal = self.goal(evidence.seen, evidence.log_delta, done, self.too_wide(evidence))
        simulator.begin("certifying", None if limit else int(goal.sum()))
        simulator.advance(int(done.sum()))
        seconds, usable = math.inf, 0.8 * self.left()
        if limit:
            seconds = max(_ROUND_SECONDS, _ROUND_SHARE * (time.monotonic() - self._began))
            seconds = min(seconds, limit / 4, usable)
        more = self._next_round(evidence, goal, seconds)
        if (needs := more @ seconds_each(evidence.seen, self.pace)) > max(usable, 0):
            more = np.floor(more * usable / needs).clip((more > 0) & is_first)
        if not more.any() or (not is_first and self.left() < 0.01 * (limit or 0)):
            return None
        self._planned = time.monotonic(), worked
        return Round(more, goal)

    def too_wide(self, evidence: Evidence) -> np.ndarray:
        """A mask of the boxes that are short of the precision."""
        return self.lack_precision(evidence.counted, *evidence.corners())

    def lack_precision(self, tally: Tally, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The same, for boxes with these corners."""
        wide = half_widths(margins(tally, low, high)) > (self.budget.precision or math.inf)
        return wide.any(axis=1) & (tally.runs > 0)

    def _next_round(self, evidence: Evidence, goal: np.ndarray, seconds: float) -> np.ndarray:
        """Runs for the policies that are furthest from their goals, to fill about `seconds`."""
        done, block, cost = evidence.fresh.runs, self.block, seconds_each(evidence.seen, self.pace)
        # A round at most doubles the runs, so that plans rest on enough of them.
        wanted = np.minimum(goal - done, np.maximum(done, block)).clip(0)
        if seconds == math.inf:
            return np.minimum(np.ceil(wanted / block) * block, goal - done).clip(0)

        def up_to(part: float) -> np.ndarray:
            runs = np.ceil(np.minimum(part * goal - done, wanted) / block) * block
            return np.minimum(runs, goal - done).clip(0)

        runs = up_to(part := largest(lambda x: up_to(x) @ cost <= seconds, 1e-15, 1.0))
        runs = runs if runs.any() else up_to(part * 1.01 + 1e-9)
        if not runs.any() or runs @ cost <= seconds:
            return runs
        # There is no time for even one block of runs for each policy, so they take turns.
        order = np.lexsort((-goal, done / np.maximum(goal, 1), runs == 0))
        late = np.cumsum((runs * cost)[order]) > seconds
        late[: self.simulator.workers.count] = False
        runs[order[late]] = 0
        return runs

    def goal(
        self,
        seen: Tally,
        log_delta: np.ndarray,
        done: np.ndarray,
        wide: np.ndarray | None = None,
    ) -> np.ndarray:
        """The runs that each policy should have in the end. `wide` boxes lack the precision."""
        budget, active, goal = self.budget, ~np.isnan(log_delta), np.zeros(len(done))
        typical = float(np.mean(log_delta[active]))
        forecast = Forecast(self.simulator.target, seen[active], self.interval, typical)
        cost, seconds = seconds_each(seen, self.pace), max(self.left(), 0)
        if budget.precision is None:
            goal[active] = forecast.in_time(seconds, cost[active], done[active], self.floors)
        else:
            goal[active] = forecast.runs_for(0.95 * np.array(budget.precision))
            if (goal >= MAX_RUNS * 0.99).any() and not (budget.runs or budget.time_limit):
                raise InputError(f"this precision needs over {MAX_RUNS:,} runs a policy: relax it")
            goal = np.maximum(goal, np.maximum(np.ceil(1.15 * done), _LEAST_RUNS))
            needs = goal = np.where(active & ((done == 0) | wide), goal, done)
            if (needs - done) @ cost > seconds:  # all fall short by the same factor
                part = largest(lambda x: (x * needs - done).clip(0) @ cost <= seconds, 1e-15, 1.0)
                goal = np.maximum(np.ceil(part * needs), done)
        return np.minimum(goal, budget.runs or MAX_RUNS)
