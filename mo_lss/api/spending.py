"""One certification of given policies: a pilot if it needs one, and then the budget."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from mo_lss.api.aiming import Aim
from mo_lss.api.allocation import Allocator, round_towards, seconds_each, work
from mo_lss.api.budgets import Budget
from mo_lss.api.far_floors import far_floor_note
from mo_lss.api.open_sides import warn_of_open_sides
from mo_lss.api.timing import START_UP
from mo_lss.certification.certificate import Certificate
from mo_lss.certification.evidence import Evidence, Method
from mo_lss.certification.ledger import Ledger, Shares, even_split
from mo_lss.certification.loop import Allocation, AnyTime, Fixed, certify
from mo_lss.errors import InputError, OutOfTime
from mo_lss.policies.protocol import Policy
from mo_lss.results.scores import NO_BOX
from mo_lss.simulation.pilots import pilot_size, run_pilot
from mo_lss.simulation.sampler import Sampler
from mo_lss.simulation.simulator import Simulator
from mo_lss.simulation.tasks import Stage
from mo_lss.statistics.tallies import Tally

#: With more policies than this, one whose box shows it beaten needs no precision.
_MANY = 16
#: Under a precision or a time limit, the pilot doubles from so many runs of each policy.
_FIRST_PILOT = 4
#: It ends at so many, or before it would take this share of the budget.
_MOST_PILOT = 16
_PILOT_SHARE = 0.1
#: The seconds that compiling a model may add to a time limit.
_COMPILING = 60.0
_GROUP = "rounds"


@dataclass
class Spending:
    """One certification of given policies.

    Attributes:
        shares: How α is split.
        aim: What the scores are measured by, if they have a share.
        has_claim: A mask of the policies with a claim. They get the precision however bad they are.
        floors: What a query asks of each objective, if there is one.
        deadline: The `time.monotonic()` of the time limit.
    """

    simulator: Simulator
    policies: list[Policy]
    budget: Budget
    interval: str
    shares: Shares
    aim: Aim | None
    has_claim: np.ndarray
    floors: np.ndarray | None
    deadline: float

    @property
    def _most_each(self) -> int | None:
        even = self.budget.total_runs and self.budget.total_runs // len(self.policies)
        return min(filter(None, (self.budget.runs, even)), default=None)

    def _left(self) -> float:
        return self.deadline - time.monotonic()

    def certify(self) -> Certificate:
        """Pilot, then certify until the budget is spent or Ctrl-C comes."""
        simulator, ledger, limit = self.simulator, Ledger(sum(self.shares)), self.budget.time_limit
        try:
            resumed, pilot, keep, pace = self._start()
            with simulator.time_limit(max(self._left(), 0) + START_UP):
                source = Sampler(simulator, self.policies, pilot, self._most_each)
        except OutOfTime:
            raise InputError(f"{limit:g} seconds are too few to run each policy once") from None
        # However long starting up took, some time is kept for the runs.
        self.deadline = max(self.deadline, time.monotonic() + min((limit or math.inf) / 2, 2.0))
        keep = keep & ~source.pilot.exact
        allocator = Allocator(
            simulator=simulator,
            budget=self.budget,
            interval=self.interval,
            block=source.block,
            floors=self.floors,
            deadline=self.deadline,
            aim=self.aim,
            may_stop=~self.has_claim & (len(self.policies) > _MANY),
            pace=pace,
            spent=min(source.pilot.runs.sum(), (self.budget.total_runs or 0) - keep.sum()),
        )
        stopping: Fixed | AnyTime
        allocation: Allocation
        if self.budget.fixed:
            stopping = self._fixed(keep, resumed)
            allocation = partial(round_towards, stopping.runs, simulator, source.block)
        else:
            stopping = AnyTime(self._shares(allocator, source.pilot, keep))
            allocation = allocator.next_round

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
                math.log(self.shares.boxes),
                for_scores=self.shares.scores,
                allocation=allocation,
                resumed=resumed,
                remember=remember,
            )
        simulator.notes += self._notes(boxes, keep, allocator)
        return boxes

    def _start(self) -> tuple[Evidence | None, Tally, np.ndarray, float]:
        """What a checkpoint holds; a pilot; a mask of the policies that get runs; and the pace."""
        simulator, target = self.simulator, self.simulator.target
        start_up = _COMPILING if target.model else START_UP
        patience = (self.budget.time_limit or math.inf) + start_up
        with simulator.time_limit(patience):
            running = simulator.running(self.policies)
        running.start_workers()
        with simulator.time_limit(patience):
            warn_of_open_sides(simulator, self.policies, self.interval)
        if saved := simulator.checkpoint.get(_GROUP):
            resumed = Evidence.from_arrays(Method.of(self.interval, target.objectives), saved)
            return resumed, resumed.pilot, ~np.isnan(resumed.log_delta), float(saved["pace"])
        pilot, pace = self._pilot(patience)
        return None, pilot, np.ones(len(pilot), bool), pace

    def _fixed(self, keep: np.ndarray, resumed: Evidence | None) -> Fixed:
        simulator, runs = self.simulator, self.budget.fixed or 0
        tuning = keep * (pilot_size(runs) - 1) * self._tunes(resumed)
        simulator.begin("certifying", int(runs * keep.sum() + tuning.sum()))
        simulator.advance(int(resumed.fresh.runs.sum()) if resumed else 0)
        more_pilot = partial(simulator.simulate, self.policies, tuning, Stage.PILOT)
        spare = np.arange(len(keep)) < self.budget.spare
        return Fixed(keep * (runs + spare), interruptible=True, tuning=more_pilot)

    def _tunes(self, resumed: Evidence | None) -> bool:
        """Only the Bernstein bound needs a pilot, and an old checkpoint may hold a whole one."""
        return self.interval == "bernstein" and (resumed is None or resumed.pilot.runs.max() <= 1)

    def _shares(self, allocator: Allocator, pilot: Tally, keep: np.ndarray) -> np.ndarray:
        """Under a time limit, half of α goes where the runs will: to the boxes that count most."""
        if self.budget.precision or self.aim or not (self.budget.time_limit and keep.any()):
            return keep * 1.0
        log_delta = even_split(
            math.log(self.shares.boxes), keep, len(self.simulator.target.objectives)
        )
        goal = allocator.goal(pilot, log_delta, np.zeros(len(keep)))
        return keep * (0.5 + 0.5 * keep.sum() * goal / goal.sum())

    def _notes(self, boxes: Certificate, keep: np.ndarray, allocator: Allocator) -> list[str]:
        cause = "--total-runs" if self.budget.total_runs else "--runs"
        cause = "the time limit" if self.budget.time_limit else cause
        notes = []
        if boxes.interrupted:
            cause = "Ctrl-C"
            notes.append("Ctrl-C stopped the work early; the boxes hold all the same")
        wide = allocator.lack_precision(boxes.tally, boxes.low, boxes.high)
        for rows, what in (
            (~keep & ~boxes.tally.exact, f"got {NO_BOX} in the release that began this checkpoint"),
            (keep & (boxes.tally.runs == 0), f"got {NO_BOX} before {cause} stopped the work"),
            (wide, f"are short of the precision because of {cause}"),
        ):
            if rows.any():
                notes.append(f"{rows.sum()} of {len(rows)} policies {what}")
        return notes + far_floor_note(self.simulator.target, boxes)

    def _pilot(self, patience: float) -> tuple[Tally, float]:
        """Runs that count in no box, and their pace. There are as few as the budget allows.

        One run shows whether a policy may be exact. More forecast a precision or the time.
        """
        simulator, policies, budget = self.simulator, self.policies, self.budget
        target, limit = simulator.target, budget.time_limit or math.inf
        total = budget.total_runs or math.inf
        forecasts = bool(budget.precision or budget.time_limit)
        tunes = bool(budget.fixed) and self.interval == "bernstein"
        if not (forecasts or tunes or target.model or target.deterministic):
            return Tally.empty(len(policies), len(target.objectives)), 0.0
        simulator.begin("piloting", None)
        began, done = time.monotonic(), 1
        with simulator.time_limit(patience):
            pilot = run_pilot(simulator, policies, done)
        pace = (time.monotonic() - began) / work(pilot).sum()
        with suppress(OutOfTime), simulator.time_limit(self._left()):
            while forecasts and done < _MOST_PILOT and not pilot.exact.all():
                more = max(done, _FIRST_PILOT - done)
                seconds = more * seconds_each(pilot, pace)[~pilot.exact].sum()
                is_late = time.monotonic() - began + seconds > _PILOT_SHARE * limit
                if is_late or (done + more) * len(policies) > _PILOT_SHARE * total:
                    break
                start = time.monotonic()
                tally = simulator.simulate(policies, ~pilot.exact * more, Stage.SCREEN, done)
                pace = (time.monotonic() - start) / work(tally).sum()
                pilot, done = pilot.merged(tally), done + more
        return pilot, pace
