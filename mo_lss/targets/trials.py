"""Short fixed episodes, which show what an environment does and does not declare.

A trial could use up a leak, or settle a random map, before the replays can see it. So whatever
trials change is put back, and an environment is not tried if that is known to be impossible. The
`opening` shows what they use up all the same.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mo_lss.errors import InputError
from mo_lss.objects.exits import as_fault
from mo_lss.objects.generators import generators_in, global_generators, seed_all
from mo_lss.objects.resources import is_resource
from mo_lss.objects.snapshots import Snapshot, leaving_no_trace
from mo_lss.objects.walking import walk
from mo_lss.targets.foreign import wrong_step
from mo_lss.targets.wrappers import layers, wrappers_of

#: The seeds of one round of trials. Records hold what they give, so they and `STEPS` must stay.
SEEDS = (1_000_003, 1_000_033, 1_000_037, 1_000_039)
#: The most steps of a trial.
STEPS = 8
#: How many observations a function without source is tried on.
_OBSERVATIONS = 256
_CACHED_FUNCTION = type(cache(len))
#: Its multiples are spread evenly, so they give each number of an episode a weight of its own.
_GOLDEN_RATIO = (1 + 5**0.5) / 2

#: Makes the context of each reset, and of each episode's steps. A time limit ends a hang with it.
GUARD = ContextVar[Callable[[], AbstractContextManager[Any]]]("guard", default=nullcontext)


class Trial(NamedTuple):
    """One episode.

    Attributes:
        seed: Of the environment, of all generators and so of the actions.
        start: What the caller saw just after the reset.
        summary: The number of steps, then `_sums` of the rewards and of the observations.
    """

    seed: int
    start: Any
    summary: tuple[float, ...]


def _roots(env: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """An environment's layers, innermost first, and their classes: the arguments of `walk`."""
    own = {"env": env.unwrapped}
    own |= {f"wrapper{k}": layer for k, layer in enumerate(reversed(wrappers_of(env)))}
    return own, {f"class of {name}": type(layer) for name, layer in own.items()}


def can_be_tried(env: Any, other: Any) -> bool:
    """Whether trials of `env` would leave no trace. `other` is a second instance, or `env` again.

    What both reach is the caller's. It must hold no resource or iterator: those cannot be put back.
    """
    ours = walk(*_roots(env))
    theirs = ours if other is env else walk(*_roots(other))
    common = {id(found.value) for found in theirs.found}
    return ours.whole and not any(
        id(value) in common and (is_resource(value) or isinstance(value, Iterator))
        for _, value, _ in ours.found
    )


@contextmanager
def trying(env: Any) -> Iterator[Snapshot]:
    """The context of all trials. Leaving it puts back the environment as the snapshot has it."""
    with leaving_no_trace(*_roots(env)) as snapshot, warnings.catch_warnings(action="ignore"):
        caches = [x for _, x, _ in snapshot.walk.found if isinstance(x, _CACHED_FUNCTION)]
        empty = [function for function in caches if not function.cache_info().currsize]
        try:
            seed_all(global_generators(), SEEDS[0])
            yield snapshot
        finally:
            for function in empty:
                function.cache_clear()


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        with GUARD.get()():
            yield
    except SystemExit as stop:
        raise as_fault(stop) from None


def reset(env: Any, seed: int) -> Any:
    """A trial's first observation."""
    with _guarded():
        return env.reset(seed=seed)[0]


def held_generators(env: Any) -> dict[str, Any]:
    """Those that an environment can reach now, by their paths."""
    return generators_in(walk(*_roots(env)))


def seed_trial(held: Mapping[str, Any], seed: int) -> None:
    """Seed the global generators, and the `held` ones by the last part of their paths."""
    seed_all(global_generators(), seed)
    for path, generator in held.items():
        name = path.removesuffix(".bit_generator").rpartition(".")[2]
        seed_all({f".{name}": generator}, seed)


def _numbers(value: Any) -> np.ndarray:
    """All the finite numbers in an observation or a reward."""
    if isinstance(value, Mapping):
        value = [value[key] for key in sorted(value, key=str)]
    if isinstance(value, list | tuple):
        return np.concatenate([np.zeros(0), *map(_numbers, value)])
    if not isinstance(value, int | float | np.ndarray | np.generic):
        return np.zeros(0)
    array = np.ravel(value)
    return array[np.isfinite(array)].astype(float) if array.dtype.kind in "biuf" else np.zeros(0)


