"""RunPlan: a request to `mo_lss.run`, checked and with its defaults filled in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mo_lss.api.reporting import floors_to_aim_at
from mo_lss.arguments import checked_alpha, checked_seed, one_of, whole_number
from mo_lss.errors import InputError
from mo_lss.policies.actions import Actions
from mo_lss.policies.observations import checked_grid
from mo_lss.results.queries import thresholds_of
from mo_lss.results.references import read_reference
from mo_lss.results.text import threshold_text
from mo_lss.search.heuristics import HEURISTICS
from mo_lss.search.registry import ALGORITHMS, Algorithm, option_owners
from mo_lss.search.settings import CONFIGS, LIMITS, MAX_RUNS, Settings
from mo_lss.solver.references import Reference
from mo_lss.statistics.boxes import INTERVALS
from mo_lss.targets.options import target_options
from mo_lss.targets.resolving import resolve
from mo_lss.targets.target import Target
from mo_lss_envs.model import Threshold


def _budget(request: Mapping[str, Any], usual: tuple[int, int, int]) -> Mapping[str, Any]:
    if request["config"] is not None:
        usual = CONFIGS[one_of("configuration", request["config"], CONFIGS)]
    budget = {
        name: whole_number(name, default if request[name] is None else request[name], 1, most)
        for (name, most), default in zip(LIMITS.items(), usual, strict=True)
    }
    if math.prod(budget.values()) > MAX_RUNS:
        raise InputError(f"strategies × runs × iterations must be at most {MAX_RUNS:,}")
    return budget


def _own_options(request: Mapping[str, Any], algorithm: Algorithm) -> Mapping[str, Any]:
    owners = option_owners()
    given = {name: request[name] for name in owners if request.get(name) is not None}
    if foreign := given.keys() - algorithm.options.keys():
        name = min(foreign)
        raise InputError(f"--{name.replace('_', '-')} needs --algorithm {owners[name].name}")
    return given


@dataclass(frozen=True, kw_only=True)
class RunPlan:
    """All that a run's digits depend on. Making one simulates nothing."""

    target: Target
    algorithm: Algorithm
    settings: Settings
    name: str
    seed: int
    memory: str
    grid: tuple[float, ...] | None
    reference: Reference | None
    thresholds: tuple[Threshold, ...]

    @classmethod
    def of(cls, request: Mapping[str, Any]) -> RunPlan:
        """The plan for `run`'s arguments, by name. Whatever `run` would refuse is refused here."""
        algorithm = ALGORITHMS[one_of("algorithm", request["algorithm"], ALGORITHMS)]
        seed, grid = checked_seed(request["seed"]), checked_grid(request["grid"])
        target = resolve(request["target"], **target_options(request))
        Actions.of(target.action_space)
        memory, reference = request["memory"], request["reference"]
        if memory is None:
            memory = target.model.memory if target.model else "clock"
        if reference is not None:
            reference = read_reference(reference, target.objectives, target.record())
        thresholds = thresholds_of(target, request["require"])
        floors = floors_to_aim_at(thresholds, target)
        settings = Settings(
            floors=None if floors is None else tuple(floors.tolist()),
            heuristic=one_of("heuristic", request["heuristic"], HEURISTICS),
            interval=one_of("interval", request["interval"], INTERVALS),
            alpha=checked_alpha(request["alpha"]),
            own=algorithm.check(target, **_own_options(request, algorithm)),
            **_budget(request, algorithm.budget(target, target.runs_compiled(grid))),
        )
        return cls(
            target=target,
            algorithm=algorithm,
            settings=settings,
            name=str(request["name"] or algorithm.name),
            seed=seed,
            memory=one_of("memory", memory, ("clock", "none")),
            grid=grid,
            reference=reference,
            thresholds=thresholds,
        )

    def method(self) -> dict[str, object]:
        """The plan as `Result.method` holds it, in JSON's types."""
        record: dict[str, object] = {
            "name": self.name,
            "seed": self.seed,
            "algorithm": self.algorithm.name,
            "memory": self.memory,
        }
        record |= {key: getattr(self.settings, key) for key in ("heuristic", "interval", *LIMITS)}
        for key, x in self.settings.own.items():
            record[key] = list(x) if isinstance(x, tuple) else "inf" if x == math.inf else x
        if self.grid:
            record["grid"] = list(self.grid)
        if self.thresholds:
            record["require"] = [threshold_text(t, self.target.objectives) for t in self.thresholds]
        return record
