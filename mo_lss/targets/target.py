"""The Target record.

Three words say how much is taken on trust about one of MO-Gymnasium's environments:

- *known*: the table in `known.py` has facts about this id with these arguments.
- *stock*: it is known, and only MO-Gymnasium's and Gymnasium's own code runs, unchanged.
- *listed*: it is known, unchanged, and has its default arguments. Result files hold this word.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from mo_lss.errors import InputError
from mo_lss.policies.actions import Actions
from mo_lss.policies.observations import Goal, Grid
from mo_lss.targets.bounds import BoundSources
from mo_lss.targets.comparing import Behaviour
from mo_lss.targets.opening import Opening
from mo_lss.targets.spec import TargetSpec
from mo_lss_envs.model import OPEN, Model, Objective, Range, signs


class Identity(TypedDict, total=False):
    """The fields of a TargetSpec that only a look at the Python objects can give."""

    code: str | None
    goal_code: str | None
    attributes: Mapping[str, str]
    state: tuple[str, ...]
    behaviour: Behaviour
    wrappers: tuple[str, ...]
    views: tuple[str, ...]
    undescribed: tuple[str, ...]


class Spares(list[Any]):
    """Environments that one job's batches leave to the next's. A copy of the list is empty.

    Using one again is the same shortcut as within a job, so the same replays test it.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return Spares, ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """A problem, settled in every respect that its values depend on.

    Attributes:
        name: The instance name, path or Gymnasium id.
        kind: `"model"` or `"gymnasium"` if the name and `arguments` can build it again, and
            `"object"` if only the user's own Python objects can.
        horizon: Where episodes are truncated; None if they must end by themselves.
        cuts: Whether the evaluator must cut episodes at `horizon`. If not, the environment ends
            them itself, and a wrapper outside its TimeLimit may take more steps than that.
        gamma: The discount.
        objectives: With `total` the bounds of the return at this horizon and discount.
        make_env: Gives the environment, with minimised rewards negated.
        action_space: The environment's.
        model: The model, if it runs compiled.
        arguments: The environment's arguments, or a model file's constants and property.
        digest: Identifies the content of the file that it was read from.
        models: The folder that held the file of an instance known by name.
        named: The entries of `objectives=`, if that was given.
        built: Each objective's direction and source, unless they are just the reward's entries.
        goals: The last objectives, if some are probabilities of reaching goals.
        deterministic: Who declares the environment deterministic: `"table"`, `"user"` or None.
        idle_draws: Whether it is known to draw random numbers that decide nothing.
        listed: Whether it is one of MO-Gymnasium's, unchanged and with its default arguments.
        reference_point: For the hypervolume, in the objectives' own units.
        observation_size: How many numbers an observation holds, where its space says.
        warnings: What the user should be told.
        clip: The range that each objective's return is clamped to, in its own units, if any is.
        bound_sources: Where the lower and the upper bound of each objective's return come from.
        step_checks: The range that each entry of every step's maximised reward must lie in,
            because a bound rests on `reward_space`; None if no bound does.
        known_deterministic: Whether our table of MO-Gymnasium says so, whatever the user declared.
        stock: Whether only MO-Gymnasium's and Gymnasium's own code runs, unchanged.
        shared: Whether `make_env` gives the user's one object each time, instead of a new one.
        identity: The rest of its `spec`.
        opening: Its very first episodes, if trials of a user's code have been played since.
        spares: Keeps environments between certifications, as a Tracker does for a `stock` one.
    """

    name: str
    kind: str
    horizon: int | None
    gamma: float
    objectives: tuple[Objective, ...]
    make_env: Callable[[], Any]
    action_space: Any
    cuts: bool = True
    model: Model | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)
    digest: str | None = None
    models: str | None = None
    named: tuple[str, ...] = ()
    built: tuple[str, ...] = ()
    goals: tuple[Goal, ...] = ()
    deterministic: str | None = None
    idle_draws: bool = False
    listed: bool = False
    reference_point: tuple[float, ...] | None = None
    observation_size: int = 0
    warnings: tuple[str, ...] = ()
    clip: tuple[Range, ...] | None = None
    bound_sources: tuple[BoundSources, ...] = ()
    step_checks: tuple[Range, ...] | None = None
    known_deterministic: bool = False
    stock: bool = False
    shared: bool = False
    identity: Identity = field(default_factory=Identity)
    opening: Opening | None = None
    spares: Spares | None = None

    @property
    def spec(self) -> TargetSpec:
        """Which problem this is."""
        return TargetSpec(
            name=self.name,
            horizon=self.horizon,
            gamma=self.gamma,
            arguments=self.arguments,
            digest=self.digest,
            built=self.built,
            goals=tuple(goal.name for goal in self.goals),
            clip=self.clip,
            **self.identity,
        )

    @property
    def open_ended(self) -> bool:
        """Whether the horizon only cuts runs short, instead of being part of the problem."""
        return self.model is not None and self.model.outlook is not None

    @property
    def masked(self) -> bool:
        """Whether it is a model whose states differ in their actions."""
        return self.model is not None and bool(self.model.enabled or self.model.choices)

    @property
    def bounds(self) -> NDArray[np.float64]:
        """The least and the greatest maximised return: shape (2, objectives)."""
        return np.sort([np.multiply(o.total, o.sign) + 0.0 for o in self.objectives]).T.copy()

    @property
    def clip_ends(self) -> NDArray[np.float64]:
        """The ends that maximised returns are clamped to: shape (2, objectives)."""
        return np.sort(np.array(self.clip or [OPEN]) * signs(self.objectives)[:, None]).T

    def runs_compiled(self, grid: Grid) -> bool:
        """Whether strategies on this grid run in the compiled loop, not through Gymnasium."""
        return self.model is not None and not self.goals and not grid

    def record(self) -> dict[str, Any]:
        """The target as a result file holds it."""
        try:
            actions = Actions.of(self.action_space).record
        except InputError:
            actions = None
        optional = {
            "kind": self.kind,
            "models": self.models,
            "objectives": list(self.named),
            "deterministic": self.deterministic,
            "listed": self.listed,
            "masked": self.masked,
            "cuts": self.cuts and self.kind == "gymnasium",
            "actions": actions,
        }
        return self.spec.record() | {key: x for key, x in optional.items() if x}
