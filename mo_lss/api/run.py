"""`mo_lss.run`: search for policies, then certify them."""

from __future__ import annotations

import dataclasses
import inspect
import time
from collections.abc import Iterator, Sequence
from typing import Any, Unpack

import numpy as np

from mo_lss.api.assembly import assemble, points_of
from mo_lss.api.batches import certified_in_batches
from mo_lss.api.candidates import Certified, certified
from mo_lss.api.checkpoints import open_checkpoint
from mo_lss.api.given import distinct
from mo_lss.api.open_sides import warn_of_open_sides
from mo_lss.api.plan import RunPlan
from mo_lss.api.signatures import check_keywords, keywords_of
from mo_lss.errors import SimulationError, warn_caller
from mo_lss.files import PathLike
from mo_lss.objects.generators import keeping_generators
from mo_lss.policies.lss import LSSPolicy, attach_masks
from mo_lss.policies.observations import Grid
from mo_lss.policies.protocol import label_of
from mo_lss.results.queries import Require
from mo_lss.results.result import Result
from mo_lss.search.guided.survey import hidden_entries
from mo_lss.search.pool import cut_shares, strategy_ids
from mo_lss.search.registry import option_owners
from mo_lss.simulation.simulator import Progress, Simulator
from mo_lss.simulation.tasks import Stage
from mo_lss.simulation.workers import Workers
from mo_lss.targets.masks import ModelMasks
from mo_lss.targets.options import TargetOptions
from mo_lss.targets.resolving import resolve

#: So many strategies are tried first, to see whether runs end and returns have bounds.
_TRIED_FIRST = 64
#: If more than this share of them run until they are cut, the search expects endless loops.
_LOOPING = 0.05


def _search(simulator: Simulator, plan: RunPlan) -> tuple[Certified, dict[str, float]]:
    """The certified front, and the steps that the search took before certification."""
    settings, sample = plan.settings, strategy_ids(simulator.seed, 0, _TRIED_FIRST)
    simulator.begin("piloting", None)
    if audit := simulator.running(sample).audit:
        audit.rehearse()
    if simulator.target.open_ended:
        endless = cut_shares(simulator.simulate(sample, 2, Stage.SCREEN, 2**32)) == 1
        settings = dataclasses.replace(settings, looping=bool(endless.mean() > _LOOPING))
    warn_of_open_sides(simulator, sample, settings.interval)
    if not plan.algorithm.learns_grid:
        hidden = hidden_entries(simulator)
        warn_caller(*hidden)
        simulator.notes += hidden
    simulator.begin("searching", settings.budget)
    found = plan.algorithm.search(simulator, settings)
    if isinstance(found, Iterator):
        return certified_in_batches(simulator, settings, found), {}
    if settings.floors is not None:
        simulator.notes.append("the work was aimed at the query, so this is not the whole front")
    cost: dict[str, float] = {"search_steps": simulator.steps}
    return certified(simulator, settings, found), cost


def _result(
    simulator: Simulator, plan: RunPlan, front: Certified, cost: dict[str, float], began: float
) -> Result:
    target, policies, alpha = plan.target, front.policies, plan.settings.alpha
    if isinstance(policies, np.ndarray):
        policies = list(map(simulator.strategy, policies.tolist()))
    if target.model and target.masked:
        masks = ModelMasks(target.model)
        for policy in policies:
            if isinstance(policy, LSSPolicy):
                attach_masks(policy, masks)
    labels = distinct([label_of(policy, index) for index, policy in enumerate(policies)])
    # The kept boxes were picked by their runs, so α is shared with those that were not kept.
    points = points_of(target, policies, labels, front.boxes, alpha * len(labels) / front.among)
    return assemble(
        simulator,
        plan.method() | dict(front.facts),
        alpha,
        front.boxes,
        points,
        began=began,
        reference=plan.reference,
        cost=cost,
        thresholds=plan.thresholds,
        rivals=front.rivals,
    )


def plan_run(**given: Any) -> RunPlan:
    """The plan that `run` would follow for these arguments."""
    defaults = {name: p.default for name, p in inspect.signature(run).parameters.items()}
    check_keywords(run, given, *option_owners())
    return RunPlan.of(defaults | given)


