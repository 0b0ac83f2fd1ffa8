"""Who gets the runs of each round of `certify`. All of this steers, and none of it claims."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field

import numpy as np

from mo_lss.api.aiming import Aim, whole_numbers
from mo_lss.api.budgets import Budget
from mo_lss.certification.evidence import Evidence, Round
from mo_lss.errors import InputError
from mo_lss.fronts.dominance import beaten
from mo_lss.search.settings import MAX_RUNS
from mo_lss.search.spending import Forecast, half_widths, largest, margins
from mo_lss.simulation.pilots import refuse_if_no_run_ends
from mo_lss.simulation.simulator import Simulator
from mo_lss.statistics.samples import MAX_EPISODES
from mo_lss.statistics.tallies import STEPS, Tally

#: Under a precision, each policy gets at least this many runs.
_LEAST_RUNS = 16
#: Under a time limit, a round takes about this share of the time so far. Ctrl-C loses one round.
_ROUND_SHARE = 0.4
#: But it need not take under this many seconds.
_ROUND_SECONDS = 3.0
#: Of a total number of runs, this share is first spread evenly.
_SPREAD_FIRST = 0.1
#: A round is planned to fill at most this share of the time that is left, since forecasts err.
_USABLE = 0.8
#: Runs are planned for this share of the precision, so that few boxes come out too wide.
_SLACK = 0.95
#: A box that is still too wide gets at least this many times the runs that it has.
_LEAST_GROWTH = 1.15


def work(tally: Tally) -> np.ndarray:
    """The steps that each policy's runs took, with a reset counted as three."""
    return tally.data[:, STEPS] + 3 * tally.runs


def seconds_each(seen: Tally, pace: float) -> np.ndarray:
    """The seconds that a run of each policy takes."""
    return pace * work(seen) / np.maximum(seen.runs, 1)


def _doubling(done: np.ndarray, goal: np.ndarray, block: int) -> np.ndarray:
    """Whole blocks towards the goal. They at most double the runs, so that plans rest on enough."""
    wanted = np.minimum(goal - done, np.maximum(done, block)).clip(0)
    return np.minimum(np.ceil(wanted / block) * block, goal - done).clip(0)


def round_towards(
    runs: np.ndarray, simulator: Simulator, block: int, evidence: Evidence
) -> Round | None:
    """The next round towards a fixed number of runs of each policy."""
    done = evidence.fresh.runs
    if done.any():
        refuse_if_no_run_ends(simulator, evidence.seen)
    more = _doubling(done, runs, block)
    return Round(more, np.minimum(2 * (done + more), runs)) if more.any() else None


