"""A Gymnasium target with the objectives that `--objectives` names or builds."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from mo_lss.errors import InputError, SimulationError
from mo_lss.policies.protocol import OWN_REWARD
from mo_lss.targets.bounds import Bounded, at_horizon, sources_of
from mo_lss.targets.foreign import wrong_step
from mo_lss.targets.objectives import NamedObjective
from mo_lss.targets.target import Target
from mo_lss.targets.terms import Path, Terms, parse_terms, path_text, scaled, terms_text
from mo_lss_envs.model import OPEN, Objective, Range

_SCALARS = (float, int, np.floating, np.integer, np.bool_)
#: A message lists at most this many of a dict's keys.
_KEYS_SHOWN = 20


def _missing(path: Path, depth: int, owner: Any) -> SimulationError:
    """The error for a path whose key at `depth` is not in its `owner`."""
    if depth == 0:
        return SimulationError("the source cost needs a step of six values: try info.cost")
    if isinstance(owner, Mapping):
        has = f"has only {', '.join(map(str, list(owner)[:_KEYS_SHOWN]))}" if owner else "is empty"
        default = f"{path_text(path[:depth])}.get({path[depth]!r}, 0)"
        has += f"; if only some steps have it, write {default}"
    else:
        has = f"is {owner!r:.60}"
    return SimulationError(
        f"a step has no {path_text(path[: depth + 1])}, as {path_text(path[:depth])} {has}"
    )


def _read(path: Path, step: Mapping[str, Any]) -> float:
    """The number at a path in what a step gave."""
    if not path:
        return 1.0
    default = path[-1] if isinstance(path[-1], float) else None
    keys, value = path if default is None else path[:-1], step
    for depth, key in enumerate(keys):
        try:
            value = value[key]  # type: ignore[index]
        except (LookupError, TypeError):
            if default is not None and depth == len(keys) - 1 and isinstance(value, Mapping):
                return default
            raise _missing(path, depth, value) from None
    if isinstance(value, _SCALARS):
        return float(value)
    numbers = np.ravel(value.tolist() if hasattr(value, "tolist") else np.array(value, object))
    if len(numbers) == 1 and isinstance(numbers[0], _SCALARS):
        return float(numbers[0])
    entry = f": name an entry, as in {path_text((*keys, 0))}" if len(numbers) > 1 else ""
    raise SimulationError(f"{path_text(keys)} is {value!r:.60}, not one number{entry}")


class BuiltRewards(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Pays a vector with an entry for each sum of terms, and keeps the real reward in `info`.

    `length` is how many entries the real reward must have, if that is known.
    """

    def __init__(self, env: Any, sums: Sequence[Terms], length: int | None) -> None:
        super().__init__(env)
        self._sums = tuple(tuple(terms.items()) for terms in sums)
        self._length = length

    def reset(self, **options: Any) -> tuple[Any, Any]:
        return self.env.reset(**options)

    def step(self, action: Any) -> Any:
        outcome: Any = self.env.step(action)
        if len(outcome) not in (5, 6):
            raise wrong_step(outcome)
        observation, reward, *cost, terminated, truncated, info = outcome
        if self._length is not None and np.size(reward) != self._length:
            raise SimulationError(
                f"{self._length} of the objectives have no source, but the reward is {reward!r:.60}"
            )
        step = {"reward": reward, "info": info} | ({"cost": cost[0]} if cost else {})
        built = [sum(factor * _read(path, step) for path, factor in x) for x in self._sums]
        info = {**(info or {}), OWN_REWARD: reward}
        return observation, np.array(built), terminated, truncated, info


def _made(make_env: Callable[[], Any], sums: Sequence[Terms], length: int | None) -> BuiltRewards:
    return BuiltRewards(make_env(), sums, length)


def takes_cost(named: Sequence[NamedObjective]) -> bool:
    """Whether a source is the third of six values."""
    return any(path[:1] == ("cost",) for x in named if x.source for path in parse_terms(x.source))


