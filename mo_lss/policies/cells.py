"""A learnt policy for continuous observations: a choice for some cells of a grid of its own."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mo_lss.errors import InputError
from mo_lss.policies.actions import Actions, Levels
from mo_lss.policies.lss import LSSPolicy
from mo_lss.policies.observations import Goal, Grid, entries_of, goal_bits
from mo_lss.policies.table import pack_planes, unpack_planes

#: The width of an entry that is to be ignored: all its values fall into cell 0.
IGNORED = 1e300
#: The most numbers in a stored policy's cells.
MAX_NUMBERS = 2**23
#: How far a coordinate may be from the first cell's. Within that, distances have no rounding error.
MAX_SPAN = 2**20
#: Coordinates are clipped to this, up to which floats hold every whole number.
_FARTHEST = 2.0**52
#: The most cells whose choice is cached.
_CACHED_CELLS = 2**16


def cells_of(points: np.ndarray, widths: ArrayLike) -> np.ndarray:
    """The whole-number coordinates of the cell of each row. NaN counts as 0."""
    with np.errstate(over="ignore"):
        cells = np.rint(points / widths).clip(-_FARTHEST, _FARTHEST)
    return np.where(np.isnan(cells), 0, cells).astype(np.int64)


class CellPolicy(LSSPolicy):
    """Makes the choice of the nearest known cell, after a fixed `opening` of choices.

    A point is an observation's entries, then 0 or 1 for each goal. Distances are Euclidean and
    counted in cells; of equally near cells the first counts. Cells whose choice
    is masked are passed over, and if all are, the first enabled action is taken.

    Args:
        cells: Shape (cells, entries of a point).
        choices: For each cell, the position of an action among all, enabled or not.
        levels: For a Box of real numbers, the values that each entry of an action may take.
    """

    def __init__(
        self,
        strategy_id: int,
        action_space: Any,
        cells: np.ndarray,
        choices: np.ndarray,
        *,
        grid: Grid,
        opening: Sequence[int] = (),
        levels: Levels | None = None,
        goals: Sequence[Goal] = (),
    ) -> None:
        super().__init__(strategy_id, action_space, memory="none", grid=grid, goals=goals)
        self._actions = self._actions.with_levels(levels)
        self.cells, self.choices = np.asarray(cells, np.int64), np.asarray(choices, np.int64)
        self.opening = [int(choice) for choice in opening]
        made = np.r_[self.choices, self.opening]
        if not len(cells) or np.abs(self._offsets[0]).max() > MAX_SPAN:
            raise InputError(
                f"a policy has no cells, or some over {MAX_SPAN:,} cells from its first"
            )
        if made.min() < 0 or made.max() >= (self._actions.count or 0):
            raise InputError("a policy's cells choose an action that the action space lacks")

    @classmethod
    def from_record(
        cls, record: Mapping[str, Any], actions: Actions, goals: Sequence[Goal]
    ) -> CellPolicy:
        """The policy that a result file holds."""
        width = len(record["grid"]) + 1
        rows = unpack_planes(record["cells"], 8 * width, MAX_NUMBERS // width).copy().view("<i8")
        return cls(
            record["id"],
            actions,
            rows[:, :-1],
            rows[:, -1],
            grid=record["grid"],
            opening=record.get("opening", ()),
            levels=record.get("levels"),
            goals=goals,
        )

    def _record(self) -> dict[str, object]:
        rows = np.c_[self.cells, self.choices].astype("<i8")
        record = {"kind": "cells", "id": self.id, "grid": list(self.grid or ())}
        optional = {"opening": self.opening, "levels": self._actions.levels}
        record |= {key: value for key, value in optional.items() if value}
        return record | {"cells": pack_planes(np.ascontiguousarray(rows).view(np.uint8))}

    @property
    def label(self) -> str:
        """What tables call the policy."""
        if self.opening:
            return f"route {self.id} ({len(self.opening)} steps)"
        return f"grid {self.id} ({len(self.cells)} cells)"

    def __getstate__(self) -> dict[str, object]:
        state = super().__getstate__()
        return {name: x for name, x in state.items() if name not in ("_met", "_offsets")}

    @cached_property
    def _met(self) -> dict[tuple[int, ...], int]:
        """The choices in the cells that were met lately."""
        return {}

    @cached_property
    def _offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells as seen from the first, as columns, and half their squared lengths."""
        offsets = np.ascontiguousarray((self.cells - self.cells[0]).T, float)
        return offsets, np.einsum("ij,ij->j", offsets, offsets) / 2

    def _nearest(self, cell: tuple[int, ...], enabled: list[int] | None) -> int:
        offsets, lengths = self._offsets
        far = 2 * MAX_SPAN
        pairs = zip(cell, self.cells[0].tolist(), strict=True)
        offset = np.array([min(max(x - y, -far), far) for x, y in pairs], float)
        # Half the squared distances, less a term that is the same for all cells. All numbers here
        # are small multiples of ½, so every platform gets the same sums.
        distances = lengths - offset @ offsets
        if enabled is not None:
            distances[~np.isin(self.choices, enabled)] = math.inf
        row = distances.argmin()
        return enabled[0] if enabled and distances[row] == math.inf else int(self.choices[row])

    def choose(self, point: list[float], enabled: list[int] | None) -> int:
        """The choice at a point, leaving the opening aside."""
        widths, met = self.grid or (), self._met
        if len(point) != len(widths):
            raise InputError(f"{self.label} takes {len(widths)} numbers, but got {len(point)}")
        try:
            cell = tuple([round(x / width) for x, width in zip(point, widths, strict=True)])
        except (ValueError, OverflowError):
            cell = tuple(cells_of(np.array(point, float), widths).tolist())
        choice = met.get(cell)
        if choice is None:
            if len(met) >= _CACHED_CELLS:
                met.clear()
            choice = met[cell] = self._nearest(cell, None)
        return choice if enabled is None or choice in enabled else self._nearest(cell, enabled)

    def __call__(self, observation: Any, action_mask: Any = None) -> Any:
        """The next action. Where actions can be disabled, pass the mask or the whole `info`."""
        point, step = entries_of(observation), self._clock
        self._clock += 1
        if self.goals:
            self._bits = goal_bits(self.goals, observation, self._bits)
            point += [self._bits >> k & 1 for k in range(len(self.goals))]
        enabled = self._enabled(observation, action_mask)
        if step < len(self.opening) and (enabled is None or self.opening[step] in enabled):
            return self._actions.ranked(self.opening[step], None)
        return self._actions.ranked(self.choose(point, enabled), None)
