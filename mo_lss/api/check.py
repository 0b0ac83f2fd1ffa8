"""`mo_lss.check`: the audit alone, with a report in plain words."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from mo_lss.api.given import labelled, preferences
from mo_lss.api.signatures import check_keywords, keywords_of
from mo_lss.arguments import checked_seed
from mo_lss.certification.certificate import Certificate
from mo_lss.certification.ledger import Ledger
from mo_lss.certification.loop import Fixed, certify
from mo_lss.errors import SimulationError
from mo_lss.objects.generators import keeping_generators
from mo_lss.results.summary import premise_text
from mo_lss.results.text import one_line, printable
from mo_lss.search.pool import strategy_ids
from mo_lss.simulation.jobs import Running
from mo_lss.simulation.pilots import run_pilot
from mo_lss.simulation.sampler import Sampler
from mo_lss.simulation.simulator import Policies, Simulator
from mo_lss.simulation.tasks import Job, Task
from mo_lss.simulation.workers import Workers, timed
from mo_lss.statistics.tallies import RUNS, STEPS, Tally
from mo_lss.targets.options import TargetOptions
from mo_lss.targets.resolving import resolve
from mo_lss.targets.target import Target

#: The trial certification takes about this many steps, and at most this many runs.
_STEPS = 50_000
_RUNS = 4096
#: The speed is that of one run, if it takes this many seconds; else that of a block.
_SLOW = 0.5
_STRATEGIES = 8
_SOURCES = {
    "table": "from our table of MO-Gymnasium's environments",
    "user": "as declared",
    "reward_space": "from reward_space and the horizon",
    "model": "from the model",
    "clip": "by the clip",
    "none": "not known",
}


@dataclass(frozen=True)
class Check:
    """What `check` found. It is true if the target and the policies can be certified.

    Attributes:
        target: The target's name.
        findings: A sentence each on `"bounds"`, `"determinism"`, `"independence"`, `"copies"`,
            `"batches"` and `"speed"`, as far as the audit got.
        fault: Why a certificate would be refused; None if it would not.
    """

    target: str
    findings: Mapping[str, str]
    fault: str | None = None

    def __bool__(self) -> bool:
        return self.fault is None

    def __str__(self) -> str:
        lines = [f"{one_line(self.target)} {'passed' if self else 'failed'} the audit", ""]
        for topic, text in {**self.findings, "fault": self.fault or ""}.items():
            for k, part in enumerate(text.splitlines()):
                head = f"{'' if k else topic:<14}"
                lines += textwrap.wrap(
                    one_line(part), 100, initial_indent=head, subsequent_indent=" " * 16
                )
        return printable("\n".join(lines))


def _bounds(target: Target) -> str:
    lines = []
    for objective, sources in zip(target.objectives, target.bound_sources, strict=True):
        (low, high), (lower, upper) = objective.total, map(_SOURCES.get, sources)
        origin = lower if lower == upper else f"the lower {lower}, the upper {upper}"
        lines.append(f"{objective.name} in [{low:g}, {high:g}], {origin}")
    if not np.isfinite(target.bounds).all():
        lines.append("A side with no bound certifies nothing: give --bounds or --clip")
    return "\n".join(lines)


def _determinism(target: Target, tally: Tally) -> str:
    if tally.exact.all():
        if target.model is not None:
            return "no run drew a random number, so values are exact"
        who = "you declare" if target.deterministic == "user" else "our table says"
        return f"{who} that it is deterministic, and further runs agreed, so values are exact"
    if (tally.greatest > tally.least).any():
        return "returns vary from run to run, so values get confidence intervals"
    return (
        f"no return varied in {tally.runs.sum():,.0f} runs, which proves nothing; if neither the "
        f"environment nor a policy draws random numbers, --deterministic gives exact values"
    )


def _independence(running: Running, boxes: Certificate) -> str:
    assert boxes.premise is not None
    found, note = premise_text(boxes.premise), running.audit and running.audit.note
    return f"{note}; {found}" if note and boxes.premise.kind != "statistical" else note or found


def _copies(simulator: Simulator, running: Running) -> str:
    if running.job.compiled and simulator.workers.scheduler is None:
        return "none is needed: threads share the compiled model"
    if simulator.workers.count == 1 and simulator.workers.scheduler is None:
        return "not tried with one worker"
    if running.dispatcher.obstacle:
        return f"everything runs in one process, because {running.dispatcher.obstacle}"
    if running.dispatcher.is_spread:
        return "the workers' copies acted like the originals"
    return "everything runs in one process"


def _speed(job: Job) -> tuple[float, float]:
    """The runs and the steps that a job makes in a second, in this process."""
    first = np.zeros(1, np.int64)
    for count in (1, job.block):
        played, seconds = timed(job, Task(first, first.astype(np.uint64), first, first + count))
        if seconds > _SLOW:
            break
    return played.rows[0, RUNS] / seconds, played.rows[0, STEPS] / seconds


def _trial(simulator: Simulator, policies: Policies) -> dict[str, str]:
    """The findings of a short certification."""
    pilot, running = run_pilot(simulator, policies, 2), simulator.running(policies)
    length = pilot.data[:, STEPS].sum() / pilot.runs.sum()
    each = max(int(min(_STEPS / length, _RUNS)) // len(policies), 2)
    source, ledger = Sampler(simulator, policies, pilot), Ledger(0.1)
    boxes = certify(
        source, "bernstein", Fixed(~source.pilot.exact * each), ledger, ledger.log_alpha
    )
    findings = {
        "determinism": _determinism(simulator.target, boxes.tally),
        "independence": _independence(running, boxes),
        "copies": _copies(simulator, running),
    }
    if running.audit and any(map(running.audit.job.is_batched, range(len(policies)))):
        findings["batches"] = f"act_batch is called for up to {source.block} episodes at once"
    runs, steps = _speed(running.job)
    return findings | {
        "speed": f"about {steps:,.0f} steps and {runs:,.1f} runs a second on one core"
    }


@keywords_of(resolve)
@keeping_generators
def check(
    target: Any,
    policies: Any = None,
    *,
    weights: Any = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[TargetOptions],
) -> Check:
    """Audit a target, and your policies if you give any, as every certification does.

    A fault that would make `run` or `certify` refuse is reported, not raised.

    Args:
        target: As for `run`, like all arguments that are not listed here.
        policies: As for `certify`; by default a few random strategies.
        weights: As for `certify`.
        workers: The processes that are given copies; by default two.

    >>> bool(check("fishwood-v0", workers=1))
    True
    """
    check_keywords(check, options)
    seed, problem = checked_seed(seed), resolve(target, **options)
    findings, fault = {"bounds": _bounds(problem)}, None
    chosen: Policies = strategy_ids(seed, 0, _STRATEGIES)
    labels: list[str] = []
    if policies is not None:
        chosen, labels = labelled(policies, problem, preferences(weights, problem))
    with (
        Workers(2 if workers is None else workers, scheduler) as pool,
        Simulator(problem, seed, pool, planned=_RUNS) as simulator,
    ):
        simulator.jobs.labels = dict(zip(map(id, chosen), labels, strict=False))
        try:
            findings |= simulator.starting_over(lambda: _trial(simulator, chosen))
        except SimulationError as error:
            fault = str(error)
    told = " ".join(findings.values()).replace("everything runs", "everything ran")
    notes = dict.fromkeys((*problem.warnings, *simulator.jobs.notes, *simulator.notes))
    if untold := [note for note in notes if note not in told]:
        findings["notes"] = "\n".join(untold)
    return Check(problem.name, findings, fault)
