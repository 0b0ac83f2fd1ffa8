"""Copies of users' objects, for the lanes of a batch and for worker processes.

A copy is only ever a shortcut. Its episodes count once a sample of them has been repeated in the
originals.
"""

from __future__ import annotations

import io
import logging
import os
import pickle
from collections.abc import Callable, Iterable
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
from gymnasium.utils import EzPickle

from mo_lss.objects.generators import global_generators
from mo_lss.objects.resources import releases_something
from mo_lss.objects.walking import Variable

#: Objects that take more than this are not copied.
MAX_BYTES = 2**28
#: A copy within this process shares these with its original.
_CODE = (type, FunctionType, ModuleType, logging.Logger)
_OWN_WAYS_TO_COPY = ("__reduce__", "__reduce_ex__", "__getstate__")


class _Buffer(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > MAX_BYTES:
            raise pickle.PicklingError(f"it takes over {MAX_BYTES >> 20} MiB")
        return super().write(data)


def _global_generator(name: str) -> Any:
    return global_generators()[name]


def _constructed(kind: type, arguments: Any, keywords: Any) -> Any:
    return kind(*arguments, **keywords)


def _set_attributes(value: Any, attributes: dict[str, Any]) -> None:
    vars(value).update(attributes)


def _says_how_to_copy(kind: type) -> bool:
    return any(name in vars(base) for base in kind.__mro__[:-1] for name in _OWN_WAYS_TO_COPY)


class _Pickler(cloudpickle.Pickler):
    """Refuses what owns a resource, and keeps the attributes that `EzPickle` would lose."""

    def __init__(self) -> None:
        self.buffer = _Buffer()
        self._globals = {id(generator): name for name, generator in global_generators().items()}
        super().__init__(self.buffer, protocol=5)

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._globals:
            return _global_generator, (self._globals[id(value)],)
        if isinstance(value, EzPickle):
            return self._reduce_environment(value)
        if releases_something(value) and not _says_how_to_copy(type(value)):
            raise pickle.PicklingError(
                f"{type(value).__name__} has close() or __del__(), so a copy might use or close "
                f"what the original owns"
            )
        return super().reducer_override(value)

    def _reduce_environment(self, env: Any) -> Any:
        """By its attributes. If some cannot be copied, its constructor has to make those again."""
        attributes = {name: x for name, x in vars(env).items() if _can_be_pickled(x, env)}
        if len(attributes) == len(vars(env)) and not releases_something(env):
            return object.__new__, (type(env),), attributes, None, None, _set_attributes
        made = type(env), env._ezpickle_args, env._ezpickle_kwargs
        if releases_something(env):  # its attributes may be the original's handles
            return _constructed, made
        return _constructed, made, attributes, None, None, _set_attributes


class _Sharing(_Pickler):
    """Leaves some objects out, to be put back in as they are."""

    def __init__(self, is_shared: Callable[[Any], bool]) -> None:
        super().__init__()
        self._is_shared = is_shared
        self.shared: list[Any] = []

    def persistent_id(self, value: Any) -> int | None:
        if not self._is_shared(value):
            return None
        self.shared.append(value)
        return len(self.shared) - 1


def _can_be_pickled(value: Any, holder: Any = None) -> bool:
    try:
        _Sharing(lambda part: part is holder or isinstance(part, _CODE)).dump(value)
    except Exception:
        return False
    return True


def copier(value: Any) -> Callable[[], Any]:
    """A function that gives copies of `value` as it is now."""
    pickler = _Sharing(lambda part: isinstance(part, _CODE))
    pickler.dump(value)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, position: int) -> Any:
            return pickler.shared[position]

    return lambda: Unpickler(io.BytesIO(pickler.buffer.getvalue())).load()


def _is_worth_sending(variable: Variable) -> bool:
    """The main script's variables travel with its code. A bare `object()` is a sentinel."""
    owner, name = variable
    if getattr(owner, "__name__", "__main__") == "__main__" or name not in vars(owner):
        return False
    value = vars(owner)[name]
    if isinstance(value, FunctionType):
        return True
    return type(value) is not object and not hasattr(type(value), "__get__")


def pack(value: Any, variables: Iterable[Variable]) -> bytes:
    """`value` for another process, with some variables of modules and classes.

    A worker imports a module afresh, and so would lack, say, weights that were loaded into it.
    """
    settings = []
    for owner, name in filter(_is_worth_sending, variables):
        with suppress(Exception):  # the worker then keeps its own
            _Pickler().dump(setting := (owner, name, vars(owner)[name]))
            settings.append(setting)
    pickler = _Pickler()
    pickler.dump((value, settings, _this_process()))
    return pickler.buffer.getvalue()


def _this_process() -> tuple[int, int]:
    return os.getpid(), id(_this_process)


def unpack(data: bytes) -> Any:
    """What `pack` was given, with this process's variables set to the sender's."""
    value, settings, sender = pickle.loads(data)
    if sender != _this_process():
        for owner, name, content in settings:
            with suppress(AttributeError, TypeError):
                setattr(owner, name, content)
    return value
