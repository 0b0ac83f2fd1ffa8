"""Deep sea treasure: a submarine trades fuel against ever deeper treasures."""

from __future__ import annotations

import math

from mo_lss_envs.model import Branch, Model, Objective, State

_VIEW = 60


def _branch(state: State, action: int, i: int, width: int) -> Branch:
    row, col = state[0], state[1]
    # Water reaches down to row == col, so no single move from it can hit rock.
    if action < 2:
        row = row + 1 if action & 1 else max(row - 1, 0)
    else:
        col = min(col + 1, width - 1) if action & 1 else max(col - 1, 0)
    if row > col:
        return 1.0, (row, col), (float(math.floor(1000.0 * math.sqrt(row + col))), 1.0), True
    return 1.0, (row, col), (0.0, 1.0), False


def _probabilistic_branch(state: State, action: int, i: int, width: int) -> Branch:
    pressure = state[2]
    if i == 1:
        return 0.005 * pressure, state, (0.0, 1.0), True
    _, (row, col), reward, ended = _branch(state, action, i, width)
    if action == 1:
        return 1.0 - 0.005 * pressure, (row, col, min(pressure + 2, 10)), reward, ended
    return 1.0, (row, col, max(pressure - 1, 0)), reward, ended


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
