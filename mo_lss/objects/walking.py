"""The one walk over users' objects: everything that they can reach, each thing with its path.

No certificate rests on what the walk finds. It finds the generators to seed and the state to put
back, and it words messages. Whatever it misses shows when episodes are replayed.
"""

from __future__ import annotations

import logging
import random
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from itertools import chain
from operator import attrgetter
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

#: A walk stops after this many objects, and then says that it saw only a part.
MAX_OBJECTS = 200_000
#: A container with at least this many entries is tried as a `Table`.
_TABLE_ENTRIES = 32
#: The deepest nesting of a table.
_TABLE_DEPTH = 6

#: Values that hold nothing and cannot change.
ATOMS = (int, float, complex, str, bytes, np.generic, type(None), range, Enum, np.dtype)
_TABLE_DICTS = (dict, defaultdict, OrderedDict, Counter)
_TABLE_LISTS = (list, deque, set)
_SIMPLE_SPACES = (spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)
#: Packages whose objects keep books of their own, on which no episode depends.
_TOOLS = {
    *("matplotlib", "wandb", "rich", "tqdm", "tensorboard", "tensorboardX", "_pytest"),
    *("numba", "threading", "queue", "multiprocessing", "concurrent", "asyncio", "IPython"),
}
#: Packages whose classes and functions are not walked, since they are many and keep no episode's
#: state. Their instances are walked like any other.
_LIBRARIES = {
    *sys.stdlib_module_names,
    *_TOOLS,
    *("numpy", "scipy", "torch", "jax", "pandas", "sklearn", "networkx", "pytest"),
    *("gymnasium", "mo_gymnasium", "mo_lss", "mo_lss_envs", "mujoco", "Box2D", "pygame"),
    *("onnxruntime", "stable_baselines3", "sb3_contrib", "morl_baselines"),
} - {"__main__"}


def package_of(code: Any) -> str:
    """The top-level package that a class, a function or a module belongs to."""
    if isinstance(code, FunctionType):
        module = code.__globals__.get("__name__")
    elif isinstance(code, ModuleType):
        module = code.__name__
    else:
        module = getattr(code, "__module__", "builtins")
    return str(module).partition(".")[0]


def is_library(code: Any) -> bool:
    """Whether a class, a function or a module is part of Python or of a well-known library."""
    return package_of(code) in _LIBRARIES


def is_tool(value: Any) -> bool:
    """Whether it is an object of a package that only keeps books, such as a progress bar."""
    return package_of(type(value)) in _TOOLS


def is_tensor(value: Any) -> bool:
    """Whether it is one of PyTorch's. This does not import PyTorch."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def is_generator(value: Any) -> bool:
    """Whether it holds the state of a random generator that can be seeded."""
    if isinstance(value, np.random.BitGenerator | np.random.RandomState | random.Random):
        return not isinstance(value, random.SystemRandom)
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Generator)


@dataclass(frozen=True, eq=False)
class Table:
    """Nested containers of nothing but numbers, text and arrays, such as a Q-table.

    They are handled in bulk, because a walk takes microseconds for each object.

    Attributes:
        root: The outermost container.
        dicts: Every dict in it.
        lists: Every list, deque and set.
        arrays: Every array.
    """

    root: Any
    dicts: list[Any] = field(default_factory=list)
    lists: list[Any] = field(default_factory=list)
    arrays: list[np.ndarray] = field(default_factory=list)


def as_table(root: Any) -> Table | None:
    """`root` as a table, or None if it holds anything but plain data."""
    table = Table(root)
    level: list[Any] = [root]
    for _ in range(_TABLE_DEPTH):
        kinds, below = set(map(type, level)), list[Any]()
        for kind in kinds:
            if issubclass(kind, ATOMS):
                continue
            members: list[Any] = level if len(kinds) == 1 else [x for x in level if type(x) is kind]
            if kind in _TABLE_DICTS:
                table.dicts.extend(members)
                below += chain.from_iterable(map(dict.values, members))
            elif kind in _TABLE_LISTS:
                table.lists.extend(members)
                below += chain.from_iterable(members)
            elif issubclass(kind, tuple | frozenset):
                below += chain.from_iterable(members)
            elif kind is np.ndarray and not any(map(attrgetter("dtype.hasobject"), members)):
                table.arrays.extend(members)
            else:
                return None
        if not below:
            return table
        level = below
    return None


class Variable(NamedTuple):
    """A variable of a module or a class, which belongs to no one object."""

    owner: Any
    name: str


def names_in(code: CodeType) -> Iterator[str]:
    """The module variables and the attributes that code names."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def _home_of(function: FunctionType) -> Any:
    """The module whose variables a function sees, or a stand-in if it was made by `exec`."""
    module = sys.modules.get(str(function.__globals__.get("__name__")))
    if getattr(module, "__dict__", None) is function.__globals__:
        return module
    stand_in = type("Globals", (), {})()
    stand_in.__dict__ = function.__globals__
    return stand_in