@keywords_of(resolve)
@keeping_generators
def run(
    target: Any,
    *,
    algorithm: str = "fsb",
    heuristic: str = "simple",
    config: str | None = None,
    strategies: int | None = None,
    runs: int | None = None,
    iterations: int | None = None,
    alpha: float = 0.1,
    seed: int = 0,
    interval: str = "bernstein",
    memory: str | None = None,
    grid: Grid = None,
    precision: float | Sequence[float] | None = None,
    time_limit: float | None = None,
    max_states: int | None = None,
    require: Require = None,
    name: str | None = None,
    reference: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[TargetOptions],
) -> Result:
    """Search for policies, and certify the front of the best on fresh runs.

    Args:
        target: A built-in model's name, a `.track`, `.jani` or `.prism` file, a Gymnasium id, a
            Model, an environment, or a function that makes one.
        algorithm: `"fsb"` (fixed strategy budget), `"fib"` (fixed iteration budget), `"wvr"`
            (weight vector refinement), `"incremental"` or `"guided"`.
        heuristic: What discards a strategy: `"simple"`, `"fe"`, `"ffe"`, `"ffw"`, `"ffeo"`, `"cf"`.
        config: A preset for the next three: `"c1"`, `"c2"` or `"c3"`. By default `"c3"`, and less
            for Gymnasium environments.
        strategies: How many strategies (sampled policies) are tried at a time.
        runs: The runs (episodes) of each in an iteration.
        iterations: Search and certification each get strategies × runs × iterations runs.
        alpha: The probability that any confidence interval is wrong.
        seed: Fixes every digit of the result.
        interval: `"bernstein"`, `"hoeffding"`, or `"normal"` for an asymptotic guarantee.
        memory: Whether strategies see the step count: `"clock"` or `"none"`.
        grid: The cell width, or widths, that observations are rounded to before hashing.
        precision: The incremental scheme's half-width, for all objectives or for each.
        time_limit: The seconds after which the incremental scheme stops.
        max_states: The most states that the guided search remembers.
        require: Bounds on expected returns, such as `"fuel<=40"`, or a list of them. The search
            and the runs then aim at them, and `result.query` has the answer.
        name: What leaderboards call the method; by default the algorithm.
        objectives: Names for the entries of a vector reward, as in `"speed,min:fuel"`, or with
            their sources, as in `"gain=reward,min:cost=info.cost"`. `min:` marks a minimised one.
        horizon: The most steps of an episode.
        gamma: The discount; by default 1.
        bounds: (low, high) for each objective's return; None leaves a side as it is.
        clip: (low, high) for each objective, to certify the return clamped to that range.
        protocol: `"standard"` for the discount, reference point and clip that papers use.
        env_args: Arguments for the environment's constructor.
        constants: Values for a model file's open constants.
        property: A model file's objectives: their text, a name in the file or a `.props` file.
        models: The folder with the files of the paper's model-checking instances.
        goals: Further objectives, each the probability of reaching a goal.
        deterministic: Declares that equal actions give equal episodes. It is spot-checked.
        reference: The front to measure ε against, as a file or a Result; by default a known one.
        reference_point: Where to measure hypervolumes from; by default the target's own.
        workers: Threads or processes; by default all cores.
        scheduler: The address of a Dask scheduler to run on instead.
        checkpoint: A file to save progress in, and to resume from if it exists.
        progress: Called with (what is being done, runs done, runs planned or None).

    >>> run("deep_sea.3-20", seed=1).points[0].pessimistic
    (1000.0, 1.0)
    """
    given = {name: value for name, value in locals().items() if name != "options"}
    began, plan = time.perf_counter(), plan_run(**given, **options)
    warn_caller(*plan.target.warnings)
    with (
        Workers(workers, scheduler) as pool,
        Simulator(
            plan.target,
            plan.seed,
            pool,
            memory=plan.memory,
            grid=plan.grid,
            progress=progress,
            planned=plan.settings.budget,
        ) as simulator,
    ):
        open_checkpoint(checkpoint, simulator, plan.method() | {"alpha": plan.settings.alpha})
        try:
            front, cost = simulator.starting_over(lambda: _search(simulator, plan))
        except SimulationError as error:
            if isinstance(error.sampled, Certified) and error.sampled.boxes.tally.runs.any():
                error.result = _result(simulator, plan, error.sampled, {}, began)
            raise
    return _result(simulator, plan, front, cost, began)
