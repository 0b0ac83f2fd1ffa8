"""From the learnt graph and a weight vector to a policy that can be handed out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mo_lss.policies.hashing import CLOCK
from mo_lss.policies.table import MAX_ENTRIES, TablePolicy, fingerprints
from mo_lss.search.guided.aiming import Aim
from mo_lss.search.guided.discrete.graph import DEPTH, N_STATES, estimate
from mo_lss.search.guided.discrete.learner import Learner
from mo_lss.search.guided.value_iteration import follow, improve, over_horizon
from mo_lss.search.pool import strategy_ids
from mo_lss.simulation.gymnasium.plain_loop import ENDLESS
from mo_lss.simulation.simulator import Simulator

#: Edges × steps of backward induction that are always worth it, and that are if the horizon binds.
_CHEAP, _AFFORDABLE = 1e7, 3e8
#: The most edges that the sweeps of one stationary plan may visit.
_SWEEP_WORK = 5e7
#: In a graph with more edges than this, most sweeps leave out the rarely visited states.
LARGE = 300_000
#: States that a policy reaches with a smaller chance are left to its hash.
RARE = 1e-6
#: How readily a rarely tried pair is assumed to have unseen outcomes; see `follow`.
SLIP = 4.0


@dataclass(frozen=True)
class Plan:
    """What a plan earns in the learnt graph, and its rows (step count, state, pair).

    `wide` has the rows that it may come to need, and `narrow` those that it is known to.
    """

    value: np.ndarray
    narrow: np.ndarray
    wide: np.ndarray


class Planner:
    """Plans in the graph as it is now, charge of whatever has been tried rarely or never.

    `penalties` is what to expect of each objective once the hash takes over.
    Plans that are not `final` only steer the learning, and get fewer sweeps.
    """

    def __init__(
        self, simulator: Simulator, learner: Learner, penalties: np.ndarray, *, final: bool
    ) -> None:
        self._final, self._grid, graph = final, learner.grid, learner.graph
        self._simulator, self._penalties = simulator, penalties
        self.model = estimate(graph)
        count = graph.sizes[N_STATES]
        self._keys, self._depth = graph.keys[:count], graph.states[:count, DEPTH].copy()
        self.gamma, self.horizon = simulator.target.gamma, simulator.target.horizon or ENDLESS
        self.edges = max(len(self.model.successor), 1)
        self._busy = np.arange(count)
        if self.edges > LARGE:
            tries = np.r_[0, np.cumsum(self.model.tries, dtype=float)]
            visits = np.diff(tries[self.model.first_pair])
            self._busy = np.flatnonzero(visits >= np.quantile(visits, 0.8))

    def _gains(self, aim: Aim, caution: float) -> np.ndarray:
        return self.model.rewards @ aim.weights - caution * aim.scale / self.model.tries

    def penalty(self, aim: Aim) -> float:
        """The value of a state that is left to the hash: no gain, and a blind run's costs."""
        return float(self._penalties @ aim.weights - 1e-3 * aim.scale)

    def stationary(self, aim: Aim, caution: float) -> tuple[np.ndarray, bool, np.ndarray]:
        """The best plan that ignores the step count, whether its values settled, and those."""
        model, penalty, gains = self.model, self.penalty(aim), self._gains(aim, caution)
        floor = penalty + min(gains.min(initial=0), 0) * min(self.horizon, 10 * len(model.start))
        known = model.first_pair[1:] > model.first_pair[:-1]
        values = np.r_[np.where(known, floor - aim.scale, penalty), 0.0, penalty]
        least = 33 if self._final else 17
        sweeps = int(
            np.clip(
                _SWEEP_WORK / (1 if self._final else 2) / self.edges,
                least,
                2 * self.horizon + least,
            )
        )
        discount = min(self.gamma, 1 - 1e-9)
        return *improve(
            model, gains, discount, values, 1e-3 * aim.scale, sweeps, self._busy
        ), values[:-2]

    def choose(self, aim: Aim, caution: float, *, thorough: bool) -> tuple[np.ndarray, np.ndarray]:
        """A plan, and the states' stationary values.

        The plan sees the step count only if that matters. On a large graph this is looked into
        only if runs reach the horizon, or if `thorough`.
        """
        work = self.edges * self.horizon
        plan, settled, values = self.stationary(aim, caution)
        if work > _AFFORDABLE or self._simulator.target.open_ended:
            return plan, values
        cut = follow(self.model, plan, self.gamma, self.horizon, 0.0, RARE)[1]
        if (settled or self.edges > LARGE) and cut < 2e-3 and work > _CHEAP and not thorough:
            return plan, values
        gains, penalty = self._gains(aim, caution), self.penalty(aim)
        timed = over_horizon(self.model, gains, self.gamma, penalty, self._depth, self.horizon)
        gain = (self.value(timed) - self.value(plan)) @ aim.weights
        return timed if gain > 1e-3 * aim.scale else plan, values

    def ranks(self, plan: np.ndarray) -> np.ndarray:
        """A plan with the ranks of actions in place of pairs."""
        return np.append(self.model.rank, -1).astype(np.int32)[plan]

    def value(self, plan: np.ndarray) -> np.ndarray:
        """What a plan earns in the learnt graph."""
        total, _, lost, _ = follow(self.model, plan, self.gamma, self.horizon, 0.0, RARE)
        return total + (lost * self._penalties if lost > 0.01 else 0)

    def traced(self, plan: np.ndarray) -> Plan:
        """A plan with only the rows that it needs."""
        narrow, wide = (
            follow(self.model, plan, self.gamma, self.horizon, slip, RARE)[3]
            for slip in (0.0, SLIP)
        )
        return Plan(self.value(plan), narrow, np.vstack([narrow, wide]))

    def policy(self, rows: np.ndarray, number: int) -> TablePolicy:
        """The table of rows (step count, state, pair), timed only where the step count matters."""
        steps, states, pairs = rows[:MAX_ENTRIES].T
        _, first, inverse = np.unique(states, return_index=True, return_inverse=True)
        odd = pairs != pairs[first][inverse]
        timed = self._keys[states[odd]] + (steps[odd] + 1).astype(np.uint64) * np.uint64(CLOCK)
        keys = np.r_[timed, self._keys[states[first]]]
        ranks = self.model.rank[np.r_[pairs[odd], pairs[first]]]
        simulator = self._simulator
        fallback = int(strategy_ids(simulator.seed, 2**31 + number, 1)[0])
        space, prints = simulator.target.action_space, fingerprints(keys)
        view = simulator.view | {"grid": self._grid}
        return TablePolicy(fallback, space, prints, ranks, timed=bool(odd.any()), **view)
