"""The contents of one mutable object: reading them, comparing them, and writing them back."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from itertools import chain
from operator import is_
from types import FunctionType
from typing import Any, Protocol

import numpy as np

from mo_lss.objects.generators import positions, set_state, state_of
from mo_lss.objects.walking import (
    ATOMS,
    Table,
    attributes_of,
    is_generator,
    is_plain_data,
    is_tensor,
    own_dict,
    slots_of,
)


class Contents(Protocol):
    """What an object held at one moment."""

    def differences(self) -> list[str]:
        """The ends of the paths of what the object holds otherwise now."""

    def write(self, *, only_data: bool) -> None:
        """Make the object hold this again. With `only_data`, leave any other object in place."""


_ABSENT = object()


def _is_same(one: Any, other: Any) -> bool:
    equal_atoms = type(one) is type(other) and isinstance(one, ATOMS) and one == other
    return one is other or bool(equal_atoms)


class _Named:
    """Values by name: attributes, variables or the cells of a closure."""

    def __init__(
        self,
        read: Callable[[], dict[str, Any]],
        assign: Callable[[str, Any], None],
        delete: Callable[[str], None],
    ) -> None:
        self._read, self._assign, self._delete = read, assign, delete
        self._saved = read()

    def _changed(self, now: dict[str, Any]) -> list[str]:
        saved = self._saved
        if list(now) == list(saved) and all(map(is_, now.values(), saved.values())):
            return []
        return [k for k in saved | now if not _is_same(saved.get(k, _ABSENT), now.get(k, _ABSENT))]

    def differences(self) -> list[str]:
        return [f".{name}" for name in self._changed(self._read())]

    def write(self, *, only_data: bool) -> None:
        now = self._read()
        for name in self._changed(now):
            if only_data and not is_plain_data([self._saved.get(name), now.get(name)]):
                continue
            if name in self._saved:
                self._assign(name, self._saved[name])
            else:
                self._delete(name)


def _attributes(value: Any) -> _Named:
    slots = slots_of(value)

    def assign(name: str, content: Any) -> None:
        if name in slots:
            slots[name].__set__(value, content)
        else:
            own_dict(value)[name] = content

    def delete(name: str) -> None:
        if name in slots:
            slots[name].__delete__(value)
        else:
            del own_dict(value)[name]

    return _Named(lambda: attributes_of(value), assign, delete)


def _cells(function: FunctionType) -> _Named:
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))

    def read() -> dict[str, Any]:
        found = {}
        for name, cell in cells.items():
            with suppress(ValueError):  # a cell may be empty
                found[name] = cell.cell_contents
        return found

    return _Named(
        read,
        lambda name, content: setattr(cells[name], "cell_contents", content),
        lambda name: delattr(cells[name], "cell_contents"),
    )


def variables(owner: Any, names: Iterable[str] | None = None) -> Contents:
    """The named variables of a module or attributes of an object, or all those of a class."""
    chosen = None if names is None else list(names)

    def read() -> dict[str, Any]:
        held = vars(owner)
        if chosen is None:
            return {name: x for name, x in held.items() if not name.startswith("__")}
        return {name: held[name] for name in chosen if name in held}

    return _Named(read, lambda name, x: setattr(owner, name, x), lambda name: delattr(owner, name))


def _entries(container: Any) -> Iterable[Any]:
    return chain(container, container.values()) if isinstance(container, dict) else container


class _Containers:
    """Dicts, or lists, deques and sets. All are compared in one pass."""

    def __init__(self, containers: list[Any]) -> None:
        self._containers = containers
        self._lengths, self._flat = list(map(len, containers)), list(self._now())

    def _now(self) -> Iterable[Any]:
        are_dicts = isinstance(self._containers[0], dict)
        return chain.from_iterable(
            map(_entries, self._containers) if are_dicts else self._containers
        )

    def differences(self) -> list[str]:
        same_lengths = list(map(len, self._containers)) == self._lengths
        return [] if same_lengths and all(map(is_, self._now(), self._flat)) else [""]

    def write(self, *, only_data: bool) -> None:
        start = 0
        for container, length in zip(self._containers, self._lengths, strict=True):
            end = start + length * (2 if isinstance(container, dict) else 1)
            saved, now = self._flat[start:end], list(_entries(container))
            start = end
            if len(now) == len(saved) and all(map(is_, now, saved)):
                continue
            if only_data and not is_plain_data(saved + now):
                continue
            container.clear()
            if isinstance(container, dict):
                for key, entry in zip(saved[:length], saved[length:], strict=True):
                    container[key] = entry
            elif isinstance(container, set):
                container.update(saved)
            else:
                container.extend(saved)


class _Arrays:
    def __init__(self, arrays: list[np.ndarray]) -> None:
        self._arrays, self._saved = arrays, list(map(np.ndarray.tobytes, arrays))

    def differences(self) -> list[str]:
        return [] if list(map(np.ndarray.tobytes, self._arrays)) == self._saved else [""]

    def write(self, *, only_data: bool) -> None:
        for values, saved in zip(self._arrays, self._saved, strict=True):
            if values.tobytes() != saved and values.flags.writeable and values.nbytes == len(saved):
                values[...] = np.frombuffer(saved, values.dtype).reshape(values.shape)


class _ArrayOfObjects:
    def __init__(self, values: np.ndarray) -> None:
        self._values, self._saved = values, values.copy()

    def differences(self) -> list[str]:
        return [] if all(map(is_, self._values.flat, self._saved.flat)) else [""]

    def write(self, *, only_data: bool) -> None:
        self._values[...] = self._saved


class _Tensor:
    def __init__(self, tensor: Any) -> None:
        self._tensor, self._saved = tensor, tensor.detach().clone()
        self._gradient = tensor.grad if tensor.is_leaf else None

    def differences(self) -> list[str]:
        tensor, saved = self._tensor, self._saved
        same = tensor.shape == saved.shape and (
            tensor.equal(saved) or tensor.allclose(saved, 0, 0, equal_nan=True)
        )
        return [] if same and not (tensor.is_leaf and tensor.grad is not self._gradient) else [""]

    def write(self, *, only_data: bool) -> None:
        if not self.differences():
            return
        if self._tensor.shape == self._saved.shape:
            self._tensor.data.copy_(self._saved)
        else:
            self._tensor.data = self._saved.clone()
        if self._tensor.is_leaf:
            self._tensor.grad = self._gradient


class _Generator:
    def __init__(self, generator: Any) -> None:
        self._generator, self._state = generator, state_of(generator)
        self._position = positions({"": generator})

    def differences(self) -> list[str]:
        return [] if positions({"": self._generator}) == self._position else [""]

    def write(self, *, only_data: bool) -> None:
        set_state(self._generator, self._state)


def _is_dense(tensor: Any) -> bool:
    """Whether it is neither sparse nor a lazy layer's parameter that has no numbers yet."""
    return not (tensor.is_sparse or tensor.is_meta or hasattr(tensor, "materialize"))