def _sums(rows: list[np.ndarray]) -> tuple[float, float]:
    """A weighted sum, and that of the absolute values, which says how much rounding to allow."""
    numbers = _numbers(rows)
    weights = 1 + np.modf(np.arange(len(numbers)) * _GOLDEN_RATIO)[0]
    signed, absolute = np.nan_to_num([weights @ numbers, weights @ np.abs(numbers)])
    return float(f"{signed:.7g}"), float(f"{absolute:.7g}")


def random_steps(env: Any, first: Any, steps: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Take random actions. Gives the numbers in each observation and in each reward."""
    observations, rewards = [_numbers(first)], []
    with suppress(Exception), _guarded():  # an action may be forbidden; real episodes report faults
        for _ in range(steps):
            observation, reward, *rest = env.step(env.action_space.sample())
            *_, terminated, truncated, _ = rest  # a cost may come first
            observations.append(_numbers(observation))
            rewards.append(_numbers(reward))
            if terminated or truncated:
                break
    return observations, rewards


def _summary(env: Any, first: Any, steps: int) -> tuple[float, ...]:
    observations, rewards = random_steps(env, first, steps)
    # Below a wrapper there may be a view, which changes observations but not the problem.
    return len(rewards), *_sums(rewards), *_sums([] if wrappers_of(env) else observations)


def play(env: Any, rounds: int, steps: int, read_start: Callable[[], Any]) -> list[Trial]:
    """Rounds of trials, calling `read_start` after each reset. There are none if a reset fails."""
    trials = []
    try:
        with trying(env):
            # What the first reset makes from the environment's own generators is part of it.
            reset(env, SEEDS[0])
            held = held_generators(env)
            for seed in SEEDS * rounds:
                seed_trial(held, seed)
                first = reset(env, seed)
                trials.append(Trial(seed, read_start(), _summary(env, first, steps)))
    except Exception:  # real episodes report it
        return []
    return trials


def passes_rewards(env: Any, count: int) -> bool:
    """Whether the wrappers hand on rewards of `count` entries as they are.

    The environment is made to pay odd amounts, since its first real rewards are often all 0.
    """
    top, bare = layers(env)[0], env.unwrapped
    step = bare.step
    paid: list[np.ndarray] = []

    def paying(action: Any) -> tuple[Any, ...]:
        observation, _, *rest = step(action)
        paid.append((-1) ** len(paid) * (np.arange(count) + 1000.5))
        return observation, paid[-1].copy(), *rest

    received = []
    with suppress(Exception), trying(top), _guarded():  # after a failure the answer is no
        top.reset(seed=SEEDS[0])
        bare.step = paying
        try:
            for _ in range(STEPS):
                _, reward, terminated, truncated, _ = top.step(top.action_space.sample())
                received.append(np.array(reward))
                if terminated or truncated:
                    break
        finally:
            del bare.step
        return np.array_equal(received, paid)
    return False


def answers(tests: list[Callable[[Any], Any]], space: Any) -> list[bool]:
    """What functions say of a fixed sample of observations, up to the first exception."""
    found = []
    with suppress(Exception), leaving_no_trace({"tests": tests, "space": space}) as snapshot:
        seed_all(global_generators() | snapshot.generators, SEEDS[0])
        for _ in range(_OBSERVATIONS):
            observation = space.sample()
            found += [bool(test(observation)) for test in tests]
    return found


def reward_length(env: Any, name: str) -> int:
    """How many objectives an environment without a `reward_space` has."""
    with trying(env), _guarded():
        env.reset(seed=SEEDS[0])
        outcome = env.step(env.action_space.sample())
    if len(outcome) != 5:
        raise wrong_step(outcome)
    _, reward, _, _, info = outcome
    if np.ndim(reward) == 0:
        keys = [str(key) for key, x in (info or {}).items() if isinstance(x, Real | np.bool_)]
        raise InputError(
            f"{name} gives a scalar reward: build objectives from it and from info, as in "
            f"--objectives 'gain=reward,min:cost=info.KEY'"
            + (f" (its info has {', '.join(keys)[:200]})" if keys else "")
        )
    if np.ndim(reward) != 1:
        raise InputError(
            f"{name} gives rewards of shape {np.shape(reward)}; mo-lss needs a vector with one "
            f"entry an objective"
        )
    return len(reward)
