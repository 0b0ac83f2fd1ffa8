"""From a table with a row an episode to the episodes of each policy."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mo_lss.errors import InputError
from mo_lss.readers.contents import arrays_or_text, with_origin
from mo_lss.readers.episodes.delimited import Delimited
from mo_lss.readers.episodes.roles import roles_of
from mo_lss.readers.episodes.structured import of_data, of_json
from mo_lss.readers.episodes.tables import MAX_BYTES, Place, Table, no_number

#: Sums of the squares of larger numbers would overflow.
_LARGEST = 1e100
#: A larger count of steps is a slip, such as a negative one that has wrapped around.
_MOST_STEPS = 2**40
#: JSON, perhaps below a few comments or a fence of Markdown's, which are then named as faults.
_JSON = re.compile(r'(\s*+(#|//|```).*\n){0,5}\s*+(\{\s*["}]|\[\s*[\[{])')
#: A whole number, perhaps with marks for thousands or with decimals that are all 0.
_WHOLE = re.compile(r"(-?[0-9]{1,3}(?:[,. '\u00a0\u202f][0-9]{3})+|-?[0-9]{1,40})(?:[.,]0*)?")


@dataclass(frozen=True)
class Recording:
    """Episodes in the order of their source. What it does not give is None.

    Attributes:
        labels: The policies, in the order in which they first appear.
        weights: Their preferences: shape (policies, objectives).
        policy: Each episode's position in `labels`.
        returns: Shape (episodes, objectives), as for `undiscounted`. All are finite.
        origin: The file, or words for data in Python.
        place: Where an episode is in that, as in `line 7`.
        notes: What the user should know about the reading.
    """

    labels: list[str]
    weights: NDArray[np.float64] | None
    policy: NDArray[np.int64]
    returns: NDArray[np.float64]
    undiscounted: NDArray[np.float64] | None
    seed: NDArray[np.uint64] | None
    steps: NDArray[np.int64] | None
    origin: str
    place: Place
    notes: tuple[str, ...]

    def error(self, row: int, fault: str) -> InputError:
        """The error for a fault of one episode."""
        return InputError(f"{self.origin}, {self.place(row)}: {fault}")


def _whole_numbers(cells: list[Any], title: str, place: Place) -> NDArray[np.uint64]:
    """Seeds have up to 64 bits, so they never pass through floats. They wrap around past that."""
    if set(map(type, cells)) <= {int, str}:
        try:
            return np.fromiter(map(int, cells), np.uint64, len(cells))
        except (ValueError, OverflowError):
            pass
    values = []
    for row, cell in enumerate(cells):
        found = _WHOLE.fullmatch(str(cell).strip())
        if not found:
            raise InputError(f"{place(row)}: {title} is {str(cell)[:40]!r}, not a whole number")
        values.append(int(re.sub(r"[^-0-9]", "", found[1])) % 2**64)
    return np.array(values, np.uint64)


def _label(cell: Any) -> str:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if cell is None or (isinstance(cell, float) and np.isnan(cell)):
        return ""
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    return " ".join(unicodedata.normalize("NFC", text).strip("\ufeff\u200b").split())


def _coded(cells: list[Any]) -> tuple[list[str], NDArray[np.int64]]:
    """The distinct labels in the order of their first cells, and each cell's position in those."""
    try:
        distinct = dict.fromkeys(cells)
    except TypeError:
        return _coded(list(map(str, cells)))
    labels: dict[str, int] = {}
    codes = {cell: labels.setdefault(_label(cell), len(labels)) for cell in distinct}
    return list(labels), np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))


def _labelled(cells: list[Any], place: Place) -> tuple[list[str], NDArray[np.int64]]:
    labels, policy = _coded(cells)
    spellings: dict[str, str] = {}
    for k, label in enumerate(labels):
        first = spellings.setdefault(label.casefold(), label)
        if not label or first != label:
            fault = f"{label!r} differs from {first!r} only in case" if label else "is missing"
            raise InputError(f"{place(int(np.argmax(policy == k)))}: the policy {fault}")
    return labels, policy