def _local_modules(function: Any) -> list[ModuleType]:
    """The users' modules that a function holds, or may import while it runs."""
    if not isinstance(function, FunctionType) or is_library(function):
        return []
    names, package = list(names_in(function.__code__)), function.__globals__.get("__package__")
    imported = map(sys.modules.get, [*names, *(f"{package}.{name}" for name in names)])
    reached = [*_function_parts(function).values(), *imported]
    return [x for x in reached if isinstance(x, ModuleType) and not is_library(x)]


def variables_of(code: Any, modules: Iterable[ModuleType] = ()) -> dict[str, Variable]:
    """By its path, each variable of a user's class, or of a module, that their function names.

    That is its own module, those that it names there, and any further `modules`.
    """
    if not isinstance(code, type | FunctionType) or is_library(code):
        return {}
    if isinstance(code, type):
        return {
            f"{code.__name__}.{name}": Variable(code, name)
            for name, value in vars(code).items()
            if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
        }
    names, found = list(dict.fromkeys(names_in(code.__code__))), {}
    homes = list(dict.fromkeys([_home_of(code), *modules]))
    for home in homes:
        prefix = f"{vars(home).get('__name__', '__main__')}.".removeprefix("__main__.")
        for name in filter(vars(home).__contains__, names):
            value = vars(home)[name]
            if not isinstance(value, ModuleType):
                found[prefix + name] = Variable(home, name)
            elif not is_library(value) and value not in homes:
                homes.append(value)
    return found


def slots_of(value: Any) -> dict[str, MemberDescriptorType]:
    """The attributes that an object keeps outside its `__dict__`, by name."""
    if not hasattr(type(value), "__slots__"):
        return {}
    return {
        name: member
        for base in type(value).__mro__
        if "__slots__" in vars(base)
        for name, member in vars(base).items()
        if isinstance(member, MemberDescriptorType)
    }


def own_dict(value: Any) -> Any:
    """An object's `__dict__`, or None. This runs none of its code."""
    try:
        return object.__getattribute__(value, "__dict__")
    except (AttributeError, TypeError):
        return None


def attributes_of(value: Any) -> dict[str, Any]:
    """An object's own attributes."""
    found = dict(own_dict(value) or {})
    for name, slot in slots_of(value).items():
        with suppress(AttributeError):  # a slot may be empty
            found[name] = slot.__get__(value)
    return found


def _function_parts(function: FunctionType) -> dict[str, Any]:
    held = dict(vars(function)) | (function.__kwdefaults__ or {})
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a cell may be empty
            held[name] = cell.cell_contents
    return held | {"__defaults__": function.__defaults__}


