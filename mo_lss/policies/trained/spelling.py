"""Between an environment and a rule: a `Reader` on the way in, and a `Speller` on the way out.

To *spell* an action is to give it the shape, type and range that the action space asks for.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from mo_lss.errors import InputError
from mo_lss.policies.actions import Actions
from mo_lss.policies.trained.rules import Input


@dataclass(frozen=True, eq=False)
class Normalise:
    """Standardises observations with statistics that no longer change."""

    mean: np.ndarray
    deviation: np.ndarray

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return ((rows - self.mean) / self.deviation).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Clip:
    """Keeps observations within limits."""

    low: np.ndarray | float
    high: np.ndarray | float

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(rows, self.low), self.high)

    @classmethod
    def like(cls, function: Callable[[Any], Any], shape: tuple[int, ...]) -> Clip:
        """The limits of a function that is taken to do nothing but clip."""
        infinite = np.full(shape, np.inf, np.float32)
        return cls(np.asarray(function(-infinite)), np.asarray(function(infinite)))


@dataclass(frozen=True, eq=False)
class EachRow:
    """Applies a user's function to each observation."""

    function: Callable[[Any], Any]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return np.array([self.function(row) for row in rows])


Transform = Normalise | Clip | EachRow


@dataclass(frozen=True, eq=False)
class Reader:
    """Turns the observations of several episodes into one input of a rule.

    Attributes:
        shape: Of an observation before the transforms.
        complaint: What to say of an observation that does not fit; `{}` stands for what it is.
        key: The entry to take from an observation that is a dictionary.
        space: The space by which to flatten an observation that does not fit as it is.
        transforms: What the agent's observations went through in training.
    """

    shape: tuple[int, ...]
    complaint: str
    key: str | None = None
    space: spaces.Space | None = None
    transforms: tuple[Transform, ...] = ()

    def __call__(self, observations: Any, wanted: Input) -> np.ndarray:
        rows = observations
        if not (
            type(rows) is np.ndarray and rows.shape[1:] == self.shape and rows.dtype.kind in "biuf"
        ):
            rows = np.array([self._row(observation) for observation in observations])
        for transform in self.transforms:
            rows = transform(rows)
        return rows.astype(wanted.dtype, order="C")

    def _row(self, observation: Any) -> np.ndarray:
        with suppress(ValueError, TypeError, LookupError):
            return self._fitted(observation if self.key is None else observation[self.key])
        if self.space is not None:
            with suppress(ValueError, TypeError, LookupError):
                return self._fitted(spaces.flatten(self.space, observation))
        shape = getattr(observation, "shape", None)
        what = f"array of shape {shape}" if shape else type(observation).__name__
        before, _, after = self.complaint.rpartition("{}")  # a file's name may hold braces too
        raise InputError(before + what + after)

    def _fitted(self, observation: Any) -> np.ndarray:
        array = np.asarray(observation)
        if array.dtype.kind not in "biuf":
            raise TypeError
        if array.shape == self.shape:
            return array
        wanted = tuple(n for n in self.shape if n != 1)
        if len(wanted) > 1 and array.ndim > 1 and array.squeeze().shape != wanted:
            array = array.transpose(2, 0, 1)  # torch wants an image's channels first
            if array.squeeze().shape != wanted:
                raise ValueError
        return array.reshape(self.shape)


class Speller:
    """Turns a rule's first output into members of an action space, a row for each episode.

    For a Discrete space, the output is the action, a score for each action, or a vector of values
    for each action that the weights turn into a score. For other spaces it is the action, which is
    clipped if it is real, or the number of a combination of whole entries.
    """

    def __init__(self, actions: Actions, name: str) -> None:
        self.actions, self._name = actions, name
        if not actions.scalar:
            self._shape = tuple(actions.record["shape"])
            self._dtype = np.dtype(actions.record["dtype"])
            self.low = np.array([low for low, _ in actions.ends], self._dtype)
            self.high = np.array([high for _, high in actions.ends], self._dtype)

    def __call__(self, output: np.ndarray, count: int, weights: np.ndarray | None) -> np.ndarray:
        whole = output.dtype.kind != "f"
        if output.shape[:1] != (count,):
            raise self._misfit(output, count, "a row for each observation")
        if self.actions.scalar:
            if whole and output.size == count:
                return output.reshape(count).astype(np.int64)
            return self._discrete(output, count, weights)
        size = len(self.low)
        if whole and size > 1 and output.size == count and self.actions.count:
            digits = np.unravel_index(output.ravel(), (self.high - self.low + 1).tolist())
            output = np.stack(digits, axis=1) + self.low  # the number of a combination
        if output.size != count * size:
            raise self._misfit(output, count, f"{size} for each observation")
        rows = output.reshape(count, size)
        if not self.actions.count:
            rows = np.minimum(np.maximum(rows, self.low), self.high)
        elif (rows != np.rint(rows)).any():
            raise self._misfit(output, count, "whole numbers")
        return rows.astype(self._dtype, copy=False).reshape(count, *self._shape)

    def _discrete(self, output: np.ndarray, count: int, weights: np.ndarray | None) -> np.ndarray:
        n = self.actions.count
        if weights is not None and output.ndim > 2 and output.shape[-2:] == (n, weights[0].size):
            output = output.reshape(count, -1, weights[0].size) @ weights.reshape(count, -1, 1)
        rows = output.reshape(count, -1)
        if np.isnan(rows).any():
            raise InputError(f"{self._name} gives NaN in place of an action or its score")
        if rows.shape[1] == n:
            return rows.argmax(axis=1) + self.actions.start
        if rows.shape[1] == 1 and (rows == np.rint(rows)).all():
            return rows.ravel().astype(np.int64)
        needed = f"a whole number, or a score for each of its {n} actions"
        raise self._misfit(output, count, needed)

    def _misfit(self, output: np.ndarray, count: int, needed: str) -> InputError:
        noun = "observations" if count > 1 else "observation"
        return InputError(
            f"{self._name} gives {output.dtype} numbers of shape {output.shape} for {count} "
            f"{noun}, but the environment needs {needed}"
        )
