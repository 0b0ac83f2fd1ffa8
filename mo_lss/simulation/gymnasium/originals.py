"""The caller's environment and policies, and how to start an episode as if they were untouched."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from types import FunctionType
from typing import Any, NamedTuple, TypeVar

import gymnasium

from mo_lss.errors import SimulationError
from mo_lss.objects.copying import copier
from mo_lss.objects.generators import (
    SEEDS,
    generators_in,
    global_generators,
    moved,
    positions,
    seed_all,
    undisturbed,
)
from mo_lss.objects.snapshots import Scope, Snapshot
from mo_lss.objects.walking import walk
from mo_lss.policies.hashing import mix
from mo_lss.policies.protocol import is_ours
from mo_lss.policies.trained.policy import TrainedPolicy
from mo_lss.simulation.gymnasium.plain_loop import failure
from mo_lss.simulation.gymnasium.players import with_masks
from mo_lss.targets.target import Target

T = TypeVar("T")
ENV = "env"


class Instance(NamedTuple):
    """An environment as it was made, the same with its action masks, and its own generators."""

    given: Any
    env: Any
    generators: dict[str, Any]


def _code_in(env: Any) -> list[Any]:
    found = (value for _, value, _ in walk({ENV: env}).found)
    return [value for value in found if isinstance(value, type | FunctionType)]


def _is_under(path: str, root: str) -> bool:
    return path.startswith((f"{root}.", f"{root}["))


class Originals:
    """The objects as they were handed over.

    An untouched start puts them back as they were then. If the target is an id, a class or a
    function, it also makes a new environment.

    Attributes:
        env: The caller's environment, if the target is one object.
        snapshot: Of that, of the users' policies and goals, and of the variables that they share.
        fixed_draws: The generators that a reset draws from, and whose seeds the user has fixed.
    """

    def __init__(
        self, target: Target, policies: Sequence[Any], labels: Sequence[str], env: Any = None
    ) -> None:
        self.target = target
        self.env = target.make_env() if env is None and target.shared else env
        #: Whether its environments run no code but ours and MO-Gymnasium's, and only we hold them.
        self._is_sealed = self.env is None and (target.stock or target.model is not None)
        theirs = sorted((labels[k], k) for k, x in enumerate(policies) if not is_ours(x))
        self._roots = {
            k: "policy" if len(theirs) == 1 else f"policy[{label!r}]" for label, k in theirs
        }
        self._policies = {root: policies[k] for k, root in self._roots.items()}
        #: The users' generators that the constructor has been seen to draw from.
        self._constructor_draws: dict[str, Any] = {}
        shared: dict[str, Any] = {"goals": target.goals}
        if self.env is None and not self._is_sealed:
            with undisturbed():
                example = self._constructed(0)
            shared |= {"constructor": target.make_env, "code": _code_in(example)}
            self._close(example)
        if self.env is not None:
            self.env.unwrapped.np_random  # noqa: B018  # made when first asked for
        self.snapshot = Snapshot({ENV: self.env} | self._policies, shared)
        # A trained policy keeps its latest inputs. Were that found out only by `afresh`, all
        # replays would be played twice.
        trained = {root for root, x in self._policies.items() if isinstance(x, TrainedPolicy)}
        self.snapshot.expect_changes(trained)
        self.fixed_draws: set[str] = set()
        self._snapshot_generator_ids = set(map(id, self.snapshot.generators.values()))

    def snapshot_with(self, instance: Instance) -> Snapshot:
        """Of the objects as they are now, with an instance in place of the caller's environment."""
        return Snapshot({ENV: instance.given} | self._policies)

    def held_by(self, which: int) -> set[str]:
        """The names of the generators that a policy holds."""
        root = self._roots.get(which)
        return {path for path in self.snapshot.generators if root and _is_under(path, root)}

    def common_generators(self) -> dict[str, Any]:
        """Those that belong to no new instance, by name."""
        return global_generators() | self.snapshot.generators

    def generators(self, instance: Instance) -> dict[str, Any]:
        """All that an episode in this instance can draw from."""
        return self.common_generators() | instance.generators

    def np_random_of(self, instance: Instance) -> dict[str, Any]:
        """By its name, the generator that the latest `reset(seed=…)` has made, if there is one."""
        own = instance.given.unwrapped.np_random
        if self.target.model is not None:  # a model's environment has a counter in its place
            return {}
        return {"np_random": getattr(own, "bit_generator", own)}

    def _constructed(self, seed: int) -> Any:
        seed_all(global_generators() | self._constructor_draws, mix(seed) % SEEDS)
        try:
            return self.target.make_env()
        except Exception as error:
            cause = failure(self.target, error)
            raise SimulationError(f"{cause} (in making another instance)") from error

    def _new(self, seed: int) -> Any:
        """A new environment. Every generator that its constructor draws from is seeded.

        One that is put back but not seeded would give every instance the same numbers.
        """
        if self._is_sealed:
            return self._constructed(seed)
        while True:
            shared = self.snapshot.generators
            idle = {path: shared[path] for path in shared.keys() - self._constructor_draws.keys()}
            before, env = positions(idle), self._constructed(seed)
            if not (drawn := moved(idle, before)):
                return env
            self._close(env)
            self._constructor_draws |= {path: idle[path] for path in drawn}

    def _instance(self, env: Any) -> Instance:
        if self._is_sealed or env is self.env:
            return Instance(env, with_masks(env), {})
        env.unwrapped.np_random  # noqa: B018  # a reset that ignores its seed draws from this
        found = generators_in(walk({ENV: env}, only_own=True))
        own = {path: x for path, x in found.items() if id(x) not in self._snapshot_generator_ids}
        return Instance(env, with_masks(env), own)

    def instance(self, seed: int, *, warm_up: bool = True) -> Instance:
        """The caller's environment as it is now, or else a new one that is drawn by `seed`."""
        instance = self._instance(self._new(seed) if self.env is None else self.env)
        if warm_up:
            self._warm_up(instance, seed)
        return instance

    def lane(self, number: int) -> Instance:
        """A further environment: a new one, or else a copy of the caller's."""
        if self.target.spares:
            return self._instance(self.target.spares.pop())
        if self.env is None:
            return self.instance(number)
        instance = self._instance(self._copy())
        self._warm_up(instance, number)
        return instance

    def release(self, lane: Instance) -> None:
        """Keep a lane for the target's next job, or else close it."""
        if self.target.spares is None:
            self.discard(lane)
        else:
            self.target.spares.append(lane.given)

    @cached_property
    def _copy(self) -> Callable[[], Any]:
        return copier(self.env)

    def _warm_up(self, instance: Instance, seed: int) -> None:
        """Let a first reset use the `fixed_draws` before we seed them.

        It may draw the problem itself from them, such as a map.
        """
        if self.fixed_draws:
            generators = self.generators(instance)
            seed_all({k: x for k, x in generators.items() if k not in self.fixed_draws}, seed)
            instance.env.reset(seed=seed)

    def find_fixed_draws(self, drawn: set[str]) -> None:
        """Find out which of the generators that an episode has drawn from are `fixed_draws`."""
        if self._is_sealed or not drawn:
            return
        starts = []
        for seed in (1, 2):
            seed_all(global_generators(), seed)
            self.snapshot.restore(Scope.OWN | Scope.SHARED)
            instance = self.instance(seed)
            generators = {k: x for k, x in self.generators(instance).items() if k in drawn}
            starts.append(positions(generators))
            instance.env.reset(seed=seed)
            in_reset = moved(generators, starts[-1])
            self.discard(instance)
        self.fixed_draws = {name for name in in_reset if starts[0].get(name) == starts[1][name]}

    def discard(self, instance: Instance) -> None:
        """Close an environment that was constructed for us."""
        if self.env is None:
            self._close(instance.given)

    @staticmethod
    def _close(env: Any) -> None:
        with suppress(Exception):
            env.close()

    @contextmanager
    def untouched(self, seed: int, scope: Scope, *, warm_up: bool = True) -> Iterator[Instance]:
        """An untouched start for the episode with this seed. Use it within `afresh`."""
        self.snapshot.restore_quickly(scope)
        instance = self.instance(seed, warm_up=warm_up)
        try:
            seed_all(self.generators(instance), seed)
            yield instance
        finally:
            self.discard(instance)

    def afresh(self, scope: Scope, work: Callable[[], T]) -> T:
        """Do work whose episodes start `untouched`.

        Comparing all objects before each episode would be slow, so only those that are known to
        change are put back. If it then turns out that others changed too, the work is done again.
        """
        self.snapshot.restore(scope)
        while True:
            outcome = work()
            if not self.snapshot.restore(scope):
                return outcome

    def is_whole(self, scope: Scope) -> bool:
        """Whether an untouched start in this scope puts back all that the walk can see."""
        is_tied = self.env is not None and not self.target.stock and Scope.TIED not in scope
        return self.snapshot.whole and not (is_tied and self.snapshot.has_tied_env)

    def other_environments(self) -> list[str]:
        """The paths of the environments that policies hold, but that are not the one played."""
        played = None if self.env is None else self.env.unwrapped
        return [
            path
            for path, value, shared in self.snapshot.walk.found
            if isinstance(value, gymnasium.Env) and not shared and not _is_under(f"{path}.", ENV)
            if value.unwrapped is not played
        ]
