"""Seeding, reading and restoring random generators, whichever library they come from."""

from __future__ import annotations

import random
import re
import sys
import threading
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from mo_lss.objects.walking import Walk, is_generator
from mo_lss.policies.hashing import GOLDEN, mix

P = ParamSpec("P")
T = TypeVar("T")

#: Episodes' seeds are under this, which every simulator accepts.
SEEDS = 2**31
#: The names of the global generators. A GPU's is followed by the number of its device.
PYTHON = "random"
NUMPY = "numpy.random"
TORCH = "torch"
_GPU = "torch.cuda:"
#: The path of the generator behind `env.action_space.sample()`, whose seed the manual states.
_ACTIONS = re.compile(r"env(\.env)*\.action_space\._np_random\.bit_generator")

#: Generators by their names or paths.
Generators = Mapping[str, Any]

#: Episodes seed the global generators, so one thread of a process plays them at a time.
_TURN = threading.RLock()


def global_generators() -> dict[str, Any]:
    """Those of Python and NumPy, PyTorch's if it is imported, and its GPUs' once they are in use.

    A generator that is put back but not seeded would give later episodes the numbers of earlier
    ones. So this one list says both what is seeded and what is put back.
    """
    found = {PYTHON: random.random.__self__, NUMPY: np.random.random.__self__}  # type: ignore[attr-defined]
    if torch := sys.modules.get("torch"):
        found[TORCH] = torch.default_generator
        found |= {f"{_GPU}{k}": x for k, x in enumerate(torch.cuda.default_generators)}
    return found


def generators_in(walk: Walk) -> dict[str, Any]:
    """The generators that a walk met, but for the global ones."""
    common = set(map(id, global_generators().values()))
    return {
        path: value
        for path, value, _ in walk.found
        if is_generator(value) and id(value) not in common
    }


def state_of(generator: Any) -> Any:
    """A generator's state, for `set_state`."""
    if isinstance(generator, np.random.BitGenerator):
        return generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state()


def set_state(generator: Any, state: Any) -> None:
    """Put a generator where it was."""
    if isinstance(generator, np.random.BitGenerator):
        generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(state)


def _comparable(state: Any) -> Any:
    if isinstance(state, dict):
        return tuple(map(_comparable, state.values()))
    return np.asarray(state).tobytes() if hasattr(state, "shape") else state


def positions(generators: Generators) -> dict[str, Any]:
    """For each generator, a value that changes whenever it draws a number."""
    return {name: _comparable(state_of(generator)) for name, generator in generators.items()}


def moved(generators: Generators, before: Mapping[str, Any]) -> set[str]:
    """The names of the generators that are no longer at their `positions` from before."""
    return {name for name, position in positions(generators).items() if position != before[name]}


def seed_one(generator: Any, word: int) -> None:
    """Seed a generator with 64 bits, as its own library would."""
    if isinstance(generator, np.random.BitGenerator):
        generator.state = type(generator)(word).state
    elif isinstance(generator, np.random.RandomState):
        generator.seed([word >> 32, word & 0xFFFFFFFF])
    elif isinstance(generator, random.Random):
        generator.seed(word)
    else:
        generator.manual_seed(word)


def seed_all(generators: Generators, seed: int) -> None:
    """Give each generator its own stream for the episode with this seed.

    No generator gets the seed itself. An environment may build a generator from it, and a policy
    that drew from a second one with the same seed would know the environment's numbers. NumPy and
    PyTorch use one algorithm, so their seeds differ too.
    """
    for name, generator in generators.items():
        if name in (PYTHON, NUMPY):
            generator.seed(seed % SEEDS + SEEDS)
        elif name == TORCH:
            generator.manual_seed(2 * SEEDS - 1 - seed % SEEDS)
        elif _ACTIONS.fullmatch(name):
            seed_one(generator, seed % SEEDS + 2 * SEEDS)
        else:
            seed_one(generator, mix(mix(seed) + zlib.crc32(ascii(name).encode()) * GOLDEN))


@contextmanager
def _restoring_global_generators() -> Iterator[None]:
    with _TURN:
        states = [(x, state_of(x)) for x in global_generators().values()]
    try:
        yield
    finally:
        with _TURN:
            for generator, state in states:
                set_state(generator, state)


def keeping_generators(function: Callable[P, T]) -> Callable[P, T]:
    """The function, after which the global generators are as they were, however it ends.

    Else a training loop that evaluates now and then would get the same numbers each time.
    """

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        with _restoring_global_generators():
            return function(*arguments, **keywords)

    return call


@contextmanager
def undisturbed() -> Iterator[None]:
    """Play episodes here as a worker would, and leave the global generators as they were."""
    with _TURN, _restoring_global_generators(), ExitStack() as undo:
        torch = sys.modules.get("torch")
        if torch and torch.get_num_threads() > 1:  # the last digits of a product depend on it
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield
