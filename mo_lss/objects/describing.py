"""Fingerprints: text that is equal for equal objects, in any process and version of Python.

Data counts by its content, a user's code by its source, and a library's code by its name. Whatever
cannot be seen is named, so that nobody takes equal fingerprints for proof.
"""

from __future__ import annotations

import copyreg
import hashlib
import io
import logging
import os
import random
import sys
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from enum import Enum
from functools import cached_property, partial
from operator import methodcaller
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from gymnasium.envs.registration import EnvSpec

from mo_lss.objects.hashing import hash_of
from mo_lss.objects.sources import Usage, source_of
from mo_lss.objects.walking import (
    ATOMS,
    MAX_OBJECTS,
    Variable,
    as_table,
    is_generator,
    is_library,
    is_tensor,
    is_tool,
    own_dict,
    package_of,
    parts,
    slots_of,
    variables_of,
)

_CONTAINERS = (dict, list, tuple, deque, set, frozenset, np.ndarray)
_CALLABLES = (MethodType, staticmethod, classmethod, property, partial)
#: Gymnasium makes a generator when first asked, and Python keeps the others for itself.
_BOOKKEEPING = {"_np_random", "_np_random_seed", "_is_protocol", "_is_runtime_protocol"}
#: The special methods that Python never writes for a class, as it writes a dataclass's `__eq__`.
_NEVER_GENERATED = {"__call__", "__getitem__", "__next__"}
_APART = "described apart"
#: How `undescribed` starts for code from `exec` or the prompt.
NO_SOURCE = "the source of"
#: A record holds this many hexadecimal digits of a digest.
SHORT_DIGEST = 12


class Fingerprint(NamedTuple):
    """What an object consists of.

    Attributes:
        digest: Changes with all that could be seen.
        undescribed: What could not be seen, and so may differ although the digests are equal.
    """

    digest: str
    undescribed: tuple[str, ...]

    @property
    def short(self) -> str:
        """The digest as a record holds it."""
        return self.digest[:SHORT_DIGEST]


def is_left_out(value: Any) -> bool:
    """Whether it is a generator, a log, a lock or the like, whose content is never described."""
    if isinstance(value, io.TextIOBase):
        return value.closed or value.writable()
    if isinstance(value, random.Random | np.random.Generator | logging.Logger | EnvSpec):
        return True
    is_lock = package_of(type(value)) == "_thread"
    return is_lock or is_generator(value) or (is_tool(value) and not callable(value))


def hides_state(value: Any) -> bool:
    """Whether it may hold more than its attributes, since a class of it is compiled."""
    makers = (vars(base).get("__new__") for base in type(value).__mro__[:-1])
    has_attributes = own_dict(value) is not None or bool(slots_of(value))
    return not has_attributes or any(isinstance(x, BuiltinFunctionType) for x in makers)


def is_code(value: Any) -> bool:
    """Whether it is a class, a function, or something else that a class binds as a method."""
    return isinstance(value, type | BuiltinFunctionType) or hasattr(type(value), "__get__")


def _is_installed_beside(value: Any, user: Any) -> bool:
    """Whether it is code of an installed package other than that of `user`, which names it."""
    if not isinstance(value, type | FunctionType | ModuleType):
        return False
    path = str(getattr(sys.modules.get(package_of(value)), "__file__", ""))
    is_installed = "site-packages" in path or "dist-packages" in path
    return is_installed and package_of(value) != package_of(user)


def _is_generated(name: str, member: Any) -> bool:
    """Whether Python wrote this member of a class, as for a slot, a named tuple or a dataclass."""
    if not isinstance(member, FunctionType):
        is_field = hasattr(type(member), "__set__") and is_library(type(member))
        return is_field and not isinstance(member, property)
    if not name.startswith("__") or name in _NEVER_GENERATED:
        return False
    return is_library(member) or source_of(member).text is None


def _is_users_method(member: Any) -> bool:
    return isinstance(member, FunctionType) and not is_library(member)


