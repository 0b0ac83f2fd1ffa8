"""From what a search found to a certified front.

A search returns strategy ids as an array, or policies as a list. One that has already made their
pilot and shared out certification's runs returns `(policies, pilot, runs)`. One that never ends by
itself yields batches of ids, which `batches.py` certifies as they come. No search returns boxes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mo_lss.certification.certificate import Certificate
from mo_lss.certification.ledger import Ledger
from mo_lss.certification.loop import Fixed, certify
from mo_lss.errors import SimulationError
from mo_lss.fronts.dominance import nondominated
from mo_lss.search.pool import cut_shares
from mo_lss.search.queries import aimed_runs
from mo_lss.search.settings import Settings
from mo_lss.simulation.pilots import pilot_size, refuse_if_no_run_ends, run_pilot
from mo_lss.simulation.sampler import Sampler
from mo_lss.simulation.simulator import Policies, Simulator
from mo_lss.statistics.tallies import STEPS, Tally

#: Where many runs go on to the horizon, a policy's pilot has at most so many.
_SHORT_PILOT = 200
#: And a policy gets fewer runs there if they take more steps than this on average.
_STEPS_PER_RUN = 300


@dataclass(frozen=True)
class Certified:
    """Policies with their boxes, kept from `among` boxes, and entries for `Result.method`.

    `rivals` are the high corners of all that the search found, if each got a box.
    """

    policies: Policies
    boxes: Certificate
    among: int
    facts: Mapping[str, int] = field(default_factory=dict)
    rivals: np.ndarray | None = None


def _piloted(
    simulator: Simulator, settings: Settings, policies: Policies
) -> tuple[Policies, Tally, np.ndarray]:
    """The paper's evaluation phase: I·m·n runs, the pilot included, shared out evenly."""
    simulator.begin("piloting", None)
    before, size = simulator.runs, pilot_size(settings.budget // len(policies))
    pilot = run_pilot(simulator, policies, min(size, _SHORT_PILOT) if settings.looping else size)
    left = settings.budget - (simulator.runs - before)
    return policies, pilot, ~pilot.exact * max(left // max(int((~pilot.exact).sum()), 1), 1)


def _front(boxes: Certificate) -> np.ndarray:
    """A mask of the non-dominated low corners. Where a side is open for all, the means decide."""
    corners = np.where(np.isinf(boxes.low).all(axis=0), boxes.mean, boxes.low)
    keep = nondominated(corners)
    # The mean of runs that were cut is only what they had collected by then.
    ending = cut_shares(boxes.tally) == 0
    keep[ending] |= nondominated(corners[ending])
    return keep


def certified(
    simulator: Simulator, settings: Settings, found: Policies | tuple[Policies, Tally, np.ndarray]
) -> Certified:
    """Certify the candidates, and keep those whose pessimistic corner no other dominates."""
    policies, pilot, runs = (
        found if isinstance(found, tuple) else _piloted(simulator, settings, found)
    )
    refuse_if_no_run_ends(simulator, pilot)
    if settings.looping:
        length = pilot.data[:, STEPS] / pilot.runs
        affordable = np.maximum(runs * _STEPS_PER_RUN // np.maximum(length, 1), runs > 0)
        runs = np.where(cut_shares(pilot) > 0, np.minimum(runs, affordable), runs).astype(np.int64)
    if settings.floors is not None and runs.any():
        pilot, runs = aimed_runs(simulator, settings, policies, pilot, int(runs.sum()))
    each = max(settings.budget // len(policies), 1)
    source = Sampler(simulator, policies, pilot, each)
    runs = np.where(source.pilot.exact, 0, np.where(pilot.exact, each, runs)).astype(np.int64)
    simulator.begin("certifying", int(runs.sum()))
    ledger = Ledger(settings.alpha)
    try:
        boxes = certify(source, settings.interval, Fixed(runs), ledger, ledger.log_alpha)
    except SimulationError as error:
        error.sampled = Certified(policies, error.sampled, len(policies))
        raise
    boxed = np.flatnonzero(boxes.tally.runs > 0)
    rows = boxed[_front(boxes[boxed])]
    kept = policies[rows] if isinstance(policies, np.ndarray) else [policies[k] for k in rows]
    rivals = boxes.high if len(boxed) == len(boxes) else None
    return Certified(kept, boxes[rows], len(boxed), rivals=rivals)
