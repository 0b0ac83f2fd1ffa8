"""From an observation, whatever its type and nesting, to one 64-bit key."""

from __future__ import annotations

import marshal
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from operator import mul
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.policies.hashing import FRACTION, GOALS, LENGTH, MASK, mix, multipliers

Grid = float | Sequence[float] | None

#: Up to this many entries, an observation is hashed in Python and cached; beyond, by NumPy.
_SMALL = 64
#: The most keys in a cache.
_CACHED_KEYS = 2**16
_MAX_DEPTH = 32
# The words that stand for entries which are not finite.
_NAN = mix(FRACTION)
_PLUS_INFINITY = mix(FRACTION + 1)
_MINUS_INFINITY = mix(FRACTION + 2)


@dataclass(frozen=True)
class Goal:
    """An objective: the probability that an episode shows an observation with `reached` true."""

    name: str
    reached: Callable[[Any], Any]
    direction: str = "max"


def checked_grid(grid: Grid) -> tuple[float, ...] | None:
    """Cell widths as a tuple: one for all entries, or one for each."""
    if grid is None:
        return None
    try:
        widths = tuple(np.asarray(grid, dtype=float).ravel().tolist())
    except (TypeError, ValueError):
        widths = ()
    if not widths or not all(0 < width < math.inf for width in widths):
        raise InputError(f"the grid is a positive cell width, or one for each entry, not {grid!r}")
    return widths


def _flatten(value: Any, numbers: list[Any], depth: int = 0) -> None:
    if isinstance(value, int | float):
        numbers.append(value)
    elif depth > _MAX_DEPTH:
        raise InputError(f"an observation is nested deeper than the limit of {_MAX_DEPTH} levels")
    elif isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        numbers += value.ravel().tolist()
    elif isinstance(value, list | tuple):
        for item in value:
            _flatten(item, numbers, depth + 1)
    elif isinstance(value, Mapping):
        for key in sorted(value, key=lambda key: (isinstance(key, str), key)):
            _flatten(value[key], numbers, depth + 1)
    elif isinstance(value, str | bytes):
        data = value.encode() if isinstance(value, str) else value
        numbers += [len(data), *data]
    elif isinstance(value, Real):
        numbers.append(float(value))
    elif hasattr(value, "tolist"):
        _flatten(value.tolist(), numbers, depth + 1)
    elif value is not None:
        raise InputError(f"cannot hash an observation that holds a {type(value).__name__}")


def entries_of(observation: Any) -> list[Any]:
    """An observation's numbers, in the order in which they are hashed."""
    if type(observation) is np.ndarray and observation.dtype.kind in "biuf":
        return observation.ravel().tolist()
    numbers: list[Any] = []
    _flatten(observation, numbers)
    return numbers


def _not_finite(x: float) -> int:
    if math.isnan(x):
        return _NAN
    return _PLUS_INFINITY if x > 0 else _MINUS_INFINITY


def _word(x: Any) -> int:
    """A whole number as itself; any other by its nearest sixteenth."""
    if not isinstance(x, float):
        return int(x)
    if -(2.0**53) < x < 2.0**53:
        sixteenths = round(x * 16)
        return (sixteenths >> 4) + (sixteenths & 15) * FRACTION
    return int(x) if math.isfinite(x) else _not_finite(x)


def _cell(x: float, width: float) -> int:
    cell = x / width
    return round(cell) if math.isfinite(cell) else _not_finite(cell)


@cache
def _small_multipliers(count: int) -> list[int]:
    return multipliers(count).tolist()


def _is_plain(value: Any) -> bool:
    """Whether it holds only Python's own numbers and containers, which `marshal` tells apart.

    Of a NumPy array it keeps only the bytes, so two that differ could share a cached key.
    """
    if type(value) in (dict, list, tuple):
        return all(map(_is_plain, value.items() if type(value) is dict else value))
    return type(value) in (int, float, bool, str)


def _remember(keys: dict[bytes, int], encoded: bytes, key: int) -> None:
    if len(keys) >= _CACHED_KEYS:
        keys.clear()
    keys[encoded] = key


class Observer:
    """Computes the keys of observations on one grid, and remembers those of small ones.

    Attributes:
        dtype: That of the last array seen.
        arrays: The keys of such arrays, by their bytes.
    """

    def __init__(self, grid: tuple[float, ...] | None) -> None:
        self.grid = grid
        self.dtype: np.dtype | None = None
        self.arrays: dict[bytes, int] = {}
        self._others: dict[bytes, int] = {}

    def key(self, observation: Any) -> int:
        """The key of an observation, before goal bits and step count are added."""
        if type(observation) is np.ndarray and observation.dtype.kind in "biuf":
            return self._key_of_array(observation)
        try:
            encoded = marshal.dumps(observation, 2)
        except ValueError:
            encoded = b""
        key = self._others.get(encoded)
        if key is None:
            numbers = entries_of(observation)
            key = self._key_of(numbers)
            if encoded and len(numbers) <= _SMALL and _is_plain(observation):
                _remember(self._others, encoded, key)
        return key

    def _key_of_array(self, array: np.ndarray) -> int:
        if array.size > _SMALL:
            return self._key_of_large(array.ravel())
        if array.dtype is not self.dtype:
            self.dtype = array.dtype
            self.arrays.clear()
        encoded = array.tobytes()
        key = self.arrays.get(encoded)
        if key is None:
            key = self._key_of(array.ravel().tolist(), whole=array.dtype.kind != "f")
            _remember(self.arrays, encoded, key)
        return key

    def _widths(self, count: int) -> tuple[float, ...]:
        assert self.grid is not None
        if len(self.grid) not in (1, count):
            raise InputError(
                f"the grid has {len(self.grid)} widths, but an observation has {count} entries"
            )
        return self.grid * (count // len(self.grid))

    def _key_of(self, numbers: list[Any], *, whole: bool = False) -> int:
        count = len(numbers)
        words: Any = numbers if whole else map(_word, numbers)
        if self.grid:
            words = map(_cell, numbers, self._widths(count))
        factors = _small_multipliers(count) if count <= _SMALL else multipliers(count).tolist()
        return sum(map(mul, words, factors), count * LENGTH) & MASK

    def _key_of_large(self, flat: np.ndarray) -> int:
        """The same key as `_key_of` gives, computed by NumPy."""
        if self.grid is None and flat.dtype.kind != "f":
            words = flat.astype(np.uint64)
        else:
            if self.grid is None:
                cells = np.rint(flat.astype(np.float64) * 16)
            else:
                widths = self.grid if len(self.grid) == 1 else self._widths(flat.size)
                cells = np.rint(flat.astype(np.float64) / widths)
            if not (np.abs(cells) < 2.0**53).all():
                return self._key_of(flat.tolist())
            whole = cells.astype(np.int64)
            words = whole.astype(np.uint64)
            if self.grid is None:
                words = (whole >> 4).astype(np.uint64) + (words & 15) * np.uint64(FRACTION)
        return (int(words @ multipliers(flat.size)) + flat.size * LENGTH) & MASK


def goal_bits(goals: Sequence[Goal], observation: Any, bits: int) -> int:
    """`bits`, with bit k set as well if `observation` reaches goal k."""
    for k, goal in enumerate(goals):
        if not bits >> k & 1 and goal.reached(observation):
            bits |= 1 << k
    return bits


def with_goals(key: int, bits: int) -> int:
    """An observation's key with the goal bits added."""
    return (key + bits * GOALS) & MASK
