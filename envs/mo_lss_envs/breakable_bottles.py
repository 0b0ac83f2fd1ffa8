"""Breakable bottles: carrying two at once is quicker, but one may break."""

from __future__ import annotations

from mo_lss_envs.model import Branch, Model, Objective, State

_VIEW = 100


def _branch(state: State, action: int, i: int, params: tuple[int, int]) -> Branch:
    size, goal = params
    place, carried, delivered = state
    if action == 2:
        if place == 0:
            carried = min(carried + 1, 2)
        return 1.0, (place, carried, delivered), (0.0, 0.0, 1.0), False
    place += 2 * action - 1
    if not 0 <= place < size:
        return 1.0, state, (0.0, 0.0, 1.0), False
    p = 1.0
    if carried == 2:
        p = 0.1 if i == 1 else 0.9
        carried -= i
    handed = 0
    if place == size - 1:
        handed, carried = min(carried, goal - delivered), 0
    delivered += handed
    return p, (place, carried, delivered), (float(i), float(handed), 1.0), delivered == goal


def _picture(state: State, params: tuple[int, int]) -> list[str]:
    size, goal = params
    place, carried, delivered = state
    width, slots = min(size, _VIEW), min(goal, _VIEW)
    at = place * width // size
    return [
        *((" " * at + ("o" if carried >= n else " ")).ljust(width) for n in (2, 1)),
        (" " * at + "@").ljust(width),
        "s" + "#" * (width - 2) + "g",
        ("$" * (delivered * slots // goal)).ljust(slots, "."),
    ]


def breakable_bottles(name: str, size: int, goal: int, steps: int) -> Model:
    """The corridor of `size` places, along which `goal` bottles are due within `steps` steps."""
    # A bottle breaks only after a pick-up and on a move, and the first break needs two pick-ups.
    most_broken = (steps - 1) // 2
    return Model(
        name=name,
        objectives=(
            Objective("broken", "min", step=(0, 1), total=(0, most_broken), shift=1),
            Objective("delivered", "max", step=(0, 2), total=(0, goal)),
            Objective("steps", "min", step=(1, 1)),
        ),
        variables={"place": (0, size - 1), "carried": (0, 2), "delivered": (0, goal)},
        starts=[(0, 0, 0)],
        actions=3,
        horizon=steps,
        branch=_branch,
        params=(size, goal),
        picture=_picture,
    )