def _check_plain_names(target: Target, plain: Sequence[NamedObjective]) -> None:
    """Names without a source stand for the reward's entries in order, which the table may name."""
    own = [objective.name for objective in target.objectives]
    if not (plain and own):
        return
    if len(plain) != len(own):
        raise InputError(
            f"{target.name} pays {len(own)} rewards ({', '.join(own)}): name them all in that "
            f"order, or give each objective a source, as in {plain[0].name}=reward[0]"
        )
    for k, (name, direction, _) in enumerate(plain):
        if name in own and name != own[k]:
            raise InputError(
                f"{name} is reward[{own.index(name)}] of {target.name}, not reward[{k}]: keep the "
                f"order {','.join(own)}, or give each objective its source"
            )
        if direction == "min" and target.spec.known:
            raise InputError(
                f"{target.name} pays {own[k]} as a reward to maximise: to show it as a cost, give "
                f"each objective its source, as in min:{name}=-reward[{k}]"
            )


def _entry_path(position: int, length: int) -> Path:
    return ("reward",) if length == 1 else ("reward", position)


def _times(factor: float, ends: Range) -> Range:
    low, high = sorted(factor * end + 0.0 for end in ends) if factor else (0.0, 0.0)
    return low, high


def _range_of(terms: Terms, ranges: Mapping[Path, Range]) -> Range:
    """That of a sum, from those of its paths."""
    parts = [_times(factor, ranges.get(path, OPEN)) for path, factor in terms.items()]
    return sum(low for low, _ in parts), sum(high for _, high in parts)


def _bounded(target: Target, named: NamedObjective, terms: Terms) -> Bounded:
    """An objective with the bounds that follow from those of the reward's entries."""
    entries = list(zip(target.objectives, target.bound_sources, strict=True))
    own: dict[Path, Bounded] = {("reward", k): entry for k, entry in enumerate(entries)}
    if len(entries) == 1:
        own[("reward",)] = entries[0]
    steps = {path: objective.step for path, (objective, _) in own.items()} | {(): (1.0, 1.0)}
    objective = Objective(named.name, named.direction, step=_range_of(terms, steps))
    (path, factor), *others = terms.items()
    if path in own and factor and not others:
        entry, (low, high) = own[path]
        total = _times(factor, entry.total)
        objective = dataclasses.replace(objective, total=total, binary=entry.binary)
        return objective, (low, high) if factor > 0 else (high, low)
    proven = {path: o.total for path, (o, sources) in own.items() if sources == ("table", "table")}
    if terms.keys() <= proven.keys():
        return dataclasses.replace(objective, total=_range_of(terms, proven)), ("table", "table")
    objective = at_horizon(objective, None, target.horizon, target.gamma)
    return objective, sources_of(objective, "reward_space", "reward_space")


def _renamed(target: Target, named: Sequence[NamedObjective]) -> Target:
    """The same problem. If the environment declares no rewards, the names say how many it has."""
    if not target.objectives:
        unbounded = tuple(Objective(x.name) for x in named)
        return dataclasses.replace(
            target, objectives=unbounded, bound_sources=(("none", "none"),) * len(named)
        )
    pairs = zip(target.objectives, named, strict=True)
    renamed = tuple(dataclasses.replace(objective, name=x.name) for objective, x in pairs)
    return dataclasses.replace(target, objectives=renamed)


def with_objectives(target: Target, named: Sequence[NamedObjective]) -> Target:
    """The target with these objectives. Its own are the reward's entries, if it declares any."""
    plain = [x for x in named if x.source is None]
    _check_plain_names(target, plain)
    sums = [
        parse_terms(x.source) if x.source else {_entry_path(plain.index(x), len(plain)): 1.0}
        for x in named
    ]
    target = dataclasses.replace(target, named=tuple(map(str, named)))
    length = len(target.objectives) or len(plain)
    is_reward = sums == [{("reward", k): 1.0} for k in range(length)]
    if is_reward and all(x.direction == "max" for x in named):
        return _renamed(target, named)
    objectives, sources = zip(*map(partial(_bounded, target), named, sums), strict=True)
    maximised = [scaled(terms, o.sign) for terms, o in zip(sums, objectives, strict=True)]
    texts = [f"{x.direction} {terms_text(terms)}" for x, terms in zip(named, sums, strict=True)]
    return dataclasses.replace(
        target,
        objectives=objectives,
        bound_sources=sources,
        make_env=partial(_made, target.make_env, maximised, len(plain) or None),
        built=tuple(texts),
        listed=False,
        reference_point=None,
    )
