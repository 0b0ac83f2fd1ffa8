"""A compiled run is a function of its seed by construction, unless a user's Model cheats."""

from __future__ import annotations

import numpy as np

from mo_lss.simulation.compiled.job import CompiledJob
from mo_lss.simulation.tasks import AuditError
from mo_lss.statistics.tallies import STEPS

#: The runs that are made twice take about this many steps, within the two limits below.
_STEPS = 2_000_000
_FEWEST_RUNS = 8
_MOST_RUNS = 4096


def refuse_if_not_repeatable(job: CompiledJob) -> None:
    """A user's Model may draw random numbers itself, or write to its parameters."""
    if job.target.kind != "object":
        return
    steps = job(job.trial(_FEWEST_RUNS)).rows[:, STEPS].mean()
    task = job.trial(int(np.clip(_STEPS / steps, _FEWEST_RUNS, _MOST_RUNS)))
    if not np.array_equal(job(task).rows, job(task).rows, equal_nan=True):
        raise AuditError(
            f"the same seed gives another run of the model {job.target.name}: its functions must "
            f"not draw random numbers or change their params; return each outcome with its "
            f"probability instead"
        )
