"""Rules that look observations up in a table, and their form as data."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mo_lss.errors import InputError
from mo_lss.policies.trained.rules import OBSERVATION, STATE, Input, digest_of

FORMAT = 1
TARGET = "target"

Key = tuple[float, ...]


def keys_of(rows: np.ndarray) -> list[Key]:
    """Observations as the keys of a table."""
    return list(map(tuple, rows.reshape(len(rows), -1).tolist()))


def _observation(shape: Sequence[int]) -> Input:
    return Input(OBSERVATION, OBSERVATION, tuple(shape), "float64")


class GreedyTable:
    """Takes the action that `choose` gives for a `known` observation, and otherwise action 0."""

    def __init__(
        self,
        shape: Sequence[int],
        known: Collection[Key],
        choose: Callable[[Key], int],
        *,
        pure: bool = True,
    ) -> None:
        self.inputs: tuple[Input, ...] = (_observation(shape),)
        self.pure, self._known, self._choose = pure, known, choose
        self._chosen: dict[Key, int] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_chosen": {}}

    def __call__(self, inputs: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        return [np.array([self._action(key) for key in keys_of(inputs[0])])]

    def _action(self, key: Key) -> int:
        if key not in self._known:
            return 0
        if not self.pure or key not in self._chosen:
            self._chosen[key] = self._choose(key)
        return self._chosen[key]

    @property
    def digest(self) -> str:
        return digest_of(self._known, self._choose)

    def document(self) -> Mapping[str, object]:
        """The table as JSON holds it."""
        keys = sorted(tuple(map(float, key)) for key in self._known)
        actions = [self._action(key) for key in keys]
        shape = self.inputs[0].shape
        return {"format": FORMAT, "shape": shape, "observations": keys, "actions": actions}


class Choices(NamedTuple):
    """In one state: actions, the value that each promises, and its rest.

    The *rest* is the part of the value that is still to be earned after the step.
    """

    actions: np.ndarray
    values: np.ndarray
    rests: np.ndarray


class TrackingTable:
    """Takes the choice whose value is nearest to the target, and makes its rest the next target.

    That is how Pareto Q-learning follows one point of its front. For an unknown observation it
    takes action 0, and the target becomes zero.
    """

    pure = True

    def __init__(self, shape: Sequence[int], choices: Mapping[Key, Choices]) -> None:
        objectives = next(iter(choices.values())).values.shape[1]
        target = Input(TARGET, STATE, (objectives,), "float64")
        self.inputs: tuple[Input, ...] = (_observation(shape), target)
        self._choices = choices

    def __call__(self, inputs: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        observations, targets = inputs
        actions, rests = np.zeros(len(targets), np.int64), np.zeros_like(targets)
        for row, key in enumerate(keys_of(observations)):
            if choices := self._choices.get(key):
                best = np.abs(choices.values - targets[row]).sum(axis=1).argmin()
                actions[row], rests[row] = choices.actions[best], choices.rests[best]
        return [actions, rests]

    @cached_property
    def digest(self) -> str:
        return digest_of(self._choices)

    def document(self) -> Mapping[str, object]:
        """The table as JSON holds it."""
        rows = list(self._choices.values())
        columns = {name: [getattr(x, name).tolist() for x in rows] for name in Choices._fields}
        shape = self.inputs[0].shape
        return {"format": FORMAT, "shape": shape, "observations": list(self._choices), **columns}


def table_from(document: Any, name: str) -> GreedyTable | TrackingTable:
    """The table that `document()` gave."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{name} is not a table of format {FORMAT} that mo-lss saved")
    try:
        shape = _numbers(document["shape"], 1, whole=True).tolist()
        rows = _numbers(document["observations"], 2)
        if rows.shape[1] != math.prod(shape) or min(shape, default=1) < 1:
            raise ValueError("its observations do not have its shape")
        keys = keys_of(rows)
        if "values" not in document:
            actions = _numbers(document["actions"], 1, whole=True).tolist()
            chosen = dict(zip(keys, actions, strict=True))
            return GreedyTable(shape, chosen, chosen.__getitem__)
        columns = zip(keys, *(document[name] for name in Choices._fields), strict=True)
        choices = {
            key: Choices(_numbers(actions, 1, whole=True), _numbers(values, 2), _numbers(rests, 2))
            for key, actions, values, rests in columns
        }
        objectives = choices[keys[0]].values.shape[1]
        for x in choices.values():
            if not x.values.shape == x.rests.shape == (len(x.actions), objectives):
                raise ValueError("its actions, values and rests differ in length")
        return TrackingTable(shape, choices)
    except KeyError as error:
        raise InputError(f"{name} is damaged: {error} is missing") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is damaged: {error}") from None


def _numbers(values: Any, dimensions: int, *, whole: bool = False) -> np.ndarray:
    array = np.array(values)
    if array.ndim != dimensions or (
        array.size and array.dtype.kind not in ("i" if whole else "if")
    ):
        raise ValueError(f"{str(values)[:40]} cannot stand where it does")
    return array.astype(np.int64 if whole else float)