def _first_rows(policy: NDArray[np.int64]) -> NDArray[np.int64]:
    """The row in which each policy first appears, given that they are numbered in that order."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(policy), prepend=-1))


def _by_preference(
    labels: list[str], policy: NDArray[np.int64], weights: NDArray[np.float64]
) -> tuple[list[str], NDArray[np.int64]]:
    """One network under several preferences is as many policies."""
    if all(labels) and (weights == weights[_first_rows(policy)][policy]).all():
        return labels, policy
    rows = np.ascontiguousarray(np.c_[policy, weights + 0.0])
    keys = rows.view(np.dtype((np.void, rows.strides[0]))).ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    texts = [
        f"{labels[policy[row]]} w=({', '.join(f'{x:.4g}' for x in weights[row])})".strip()
        for row in np.sort(first)
    ]
    return texts, np.argsort(np.argsort(first))[group]


def _recording(table: Table, names: Sequence[str], origin: str) -> Recording:
    header, roles = table.header, roles_of(table.header, names)
    numeric = [*roles.returns, *roles.weights, *roles.undiscounted]
    others = [*roles.policy, *roles.seed, *roles.steps, *roles.fixed]
    numbers, columns, place = table.read(numeric, others)
    cells = dict(zip(others, columns, strict=True))
    d = len(names)
    if roles.undiscounted and np.isnan(numbers[:, -d:]).all():  # as in a result that lacks them
        numbers, roles = numbers[:, :-d], roles._replace(undiscounted=[])
    if not np.isfinite(numbers).all():
        row, k = np.argwhere(~np.isfinite(numbers))[0]
        raise no_number(place(row), header[numeric[k]], numbers[row, k])
    if np.abs(numbers).max() > _LARGEST:
        row, k = np.argwhere(np.abs(numbers) > _LARGEST)[0]
        raise InputError(f"{place(row)}: {header[numeric[k]]} is past the limit of {_LARGEST:g}")

    labels, policy = ["" if roles.weights else "policy"], np.zeros(len(numbers), np.int64)
    if roles.policy:
        labels, policy = _labelled(cells[roles.policy[0]], place)
    if roles.weights:
        labels, policy = _by_preference(labels, policy, numbers[:, d : 2 * d])
    first = _first_rows(policy)
    for k in roles.fixed:
        codes = _coded(cells[k])[1]
        if (changed := codes != codes[first][policy]).any():
            row = int(changed.argmax())
            raise InputError(
                f"{place(row)}: {header[k]} changes within the policy {labels[policy[row]]!r}: "
                f"give each policy its own label, and each method or training its own file"
            )
    seed, steps = (
        _whole_numbers(cells[found[0]], header[found[0]], place) if found else None
        for found in (roles.seed, roles.steps)
    )
    if steps is not None and steps.max() >= _MOST_STEPS:
        raise InputError(f"{place(int(steps.argmax()))}: no episode has that many steps")
    notes = []
    if roles.unused:
        notes.append(
            f"columns that were not read: {', '.join(header[k] for k in roles.unused)[:200]}"
        )
    return Recording(
        labels=labels,
        weights=numbers[first, d : 2 * d] if roles.weights else None,
        policy=policy,
        returns=numbers[:, :d] + 0.0,
        undiscounted=numbers[:, -d:] + 0.0 if roles.undiscounted else None,
        seed=seed,
        steps=None if steps is None else steps.astype(np.int64),
        origin=origin,
        place=place,
        notes=tuple(notes),
    )


def read_episodes(source: Any, names: Sequence[str]) -> Recording:
    """The episodes in a file or in data. `names` are those of the objectives' columns."""
    is_file = isinstance(source, str | os.PathLike)
    origin = str(Path(source)) if is_file else "the given episodes"
    content = arrays_or_text(source, MAX_BYTES) if is_file else source
    try:
        table: Table
        if not isinstance(content, str):
            table = of_data(content)
        elif _JSON.match(content):
            table = of_json(content)
        else:
            table = Delimited(content, names)
        return _recording(table, names, origin)
    except InputError as error:
        raise with_origin(origin, error) from None
