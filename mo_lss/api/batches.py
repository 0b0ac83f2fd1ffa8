"""Certifying batch after batch of strategies to a precision, as the incremental scheme does.

The hull of the low corners is the inner front, and that of the high corners the outer one.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mo_lss.api.candidates import Certified
from mo_lss.certification.certificate import Certificate
from mo_lss.certification.ledger import Ledger
from mo_lss.certification.loop import Fixed, certify
from mo_lss.errors import OutOfTime, SimulationError
from mo_lss.legacy.checkpoints import upgraded_front
from mo_lss.search.incremental import is_within, runs_needed
from mo_lss.search.settings import Settings
from mo_lss.simulation.pilots import refuse_if_no_run_ends, run_pilot
from mo_lss.simulation.sampler import Sampler
from mo_lss.simulation.simulator import Simulator
from mo_lss.statistics.boxes import log_share
from mo_lss.statistics.tallies import Tally

#: The paper's f: the share of what is left of α that each batch takes.
SHARE = 0.1
#: Attempts at a group's precision take these shares of its α.
_ATTEMPTS = (0.8, 0.15, 0.05)
#: Runs are planned for this share of the precision, so that few boxes come out too wide.
_SLACK = 0.9
#: The same for a box that did come out too wide.
_SLACK_AGAIN = 0.8
_GROUP = "incremental"


@dataclass(frozen=True)
class _Front:
    """What is certified so far, and where the scheme stands."""

    ids: np.ndarray
    boxes: Certificate
    batch: int = 0
    #: Batches that took a share of α. One whose values are all exact needs none.
    charged: int = 0

    def extended(self, ids: np.ndarray, boxes: Certificate) -> _Front:
        """With more boxes, less those whose best corner some worst corner dominates."""
        ids, boxes = np.r_[self.ids, ids], self.boxes.joined(boxes)
        keep = boxes.unbeaten()
        return replace(self, ids=ids[keep], boxes=boxes[keep])


class _Scheme:
    def __init__(self, simulator: Simulator, settings: Settings) -> None:
        self._simulator, self._settings, self._ledger = simulator, settings, Ledger(settings.alpha)
        self._precision = np.array(settings.own["precision"])
        none = np.zeros(0, np.int64)
        pilot = Tally.empty(0, len(self._precision))
        self.front = _Front(none, self._certify(Sampler(simulator, none, pilot), none, 0.0))
        if saved := simulator.checkpoint.get(_GROUP):
            batch, charged, simulator.runs, simulator.steps = saved["counts"].tolist()
            boxes = self.front.boxes.with_arrays(upgraded_front(saved))
            self.front = _Front(saved["ids"], boxes, batch, charged)
            if charged:
                log_spent = self._ledger.log_alpha + math.log1p(-((1 - SHARE) ** charged))
                self._ledger.take("earlier batches", log_spent)

    def _certify(self, source: Sampler, runs: np.ndarray, log_alpha: float) -> Certificate:
        return certify(source, self._settings.interval, Fixed(runs), self._ledger, log_alpha)

    def _runs_for(self, pilot: Tally, slack: float, log_alpha: float, count: int) -> np.ndarray:
        log_delta = log_share(log_alpha, count, len(self._precision))
        precision = slack * self._precision
        return runs_needed(self._simulator, pilot, precision, self._settings.interval, log_delta)

    def _to_precision(
        self, ids: np.ndarray, pilot: Tally, runs: np.ndarray, log_alpha: float, index: int
    ) -> Certificate:
        """Certify a group. A box that comes out too wide is made again, on more and fresh runs."""
        log_parts = [log_alpha + math.log(share) for share in _ATTEMPTS]
        source = Sampler(self._simulator, ids, pilot, index=len(_ATTEMPTS) * index)
        if (source.pilot.exact != pilot.exact).any():
            runs = self._runs_for(source.pilot, _SLACK, log_parts[0], len(ids))
        boxes, tried = self._certify(source, runs, log_parts[0]), runs > 0
        for attempt, log_part in enumerate(log_parts[1:], start=1):
            wide = tried & ~is_within(boxes.low, boxes.high, boxes.mean, self._precision)
            if not wide.any():
                break
            pilot = boxes.tally[wide]
            source = Sampler(
                self._simulator, ids[wide], pilot, index=len(_ATTEMPTS) * index + attempt
            )
            again = self._certify(
                source, self._runs_for(pilot, _SLACK_AGAIN, log_parts[-1], len(ids)), log_part
            )
            places = np.where(wide, len(ids) + np.cumsum(wide) - 1, np.arange(len(ids)))
            boxes, tried = boxes.joined(again)[places], wide
        return boxes

    def add_batch(self, ids: np.ndarray) -> None:
        simulator, batch, m = self._simulator, self.front.batch, len(ids)
        pilot_runs, group_runs = (200, 2**21) if simulator.compiled else (16, 2**10)
        pilot = run_pilot(simulator, ids, 16 if self._settings.looping else pilot_runs, batch)
        if batch == 0:
            refuse_if_no_run_ends(simulator, pilot)
        log_alpha = math.log(self._settings.alpha * SHARE) + self.front.charged * math.log1p(-SHARE)
        runs, spent = np.zeros(m, np.int64), dict(self._ledger.spent)
        if not pilot.exact.all():
            runs = self._runs_for(pilot, _SLACK, log_alpha + math.log(_ATTEMPTS[0]), m)
        # The cheapest go first, in groups, so that an interruption loses little.
        order = np.argsort(runs, kind="stable")
        cuts = np.flatnonzero(np.diff(np.cumsum(runs[order]) // group_runs)) + 1
        for number, rows in enumerate(np.split(order, cuts)):
            log_part, group = log_alpha + math.log(len(rows) / m), ids[rows]
            try:
                boxes = self._to_precision(
                    group, pilot[rows], runs[rows], log_part, batch * m + number
                )
            except SimulationError as error:
                if isinstance(error.sampled, Certificate) and len(error.sampled) == len(group):
                    error.sampled = Certified(group, error.sampled, m)
                raise
            self.front = self.front.extended(group, boxes)
        charged = self.front.charged + bool(runs.any() or self._ledger.spent != spent)
        self.front = replace(self.front, batch=batch + 1, charged=charged)
        counts = np.array([batch + 1, charged, simulator.runs, simulator.steps])
        arrays = self.front.boxes.as_arrays() | {"ids": self.front.ids, "counts": counts}
        simulator.checkpoint.keep(_GROUP, arrays, alone=True)


def certified_in_batches(
    simulator: Simulator, settings: Settings, batches: Iterator[np.ndarray]
) -> Certified:
    """What is certified when the batches end, at the time limit or at Ctrl-C."""
    simulator.begin("sampling", None)
    scheme, facts = _Scheme(simulator, settings), dict[str, int]()
    try:
        with suppress(OutOfTime), simulator.time_limit(settings.own.get("time_limit")):
            for ids in itertools.islice(batches, scheme.front.batch, None):
                scheme.add_batch(ids)
    except KeyboardInterrupt:
        facts["interrupted"] = True
    front = scheme.front
    if not len(front.ids):
        simulator.notes.append("it stopped before any strategy was certified")
    among = (front.batch + 1) * settings.strategies * len(_ATTEMPTS)
    # A box is dropped only if one that is kept is sure to beat it.
    facts = {"batches": front.batch, **facts}
    return Certified(front.ids, front.boxes, among, facts, rivals=front.boxes.high)