def _is_named(variable: Variable, function: FunctionType, usage: Usage) -> bool:
    """Whether the source uses it. The walk also takes `self.size` for the module's `size`."""
    if vars(variable.owner) is not function.__globals__:
        return variable.name in usage.attributes
    return variable.name in usage.variables | usage.added_to and not variable.name.startswith("__")


def _name(code: Any) -> str:
    name = getattr(code, "__qualname__", None) or code.__name__
    return f"{package_of(code)}.{name}"


class Describer:
    """Describes objects one after another.

    Attributes:
        usage: What the users' functions that it met do, constructors' own additions aside.
        apart: The variables of classes, modules and closures whose data it left out, if asked to.
            Each is its owner, its name and its value.
    """

    def __init__(
        self,
        *,
        beside: Iterable[Any] = (),
        ignoring: Collection[str] = (),
        variables_apart: bool = False,
    ) -> None:
        """It leaves out the objects in `beside`, and whatever bears a name in `ignoring`."""
        self.usage = Usage()
        self.apart: list[tuple[Any, str, Any]] = []
        self._beside, self._ignoring = set(map(id, beside)), {*ignoring, *_BOOKKEEPING}
        self._variables_apart = variables_apart
        self._undescribed: list[str] = []

    def describe(self, value: Any) -> Fingerprint:
        """Objects are numbered as they are met, so neither cycles nor depth are a danger."""
        hashed, self._undescribed = hashlib.sha256(), []
        met, numbers = list[Any](), dict[int, int]()

        def mention(part: Any) -> Any:
            if id(part) in self._beside or is_left_out(part):
                return "left out"
            if type(part) is tuple and as_table(part) is None:
                return [mention(entry) for entry in part]  # Python may or may not share tuples
            if isinstance(part, (*ATOMS, tuple, frozenset)) and as_table(part):
                return hash_of(part)
            if numbers.setdefault(id(part), len(met)) == len(met):
                met.append(part)
            return numbers[id(part)]

        hashed.update(ascii(mention(value)).encode())
        for number, each in enumerate(met):
            if number == MAX_OBJECTS:
                self._undescribed.append("a very large object")
                break
            text, held = self._content(each)
            kept = sorted(name for name in held if name not in self._ignoring)
            hashed.update(ascii([text, [(name, mention(held[name])) for name in kept]]).encode())
        return Fingerprint(hashed.hexdigest(), tuple(dict.fromkeys(self._undescribed)))

    def _content(self, value: Any) -> tuple[str, dict[str, Any]]:
        """What an object is by itself, and the parts that it holds by their names."""
        if isinstance(value, ModuleType):
            return value.__name__, {}
        if isinstance(value, type):
            return self._class(value)
        held = {
            end.removeprefix("."): part
            for end, part in parts(value, entries=False).items()
            if not isinstance(vars(type(value)).get(end[1:]), cached_property)
        }
        if isinstance(value, FunctionType):
            return self._function(value, held)
        if isinstance(value, _CALLABLES):
            return str(type(value).__name__), held
        if isinstance(value, _CONTAINERS):
            return self._container(value, held)
        if isinstance(value, os.PathLike):
            return os.fsdecode(value), {}
        if isinstance(value, cached_property):
            return "property", {"fget": value.func}
        if is_library(type(value)) and "__wrapped__" in held:  # cached, or compiled by numba
            return "decorated", {"function": held["__wrapped__"]}
        if is_library(type(value)) and callable(value) and hasattr(value, "__name__"):
            return value.__name__, {"owner": getattr(value, "__self__", None)}
        if package_of(type(value)) == "scipy" and held.keys() >= {"dist", "args", "kwds"}:
            return value.dist.name, {"args": value.args, "kwds": value.kwds}  # a distribution
        if is_tensor(value) or hides_state(value):
            return self._hidden(value)
        return "object", held

    def _container(self, value: Any, held: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        if isinstance(value, np.ndarray):
            value = value.tolist() if value.dtype.hasobject else np.asarray(value)
        if as_table(value) and (not isinstance(value, dict) or as_table(list(value))):
            return hash_of(value), held
        if isinstance(value, dict):
            items = list(dict.items(value))
            if all(isinstance(key, str) for key in value):
                items.sort(key=lambda item: item[0])
            return "dict", held | {"[]": tuple(items)}
        if isinstance(value, set | frozenset):
            self._undescribed.append("a set of objects")  # their order depends on the process
            return f"set of {len(value)}", held
        return "sequence", held | {"[]": tuple(value)}

    def _hidden(self, value: Any) -> tuple[str, dict[str, Any]]:
        """An object by what it would hand to pickle. Nothing is copied."""
        kind = type(value)
        try:
            if is_tensor(value):
                numbers = value.detach().cpu().to_dense()
                is_short = numbers.is_floating_point() and numbers.element_size() < 4
                return str(value.dtype), {"[]": (numbers.float() if is_short else numbers).numpy()}
            if not isinstance(value, Iterator):  # few can be pickled, and fewer with each Python
                reduce = copyreg.dispatch_table.get(kind, methodcaller("__reduce_ex__", 4))
                return kind.__name__, {"[]": reduce(value)[1:3]}
        except Exception:  # such as a socket, or a simulator written in C
            pass
        self._undescribed.append(kind.__name__)
        return kind.__name__, {}

    def _class(self, kind: type) -> tuple[str, dict[str, Any]]:
        if is_library(kind):
            return _name(kind), {}
        variables = variables_of(kind).values()
        members = [x for x in variables if not _is_generated(x.name, vars(kind)[x.name])]
        if issubclass(kind, Enum):  # each Python keeps other books on the members
            methods = [x for x in members if _is_users_method(vars(kind)[x.name])]
            return kind.__name__, self._values(methods, kind) | {"[]": tuple(kind)}
        return kind.__name__, self._values(members, kind) | {"__bases__": kind.__bases__}

    def _function(self, function: FunctionType, held: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        if is_library(function):
            if package_of(function) in sys.stdlib_module_names:  # its insides change with Python
                return _name(function), {"function": held.get("__wrapped__")}
            return f"{function.__module__}.{function.__qualname__}", held
        source = source_of(function)
        usage = source.usage
        is_constructor = function.__name__ == "__init__"
        self.usage |= Usage(usage.variables, usage.attributes) if is_constructor else usage
        if source.text is None:
            self._undescribed.append(f"{NO_SOURCE} {function.__qualname__}")
        variables = [x for x in variables_of(function).values() if _is_named(x, function, usage)]
        for name in sorted(held.keys() & function.__code__.co_freevars):
            held[name] = self._unless_apart(function, name, held[name])
        return source.text or function.__qualname__, self._values(variables, function) | held

    def _unless_apart(self, owner: Any, name: str, value: Any) -> Any:
        if not self._variables_apart or is_code(value):
            return value
        is_noted = any(x is owner and other == name for x, other, _ in self.apart)
        if not (is_noted or name in self._ignoring):
            self.apart.append((owner, name, value))
        return _APART

    def _values(self, variables: Iterable[Variable], user: Any) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for variable in variables:
            name, value = variable.name, vars(variable.owner)[variable.name]
            if _is_installed_beside(value, user) or _is_installed_beside(variable.owner, user):
                value = getattr(value, "__name__", name)
            else:
                value = self._unless_apart(variable.owner, name, value)
            if value is _APART:
                continue
            found[name] = (found[name], value) if name in found else value
        return found


def fingerprint(value: Any) -> Fingerprint:
    """Everything that `value` holds or names, but for generators' positions, counters and logs.

    A counter or a log is a variable or an attribute that the user's code adds to, by `+=` or
    `append`, and never reads.
    """
    describer = Describer()
    whole = describer.describe(value)
    logs = describer.usage.logs
    return Describer(ignoring=logs).describe(value) if logs else whole
