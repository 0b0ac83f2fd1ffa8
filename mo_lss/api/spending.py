"""One certification of given policies: screening them, and then spending the budget."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from mo_lss.api.allocation import Allocator, seconds_each, work
from mo_lss.api.budgets import Budget
from mo_lss.api.open_sides import warn_of_open_sides
from mo_lss.certification.certificate import Certificate
from mo_lss.certification.evidence import Evidence, Method
from mo_lss.certification.ledger import Ledger, even_split
from mo_lss.certification.loop import AnyTime, Fixed, certify
from mo_lss.errors import InputError, OutOfTime
from mo_lss.policies.protocol import Policy
from mo_lss.search.heuristics import select
from mo_lss.search.queries import contenders
from mo_lss.simulation.pilots import pilot_size, run_pilot
from mo_lss.simulation.sampler import Sampler
from mo_lss.simulation.simulator import Simulator
from mo_lss.simulation.tasks import Stage
from mo_lss.statistics.boxes import log_share, steering_radii
from mo_lss.statistics.tallies import Tally

#: With more policies than this, only the promising ones get fresh runs.
SCREEN_ABOVE = 16
#: Under a precision or a time limit: the pilot's first and greatest size, and share of time.
_FIRST_PILOT, _PILOT, _SCREENING_PILOT, _PILOT_SHARE = 4, 16, 128, 0.1
#: The seconds that the first episodes may add to a time limit, since they load libraries.
_START_UP = 5.0
#: The same for a model, which has to be compiled.
_COMPILING = 60.0
_GROUP = "rounds"


@dataclass
class Spending:
    """One certification of given policies.

    Attributes:
        needed: A mask of the policies that must get a box, however bad they seem.
        floors: What a query asks of each objective, if there is one.
        deadline: The `time.monotonic()` of the time limit.
    """

    simulator: Simulator
    policies: list[Policy]
    budget: Budget
    interval: str
    alpha: float
    needed: np.ndarray
    floors: np.ndarray | None
    deadline: float

    def _left(self) -> float:
        return self.deadline - time.monotonic()

    def certify(self) -> Certificate:
        """Pilot, then certify until the budget is spent or Ctrl-C comes."""
        simulator, ledger, limit = self.simulator, Ledger(self.alpha), self.budget.time_limit
        try:
            resumed, pilot, keep, pace = self._start()
            with simulator.time_limit(max(self._left(), 0) + _START_UP):
                source = Sampler(simulator, self.policies, pilot, self.budget.runs)
        except OutOfTime:
            raise InputError(f"{limit:g} seconds are too few to run each policy once") from None
        # However long starting up took, some time is kept for the runs.
        self.deadline = max(self.deadline, time.monotonic() + min((limit or math.inf) / 2, 2.0))
        allocator = Allocator(
            simulator, self.budget, self.interval, source.block, self.floors, self.deadline, pace
        )
        keep = keep & ~source.pilot.exact
        stopping: Fixed | AnyTime
        if self.budget.fixed:
            stopping = self._fixed(keep, resumed)
            allocation = partial(allocator.to_count, runs=stopping.runs)
        else:
            stopping = AnyTime(self._shares(allocator, source.pilot, keep))
            allocation = partial(allocator.to_goal)

        def remember(evidence: Evidence) -> None:
            if simulator.checkpoint.path is not None:
                cost = np.array([simulator.runs, simulator.steps])
                arrays = evidence.as_arrays() | {"cost": cost, "pace": np.array(allocator.pace)}
                simulator.checkpoint.keep(_GROUP, arrays, alone=True)

        if resumed and (saved := simulator.checkpoint.get(_GROUP)):
            simulator.runs, simulator.steps = saved["cost"].tolist()
        with simulator.time_limit(self._left()):
            boxes = certify(
                source,
                self.interval,
                stopping,
                ledger,
                ledger.log_alpha,
                allocation=allocation,
                resumed=resumed,
                remember=remember,
            )
        simulator.notes += self._notes(boxes, keep, allocator)
        return boxes

    def _start(self) -> tuple[Evidence | None, Tally, np.ndarray, float]:
        """What a checkpoint holds; a pilot; a mask of the policies that get runs; and the pace."""
        simulator, target = self.simulator, self.simulator.target
        patience = (self.budget.time_limit or math.inf) + (
            _COMPILING if target.model else _START_UP
        )
        with simulator.time_limit(patience):
            running = simulator.running(self.policies)
        running.start_workers()
        with simulator.time_limit(patience):
            warn_of_open_sides(simulator, self.policies, self.interval)
        if saved := simulator.checkpoint.get(_GROUP):
            resumed = Evidence.from_arrays(Method.of(self.interval, target.objectives), saved)
            return resumed, resumed.pilot, ~np.isnan(resumed.log_delta), float(saved["pace"])
        return None, *self._screen(patience)

    def _fixed(self, keep: np.ndarray, resumed: Evidence | None) -> Fixed:
        simulator, runs = self.simulator, self.budget.fixed or 0
        tuning = keep * (pilot_size(runs) - 1) * (len(keep) <= SCREEN_ABOVE)
        simulator.begin("certifying", int(runs * keep.sum() + tuning.sum()))
        simulator.advance(int(resumed.fresh.runs.sum()) if resumed else 0)
        more_pilot = partial(simulator.simulate, self.policies, tuning, Stage.PILOT)
        return Fixed(keep * runs, interruptible=True, tuning=more_pilot)

    def _shares(self, allocator: Allocator, pilot: Tally, keep: np.ndarray) -> np.ndarray:
        """Under a time limit, half of α goes where the runs will: to the boxes that count most."""
        if self.budget.precision is not None or not keep.any():
            return keep * 1.0
        log_delta = even_split(math.log(self.alpha), keep, len(self.simulator.target.objectives))
        goal = allocator.goal(pilot, log_delta, np.zeros(len(keep)))
        return keep * (0.5 + 0.5 * keep.sum() * goal / goal.sum())

    def _notes(self, boxes: Certificate, keep: np.ndarray, allocator: Allocator) -> list[str]:
        cause = "the time limit" if self.budget.time_limit else "--runs"
        notes = []
        if boxes.interrupted:
            cause = "Ctrl-C"
            notes.append("Ctrl-C stopped the work early; the boxes hold all the same")
        wide = allocator.lack_precision(boxes.tally, boxes.low, boxes.high)
        for rows, what in (
            (~keep & ~boxes.tally.exact, "seemed beaten in screening, and got no box"),
            (keep & (boxes.tally.runs == 0), f"got no box before {cause} stopped the work"),
            (wide, f"are short of the precision because of {cause}"),
        ):
            if rows.any():
                notes.append(f"{rows.sum()} of {len(rows)} policies {what}")
        return notes

    def _screen(self, patience: float) -> tuple[Tally, np.ndarray, float]:
        """A pilot, a mask of the policies that deserve fresh runs, and the pilot's pace.

        Policies that seem beaten drop out as the pilot doubles, at the last by the boldest rule.
        """
        simulator, policies, fixed = self.simulator, self.policies, self.budget.fixed
        screening, keep = len(policies) > SCREEN_ABOVE, np.ones(len(policies), bool)
        if fixed:
            full = pilot_size(fixed) if screening else 1  # the rest comes after the fresh runs
            done = max(full // 8, min(full, 16))
        else:
            full, done = _SCREENING_PILOT if screening else _PILOT, 1
        simulator.begin("screening" if screening else "piloting", None)
        began, limit = time.monotonic(), self.budget.time_limit or math.inf
        with simulator.time_limit(patience):
            pilot = run_pilot(simulator, policies, done)
        pace = (time.monotonic() - began) / work(pilot).sum()
        with suppress(OutOfTime), simulator.time_limit(self._left()):
            while True:
                more = done if fixed else max(done, _FIRST_PILOT - done)
                seconds = more * seconds_each(pilot, pace)[keep & ~pilot.exact].sum()
                last = done >= full or time.monotonic() - began + seconds > _PILOT_SHARE * limit
                if screening and (fixed or done >= _FIRST_PILOT):
                    keep = self._promising(pilot, keep, bold=done >= full)
                if last or not (keep & ~pilot.exact).any():
                    break
                start, runs = time.monotonic(), (keep & ~pilot.exact) * more
                tally = simulator.simulate(policies, runs, Stage.SCREEN, done)
                pace = (time.monotonic() - start) / work(tally).sum()
                pilot, done = pilot.merged(tally), done + more
        return pilot, keep, pace

    def _promising(self, pilot: Tally, keep: np.ndarray, *, bold: bool) -> np.ndarray:
        means, kept = pilot[keep].estimate, keep.copy()
        radii = steering_radii(pilot[keep], log_share(math.log(self.alpha), *pilot.least.shape))
        kept[keep] = select("fe" if bold else "cf", means, radii)
        if self.floors is not None:
            kept[keep] |= contenders(means, radii, self.floors.tolist())
        return kept | self.needed | pilot.exact
