"""From an observation, however it is spelt, to one 64-bit key."""

from __future__ import annotations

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

_SMALL = 64
_REMEMBERED = 2**16
_MAX_DEPTH = 32
_NAN, _PLUS_INFINITY, _MINUS_INFINITY = mix(FRACTION), mix(FRACTION + 1), mix(FRACTION + 2)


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


def _not_finite(x: float) -> int:
    return _NAN if math.isnan(x) else _PLUS_INFINITY if x > 0 else _MINUS_INFINITY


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


class Observer:
    """Computes the keys of observations on one grid, and remembers those of small arrays."""

    def __init__(self, grid: tuple[float, ...] | None) -> None:
        self.grid = grid
        self._known: dict[Any, int] = {}

    def key(self, observation: Any) -> int:
        """The key of an observation, before goal bits and step count are added."""
        if type(observation) is np.ndarray and observation.dtype.kind in "biuf":
            if observation.size > _SMALL:
                return self._large(observation.ravel())
            numbers = observation.ravel().tolist()
        else:
            _flatten(observation, numbers := [])
            if len(numbers) > _SMALL:
                return self._of(numbers)
        # Numbers that compare equal have equal words, so equality is the right test here.
        spelling = tuple(numbers)
        key = self._known.get(spelling)
        if key is None:
            if len(self._known) >= _REMEMBERED:
                self._known.clear()
            key = self._known[spelling] = self._of(numbers)
        return key

    def _widths(self, count: int) -> tuple[float, ...]:
        assert self.grid is not None
        if len(self.grid) not in (1, count):
            raise InputError(
                f"the grid has {len(self.grid)} widths, but an observation has {count} entries"
            )
        return self.grid * (count // len(self.grid))

    def _of(self, numbers: list[Any]) -> int:
        count = len(numbers)
        words = map(_cell, numbers, self._widths(count)) if self.grid else map(_word, numbers)
        factors = _small_multipliers(count) if count <= _SMALL else multipliers(count).tolist()
        return sum(map(mul, words, factors), count * LENGTH) & MASK

    def _large(self, flat: np.ndarray) -> int:
        if self.grid is None and flat.dtype.kind != "f":
            words = flat.astype(np.uint64)
        else:
            if self.grid is None:
                cells = np.rint(flat.astype(np.float64) * 16)
            else:
                widths = self.grid if len(self.grid) == 1 else self._widths(flat.size)
                cells = np.rint(flat.astype(np.float64) / widths)
            if not (np.abs(cells) < 2.0**53).all():
                return self._of(flat.tolist())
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
