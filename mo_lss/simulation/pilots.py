"""Pilots: a few runs that tune a certification and share out its runs, but count in no box."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from mo_lss.errors import SimulationError
from mo_lss.simulation.simulator import Policies, Simulator
from mo_lss.simulation.tasks import Stage
from mo_lss.statistics.boxes import predicted_boxes
from mo_lss.statistics.tallies import CUT, Tally

_RUNS_PER_PILOT_RUN = 20
#: A pilot has at least this many runs, unless that is over a quarter of the certifying ones.
_LEAST_RUNS = 8
_MOST_RUNS = 2000


def pilot_size(runs: int) -> int:
    """The pilot that tunes the intervals of `runs` runs."""
    least = min(_LEAST_RUNS, max(runs // 4, 1))
    return int(np.clip(runs // _RUNS_PER_PILOT_RUN, least, _MOST_RUNS))


def run_pilot(simulator: Simulator, policies: Policies, runs: int, index: int = 0) -> Tally:
    """One run of each policy that seems to draw no random number, and `runs` of the others."""
    probe = simulator.simulate(policies, 1, Stage.PROBE, index)
    return probe.merged(simulator.simulate(policies, ~probe.exact * (runs - 1), Stage.PILOT, index))


def predict(
    simulator: Simulator, pilot: Tally, runs: ArrayLike, interval: str, log_delta: float
) -> tuple[np.ndarray, np.ndarray]:
    """The low and high corners that the pilot leads one to expect of `runs` runs each."""
    target, runs = simulator.target, np.broadcast_to(runs, len(pilot))
    binary = np.array([objective.binary for objective in target.objectives])
    return predicted_boxes(pilot, runs, target.bounds, binary, interval, log_delta)


def refuse_if_no_run_ends(simulator: Simulator, tally: Tally) -> None:
    """Stop if the horizon cut every run of every policy, in a problem that has none itself."""
    if len(tally) and (tally.data[:, CUT] == tally.runs).all():
        # A strategy without memory may circle where one that counts its steps leaves.
        memory = ", or try --memory clock" if simulator.view["memory"] == "none" else ""
        raise SimulationError(
            f"every run of every policy was cut at the horizon of {simulator.target.horizon:,} "
            f"steps: raise --horizon, or use a property that is decided sooner, such as one with "
            f"a step bound (F<=100, C<=100){memory}"
        )
