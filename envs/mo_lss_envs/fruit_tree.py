"""Fruit tree: a walk down a binary tree to one of its leaves."""

from __future__ import annotations

import math

import numpy as np

from mo_lss_envs.model import Branch, Model, Objective, State

_VIEW = 64


def _uniform(n: int) -> float:
    """SplitMix64's finaliser, scaled into (0, 1)."""
    z = np.uint64(n)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return (float(z >> np.uint64(11)) + 0.5) / 2.0**53


def _branch_2(state: State, action: int, i: int, depth: int) -> Branch:
    level, index = state[0] + 1, 2 * state[1] + action
    if level < depth:
        return 1.0, (level, index), (0.0, 0.0), False
    x = (index + 1) / ((1 << depth) + 1)
    return 1.0, (level, index), (x, 1.0 - x * x), True


def _branch_6(state: State, action: int, i: int, depth: int) -> Branch:
    level, index = state[0] + 1, 2 * state[1] + action
    if level < depth:
        return 1.0, (level, index), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), False
    n = 6 * index
    a, b, c = _uniform(n + 1), _uniform(n + 2), _uniform(n + 3)
    d, e, f = _uniform(n + 4), _uniform(n + 5), _uniform(n + 6)
    norm = math.sqrt(a * a + b * b + c * c + d * d + e * e + f * f)
    return 1.0, (level, index), (a / norm, b / norm, c / norm, d / norm, e / norm, f / norm), True


def _picture(state: State, depth: int) -> list[str]:
    level, index = state
    width = min(2 << depth, _VIEW)
    rows = []
    for row in range(depth + 1):
        nodes = min(1 << row, width)
        cells = [" "] * width
        for node in range(nodes):
            cells[(2 * node + 1) * width // (2 * nodes)] = "$" if row == depth else "."
        if row <= level:
            passed = index >> (level - row)
            cells[(2 * passed + 1) * width >> (row + 1)] = "@" if row == level else "o"
        rows.append("".join(cells))
    return rows


def fruit_tree(name: str, depth: int, *, objectives: int) -> Model:
    """The tree of the given depth, whose fruits have 2 or 6 nutrients."""
    return Model(
        name=name,
        objectives=tuple(
            Objective(f"nutrient_{k + 1}", step=(0, 1), total=(0, 1)) for k in range(objectives)
        ),
        variables={"depth": (0, depth), "index": (0, 2**depth - 1)},
        starts=[(0, 0)],
        actions=2,
        horizon=depth,
        branch=_branch_2 if objectives == 2 else _branch_6,
        params=depth,
        picture=_picture,
    )
