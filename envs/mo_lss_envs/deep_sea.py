"""Deep sea treasure: a submarine trades fuel against ever deeper treasures."""

from __future__ import annotations

import math

from mo_lss_envs.model import Branch, Model, Objective, State

_VIEW = 60


def _move(row: int, col: int, action: int, width: int) -> tuple[int, int, float]:
    """The next position and the treasure there."""
    if action == 0:
        row = max(row - 1, 0)
    elif action == 1:
        row += 1
    elif action == 2:
        col = max(col - 1, 0)
    else:
        col = min(col + 1, width - 1)
    # Water reaches down to row == col, so no single move from it can hit rock.
    if row > col:
        return row, col, float(math.floor(1000.0 * math.sqrt(row + col)))
    return row, col, 0.0


def _branch(state: State, action: int, i: int, width: int) -> Branch:
    row, col, treasure = _move(state[0], state[1], action, width)
    return 1.0, (row, col), (treasure, 1.0), row > col


def _probabilistic_branch(state: State, action: int, i: int, width: int) -> Branch:
    pressure = state[2]
    if i == 1:
        return 0.005 * pressure, state, (0.0, 1.0), True
    row, col, treasure = _move(state[0], state[1], action, width)
    if action == 1:
        p, pressure = 1.0 - 0.005 * pressure, min(pressure + 2, 10)
    else:
        p, pressure = 1.0, max(pressure - 1, 0)
    return p, (row, col, pressure), (treasure, 1.0), row > col


def _picture(state: State, width: int) -> list[str]:
    top, left = (min(max(at - _VIEW // 2, 0), max(width - _VIEW, 0)) for at in state[:2])

    def cell(row: int, col: int) -> str:
        return "@" if (row, col) == state[:2] else "~$#"[min(max(row - col, 0), 2)]

    size = min(width, _VIEW)
    return ["".join(cell(top + r, left + c) for c in range(size)) for r in range(size + 1)]


def deep_sea(name: str, width: int, fuel: int, *, probabilistic: bool) -> Model:
    """The sea of `width` columns, with `fuel` steps."""
    richest = math.floor(1000 * math.sqrt(2 * width - 1))
    variables = {"row": (0, width), "col": (0, width - 1)}
    if probabilistic:
        variables["pressure"] = (0, 10)
    return Model(
        name=name,
        objectives=(
            Objective("treasure", "max", step=(0, richest), total=(0, richest)),
            Objective("fuel", "min", step=(1, 1)),
        ),
        variables=variables,
        starts=[(0,) * len(variables)],
        actions=4,
        horizon=fuel,
        branch=_probabilistic_branch if probabilistic else _branch,
        params=width,
        picture=_picture,
    )
