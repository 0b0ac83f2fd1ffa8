"""Hashes of plain data. A table is hashed a level at a time, since a loop over it would be slow."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from enum import Enum
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from mo_lss.objects.walking import ATOMS


def _are_numbers(keys: list[Any]) -> bool:
    """Whether keys hold only numbers. The order of others in a set depends on the process."""
    kinds = set(map(type, keys))
    if kinds == {tuple}:
        return _are_numbers(list(chain.from_iterable(keys)))
    return all(issubclass(kind, int | float | np.number) for kind in kinds)


def _order(key: Any) -> str:
    if isinstance(key, tuple):
        return f"({','.join(map(_order, key))})"
    if isinstance(key, frozenset):
        return f"{{{','.join(sorted(map(_order, key)))}}}"
    return repr(key)


def _dicts(dicts: list[Any]) -> Iterator[bytes]:
    keys = list(chain.from_iterable(dicts))
    if _are_numbers(keys):
        values = list(chain.from_iterable(map(dict.values, dicts)))
    else:
        ordered = [sorted(each, key=_order) for each in dicts]
        keys = list(chain.from_iterable(ordered))
        values = [each[key] for each, own in zip(dicts, ordered, strict=True) for key in own]
    yield from _level(keys)
    yield from _level(values)


def _of_one_kind(kind: type, values: list[Any]) -> Iterator[bytes]:
    if issubclass(kind, Enum):
        members = [(x.name, x.value if isinstance(x.value, ATOMS) else None) for x in values]
        yield ascii(members).encode()
    elif kind is np.ndarray:
        yield from _level(list(map(attrgetter("shape"), values)))
        yield "".join(map(attrgetter("dtype.char"), values)).encode()
        yield b"".join(map(np.ndarray.tobytes, values))
    elif issubclass(kind, float | np.number):
        yield np.array(values).tobytes()
    elif kind is int and (numbers := np.array(values)).dtype == np.int64:
        yield numbers.tobytes()
    elif issubclass(kind, ATOMS):
        yield ascii(values).encode()
    else:
        yield np.fromiter(map(len, values), np.int64).tobytes()
        if issubclass(kind, dict):
            yield from _dicts(values)
        elif issubclass(kind, set | frozenset):
            yield from _level([x for each in values for x in sorted(each, key=_order)])
        else:
            yield from _level(list(chain.from_iterable(values)))


def _level(values: list[Any]) -> Iterator[bytes]:
    kinds = set(map(type, values))
    if len(kinds) == 1:
        kind = kinds.pop()
        yield kind.__name__.encode()
        yield from _of_one_kind(kind, values)
        return
    yield ",".join([type(value).__name__ for value in values]).encode()
    for kind in dict.fromkeys(map(type, values)):
        yield from _of_one_kind(kind, [value for value in values if type(value) is kind])


def hash_of(data: Any) -> str:
    """The same text in every process, for anything that `walking.is_plain_data` accepts."""
    hashed = hashlib.sha256()
    for piece in _level([data]):
        hashed.update(b"%d:" % len(piece))
        hashed.update(piece)
    return hashed.hexdigest()
