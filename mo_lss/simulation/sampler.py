"""Sampling for certification: the only way to the certifying seeds."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import NDArray

from mo_lss.simulation.determinism import IN_DOUBT, exact_values
from mo_lss.simulation.requests import Policies, Request
from mo_lss.simulation.simulator import Simulator
from mo_lss.simulation.tasks import Stage
from mo_lss.statistics.samples import Premise, Sample
from mo_lss.statistics.tallies import RANDOM, Tally


class Sampler:
    """Makes some policies' certifying runs, whether they are compiled or not.

    Args:
        pilot: Earlier runs. It suggests which policies are exact, and proves nothing.
        most: The budget for each policy, which a check of determinism keeps to.
        index: Samplers of one simulator that differ in this have different seeds.

    Attributes:
        pilot: The given one, corrected: it calls a policy exact only if the check agreed.
        exact: One run of each exact policy.
    """

    def __init__(
        self,
        simulator: Simulator,
        policies: Policies,
        pilot: Tally,
        most: int | None = None,
        index: int = 0,
    ) -> None:
        self._simulator, self._policies, self._index = simulator, policies, index
        self._running = simulator.running(policies)
        self.block = self._running.job.block
        self.objectives = simulator.target.objectives
        rows, first, self._agreeing = exact_values(
            simulator, policies, pilot.exact, most or IN_DOUBT, index
        )
        self.pilot = Tally(np.where(rows[:, None], first.tally.data, pilot.data))
        self.pilot.data[~rows, RANDOM] = self.pilot.runs[~rows]
        self.exact = None if first.episodes is None else first.episodes[rows[first.episodes.policy]]
        if simulator.target.deterministic == "user" and not rows.all():
            simulator.notes.append(
                "determinism is declared, but random numbers are drawn: those runs got boxes"
            )

    def draw(
        self, runs: NDArray[np.int64], first: NDArray[np.int64], onto: Sample, planned: int
    ) -> Sample:
        """`onto` with so many more runs of each policy, numbered from `first`."""
        request = Request(
            self._policies,
            runs,
            Stage.CERTIFY,
            self._index,
            first,
            onto,
            stop_if_exact=False,
            planned=planned,
        )
        return self._simulator.answer(request)

    @property
    def premise(self) -> Premise:
        """What the runs so far rest on."""
        audit = self._running.audit
        premise = audit.premise if audit else Premise("construction")
        if self._agreeing and self.pilot.exact.all():
            premise = dataclasses.replace(premise, kind="declared")
        return dataclasses.replace(premise, agreeing=self._agreeing)
