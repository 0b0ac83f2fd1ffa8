"""The few values that each entry of a Box action is cut down to.

Each entry of the action is cut down to evenly spaced levels: 9 for one entry, 5 each for two, and 3
each for three. A side without a bound is closed by trial. Constant actions at doubling distances
are run on the same random numbers, and the last distance that improved some objective is the bound.
"""

from __future__ import annotations

import math

import numpy as np

from mo_lss.search.guided.episodes import Episodes
from mo_lss.simulation.simulator import Simulator
from mo_lss.simulation.tasks import Stage, phase_key

#: The levels of each entry, by the number of entries: 9, 25 or 27 actions in all.
_LEVELS = {1: 9, 2: 5, 3: 3}
MAX_ENTRIES = max(_LEVELS)
#: An open side is tried at these distances, in episodes of at most so many steps.
_DISTANCES, _STEPS = 2.0 ** np.arange(-20, 31), 50


def _reach(simulator: Simulator, episodes: Episodes, rest: np.ndarray, way: np.ndarray) -> float:
    """How far it is worth going from the action `rest` in an unbounded direction.

    A constant action is tried at doubling distances, on the same random numbers. Worth it is the
    last distance that improved some objective, or else the first that changed one by half.
    """

    def earned(distance: float) -> np.ndarray:
        space, total, over = simulator.target.action_space, [], False
        with episodes.batch(phase_key(simulator.seed, Stage.SCREEN, 3)):
            episodes.reset()
            while not over and episodes.steps < min(episodes.horizon, _STEPS):
                action = (rest + distance * way).astype(space.dtype).reshape(space.shape)
                gained, ended, truncated = episodes.step(action)
                total.append(gained)
                over = ended or truncated
        simulator.count(1, episodes.steps)
        return np.sum(total, axis=0)

    best = at_rest = earned(0.0)
    reach = math.nan
    for distance in _DISTANCES:
        value = earned(distance)
        improved = value - best > 0.01 * np.maximum(np.abs(at_rest), np.abs(best))
        changed = (np.abs(value - at_rest) > np.abs(at_rest) / 2) & (at_rest != 0)
        if improved.any() or (math.isnan(reach) and changed.any()):
            reach = distance
        best = np.maximum(best, value)
        if distance >= 8 * reach:
            break
    return 1.0 if math.isnan(reach) else reach


def choose_levels(simulator: Simulator, episodes: Episodes) -> list[list[float]]:
    """Evenly spaced values between each entry's bounds. An open side is closed by trial."""
    ends = np.array(episodes.actions.ends)
    rest = np.clip(0.0, *ends.T)
    for k, side in np.argwhere(np.isinf(ends)):
        way = np.sign(ends[k, side]) * (np.arange(len(ends)) == k)
        ends[k, side] = rest[k] + way[k] * _reach(simulator, episodes, rest, way)
    count = _LEVELS[len(ends)]
    return [np.unique(np.linspace(low, high, count).clip(low, high)).tolist() for low, high in ends]