def bytes_in(value: Any) -> int:
    """What a copy of the numbers in an array, a tensor or a table would take."""
    if isinstance(value, Table):
        return sum(values.nbytes for values in value.arrays)
    if is_tensor(value) and _is_dense(value):
        return int(value.numel() * value.element_size())
    return value.nbytes if isinstance(value, np.ndarray) else 0


def readers_of(value: Any) -> list[Callable[[], Contents]]:
    """Functions that read what a walk's object holds; none if it cannot change, or hides it."""
    if isinstance(value, Table):
        kinds = (_Containers, value.dicts), (_Containers, value.lists), (_Arrays, value.arrays)
        return [partial(kind, members) for kind, members in kinds if members]
    if isinstance(value, type):
        return [partial(variables, value)]
    if is_generator(value):
        return [partial(_Generator, value)]
    if is_tensor(value):
        return [partial(_Tensor, value)] if _is_dense(value) else []
    if isinstance(value, np.ndarray):
        has_objects = value.dtype.hasobject
        return [partial(_ArrayOfObjects, value) if has_objects else partial(_Arrays, [value])]
    readers: list[Callable[[], Contents]] = []
    if isinstance(value, dict | list | deque | set):
        readers.append(partial(_Containers, [value]))
    if isinstance(value, FunctionType) and value.__closure__:
        readers.append(partial(_cells, value))
    if isinstance(own_dict(value), dict) or slots_of(value):
        readers.append(partial(_attributes, value))
    return readers