@dataclass
class Allocator:
    """Plans rounds if the runs are not fixed. Without a time limit, the clock changes no plan.

    Attributes:
        block: Rounds are multiples of this many runs, where time allows.
        floors: What a query asks of each objective, if there is one.
        deadline: The `time.monotonic()` of the time limit.
        aim: What the runs are for, if the scores will be bounded directly.
        may_stop: A mask of the policies that need no precision once their box shows them beaten.
        spent: The runs of a total that the pilot has taken. It leaves one for each policy.
        pace: The seconds that a unit of `work` took most recently.
    """

    simulator: Simulator
    budget: Budget
    interval: str
    block: int
    floors: np.ndarray | None
    deadline: float
    aim: Aim | None
    may_stop: np.ndarray
    pace: float
    spent: float
    _began: float = field(default_factory=lambda: time.monotonic())
    #: When the last round was planned, and the work that had been done by then.
    _planned: tuple[float, float] | None = None

    def left(self) -> float:
        """The seconds until the time limit."""
        return self.deadline - time.monotonic()

    def next_round(self, evidence: Evidence) -> Round | None:
        """None once the precision is reached, the total is spent or the time is up."""
        simulator, limit, done = self.simulator, self.budget.time_limit, evidence.fresh.runs
        capped = np.isnan(evidence.log_delta) | (done >= (self.budget.runs or MAX_RUNS))
        if capped.all() or self._runs_left(done) < 1:
            return None
        if done.any():
            refuse_if_no_run_ends(simulator, evidence.seen)
        is_first, worked = self._planned is None, float(work(evidence.fresh).sum())
        if self._planned:
            self.pace = (time.monotonic() - self._planned[0]) / (worked - self._planned[1])
        if not evidence.seen.runs.all():
            return self._first_round(evidence)
        wide = None
        if self.budget.precision:
            wide = self.lack_precision(evidence.counted, *evidence.corners())
        goal = self.goal(evidence.seen, evidence.log_delta, done, wide)
        simulator.begin("certifying", None if limit else round(goal.sum()))
        simulator.advance(int(done.sum()))
        seconds, usable = math.inf, _USABLE * self.left()
        if limit:
            seconds = max(_ROUND_SECONDS, _ROUND_SHARE * (time.monotonic() - self._began))
            seconds = min(seconds, limit / 4, usable)
        if self._aims_at_scores(goal):
            more = self._in_proportion(evidence, goal, seconds)
        else:
            more = self._within_total(self._furthest_behind(evidence, goal, seconds), done)
        if (needs := more @ seconds_each(evidence.seen, self.pace)) > max(usable, 0):
            more = np.floor(more * usable / needs).clip((more > 0) & is_first)
        if not more.any() or (not is_first and self.left() < 0.01 * (limit or 0)):
            return None
        self._planned = time.monotonic(), worked
        return Round(more, goal)

    def _runs_left(self, done: np.ndarray) -> float:
        return (self.budget.total_runs or math.inf) - self.spent - float(done.sum())

    def _first_round(self, evidence: Evidence) -> Round:
        """A few runs of each policy, where no pilot gives anything to steer by."""
        active = ~np.isnan(evidence.log_delta)
        each = min(
            self._runs_left(evidence.fresh.runs) // active.sum(), self.budget.runs or MAX_RUNS
        )
        self.simulator.begin("certifying", self.budget.total_runs)
        first = np.clip(each * _SPREAD_FIRST // 1, min(each, 2), self.block)
        return Round(active * first, active * each)

    def _aims_at_scores(self, goal: np.ndarray) -> bool:
        """Direct bounds need the episodes, which are kept only up to a number."""
        is_free = self.budget.precision is None and self.floors is None
        return self.aim is not None and is_free and goal.sum() <= MAX_EPISODES

    def _in_proportion(self, evidence: Evidence, goal: np.ndarray, seconds: float) -> np.ndarray:
        """A round that takes each policy the same part of the way to its goal."""
        done, active = evidence.fresh.runs, ~np.isnan(evidence.log_delta)
        wanted = (goal - done).clip(0)
        if wanted.sum() < 0.5:
            return 0 * done
        size = max(done.sum(), 2 * active.sum(), self.block)
        size = wanted.sum() if wanted.sum() < 1.5 * size else size
        each = wanted @ seconds_each(evidence.seen, self.pace) / wanted.sum()
        size = min(size, max(seconds, 0) / max(each, 1e-12))
        size = round(min(size, self._runs_left(done)))
        # The achieved utility can use a round only if every policy has a run in it.
        least = active & ((done == 0) | ((wanted > 0) & (size >= 2 * active.sum())))
        beyond = (wanted * size / wanted.sum() - least).clip(1e-12) * (wanted > 0)
        runs = least + whole_numbers(beyond, max(size - least.sum(), 0))
        return np.minimum(runs, (self.budget.runs or MAX_RUNS) - done)

    def _within_total(self, more: np.ndarray, done: np.ndarray) -> np.ndarray:
        """Whole numbers of runs that keep to the total, and leave no policy without a run."""
        more, left = np.ceil(more), self._runs_left(done)
        if more.sum() <= left:
            return more
        unseen = (more > 0) & (done == 0)
        return unseen + whole_numbers(more - unseen + 1e-12, int(left - unseen.sum()))

    def lack_precision(self, tally: Tally, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """A mask of the boxes that are short of the precision, and need it."""
        wide = half_widths(margins(tally, low, high)) > (self.budget.precision or math.inf)
        wide = wide.any(axis=1) & (tally.runs > 0)
        if (wide & self.may_stop).any():
            wide &= ~(self.may_stop & beaten(high, low[tally.runs > 0]))
        return wide

    def _furthest_behind(self, evidence: Evidence, goal: np.ndarray, seconds: float) -> np.ndarray:
        """Runs for the policies that are furthest from their goals, to fill about `seconds`."""
        done, block, cost = evidence.fresh.runs, self.block, seconds_each(evidence.seen, self.pace)
        wanted = _doubling(done, goal, block)
        if seconds == math.inf:
            return wanted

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
        cost, seconds = seconds_each(seen, self.pace), max(self.left(), 0)
        if self._aims_at_scores(done):
            assert self.aim is not None
            shares = self.aim.shares(seen, active & (done < (budget.runs or MAX_RUNS)))
            runs = min(seconds / max(shares @ cost, 1e-12), self._runs_left(done))
            if self._aims_at_scores(aimed := done + shares * runs):
                return np.minimum(np.maximum(aimed, active), budget.runs or MAX_RUNS)
        forecast = Forecast(self.simulator.target, seen[active], self.interval, typical)
        if seconds > self._runs_left(done) * cost[active].mean():  # the total is what binds
            cost, seconds = np.ones(len(done)), self._runs_left(done)
        if budget.precision is None:
            goal[active] = forecast.in_time(seconds, cost[active], done[active], self.floors)
        else:
            goal[active] = forecast.runs_for(_SLACK * np.array(budget.precision))
            if (goal >= MAX_RUNS * 0.99).any() and not (budget.runs or seconds < math.inf):
                raise InputError(f"this precision needs over {MAX_RUNS:,} runs a policy: relax it")
            goal = np.maximum(goal, np.maximum(np.ceil(_LEAST_GROWTH * done), _LEAST_RUNS))
            needs = goal = np.where(active & ((done == 0) | wide), goal, done)
            if (needs - done) @ cost > seconds:  # all fall short by the same factor
                part = largest(lambda x: (x * needs - done).clip(0) @ cost <= seconds, 1e-15, 1.0)
                goal = np.maximum(np.ceil(part * needs), done)
        return np.minimum(np.maximum(goal, active), budget.runs or MAX_RUNS)
