"""Puddle racetrack: the short way to the goal leads through puddles."""

from __future__ import annotations

import hashlib
import os
import re

import numpy as np

from mo_lss_envs.errors import ModelError
from mo_lss_envs.model import Branch, Model, Objective, State
from mo_lss_envs.text import read_text

MAX_SIDE = 1000
_MAX_BYTES = 8 * 2**20
_SPEED = 5
_PUDDLE, _GOAL = ord("x"), ord("g")
_HEADER = re.compile(r"dim\s*:\s*([0-9]{1,9})\s+([0-9]{1,9})", re.IGNORECASE)
# _OFFSETS[n, v + 5, i] is ⌊i·v/n + ½⌋.
_OFFSETS = np.array(
    [
        [[(2 * i * v + n) // max(2 * n, 1) for i in range(_SPEED + 1)] for v in range(-5, 6)]
        for n in range(_SPEED + 1)
    ],
    dtype=np.int8,
)


def _branch(state: State, action: int, i: int, cells: np.ndarray) -> Branch:
    row, col, v_row, v_col = state
    new_v_row = min(max(v_row + action // 3 - 1, -_SPEED), _SPEED)
    new_v_col = min(max(v_col + action % 3 - 1, -_SPEED), _SPEED)
    if new_v_row == v_row and new_v_col == v_col:
        p = 1.0
    elif i == 0:
        p, v_row, v_col = 0.9, new_v_row, new_v_col
    else:
        p = 0.1
    n = max(abs(v_row), abs(v_col))
    wet = ended = False
    for k in range(1, n + 1):
        r = state[0] + _OFFSETS[n, v_row + _SPEED, k]
        c = state[1] + _OFFSETS[n, v_col + _SPEED, k]
        if not (0 <= r < cells.shape[0] and 0 <= c < cells.shape[1]):
            v_row = v_col = 0
            break
        row, col = r, c
        wet |= cells[row, col] == _PUDDLE
        if cells[row, col] == _GOAL:
            ended = True
            break
    wet |= cells[row, col] == _PUDDLE
    return p, (row, col, v_row, v_col), (1.0, 1.0 if wet else 0.0), ended


def _picture(state: State, cells: np.ndarray) -> list[str]:
    shown = cells.copy()
    shown[state[0], state[1]] = ord("@")
    return [row.tobytes().decode() for row in shown]


def read_track(path: str | os.PathLike[str]) -> np.ndarray:
    """The cells of a `.track` file as character codes, of shape (rows, columns)."""
    numbered = enumerate(read_text(path, _MAX_BYTES, fallback="cp1252").split("\n"), start=1)
    lines = [(number, line.strip()) for number, line in numbered if line.strip()]
    # Anything above the header is a title.
    for index, (_, line) in enumerate(lines):
        if header := _HEADER.fullmatch(line):
            lines = lines[index + 1 :]
            break
    else:
        raise ModelError(f"{path} has no line 'dim: ROWS COLS', with which a map begins")
    rows, cols = map(int, header.groups())
    if not (1 <= rows <= MAX_SIDE and 1 <= cols <= MAX_SIDE):
        raise ModelError(f"{path}: a map has 1 to {MAX_SIDE} rows and columns, not {rows}×{cols}")
    for number, line in lines:
        if odd := re.search(r"[^.xsg]", line, re.IGNORECASE | re.ASCII):
            raise ModelError(f"{path}, line {number}: {odd[0]!r} is not one of the cells . x s g")
        if len(line) != cols:
            raise ModelError(
                f"{path}, line {number}: the map is ragged: {len(line)} cells in a row of {cols}"
            )
    if len(lines) != rows:
        raise ModelError(f"{path}: the header says {rows} rows, but there are {len(lines)}")
    text = "".join(line for _, line in lines).lower()
    for cell, meaning in (("s", "start"), ("g", "goal")):
        if cell not in text:
            raise ModelError(f"{path}: the map has no {meaning} (no cell {cell!r})")
    return np.array(bytearray(text, "ascii"), dtype=np.uint8).reshape(rows, cols)


def track_digest(cells: np.ndarray) -> str:
    """Identifies a map, however its file was saved."""
    return hashlib.sha256(repr(cells.shape).encode() + cells.tobytes()).hexdigest()[:16]


def racetrack(name: str, cells: np.ndarray, horizon: int, digest: str | None = None) -> Model:
    """The race on a map that `read_track` returned."""
    return Model(
        name=name,
        objectives=(
            Objective("steps", "min", step=(1, 1)),
            Objective("puddle", "min", step=(0, 1), shift=1),
        ),
        variables={
            "row": (0, cells.shape[0] - 1),
            "col": (0, cells.shape[1] - 1),
            "v_row": (-_SPEED, _SPEED),
            "v_col": (-_SPEED, _SPEED),
        },
        starts=[(row, col, 0, 0) for row, col in np.argwhere(cells == ord("s")).tolist()],
        actions=9,
        horizon=horizon,
        branch=_branch,
        params=cells,
        picture=_picture,
        digest=digest,
    )