def parts(value: Any, *, entries: bool = True) -> dict[str, Any]:
    """What an object holds, each part under the end of its path: `.name` or `[key]`.

    The variables that code names are not among them; `variables_of` gives those. Without
    `entries`, nor are those of a container.
    """
    named: dict[Any, Any] = {}
    if isinstance(value, type):
        return {} if is_library(value) else {".__bases__": value.__bases__}
    if isinstance(value, FunctionType):
        named = _function_parts(value)
    elif isinstance(value, MethodType):
        named = {"__self__": value.__self__, "__func__": value.__func__}
    elif isinstance(value, BuiltinFunctionType):
        named = {"__self__": value.__self__}
    elif isinstance(value, staticmethod | classmethod):
        named = {"__func__": value.__func__}
    elif isinstance(value, property):
        named = {"fget": value.fget}
    elif isinstance(value, partial):
        named = {"func": value.func, "args": value.args, "keywords": value.keywords}
    elif isinstance(value, np.random.Generator):
        named = {"bit_generator": value.bit_generator}
    elif not (is_generator(value) or is_tensor(value) or isinstance(value, ModuleType)):
        named = attributes_of(value) | {"__class__": type(value)}
    if isinstance(value, defaultdict):
        named["default_factory"] = value.default_factory
    return {f".{name}": part for name, part in named.items()} | (_entries(value) if entries else {})


def _entries(value: Any) -> dict[str, Any]:
    if isinstance(value, dict):
        return {
            f"[{key!r}]" if isinstance(key, str | int) else f"[#{position}]": entry
            for position, (key, entry) in enumerate(dict.items(value))
        }
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        value = list(value.flat)
    if isinstance(value, list | tuple | deque | set | frozenset):
        return {f"[{position}]": entry for position, entry in enumerate(value)}
    return {}


class Found(NamedTuple):
    """An object or a `Table`, with the first path that led to it, such as `env.cart.position`.

    It is `shared` if the path leads through a class, or to plain data in a module's variable.
    Then it belongs to all instances, and not to one of the objects that were walked.
    """

    path: str
    value: Any
    shared: bool


@dataclass
class Walk:
    """What some objects can reach.

    Attributes:
        found: The objects, without the numbers and texts in them.
        variables: By their paths, the variables of users' modules and classes that were met.
        whole: Whether all was seen before the limit on objects was reached.
    """

    found: list[Found] = field(default_factory=list)
    variables: dict[str, Variable] = field(default_factory=dict)
    whole: bool = True


def _is_skipped(value: Any) -> bool:
    if isinstance(value, (*ATOMS, ModuleType, CodeType, EnvSpec, logging.Logger)):
        return True
    if isinstance(value, type):
        return is_library(value)
    return is_tool(value)


def is_plain_data(value: Any) -> bool:
    """Whether it is nothing but numbers, text, arrays and containers of those."""
    return as_table(value) is not None


def _followed(value: Any) -> tuple[Any, dict[str, Any]]:
    """The object as the walk reports it, and the parts to go on with."""
    if isinstance(value, spaces.Space):
        generator = value.np_random  # a space makes it when first asked
        if type(value) in _SIMPLE_SPACES:
            return value, {"._np_random": generator}
    is_large = type(value) in (*_TABLE_DICTS, *_TABLE_LISTS, tuple) and len(value) >= _TABLE_ENTRIES
    if is_large and (table := as_table(value)):
        return table, {".default_factory": getattr(value, "default_factory", None)}
    return value, parts(value)


def walk(
    own: Mapping[str, Any], shared: Mapping[str, Any] | None = None, *, only_own: bool = False
) -> Walk:
    """Walk the `own` objects one after another, and then all that is shared. Keys start paths."""
    result, seen = Walk(), dict[int, Any]()
    later = deque((shared or {}).items())

    def spread(queue: deque[tuple[str, Any]], is_shared: bool) -> None:
        while queue and result.whole:
            path, value = queue.popleft()
            if id(value) in seen or _is_skipped(value):
                continue
            if isinstance(value, type) and not is_shared:
                later.append((value.__name__, value))
                continue
            seen[id(value)] = value
            result.whole = len(seen) < MAX_OBJECTS
            reported, held = _followed(value)
            result.found.append(Found(path, reported, is_shared))
            queue.extend((path + end, x) for end, x in held.items() if not isinstance(x, ATOMS))
            for name, variable in variables_of(value, _local_modules(value)).items():
                while result.variables.setdefault(name, variable) != variable:
                    name += "'"  # another class of the same name
                content = vars(variable.owner)[variable.name]
                (later if is_shared or is_plain_data(content) else queue).append((name, content))

    for root in own.items():
        spread(deque([root]), is_shared=False)
    if not only_own:
        spread(later, is_shared=True)
    return result
