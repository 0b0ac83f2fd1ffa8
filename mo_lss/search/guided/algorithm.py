"""The guided search, top to bottom."""

from __future__ import annotations

import dataclasses

import numpy as np

from mo_lss.errors import InputError
from mo_lss.policies.actions import Actions
from mo_lss.policies.lss import LSSPolicy
from mo_lss.policies.observations import checked_grid
from mo_lss.search.fsb import fsb
from mo_lss.search.guided.allocation import allocate
from mo_lss.search.guided.continuous.levels import MAX_ENTRIES, choose_levels
from mo_lss.search.guided.continuous.search import learn_on_cells
from mo_lss.search.guided.discrete.search import FIRST_RELEASE, learn_on_graph
from mo_lss.search.guided.episodes import Episodes
from mo_lss.search.guided.survey import are_continuous, fitting_grid, survey
from mo_lss.search.settings import Settings
from mo_lss.simulation.pilots import run_pilot
from mo_lss.simulation.simulator import Simulator
from mo_lss.statistics.tallies import Tally

MAX_ACTIONS = 2**16
#: The search on cells is for at most this many entries of an observation, and this many actions.
_CELL_ENTRIES, _CELL_ACTIONS = 64, 128


def _check_actions(simulator: Simulator) -> None:
    target = simulator.target
    actions = Actions.of(target.action_space)
    if actions.count > MAX_ACTIONS if actions.count else len(actions.ends) > MAX_ENTRIES:
        raise InputError(
            f"the guided search takes at most {MAX_ACTIONS:,} discrete actions or a Box of "
            f"{MAX_ENTRIES} numbers, and {target.name} has {target.action_space}: train an agent "
            f"and use `mo-lss certify`"
        )


def _learn(simulator: Simulator, settings: Settings) -> tuple[list[LSSPolicy], float]:
    """Learnt candidates, and the share of its usual strategies that blind sampling should add."""
    if simulator.compiled:
        return learn_on_graph(simulator, settings, None, None)
    episodes, grid = Episodes(simulator), checked_grid(simulator.view["grid"])
    count = episodes.actions.count
    if count and (grid or simulator.checkpoint.get(FIRST_RELEASE)):
        return learn_on_graph(simulator, settings, episodes, grid)
    if not count:
        episodes.actions = episodes.actions.with_levels(choose_levels(simulator, episodes))
    points = survey(simulator, episodes, max(settings.budget // 50, 1), even_if_whole=not count)
    fits = points is not None and points.shape[1] <= _CELL_ENTRIES
    if not (count or fits):
        raise InputError(
            f"with Box actions, the guided search needs observations of one length, of at most "
            f"{_CELL_ENTRIES} numbers: train an agent and use `mo-lss certify`"
        )
    if points is None:
        return learn_on_graph(simulator, settings, episodes, None)
    if grid and len(grid) not in (1, points.shape[1]):
        raise InputError(
            f"the grid has {len(grid)} widths, but an observation has {points.shape[1]} entries"
        )
    if not count or (fits and count <= _CELL_ACTIONS and are_continuous(points).any()):
        return learn_on_cells(simulator, settings, episodes, grid), 0.05
    return learn_on_graph(simulator, settings, episodes, fitting_grid(points))


def guided(simulator: Simulator, settings: Settings) -> tuple[list[LSSPolicy], Tally, np.ndarray]:
    """The candidates, their pilot, and the fresh runs that each should get."""
    _check_actions(simulator)
    candidates, blind_share = _learn(simulator, settings)
    if blind_share:  # blind sampling may do better where the problem is only partly known
        fewer = max(int(settings.strategies * blind_share), 1)
        ids = fsb(simulator, dataclasses.replace(settings, strategies=fewer))
        candidates += map(simulator.strategy, ids.tolist())

    simulator.begin("piloting", None)
    each = int(np.clip(settings.budget // 8 // len(candidates), 2, 4000))
    pilot = run_pilot(simulator, candidates, each)
    runs = allocate(simulator, settings, pilot, max(2 * settings.budget - simulator.runs, 1))
    rows = np.flatnonzero(pilot.exact | (runs > 0) | (settings.floors is not None))
    return [candidates[row] for row in rows], pilot[rows], runs[rows]
