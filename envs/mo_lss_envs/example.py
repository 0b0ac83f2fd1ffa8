"""The paper's running example: whether to write a paper, and where to send it."""

from __future__ import annotations

from mo_lss_envs.model import Branch, Model, Objective, State

_INIT, _PAPER, _DONE = 0, 1, 2


def _branch(state: State, action: int, i: int, params: int) -> Branch:
    if state[0] == _INIT:
        if action == 1:  # stop
            return 1.0, (_DONE,), (0.0, 0.0), True
        if i == 0:  # write
            return 0.85, (_PAPER,), (0.0, 10.0), False
        return 0.15, (_DONE,), (0.0, 10.0), True
    if action == 1:  # archive
        return 1.0, (_DONE,), (1.0, 0.0), True
    if i == 0:  # submit
        return 0.8, (_PAPER,), (0.0, 24.0), False
    return 0.2, (_DONE,), (4.0, 24.0), True


def example() -> Model:
    """The model, with a horizon that moves the unbounded problem's front by under 1e-6."""
    return Model(
        name="example",
        objectives=(
            Objective("recognition", "max", step=(0, 4), total=(0, 4)),
            Objective("effort", "min", step=(0, 24)),
        ),
        variables={"stage": (_INIT, _DONE)},
        starts=[(_INIT,)],
        actions=2,
        horizon=100,
        branch=_branch,
        memory="none",
    )
